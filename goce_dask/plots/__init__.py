"""Figures, for users and for the report. They need no display."""
