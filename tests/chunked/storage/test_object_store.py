"""Where s3fs differs from a local disk."""

import pytest

from goce_dask.chunked.storage.layout import Store
from goce_dask.errors import StoreError
from goce_dask.locations import read_bytes, write_bytes


def test_writing_the_same_file_again_needs_no_overwrite(s3):
    url = f"{s3.url}/report.html"
    write_bytes(url, b"first", overwrite=False)
    write_bytes(url, b"first", overwrite=False)
    for other in (b"other", b"firs", b"first and more"):
        with pytest.raises(StoreError, match="--overwrite"):
            write_bytes(url, other, overwrite=False)
    assert read_bytes(url, 100) == b"first"


@pytest.mark.parametrize("name", ["run[1]", "run*"])
def test_removing_takes_the_name_of_a_store_for_no_pattern(s3, name):
    own, neighbour = Store(f"{s3.url}/{name}"), Store(f"{s3.url}/run1")
    keys = ["a/zarr.json", "a/time/c/0", "ab/zarr.json", "b"]
    for store in (own, neighbour):
        for key in keys:
            store.put(key, b"kept")
    for key in ("a", "b", "absent"):
        own.remove(key)
    assert [neighbour.get(key) for key in keys] == [b"kept"] * 4
    assert [own.get(key) for key in keys] == [None, None, b"kept", None]
