"""Whether results that are used together were made from the data that lies beside them."""

import json
from collections.abc import Collection, Mapping, Sequence
from functools import cache
from typing import Any

from goce_dask.chunked.storage.layout import Store
from goce_dask.chunked.storage.recipe import Recipe


def stale(
    stores: Sequence[Store], groups: Collection[str] | None, read_if_there: Mapping[str, Collection[str]]
) -> list[str]:
    """A message for each result among `groups` whose recorded inputs disagree with the stores.

    An input that the stores hold is compared by content. One that they lack is compared with what the other
    results record of it. `read_if_there` has, for a command, the groups whose arrival changes its result.
    """
    held: dict[tuple[Store, str], dict[str, Any]] = {}
    for store in stores:
        with store.faults():
            held |= {(store, group): store.attrs(group) for group in store.groups()}

    @cache
    def digest(store: Store, group: str) -> str | None:
        if held[store, group].get("complete") is False:
            return None
        with store.faults():
            return str(Recipe.of("", {}, [store], [group]).inputs[group]["digest"])

    found: dict[tuple[str, str], list[str]] = {}
    absent: dict[str, tuple[str, str]] = {}
    for (store, group), attrs in held.items():
        if (groups is not None and group not in groups) or not (recorded := _recorded(attrs)):
            continue
        changed, clashes = [], {}  # type: ignore[var-annotated]
        for name, entry in recorded.items():
            homes = [home for home, other in held if other == name]
            # A result may bear the name of its input, as a determined orbit does.
            if any(held[home, name].get("inputs") == attrs["inputs"] for home in homes):
                continue
            if not homes:
                first, expected = absent.setdefault(name, (f"`{group}` of {store.name}", entry["digest"]))
                if expected != entry["digest"]:
                    clashes.setdefault(first, []).append(f"`{name}`")
            elif all(digest(home, name) != entry["digest"] for home in homes):
                changed.append(f"`{name}` of {homes[0].name}")
        ids = {entry.get("id") for entry in recorded.values()} - {None}
        added = set(read_if_there.get(str(attrs.get("command")), ())) - recorded.keys()
        changed += [f"`{n}` of {h.name}" for h, n in held if n in added and h.attrs().get("id") in ids]
        again = f"Run `{attrs.get('command')}` again, or give the stores that belong together."
        reasons = [f"not made from the present {_some(changed)}"] if changed else []
        reasons += [f"made from another {_some(names)} than {other}" for other, names in clashes.items()]
        if reasons:
            found.setdefault((store.name, f"{', and '.join(reasons)}. {again}"), []).append(f"`{group}`")
    return [
        f"{store} is out of date: {_some(names)} {'was' if len(names) == 1 else 'were'} {reason}"
        for (store, reason), names in found.items()
    ]


def _recorded(attrs: Mapping[str, Any]) -> dict[str, dict[str, Any]]:
    """The input groups that a Recipe recorded. Ingested groups and users' own have none."""
    try:
        inputs = json.loads(attrs["inputs"])
    except (KeyError, TypeError, ValueError, RecursionError):
        return {}
    entries = inputs.items() if isinstance(inputs, dict) else ()
    return {name: it for name, it in entries if isinstance(it, dict) and {"store", "digest"} <= it.keys()}


def _some(names: Sequence[str]) -> str:
    return ", ".join(names[:4]) + (f" and {len(names) - 4} more" if len(names) > 4 else "")
