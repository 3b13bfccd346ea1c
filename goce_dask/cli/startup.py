"""What a command can save at its start and its end, since it has the process to itself."""

import atexit
import gc
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module


def load_libraries() -> None:
    """Import what every command needs, with no search for garbage among objects that all stay."""
    if "goce_dask.commands.guard" in sys.modules or not gc.isenabled():
        return
    gc.disable()
    try:
        import_module("goce_dask.commands.guard")
        gc.freeze()
    finally:
        gc.enable()
    atexit.register(gc.freeze)  # every file is closed by then, and the system takes the memory back


@contextmanager
def threads_unless(scheduler: str | None) -> Iterator[None]:
    """Name Dask's threads where nothing else is chosen. Else Dask imports `distributed` to seek a client."""
    import dask.threaded

    chosen = scheduler or dask.config.get("scheduler", None) or "distributed" in sys.modules
    with dask.config.set({} if chosen else {"scheduler": dask.threaded.get}):
        yield
