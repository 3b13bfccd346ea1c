"""Defined constants that several missions share."""

LIGHT = 299_792_458.0
"""The speed of light, m/s."""
L1, L2 = 1575.42e6, 1227.60e6
"""The carrier frequencies of GPS, Hz."""
