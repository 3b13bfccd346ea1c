import numpy as np
import pytest

import goce_dask


def read(tmp_path, text):
    (tmp_path / "a.csv").write_text(text, "utf-8")
    return goce_dask.read_levelling(tmp_path / "a.csv")


@pytest.mark.parametrize(
    "text",
    [
        "latitude,longitude,geoid_height\n48.5,11.25,45.5\n",
        "name,lat,lon,H,h\nA,48.5,11.25,500,545.5\n",
        "Points\nLon (°);Lat (°);N [cm]\n11,25;48,5;4550\n",
    ],
)
def test_spellings_give_one_point(tmp_path, text):
    points = read(tmp_path, text)
    np.testing.assert_allclose(
        [points.latitude, points.longitude, points.geoid_height], [[48.5], [11.25], [45.5]]
    )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("lat,lon,h\n1,2,3\n", "levelled_height"),
        ("lat,lon,H,H\n1,2,3,4\n", "more than one"),
        ("lat,lon,N\n120,2,3\n", "line 2: latitude"),
        ("lat,lon,N\n1,2,-9999\n", "line 2: the geoid height"),
    ],
)
def test_faults_are_named(tmp_path, text, message):
    with pytest.raises(goce_dask.DataError, match=message):
        read(tmp_path, text)


def test_incomplete_points_are_counted(tmp_path):
    with pytest.warns(goce_dask.DataWarning, match="line 3.*left out: 1"):
        assert read(tmp_path, "lat,lon,N\n1,2,3\n4,5,\n").sizes == {"point": 1}
