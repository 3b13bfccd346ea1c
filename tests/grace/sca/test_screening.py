import numpy as np
from scipy.spatial.transform import Rotation

from goce_dask import simulate
from goce_dask.grace.chain import groups_of
from goce_dask.grace.sca.pointing import PARTS
from goce_dask.grace.sca.screening import screened


def test_only_a_gross_attitude_fails_the_whole_day_test():
    given = groups_of(simulate.grace(days=0.05, seed=1))
    tree = {name: given[name].compute() for name in given if name[2:] in ("clk1b", "gni1b", "gnv1b")}
    raw = tree["a/sca1a"] = given["a/sca1a"].compute()
    good = np.flatnonzero((raw["sca_id"].values == 1) & (raw["qualflg"].values & 1 == 0))
    gross, mild = good[[200, 900]]
    for row, angle in (gross, 0.5), (mild, 0.05):  # among n samples one error makes a sigma of 1 / √n of it
        q = Rotation.from_quat([raw[name].values[row] for name in PARTS], scalar_first=True)
        turned = (q * Rotation.from_rotvec([angle, 0, 0])).as_quat(scalar_first=True)
        for name, value in zip(PARTS, turned, strict=True):
            raw[name].values[row] = value
    assert 33**2 < len(good) < 330**2
    changed = screened(tree, "a")["qualflg"].values ^ raw["qualflg"].values
    assert (list(np.flatnonzero(changed)), changed[gross]) == ([gross], 1)
    without = {name: tree[name] for name in ("a/sca1a", "a/clk1b")}
    assert screened(without, "a")["qualflg"].equals(raw["qualflg"])
