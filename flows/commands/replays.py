"""The commands that start flows. They check their input first, as Prefect is slow to start."""

import json
from datetime import date
from itertools import product
from pathlib import Path
from typing import Any

from rich.box import SIMPLE_HEAD
from rich.console import Console
from rich.table import Table

from domain.config import Workspace
from domain.errors import InputError
from domain.markets.gates import gates_of, stretches
from domain.markets.products import Market
from domain.strategies import Strategy, markets_of, parse_strategies
from domain.timegrid import days_between, show
from flows import cluster as clusters
from flows import runtime
from reports.summary import short_departures, summarise
from tasks import progress
from tasks.books import coalitions
from tasks.replay.agenda import STAGES, Agenda, require_data, require_fleet
from tasks.replay.ranges import WARM_UP_NOTE, is_worth_workers, ranges_of, require_parts
from warehouse.database import writing
from warehouse.outputs import runs

NOTES_SHOWN = 12
TOTALS = (
    "EUR a home\nand week",
    "Saving\nEUR",
    "Saving",
    "Homes\nworse off",
    "Bill\nEUR",
    "Stored\nEUR",
    "Imbal-\nance",
    "Missed\ntrips",
    "Comfort\nmisses",
    "Fall-\nbacks",
)
SAVING = (
    "Saving = uncontrolled bill - bill + value of the change in stored energy.\n"
    "Imbalance is a share of all the energy through the homes' meters."
)
GATES: dict[str, Market] = {
    "day-ahead": "day-ahead",
    "intraday-auctions": "intraday",
    "primary": "primary",
    "secondary": "secondary",
    "tertiary": "tertiary",
}


def run_stage(folder: Path, stage: str, day: date, names: list[str]) -> None:
    """`stage` is intraday, settle or a key of GATES."""
    workspace = Workspace.open(folder)
    strategies = parse_strategies(names, workspace.rules)
    require_fleet(workspace)
    gates, market = gates_of(workspace.rules, day, markets_of(strategies)), GATES.get(stage)
    parts = [g.name for g in gates if g.market == market and not g.is_backup] if market else [stage]
    for strategy in strategies:
        if market and market not in strategy.markets:
            raise InputError(f"The strategy {strategy.name} does not trade in the {market} market.")
    before = Agenda.of(workspace, day, day)
    if not market or any(g.closes > workspace.rules.gate(day) for g in gates if g.name in parts):
        before.require_before(stage if stage in STAGES else "intraday", strategies, day)
    left = [s for s in strategies if not all(before.is_done(part, s, day) for part in parts)]
    if stage == "settle":
        left = before.to_settle(strategies, day)
    if left:
        total = _steps_left(before, left, [day]) if stage == "intraday" else None
        with progress.bar("Starting Prefect", total):
            runtime.prepare(workspace)
            from flows import stages

            arguments = (str(workspace.folder), day, [strategy.name for strategy in left])
            if market and market != "day-ahead":
                stages.gate_flow(*arguments, market)
            else:
                stages.FLOWS[stage](*arguments)

    done = Agenda.of(workspace, day, day).finished
    for strategy, part in product(strategies, parts):
        own = done[(done["stage"] == part) & (done["strategy"] == strategy.name)]
        rungs = "".join(f", {rung}" for rung in own["rung"].dropna().unique())
        cutoff = show(own["cutoff"].min(), workspace.rules.local_zone)
        is_new = not own["run_id"].isin(before.finished["run_id"]).all()
        state = "done" if is_new else "was done already, nothing changed"
        print(f"{part} {day} {strategy.name}: {state}{rungs}, inputs as of {cutoff}")
        for note in own["notes"].explode().dropna().unique():
            print(f"  {note}")


def replay(
    folder: Path,
    first: date,
    last: date,
    names: list[str],
    as_json: bool = False,
    restart: bool = False,
    parts: int = 1,
    cluster: str | None = None,
) -> None:
    workspace = Workspace.open(folder)
    strategies = parse_strategies(names, workspace.rules)
    names = [strategy.name for strategy in strategies]
    _replay(workspace, first, last, strategies, restart, parts, cluster)
    summary = summarise(workspace, first, last, names)
    notes = sorted(summary["notes"], key=lambda note: not note["note"].startswith(WARM_UP_NOTE))
    for note in notes[:NOTES_SHOWN]:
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


