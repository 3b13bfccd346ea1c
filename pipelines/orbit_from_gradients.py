"""Find a simulated orbit again from its gradients, starting 17 km and 17 m/s off."""

import numpy as np

from goce_dask import earth, orbit, simulate

model = earth.kaula_field(60)
truth = simulate.free_flight(model, hours=12)
l1b = simulate.drifting_gradients(model, truth, periodic_errors=True)
rough = truth.assign(position=truth["position"] + 1e4, velocity=truth["velocity"] + 10)

settings = {"orbit_determination": {"periodic_errors": True}}
found = orbit.determine_orbit({"l1b": l1b, "orbit": rough}, model, settings)
difference = orbit.compare_orbits(found.orbit, truth)["difference"]
print(np.sqrt((difference**2).mean("time")).to_pandas().round(1).to_string())
