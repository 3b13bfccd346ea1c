"""The configuration: validated TOML with a default for every key."""

from goce_dask.settings.config import Config, ConfigLike, load_config, save_config

__all__ = ["Config", "ConfigLike", "load_config", "save_config"]
