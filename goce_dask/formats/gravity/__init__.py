"""Gravity models, tide models and levelling points."""
