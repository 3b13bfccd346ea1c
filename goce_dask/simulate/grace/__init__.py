"""A GRACE or GRACE-FO pair."""
