"""The whole Level-1b chain, fused into one kernel under the sum of the stages' overlaps."""

import warnings
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import xarray as xr

from goce_dask.chunked.blocks import Block, blank, take
from goce_dask.chunked.overlap import Window, map_series, usual_step
from goce_dask.chunked.segments import Segment, relative, segments, widened
from goce_dask.chunked.store import Tree, group_of, name_of
from goce_dask.chunked.streams import Stream
from goce_dask.chunked.variables import Flag, schema
from goce_dask.errors import DataError, DataWarning
from goce_dask.goce import angular_rates, attitude, outliers, quality, resampling
from goce_dask.goce.calibration import Intervals, Shakings
from goce_dask.goce.combination import combine
from goce_dask.goce.gradients import gradients
from goce_dask.goce.misalignment import align
from goce_dask.goce.stage import ACCELERATIONS, flag, provenance
from goce_dask.numerics.gpstime import TimeLike
from goce_dask.settings import Config, ConfigLike, goce, load_config

OUTPUT = schema(
    "gravity_gradient",
    "angular_rate",
    "angular_acceleration",
    "attitude",
    *ACCELERATIONS,
    "trackers",
    "tracker_misfit",
    "flags",
)


def reprocess(
    raw: Tree,
    config: ConfigLike = None,
    *,
    start: TimeLike | None = None,
    stop: TimeLike | None = None,
    chunk_size: int | None = None,
) -> xr.Dataset:
    """Gravity gradients, angular rates and attitude at each gradiometer epoch, as a lazy Dataset.

    `raw` holds `egg` or `egg_calibrated`, some of `str1` to `str3`, and optionally `temperature1` to
    `temperature3`. The epochs with start <= time < stop (GPS time) equal the same rows of a full run.
    """
    config = load_config(config)
    chain, epochs, others = prepare(raw, config)
    return map_series(
        chain,
        epochs,
        others,
        overlap=overlap(config, usual_step(epochs)),
        output=OUTPUT,
        chunk_size=chunk_size,
        start=start,
        stop=stop,
        attrs={**provenance(config), "source_group": chain.source},
    )


def overlap(config: Config, step: float, passes: int | None = None) -> float:
    """Seconds of data that the chain needs to either side of a chunk."""
    passes = passes or (2 if config.calibration.science else 1)
    epochs = passes * angular_rates.reach(config, step) + max(
        attitude.reach(config, step), quality.reach(config)
    )
    before = max(outliers.overlap(config), resampling.overlap(config.star_trackers))
    return before + angular_rates.seconds(epochs, step, config)


def source_group(raw: Tree, config: Config) -> str:
    """Which accelerations the chain starts from."""
    has = {name: group_of(raw, name) is not None for name in ("egg", "egg_calibrated")}
    if config.calibration.shaking and not has["egg"]:
        raise DataError(
            f"{name_of(raw)} has no uncalibrated accelerations (`egg`) for the shaking matrices to apply to. "
            "Ingest products with EGG_NCD, or remove [[calibration.shaking]] to start from `egg_calibrated`."
        )
    if not any(has.values()):
        raise DataError(f"{name_of(raw)} has no gradiometer data. Ingest EGG_NOM_1b products.")
    return "egg_calibrated" if has["egg_calibrated"] and not config.calibration.shaking else "egg"


def prepare(raw: Tree, config: Config) -> tuple["Chain", Stream, dict[str, Stream]]:
    """The kernel and its streams, with an error or a warning for what the input lacks."""
    source = source_group(raw, config)
    epochs = Stream(group_of(raw, source), schema(*ACCELERATIONS), source)  # type: ignore[arg-type]
    others = resampling.tracker_streams(raw, config.star_trackers)
    if usual_step(epochs) > config.gradiometer.max_gap:
        raise DataError(
            f"{epochs.place} has an epoch every {usual_step(epochs):g} s, so each would be a segment "
            f"of its own. Raise gradiometer.max_gap from {config.gradiometer.max_gap:g} s."
        )
    calibration = config.calibration
    uncalibrated = source == "egg" and not calibration.shaking
    if uncalibrated:
        message = (
            f"{name_of(raw)} has only uncalibrated accelerations (`egg`) and the settings have no shaking "
            "matrices, so the epochs are flagged uncalibrated."
        )
        warnings.warn(message, DataWarning, stacklevel=3)
    settings = config.model_copy(update={"calibration": goce.Calibration()})
    return (
        Chain(settings, Shakings.of(calibration), Intervals.of(calibration), source, uncalibrated),
        epochs,
        others,
    )


