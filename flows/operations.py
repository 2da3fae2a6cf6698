"""The commands that start flows. They check their input first, as Prefect is slow to start."""

import json
from datetime import date
from pathlib import Path
from typing import Any

from rich.box import SIMPLE_HEAD
from rich.console import Console
from rich.table import Table

from domain.config import Workspace
from domain.errors import InputError
from domain.strategies import Strategy, parse_strategies
from domain.timegrid import days_between, show
from flows import runtime
from reports.summary import summarise
from tasks import progress
from tasks.agenda import Agenda, require_data, require_fleet, stretches
from warehouse import runs
from warehouse.database import writing

NOTES_SHOWN = 12


def run_stage(folder: Path, stage: str, day: date, names: list[str]) -> None:
    workspace, strategies = Workspace.open(folder), parse_strategies(names)
    require_fleet(workspace)
    before = Agenda.of(workspace, day, day)
    before.require_before(stage, strategies, day)
    left = before.left(stage, strategies, day)
    if left:
        total = _steps_left(before, left, [day]) if stage == "intraday" else None
        with progress.bar("Starting Prefect", total):
            runtime.prepare(workspace)
            from flows.stages import FLOWS

            FLOWS[stage](str(workspace.folder), day, [strategy.name for strategy in left])

    done = Agenda.of(workspace, day, day).finished
    for strategy in strategies:
        own = done[(done["stage"] == stage) & (done["strategy"] == strategy.name)]
        rungs = "".join(f", {rung}" for rung in own["rung"].dropna().unique())
        cutoff = show(own["cutoff"].min(), workspace.rules.local_zone)
        state = "done" if strategy in left else "was done already, nothing changed"
        print(f"{stage} {day} {strategy.name}: {state}{rungs}, inputs as of {cutoff}")
        for note in own["notes"].explode().dropna().unique():
            print(f"  {note}")


def replay(
    folder: Path,
    first: date,
    last: date,
    names: list[str],
    as_json: bool = False,
    restart: bool = False,
) -> None:
    workspace, strategies = Workspace.open(folder), parse_strategies(names)
    names = [strategy.name for strategy in strategies]
    require_data(workspace, first, last)
    if restart:
        with writing(workspace.database) as connection:
            runs.discard(connection, names, first)
    agenda, days = Agenda.of(workspace, first, last), days_between(first, last)
    if changed := agenda.changed_settings(strategies):
        raise InputError(
            f"The settings have changed: {changed}. Add --restart to discard those results and "
            "replay with the new settings, or use another workspace."
        )
    if any(agenda.left("settle", strategies, day) for day in days):
        total = _steps_left(agenda, strategies, days)
        with progress.bar("Starting Prefect", total):
            runtime.prepare(workspace)
            from flows.replay import replay_flow

            replay_flow(str(workspace.folder), first, last, names)

    summary = summarise(workspace, first, last, names)
    for note in summary["notes"][:NOTES_SHOWN]:
        more = len(note["days"]) - 1
        progress.console.print(
            f"Note ({note['days'][0]}{f' and {more} more' * bool(more)}): {note['note']}"
        )
    if len(summary["notes"]) > NOTES_SHOWN:
        progress.console.print("More notes are in `flexbid export runs`.")
    if as_json:
        print(json.dumps(summary, indent=2))
    else:
        _print_totals(summary, first, last)


def _steps_left(agenda: Agenda, strategies: list[Strategy], days: list[date]) -> int:
    return sum(
        stretch.steps * len(agenda.left("intraday", strategies, day, stretch))
        for day in days
        for stretch in stretches(agenda.workspace.rules, day)
    )


def _print_totals(summary: dict[str, Any], first: date, last: date) -> None:
    table = Table("Strategy", box=SIMPLE_HEAD, pad_edge=False, collapse_padding=True)
    table.columns[0].no_wrap = True
    for title in (
        "Bill\nEUR",
        "Stored\nEUR",
        "Saving\nEUR",
        "Saving",
        "Missed\ntrips",
        "Comfort\nmisses",
        "Fall-\nbacks",
    ):
        table.add_column(title, justify="right", no_wrap=True)
    for name, totals in summary["strategies"].items():
        share = totals["saving_share"]
        table.add_row(
            name,
            *(f"{totals[key]:,.2f}" for key in ("bill_eur", "stored_value_eur", "saving_eur")),
            "n/a" if share is None else f"{share:.1%}",
            *(str(totals[key]) for key in ("missed_departures", "comfort_violations", "fallbacks")),
        )
    print(f"{summary['market']}, {first} to {last}. {summary['basis']}")
    Console(highlight=False, width=120).print(table)
    print("Saving = uncontrolled bill - bill + value of the change in stored energy.")
    for name, totals in summary["strategies"].items():
        if short := totals["unavoidable_short_departures"]:
            print(f"{name}: short departures beyond control: {short}. See `export incidents`.")
