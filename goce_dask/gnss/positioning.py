"""From pseudoranges to an orbit, as one overlap stage (GOCE L1b handbook, 3.2.1.2.4)."""

import warnings
from dataclasses import replace
from functools import partial
from math import ceil

import numpy as np
import xarray as xr

from goce_dask._version import __version__
from goce_dask.chunked.blocks import Block, between, take
from goce_dask.chunked.gps_variables import CODES, GROUP, KEPT, OUTLIERS, SMOOTHED, STATES
from goce_dask.chunked.overlap import Window, core_of, map_series, usual_step
from goce_dask.chunked.segments import first_of_time
from goce_dask.chunked.store import Tree, group_of, name_of
from goce_dask.chunked.streams import Stream
from goce_dask.chunked.variables import REGISTRY, Variable, dims, flag_attrs, schema
from goce_dask.earth.timescales import gps_to_utc
from goce_dask.errors import DataError, DataWarning
from goce_dask.gnss import adjustment, editing, ionosphere, nominal, satellites
from goce_dask.gnss.adjustment import UNKNOWNS, PositionFlag
from goce_dask.numerics.constants import LIGHT
from goce_dask.numerics.gpstime import SECOND, TimeLike, to_nanoseconds
from goce_dask.settings import Config, ConfigLike, load_config
from goce_dask.settings.gnss import Gps

SOURCES = ("gps", "gps_orbit", "gps_clock", "ionosphere", GROUP)
SECTIONS = {"gps", "gps_editing"}
CHUNK_SIZE = 16_384

_OUTPUT = {
    **schema("position", "velocity", "position_covariance", "velocity_covariance", "clock_offset"),
    **schema("clock_variance", "position_clock_covariance", "gdop", "pdop", "tdop", "satellites"),
    "flags": replace(REGISTRY["flags"], extra=flag_attrs(PositionFlag)),
}
_TABLE = {
    "gps_time": Variable({}, "i8", "1", "GPS time of the measurement, in nanoseconds since 1980-01-06"),
    "utc_offset": Variable({}, "i2", "s", "GPS time less UTC"),
    "time_origin": Variable({}, "u1", "1", "origin of gps_time: 1 the position solution, 4 not corrected"),
}
_RANGES = ("range_p1", "range_ca", "range_p2")
_CLOCK = {"clock": Variable(dims("prn"), "f8", "s", "satellite clock")}
_MAPS = {
    "tec": Variable({"latitude": 71, "longitude": 73}, "f8", "TECU", "vertical electron content"),
    "shell_height": Variable({}, "f8", "m", "height of the shell"),
}
_ROWS, _COLUMNS = [0, 1, 2, 0, 0, 1], [0, 1, 2, 1, 2, 2]
_STEERED = 1e-6  # s; an orbiter moves under 1 cm in this time


def position(
    tree: Tree,
    config: ConfigLike = None,
    *,
    start: TimeLike | None = None,
    stop: TimeLike | None = None,
    chunk_size: int | None = None,
    observations: bool = False,
) -> xr.Dataset:
    """The lazy, Earth-fixed orbit from `gps` and `gps_orbit`, and `gps_clock` and `ionosphere` if present.

    Each row holds at the GPS time that has the number of the receiver's tag. Unsolved rows are NaN, and
    `flags` says why. The group `sst` of SST_NOM_1b stands in for `gps` and `gps_orbit`. With `observations`,
    the result also holds the edited observations, the satellites' states and the residuals, by PRN.
    """
    config, name = load_config(config), name_of(tree)
    gps, orbit, clocks, maps, product = (group_of(tree, group) for group in SOURCES)
    from_product = product is not None and (gps is None or orbit is None)
    gps = product if from_product else gps
    mode = config.gps.ionosphere
    if gps is None or not ("range_p1" in gps or "range_ca" in gps):
        raise DataError(f"{name} has no group `gps` with ranges on L1. Ingest RINEX observations.")
    if orbit is None and not from_product:
        raise DataError(f"{name} has no group `gps_orbit`. Ingest SP3 orbits of the GPS satellites.")
    if clocks is None and orbit is not None and "clock" not in orbit:
        raise DataError(f"{name} has no clocks of the GPS satellites. Ingest RINEX clocks.")
    if maps is None and mode == "maps":
        raise DataError(
            f'{name} has no group `ionosphere`. Ingest IONEX maps, or set gps.ionosphere = "auto".'
        )
    others, wanted = {}, schema(*(str(key) for key in gps.data_vars if key in REGISTRY))
    if from_product:
        wanted |= OUTLIERS | (STATES | SMOOTHED if orbit is None else {})
    if orbit is not None:
        vector = replace(REGISTRY["position"], dims=dims("prn", "axis"))
        held = {key: spec for key, spec in {"velocity": vector, **_CLOCK}.items() if key in orbit}
        others["orbit"] = Stream(orbit, {"position": vector, **held}, "`gps_orbit`")
    elif clocks is None:
        warnings.warn(
            f"{name}: SST_NOM_1b lists no clocks of the GPS satellites, so they are recovered from its own "
            "solution and residuals. The orbit shares that solution's errors. For an independent one, "
            "ingest RINEX clocks or SP3 orbits too.",
            DataWarning,
            stacklevel=2,
        )
        maps = None  # the recovered clocks take up the delay
    if clocks is not None:
        others["clocks"] = Stream(clocks, _CLOCK, "`gps_clock`")
    if maps is not None and mode in ("auto", "maps"):
        others["maps"] = Stream(maps, _MAPS, "`ionosphere`")
    epochs = Stream(gps, wanted, f"`{GROUP}`" if from_product else "`gps`")
    return map_series(
        partial(_position, config, observations),
        epochs,
        others,
        overlap=overlap(config, usual_step(epochs)),
        output=_OUTPUT | KEPT if observations else _OUTPUT,
        chunk_size=CHUNK_SIZE if chunk_size is None else chunk_size,
        start=start,
        stop=stop,
        attrs={"goce_dask_version": __version__, "configuration": config.model_dump_json(include=SECTIONS)},
    )


