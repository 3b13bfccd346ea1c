"""The name and the Earth Explorer header of a Level-1b product: Tables 8 to 11 of the handbook."""

import datetime as dt
from collections.abc import Mapping

import erfa
import numpy as np

from goce_dask._version import __version__
from goce_dask.formats.goce.revolutions import Revolution
from goce_dask.formats.jobs import compact
from goce_dask.numerics.gpstime import SECOND

KIND, _CLASS, _VERSION, _CREATOR = "EGG_NOM_1b", "RPRO", "0001", "goce-dask"
_TITLES = {KIND: "EGG Nominal Level 1b", "SST_NOM_1b": "SSTI Nominal Level 1b", "SST_RIN_1b": "SSTI RINEX"}
_GPS_EPOCH_JD, _TAI_MINUS_GPS, _DAY = 2444244.5, 19 * SECOND, 86_400 * SECOND


def utc(time: int) -> str:
    """GPS nanoseconds as UTC, cut to microseconds. A leap second reads 23:59:60."""
    days, rest = divmod(int(time) // 1000 * 1000 + _TAI_MINUS_GPS, _DAY)
    # The bare functions do not warn of years past the leap second table, where its last entry holds.
    *date, _ = erfa.ufunc.taiutc(_GPS_EPOCH_JD + days, rest / _DAY)
    year, month, day, (hour, minute, second, micro), _ = erfa.ufunc.d2dtf("UTC", 6, *date)
    return f"{year:04}-{month:02}-{day:02}T{hour:02}:{minute:02}:{second:02}.{micro:06}"


def product_name(part: Revolution, kind: str = KIND) -> str:
    return f"GO_{_CLASS}_{kind}_{compact(utc(part.start))}_{compact(utc(part.stop))}_{_VERSION}"


def _seconds(time: int) -> str:
    return f"{time // SECOND:010}.{time % SECOND:09}"


def _tag(name: str, text: object = "", unit: str = "") -> str:
    attribute = f' unit="{unit}"' if unit else ""
    return f"<{name}{attribute}>{text}</{name}>\n"


def _parent(name: str, *children: str, count: bool = False) -> str:
    attribute = f' count="{len(children)}"' if count else ""
    inside = "".join(f"  {line}" for line in "".join(children).splitlines(keepends=True))
    return f"<{name}{attribute}>\n{inside}</{name}>\n"


def header(
    part: Revolution, time: np.ndarray, counts: Mapping[str, int], gaps: int, rest: int, kind: str
) -> bytes:
    """`time` holds the product's epochs, `counts` its records by data set, `rest` all its other bytes.

    No text of the store enters the header.
    """
    name, now = product_name(part, kind), f"UTC={dt.datetime.now(dt.UTC):%Y-%m-%dT%H:%M:%S.%f}"
    first, last = (int(time[0]), int(time[-1])) if len(time) else (part.start, part.stop)
    fixed = _parent(
        "Fixed_Header",
        _tag("File_Name", name),
        _tag("File_Description", f"{_TITLES[kind]} written by {_CREATOR}; not an ESA product"),
        _tag("Notes"),
        _tag("Mission", "GOCE"),
        _tag("File_Class", _CLASS),
        _tag("File_Type", kind),
        _parent(
            "Validity_Period",
            _tag("Validity_Start", f"UTC={utc(part.start)[:19]}"),
            _tag("Validity_Stop", f"UTC={utc(part.stop)[:19]}"),
        ),
        _tag("File_Version", _VERSION),
        _parent(
            "Source",
            _tag("System", _CREATOR),
            _tag("Creator", _CREATOR),
            _tag("Creator_Version", __version__),
            _tag("Creation_Date", now[:23]),
        ),
    )
    specific = _specific(part, first, last, counts, gaps, kind)

    def whole(size: int) -> bytes:
        main = _parent(
            "MPH",
            _tag("Product", name),
            _tag("Proc_Stage", "R"),
            _tag("Ref_Doc", "GOCE-GSEG-EOPG-TN-06-0137"),
            _tag("Acquisition_Station"),
            _tag("Proc_Center"),
            _tag("Proc_Time", now),
            _tag("Software_Ver", f"{_CREATOR}/{__version__}"),
            _tag("Sensing_Start", f"UTC={utc(first)}"),
            _tag("Sensing_Stop", f"UTC={utc(last)}"),
            _tag("Phase", "X"),
            _tag("Cycle", "0000"),
            _tag("Rel_Orbit", "000000"),
            _tag("Abs_Orbit", "000000"),
            _tag("State_Vector_Time"),
            *(_tag(f"{axis}_Position", "+0000000.000", "m") for axis in "XYZ"),
            *(_tag(f"{axis}_Velocity", "+0000.000000", "m/s") for axis in "XYZ"),
            _tag("Vector_Source"),
            _tag("Product_Err", 0),
            _tag("Tot_Size", f"{size:021}", "bytes"),
            _tag("SPH_Size", f"{len(specific) + 4 * len(specific.splitlines()):+011}", "bytes"),
            _tag("Num_DSD", f"{len(counts):+011}"),
            _tag("DSD_Size", unit="bytes"),
            _tag("Num_Data_Sets", f"{len(counts):+011}"),
            _tag("CRC", "-00001"),
        )
        return _parent("Earth_Explorer_Header", fixed, _parent("Variable_Header", main, specific)).encode()

    return whole(len(whole(0)) + rest)


def _specific(
    part: Revolution, first: int, last: int, counts: Mapping[str, int], gaps: int, kind: str
) -> str:
    """The SPH. What a store does not tell stays empty."""
    crossing = longitude = since = until = ""
    if part.node:
        node, degrees = part.node
        crossing, longitude = _seconds(node), f"{round(degrees * 1e6):+011}"
        since, until = (f"{(time - node) / SECOND:011.6f}" for time in (first, last))
    descriptors = (
        _parent(
            "DSD",
            _tag("Data_Set_Name", name),
            _tag("Data_Set_Type", "M"),
            _tag("Filename"),
            _tag("Num_DSR", f"{count:+011}"),
            _tag("MDS_Proc_Thresh"),
            _tag("Perc_Good_Record"),
        )
        for name, count in counts.items()
    )
    return _parent(
        "SPH",
        _tag("SPH_Descriptor", f"{kind} Specific Header"),
        _tag("Start_GPS_Time", _seconds(first)),
        _tag("Stop_GPS_Time", _seconds(last)),
        _tag("Abs_Orbit_Start", "000000"),
        _tag("Rel_Time_Asc_Node_Start", since, "s"),
        _tag("Abs_Orbit_Stop", "000000"),
        _tag("Rel_Time_Asc_Node_Stop", until, "s"),
        _tag("Equator_Cross_Time_Start", crossing, "s"),
        _tag("Equator_Cross_Time_Stop", crossing, "s"),
        _tag("Equator_Cross_Long", longitude, "10-6degE"),
        *map(_tag, ("Ascending_Flag", "Start_Lat", "Start_Long", "Stop_Lat", "Stop_Long")),
        *map(_tag, ("L0_Proc_Flag", "L0_Processing_Quality", "L0_Proc_Thresh")),
        _tag("L0_Gaps_Flag", int(gaps > 0)),
        _tag("L0_Gaps_Num", f"{gaps:+08}"),
        _tag("Op_Mode"),
        _tag("L1b_Prod_Status", int(gaps > 0)),
        *map(_tag, ("L1b_Proc_Flag", "L1b_Processing_Quality", "L1b_Proc_Thresh")),
        _parent("List_Of_K2Accelorometers", count=True) if kind == KIND else "",
        _parent("List_of_DSDs", *descriptors, count=True),
    )
