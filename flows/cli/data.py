"""The commands that make a workspace, and move data in and out of it."""

from datetime import date
from pathlib import Path
from typing import Annotated

import typer

from flows.cli.options import (
    EARLIEST,
    FROM,
    LATEST,
    TO,
    folder_of,
)

app = typer.Typer()
fleet_app = typer.Typer(help="Simulated fleets.", no_args_is_help=True)
app.add_typer(fleet_app, name="fleet")


@app.command()
def init(
    folder: Annotated[Path, typer.Argument(metavar="DIR")],
    market: Annotated[str, typer.Option(help="es, pt, de, es-2015 or de-2021.")],
) -> None:
    """Make a workspace with a commented configuration."""
    from flows.commands import data

    data.init(folder, market)


@app.command()
def ingest(
    context: typer.Context,
    files: Annotated[list[Path], typer.Argument(metavar="FILE...")],
    kind: Annotated[
        str | None,
        typer.Option(
            help="market, weather, fleet, meter, charging, signal, contracts, reserve-bids, "
            "curves, dimming or grid-limits."
        ),
    ] = None,
    timezone: Annotated[
        str | None, typer.Option(help="Zone of times without an offset; else the workspace's.")
    ] = None,
    backdate: Annotated[
        bool, typer.Option("--backdate", help="Let changed values count as if always known.")
    ] = False,
    mapping: Annotated[
        list[str] | None,
        typer.Option("--map", metavar="THEIRS=OURS", help="Rename a column; may be repeated."),
    ] = None,
    interval: Annotated[
        str | None,
        typer.Option(
            help="How long rows last: like 15min, 1h or 1d, or change for until the next."
        ),
    ] = None,
    unit: Annotated[
        str | None, typer.Option(help="Of meter and charging values: Wh, kWh, MWh, W or kW.")
    ] = None,
    counters: Annotated[
        bool | None,
        typer.Option(help="Whether a meter file's energies are rising counters; else detected."),
    ] = None,
    trust: Annotated[
        bool, typer.Option("--trust", help="Let values count that would be set aside.")
    ] = False,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Show how the files would be read, and store nothing.")
    ] = False,
) -> None:
    """Store CSV, Excel, Parquet, zip and publishers' files: all, or none if one has an error."""
    from flows.commands import data

    told = {"interval": interval, "unit": unit, "counters": counters, "trust": trust}
    data.ingest(folder_of(context), files, kind, timezone, backdate, mapping or [], dry_run, **told)


@app.command()
def fetch(
    context: typer.Context,
    first: Annotated[date, FROM],
    last: Annotated[date, TO],
    source: Annotated[
        str | None,
        typer.Option(
            help="Only these, with commas: entsoe, omie, esios, smard, regelleistung, "
            "netztransparenz, open-meteo."
        ),
    ] = None,
) -> None:
    """Store prices, forecasts and weather from the live services."""
    from flows.commands import data

    data.fetch(folder_of(context), first, last, source.split(",") if source else None)


@fleet_app.command()
def generate(
    context: typer.Context,
    preset: Annotated[str, typer.Option(help="germany, porto, austria or industrial.")] = "porto",
    homes: Annotated[int | None, typer.Option(help="How many; else 1,000, or one site.")] = None,
    seed: Annotated[int, typer.Option(help="The same seed gives the same homes and habits.")] = 0,
    replace: Annotated[
        bool, typer.Option("--replace", help="Discard an earlier generated fleet and all results.")
    ] = False,
) -> None:
    """Make a simulated fleet, which lives on the workspace's weather."""
    from flows.commands import data

    data.generate(folder_of(context), preset, homes, seed, replace)


@fleet_app.command()
def simulate(context: typer.Context) -> None:
    """Let the fleet live in real time and speak MQTT, as real homes would."""
    from flows.commands.data import simulate

    simulate(folder_of(context))


@app.command()
def export(
    context: typer.Context,
    table: Annotated[
        str,
        typer.Argument(
            help="market, curves, fleet, meter, charging, set-aside, forecasts, scenarios, scores, "
            "bids, awards, telemetry, tracking, settlement, reserve, earnings, discounts, "
            "savings, incidents, days, runs, revisions, settlement-versions, discount-versions, "
            "offers, calls, dispatches, contracts, statements, accounting, devices, deliveries, "
            "activations or alerts."
        ),
    ],
    first: Annotated[date | None, FROM] = None,
    last: Annotated[date | None, TO] = None,
) -> None:
    """Print a table as CSV."""
    from flows.commands import data

    data.export(folder_of(context), table, first or EARLIEST, last or LATEST)


@app.command()
def backup(
    context: typer.Context,
    file: Annotated[
        Path | None, typer.Argument(help="A new zip file; else one in the folder backups.")
    ] = None,
) -> None:
    """Save the whole workspace, also while it is served."""
    from flows.commands.data import backup

    backup(folder_of(context), file)


@app.command()
def restore(
    context: typer.Context,
    file: Annotated[Path, typer.Argument(help="A file that `backup` made.")],
    folder: Annotated[
        Path | None, typer.Argument(metavar="[DIR]", help="A new folder; else that of -w.")
    ] = None,
) -> None:
    """Make a workspace from a backup."""
    from flows.commands.data import restore

    restore(file, folder or folder_of(context))
