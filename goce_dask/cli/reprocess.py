"""`reprocess`."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

from goce_dask.cli import application as options
from goce_dask.cli.application import command, figures, show

if TYPE_CHECKING:
    from goce_dask.commands.reprocess import Reprocessed
    from goce_dask.report import Summary

_EVENTS_SHOWN = 8


@command()
def reprocess(store: options.OneStore, to: options.ToStore, **shared: Any) -> None:
    """GOCE Level-1b: gravity gradients, angular rates and attitude."""
    from goce_dask import commands

    result = commands.reprocess(store, to, **shared)
    show_result(result, to)


def show_result(result: "Reprocessed", store: str) -> None:
    from goce_dask.locations import display

    summary, chunks = result.summary, result.chunks
    flagged = ", ".join(f"{name} {count:,}" for name, count in summary.flags.items() if count)
    lines = {
        "output": f"{display(store)}, group l1b",
        "chunks": f"{chunks.computed} computed, {chunks.kept + chunks.moved} already done",
        "epochs": f"{summary.epochs:,}",
        "usable": f"{summary.usable:,}",
        "segments": f"{summary.segments:,}",
        "flags": flagged or "none",
        "trace noise": figures([summary.trace_noise * 1e12], [""], "mE/sqrt(Hz) in 5-100 mHz"),
        "tracker sigma0": figures([summary.star_tracker_sigma * 1e6], [""], "microrad"),
    }
    if summary.gradient_error and summary.rate_error and summary.attitude_error:
        components = ["xx", "yy", "zz", "xy", "xz", "yz"]
        gradients = [value * 1e12 for value in summary.gradient_error]
        lines["error against truth"] = figures(gradients, components, "mE/sqrt(Hz) in 5-100 mHz")
        lines["  angular rate"] = figures([value * 1e9 for value in summary.rate_error], "xyz", "nrad/s RMS")
        lines["  attitude"] = figures(
            [value * 1e6 for value in summary.attitude_error], "xyz", "microrad RMS"
        )
    show([*lines.items(), *_against_esa(summary), *_events(summary)])


def _against_esa(summary: "Summary") -> Iterator[tuple[str, str]]:
    from goce_dask.chunked.variables import LABELS
    from goce_dask.report.differences import SHOWN

    for name, found in summary.against_esa.items():
        label, unit, scale = SHOWN[name]
        unit, axes = unit.replace("µ", "micro"), LABELS["component" if name == "gravity_gradient" else "axis"]
        yield "difference from ESA", f"{label}, at {found.epochs:,} epochs that are usable in both"
        if found.epochs:
            yield "  in 5-100 mHz", figures([it * scale for it in found.in_band], axes, f"{unit}/sqrt(Hz)")
            yield "  below 5 mHz", figures([it * scale for it in found.below_band], axes, f"{unit}/sqrt(Hz)")
            yield "  RMS", figures([it * scale for it in found.rms], axes, unit)


def _events(summary: "Summary") -> Iterator[tuple[str, str]]:
    from goce_dask.report.events import describe

    if (counts := summary.event_counts) is None:
        return
    total = sum(counts.values())
    yield "screening events", f"{total:,}" if total else "none"
    for sensor in dict.fromkeys(sensor for sensor, _ in counts):
        yield f"  {sensor}", ", ".join(f"{kind} {n:,}" for (it, kind), n in counts.items() if it == sensor)
    for event in sorted(summary.events[:_EVENTS_SHOWN], key=lambda event: event.start):
        start, *words, action = describe(event)
        yield f"  {start}", f"{', '.join(filter(None, words))}: {action}"
    if total > _EVENTS_SHOWN:
        yield "", f"and {total - _EVENTS_SHOWN:,} more: see the report, or goce.list_events in Python"