def overlap(config: Config, step: float) -> float:
    """Seconds."""
    edited = editing.overlap(config.gps_editing, step) if config.gps.edit else 0.0
    return _fit(config.gps, step)[1] + max(edited, satellites.overlap(config.gps), config.gps.max_map_gap)


def _fit(settings: Gps, step: float) -> tuple[int, float]:
    """The epochs in a quartic, and the seconds within which they are sought."""
    points = 2 * max(round(settings.velocity_window / step / 2), 2) + 1
    return points, (points + 0.5) * step


def _position(config: Config, observations: bool, window: Window) -> Block:
    settings, time = config.gps, core_of(window)["time"]
    points, reach = _fit(settings, window.step)

    def around(block: Block, seconds: float) -> Block:
        return between(block, time[0] - ceil(seconds * SECOND), time[-1] + ceil(seconds * SECOND) + 1)

    gps = given = window.epochs
    if settings.edit:
        gps = given = around(gps, reach + editing.overlap(config.gps_editing, window.step))
        gps = {**gps, **editing.edit_block(gps, config.gps_editing, window.step)}
    if not observations and "orbit" in window.others:
        gps = given = {name: gps[name] for name in ("time", *_RANGES) if name in gps}
    gps, given = (take(it, first_of_time(it["time"])) for it in (around(gps, reach), around(given, reach)))
    fixes, states = _fixes(gps, given, window.others, settings)
    orbit = _orbit(gps["time"], fixes, points, reach, settings)
    if observations:
        orbit |= nominal.observations(given, gps, config)
        orbit["range_residual"] = adjustment.residuals(fixes["used"], states, fixes["state"], settings)
        for name in ("position", "velocity"):
            orbit[f"satellite_{name}"] = np.where(np.isnan(fixes["used"])[..., None], np.nan, states[name])
    return take(orbit, np.searchsorted(gps["time"], time))


def _ranges(gps: Block) -> tuple[np.ndarray, np.ndarray]:
    """On L1, and free of the ionosphere."""
    absent = np.full((len(gps["time"]), dims("prn")["prn"]), np.nan)
    p1, ca, p2 = (np.where(gps[name] > 0, gps[name], np.nan) if name in gps else absent for name in _RANGES)
    first = np.where(np.isnan(p1), ca, p1)
    return first, ionosphere.combination(first, p2)


