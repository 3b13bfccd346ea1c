"""The errors and warnings a user can cause. Each message names the file, the place and the remedy."""


class GoceDaskError(Exception):
    """Base of every error that the command line shows as one message."""


class DataError(GoceDaskError, ValueError):
    """Input that cannot be read or processed."""


class ConfigError(GoceDaskError, ValueError):
    """A setting that is unknown or out of range."""


class UsageError(ConfigError):
    """An argument or option that is unknown or out of range."""


class StoreError(GoceDaskError):
    """A store that is missing, unfinished, busy, or holds other results."""


class DataWarning(UserWarning):
    """Processing goes on, but with less than it should have."""
