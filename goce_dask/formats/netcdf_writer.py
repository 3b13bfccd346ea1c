"""netCDF-4 with CF attributes.

cftime knows no unit below the microsecond. So `time` counts microseconds from the start of the file's day,
as a float64, which resolves 0.02 ns there. The store's integers are in a group of their own, where they
add no variable to what xarray opens.
"""

import io
import json
from collections.abc import Mapping
from functools import partial
from importlib.util import find_spec
from typing import Any

import numpy as np
import xarray as xr

from goce_dask._version import __version__
from goce_dask.chunked.blocks import Block, time_attrs
from goce_dask.chunked.variables import Schema
from goce_dask.errors import DataError, GoceDaskError
from goce_dask.formats.jobs import Job, Source, daily
from goce_dask.numerics.gpstime import SECOND, TIME_UNITS, iso

_TIME = {
    "standard_name": "time",
    "long_name": "GPS time",
    "calendar": "proleptic_gregorian",
    "axis": "T",
    "comment": "GPS time has no leap seconds, so the dates are not UTC.",
}
_RESERVED = ("CLASS", "NAME", "DIMENSION_LIST", "DIMENSION_LABELS", "REFERENCE_LIST")
_OF_THE_VARIABLES_TYPE = ("flag_masks", "flag_values")


def plan(source: Source) -> list[Job]:
    if not all(map(find_spec, ("h5netcdf", "h5py"))):
        raise GoceDaskError("Writing netCDF needs h5netcdf and h5py: pip install 'goce-dask[netcdf]'.")
    stream = source.whole()
    attrs = {
        "title": f"Group {source.group}",
        **{key: it for key, it in source.series.attrs.items() if key not in ("complete", "format_version")},
        "Conventions": "CF-1.11",
        "exported_by": f"goce-dask {__version__}",
    }
    labels = source.labels(stream.variables)
    return daily(source, stream, "nc", partial(_render, source.place, stream.variables, labels, attrs))


def _attributes(attrs: Mapping[str, Any]) -> dict[str, Any]:
    """Text and numbers as they are, anything else as JSON. Names that netCDF reserves get a prefix."""
    result = {}
    for key, value in attrs.items():
        items = value if isinstance(value, list) else [value]
        if not (items and all(type(it) is float or (type(it) is int and abs(it) < 2**63) for it in items)):
            text = value if isinstance(value, str) else json.dumps(value, default=str)
            value = text.replace("\0", "\\0").encode(errors="backslashreplace").decode()
        name = "".join(it if it.isprintable() and it != "/" else "_" for it in key)
        result[name if name[:1].isalpha() and name not in _RESERVED else f"attribute_{name}"] = value
    return result


def _time(nanoseconds: np.ndarray) -> xr.Variable:
    day = int(nanoseconds[0]) // (86_400 * SECOND) * (86_400 * SECOND)
    since = nanoseconds - day
    values = since / 1000
    # xarray multiplies by 1000 and cuts off the fraction, so the product must not fall short.
    values = np.where(values * 1000 < since, np.nextafter(values, np.inf), values)
    units = f"microseconds since {iso(day)[:10]} 00:00:00"
    return xr.Variable("time", values, _TIME | {"units": units}, {"_FillValue": None})


def _with_integer_time(content: memoryview, nanoseconds: np.ndarray) -> bytes:
    import h5netcdf

    buffer = io.BytesIO(content)
    with h5netcdf.File(buffer, "r+") as file:
        variable = file.create_group("integer_time").create_variable("gps", ("time",), data=nanoseconds)
        variable.attrs.update(long_name=f"GPS time in {TIME_UNITS}", units="ns")
    return buffer.getvalue()


def _render(
    place: str, variables: Schema, labels: dict[str, list[Any]], attrs: dict[str, Any], block: Block
) -> bytes:
    data = {}
    for name, spec in variables.items():
        own = _attributes(spec.attrs)
        if block[name].dtype.kind in "iu":
            own |= {
                key: np.array(own[key]).astype(spec.dtype) for key in _OF_THE_VARIABLES_TYPE if key in own
            }
        if block[name].dtype.kind in "Mm":
            del own["units"]
        data[name] = (("time", *spec.dims), block[name], own)
    series = xr.Dataset(data, {"time": _time(block["time"]), **labels}, _attributes(attrs))
    series["time"].attrs |= time_attrs(spec.extra for spec in variables.values())
    try:
        return _with_integer_time(series.to_netcdf(engine="h5netcdf"), block["time"])
    except (ValueError, TypeError) as error:
        raise DataError(f"{place} cannot be written as netCDF: {error}") from None
