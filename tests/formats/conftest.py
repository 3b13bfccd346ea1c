import pytest

from goce_dask.formats.readers import read_file


@pytest.fixture
def read(tmp_path):
    """Save bytes under a name, and read that file."""

    def read(data, name="a file é.EEF", **options):
        (tmp_path / name).write_bytes(data)
        return read_file(tmp_path / name, **options)

    return read