@dataclass(frozen=True)
class Chain:
    """The kernel. The calibration is held as arrays, which travel to workers more cheaply than settings."""

    config: Config
    shakings: Shakings
    intervals: Intervals
    source: str
    uncalibrated: bool

    def __call__(self, window: Window) -> Block:
        results = blank(OUTPUT, window.core.stop - window.core.start)
        weights = attitude.Weights.of(self.config, window.step)
        for segment, own, data in self.segments(window, results["flags"]):
            rows = self.finish(data, own, window.step, weights)
            segment[own].scatter(results, window.core, {name: rows[name] for name in OUTPUT})
        return results

    def segments(self, window: Window, core_flags: np.ndarray) -> Iterator[tuple[Segment, slice, Block]]:
        """Algorithms 8, 10, 5 and 6: each segment that reaches into the core, its core epochs, and its data.

        `core_flags` gets the reason for the rows that are in no segment.
        """
        config, time, core = self.config, window.epochs["time"], window.core
        modes = self.shakings.apply(time, window.epochs["acc_differential"], window.epochs["acc_common"])
        outlier, known = outliers.find_outliers(time, *modes, config)
        core_flags |= flag(outlier[core], Flag.OUTLIER)
        for whole in segments(time, known, config.gradiometer.max_gap, window.step):
            own = whole.within(core)
            if not own.stop:
                continue
            data = self._star_trackers(whole.time, window)
            data["flags"] |= outliers.repair_flags(whole, outlier) | np.uint16(
                Flag.UNCALIBRATED * self.uncalibrated
            )
            data |= {
                "time": whole.time,
                "acc_differential": whole.bridge(modes[0]),
                "acc_common": whole.bridge(modes[1]),
            }
            whole[own].scatter(
                {"flags": core_flags}, core, {"flags": data["flags"][own] | np.uint16(Flag.NOT_PROCESSED)}
            )
            for part in angular_rates.tracked_parts(whole.time, data["trackers"], config):
                own = whole[part].within(core)
                if own.stop:
                    yield whole[part], own, take(data, part)

    def _star_trackers(self, time: np.ndarray, window: Window) -> Block:
        resampled = resampling.resample(time, window.others, self.config.star_trackers)
        return {**combine(resampled, self.config.star_trackers), "flags": resampled["flags"]}

    def finish(self, data: Block, own: slice, step: float, weights: attitude.Weights) -> Block:
        """Algorithms 11-14, 9, 7, 11-14 again, 15 and 16, each on no more epochs than the next one needs.

        Besides the output, the result has `time` and the trackers' own `tracker_attitude`.
        """
        config, size = self.config, len(data["time"])
        near = widened(own, max(attitude.reach(config, step), quality.reach(config)), size)
        far = widened(near, angular_rates.reach(config, step), size)
        rows = take(data, far)
        time, arms = rows["time"], np.array(config.gradiometer.arm_lengths)
        if any(self.intervals.covering(time)):
            filled = angular_rates.fill_attitude(data["time"], data["attitude"], data["trackers"])
            proxy = angular_rates.reconstruct({**data, "attitude": filled}, config, step, far)[1]
            self.intervals.apply(time, rows["acc_differential"], rows["acc_common"], proxy)
            rows["attitude"] = align(time, rows["attitude"], self.intervals)
        rows["attitude"] = angular_rates.fill_attitude(time, rows["attitude"], rows["trackers"])
        rates, acceleration = angular_rates.reconstruct(rows, config, step, relative(near, far))

        rows = take(rows, relative(near, far))
        filled, tensor = rows["attitude"], gradients(rows["acc_differential"], rates, arms)
        rows |= {
            "gravity_gradient": tensor,
            "angular_rate": rates,
            "angular_acceleration": acceleration,
            "attitude": attitude.reconstruct(rows["time"], filled, rows["trackers"], rates, weights),
            "tracker_attitude": filled,
            "flags": rows["flags"] | quality.check(tensor, rows["acc_common"], config.quality),
        }

        rows = take(rows, relative(own, near))
        rows["flags"] |= angular_rates.near_edge(own, size, config)
        rows["flags"] |= flag(self.intervals.outside(rows["time"]), Flag.NO_SCIENCE_CALIBRATION)
        return rows
