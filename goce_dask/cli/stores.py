"""`ingest` and `info`."""

import json
from typing import Annotated, Any

import typer

from goce_dask.cli import application as options
from goce_dask.cli.application import app, execution, say


@app.command()
def ingest(
    sources: Annotated[
        list[str], typer.Argument(metavar="SOURCE...", help="Files, folders, globs, archives, URLs.")
    ],
    to: options.ToStore,
    everything: Annotated[bool, typer.Option("--all", help="Read the optional data sets too.")] = False,
    skip_bad: Annotated[
        bool, typer.Option("--skip-bad", help="Go on past bad files, and list them.")
    ] = False,
    start: options.Start = None,
    stop: options.Stop = None,
    chunk_size: options.ChunkSize = None,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Read mission files into a store."""
    import warnings

    from goce_dask import commands
    from goce_dask.errors import DataWarning

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DataWarning)  # they are shortened; the full lists follow
        summary = commands.ingest(
            sources,
            to,
            everything=everything,
            skip_bad=skip_bad,
            start=start,
            stop=stop,
            chunk_size=chunk_size,
            overwrite=overwrite,
            **execution(workers, scheduler),
        )
    for note in summary.notes:
        say(f"warning: {note}", error=True)
    for message in summary.bad.values():
        say(f"skipped: {message}", error=True)
    for name, reason in summary.passed_over.items():
        say(f"passed over: {name}: {reason}")
    for name in summary.superseded:
        say(f"superseded: {name}")
    say(
        f"Files: {len(summary.read)} read, {len(summary.already_there)} already there, "
        f"{len(summary.bad)} bad."
    )
    _table([("group", "epochs"), *((group, f"{rows:,}") for group, rows in summary.rows.items())])


@app.command()
def info(
    store: options.OneStore,
    as_json: Annotated[bool, typer.Option("--json", help="Print all of it as JSON.")] = False,
) -> None:
    """Show what a store holds."""
    from goce_dask import commands

    found = commands.info(store)
    if as_json:
        say(json.dumps(found, indent=2))
        return
    made = f"format {found['format_version']}" if found["format_version"] else "not written by goce-dask"
    say(f"{found['store']}: {made}" + ("" if found["complete"] else ", unfinished"))
    heading = ("group", "epochs", "first (GPS)", "last (GPS)", "step", "gaps", "variables")
    _table([heading, *(_row(name, group) for name, group in found["groups"].items())])


def _row(name: str, group: dict[str, Any]) -> tuple[str, ...]:
    epochs = f"{group['epochs'] or 0:,}"
    if not group["complete"]:
        return name, epochs, "", "", "", "", f"unfinished: {group['epochs_done']:,} epochs done"
    if not group["epochs"]:
        return name, epochs, "", "", "", "", " ".join(group["variables"])
    span = group["start"][:19], group["stop"][:19]
    return (
        name,
        epochs,
        *span,
        f"{group['step']:.6g} s",
        str(len(group["gaps"])),
        " ".join(group["variables"]),
    )


def _table(rows: list[tuple[str, ...]]) -> None:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        say("  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)).rstrip())
