"""The sections of a report on a recovered gravity field."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from goce_dask.earth import GravityModel
from goce_dask.plots.axes import COLOURS, finish_levels, new_figure
from goce_dask.recovery import validation
from goce_dask.recovery.noise import Noise
from goce_dask.recovery.solution import Solution
from goce_dask.report.page import Section, Table, cell

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_LATITUDE = 83


def solution_sections(
    solution: Solution,
    compare: GravityModel | None = None,
    levelling: xr.Dataset | None = None,
    geoid_errors: xr.DataArray | xr.Dataset | None = None,
) -> list[Section]:
    """`compare` is another model, which also supplies the degrees that the levelling holds beyond the
    solution's. `geoid_errors` is a grid of metres over latitude and longitude."""
    model = solution.model
    sections = [
        _summary(solution, compare),
        _degrees(model, compare),
        _triangles(model, compare),
        _geoid(model, compare, geoid_errors),
        _noise(solution.noise),
        _history(solution.history),
        _contributions(solution.contributions),
        None if levelling is None else _levelling(model, compare, levelling),
    ]
    return [section for section in sections if section and (section.figures or section.headlines)]


def _length(metres: float) -> str:
    return f"{cell(float(metres))} m" if metres >= 1 else f"{cell(float(metres) * 100)} cm"


def _summary(solution: Solution, compare: GravityModel | None) -> Section:
    model = solution.model
    headlines = {
        "Method": solution.method,
        "Degree": str(model.max_degree),
        "Observations": cell(int(solution.observations)),
        "Variance factor": cell(float(solution.variance_factor)),
    }
    text = "The variance factor is near 1 if the noise model fits the residuals."
    if compare is not None:
        rms = validation.geoid_rms(model, compare, _LATITUDE)
        headlines[f"Geoid difference within ±{_LATITUDE}°"] = _length(rms)
        degree = min(model.max_degree, compare.max_degree)
        text += f" Differences are to {compare.name or 'the other model'}, from degree 2 to {degree}."
    rows = [(name, float(value)) for name, value in solution.variance_components.items()]
    tables = [Table(("Group", "Variance component"), rows)] if rows else []
    return Section("Solution", text, tables=tables, headlines=headlines)


def _by_degree(curves: Mapping[str, np.ndarray], label: str) -> "Figure":
    figure, axes = new_figure(3.8)
    colours = {"solution": COLOURS[2], "Kaula's rule": COLOURS[6], "formal errors": COLOURS[1]}
    for name, values in curves.items():
        style = "--" if name == "Kaula's rule" else ".-" if len(values) < 40 else "-"
        degrees = np.arange(2, len(values))
        axes.plot(degrees, values[2:], style, color=colours.get(name, COLOURS[0]), label=name, linewidth=1.3)
    axes.set_xlabel("Degree")
    axes.xaxis.get_major_locator().set_params(integer=True)
    finish_levels(axes, np.concatenate([values[2:] for values in curves.values()]), label)
    return figure


def _errors(measure: Any, model: GravityModel, compare: GravityModel | None) -> dict[str, np.ndarray]:
    curves = {} if model.c_sigma is None else {"formal errors": measure(model, errors=True)}
    return curves if compare is None else curves | {"difference": measure(model, compare)}


def _degrees(model: GravityModel, compare: GravityModel | None) -> Section:
    kaula = 1e-5 / np.maximum(np.arange(model.max_degree + 1), 1) ** 2
    figures = [
        _by_degree(
            {"solution": measure(model), "Kaula's rule": rule} | _errors(measure, model, compare), label
        )
        for measure, rule, label in (
            (validation.degree_rms, kaula, "Degree RMS"),
            (validation.degree_median, 0.6745 * kaula, "Degree median"),
        )
    ]
    text = (
        "The solution holds information up to the degree where its errors reach the signal. A polar gap "
        "spoils a few low orders, which dominate the RMS and leave the median alone.\n\n"
        "Kaula's rule is an RMS of 10⁻⁵/n², and a median of 0.67 times that. Likewise, a difference that "
        "agrees with the formal errors has about 0.67 times their median."
    )
    return Section("Signal and errors by degree", text, figures)


