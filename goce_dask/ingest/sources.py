"""From files, folders, globs and URLs to a list of files."""

import glob
import os
import re
import stat
import uuid
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from goce_dask.chunked.storage.layout import Store
from goce_dask.errors import ConfigError, DataError
from goce_dask.ingest import web
from goce_dask.locations import Location, cause_of, display, is_local, is_storage_fault, resolve, retry

_DATA_NAME = re.compile(
    r"\.(eef|dbl|hdr|idf|edf|tgz|tar|zip|gz|bz2|xz|z|csv|sp3|eph|rnx|crx|clk(_\d\ds)?|inx|\d\d[odi])$"
    r"|^GO_\w{4}_\w{10}_\d{8}T|^\w{3}1[AB]_\d{4}-",
    re.IGNORECASE,
)
COMPANION = re.compile(r"\.(hdr|pdf|md\.xml|rpt|md5|sha\d*)$", re.IGNORECASE)
"""Headers, reports and checksums, which come with a product and bear its name."""
_CHANGE_MARKS = ("ETag", "generation", "LastModified", "mtime", "updated", "created", *web.CHANGE_MARKS)


@dataclass(frozen=True)
class Source:
    location: str
    """May hold credentials, so it is never stored or shown."""
    name: str
    stamp: str
    """Changes when the content does."""
    named: bool
    """The user gave this very file."""

    @property
    def must_be_data(self) -> bool:
        name = self.name.rsplit("/", 1)[-1]
        if COMPANION.search(name):  # of these, only a header says how to read the data
            return self.named or name.lower().endswith(".hdr")
        return self.named or bool(_DATA_NAME.search(name))


def find_sources(
    sources: Iterable[Location], store: Store, options: Mapping[str, Any] | None
) -> tuple[list[Source], dict[str, str]]:
    """The files to read, by name, and the reason for each file or folder that is passed over."""
    search = _Search(store)
    given = [os.fspath(source) for source in sources]
    if not given or "" in given:
        raise ConfigError("A source is missing or empty. Name files, folders, globs or URLs.")
    for source in given:
        try:
            search.add(source, options)
        except Exception as error:
            if not is_storage_fault(error):
                raise
            where = getattr(error, "filename", None) or display(source)
            raise DataError(f"{where} cannot be listed: {cause_of(error)}.") from None
    passed = {name: reason for name, reason in search.passed.items() if name not in search.files}
    return [search.files[name] for name in sorted(search.files)], passed


class _Search:
    def __init__(self, store: Store) -> None:
        self.store = store
        self.files: dict[str, Source] = {}
        self.passed: dict[str, str] = {}
        self._met = 0

    def add(self, source: str, options: Mapping[str, Any] | None) -> None:
        self._fs, path = resolve(source, options)
        self._local, self._seen = is_local(self._fs), set[str]()
        if "://" in source and not self._local:
            at = source.rfind(path.strip("/"))
            self._prefix = source[:at] if at > 0 else None
        self._web = not self._local and path.startswith(("http://", "https://"))
        pattern = web.is_pattern(path) if self._web else glob.has_magic(path)
        before = self._met
        if info := None if self._web and pattern else self._info(path):
            self._visit(path, info, named=True, location=None if self._local else source)
        elif pattern:
            folder = None
            for match in sorted((m.rstrip("/") for m in self._glob(path)), key=lambda m: m.split("/")):
                if folder is None or not match.startswith(folder):
                    self._visit(match, self._info(match))
                    folder = f"{match}/"
        else:
            raise DataError(f"{display(source)} does not exist.")
        if self._met == before:
            found = "holds no files" if info else "matches no files"
            raise DataError(f"{display(source)} {found}.")

    def _glob(self, pattern: str) -> Iterable[str]:
        if self._web:
            return web.glob(self._fs, pattern)
        return glob.glob(pattern, recursive=True) if self._local else retry(self._fs.glob, pattern)

    def _location(self, path: str) -> str:
        if self._local:
            return path
        return self._fs.unstrip_protocol(path) if self._prefix is None else self._prefix + path.lstrip("/")

    def _info(self, path: str) -> dict[str, Any] | None:
        try:
            if self._web:
                return web.info(self._fs, path)
            if not self._local:
                return dict(retry(self._fs.info, path))
            status = os.stat(path)
        except (FileNotFoundError, NotADirectoryError):
            return None
        kind = {stat.S_IFDIR: "directory", stat.S_IFREG: "file"}.get(stat.S_IFMT(status.st_mode), "other")
        return {"type": kind, "size": status.st_size, "mtime": (status.st_mtime_ns, status.st_ctime_ns)}

    def _visit(
        self, path: str, info: Mapping[str, Any] | None, named: bool = False, location: str | None = None
    ) -> None:
        location = location or self._location(path)
        name = display(location)
        if not named and path.rsplit("/", 1)[-1].startswith((".", "__MACOSX")):
            self._pass(name, "hidden")
        elif path.rstrip("/") == self.store.path and type(self._fs) is type(self.store.fs) and not named:
            self._pass(name, "the store itself")
        elif info and info["type"] == "directory":
            self._descend(path, name)
        elif info and info["type"] == "other" and self._local:
            self._pass(name, "not a regular file")
        else:  # also a link to nothing, which the reader reports
            marks = [info[key] for key in _CHANGE_MARKS if info and info.get(key)]
            stamp = f"{info.get('size')} {marks[0]}" if info and marks else uuid.uuid4().hex
            named = named or (name in self.files and self.files[name].named)
            self.files[name] = Source(location, name, stamp, named)
            self._met += 1

    def _pass(self, name: str, reason: str) -> None:
        self.passed[name] = reason
        self._met += 1

    def _descend(self, path: str, name: str) -> None:
        real = os.path.realpath(path) if self._local else path
        if real in self._seen:
            return
        self._seen.add(real)
        if self._local:
            children = {f"{path}/{child}": self._info(f"{path}/{child}") for child in os.listdir(path)}
        elif self._web:  # an index page gives neither sizes nor dates
            children = {
                link.rstrip("/"): {"type": "directory"} if link.endswith("/") else self._info(link)
                for link in web.links(self._fs, path)
            }
        else:
            children = {e["name"].rstrip("/"): e for e in retry(self._fs.ls, path, detail=True)}
            children.pop(path.rstrip("/"), None)
        if any(child.endswith(("/zarr.json", "/.zgroup")) for child in children):
            self._pass(name, "a Zarr store")
            return
        for child in sorted(children):
            self._visit(child, children[child])
