"""Arrays in, arrays out: nothing here knows about chunks or files."""
