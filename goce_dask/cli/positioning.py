"""`position`."""

from goce_dask.cli import application as options
from goce_dask.cli.application import app, execution, say, settings
from goce_dask.cli.determination import Reference
from goce_dask.cli.level1b import figures


@app.command()
def position(
    stores: options.Stores,
    to: options.ToStore,
    reference: Reference = None,
    config: options.ConfigFiles = None,
    start: options.Start = None,
    stop: options.Stop = None,
    chunk_size: options.ChunkSize = None,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    overwrite: options.Overwrite = False,
) -> None:
    """The orbit from GPS pseudoranges."""
    chosen = settings(config)
    from goce_dask import commands
    from goce_dask.chunked.variables import LABELS
    from goce_dask.locations import display

    result = commands.position(
        stores,
        to,
        chosen,
        reference=reference,
        start=start,
        stop=stop,
        chunk_size=chunk_size,
        overwrite=overwrite,
        **execution(workers, scheduler),
    )
    say(f"{'output':<22} {display(to)}, groups orbit and time_correlation")
    say(f"{'epochs':<22} {result.solved:,} of {result.epochs:,} solved")
    for name, count in result.flags.items():
        if count:
            say(f"{name.replace('_', ' '):<22} {count:,}")
    if result.difference:
        say(f"{'against reference':<22} {figures(result.difference, LABELS['direction'], 'm RMS')}")
