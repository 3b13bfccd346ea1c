"""`report`."""

from typing import Annotated, Any

import typer

from goce_dask.cli import application as options
from goce_dask.cli.application import command, say


@command("config")
def report(
    stores: options.Stores,
    to: Annotated[str, typer.Option("--to", metavar="HTML", help="The page to write: a path or a URL.")],
    **shared: Any,
) -> None:
    """One HTML page: spectra, noise, trackers, flags and settings."""
    from goce_dask import commands
    from goce_dask.locations import display

    commands.report(stores, to, **shared)
    say(f"{'report':<20} {display(to)}")
