"""From the flags of a product, through the store, to what screening is told."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from goce_dask import commands, open_store
from goce_dask.chunked.blocks import blank, take, to_dataset
from goce_dask.chunked.variables import CHANNELS, schema
from goce_dask.errors import DataWarning
from goce_dask.formats.readers import read_file
from goce_dask.goce.screening import status
from goce_dask.numerics.gpstime import SECOND
from tests.formats.products import LAYOUTS, document, egg_texts, epochs, seconds

TIME = epochs(40)


@pytest.fixture
def texts():
    """A healthy product, whose clock drifts."""
    found = egg_texts(TIME, ["EGG_TCT", "EGG_CTR", "EGG_CCD", "EGG_GGT"])
    for name, columns in found.items():
        columns |= {
            path: [" ".join("0" * n)] * 40 for path, (n, kind) in LAYOUTS[name].items() if kind == "flag"
        }
    found["EGG_TCT"]["Flag_Origin_GPS"] = ["1"] * 40
    found["EGG_TCT"]["Dif_EGG_Obt_GPS"] = [seconds(14 * SECOND + 20_000 * i) for i in range(40)]
    return found


@pytest.fixture
def report(tmp_path):
    def report(texts, **options):
        (tmp_path / "a.EEF").write_bytes(document(texts))
        (product,) = read_file(tmp_path / "a.EEF", **options)
        blocks = {group: series.block for group, series in product.series.items()}
        return status.reported(blocks["egg_calibrated"]["time"], blocks), " ".join(product.notes)

    return report


def names(bits):
    return {name for bit, name in enumerate(CHANNELS) if bits >> bit & 1}


def is_clean(found):
    return not (found.channels.any() or found.untimed.any() or found.breaks.any())


def test_nothing_is_reported_of_healthy_data(texts, report):
    found, notes = report(texts)
    assert (is_clean(found), notes) == (True, "")
    assert is_clean(status.reported(TIME, {}))
    assert status.streams({}) == {}


@pytest.mark.parametrize("everything", [False, True])
def test_each_flag_names_its_channels(texts, report, everything):
    flags = {
        "DSS": "1 0 0 0 0 0",
        "DHS": "0 0 0 0 2 0",
        "Flag_Ctr_Fail/Z2": "0 0 1 0 0 0",
        "Flag_Acc_Fail": "0 0 0 1 0 0",
    }
    for row, (path, text) in enumerate(flags.items()):
        texts["EGG_CTR"][path][row] = text
    texts["EGG_GGT"]["Qual_Flag/Flag"][4:7] = "1 0 0 0 0 0 0 0 0", "0 0 0 0 0 0 0 1 0", "0 0 0 0 0 0 0 0 1"
    channels = report(texts, everything=everything)[0].channels
    for row, part in enumerate(["_14_", "_25_", "_36_", "_14_", "_", "common"]):
        assert names(channels[row]) == {name for name in CHANNELS if part in name}
    assert names(channels[6]) == {"differential_14_x", "differential_25_y", "differential_36_z"}
    assert not channels[7:].any()


def test_standing_flags_do_not_lose_a_file(texts, report):
    texts["EGG_CTR"]["DHS"] = ["3 3 7 0 3 3"] * 40
    texts["EGG_CTR"]["DSS"] = ["1 1 1 1 1 1"] * 39 + ["1 0 1 1 1 1"]
    texts["EGG_GGT"]["Qual_Flag/Flag"] = ["0 1 0 0 0 0 0 0 0"] * 40
    found, notes = report(texts)
    assert np.flatnonzero(found.channels).tolist() == [39]
    assert "DHS, DSS is set" in notes
    assert "check dfc" in notes
    texts["EGG_CTR"]["Flag_Acc_Fail"] = ["0 0 0 0 0 1"] * 40
    assert report(texts)[0].channels.all()


def test_products_with_other_status_elements_still_read(texts, report):
    del texts["EGG_TCT"]["Dif_EGG_Obt_GPS"], texts["EGG_CTR"]["DHS"]
    assert is_clean(report(texts)[0])
    texts["EGG_CTR"]["DSS"] = ["none"] * 40
    found, notes = report(texts)
    assert is_clean(found)
    assert "EGG_CTR cannot be read" in notes


def test_the_clock_through_a_store(texts, tmp_path):
    time = TIME - 3_300_000_000 * (np.arange(40) >= 30)
    for columns in texts.values():
        columns["Tt_GPS"] = [seconds(it) for it in time]
    texts["EGG_TCT"]["Flag_Origin_GPS"][3:6] = "234"
    texts["EGG_TCT"]["Dif_EGG_Obt_GPS"][:10] = [seconds(13_950_000_000)] * 10
    (tmp_path / "a.EEF").write_bytes(document(texts))
    with pytest.warns(DataWarning, match="time runs backwards by 3.300 s"):
        commands.ingest(tmp_path / "a.EEF", tmp_path / "raw.zarr")
    (stream,) = status.streams(open_store(tmp_path / "raw.zarr")).values()
    block, time = stream.read(0, stream.size)(), np.delete(time, [30, 31, 32])
    found = status.reported(time, {"egg_status": block})
    assert np.flatnonzero(found.breaks).tolist() == [10, 30]
    assert np.flatnonzero(found.untimed).tolist() == [5, *range(30, 37)]
    for start in range(36):
        part = status.reported(time[start:], {"egg_status": take(block, slice(max(start - 2, 0), None))})
        assert_array_equal(part.breaks[1:], found.breaks[start + 1 :])
        assert_array_equal(part.untimed, found.untimed[start:])


@pytest.mark.parametrize("lost", [[], [0], [500], [899], range(400, 900), [*range(50), *range(300, 420)]])
def test_uncovered_epochs_are_counted(lost):
    def series(time):
        return to_dataset({"time": time, **blank(schema("acc_common"), len(time))}, schema("acc_common"))

    time = np.delete(epochs(1000), range(100, 200))
    raw = {"egg": series(time), "egg_calibrated": series(np.delete(time, list(lost)))}
    status.warn_of_uncovered(raw, "egg")
    if not lost:
        assert status.uncovered(raw) is None
        return
    with pytest.warns(DataWarning, match=f": {len(lost)} epochs of `egg` have no"):
        status.warn_of_uncovered(raw, "egg_calibrated")