def shapley(
    folder: Path, first: date, last: date, names: list[str], as_json: bool, restart: bool
) -> None:
    workspace = Workspace.open(folder)
    whole = coalitions.require_steering(workspace, parse_strategies(names, workspace.rules))
    strategies = list(coalitions.strategies_for(workspace, whole).values())
    _replay(workspace, first, last, strategies, restart)
    values = coalitions.stored_values(workspace, whole.name, first, last)
    assert values is not None
    if as_json:
        print(json.dumps(values, indent=2))
        return
    print(f"{workspace.rules.name}, {first} to {last}, {whole.name}. {values['basis']}")
    table = Table("Device", "Shapley value, EUR", "Steered alone, EUR", box=SIMPLE_HEAD)
    table.columns[1].justify = table.columns[2].justify = "right"
    for device, eur in values["shapley_eur"].items():
        table.add_row(device, f"{eur:,.2f}", f"{values['coalitions_eur'][device]:,.2f}")
    Console(highlight=False, width=120).print(table)


def _replay(
    workspace: Workspace,
    first: date,
    last: date,
    strategies: list[Strategy],
    restart: bool,
    parts: int = 1,
    cluster: str | None = None,
) -> None:
    names = [strategy.name for strategy in strategies]
    require_data(workspace, first, last, strategies)
    require_parts(parts, first, last)
    asked = None if cluster is None else clusters.checked(cluster)
    if restart:
        if asked not in (None, clusters.LOCAL):
            # Nothing is discarded for a cluster that then cannot be used.
            runtime.configure(workspace)
            with clusters.opened(str(asked)):
                pass
        with writing(workspace.database) as connection:
            runs.discard(connection, names, first)
    agenda, days = Agenda.of(workspace, first, last), days_between(first, last)
    if changed := agenda.changed_settings(strategies):
        raise InputError(
            f"The settings have changed: {changed}. Add --restart to discard those results and "
            "replay with the new settings, or use another workspace."
        )
    if any(agenda.to_settle(strategies, day) for day in days):
        total = _steps_left(agenda, strategies, days)
        ranges = ranges_of(workspace, first, last, strategies, parts)
        # Beside a strategy that steers, one that does not costs little.
        steered = [len(r.left) for r in ranges if r.strategy.controls or parts > 1]
        choice = clusters.choose(asked, is_worth_workers(steered, len(require_fleet(workspace))))
        with progress.bar("Starting Prefect", total):
            runtime.prepare(workspace)
            if choice == clusters.NONE and parts == 1:
                from flows.replay import replay_flow

                replay_flow(str(workspace.folder), first, last, names)
            else:
                from flows.parallel import cluster_replay_flow

                cluster_replay_flow(str(workspace.folder), first, last, names, parts, choice)


def _steps_left(agenda: Agenda, strategies: list[Strategy], days: list[date]) -> int:
    return sum(
        stretch.steps
        for day, strategy in product(days, strategies)
        for stretch in stretches(agenda.workspace.rules, day, strategy.markets)
        if not agenda.is_done("intraday", strategy, day, stretch)
    )


def total_cells(totals: dict[str, Any]) -> list[str]:
    """A strategy's figures under the titles TOTALS."""
    formats = {
        **dict.fromkeys(("saving_eur_home_week", "saving_eur"), "z,.2f"),
        "saving_share": "z.1%",
        "homes_worse_off": ",",
        **dict.fromkeys(("bill_eur", "stored_value_eur"), ",.2f"),
        "imbalance_share": ".1%",
        **dict.fromkeys(("missed_departures", "comfort_violations", "fallbacks"), ""),
    }
    return ["n/a" if totals[key] is None else f"{totals[key]:{f}}" for key, f in formats.items()]


def _print_totals(summary: dict[str, Any], first: date, last: date) -> None:
    table = Table("Strategy", box=SIMPLE_HEAD, pad_edge=False, collapse_padding=True)
    table.columns[0].no_wrap = True
    for title in TOTALS:
        table.add_column(title, justify="right", no_wrap=True)
    for name, totals in summary["strategies"].items():
        table.add_row(name, *total_cells(totals))
    print(f"{summary['market']}, {first} to {last}. {summary['basis']}")
    Console(highlight=False, width=1000).print(table)
    print(SAVING)
    for name, totals in summary["strategies"].items():
        if called_mwh := totals["reserve_requested_mwh"]:
            missed = totals["reserve_not_supplied_mwh"] / called_mwh
            print(f"{name}: {called_mwh:,.2f} MWh of reserve called, {missed:.1%} not supplied.")
        if totals["short_departures"] or totals["baseline_short_departures"]:
            print(f"{name}: {short_departures(totals)} See `export incidents`.")
        if totals["imbalance_share"] != (alone := totals["baseline_imbalance_share"]) and alone:
            print(f"{name}: without control the imbalance would have been {alone:.1%}.")
