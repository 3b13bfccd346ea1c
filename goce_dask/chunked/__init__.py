"""Time axes, the overlap primitive, the store and the runner."""
