"""The Typer application, and the options that commands share."""

import functools
import inspect
import re
import sys
from collections.abc import Callable, Iterable, Mapping, Sequence
from inspect import Parameter
from math import isnan
from typing import Annotated, Any

import typer

from goce_dask._version import __version__
from goce_dask.cli.startup import load_libraries, threads_unless

app = typer.Typer(
    no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None
)

Stores = Annotated[list[str], typer.Argument(metavar="STORE...", help="Input stores: paths or fsspec URLs.")]
OneStore = Annotated[str, typer.Argument(metavar="STORE", help="A store: a path or an fsspec URL.")]
ToStore = Annotated[
    str, typer.Option("--to", metavar="STORE", help="The store to write: a path or an fsspec URL.")
]
Model = Annotated[str, typer.Option(metavar="GFC", help="A gravity model in ICGEM format.")]
MaxDegree = Annotated[int | None, typer.Option(min=0, metavar="N", help="Use the model up to this degree.")]
Reference = Annotated[str | None, typer.Option(metavar="STORE", help="Compare with this store's orbit.")]

_SHARED: dict[str, Any] = {
    "config": (
        list[str],
        typer.Option("--config", metavar="TOML", help="Settings. If repeated, later files win."),
    ),
    "start": (str, typer.Option(metavar="TIME", help="First GPS time, such as 2010-03-01T12:00:00.")),
    "stop": (str, typer.Option(metavar="TIME", help="GPS time to stop before.")),
    "chunk_size": (int, typer.Option(min=1, metavar="EPOCHS", help="Epochs per chunk.")),
    "workers": (int, typer.Option(min=1, metavar="N", help="Threads or processes; default: all cores.")),
    "scheduler": (
        str,
        typer.Option(
            metavar="ADDRESS", help="threads (default), processes, or the address of a Dask scheduler."
        ),
    ),
    "overwrite": (bool, typer.Option("--overwrite", help="Replace results that are already there.")),
}
_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")


def say(message: str, *, error: bool = False) -> None:
    """Print. Control characters from file names and headers, and what the terminal lacks, are escaped."""
    stream = sys.stderr if error else sys.stdout
    encoding = stream.encoding or "utf-8"
    plain = _CONTROL.sub(lambda found: ascii(found[0])[1:-1], message)
    print(plain.encode(encoding, "backslashreplace").decode(encoding), file=stream)


def show(lines: Mapping[str, str] | Iterable[tuple[str, str]]) -> None:
    """Print labels and their texts in two columns."""
    for label, text in lines.items() if isinstance(lines, Mapping) else lines:
        say(f"{label:<20} {text}")


def show_table(rows: list[tuple[str, ...]]) -> None:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        say("  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)).rstrip())


def figures(values: Sequence[float], labels: Sequence[str], unit: str) -> str:
    if all(map(isnan, values)):
        return "too little data"
    parts = (
        f"{label} {float(f'{value:.3g}'):g}".strip() for label, value in zip(labels, values, strict=True)
    )
    return f"{', '.join(parts)} {unit}"


def command(*without: str, of: typer.Typer = app) -> Callable[[Callable[..., None]], None]:
    """Register a command. Its `**shared` gets the shared options, as the functions in `commands` take them.

    An option is left out if `without` names it, or if the command has its own of that name.
    """

    def register(function: Callable[..., None]) -> None:
        @functools.wraps(function)
        def run(**given: Any) -> None:
            load_libraries()
            from goce_dask.commands.guard import settings_from
            from goce_dask.settings import load_config

            files = given.get("config") or []
            if "config" in given:
                given["config"] = load_config(*files)
            with settings_from(files), threads_unless(given.get("scheduler")):
                function(**given, progress=True)

        *own, _ = (parameters := inspect.signature(function).parameters).values()
        for name, (kind, option) in _SHARED.items():
            if name not in (*parameters, *without):
                default, annotation = (False, kind) if kind is bool else (None, kind | None)
                own.append(
                    Parameter(
                        name,
                        Parameter.KEYWORD_ONLY,
                        default=default,
                        annotation=Annotated[annotation, option],
                    )
                )
        run.__signature__ = inspect.Signature(own)  # type: ignore[attr-defined]
        run.__annotations__ = {it.name: it.annotation for it in own}
        of.command()(run)

    return register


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
