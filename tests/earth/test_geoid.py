import numpy as np
import pytest

from goce_dask import UsageError, read_gravity_model
from goce_dask.earth import GRS80, WGS84, geoid_at, geoid_grid, kaula_field


@pytest.mark.parametrize("name", ["egm96", "JGM3"])
def test_icgem_reference_values(shared, name):
    model = read_gravity_model(shared / f"data/gravity/{name}.gfc")
    for quantity in ("potential", "gravitation", "gravity"):
        text = (shared / f"data/reference/{quantity}_{name.upper()}.gdf").read_text()
        lon, lat, expected = np.loadtxt(text.split("end_of_head")[1].splitlines()[1:]).T
        points = WGS84.to_cartesian(lat, lon)
        if quantity == "potential":
            field = model.truncate(model.max_degree)
            field.c[2, 0] += 4.17e-9 * (name == "JGM3")  # that grid was made tide-free
            error, limit = field.potential(points) - expected, 1e-5
        else:
            spin = WGS84.rotation_rate**2 * points * [1, 1, 0] * (quantity == "gravity")
            error, limit = np.linalg.norm(model.acceleration(points) + spin, axis=1) * 1e5 - expected, 0.002
        assert abs(error).max() < limit


def test_normal_fields_match_their_defining_documents():
    assert GRS80.model.c[2:7:2, 0] * -np.sqrt([5, 9, 13]) == pytest.approx(
        [108263e-8, -0.237091222e-5, 0.608347e-8], abs=1e-14
    )
    assert GRS80.normal_gravity([0, 90]) == pytest.approx([9.7803267715, 9.8321863685], abs=1e-10)
    assert WGS84.normal_gravity([0, 90]) == pytest.approx([9.7803253359, 9.8321849378], abs=1e-10)
    points = GRS80.to_cartesian(np.arange(-90, 91, 15), 0)
    level = GRS80.model.potential(points) + (GRS80.rotation_rate * points[:, 0]) ** 2 / 2
    assert level == pytest.approx(62636860.850, abs=1e-3)


def test_sums_differences_and_tide_systems():
    a, b = kaula_field(20, 1), kaula_field(30, 2).rescale(4e14, 6.4e6)
    points = GRS80.to_cartesian([-90, 10, 50], [0, 20, 200], 3e5)
    assert b.potential(points) == pytest.approx(kaula_field(30, 2).potential(points), abs=1e-6)
    assert (a - b).potential(points) == pytest.approx(a.potential(points) - b.potential(points), abs=1e-6)
    zero = a.to_tide_system("zero_tide")
    assert zero.c[2, 0] == pytest.approx(-0.484169317366974e-3, abs=1e-12)  # EGM2008's zero-tide value
    assert abs((a - zero).c).max() < 1e-18
    for total in (zero + (a - a), (a - a) + zero):
        assert (total.tide_system, total.c[2, 0]) == ("zero_tide", zero.c[2, 0])


def test_kaula_field():
    model, n = kaula_field(200, 3), np.arange(3, 201)
    assert np.mean(model.degree_variances()[3:] / (1e-10 * (2 * n + 1) / n**4)) == pytest.approx(1, abs=0.04)
    assert np.array_equal(model.c[:11, :11], kaula_field(10, 3).c)


def test_grid_matches_scattered_points():
    model = kaula_field(90, 4)
    grid = geoid_grid(model, 2.5, height=100.0).stack(point=["latitude", "longitude"])
    for name, values in geoid_at(model, grid.latitude, grid.longitude, 100.0).items():
        assert abs(values.data - grid[name].data).max() < 1e-11 * abs(values.data).max()
    with pytest.raises(UsageError, match="divide 180"):
        geoid_grid(model, 0.7)


def test_deflections_are_slopes_and_anomalies_follow_stokes():
    model, d = kaula_field(8, 5) - kaula_field(7, 5), 1e-3
    grid = geoid_grid(model, latitude=[-d, 0, d], longitude=[40 - d, 40, 40 + d])
    height, centre, run = (
        grid.geoid_height.data,
        grid.isel(latitude=1, longitude=1),
        2 * np.radians(d) * 6378137,
    )
    assert float(centre.deflection_east) == pytest.approx((height[1, 0] - height[1, 2]) / run, rel=1e-5)
    run *= (1 - GRS80.flattening) ** 2
    assert float(centre.deflection_north) == pytest.approx((height[0, 1] - height[2, 1]) / run, rel=1e-5)
    assert float(centre.gravity_anomaly) == pytest.approx(7 * 9.7803267715 * height[1, 1] / 6378137, rel=1e-8)


def test_icgem_geoid_functionals(shared):
    table = np.genfromtxt(shared / "data/reference/pygeoid_icgem_test_data.csv", delimiter=",", names=True)
    model = read_gravity_model(shared / "data/gravity/egm96.gfc")
    ours, arcseconds = geoid_at(model, table["latitude"], table["longitude"]), 648_000 / np.pi
    for name, factor, column, limit in [
        ("geoid_height", 1, "height_anomaly_ell", 0.001),
        ("gravity_anomaly", 1e5, "gravity_anomaly_sa", 0.002),
        ("deflection_north", arcseconds, "dov_ns", 0.05),
        ("deflection_east", arcseconds, "dov_ew", 0.05),
    ]:
        assert abs(ours[name].data * factor - table[column]).max() < limit
