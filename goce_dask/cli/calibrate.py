"""`calibrate`."""

from typing import Annotated, Any

import typer

from goce_dask.cli import application as options
from goce_dask.cli.application import command, figures, show
from goce_dask.errors import UsageError


@command()
def calibrate(
    stores: options.Stores,
    to: Annotated[str, typer.Option(metavar="TOML", help="The settings to write, for reprocess --config.")],
    model: Annotated[str | None, typer.Option(metavar="GFC", help="A gravity model in ICGEM format.")] = None,
    from_esa: Annotated[
        bool, typer.Option("--from-esa", help="Recover the matrices that ESA applied; needs no model.")
    ] = False,
    report: Annotated[str | None, typer.Option(metavar="HTML", help="Also write a page on the fit.")] = None,
    max_degree: Annotated[
        int | None, typer.Option(min=2, metavar="N", help="Use the model up to this degree; default: 120.")
    ] = None,
    **shared: Any,
) -> None:
    """Estimate the gradiometer's calibration and the tracker biases from the data."""
    from goce_dask import commands
    from goce_dask.chunked.variables import LABELS
    from goce_dask.locations import display
    from goce_dask.report.topics.calibration import determined_count, levels_in_band

    if from_esa and (model, report, max_degree) != (None, None, None):
        raise UsageError("--from-esa takes no --model, --report or --max-degree.")
    if model is None:
        if not from_esa:
            _choose_esa(stores, needs_model=(report, max_degree) != (None, None))
        details = commands.calibrate_from_esa(stores, to, **shared).details
        show({"output": display(to), **_esa_lines(details)})
        return
    result = commands.calibrate(stores, model, to, report=report, max_degree=max_degree, **shared)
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
    show(lines)


def _choose_esa(stores: list[str], *, needs_model: bool) -> None:
    from goce_dask.chunked.store import group_of, open_store
    from goce_dask.goce.estimation.esa import GROUPS

    if needs_model:
        raise UsageError("--report and --max-degree need --model.")
    raw = open_store(*stores, groups=GROUPS)
    if any(group_of(raw, name) is None for name in GROUPS):
        raise UsageError("Give --model. Only a store with both `egg` and `egg_calibrated` can do without.")
    show({"note": "no --model is given, so ESA's matrices are recovered, as with --from-esa"})


def _esa_lines(details: Any) -> dict[str, str]:
    from goce_dask.goce.estimation.esa import WELL_DETERMINED
    from goce_dask.numerics.gpstime import instant, iso

    sigma = details["sigma"].max(["piece", "output"]).to_series()
    weak = [f"{channel} of pair {pair}" for pair, channel in sigma.index[sigma > WELL_DETERMINED]]
    first, last = (iso(instant(time)) for time in (details["start"].values[0], details["stop"].values[-1]))
    return {
        "pieces": f"{details.sizes['piece']}, from {first} to {last}",
        "epochs": f"{int(details['epochs'].sum()):,} used, {int(details['left_out']):,} left out",
        "residual": f"{float(details['residual'].max()):.2g} m/s2 RMS in the worst channel",
        "largest sigma": f"{sigma.max():.2g} of a matrix element",
        "poorly determined": f"the columns {', '.join(weak)}" if weak else "none",
    }
