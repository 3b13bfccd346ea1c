"""Files, and what is packed in them (gzip, bzip2, xz, .Z, tar, zip), unpacked in memory within limits."""

import bz2
import functools
import io
import lzma
import posixpath
import re
import stat
import tarfile
import zipfile
import zlib
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from itertools import islice
from typing import Any

from isal import igzip, isal_zlib

from goce_dask import lzw
from goce_dask.errors import DataError
from goce_dask.locations import Location, cause_of, display, http_status, is_storage_fault, resolve, retry
from goce_dask.text import decode, unicode_encoding

MAX_BYTES = 2 << 30
"""Of a file, and of each thing unpacked from it."""
FREE_BYTES, MAX_RATIO = 128 << 20, 200
"""All that is unpacked from a file stays under FREE_BYTES plus MAX_RATIO times its size."""
MAX_DEPTH = 6
"""Layers of packing. A .SIP.ZIP has three: zip, gzip, tar."""
MAX_MEMBERS = 20_000
HEAD_BYTES = 1 << 16

_AGAIN = "Download or copy it again."
_ZIP_FAULTS = (zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError, OverflowError, ValueError)


@dataclass(frozen=True)
class Member:
    """A plain file or an unpacked member. `place` names it in messages, with the archives around it.

    `sibling(".HDR")` gives the file beside it with the same stem and that extension, or None.
    """

    path: str
    place: str
    data: memoryview
    sibling: Callable[[str], "Member | None"] = lambda extension: None

    @property
    def name(self) -> str:
        return posixpath.basename(self.path)

    @functools.cached_property
    def head(self) -> str:
        """The start of the content as text, for telling formats apart."""
        start = bytes(self.data[:HEAD_BYTES])
        return start.decode(unicode_encoding(start) or "latin-1", "replace")

    def utf8(self) -> memoryview:
        """The content with ASCII as single bytes and no byte-order mark; copied only if UTF-16 or -32."""
        encoding = unicode_encoding(bytes(self.data[:64]))
        if encoding == "utf-8-sig":
            return self.data[3:]
        return memoryview(decode(bytes(self.data), self.place).encode()) if encoding else self.data


def members(location: Location, storage_options: Mapping[str, Any] | None = None) -> Iterator[Member]:
    """The file itself or, through every layer of packing, its members."""
    fs, path = resolve(location, storage_options)
    file = _load(fs, path, display(location))
    if file is None:
        raise DataError(f"{display(location)} does not exist.")
    yield from _Unpacker(FREE_BYTES + MAX_RATIO * len(file.data)).open(file, 0)


def only_member(location: Location, what: str, storage_options: Mapping[str, Any] | None = None) -> Member:
    """The one file at `location`, unpacked. What macOS adds to an archive does not count."""
    found = members(location, storage_options)
    files = list(islice((f for f in found if f.data[:4] != b"\0\5\x16\7" and f.name != ".DS_Store"), 2))
    if len(files) != 1:
        count = "more than one file" if files else "no file"
        raise DataError(f"{display(location)} holds {count}. Unpack it, and name the {what}.")
    return files[0]


def _load(fs: Any, path: str, place: str, guessed: bool = False) -> Member | None:
    """None if there is no such file."""

    def sibling(extension: str) -> Member | None:
        for spelling in (extension.upper(), extension.lower()):
            other = posixpath.splitext(path)[0] + spelling
            if found := _load(fs, other, posixpath.splitext(place)[0] + spelling, guessed=True):
                return found
        return None

    try:
        info = retry(fs.info, path)
        if info["type"] != "file":
            if guessed:
                return None
            raise DataError(f"{place} is not a regular file.")
        if (info["size"] or 0) > MAX_BYTES:
            raise DataError(f"{place} is larger than the limit of {MAX_BYTES >> 20} MiB. Unpack or split it.")
        return Member(path, place, memoryview(retry(fs.cat_file, path)), sibling)
    except FileNotFoundError:
        return None
    except Exception as error:
        if not is_storage_fault(error):
            raise
        if guessed and http_status(error) == 403:  # how a bucket that hides its names says "missing"
            return None
        raise DataError(f"{place} cannot be read: {cause_of(error)}.") from None


