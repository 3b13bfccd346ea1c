"""The merge and its commit, on made-up products that reach ingest as pickles."""

import errno
import pickle
import shutil
import tempfile
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from goce_dask.chunked.runner import Runner
from goce_dask.chunked.storage.index import hourly_digests
from goce_dask.chunked.storage.layout import Store, read_rows
from goce_dask.chunked.variables import Variable
from goce_dask.errors import DataError, DataWarning, StoreError
from goce_dask.formats import readers
from goce_dask.formats.product import Product, Series
from goce_dask.ingest import chunks, commit, ingest
from goce_dask.ingest.catalogue import NEVER, Piece
from goce_dask.ingest.merge import Claim, merge, tolerance_of, unique_rows

T0, SECOND = 951_436_800 * 10**9, 10**9
GROUP = "a/acc1b"
quiet = pytest.mark.filterwarnings("ignore::goce_dask.errors.DataWarning")


def contents(location):
    """All arrays of a store, after a check that it is finished and that its indexes are right."""
    store, found = Store(location), {}
    for group in store.groups():
        assert store.attrs(group)["complete"] is True
        found[group] = block = read_rows(store.arrays(group), 0, None)
        assert store.fresh_index(group, len(block["time"])).hours() == hourly_digests(block)
    return found


def assert_same(one, other):
    assert {g: set(block) for g, block in one.items()} == {g: set(block) for g, block in other.items()}
    for group, block in one.items():
        for name, values in block.items():
            np.testing.assert_array_equal(values, other[group][name], strict=True)


def files_of(folder):
    paths = (path for path in Path(folder).rglob("*") if path.is_file())
    return {str(p.relative_to(folder)): (p.read_bytes(), p.stat().st_mtime_ns) for p in paths}


@pytest.fixture
def parsed(monkeypatch):
    """Makes ingest read pickles; lists the files that it reads."""
    names = []

    def read_file(location, **_):
        names.append(Path(location).name)
        return [pickle.loads(Path(location).read_bytes())]

    monkeypatch.setattr(readers, "read_file", read_file)
    return names


def product(name, seconds, version=1, kind="K", keys=(), **values):
    block = {"time": T0 + np.round(np.array(seconds, float) * 1000).astype(np.int64) * 10**6}
    block |= {k: np.array(v) for k, v in (values or {"x": np.array(seconds, float)}).items()}
    variables = {k: Variable({}, v.dtype.str, "1", k) for k, v in block.items() if k != "time"}
    return Product(f"{name}_{version:04d}", kind, version, {GROUP: Series(block, variables, keys)})


def save(folder, *products):
    for one in products:
        (Path(folder) / one.name).write_bytes(pickle.dumps(one))
    return [Path(folder) / one.name for one in products]


@st.composite
def missions(draw, versions=1):
    """Products on a grid of seconds, each with its own offset of up to 30 ms."""
    keys, products = draw(st.sampled_from([(), ("prn",)])), []
    for i in range(draw(st.integers(2, 5))):
        start, offset = draw(st.integers(0, 12)), draw(st.integers(0, 3)) / 100
        rows = draw(st.lists(st.tuples(st.integers(0, 8), st.sampled_from([b"G1", b"G2"])), min_size=1))
        name, version = draw(st.sampled_from("abcd")), draw(st.integers(1, versions))
        seconds, prn = [start + offset + t for t, _ in rows], [p for _, p in rows]
        x = 100.0 * i + np.arange(len(rows))
        products.append(product(name, seconds, version, "KL"[name == "d"], keys, prn=prn, x=x))
    return list({one.name: one for one in products}.values())


