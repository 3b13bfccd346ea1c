"""The crossing frequencies, from the spectra of gradiometer less star tracker angular acceleration."""

import xarray as xr

from goce_dask.settings import Config


def crossing_frequencies(details: xr.Dataset, config: Config, step: float) -> tuple[float, float, float]:
    raise NotImplementedError
