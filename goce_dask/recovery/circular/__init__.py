"""The circular orbit that the quick-look methods and the preconditioner assume."""
