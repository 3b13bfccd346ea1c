import csv
import datetime as dt
import io
import os
import random

import pytest

from goce_dask.errors import DataError
from goce_dask.formats.text import tables
from tests.formats.products import same_series

HEADER = "gps_time,tracker,temperature\n"
CLEAN = HEADER + "0951436803.123456796,1,-12.185318\n951436803.5,3,4.25\n951436819,1,-12\n"


def nanoseconds(time):
    return (time - dt.datetime(1980, 1, 6)) // dt.timedelta(microseconds=1) * 1000


def times(read, cells):
    text = HEADER + "".join(f'"{cell}",1,0\n' for cell in cells)
    return read(text.encode(), "t.csv")[0].series["temperature1"].block["time"].tolist()


def lines(change):
    return "".join(change(line) + "\n" for line in CLEAN.splitlines())


def test_clean(read):
    (product,) = read(CLEAN.encode(), "t.csv")
    assert list(product.series) == ["temperature1", "temperature3"]
    block = product.series["temperature1"].block
    assert block["time"].tolist() == [951436803123456796, 951436819000000000]
    assert block["temperature"].tolist() == [-12.185318, -12.0]


FORMS = {
    **{name: ("Température\n" + CLEAN).encode(name) for name in ("utf-16", "utf-16-le", "latin-1")},
    "mark": CLEAN.encode("utf-8-sig"),
    "crlf": CLEAN.replace("\n", "\r\n") + "\x1a",
    "cr": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.strip(),
    "german": "sep=;\n" + CLEAN.replace(",", ";").replace(".", ","),
    "tabs": CLEAN.replace(",", "\t"),
    "blanks": "# " + lines(lambda line: line.replace(",", "   ") + " "),
    "padded": CLEAN.replace(",", " , "),
    "quoted commas": lines(lambda line: ",".join(f'"{it}"' for it in line.split(",")).replace(".", ",")),
    "order": lines(lambda line: ",".join(["x", *line.split(",")[::-1], '"a,""b"'])),
    "note of two lines": CLEAN.replace("temperature", "temperature,note").replace("4.25", '4.25,"a\n1,2,3"'),
    "empty columns": lines(lambda line: f",{line},,"),
    "title": "Tracker temperature by gps_time,,\n\n" + CLEAN.replace("\n", "\n,,\n# remark\n"),
    "comment": "# columns: gps_time, tracker, temperature\n" + CLEAN,
    "headings": CLEAN.replace(HEADER, "GPS Time [s],TRACKER,Temperature (°C)\n"),
    "units row": CLEAN.replace(HEADER, HEADER + "s,-,[°C]\n"),
    "exponents": CLEAN.replace("951436803.5", "9.514368035000000000e+08"),
    "joined": CLEAN.replace("4.25\n", "4.25\n" + HEADER),
    "minus": CLEAN.replace("-", "−"),
}


@pytest.mark.parametrize("form", FORMS)
def test_forms(read, monkeypatch, form):
    clean = read(CLEAN.encode(), "t.csv")[0]
    monkeypatch.setattr(tables, "_BATCH", 2)
    data = FORMS[form]
    same_series(read(data if isinstance(data, bytes) else data.encode(), "t.txt")[0], clean)


@pytest.mark.parametrize(
    "spelling",
    [
        *("%Y-%m-%dT%H:%M:%S", "%Y/%m/%d %H:%M:%S.%f", "%Y%m%dT%H%M%S", "%Y-%m-%d %H:%M:%S,%f GPS"),
        *("%d.%m.%Y %H:%M:%S", "%d/%m/%Y %H:%M:%S", "%m/%d/%Y %I:%M:%S %p", "%d-%b-%Y %H:%M:%S"),
        "%B %d, %Y %H:%M:%S",
    ],
)
def test_dates_against_datetime(read, monkeypatch, spelling):
    monkeypatch.setattr(tables, "_BATCH", 7)
    rng = random.Random(0)
    given = [dt.datetime(2010, 3, 1), dt.datetime(2012, 2, 2, 12)] * 4
    given += [dt.datetime(2009, 1, 1) + dt.timedelta(seconds=rng.randrange(2 * 10**8)) for _ in range(100)]
    assert times(read, [time.strftime(spelling) for time in given]) == [nanoseconds(time) for time in given]


