import gzip
import random
import stat
import tarfile
import tracemalloc
import zipfile

import fsspec
import pytest

from goce_dask import archives
from goce_dask.errors import DataError
from goce_dask.formats.product import Product, Skipped
from goce_dask.formats.readers import UnknownFormat, read_file
from tests.formats.products import document, egg_texts, epochs, name_of, same_series, sip, tar, tgz, zipped

EEF = document(egg_texts(epochs(5), ["EGG_CCD"]))
PACKED = {
    "gz": gzip.compress(EEF),
    "gz in parts": gzip.compress(EEF[:900]) + gzip.compress(EEF[900:]) + bytes(100),
    "tar": tar({"a/b.EEF": EEF}),
    "pax": tar({"é" * 90 + ".EEF": EEF}, tarfile.PAX_FORMAT),
    "tgz": tgz({"./b.EEF": EEF}),
    "zip": zipped({"a/": b"", "a/b.EEF": EEF}),
    "stored": zipped({"b.EEF": EEF}, zipfile.ZIP_STORED),
    "sip": sip(name_of(), EEF),
    "tar of sip": tar({"a.ZIP": sip(name_of(), EEF)}),
    "from a Mac": tgz({"._b.EEF": b"\x00\x05\x16\x07", "b.EEF": EEF}),
}


def products(found):
    return [item for item in found if isinstance(item, Product)]


@pytest.mark.parametrize("packing", PACKED)
def test_packing_is_told_by_content(read, packing):
    (product,) = products(read(PACKED[packing], "download"))
    same_series(product, read(EEF)[0])


def test_what_is_passed_over_is_listed(read):
    skipped = [item.name for item in read(PACKED["sip"]) if isinstance(item, Skipped)]
    assert skipped == [f"{name_of()}.QR.PDF", f"{name_of()}.MD.XML"]


def test_url(read):
    fsspec.filesystem("memory").pipe_file("/test_archives/a.TGZ", PACKED["tgz"])
    same_series(read_file("memory://test_archives/a.TGZ")[0], read(EEF)[0])
    with pytest.raises(DataError, match=r"memory://test_archives/b.TGZ does not exist"):
        read_file("memory://test_archives/b.TGZ")


@pytest.mark.parametrize("packing", ["gz", "tgz", "zip", "sip"])
def test_truncation_is_always_noticed(read, packing):
    for size in [*range(0, len(PACKED[packing]), 37), len(PACKED[packing]) - 1]:
        with pytest.raises(DataError, match=r"cut\.TGZ") as error:
            read(PACKED[packing][:size], "cut.TGZ")
        assert not isinstance(error.value, UnknownFormat)


def test_tar_cut_between_members(read):
    whole = tar({"a.EEF": EEF, "b.EEF": EEF})
    for size in (700, 512 + -(-len(EEF) // 512) * 512):
        with pytest.raises(DataError, match="truncated tar"):
            read(whole[:size])


@pytest.mark.parametrize("packing", ["tgz", "zip", "stored", "sip"])
def test_a_flipped_bit_never_changes_a_value(read, packing):
    rng, clean = random.Random(0), read(EEF)[0]
    for _ in range(300):
        data = bytearray(PACKED[packing])
        data[rng.randrange(len(data))] ^= 1 << rng.randrange(8)
        try:
            (product,) = products(read(data))
        except DataError:
            continue
        same_series(product, clean)


def test_gzip_checksum(read):
    with pytest.raises(DataError, match="damaged gzip"):
        read(PACKED["tgz"][:-8] + bytes(4) + PACKED["tgz"][-4:])


@pytest.mark.parametrize("pack", [tgz, zipped])
@pytest.mark.parametrize("path", ["../a.EEF", "/a.EEF", "a/../../b.EEF", "..\\a.EEF", "C:\\a.EEF"])
def test_escaping_paths(read, pack, path):
    with pytest.raises(DataError, match="leaves the archive"):
        read(pack({path: EEF}))


def test_links(read):
    link, entry = tarfile.TarInfo("a.EEF"), zipfile.ZipInfo("a.EEF")
    link.type, link.linkname = tarfile.SYMTYPE, "b.EEF"
    entry.external_attr = stat.S_IFLNK << 16
    for data in (tgz({link: b""}), zipped({entry: b"b.EEF"})):
        with pytest.raises(DataError, match=r"member a\.EEF is a link"):
            read(data)


@pytest.mark.parametrize("pack", [gzip.compress, lambda data: zipped({"a": data})])
def test_size_limit_holds_in_bounded_memory(read, monkeypatch, pack):
    monkeypatch.setattr(archives, "FREE_BYTES", 1 << 20)
    data = gzip.compress(pack(bytes(32 << 20)))
    tracemalloc.start()
    try:
        with pytest.raises(DataError, match="unpacks to more than the limit"):
            read(data)
        assert tracemalloc.get_traced_memory()[1] < 4 << 20
    finally:
        tracemalloc.stop()


def test_other_limits(read, monkeypatch):
    data = EEF
    for _ in range(archives.MAX_DEPTH):
        data = gzip.compress(data)
    assert products(read(data))
    with pytest.raises(DataError, match="more than 6 layers"):
        read(gzip.compress(data))
    with pytest.raises(DataError, match="other than by deflate"):
        read(zipped({"a.EEF": EEF}, zipfile.ZIP_BZIP2))
    monkeypatch.setattr(archives, "MAX_MEMBERS", 2)
    for pack in (tar, zipped):
        with pytest.raises(DataError, match="more than 2 members"):
            read(pack(dict.fromkeys("abc", EEF)))
    monkeypatch.setattr(archives, "MAX_BYTES", 100)
    with pytest.raises(DataError, match="larger than the limit"):
        read(EEF)


@pytest.mark.parametrize(
    ("data", "name", "message", "unknown"),
    [
        (b"", "a.csv", r"a\.csv is empty", False),
        (tgz({"b.EEF": b""}), "a.TGZ", r"a\.TGZ, member b\.EEF is empty", False),
        (zipped({}), "a.zip", "empty archive", False),
        (b"<!DOCTYPE html><html>Sign in</html>", "a.TGZ", "web page", False),
        (tgz({"a.EEF": EEF, "b.EEF": b"\0\1"}), "a.TGZ", r"member b\.EEF is not a product", False),
        (b"Notes on gps_time, tracker and temperature of the mission", "README", "none of the formats", True),
        (b"<svg/>", "a.xml", "none of the formats", True),
        (tgz({"a.png": b"\x89PNG"}), "a.tgz", r"a\.tgz holds none of the formats", True),
    ],
    ids=range(8),
)
def test_foreign_files(read, data, name, message, unknown):
    with pytest.raises(DataError, match=message) as error:
        read(data, name)
    assert isinstance(error.value, UnknownFormat) == unknown
