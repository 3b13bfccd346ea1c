"""The store on disk, and writing to it so that a stopped run continues."""
