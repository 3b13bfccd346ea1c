"""Sums of spherical harmonics: exactly at any point, or quickly in a thin shell."""
