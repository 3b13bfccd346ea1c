"""Folders on a web server, read from its index pages.

fsspec calls every URL a file, and its own search passes over a page that fails to load.
"""

import re
from collections.abc import Iterator
from fnmatch import fnmatchcase
from typing import Any
from urllib.parse import unquote, urljoin, urlsplit

from goce_dask.locations import retry

CHANGE_MARKS = ("Content-MD5", "Digest", "Last-Modified")
"""Headers that tell a changed file where the server sends no ETag."""

_WILDCARD = re.compile(r"[*\[]")


def is_pattern(url: str) -> bool:
    """A question mark starts the query, and is no wildcard."""
    return bool(_WILDCARD.search(urlsplit(url).path))


def info(fs: Any, url: str) -> dict[str, Any]:
    """As `fs.info`, but a web page whose name has no extension is a folder."""
    found = dict(retry(fs.info, url))
    name = urlsplit(found.get("url", url)).path.rsplit("/", 1)[-1]
    if found.get("mimetype") == "text/html" and "." not in name:
        found["type"] = "directory"
    return found


def links(fs: Any, folder: str) -> list[str]:
    """What an index page links to below itself. Folders end in a slash."""
    folder = folder.rstrip("/") + "/"
    listed = retry(fs.ls, folder, detail=False)
    # Only a relative link has its "." and ".." resolved.
    found = {urljoin(folder, "./" + link.removeprefix(folder)) for link in listed if link.startswith(folder)}
    found = {link.split("#")[0] for link in found}
    below = {link for link in found if link.startswith(folder) and link != folder}
    # The others sort the page, or are addresses such as mailto:.
    return sorted(link for link in below if not re.match(r"\?|mailto:|javascript:", link[len(folder) :]))


def glob(fs: Any, pattern: str) -> set[str]:
    """The URLs that match, where `**` stands for any number of folders."""
    parts = pattern.rstrip("/").split("/")
    first = next(at for at in range(3, len(parts)) if _WILDCARD.search(parts[at]))
    try:
        top = links(fs, "/".join(parts[:first]))
    except FileNotFoundError:
        return set()
    return set(_matches(fs, top, parts[first:]))


def _matches(fs: Any, listed: list[str], parts: list[str]) -> Iterator[str]:
    part, *rest = parts
    if part == "**" and rest:
        yield from _matches(fs, listed, rest)
    for link in listed:
        if fnmatchcase(unquote(link.rstrip("/").rsplit("/", 1)[-1]), unquote(part)):
            if not rest:
                yield link
            elif link.endswith("/"):
                yield from _matches(fs, links(fs, link), parts if part == "**" else rest)
