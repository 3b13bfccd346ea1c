"""`recover`."""

from typing import TYPE_CHECKING, Annotated, Any

import typer

from goce_dask.cli import application as options
from goce_dask.cli.application import command, show

if TYPE_CHECKING:
    from goce_dask.earth import GravityModel

_LATITUDE = 83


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
    from goce_dask.commands.inputs import chosen_model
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
        # Saved normal equations alone have no residuals.
        **({"outliers": f"{solution.outliers:,} lost their weight"} if solution.noise else {}),
        "variance factor": f"{solution.variance_factor:.3g}",
        "formal geoid error": f"{cumulative_geoid_error(solution.model, errors=True)[-1]:.3g} m RMS",
    }
    show(lines)
    if compare is not None:
        show(_comparison(solution.model, chosen_model(compare, None), display(compare)))


def _comparison(model: "GravityModel", other: "GravityModel", name: str) -> dict[str, str]:
    import numpy as np

    from goce_dask.recovery.validation import coefficients, geoid_rms

    degree = min(model.max_degree, other.max_degree)
    near, whole = (geoid_rms(model, other, latitude) for latitude in (_LATITUDE, 90))
    lines = {
        "compared with": f"{name}, from degree 2 to {degree}",
        "geoid difference": f"{near:.3g} m RMS within ±{_LATITUDE}°, {whole:.3g} m in all",
    }
    sigmas = coefficients(model.truncate(degree), errors=True)
    if (solved := sigmas > 0).any():
        ratios = coefficients(model, other)[solved] / sigmas[solved]
        lines["coefficients"] = f"differ by {np.sqrt(np.mean(ratios**2)):.3g} formal errors RMS"
    return lines
