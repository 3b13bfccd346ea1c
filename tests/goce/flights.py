"""Small simulated flights as dicts of arrays, which tests can damage, and the chain in single stages."""

import copy
from functools import cache

import numpy as np
import xarray as xr

from goce_dask import goce, simulate
from goce_dask.chunked.blocks import take, to_dataset
from goce_dask.chunked.variables import schema
from goce_dask.numerics.gpstime import iso, to_nanoseconds
from goce_dask.settings import load_config

MILLI_EOTVOS = 1e-12
TRACKERS = ("str1", "str2", "str3")
TEMPERATURES = ("temperature1", "temperature2", "temperature3")
NOTE = {"screening": {"enabled": False}}
SHORT = NOTE | {
    "star_trackers": {"max_outage": 20, "temperature_half_window": 60},
    "angular_rates": {"crossing_frequencies": [0.05, 0.02, 0.04], "edge_epochs": 20},
    "attitude": {"half_window": 12},
}


def arrays(series):
    series = series.compute()
    return {"time": to_nanoseconds(series["time"].values), **{n: series[n].values for n in series.data_vars}}


def dataset(block):
    return to_dataset(block, schema(*(name for name in block if name != "time")))


def tree(groups, chunks=None):
    series = {name: dataset(block) for name, block in groups.items()}
    if chunks:
        series = {name: values.chunk(time=chunks) for name, values in series.items()}
    return xr.DataTree.from_dict(series)


@cache
def _flight(epochs):
    raw = simulate.goce(days=(epochs + 10) / 86400, seed=5, spikes=False, outages=False)
    groups = {name: arrays(raw[name].to_dataset()) for name in raw.children if name != "orbit"}
    for name in "egg", "egg_calibrated", "truth":
        groups[name] = take(groups[name], slice(epochs))
    return groups


def flight(epochs=1500):
    """Noisy, but with no gap, spike or outage."""
    return copy.deepcopy(_flight(epochs))


def calibration(time, *intervals):
    """The flight's shaking matrices, and its science calibration between these pairs of rows."""
    true = simulate.goce_calibration(days=1, seed=5).model_dump()["calibration"]
    science = [{**true["science"][0], "start": iso(time[a]), "stop": iso(time[b])} for a, b in intervals]
    return {"calibration": {"shaking": true["shaking"], "science": science}}


def short(*changes):
    """The note's algorithms alone, with short filters and windows."""
    return load_config(SHORT, *changes)


def drop(groups, name, rows):
    groups[name] = {key: np.delete(values, rows, axis=0) for key, values in groups[name].items()}


def repeat(groups, name, row):
    """Put a second row with other values behind this one."""
    groups[name] = {key: np.insert(v, row, v[row], axis=0) for key, v in groups[name].items()}
    for values in groups[name].values():
        if values.dtype.kind == "f":
            values[row + 1] *= -1.5


def blind(groups, first, last, trackers=TRACKERS):
    """From one epoch of the undamaged flight to another."""
    start, stop = groups["truth"]["time"][[first, last]]
    for name in trackers:
        block = groups[name]
        block["big_bright_object"] |= (block["time"] >= start) & (block["time"] <= stop)


def marked(result, bit):
    return np.flatnonzero(result["flags"] & int(bit)).tolist()


def angle(a, b):
    """Between two attitudes, in rad, whatever their signs."""
    return 2 * np.minimum(np.linalg.norm(a - b, axis=-1), np.linalg.norm(a + b, axis=-1))


def assert_same(actual, expected):
    """Equal but for rounding: 0.001 mE, 1e-10 rad, and every flag."""
    limits = {
        "gravity_gradient": 0.001 * MILLI_EOTVOS,
        "attitude": 0.25e-10,  # in each of four elements
        "angular_rate": 1e-13,
        "angular_acceleration": 1e-13,
        "tracker_quaternion": 1e-14,
        "tracker_temperature": 1e-12,
    }
    for name, values in expected.items():
        if values.dtype.kind == "f":
            np.testing.assert_allclose(
                actual[name], values, rtol=0, atol=limits.get(name, 1e-16), err_msg=name
            )
        else:
            np.testing.assert_array_equal(actual[name], values, err_msg=name)


def stages(raw, config, settle=lambda series: series, **options):
    """The result of every stage, in the chain's order. `settle` is applied to each."""
    done = {}

    def run(name, function, *inputs):
        done[name] = settle(function(*inputs, config, **options))
        return done[name]

    shaken = run("shaken", goce.calibrate_shaking, raw["egg"])
    clean = run("clean", goce.remove_outliers, shaken)
    resampled = run("resampled", goce.resample_star_trackers, raw, clean)
    combined = run("combined", goce.combine_star_trackers, resampled)
    run("tracker_rates", goce.star_tracker_rates, combined)
    run("euler", goce.gradiometer_angular_acceleration, clean)
    proxy = run("proxy", goce.reconstruct_angular_rates, clean, combined)
    calibrated = run("calibrated", goce.calibrate_science, clean, proxy)
    aligned = run("aligned", goce.adjust_misalignment, combined)
    rates = run("rates", goce.reconstruct_angular_rates, calibrated, aligned)
    run("attitude", goce.reconstruct_attitude, aligned, rates)
    gradients = run("gradients", goce.gravity_gradients, calibrated, rates)
    run("quality", goce.check_quality, gradients, calibrated)
    return done
