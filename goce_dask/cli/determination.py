"""`orbit`."""

from typing import Annotated

import typer

from goce_dask.cli import application as options
from goce_dask.cli.application import app, execution, say, settings
from goce_dask.cli.level1b import figures

Reference = Annotated[str | None, typer.Option(metavar="STORE", help="Compare with this store's orbit.")]


@app.command()
def orbit(
    stores: options.Stores,
    model: Annotated[str, typer.Option(metavar="GFC", help="A gravity model in ICGEM format.")],
    to: options.ToStore,
    reference: Reference = None,
    config: options.ConfigFiles = None,
    start: options.Start = None,
    stop: options.Stop = None,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    overwrite: options.Overwrite = False,
) -> None:
    """The orbit from gravity gradients and attitude alone."""
    chosen = settings(config)
    from goce_dask import commands
    from goce_dask.chunked.variables import LABELS
    from goce_dask.locations import display

    result = commands.orbit(
        stores,
        model,
        to,
        chosen,
        reference=reference,
        start=start,
        stop=stop,
        overwrite=overwrite,
        **execution(workers, scheduler),
    )
    say(f"{'output':<20} {display(to)}, groups orbit and orbit_arcs")
    say(f"{'epochs':<20} {result.epochs:,}")
    say(f"{'arcs':<20} {result.arcs - len(result.problems)} of {result.arcs} converged")
    for problem in result.problems:
        say(f"{'no orbit':<20} {problem}")
    if result.difference:
        say(f"{'against reference':<20} {figures(result.difference, LABELS['direction'], 'm RMS')}")
