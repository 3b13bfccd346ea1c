"""Satellite gravimetry on Dask and Zarr.

Names load on first use, so that the command line starts quickly.
"""

from importlib import import_module
from typing import Any

from goce_dask._version import __version__
from goce_dask.errors import ConfigError, DataError, DataWarning, GoceDaskError, StoreError, UsageError

_PACKAGES = ("recovery", "commands", "earth", "gnss", "goce", "grace", "orbit", "report", "simulate")
_HOMES = {
    "GravityModel": "earth",
    "Config": "settings",
    "load_config": "settings",
    "open_store": "chunked.store",
    "read_gravity_model": "formats.gravity.gfc",
    "read_levelling": "formats.gravity.levelling",
    "read_tides": "formats.gravity.tides",
    "save_config": "settings",
    "write_gravity_model": "formats.gravity.gfc",
}

__all__ = [
    "Config",
    "ConfigError",
    "DataError",
    "DataWarning",
    "GoceDaskError",
    "GravityModel",
    "StoreError",
    "UsageError",
    "__version__",
    "commands",
    "earth",
    "gnss",
    "goce",
    "grace",
    "load_config",
    "open_store",
    "orbit",
    "read_gravity_model",
    "read_levelling",
    "read_tides",
    "recovery",
    "report",
    "save_config",
    "simulate",
    "write_gravity_model",
]


def __getattr__(name: str) -> Any:
    if name in _PACKAGES:
        return import_module(f"goce_dask.{name}")
    if name in _HOMES:
        return getattr(import_module(f"goce_dask.{_HOMES[name]}"), name)
    raise AttributeError(f"module 'goce_dask' has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)
