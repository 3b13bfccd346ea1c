"""The star cameras."""
