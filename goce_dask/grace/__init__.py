"""GRACE and GRACE-FO, from Level-1A to Level-1B."""
