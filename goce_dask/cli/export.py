"""`export`."""

from typing import Annotated, Any

import typer

from goce_dask.cli import application as options
from goce_dask.cli.application import command, say


@command("config", "chunk_size")
def export(
    stores: options.Stores,
    format: Annotated[
        str,
        typer.Option(
            "--format",
            metavar="FORMAT",
            help="eef, tgz, sst-nom, sst-rin, sp3, netcdf, csv, grace-binary, grace-ascii or grace-fo.",
        ),
    ],
    to: Annotated[str, typer.Option("--to", metavar="FOLDER", help="A path or an fsspec URL.")],
    group: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="The group to write; default: l1b, the only one, or all of GRACE."),
    ] = None,
    release: Annotated[str, typer.Option(metavar="NN", help="The release in GRACE file names.")] = "00",
    **shared: Any,
) -> None:
    """Write a store as files: GOCE products per orbit, or GRACE products, SP3, netCDF or CSV per day."""
    from goce_dask import commands
    from goce_dask.locations import display

    done = commands.export(stores, to, format=format, group=group, release=release, **shared)
    files = f"{len(done.files):,} file{'s' * (len(done.files) != 1)}"
    say(f"{display(to)}: {files}, {done.size / 1e6:,.1f} MB, {done.epochs:,} epochs of `{done.group}`")
    if done.left_out:
        say(f"{done.left_out:,} epochs were not processed and are left as gaps.")
