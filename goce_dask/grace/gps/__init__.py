"""The GPS receiver."""
