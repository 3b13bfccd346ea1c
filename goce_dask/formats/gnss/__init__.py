"""GPS observations, clocks and ionosphere maps."""
