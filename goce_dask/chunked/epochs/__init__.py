"""A time axis that is never read whole."""