def _triangle(values: np.ndarray, label: str, **style: Any) -> "Figure":
    """Of (2, n, m): S to the left and C to the right."""
    figure, axes = new_figure()
    image, edge = np.hstack([values[1, :, :0:-1], values[0]]), values.shape[1] - 0.5
    image[:2] = np.nan
    drawn = axes.imshow(image, extent=(-edge, edge, edge, -0.5), aspect="auto", interpolation="none", **style)
    axes.set(xlabel="Order (S left, C right)", ylabel="Degree")
    axes.grid(False)
    for axis in (axes.xaxis, axes.yaxis):
        axis.get_major_locator().set_params(integer=True)
    axes.xaxis.set_major_formatter(lambda order, _: f"{abs(order):g}")
    figure.colorbar(drawn, ax=axes, label=label, fraction=0.1, pad=0.02)
    return figure


def _triangles(model: GravityModel, compare: GravityModel | None) -> Section:
    sizes = {} if model.c_sigma is None else {"formal error": validation.coefficients(model, errors=True)}
    if compare is not None:
        sizes["difference"] = validation.coefficients(model, compare)
    logs = {name: np.log10(np.where(values > 0, values, np.nan)) for name, values in sizes.items()}
    logs = {name: values for name, values in logs.items() if np.isfinite(values[:, 2:]).any()}
    figures = []
    if logs:
        low, high = np.nanpercentile(np.concatenate([it[:, 2:].ravel() for it in logs.values()]), [2, 99.9])
        figures = [_triangle(it, f"log₁₀ of the {name}", vmin=low, vmax=high) for name, it in logs.items()]
    return Section("Coefficients", "A polar gap shows as a wedge about order 0. Zeros are blank.", figures)


def _map(grid: xr.DataArray, label: str, signed: bool) -> "Figure":
    figure, axes = new_figure(4.4)
    grid = grid.transpose("latitude", "longitude").sortby(["latitude", "longitude"]) * 100
    inner = np.abs(grid.values[np.abs(grid["latitude"].values) <= _LATITUDE])
    inner = inner[np.isfinite(inner)]
    top = (float(np.percentile(inner, 99.5)) if inner.size else 0) or 1
    style = {"cmap": "RdBu_r", "vmin": -top} if signed else {"vmin": 0}
    drawn = axes.pcolormesh(grid["longitude"], grid["latitude"], grid.values, vmax=top, **style)
    axes.set(xlabel="Longitude (°)", ylabel="Latitude (°)", yticks=range(-90, 91, 30), ylim=(-90, 90))
    extend = "both" if signed else "max"
    figure.colorbar(drawn, ax=axes, label=f"{label} (cm)", extend=extend, fraction=0.1, pad=0.02)
    return figure


def _geoid(
    model: GravityModel, compare: GravityModel | None, errors: xr.DataArray | xr.Dataset | None
) -> Section:
    curves = _errors(validation.cumulative_geoid_error, model, compare)
    figures = [_by_degree(curves, "Cumulative geoid error (m)")] if curves else []
    if compare is not None:
        step = 1 if model.max_degree <= 90 else 0.5
        figures.append(_map(validation.geoid_difference(model, compare, step=step), "Geoid difference", True))
    if errors is not None:
        grid = next(iter(errors.data_vars.values())) if isinstance(errors, xr.Dataset) else errors
        figures.append(_map(grid, "Formal geoid error", False))
    text = (
        "The cumulative error is over the whole sphere, polar gaps included. "
        f"The colours of a map are scaled to the latitudes within ±{_LATITUDE}°."
    )
    return Section("Geoid", text, figures)


