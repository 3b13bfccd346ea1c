"""Finding faults in flight data, before the algorithms of the note see them."""
