"""`goce-dask calibrate`."""

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, Unpack

import numpy as np
import xarray as xr

from goce_dask._version import __version__
from goce_dask.chunked.overlap import usual_step
from goce_dask.chunked.runner import Execution, Runner
from goce_dask.chunked.spectra import BAND
from goce_dask.chunked.store import Tree, group_of, name_of, open_store
from goce_dask.chunked.streams import Stream, time_range
from goce_dask.commands.guard import Guard
from goce_dask.commands.inputs import chosen_model
from goce_dask.earth import GravityModel
from goce_dask.earth.fingerprints import fingerprint
from goce_dask.errors import DataError, StoreError
from goce_dask.formats.gravity.tides import read_tides
from goce_dask.goce import chain, check_conventions, estimate_science_calibration, estimate_star_trackers
from goce_dask.goce.estimation.crossings import crossing_frequencies
from goce_dask.goce.estimation.esa import GROUPS, EsaMatrices, estimate_esa_matrices
from goce_dask.goce.resampling import TEMPERATURES, TRACKERS
from goce_dask.goce.screening import status
from goce_dask.locations import (
    Location,
    cause_of,
    check_unused,
    display,
    is_storage_fault,
    several,
    write_bytes,
)
from goce_dask.numerics.gpstime import TimeLike, iso
from goce_dask.report import render
from goce_dask.report.topics import calibration
from goce_dask.report.topics.provenance import out_of_date
from goce_dask.settings import Config, ConfigLike, load_config, save_config

_INPUTS = ("egg", "egg_calibrated", *TRACKERS, *TEMPERATURES, *status.GROUPS, "orbit")
_ON_FITS = "Each [calibration.science.fit] is for reports; no result depends on it."
_FILES = (("earth", "orientation_file"), ("tides", "ocean_file"), ("tides", "dealiasing_files"))


@dataclass(frozen=True)
class Calibrated:
    config: Config
    """The given settings with all estimates, for `reprocess`."""
    science: xr.Dataset
    """The details of `goce.estimate_science_calibration`."""
    trackers: xr.Dataset
    """The details of `goce.estimate_star_trackers`."""
    max_degree: int


def calibrate(
    stores: Location | Sequence[Location],
    model: GravityModel | Location,
    to: Location,
    config: ConfigLike = None,
    *,
    report: Location | None = None,
    max_degree: int | None = None,
    start: TimeLike | None = None,
    stop: TimeLike | None = None,
    chunk_size: int | None = None,
    overwrite: bool = False,
    storage_options: Mapping[str, Any] | None = None,
    **execution: Unpack[Execution],
) -> Calibrated:
    """Estimate tracker biases, σ0, the science-mode calibration and the crossing frequencies.

    They are written with the given settings to the TOML file `to`, and shown on the HTML page `report`.
    `max_degree` replaces `estimation.max_degree`. `storage_options` are the stores'.
    """
    places, span = several(stores), time_range(start, stop)
    degree = None if max_degree is None else {"estimation": {"max_degree": max_degree}}
    given, config = config, load_config(config, degree)
    guard = Guard(places, _INPUTS, [model, given, config], storage_options)
    _check_outputs(guard, [to] if report is None else [to, report], overwrite)
    raw = open_store(*places, groups=_INPUTS, storage_options=storage_options)
    source = chain.source_group(raw, config)
    if group_of(raw, "orbit") is None:
        raise DataError(f"{name_of(raw)} has no `orbit`. Ingest SST_PSO_2 or SP3 files, or add their store.")
    field = chosen_model(model, config.estimation.max_degree)
    tides = read_tides(config, field.tide_system)

    part: dict[str, Any] = {"start": start, "stop": stop, "chunk_size": chunk_size}
    with Runner(**execution), _storage_faults(raw):
        stale = guard.warn_stale()
        check_conventions(raw, config, start=start, stop=stop)
        trackers = estimate_star_trackers(raw, config, **part)
        science = estimate_science_calibration(raw, field, trackers.config, tides=tides, **part)
        step = usual_step(Stream(raw[source], {}, source))  # type: ignore[arg-type]
    crossings = crossing_frequencies(science.details, science.config, step)
    entries = [
        {**entry.model_dump(), "fit": _fit(science.details.isel(interval=number))}
        for number, entry in enumerate(science.config.calibration.science)
    ]
    found = {"angular_rates": {"crossing_frequencies": crossings}, "calibration": {"science": entries}}
    result = load_config(science.config, found)

    origin = _origin(raw, source, model, field, span, config)
    save_config(_without_credentials(result), to, _comment(origin, _ON_FITS), overwrite=overwrite)
    if report is not None:
        page = render(
            [*out_of_date(stale), *calibration.page(result, science.details, trackers.details, origin)],
            "goce-dask calibration",
            name_of(raw),
        )
        write_bytes(report, page.encode(), overwrite=overwrite)
    return Calibrated(result, science.details, trackers.details, field.max_degree)


