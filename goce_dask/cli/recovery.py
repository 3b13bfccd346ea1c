"""`recover`."""

from typing import Annotated

import typer

from goce_dask.cli import application as options
from goce_dask.cli.application import app, execution, say, settings


@app.command()
def recover(
    stores: options.Stores,
    max_degree: Annotated[int, typer.Option(min=2, metavar="N", help="The degree to solve to.")],
    to: Annotated[str, typer.Option("--to", metavar="GFC", help="The model to write, in ICGEM format.")],
    method: Annotated[
        str, typer.Option(metavar="M", help="iterative, direct, fft1d or torus.")
    ] = "iterative",
    reference: Annotated[
        str | None, typer.Option(metavar="GFC", help="The model to start from; default: the normal field.")
    ] = None,
    report: Annotated[str | None, typer.Option(metavar="HTML", help="Default: beside the model.")] = None,
    no_report: Annotated[bool, typer.Option("--no-report", help="Write only the model.")] = False,
    compare: Annotated[str | None, typer.Option(metavar="GFC", help="A model to compare with.")] = None,
    levelling: Annotated[str | None, typer.Option(metavar="CSV", help="GPS-levelling points.")] = None,
    save_normals: Annotated[
        str | None, typer.Option(metavar="STORE", help="Keep the direct method's normal equations.")
    ] = None,
    work: Annotated[
        str | None, typer.Option(metavar="STORE", help="Keep the observations here, not in memory.")
    ] = None,
    config: options.ConfigFiles = None,
    start: options.Start = None,
    stop: options.Stop = None,
    chunk_size: options.ChunkSize = None,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    overwrite: options.Overwrite = False,
) -> None:
    """A gravity field from gradients, from the energy balance of an orbit, or from both."""
    chosen = settings(config)
    from goce_dask.commands import recovery
    from goce_dask.locations import display
    from goce_dask.recovery.validation import cumulative_geoid_error

    page = recovery.report_path(to, report or not no_report)
    solution = recovery.recover(
        stores,
        to,
        chosen,
        max_degree=max_degree,
        method=method,
        reference=reference,
        report=page or False,
        compare=compare,
        levelling=levelling,
        save_normals=save_normals,
        work=work,
        start=start,
        stop=stop,
        chunk_size=chunk_size,
        overwrite=overwrite,
        **execution(workers, scheduler),
    )
    lines = {
        "model": f"{display(to)}, to degree {solution.model.max_degree}",
        "report": "none" if page is None else display(page),
        "method": method + (f", {len(solution.history)} iterations" if solution.history else ""),
        "observations": f"{solution.observations:,}",
        "variance factor": f"{solution.variance_factor:.3g}",
        "formal geoid error": f"{cumulative_geoid_error(solution.model, errors=True)[-1]:.3g} m RMS",
    }
    for label, text in lines.items():
        say(f"{label:<20} {text}")
