"""Which files of earlier exports hold the same epochs as new ones."""

import re
from collections import defaultdict
from collections.abc import Iterable, Mapping

_TIME = r"\d{8}T\d{6}"
_PRODUCT = re.compile(rf"GO_(\w{{4}})_(\w{{10}})_({_TIME})_({_TIME})_(\w{{4}})\.(\w+)")
_DAILY = re.compile(rf"(.+)_({_TIME})\.(\w+)")


def overlapped(
    earlier: Iterable[str], written: Mapping[str, tuple[str, str] | None]
) -> tuple[list[str], list[str]]:
    """The earlier files that the new ones replace in full, and the others that they overlap.

    `written` has the span of each new file whose name does not give it. Only a product of the same class,
    version and packing is replaced: another may be ESA's own.
    """
    spans: dict[tuple[str, ...], list[tuple[str, str]]] = defaultdict(list)
    for name, span in sorted(written.items()):
        if found := _PRODUCT.fullmatch(name):
            for key in (found[2],), found.group(1, 2, 5, 6):
                _extend(spans[key], found[3], found[4])
        elif span and (found := _DAILY.fullmatch(name)):
            _extend(spans[found.group(1, 3)], *span)
    replaced, others = [], []
    for name in sorted(set(earlier) - written.keys()):
        if found := _PRODUCT.fullmatch(name):
            start, stop = found.group(3, 4)
            if any(a <= start < b and stop <= b for a, b in spans[found.group(1, 2, 5, 6)]):
                replaced.append(name)
            elif any(a < stop and start < b for a, b in spans[found[2],]):
                others.append(name)
        elif (found := _DAILY.fullmatch(name)) and any(
            a <= found[2] < b for a, b in spans[found.group(1, 3)]
        ):
            others.append(name)
    return replaced, others


def _extend(spans: list[tuple[str, str]], start: str, stop: str) -> None:
    if spans and start <= spans[-1][1]:
        spans[-1] = spans[-1][0], max(stop, spans[-1][1])
    else:
        spans.append((start, stop))
