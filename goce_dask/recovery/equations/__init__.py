"""Building and solving full normal equations."""
