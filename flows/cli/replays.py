"""The commands that run the stages on stored days."""

from datetime import date
from pathlib import Path
from typing import Annotated

import typer

from flows.cli.options import (
    FROM,
    TO,
    Cluster,
    Restart,
    Strategies,
    day_option,
    folder_of,
)

app = typer.Typer()
run_app = typer.Typer(help="Run one stage for one delivery day.", no_args_is_help=True)
app.add_typer(run_app, name="run")


@app.command()
def demo(context: typer.Context) -> None:
    """Run a few days on simulated data, in ./flexbid-demo unless -w names a folder."""
    from flows.commands.demo import run_demo

    run_demo(context.obj or Path("flexbid-demo"))


def _add_stage(stage: str, text: str, default: str = "energy") -> None:
    @run_app.command(stage, help=text)
    def command(
        context: typer.Context,
        day: Annotated[date, day_option("--day", "The delivery day.")],
        strategy: Strategies = default,
    ) -> None:
        from flows.commands import replays

        replays.run_stage(folder_of(context), stage, day, strategy.split(","))


_add_stage("day-ahead", "Forecast and bid, on what was known at the gate.")
_add_stage("intraday-auctions", "Bid in the day's intraday auctions.", "all-markets")
_add_stage("primary", "Offer primary reserve (FCR).", "energy+primary")
_add_stage("secondary", "Offer secondary reserve, with earlier awards fixed.", "energy+secondary")
_add_stage("tertiary", "Offer tertiary reserve, with earlier awards fixed.", "energy+tertiary")
_add_stage("intraday", "Steer the simulated fleet through the day.")
_add_stage("settle", "Settle the day with the market and the customers.")


@app.command()
def replay(
    context: typer.Context,
    first: Annotated[date, FROM],
    last: Annotated[date, TO],
    strategy: Strategies = "energy",
    as_json: Annotated[bool, typer.Option("--json", help="Print the totals as JSON.")] = False,
    restart: Restart = False,
    parts: Annotated[
        int, typer.Option(help="Cut the days into so many ranges, each with a warm-up.")
    ] = 1,
    cluster: Cluster = None,
) -> None:
    """Run all stages over a range of days, resuming where an earlier replay stopped."""
    from flows.commands import replays

    names = strategy.split(",")
    replays.replay(folder_of(context), first, last, names, as_json, restart, parts, cluster)


@app.command()
def sweep(
    context: typer.Context,
    first: Annotated[date, FROM],
    last: Annotated[date, TO],
    settings: Annotated[
        list[str], typer.Option("--set", metavar="SECTION.KEY=A,B", help="May be repeated.")
    ],
    strategy: Strategies = "energy",
    as_json: Annotated[bool, typer.Option("--json", help="Print the totals as JSON.")] = False,
    cluster: Cluster = None,
) -> None:
    """Replay every combination of some settings, and leave the workspace's results as they are."""
    from flows.commands import sweeps

    sweeps.sweep(folder_of(context), first, last, strategy.split(","), settings, as_json, cluster)


@app.command()
def shapley(
    context: typer.Context,
    first: Annotated[date, FROM],
    last: Annotated[date, TO],
    strategy: Annotated[str, typer.Option(help="A strategy that steers.")] = "energy",
    as_json: Annotated[bool, typer.Option("--json", help="Print the values as JSON.")] = False,
    restart: Restart = False,
) -> None:
    """Replay every coalition of device types, and share the saving out among the types."""
    from flows.commands import replays

    replays.shapley(folder_of(context), first, last, strategy.split(","), as_json, restart)
