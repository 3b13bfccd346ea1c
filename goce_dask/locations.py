"""Paths and fsspec URLs: opening them, retrying passing faults, and naming them without credentials."""

import errno
import os
import re
import time
import uuid
from collections.abc import Callable, Iterable, Mapping
from typing import Any, TypeVar

import fsspec
from fsspec.implementations.local import LocalFileSystem

from goce_dask.errors import DataError, StoreError, UsageError

Location = str | os.PathLike[str]
T = TypeVar("T")

RETRY_DELAYS = (0.1, 0.5, 2.0, 8.0)
"""Seconds to wait before each further attempt."""

_FINAL = (FileNotFoundError, FileExistsError, PermissionError, IsADirectoryError, NotADirectoryError)
_FINAL_CODES = (errno.ENOSPC, errno.EDQUOT, errno.EROFS, errno.EINVAL, errno.ENAMETOOLONG, errno.EFBIG)
_FINAL_STATUS = {*range(401, 500), 501} - {408, 409, 429}
"""S3 also reports a timeout as 400, so that status does not decide."""
_REMOTE_LIBRARIES = ("botocore", "aiobotocore", "aiohttp", "gcsfs", "google")


def several(locations: Location | Iterable[Location]) -> list[Location]:
    """One location or more, as a list."""
    found = [locations] if isinstance(locations, str | os.PathLike) else list(locations)
    if not found:
        raise UsageError("At least one input is needed.")
    return found


def display(location: Location) -> str:
    """The location as messages and attributes give it: without user, password or query."""
    name = os.fspath(location)
    return (
        re.sub(r"(?<=://)(?:[^/@]*|[^/:@]*:(?!\d+/)[^@]*)@", "", name).split("?")[0]
        if "://" in name
        else name
    )


def cause_of(error: BaseException) -> str:
    """What a library says went wrong, on one line, with any URL in it as `display` gives it."""
    error = _unmasked(error)
    said = getattr(error, "strerror", None) or getattr(error, "message", None) or error
    text = " ".join(str(said).split()) or type(error).__name__
    text = re.sub(r"\w+://[^\s'\"]+", lambda url: display(url[0]), text).rstrip(".")
    status = http_status(error)
    if status in (401, 403):
        return f"{text} (HTTP {status}). Check your credentials and what they allow"
    return f"{text} (HTTP {status})" if status and not isinstance(error, OSError) else text


def _library(error: BaseException | None) -> str:
    return type(error).__module__.split(".")[0]


def http_status(error: BaseException) -> int | None:
    """The HTTP status behind an error of aiohttp, gcsfs or s3fs."""
    for each in (error, error.__cause__):
        if _library(each) == "aiohttp":
            return getattr(each, "status", None)
        if _library(each) == "gcsfs" and str(code := getattr(each, "code", "")).isdigit():
            return int(code)
        if isinstance(response := getattr(each, "response", None), dict):
            return response.get("ResponseMetadata", {}).get("HTTPStatusCode")
    # gcsfs gives a 403 no type and no number of its own.
    return 403 if type(error) is OSError and str(error).startswith("Forbidden") else None


def _unmasked(error: BaseException) -> BaseException:
    """The true fault, where fsspec reports any failed HTTP request as a missing file."""
    cause = error.__cause__
    if not isinstance(error, FileNotFoundError) or cause is None or http_status(error) in (404, 410):
        return error
    network = _library(cause) == "aiohttp" or isinstance(cause, TimeoutError | ConnectionError)
    return cause if network else error


