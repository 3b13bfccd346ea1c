"""`recover`."""

from typing import Annotated, Any

import typer

from goce_dask.cli import application as options
from goce_dask.cli.application import command, show


@command()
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
    **shared: Any,
) -> None:
    """A gravity field from gradients, from the energy balance of an orbit, or from both."""
    from goce_dask import commands
    from goce_dask.commands.recover import report_path
    from goce_dask.locations import display
    from goce_dask.recovery.validation import cumulative_geoid_error

    page = report_path(to, report or not no_report)
    solution = commands.recover(
        stores,
        to,
        max_degree=max_degree,
        method=method,
        reference=reference,
        report=page or False,
        compare=compare,
        levelling=levelling,
        save_normals=save_normals,
        work=work,
        **shared,
    )
    lines = {
        "model": f"{display(to)}, to degree {solution.model.max_degree}",
        "report": "none" if page is None else display(page),
        "method": method + (f", {len(solution.history)} iterations" if solution.history else ""),
        "observations": f"{solution.observations:,}",
        "variance factor": f"{solution.variance_factor:.3g}",
        "formal geoid error": f"{cumulative_geoid_error(solution.model, errors=True)[-1]:.3g} m RMS",
    }
    show(lines)
