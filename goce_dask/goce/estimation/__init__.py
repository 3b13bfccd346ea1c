"""What the note takes as given, estimated from the data."""
