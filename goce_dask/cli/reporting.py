"""`report`."""

from typing import Annotated

import typer

from goce_dask.cli import application as options
from goce_dask.cli.application import app, execution, say


@app.command()
def report(
    stores: options.Stores,
    to: Annotated[str, typer.Option("--to", metavar="HTML", help="The page to write: a path or a URL.")],
    start: options.Start = None,
    stop: options.Stop = None,
    chunk_size: options.ChunkSize = None,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    overwrite: options.Overwrite = False,
) -> None:
    """One HTML page: spectra, noise, trackers, flags and settings."""
    from goce_dask import commands
    from goce_dask.locations import display

    commands.report(
        stores,
        to,
        start=start,
        stop=stop,
        chunk_size=chunk_size,
        overwrite=overwrite,
        **execution(workers, scheduler),
    )
    say(f"{'report':<20} {display(to)}")
