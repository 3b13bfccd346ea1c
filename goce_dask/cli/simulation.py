"""`simulate`."""

from typing import Annotated

import typer

from goce_dask.cli import application as options
from goce_dask.cli.application import app, execution, say
from goce_dask.cli.synthesis import MaxDegree

missions = typer.Typer(
    no_args_is_help=True, rich_markup_mode=None, help="Make a seeded mission with known truth."
)
app.add_typer(missions, name="simulate")

Days = Annotated[float, typer.Option(min=1e-4, max=10_000, metavar="D", help="Length in days.")]
Seed = Annotated[int, typer.Option(min=0, metavar="N", help="The same seed gives the same data.")]
First = Annotated[str, typer.Option(metavar="TIME", help="GPS time of the first epoch.")]


@missions.command()
def goce(
    to: options.ToStore,
    days: Days = 1.0,
    seed: Seed = 0,
    start: First = "2010-03-01T00:00:00",
    calibration: Annotated[
        str | None, typer.Option(metavar="TOML", help="Write the true calibration here.")
    ] = None,
    model: Annotated[
        str, typer.Option(metavar="GFC", help="The gravity field: a file, kaula (seeded, degree 120) or j2.")
    ] = "kaula",
    max_degree: MaxDegree = None,
    tides: Annotated[bool, typer.Option(help="Add the tides of the default settings.")] = True,
    field: Annotated[
        str | None, typer.Option(metavar="GFC", help="Write the field that was used here.")
    ] = None,
    exact: Annotated[
        bool, typer.Option("--exact", help="No noise, calibration errors, spikes or outages.")
    ] = False,
    shaking: Annotated[
        bool, typer.Option("--shaking", help="Shake the satellite about and along all axes throughout.")
    ] = False,
    chunk_size: options.ChunkSize = None,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Gradiometer, star trackers, temperatures and orbit."""
    from goce_dask import commands
    from goce_dask.locations import display

    flight = dict.fromkeys(("noise", "calibration_errors", "spikes", "outages"), False) if exact else {}
    if shaking:
        flight["shaking"] = True
    commands.simulate_goce(
        to,
        days,
        seed,
        start=start,
        calibration=calibration,
        model=model,
        max_degree=max_degree,
        tides=tides,
        field=field,
        flight=flight,
        chunk_size=chunk_size,
        overwrite=overwrite,
        **execution(workers, scheduler),
    )
    say(f"Simulated {days:g} days of GOCE with seed {seed} into {display(to)}.")
