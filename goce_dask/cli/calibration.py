"""`calibrate`."""

from typing import Annotated

import typer

from goce_dask.cli import application as options
from goce_dask.cli.application import app, execution, say, settings
from goce_dask.cli.level1b import figures


@app.command()
def calibrate(
    stores: options.Stores,
    model: Annotated[str, typer.Option(metavar="GFC", help="A gravity model in ICGEM format.")],
    to: Annotated[str, typer.Option(metavar="TOML", help="The settings to write, for reprocess --config.")],
    report: Annotated[str | None, typer.Option(metavar="HTML", help="Also write a page on the fit.")] = None,
    max_degree: Annotated[
        int | None, typer.Option(min=2, metavar="N", help="Use the model up to this degree; default: 120.")
    ] = None,
    config: options.ConfigFiles = None,
    start: options.Start = None,
    stop: options.Stop = None,
    chunk_size: options.ChunkSize = None,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Estimate the gradiometer's calibration and the tracker biases from the data."""
    chosen = settings(config)
    from goce_dask import commands
    from goce_dask.chunked.variables import LABELS
    from goce_dask.locations import display
    from goce_dask.report.calibration import determined_count, levels_in_band

    result = commands.calibrate(
        stores,
        model,
        to,
        chosen,
        report=report,
        max_degree=max_degree,
        start=start,
        stop=stop,
        chunk_size=chunk_size,
        overwrite=overwrite,
        **execution(workers, scheduler),
    )
    found, entries = result.config, result.config.calibration.science
    before, after = (
        figures(levels[:6] * 1e12, LABELS["component"], "mE/sqrt(Hz) in 5-100 mHz")
        for levels in levels_in_band(entries)
    )
    lines = {
        "output": display(to),
        "model": f"{display(model)} to degree {result.max_degree}",
        "intervals": f"{len(entries)}, from {entries[0].start} to {entries[-1].stop}",
        "determined": f"{determined_count(entries)} parameters; the others lean on their priors",
        "residuals before": before,
        "residuals after": after,
        "tracker sigma0": figures([found.attitude.star_tracker_sigma * 1e6], [""], "microrad"),
        "crossings": figures(found.angular_rates.crossing_frequencies, "xyz", "cycles per sample"),
    }
    if report is not None:
        lines["report"] = display(report)
    for label, text in lines.items():
        say(f"{label:<20} {text}")
