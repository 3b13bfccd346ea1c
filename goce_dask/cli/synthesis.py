"""`synthesize`."""

from typing import Annotated

import typer

from goce_dask.cli import application as options
from goce_dask.cli.application import app, execution, say, settings
from goce_dask.cli.level1b import figures

MaxDegree = Annotated[int | None, typer.Option(min=0, metavar="N", help="Use the model up to this degree.")]


@app.command()
def synthesize(
    stores: options.Stores,
    model: Annotated[str, typer.Option(metavar="GFC", help="A gravity model in ICGEM format.")],
    to: options.ToStore,
    max_degree: MaxDegree = None,
    config: options.ConfigFiles = None,
    start: options.Start = None,
    stop: options.Stop = None,
    chunk_size: options.ChunkSize = None,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    overwrite: options.Overwrite = False,
) -> None:
    """A model's gradients along the orbit, and the residuals of Level-1b."""
    chosen = settings(config)
    from goce_dask import commands
    from goce_dask.chunked.variables import LABELS
    from goce_dask.locations import display

    result = commands.synthesize(
        stores,
        model,
        to,
        chosen,
        max_degree=max_degree,
        start=start,
        stop=stop,
        chunk_size=chunk_size,
        overwrite=overwrite,
        **execution(workers, scheduler),
    )
    chunks, levels = result.chunks, [value * 1e12 for value in result.residual]
    lines = {
        "output": f"{display(to)}, group model",
        "model": f"{display(model)} to degree {result.max_degree}",
        "chunks": f"{chunks.computed} computed, {chunks.kept + chunks.moved} already done",
        "epochs": f"{result.epochs:,}, of which {result.compared:,} compared",
        "residuals": figures(levels, LABELS["component"], "mE/sqrt(Hz) in 5-100 mHz"),
    }
    for label, text in lines.items():
        say(f"{label:<20} {text}")
