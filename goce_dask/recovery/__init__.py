"""Gravity field recovery after Wermuth (2008), "the thesis"."""
