"""Ingest says what it met: wild time tags, clock steps, copies, baselines and unreadable records."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from goce_dask import commands, open_store
from goce_dask.errors import DataError
from goce_dask.formats.goce import status as goce_status
from goce_dask.formats.goce import time_tags
from goce_dask.numerics.gpstime import SECOND, to_nanoseconds
from tests.formats.goce.test_level1b_text import name_of, text_form
from tests.formats.products import STEP, document, egg_texts, epochs, numbers, str_texts

pytestmark = pytest.mark.filterwarnings("ignore::goce_dask.errors.DataWarning")
TIME = epochs(60)
ROWS = np.arange(60)
DAY = 86_400


def egg(time, **options):
    return document(egg_texts(time, ["EGG_CCD"]), **options)


def stars(time):
    texts = str_texts(time, [1] * len(time))
    texts["STR_VC3"] |= {"Val_Flag": ["1"] * len(time), "Loc_Time": ["0"] * len(time)}
    return texts


def shifted(rows, seconds):
    return TIME + round(seconds * SECOND) * np.isin(ROWS, rows)


def ingested(folder, *files):
    for number, data in enumerate(files):
        (folder / f"{number}.EEF").write_bytes(data)
    summary = commands.ingest(folder / "*.EEF", folder / "raw.zarr")
    time = to_nanoseconds(open_store(folder / "raw.zarr")["egg_calibrated"]["time"].values)
    return time, " ".join(summary.notes)


@pytest.mark.parametrize("seconds", [-30 * DAY, -100, 7000, 30 * DAY])
@pytest.mark.parametrize("rows", [[0], [30], [59], [20, 21, 22]])
def test_wild_tags_are_left_out(read, rows, seconds):
    time = shifted(rows, seconds)
    for data, group in ((egg(time), "egg_calibrated"), (document(stars(time)), "str1")):
        (product,) = read(data)
        assert list(product.series) == [group]
        assert_array_equal(product.series[group].block["time"], np.delete(TIME, rows))
        assert f"{len(rows)} records with a time tag" in product.notes[0]


@pytest.mark.parametrize("steady", [True, False])
def test_displaced_records_at_random(steady):
    rng, true = np.random.default_rng(0), epochs(300)
    for _ in range(300):
        start = rng.integers(1, 280)
        rows, time, notes = np.arange(start, start + rng.integers(1, 15)), true.copy(), []
        time[rows] += int(rng.choice([-1, 1]) * 10 ** rng.uniform(0.1, 7) * SECOND)
        block = time_tags.without_strays({"time": time, "row": np.arange(300)}, None, notes)
        timed = time_tags.in_sequence(block, "a", notes, steady=steady)
        assert_array_equal(timed.block["row"], np.delete(np.arange(300), rows))
        assert len(notes) == 1
        assert not timed.steps.any()


def test_gaps_disorder_and_copies_are_no_faults(read):
    for rows in (
        np.r_[:20, 45:60],
        np.r_[30:60, :30],
        np.r_[:10, 11, 10, 12:60],
        np.r_[:40, 30:60],
        ROWS[::-1],
    ):
        texts = {"EGG_CCD": {k: [v[i] for i in rows] for k, v in egg_texts(TIME)["EGG_CCD"].items()}}
        (product,) = read(document(texts))
        assert not product.notes
        assert_array_equal(np.unique(product.series["egg_calibrated"].block["time"]), TIME[np.unique(rows)])


@pytest.mark.parametrize("seconds", [0.3, STEP / SECOND, 5.3, 5 * STEP / SECOND, 17.7])
@pytest.mark.parametrize("row", [2, 30])
def test_a_clock_that_steps_back(read, row, seconds):
    time = shifted(ROWS[row:], -seconds)
    (product,) = read(egg(time))
    kept, status = product.series["egg_calibrated"].block["time"], product.series["egg_status"].block
    assert np.diff(kept).min() >= STEP / 2
    assert len(kept) >= 59 - seconds
    values = product.series["egg_calibrated"].block["acc_common"][:, 0, 0]
    given = numbers(egg_texts(time, ["EGG_CCD"])["EGG_CCD"]["Acc_Ccm/X"])[:, 0]
    assert_array_equal(status["clock_behind"], np.isin(values, given[row:]))
    assert status["clock_step"].sum() == 1
    assert f"time runs backwards by {seconds:.3f} s" in product.notes[0]


def test_a_tracker_is_invalid_after_its_clock_steps_back(read):
    (product,) = read(document(stars(shifted(ROWS[30:], -5.3))))
    assert product.series["str1"].block["valid"].tolist() == [True] * 30 + [False] * 25
    assert "time runs backwards" in product.notes[0]


def test_a_wild_tag_hides_no_other_file(tmp_path):
    later = egg(TIME[30:]).replace(b"T012929", b"T012930")
    time, notes = ingested(tmp_path, egg(shifted([29], 30 * DAY)[:30], version=202), later)
    assert_array_equal(time, np.delete(TIME, 29))
    assert "far outside" in notes
    assert "versions 1 and 202 meet at 2010-03-01T00:00:30" in notes


@pytest.mark.parametrize("seconds", [-0.4, 0, STEP / 2 / SECOND])
def test_file_classes_are_not_interleaved(tmp_path, seconds):
    best = np.delete(TIME, [20, 21, 22])
    files = (
        egg(best).replace(b"GO_TEST", b"GO_CONS"),
        egg(shifted(ROWS, seconds)).replace(b"GO_TEST", b"GO_OPER"),
    )
    time, notes = ingested(tmp_path, *files)
    assert_array_equal(time, best)
    assert "file classes CONS and OPER overlap" in notes


def test_files_that_overlap_off_the_grid_are_not_interleaved(tmp_path):
    second = shifted(ROWS, -5.4)[30:]
    time, notes = ingested(tmp_path, egg(TIME[:30]), egg(second).replace(b"T012929", b"T012930"))
    assert_array_equal(time, np.r_[TIME[:25], second])
    assert "disagree in 5 rows" in notes


@pytest.mark.parametrize("row", [0, 30, 59])
@pytest.mark.parametrize(
    ("path", "text"),
    [
        ("Stid", "0"),
        ("Val_Flag", "255"),
        ("Str_Attitude/Q2", "*" * 15),
        ("Tt_GPS_Str", "***"),
        ("Bbo_Flag", ""),
    ],
)
def test_an_unreadable_tracker_record(read, path, text, row):
    texts = stars(TIME)
    whole = read(document(texts))[0].series["str1"].block
    texts["STR_VC3"][path][row] = text
    (product,) = read(document(texts))
    for name, values in product.series["str1"].block.items():
        assert_array_equal(values, np.delete(whole[name], row, axis=0))
    assert f"1 unreadable records were left out. The first is record {row + 1}" in product.notes[0]
    texts["STR_VC3"][path][:31] = [text] * 31
    with pytest.raises(DataError, match="damaged"):
        read(document(texts))


def test_an_unreadable_record_in_each_data_set(read):
    texts = egg_texts(TIME[:10])
    for columns in texts.values():
        columns[list(columns)[-1]][4] = "******"
    (product,) = read(document(texts), everything=True)
    for series in product.series.values():
        assert_array_equal(series.block["time"], np.delete(TIME[:10], 4))
    assert sum("1 unreadable" in note for note in product.notes) == len(texts)


def test_an_unreadable_line_of_a_text_form(read):
    texts = egg_texts(TIME, ["EGG_IAQ"])
    texts["EGG_IAQ"]["Corr_Quat/Q_Grad"][7] = "1 0 0 ****"
    (product,) = read(text_form(texts), name_of("EGG_IAQ"))
    assert_array_equal(product.series["esa_l1b"].block["time"], np.delete(TIME, 7))
    assert "1 unreadable lines were left out. The first is line 8" in product.notes[0]


@pytest.mark.parametrize(("free", "valid"), [(10, 50), (60, 60)])
def test_a_tracker_clock_that_runs_free(read, free, valid):
    texts = stars(TIME)
    texts["STR_VC3"]["Loc_Time"][:free] = ["1"] * free
    (product,) = read(document(texts))
    assert_array_equal(product.series["str1"].block["valid"], 60 - valid <= ROWS)
    assert "Loc_Time" in product.notes[0]


def test_ingest_warns_of_epochs_without_calibrated_accelerations(tmp_path):
    data = document(egg_texts(TIME, ["EGG_NCD"]) | egg_texts(TIME[:25], ["EGG_CCD"]))
    assert "35 epochs of `egg` have no calibrated" in ingested(tmp_path, data)[1]


def test_a_store_without_status_keeps_its_optional_groups(tmp_path, monkeypatch):
    for name in "ab":
        (tmp_path / f"{name}.EEF").write_bytes(document(egg_texts(TIME[:4], ["EGG_CCD", "EGG_TCT"])))
    with monkeypatch.context() as patch:
        patch.setattr(goce_status, "to_series", lambda *_: None)
        before = commands.ingest(tmp_path / "a.EEF", tmp_path / "raw.zarr", everything=True).rows
    assert before == {"egg_calibrated": 4, "egg_tct": 4}
    assert commands.ingest(tmp_path / "b.EEF", tmp_path / "raw.zarr").rows == before
