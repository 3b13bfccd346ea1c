"""Notes on where GOCE products of different versions or file classes meet."""

from collections import defaultdict
from collections.abc import Iterable, Mapping

from goce_dask.ingest.merge import Claim
from goce_dask.numerics.gpstime import iso


def meetings(groups: Iterable[Mapping[int, Claim]], settled: int) -> list[str]:
    """One note for each pair of editions of a type. Products numbered below `settled` were there before."""
    found: dict[str, dict[tuple[int, int], int]] = defaultdict(dict)
    for claims in groups:
        latest: dict[str, Claim] = {}
        for claim in sorted(claims.values(), key=lambda it: (it.piece.first, it.rank)):
            if not claim.file_class:
                continue
            before = latest.setdefault(claim.kind, claim)
            if claim.piece.last > before.piece.last:
                latest[claim.kind] = claim
            if max(before.number, claim.number) >= settled and (what := _meeting(before, claim)):
                found[what].setdefault((before.number, claim.number), claim.piece.first)
    return [
        what.format(
            f"at {iso(min(at.values()))}" + (f" and in {len(at) - 1} more places" if len(at) > 1 else "")
        )
        for what, at in sorted(found.items())
    ]


def _meeting(before: Claim, after: Claim) -> str | None:
    better, worse = sorted((before, after), key=lambda it: it.rank)
    if better.version != worse.version:
        if any(a <= worse.piece.first and worse.piece.last < b for a, b in better.spans):
            return None  # replaced whole
        return (
            f"{better.kind}: versions {worse.version} and {better.version} meet {{}}. If they are different "
            "processing baselines, calibration and time tags may jump there."
        )
    if better.file_class != worse.file_class and after.piece.first <= before.piece.last:
        return (
            f"{better.kind}: the file classes {better.file_class} and {worse.file_class} overlap {{}}; "
            f"the rows of {better.file_class} are kept."
        )
    return None