def test_dates_keep_nanoseconds_and_mix_with_seconds(read):
    cells = ["2010-03-01T00:00:00.123456789", "951436800.25", "2010-03-01", "1.3.2010 0:01"]
    assert [time - 951436800 * 10**9 for time in times(read, cells)] == [123456789, 25 * 10**7, 0, 6 * 10**10]


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        (["01/03/2010 00:00:00"], "line 2.*day or the month first"),
        (["13/03/2010", "03/13/2010"], "line 3.*month first, but"),
        (["2010-03-01", "2010-02-30"], "line 3.*neither"),
        (["2010-03-01T00:00:00Z"], "time zone"),
        (["2010-03-01T00:00:00+01:00"], "time zone"),
        (["9.51E+08"], "too few digits"),
        (["40238.5"], "too small"),
        (["951,436,800"], "neither"),
        ([""], "neither"),
    ],
)
def test_doubtful_times(read, cells, message):
    with pytest.raises(DataError, match=message):
        times(read, cells)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (CLEAN + "951436820,1,-12,5\n", "line 5: it has 4 cells"),
        (CLEAN + "951436820,1", "line 5: it has 2 cells"),
        (CLEAN + '951436820,1,"3\n', "line 5: a quotation mark"),
        (CLEAN + '951436820,1,"1,234"\n', "line 5.*decimal mark"),
        (CLEAN + "951436820,4,1\n", "line 5: tracker is 4"),
        (CLEAN + "951436820,1,warm\n", "line 5: temperature 'warm' is not a number"),
        (CLEAN + "951436820,1,261\n", "line 5: temperature 261 is beyond"),
        (CLEAN.replace("temperature", "temperature (K)"), "line 1: temperature is in 'K'"),
        (CLEAN.replace("gps_time", "utc"), "line 1: there is no column gps_time"),
        (CLEAN.replace("tracker", "tracker,tracker"), "more than one column tracker"),
        (CLEAN.replace(HEADER, HEADER + "s,,K\n"), "line 2: temperature is in 'K'"),
        (HEADER, "no temperatures"),
    ],
    ids=range(12),
)
def test_faults(read, text, message):
    with pytest.raises(DataError, match=rf"t\.csv.*{message}"):
        read(text.encode(), "t.csv")


def test_rows_with_no_value_are_counted(read):
    (product,) = read((CLEAN + "951436820,1,\n951436821,1,NaN\n951436822,2,N/A\n").encode(), "t.csv")
    same_series(product, read(CLEAN.encode(), "t.csv")[0])
    assert product.notes == ("3 rows with no temperature were left out.",)


def test_fuzz(read):
    """Whatever is accepted has the values that the csv module and float() give."""
    rng, accepted = random.Random(0), 0
    for _ in range(800 * int(os.environ.get("GOCE_DASK_FUZZ", "1"))):
        body = CLEAN.removeprefix(HEADER)
        for _ in range(rng.randint(1, 3)):
            at = rng.randrange(len(body) + 1)
            body = body[:at] + rng.choice([*'",,\n\r .-e019\0é', ""]) + body[at + rng.choice([0, 1, 1, 99]) :]
        try:
            (product,) = read((HEADER + body).encode(), "t.csv")
        except DataError:
            continue
        accepted += 1
        rows = csv.reader(io.StringIO(body, newline=""), skipinitialspace=True)
        expected = [
            (int(float(row[1])), float(row[2].replace(",", ".")))
            for row in rows
            if len(row) > 2 and row[2].strip() not in ("", "-")
        ]
        found = [(int(g[-1]), value) for g, it in product.series.items() for value in it.block["temperature"]]
        assert found == sorted(expected, key=lambda row: row[0])
    assert accepted > 50
