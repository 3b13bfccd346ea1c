"""`position`."""

from typing import Any

from goce_dask.cli import application as options
from goce_dask.cli.application import command, figures, say


@command()
def position(
    stores: options.Stores, to: options.ToStore, reference: options.Reference = None, **shared: Any
) -> None:
    """The orbit from GPS pseudoranges."""
    from goce_dask import commands
    from goce_dask.chunked.variables import LABELS
    from goce_dask.locations import display

    result = commands.position(stores, to, reference=reference, **shared)
    say(f"{'output':<22} {display(to)}, groups orbit and time_correlation")
    say(f"{'epochs':<22} {result.solved:,} of {result.epochs:,} solved")
    for name, count in result.flags.items():
        if count:
            say(f"{name.replace('_', ' '):<22} {count:,}")
    if result.difference:
        say(f"{'against reference':<22} {figures(result.difference, LABELS['direction'], 'm RMS')}")
