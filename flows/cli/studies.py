"""The commands of investment studies and forecast backtests."""

from datetime import date
from pathlib import Path
from typing import Annotated

import typer

from flows.cli.options import (
    FROM,
    TO,
    folder_of,
)

app = typer.Typer()


@app.command()
def plan(
    context: typer.Context,
    study: Annotated[
        Path | None, typer.Argument(help="A study file; else the workspace's study.toml.")
    ] = None,
    new: Annotated[bool, typer.Option("--new", help="Only write a commented study file.")] = False,
    case: Annotated[
        str | None, typer.Option(help="average, most-likely or stochastic, with commas.")
    ] = None,
    homes: Annotated[str | None, typer.Option(help="District sizes, with commas.")] = None,
    customer: Annotated[
        list[str] | None,
        typer.Option(metavar="ID", help="Add devices to this home instead; may be repeated."),
    ] = None,
    fleet: Annotated[bool, typer.Option("--fleet", help="The same for every home.")] = False,
    battery: Annotated[
        str | None, typer.Option(metavar="KWH", help="Batteries to try, with commas.")
    ] = None,
    pv: Annotated[
        str | None, typer.Option(metavar="KWP", help="PV systems to try, with commas.")
    ] = None,
    cost: Annotated[
        float | None, typer.Option(metavar="EUR", help="The price of the one device to try.")
    ] = None,
    first: Annotated[date | None, FROM] = None,
    last: Annotated[date | None, TO] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print the results as JSON.")] = False,
) -> None:
    """Size devices for a district, or tell what one more would earn the workspace's homes."""
    from flows.commands import additions, planning

    own = additions.OwnHomes(tuple(customer or ()), fleet, battery, pv, cost, first, last)
    planning.plan(folder_of(context), study, new, case, homes, as_json, own)


@app.command()
def score_forecast(
    file: Annotated[
        Path, typer.Argument(help="local_time, price and any forecasts, or a market table.")
    ],
    first: Annotated[date, FROM],
    last: Annotated[date, TO],
    out: Annotated[Path, typer.Option(metavar="CSV", help="Gets local_time and forecast.")],
    late: Annotated[
        str | None, typer.Option(metavar="COLUMNS", help='Drivers due after the gate, or "none".')
    ] = None,
    timezone: Annotated[
        str | None, typer.Option(help="The market's zone, if the times have other offsets.")
    ] = None,
) -> None:
    """Backtest the production price model, day by day, on nothing but the days before."""
    from flows.commands import scoring

    scoring.score_forecast(file, first, last, out, late, timezone)
