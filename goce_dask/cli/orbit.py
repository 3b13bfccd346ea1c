"""`orbit`."""

from typing import Any

from goce_dask.cli import application as options
from goce_dask.cli.application import command, figures, say


@command("chunk_size")
def orbit(
    stores: options.Stores,
    model: options.Model,
    to: options.ToStore,
    reference: options.Reference = None,
    **shared: Any,
) -> None:
    """The orbit from gravity gradients and attitude alone."""
    from goce_dask import commands
    from goce_dask.chunked.variables import LABELS
    from goce_dask.locations import display

    result = commands.orbit(stores, model, to, reference=reference, **shared)
    say(f"{'output':<20} {display(to)}, groups orbit and orbit_arcs")
    say(f"{'epochs':<20} {result.solved:,} of {result.epochs:,} have a position")
    say(f"{'arcs':<20} {result.arcs - len(result.problems)} of {result.arcs} converged")
    for problem in result.problems:
        say(f"{'no orbit':<20} {problem}")
    if result.difference:
        say(f"{'against reference':<20} {figures(result.difference, LABELS['direction'], 'm RMS')}")
