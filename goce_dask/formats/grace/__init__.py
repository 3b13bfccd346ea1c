"""Readers of JPL's GRACE and GRACE-FO files."""
