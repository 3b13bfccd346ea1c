"""ESA's GOCE products."""