def calibrate_from_esa(
    stores: Location | Sequence[Location],
    to: Location,
    config: ConfigLike = None,
    *,
    start: TimeLike | None = None,
    stop: TimeLike | None = None,
    chunk_size: int | None = None,
    overwrite: bool = False,
    storage_options: Mapping[str, Any] | None = None,
    **execution: Unpack[Execution],
) -> EsaMatrices:
    """Recover the matrices that ESA applied, from `egg` and `egg_calibrated` alone.

    Parameters
    ----------
    stores : path or URL, or several
        They hold both groups. `storage_options` are theirs.
    to : path or URL
        The TOML file to write: `config`, with the matrices as `[[calibration.shaking]]`.
    start, stop : str or numpy.datetime64, optional
        GPS times that limit the data used.

    Returns
    -------
    EsaMatrices
        The settings as `config`, and as `details` the matrices, their sigmas and the residuals in m/s².
    """
    given, config = config, load_config(config)
    _check_outputs(Guard(several(stores), GROUPS, [given, config], storage_options), [to], overwrite)
    raw = open_store(*several(stores), groups=GROUPS, storage_options=storage_options)
    with Runner(**execution), _storage_faults(raw):
        result = estimate_esa_matrices(raw, config, start=start, stop=stop, chunk_size=chunk_size)
    origin = {
        "made by": f"goce-dask {__version__} calibrate --from-esa",
        "stores": name_of(raw),
        "largest RMS residual": f"{result.details['residual'].values.max():.2g} m/s2",
    }
    save_config(_without_credentials(result.config), to, _comment(origin), overwrite=overwrite)
    return result


@contextmanager
def _storage_faults(raw: Tree) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        if not is_storage_fault(error):
            raise
        raise StoreError(f"{name_of(raw)} cannot be read: {cause_of(error)}.") from error


def _check_outputs(guard: Guard, outputs: Sequence[Location], overwrite: bool) -> None:
    guard.check_files(*outputs)
    for output in outputs:
        check_unused(output, overwrite)


def _fit(details: xr.Dataset) -> dict[str, Any]:
    """One interval's details in short, with the spectra averaged over half octaves."""
    frequencies = details["frequency"].values
    power = np.array([details["before"].values, details["after"].values]) ** 2
    widths = np.gradient(frequencies) if len(frequencies) > 1 else np.ones(1)
    groups = np.floor(2 * np.log2(frequencies / BAND[0]))
    shares = (np.unique(groups)[:, np.newaxis] == groups) * widths
    shares /= shares.sum(axis=1, keepdims=True)
    fit = {
        "sigma": details["value_sigma"].values,
        "drift_sigma": details["drift_sigma"].values,
        "determined": details["determined"].values.round(4),
        "frequencies": shares @ frequencies,
        "spectra": np.sqrt(shares @ power),
    }
    if (inside := widths * ((frequencies >= BAND[0]) & (frequencies <= BAND[1]))).any():
        fit["in_band"] = np.sqrt(inside @ power / inside.sum())
    estimate = {name: _rounded(details[name].values, 6) for name in ("value", "drift")}
    return estimate | {name: _rounded(values, 3) for name, values in fit.items()}


def _rounded(values: np.ndarray, digits: int) -> list[Any]:
    return list(np.char.mod(f"%.{digits}g", values).astype(float).tolist())


def _origin(
    raw: Tree,
    source: str,
    model: GravityModel | Location,
    field: GravityModel,
    span: Sequence[int | None],
    config: Config,
) -> dict[str, str]:
    groups = [source, *(name for name in _INPUTS[2:] if group_of(raw, name) is not None)]
    file = "" if isinstance(model, GravityModel) else f" from {display(model)}"
    first, end = (
        word if time is None else iso(time) for time, word in zip(span, ("the start", "the end"), strict=True)
    )
    return {
        "made by": f"goce-dask {__version__} calibrate",
        "stores": name_of(raw),
        "groups": ", ".join(groups),
        "data used": f"from {first} to {end}",
        "model": f"{field.name}{file}, to degree {field.max_degree}, digest {fingerprint(field)}",
        **{f"estimation.{name}": str(value) for name, value in config.estimation.model_dump().items()},
    }


def _comment(origin: Mapping[str, str], *more: str) -> str:
    lines = [f"{name}: {value}" for name, value in origin.items()]
    return "\n".join([*lines, *more]).encode("utf-8", "backslashreplace").decode()


def _without_credentials(config: Config) -> Config:
    """In a bucket's URL a question mark is a wildcard, and credentials are refused."""

    def plain(name: str) -> str:
        return name if re.match(r"(s3a?|gc?s)://", name) else display(name)

    names: dict[str, dict[str, Any]] = {}
    for section, key in _FILES:
        if value := getattr(getattr(config, section), key):
            names.setdefault(section, {})[key] = (
                plain(value) if isinstance(value, str) else [*map(plain, value)]
            )
    return load_config(config, names)