def expected(products):
    """Drop what is outdated, line up the rest by rank, and let np.unique take the first of each row."""
    live = [
        p for p in products if not any(q.name[0] == p.name[0] and q.version > p.version for q in products)
    ]
    live.sort(key=lambda p: (-p.version, -p.series[GROUP].block["time"].min(), p.kind, p.name))
    blocks = []
    for p in live:
        block = p.series[GROUP].block
        epoch, keep = block["time"] // SECOND, np.ones(len(block["time"]), bool)
        for q in live:
            if q.kind == p.kind and q.version > p.version:
                span = q.series[GROUP].block["time"] // SECOND
                keep &= (epoch < span.min()) | (epoch > span.max())
        blocks.append({name: values[keep] for name, values in block.items()})
    rows = {name: np.concatenate([block[name] for block in blocks]) for name in blocks[0]}
    key = (rows["prn"] == b"G2") * bool(live[0].series[GROUP].keys)
    first = np.unique(rows["time"] // SECOND * 2 + key, return_index=True)[1]
    first = first[np.lexsort([key[first], rows["time"][first]])]
    return {name: values[first] for name, values in rows.items()}


@settings(max_examples=100)
@given(missions())
def test_merge_equals_sort_and_unique(products):
    parts = []
    for number, one in enumerate(products):
        series = one.series[GROUP]
        block = unique_rows(series.block, series.keys)[0]
        piece = Piece(block["time"][0], block["time"][-1], tolerance_of(block["time"]), one.name, "")
        parts.append((Claim(number, one.name, one.kind, 1, piece, ((-NEVER, NEVER),)), block))
    merged = merge(parts, series.variables, series.keys)
    assert_same({"": {name: merged.shown[name] for name in block}}, {"": expected(products)})
    assert len(merged.shown["x"]) + len(merged.hidden["x"]) == sum(len(b["x"]) for _, b in parts)


@quiet
@settings(max_examples=12)
@given(missions(versions=3), st.integers(2, 9), st.data())
def test_order_and_grouping_of_runs_do_not_matter(parsed, monkeypatch, products, size, data):
    monkeypatch.setattr(chunks, "KNOT_ROWS", 3)
    runs = data.draw(st.lists(st.integers(0, 3), min_size=len(products), max_size=len(products)))
    with tempfile.TemporaryDirectory() as folder, Runner(1, "synchronous"):
        files, store = save(folder, *products), f"{folder}/raw"
        for run in sorted(set(runs)):
            ingest([f for f, r in zip(files, runs, strict=True) if r == run], store, chunk_size=size)
        assert_same(contents(store), {GROUP: expected(products)})


def test_hidden_rows_return_when_what_hid_them_goes(parsed, tmp_path):
    store = tmp_path / "raw"
    a, b = product("a", range(8)), product("b", np.arange(4, 12) + 0.01)
    with pytest.warns(DataWarning, match=r"b_0001 and .*a_0001 disagree in 4 rows"):
        ingest(save(tmp_path, a, b), store, chunk_size=3)
    ingest(save(tmp_path, product("b", [7, 8], version=2)), store)
    assert contents(store)[GROUP]["x"].tolist() == list(range(9))
    assert sorted(path.name for path in (store / GROUP / "x/c").iterdir()) == ["0", "1", "2"]


@pytest.mark.parametrize("step", [1, -1])
def test_a_renamed_higher_version_wins_over_its_span_and_other_kinds_stay(parsed, tmp_path, step):
    old, other = product("a", range(8)), product("c", [3], kind="L")
    for file in save(tmp_path, old, other, product("b", [1.4, 2.4, 4.4, 5.4], version=2))[::step]:
        ingest(file, tmp_path / "raw", chunk_size=4)
    assert contents(tmp_path / "raw")[GROUP]["x"].tolist() == [0, 1.4, 2.4, 3, 4.4, 5.4, 6, 7]


@pytest.mark.parametrize("step", [1, -1])
def test_variables_of_several_files_are_joined(parsed, tmp_path, step):
    a = product("a", [0, 1, 2], x=[1.0, 2, 3], code=[b"a", b"b", b"c"])
    b = product("b", [2, 3], kind="L", y=[7, 8], code=[b"c", b"long"])
    for file in save(tmp_path, a, b)[::step]:
        ingest(file, tmp_path / "raw", chunk_size=3)
    block = contents(tmp_path / "raw")[GROUP]
    np.testing.assert_array_equal(block["x"], [1, 2, 3, np.nan])
    assert (block["y"].tolist(), block["code"].tolist()) == ([0, 0, 7, 8], [b"a", b"b", b"c", b"long"])
    with pytest.raises(DataError, match="different dimensions, types or units"):
        ingest(save(tmp_path, product("c", [9], x=[b"text"])), tmp_path / "raw")


def test_only_chunks_that_change_are_written(parsed, tmp_path):
    store = tmp_path / "raw"

    def rewritten(*products, **options):
        before = files_of(store)
        ingest(save(tmp_path, *products), store, **options)
        after = files_of(store)
        return sorted(int(k.rsplit("/")[-1]) for k in after if "/x/c/" in k and after[k] != before.get(k))

    orbits = [product(name, range(10 * i, 10 * i + 10)) for i, name in enumerate("abcde")]
    assert rewritten(*orbits[:2], orbits[3], chunk_size=4) == list(range(8))
    assert rewritten(orbits[4]) == [7, 8, 9]
    assert rewritten(orbits[2]) == list(range(5, 13))
    assert rewritten(product("b", range(10, 20), 2, x=-np.ones(10))) == [2, 3, 4]
    assert rewritten(product("a", range(10), 2)) == []
    assert rewritten(orbits[4], chunk_size=20) == [0, 1, 2]
    assert contents(store)[GROUP]["x"].tolist() == [-1 if 10 <= t < 20 else t for t in range(50)]


class Killed(BaseException):
    pass


@pytest.mark.parametrize("case", ["new", "grow", "shrink", "overwrite"])
def test_a_fault_at_any_write_is_made_good_by_the_same_call(parsed, tmp_path, monkeypatch, case):
    base, options = tmp_path / "base", {"chunk_size": 4, "overwrite": case == "overwrite"}
    files = save(tmp_path, product("b", [5, 6], 2) if case == "shrink" else product("a", range(3)))
    if case != "new":
        ingest(save(tmp_path, product("b", range(5, 10))), base, **options)
    old = contents(base)
    left = [-1]

    def faulty(action):
        def step(*args):
            left[0] -= 1
            if left[0] == 0:
                raise Killed if case in ("new", "shrink") else OSError(errno.ENOSPC, "No space left")
            return action(*args)

        return step

    for owner, name in ((Store, "put"), (Store, "remove"), (commit, "_move"), (chunks, "write_chunk")):
        monkeypatch.setattr(owner, name, faulty(getattr(owner, name)))

    def run(name, fault):
        if base.exists() and not (tmp_path / name).exists():
            shutil.copytree(base, tmp_path / name)
        left[0] = fault
        with Runner(1, "synchronous"):
            ingest(files, tmp_path / name, **options)

    run("calm", -1)
    new, steps = contents(tmp_path / "calm"), -1 - left[0]
    assert steps > 15
    for fault in range(1, steps + 1):
        store = Store(tmp_path / str(fault))
        parsed.clear()
        with pytest.raises((Killed, StoreError)):
            run(str(fault), fault)
        left[0] = -1
        if store.attrs(GROUP).get("complete"):
            seen = contents(store.path)
            assert_same(seen, old if old and len(seen[GROUP]["x"]) == len(old[GROUP]["x"]) else new)
        staged = any(name.endswith(".json") for name in store.children("_staging/files"))
        run(str(fault), -1)
        assert_same(contents(store.path), new)
        assert files_of(store.path).keys() == files_of(tmp_path / "calm").keys()
        assert len(parsed) == 1 or not staged or case == "overwrite"