def _fixes(gps: Block, given: Block, others: dict[str, Block], settings: Gps) -> tuple[Block, Block]:
    """An epoch uses one kind of range, so that the receiver's code bias goes into its clock.

    `given` is `gps` before editing. Returns the fixes and the satellites' states.
    """
    time, mode = gps["time"], settings.ionosphere
    first, free = _ranges(gps)
    if "orbit" in others:
        states = satellites.states(time, np.isfinite(first), others["orbit"], others.get("clocks"), settings)
    else:
        states = satellites.tracked(given, others.get("clocks"), settings)
    implied = not others.keys() & {"orbit", "clocks"}
    known = np.isfinite(states["velocity"][..., 0] + states["position"][..., 0])
    known &= implied | np.isfinite(states["clock"])
    single = np.full(len(time), mode != "combination")
    if mode == "auto":
        single = (np.isfinite(free) & known).sum(axis=1) < UNKNOWNS
    ranges = np.where(single[:, None], first - LIGHT * np.asarray(settings.group_delay), free)
    if implied:
        theirs = {"time": time}
        for code in CODES:
            smoothed = given[f"smoothed_{code}"]
            theirs[f"range_{code}"] = np.where(np.isnan(smoothed), given[f"range_{code}"], smoothed)
        first, free = _ranges(theirs)
        solved = np.where(single[:, None], first - LIGHT * np.asarray(settings.group_delay), free)
        states["clock"] = nominal.implied_clocks(solved, given, states, settings)
    sigma = np.where(single, settings.single_frequency_sigma, settings.range_sigma)
    fixes = adjustment.solve(ranges, sigma, states, settings)
    if "maps" in others and single.any():
        # The lines of sight need only a rough position, which the delay itself must not veto.
        rows = np.flatnonzero(single)
        own, seen = take(states, rows), ranges[rows]
        rough = adjustment.solve(seen, 100 * sigma[rows], own, settings)["state"][:, :3]
        epoch, prn = np.nonzero(np.isfinite(seen + rough[:, :1]) & known[rows])
        delay = np.full(seen.shape, np.nan)
        delay[epoch, prn] = ionosphere.delay(
            time[rows[epoch]], rough[epoch], own["position"][epoch, prn], others["maps"], settings
        )
        mapped = np.isfinite(delay).sum(axis=1) >= UNKNOWNS
        for name, values in adjustment.solve(seen - delay, sigma[rows], own, settings).items():
            fixes[name][rows[mapped]] = values[mapped]
        single[rows[mapped]] = False
    fixes["flags"][single & np.isfinite(fixes["state"][:, 0])] |= PositionFlag.IONOSPHERE_UNCORRECTED.value
    return fixes, states


def _orbit(time: np.ndarray, fixes: Block, points: int, reach: float, settings: Gps) -> Block:
    antenna, offset = fixes["state"][:, :3], fixes["state"][:, 3] / LIGHT
    centre = antenna * (1 - settings.antenna_height / np.linalg.norm(antenna, axis=1))[:, None]
    covariance, good = fixes["covariance"][:, _ROWS, _COLUMNS], np.isfinite(offset)
    fitted = np.full((good.sum(), 3), np.nan), np.full((good.sum(), 6), np.nan)
    adjustment.quartic(
        time[good],
        offset[good],
        centre[good],
        np.ascontiguousarray(covariance[good]),
        points,
        ceil(reach * SECOND),
        *fitted,
    )
    velocity, velocity_covariance = np.full_like(centre, np.nan), np.full_like(covariance, np.nan)
    velocity[good], velocity_covariance[good] = fitted
    # The fix holds at the tag less the offset; the velocity carries it to the tag.
    isolated = good & np.isnan(velocity[:, 0])
    moved = np.where(
        (isolated & (abs(offset) < _STEERED))[:, None], centre, centre + velocity * offset[:, None]
    )
    flags = fixes["flags"]
    flags[isolated] |= PositionFlag.NO_VELOCITY.value
    flags[np.isnan(moved[:, 0])] |= PositionFlag.NOT_PROCESSED.value
    return {
        "position": moved,
        "velocity": velocity,
        "position_covariance": covariance,
        "velocity_covariance": velocity_covariance,
        "clock_offset": offset,
        "clock_variance": fixes["covariance"][:, 3, 3] / LIGHT**2,
        "position_clock_covariance": fixes["covariance"][:, :3, 3] / LIGHT,
        **dict(zip(("gdop", "pdop", "tdop"), fixes["dop"].T, strict=True)),
        "satellites": fixes["satellites"],
        "flags": flags,
    }


def time_correlation(orbit: xr.Dataset, *, chunk_size: int | None = None) -> xr.Dataset:
    """The handbook's Table 15 for a result of `position`, lazily: by receiver tag, GPS time and UTC."""
    stream = Stream(orbit, schema("clock_offset"), "the orbit")
    return map_series(_correlate, stream, overlap=0, output=_TABLE, chunk_size=chunk_size)


def _correlate(window: Window) -> Block:
    own = core_of(window)
    time = own["time"] - np.round(np.nan_to_num(own["clock_offset"]) * SECOND).astype(np.int64)
    return {
        "gps_time": time,
        "utc_offset": (time - to_nanoseconds(gps_to_utc(time))) // SECOND,
        "time_origin": np.where(np.isfinite(own["clock_offset"]), 1, 4),
    }
