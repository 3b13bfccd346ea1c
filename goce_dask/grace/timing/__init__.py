"""Clocks and time tags."""
