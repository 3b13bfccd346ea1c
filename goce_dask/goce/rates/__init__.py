"""Algorithms 11 to 14: angular rates from the star trackers and the gradiometer."""
