"""`grace`."""

from typing import Annotated, Any

import typer

from goce_dask.cli import application as options
from goce_dask.cli.application import command, say

_MODULES = "Run only this: tim, clk, uso, gnv, overlap, hk, gps, acc, sca or kbr. May be repeated."


@command()
def grace(
    stores: options.Stores,
    to: options.ToStore,
    module: Annotated[list[str] | None, typer.Option(metavar="NAME", help=_MODULES)] = None,
    **shared: Any,
) -> None:
    """GRACE and GRACE-FO, from Level-1A to Level-1B."""
    from goce_dask import commands
    from goce_dask.locations import display

    result = commands.grace(stores, to, modules=[name.lower() for name in module or ()], **shared)
    say(f"{'output':<20} {display(to)}")
    for group, rows in result.rows.items():
        say(f"{group:<20} {result.values[group]:,} of {rows:,} rows have values")
    for step in result.left_out:
        say(f"warning: left out: {step}.", error=True)
