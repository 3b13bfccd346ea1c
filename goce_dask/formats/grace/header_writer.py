"""The classic header of GRACE files and the YAML header of GRACE-FO's."""

from dataclasses import dataclass
from datetime import UTC, datetime

from goce_dask._version import __version__
from goce_dask.chunked.grace_variables import EPOCH, FRACTION, PAIRS, SATELLITE, TAG
from goce_dask.formats.grace.layouts import Layout
from goce_dask.numerics.gpstime import SECOND, to_datetime

_LINE = 80
_MAKER = "goce-dask"
_TAGS = {TAG: ("time_intg", "s"), FRACTION: ("time_frac", "us"), SATELLITE: ("GRACEFO_id", "char")}


@dataclass(frozen=True)
class Contents:
    """What a header says of its file. `first` and `last` are GPS nanoseconds; `size` is the records'."""

    name: str
    product: str
    satellite: str
    release: str
    layout: Layout
    first: int
    last: int
    records: int
    size: int

    @property
    def platform(self) -> str:
        return "GRACE " + "+".join(PAIRS.get(self.satellite, self.satellite)).upper()


def _date(time: int) -> str:
    return str(to_datetime(time))[:22]  # type: ignore[arg-type]


def _seconds(time: int) -> str:
    whole, rest = divmod(abs(time - EPOCH), SECOND)
    return f"{'-' * (time < EPOCH)}{whole}.{rest // 1000:06}"


def classic(it: Contents, *, binary: bool) -> bytes:
    now = f"{datetime.now(UTC):%Y-%m-%d %H:%M:%S} by {_MAKER}"
    first, last = (f"{_seconds(t)} ({_date(t).replace('T', ' ')})" for t in (it.first, it.last))
    entries = {
        "PRODUCER AGENCY": _MAKER,
        "PRODUCER INSTITUTION": _MAKER,
        f"FILE TYPE {it.layout.label}": it.layout.number,
        "FILE FORMAT 0=BINARY 1=ASCII": int(not binary),
        "NUMBER OF HEADER RECORDS": 0,
        "SOFTWARE VERSION": f"{_MAKER} {__version__}",
        "SOFTWARE LINK TIME": "not applicable",
        "REFERENCE DOCUMENTATION": "GRACE Level 1B Data Product User Handbook",
        "SATELLITE NAME": it.platform,
        "SENSOR NAME": it.product[:3].upper(),
        "TIME EPOCH (GPS TIME)": "2000-01-01 12:00:00",
        "TIME FIRST OBS(SEC PAST EPOCH)": first,
        "TIME LAST OBS(SEC PAST EPOCH)": last,
        "NUMBER OF DATA RECORDS": it.records,
        "PRODUCT CREATE START TIME(UTC)": now,
        "PRODUCT CREATE END TIME(UTC)": now,
        "FILESIZE (BYTES)": 0,
        "FILENAME": it.name,
        "PROCESS LEVEL (1A OR 1B)": it.product[3:].upper(),
    }
    entries["NUMBER OF HEADER RECORDS"] = len(entries)
    entries["FILESIZE (BYTES)"] = (len(entries) + 1) * (_LINE + 1) + it.size
    rows = [*(f"{label:30}: {value}" for label, value in entries.items()), "END OF HEADER"]
    return "".join(f"{row[:_LINE]:{_LINE}}\n" for row in rows).encode()


def yaml(it: Contents) -> bytes:
    sensor, level = it.product[:3].upper(), it.product[3:].upper()
    rows = [
        "header:",
        "  dimensions:",
        f"    num_records: {it.records}",
        "  global_attributes:",
        f"    creator_name: {_MAKER}",
        f"    date_created: {datetime.now(UTC):%Y-%m-%dT%H:%M:%SZ}",
        f"    instrument: {sensor}",
        f"    platform: {it.platform}",
        f"    processing_level: {level}",
        f"    product_version: {it.release}",
        f"    summary: {sensor}{level} records written by {_MAKER}",
        f"    time_coverage_start: {_date(it.first)}",
        f"    time_coverage_stop: {_date(it.last)}",
        f"    title: GRACE-FO Level-{level} {sensor} Data",
        "  non-standard_attributes:",
        "    epoch_time: 2000-01-01T12:00:00.00",
        f"    software_version: {_MAKER} {__version__}",
        f"    start_time_epoch_secs: {_seconds(it.first).removesuffix('.000000')}",
        f"    stop_time_epoch_secs: {_seconds(it.last).removesuffix('.000000')}",
        "  variables:",
    ]
    column = 0
    for field in it.layout.fixed_in_text:
        name, units = _TAGS.get(field.name, (field.name, field.units))
        if field.name == TAG and it.layout.fixed[1].name != FRACTION:
            name = "rcv_time" if sensor in ("CLK", "SCA") and it.product != "sca1b" else "gps_time"
            name = "obdh_time" if sensor == "TIM" else name
        count = 1 if field.type == "s" else field.count
        for place in range(1, count + 1):
            column += 1
            rows += _variable(f"{name}_{place}" if count > 1 else name, f"column {column}", units)
    for bit, field in enumerate(it.layout.optional):
        rows += _variable(field.name, f"present if bit {bit} of prod_flag is set", field.units)
    for field in it.layout.repeated:
        rows += _variable(field.name, "repeated in turn, n_prns times", field.units)
    return "\n".join([*rows, "# End of YAML header\n"]).encode()


def _variable(name: str, comment: str, units: str) -> list[str]:
    return [f"    - {name}:", f"        comment: {comment}", f'        units: "{units}"']