def _stream(data: memoryview) -> io.BytesIO:
    """BytesIO shares the memory of a bytes object, but copies a view."""
    return io.BytesIO(data.obj if isinstance(data.obj, bytes) and len(data.obj) == len(data) else data)


class _Unpacker:
    """Unpacks one file, keeping count of what came out of it."""

    def __init__(self, allowance: int) -> None:
        self._allowance = allowance
        self._members = 0

    def open(self, file: Member, depth: int) -> Iterator[Member]:
        if file.data[:2] == b"\x1f\x8b":
            layer = self._gzip
        elif file.data[:2] == lzw.MAGIC:
            layer = self._compress
        elif re.match(rb"BZh[1-9]1AY&SY|\xfd7zXZ\0", bytes(file.data[:10])):
            layer = self._bzip2_or_xz
        elif bytes(file.data[:4]) in (b"PK\x03\x04", b"PK\x05\x06"):
            layer = self._zip
        elif _is_tar(bytes(file.data[:512])):
            layer = self._tar
        else:
            yield file
            return
        if depth == MAX_DEPTH:
            raise DataError(f"{file.place} is packed in more than {MAX_DEPTH} layers. Unpack it first.")
        for member in layer(file):
            yield from self.open(member, depth + 1)

    def _spend(self, size: int, place: str) -> None:
        if size > min(self._allowance, MAX_BYTES):
            raise DataError(
                f"{place} unpacks to more than the limit: {MAX_BYTES >> 20} MiB a member, and in all "
                f"{FREE_BYTES >> 20} MiB plus {MAX_RATIO} times the archive's size. "
                "If you trust it, unpack it first."
            )
        self._allowance -= size

    def _gzip(self, file: Member) -> Iterator[Member]:
        room = min(self._allowance, MAX_BYTES)
        # The trailer gives the size of an intact single stream, which then inflates in place.
        step = max(int.from_bytes(file.data[-4:], "little"), 1 << 20)
        pieces: list[bytes] = []
        size = 0
        try:
            with igzip.IGzipFile(fileobj=_stream(file.data)) as stream:
                while size <= room and (piece := stream.read(min(step, room + 1 - size))):
                    pieces.append(piece)
                    size += len(piece)
        except EOFError:
            raise DataError(f"{file.place} is cut short: its gzip stream ends early. {_AGAIN}") from None
        except (OSError, isal_zlib.error) as error:  # type: ignore[misc]
            raise DataError(f"{file.place} is a damaged gzip file ({error}). {_AGAIN}") from None
        self._spend(size, file.place)
        data = memoryview(b"".join(pieces))
        pieces.clear()
        yield Member(re.sub(r"(?i)\.gz$", "", file.path), file.place, data)

    def _compress(self, file: Member) -> Iterator[Member]:
        data = lzw.expand(file.data, file.place, min(self._allowance, MAX_BYTES))
        self._spend(len(data), file.place)
        yield Member(re.sub(r"(?i)\.z$", "", file.path), file.place, memoryview(data))

    def _bzip2_or_xz(self, file: Member) -> Iterator[Member]:
        room, data = min(self._allowance, MAX_BYTES), bytearray()
        try:
            with (bz2.BZ2File if file.data[:1] == b"B" else lzma.LZMAFile)(_stream(file.data)) as stream:
                while len(data) <= room and (piece := stream.read(1 << 20)):
                    data += piece
        except (EOFError, OSError, lzma.LZMAError) as error:
            raise DataError(f"{file.place} is damaged or cut short ({error}). {_AGAIN}") from None
        self._spend(len(data), file.place)
        yield Member(re.sub(r"(?i)\.(bz2|xz)$", "", file.path), file.place, memoryview(bytes(data)))

    def _tar(self, file: Member) -> Iterator[Member]:
        entries: dict[str, list[Callable[[], memoryview]]] = {}
        try:
            with tarfile.open(fileobj=_stream(file.data), mode="r:") as archive:
                for info in archive:
                    plain = info.isdir() or (info.isreg() and not info.issparse())
                    self._admit(file, info.name, plain)
                    if info.size < 0:
                        raise tarfile.ReadError("negative size")
                    if not info.isdir():
                        span = slice(info.offset_data, info.offset_data + info.size)
                        entries.setdefault(info.name, []).append(functools.partial(_cut, file.data, span))
                # tarfile takes a missing or damaged header for the end.
                rest = bytes(file.data[archive.offset :])
                if len(rest) < 512 or rest.count(0) < len(rest):
                    raise tarfile.ReadError(f"no header or end mark at byte {archive.offset}")
        except DataError:
            raise
        except (tarfile.TarError, ValueError, OverflowError, IndexError, RecursionError) as error:
            raise DataError(f"{file.place} is a damaged or truncated tar file ({error}). {_AGAIN}") from None
        yield from _listed(file, entries)

    def _zip(self, file: Member) -> Iterator[Member]:
        def read(info: zipfile.ZipInfo) -> memoryview:
            place = _inside(file, info.filename)
            if info.flag_bits & 1 or info.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                raise DataError(f"{place} is encrypted, or packed other than by deflate. Unpack it first.")
            self._spend(info.file_size, place)
            try:
                with archive.open(info) as stream:
                    return memoryview(stream.read(info.file_size + 1))
            except _ZIP_FAULTS as error:
                raise DataError(f"{place} is damaged ({error or 'cut short'}). {_AGAIN}") from None

        if int.from_bytes(file.data[-12:-10], "little") > MAX_MEMBERS and file.data[-22:-18] == b"PK\x05\x06":
            raise _too_many(file)
        try:
            archive = zipfile.ZipFile(_stream(file.data))
        except _ZIP_FAULTS as error:
            raise DataError(f"{file.place} is a damaged or truncated zip file ({error}). {_AGAIN}") from None
        with archive:
            entries: dict[str, list[Callable[[], memoryview]]] = {}
            for info in archive.infolist():
                self._admit(file, info.filename, not stat.S_ISLNK(info.external_attr >> 16))
                if not info.filename.endswith("/"):
                    entries.setdefault(info.filename, []).append(functools.partial(read, info))
            yield from _listed(file, entries)

    def _admit(self, file: Member, path: str, plain: bool) -> None:
        self._members += 1
        if self._members > MAX_MEMBERS:
            raise _too_many(file)
        if re.match(r"[/\\]|[A-Za-z]:", path) or ".." in re.split(r"[/\\]", path):
            raise DataError(f"{_inside(file, path)} has a path that leaves the archive. Repack without it.")
        if not plain:
            raise DataError(f"{_inside(file, path)} is a link or a special file. Repack without it.")


