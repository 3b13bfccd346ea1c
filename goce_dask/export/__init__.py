"""Cutting a store into files."""
