"""`ingest`."""

from typing import Annotated, Any

import typer

from goce_dask.cli import application as options
from goce_dask.cli.application import command, say, show_table

_OVERWRITE = (
    "Start afresh: delete ALL groups that were ingested before, also those that these sources do not hold. "
    "Without it, the sources are added to the store."
)


@command("config")
def ingest(
    sources: Annotated[
        list[str], typer.Argument(metavar="SOURCE...", help="Files, folders, globs, archives, URLs.")
    ],
    to: options.ToStore,
    everything: Annotated[bool, typer.Option("--all", help="Read the optional data sets too.")] = False,
    skip_bad: Annotated[
        bool, typer.Option("--skip-bad", help="Go on past bad files, and list them.")
    ] = False,
    overwrite: Annotated[bool, typer.Option("--overwrite", help=_OVERWRITE)] = False,
    **shared: Any,
) -> None:
    """Read mission files into a store."""
    import warnings

    from goce_dask import commands
    from goce_dask.chunked.storage.layout import Store
    from goce_dask.commands.guard import ingested_groups
    from goce_dask.errors import DataWarning
    from goce_dask.ingest.sources import COMPANION

    before = ingested_groups(Store(to)) if overwrite else []
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DataWarning)  # they are shortened; the full lists follow
        summary = commands.ingest(
            sources, to, everything=everything, skip_bad=skip_bad, overwrite=overwrite, **shared
        )
    for note in summary.notes:
        say(f"warning: {note}", error=True)
    for message in summary.bad.values():
        say(f"skipped: {message}", error=True)
    companions = [name for name in summary.passed_over if COMPANION.search(name)]
    for name, reason in summary.passed_over.items():
        if len(companions) == 1 or not COMPANION.search(name):
            say(f"passed over: {name}: {reason}")
    if len(companions) > 1:
        say(f"passed over: {len(companions):,} headers, reports or checksums, such as {companions[0]}")
    if replaced := [group for group in before if group in summary.rows]:
        say(f"replaced, with all earlier epochs: {', '.join(replaced)}")
    for name in summary.superseded:
        say(f"superseded: {name}")
    say(
        f"Files: {len(summary.read)} read, {len(summary.already_there)} already there, "
        f"{len(summary.bad)} bad."
    )
    show_table([("group", "epochs"), *((group, f"{rows:,}") for group, rows in summary.rows.items())])