def _too_many(file: Member) -> DataError:
    return DataError(f"{file.place} holds more than {MAX_MEMBERS} members. Unpack it first.")


def _cut(data: memoryview, span: slice) -> memoryview:
    return data[span]


def _is_tar(start: bytes) -> bool:
    if start[257:263] in (b"ustar\0", b"ustar "):
        return True
    try:
        tarfile.TarInfo.frombuf(start, "utf-8", "replace")  # the oldest form has only a checksum
    except tarfile.HeaderError:
        return False
    return True


def _inside(file: Member, path: str) -> str:
    return f"{file.place}, member {path if path.isprintable() and len(path) < 300 else ascii(path[:300])}"


def _listed(file: Member, entries: Mapping[str, list[Callable[[], memoryview]]]) -> Iterator[Member]:
    """The members of one archive, each unpacked when its turn comes. A path may occur more than once."""
    if not entries:
        raise DataError(f"{file.place} is an empty archive. {_AGAIN}")
    paths = {path.lower(): path for path in entries}

    def sibling(path: str, extension: str) -> Member | None:
        other = paths.get((posixpath.splitext(path)[0] + extension).lower())
        return None if other is None else Member(other, _inside(file, other), entries[other][-1]())

    for path, reads in entries.items():
        for read in reads:
            yield Member(path, _inside(file, path), read(), functools.partial(sibling, path))
