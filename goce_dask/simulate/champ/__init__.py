"""CHAMP."""
