"""What several commands read beside their stores: a gravity model, and an orbit to compare with."""

import warnings
from collections.abc import Mapping
from typing import Any

import xarray as xr

from goce_dask.chunked.storage.layout import Store
from goce_dask.chunked.storage.recipe import Recipe
from goce_dask.chunked.store import group_of, open_group, open_store
from goce_dask.earth import GravityModel
from goce_dask.errors import DataError, DataWarning
from goce_dask.formats.gravity.gfc import read_gravity_model
from goce_dask.locations import Location
from goce_dask.orbit import compare_orbits
from goce_dask.report.topics.orbits import measure_differences
from goce_dask.settings import Config


def chosen_model(model: GravityModel | Location, max_degree: int | None) -> GravityModel:
    """A model or its file, up to a degree."""
    field = model if isinstance(model, GravityModel) else read_gravity_model(model)
    return field if max_degree is None else field.truncate(max_degree)


class Reference:
    """The `orbit` of another store. With no store, it changes nothing."""

    def __init__(self, place: Location | None, storage_options: Mapping[str, Any] | None) -> None:
        self._orbit, self.settings = None, {}
        if place is not None:
            store = Store(place, storage_options)
            self._name = store.name
            self._orbit = group_of(
                open_store(place, groups=["orbit"], storage_options=storage_options), "orbit"
            )
            if self._orbit is None:
                raise DataError(f"{store.name} has no `orbit` to compare with. Ingest an orbit file into it.")
            self.settings = {"reference": Recipe.of("", {}, [store], ["orbit"]).inputs["orbit"]["digest"]}

    def compared(self, orbit: xr.Dataset, config: Config, chunk_size: int | None = None) -> xr.Dataset:
        return (
            orbit
            if self._orbit is None
            else compare_orbits(orbit, self._orbit, config, chunk_size=chunk_size)
        )

    def rms(self, result: Store) -> tuple[float, ...]:
        """Along-track, cross-track and radial, in m."""
        if self._orbit is None:
            return ()
        found = measure_differences(open_group(result, "orbit"))
        if not found.epochs:
            message = (
                f"Nothing was compared: {self._name} has no orbit at the solved epochs of {result.name}."
            )
            warnings.warn(message, DataWarning, stacklevel=3)
        return tuple(found.rms.tolist())