def _noise(noise: Mapping[str, Noise]) -> Section:
    figures = []
    for is_potential, scale, unit in ((True, 1, "m²/s²/√Hz"), (False, 1e12, "mE/√Hz")):
        chosen = {name: it for name, it in noise.items() if name.startswith("potential") == is_potential}
        if not chosen:
            continue
        figure, axes = new_figure(3.6)
        levels = [np.sqrt(it.density[:, 0]) * scale for it in chosen.values()]
        for i, ((name, it), level) in enumerate(zip(chosen.items(), levels, strict=True)):
            axes.plot(it.frequencies, level, ".-", color=COLOURS[i % len(COLOURS)], label=name, markersize=4)
        axes.set(xscale="log", xlabel="Frequency (Hz)")
        finish_levels(axes, np.concatenate(levels), f"Residuals ({unit})")
        figures.append(figure)
    return Section("Residual noise", "Amplitude spectral densities of what the solution leaves.", figures)


def _history(history: tuple[float, ...]) -> Section | None:
    if len(history) < 2:
        return None
    figure, axes = new_figure(3.2)
    axes.plot(range(1, len(history) + 1), history, ".-", color=COLOURS[0], label="still to correct")
    axes.set_xlabel("Iteration")
    axes.xaxis.get_major_locator().set_params(integer=True)
    finish_levels(axes, np.array(history), "Relative to the first")
    return Section("Iterations", f"The last of {len(history)} left {history[-1]:.1e} of the first.", [figure])


def _contributions(contributions: Mapping[str, np.ndarray]) -> Section | None:
    if len(contributions) < 2:
        return None
    shares = {name: 100 * validation.triangle(values) for name, values in contributions.items()}
    figure, axes = new_figure(3.4)
    means = [np.nanmean(values, axis=(0, 2))[2:] for values in shares.values()]
    axes.stackplot(np.arange(len(means[0])) + 2, means, labels=list(shares), colors=[*COLOURS, "#999999"])
    axes.set(xlabel="Degree", ylabel="Mean share (%)", ylim=(0, 100), xmargin=0)
    axes.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=8, frameon=False, borderaxespad=0.1)
    triangles = [_triangle(it, f"Share of {name} (%)", vmin=0, vmax=100) for name, it in shares.items()]
    return Section("Contributions", "What determines each coefficient.", [figure, *triangles])


def _levelling(model: GravityModel, compare: GravityModel | None, points: xr.Dataset) -> Section:
    omitted = compare if compare is not None and compare.max_degree > model.max_degree else None
    fits = {"solution": validation.compare_levelling(model, points, omitted=omitted)}
    if compare is not None:
        fits["other model"] = validation.compare_levelling(compare, points)
    fit = fits["solution"]
    places, axes = new_figure()
    top, size = float(np.abs(fit.residuals).max()) or 1, np.clip(8000 / len(fit.residuals), 3, 40)
    style = {"cmap": "RdBu_r", "vmin": -top, "vmax": top, "edgecolors": "#555f6b", "linewidths": 0.2}
    drawn = axes.scatter(points["longitude"], points["latitude"], size, fit.residuals, **style)
    axes.set(xlabel="Longitude (°)", ylabel="Latitude (°)")
    places.colorbar(drawn, ax=axes, label="Solution less levelling (m)", fraction=0.1, pad=0.02)
    slopes, axes = new_figure(3.4)
    for (name, it), colour in zip(fits.items(), COLOURS, strict=False):
        axes.plot((it.edges[1:] + it.edges[:-1]) / 2e3, it.slopes, "o-", color=colour, label=name)
    axes.set(xlabel="Distance (km)", ylabel="RMS over pairs of points (m)", xlim=(0, None), ylim=(0, None))
    axes.legend(frameon=False)
    text = "The mean holds the offset of the height datum, and is taken off. " + (
        f"The other model supplies the degrees from {model.max_degree + 1} to {omitted.max_degree}."
        if omitted is not None
        else f"The levelling also holds the degrees above {model.max_degree}, which count as misfit here. "
        "Compare with a model of higher degree to take them off."
    )
    rows = [(name, len(it.residuals), it.mean, it.rms) for name, it in fits.items()]
    table = Table(("Model", "Points", "Mean (m)", "RMS about the mean (m)"), rows)
    return Section("GPS-levelling", text, [places, slopes], [table], {"RMS about the mean": _length(fit.rms)})
