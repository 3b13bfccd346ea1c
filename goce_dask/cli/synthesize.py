"""`synthesize`."""

from typing import Any

from goce_dask.cli import application as options
from goce_dask.cli.application import command, figures, show


@command()
def synthesize(
    stores: options.Stores,
    model: options.Model,
    to: options.ToStore,
    max_degree: options.MaxDegree = None,
    **shared: Any,
) -> None:
    """A model's gradients along the orbit, and the residuals of Level-1b."""
    from goce_dask import commands
    from goce_dask.chunked.variables import LABELS
    from goce_dask.locations import display

    result = commands.synthesize(stores, model, to, max_degree=max_degree, **shared)
    chunks, levels = result.chunks, [value * 1e12 for value in result.residual]
    lines = {
        "output": f"{display(to)}, group model",
        "model": f"{display(model)} to degree {result.max_degree}",
        "chunks": f"{chunks.computed} computed, {chunks.kept + chunks.moved} already done",
        "epochs": f"{result.epochs:,}, of which {result.compared:,} compared",
        "residuals": figures(levels, LABELS["component"], "mE/sqrt(Hz) in 5-100 mHz"),
    }
    show(lines)