def resolve(location: Location, options: Mapping[str, Any] | None = None) -> tuple[Any, str]:
    """The file system and the path in it. Listings are never cached: others write to the same places."""
    name = os.fspath(location)
    if "://" not in name:
        return LocalFileSystem(), os.path.abspath(os.path.expanduser(name)).replace(os.sep, "/")
    if re.match(
        r"(s3a?|gc?s)://([^/]*|[^/]*:.*)@", name
    ):  # it would be taken for a part of the bucket's name
        raise StoreError(
            f"{display(name)}: credentials cannot be part of this URL. "
            "Give them in the environment or in `storage_options`."
        )
    try:
        return fsspec.core.url_to_fs(name, **{"use_listings_cache": False, **(options or {})})
    except ImportError as error:
        raise StoreError(f"{display(name)}: {error}. The extras `s3` and `gcs` install it.") from None
    except ValueError as error:
        raise StoreError(f"{display(name)}: {cause_of(error)}.") from None


def is_local(fs: Any) -> bool:
    return isinstance(fs, LocalFileSystem)


def is_storage_fault(error: BaseException) -> bool:
    """Whether a disk, the network or an object store raised this."""
    return isinstance(error, OSError) or _library(error) in _REMOTE_LIBRARIES


def is_passing(error: BaseException) -> bool:
    """Whether another attempt may succeed."""
    error = _unmasked(error)
    final = isinstance(error, (*_FINAL, ValueError)) or getattr(error, "errno", None) in _FINAL_CODES
    final = final or http_status(error) in _FINAL_STATUS
    mistake = any(word in type(error).__name__ for word in ("Credential", "ParamValidation"))
    return is_storage_fault(error) and not final and not mistake


def retry(action: Callable[..., T], *args: Any, **kwargs: Any) -> T:
    """Call `action`, which must be safe to repeat, until it gets past passing faults.

    FileNotFoundError then means that the file is not there, and not that a server failed to say.
    """
    delays = list(RETRY_DELAYS)
    while True:
        try:
            return action(*args, **kwargs)
        except Exception as error:
            if not delays or not is_passing(error):
                if (fault := _unmasked(error)) is not error:
                    raise fault from None
                raise
        time.sleep(delays.pop(0))


def read_bytes(location: Location, limit: int) -> bytes:
    """The whole of a file of at most `limit` bytes."""
    fs, path = resolve(location)

    def read() -> bytes:
        with fs.open(path, "rb") as file:
            return bytes(file.read(limit + 1))

    try:
        data = retry(read)
    except FileNotFoundError:
        raise DataError(f"{display(location)} does not exist.") from None
    except Exception as error:
        if not is_storage_fault(error):
            raise
        raise DataError(f"{display(location)} cannot be read: {cause_of(error)}.") from None
    if len(data) > limit:
        raise DataError(f"{display(location)} is larger than the limit of {limit >> 20} MiB for such a file.")
    return data


def put(fs: Any, path: str, data: bytes) -> None:
    """Write a whole file, so that a reader finds the old content or the new one."""
    if not is_local(fs):
        retry(fs.pipe_file, path, data)
        return
    os.makedirs(os.path.dirname(path), exist_ok=True)
    scratch = f"{path}.{uuid.uuid4().hex}.partial"
    try:
        with open(scratch, "wb") as file:
            file.write(data)
        os.replace(scratch, path)
    finally:
        if os.path.exists(scratch):
            os.unlink(scratch)


def check_unused(location: Location, overwrite: bool) -> None:
    """Refuse, before any work is done, an output file that is already there."""
    fs, path = resolve(location)
    if not overwrite and retry(fs.exists, path):
        raise StoreError(
            f"{display(location)} exists. Choose another output, or replace it with --overwrite."
        )


def write_bytes(location: Location, data: bytes, *, overwrite: bool = True) -> None:
    """Write a whole file. Without `overwrite`, one that is there must already have this content."""
    try:
        fs, path = resolve(location)
        there = not overwrite and retry(fs.isfile, path)
        if there and retry(fs.cat_file, path, start=0, end=len(data) + 1) == data:
            return
        check_unused(location, overwrite)
        put(fs, path, data)
    except Exception as error:
        if not is_storage_fault(error):
            raise
        raise StoreError(f"{display(location)} cannot be written: {cause_of(error)}.") from error
