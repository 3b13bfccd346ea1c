"""Orbits, and CHAMP's files."""
