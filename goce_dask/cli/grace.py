"""`grace`."""

from typing import Annotated

import typer

from goce_dask.cli import application as options
from goce_dask.cli.application import app, execution, say, settings

_MODULES = "Run only this: tim, clk, uso, gnv, hk, gps, acc, sca or kbr. May be repeated."


@app.command()
def grace(
    stores: options.Stores,
    to: options.ToStore,
    module: Annotated[list[str] | None, typer.Option(metavar="NAME", help=_MODULES)] = None,
    config: options.ConfigFiles = None,
    start: options.Start = None,
    stop: options.Stop = None,
    chunk_size: options.ChunkSize = None,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    overwrite: options.Overwrite = False,
) -> None:
    """GRACE and GRACE-FO, from Level-1A to Level-1B."""
    chosen = settings(config)
    from goce_dask import commands
    from goce_dask.locations import display

    result = commands.grace(
        stores,
        to,
        chosen,
        modules=[name.lower() for name in module or ()],
        start=start,
        stop=stop,
        chunk_size=chunk_size,
        overwrite=overwrite,
        **execution(workers, scheduler),
    )
    say(f"{'output':<20} {display(to)}")
    for group, rows in result.rows.items():
        say(f"{group:<20} {rows:,} rows")
    for step in result.left_out:
        say(f"warning: left out: {step}.", error=True)
