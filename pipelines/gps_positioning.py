"""Position a simulated orbiter from an hour of noisy pseudoranges on two frequencies."""

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from goce_dask import gnss, orbit

LIGHT, GM, SPIN = 299_792_458.0, 3.986004415e14, 7.292115e-5
START, PRN = np.datetime64("2010-07-27", "ns"), np.arange(32)


def circle(
    t: np.ndarray, radius: float, tilt: float, node: ArrayLike, phase: ArrayLike, frame_time: np.ndarray
) -> np.ndarray:
    """A circular orbit at `t`, in the Earth-fixed axes of `frame_time`."""
    angle, node = phase + np.sqrt(GM / radius**3) * t, node - SPIN * frame_time
    plane = (np.cos(angle) + 1j * np.sin(angle) * np.cos(tilt)) * np.exp(1j * node)
    return radius * np.stack([plane.real, plane.imag, np.sin(angle) * np.sin(tilt)], axis=-1)


def constellation(t: np.ndarray, frame_time: np.ndarray) -> np.ndarray:
    return circle(t, 26.56e6, 0.96, PRN % 6 * np.pi / 3, 1.1 * PRN, frame_time)


def series(t: np.ndarray, **variables: tuple) -> xr.Dataset:
    return xr.Dataset(variables, {"time": START + t.ravel().astype("timedelta64[s]")})


t, nodes = np.arange(0, 3600, 10)[:, None], np.arange(-7200, 10_800, 900)[:, None]
receiver, distance = circle(t, 6.65e6, 1.68, 0.3, 0.2, t), 0.0
for _ in range(3):
    sight = constellation(t - distance / LIGHT, t) - receiver
    distance = np.linalg.norm(sight, axis=-1)
distance[(sight * receiver).sum(axis=-1) < 0] = np.nan
p1, p2 = distance + np.random.default_rng(0).normal(0, 0.3, (2, *distance.shape))

both = ("time", "prn")
tree = {
    "gps": series(t, range_p1=(both, p1 + 5), range_p2=(both, p2 + 5 * (77 / 60) ** 2)),
    "gps_orbit": series(
        nodes,
        position=((*both, "axis"), constellation(nodes, nodes)),
        clock=(both, np.zeros((len(nodes), 32))),
    ),
}
truth = series(t, position=(("time", "axis"), receiver[:, 0]))
difference = orbit.compare_orbits(gnss.position(tree), truth)["difference"]
print(np.sqrt((difference**2).mean("time")).to_pandas().round(2).to_string())
