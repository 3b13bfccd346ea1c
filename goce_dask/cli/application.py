"""The Typer application, and the options that commands share."""

import re
import sys
from typing import Annotated, Any

import typer

from goce_dask._version import __version__

app = typer.Typer(
    no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None
)

Stores = Annotated[list[str], typer.Argument(metavar="STORE...", help="Input stores: paths or fsspec URLs.")]
OneStore = Annotated[str, typer.Argument(metavar="STORE", help="A store: a path or an fsspec URL.")]
ToStore = Annotated[
    str, typer.Option("--to", metavar="STORE", help="The store to write: a path or an fsspec URL.")
]
ConfigFiles = Annotated[
    list[str] | None, typer.Option("--config", metavar="TOML", help="Settings. If repeated, later files win.")
]
Start = Annotated[
    str | None, typer.Option(metavar="TIME", help="First GPS time, such as 2010-03-01T12:00:00.")
]
Stop = Annotated[str | None, typer.Option(metavar="TIME", help="GPS time to stop before.")]
ChunkSize = Annotated[int | None, typer.Option(min=1, metavar="EPOCHS", help="Epochs per chunk.")]
Workers = Annotated[
    int | None, typer.Option(min=1, metavar="N", help="Threads or processes; default: all cores.")
]
Scheduler = Annotated[
    str | None,
    typer.Option(metavar="ADDRESS", help="threads (default), processes, or the address of a Dask scheduler."),
]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace results that are already there.")]

_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")


def say(message: str, *, error: bool = False) -> None:
    """Print. Control characters from file names and headers, and what the terminal lacks, are escaped."""
    stream = sys.stderr if error else sys.stdout
    encoding = stream.encoding or "utf-8"
    plain = _CONTROL.sub(lambda found: ascii(found[0])[1:-1], message)
    print(plain.encode(encoding, "backslashreplace").decode(encoding), file=stream)


def execution(workers: int | None, scheduler: str | None) -> dict[str, Any]:
    return {"workers": workers, "scheduler": scheduler, "progress": True}


def settings(files: list[str] | None) -> Any:
    from goce_dask.settings import load_config

    return load_config(*(files or []))


def _show_version(wanted: bool) -> None:
    if wanted:
        say(f"goce-dask {__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Satellite gravimetry on Dask and Zarr. Try `goce-dask demo`."""
