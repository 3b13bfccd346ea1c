"""GPS editing and positioning."""
