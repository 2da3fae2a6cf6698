"""The flows of one delivery day. Each does only what is not done yet, for any strategies."""

from collections.abc import Callable
from datetime import date, datetime

import pandas as pd
from prefect import flow

from domain.config import Workspace
from domain.markets.gates import Gate, gates_of, stretches
from domain.markets.products import Market
from domain.strategies import Strategy, markets_of, parse_strategies
from domain.timegrid import DAY, Grid
from flows.artifacts import publish
from flows.shards import mapper_for
from tasks import progress
from tasks.books.settle import settle
from tasks.delivery.control import control, control_grid
from tasks.replay.agenda import Agenda
from tasks.trading.backup import back_up
from tasks.trading.bid import bid, bidding_grid, clear
from tasks.trading.forecast import collect_history, forecast, foresee
from tasks.world import REPLAYED
from tasks.world.learning import learn
from tasks.world.run_in import run_in
from warehouse.connections import lingering
from warehouse.inputs.fits import LEARN
from warehouse.outputs.runs import Run


@flow(name="day-ahead", flow_run_name="day-ahead {day}")
@lingering()
def day_ahead_flow(folder: str, day: date, strategies: list[str]) -> None:
    """Forecast at the day-ahead gate, and bid for `day`."""
    workspace = Workspace.open(folder)
    (gate,) = gates_of(workspace.rules, day, ["day-ahead"])
    publish(
        "day-ahead",
        workspace,
        day,
        _bid(workspace, gate, parse_strategies(strategies, workspace.rules)),
    )


@flow(name="gate", flow_run_name="{market} gate {day}")
@lingering()
def gate_flow(
    folder: str, day: date, strategies: list[str], market: Market, number: int | None = None
) -> None:
    """Bid for `day` at a later market's gates, or at one of them, with earlier awards fixed."""
    workspace = Workspace.open(folder)
    chosen = parse_strategies(strategies, workspace.rules)
    # Backup offers need the awards, so they wait for a later stage unless they are asked for.
    gates = [
        gate
        for gate in gates_of(workspace.rules, day, [market])
        if gate.number == number or (number is None and not gate.is_backup)
    ]
    publish(
        market, workspace, day, [run for gate in gates for run in _bid(workspace, gate, chosen)]
    )


@flow(name="intraday", flow_run_name="intraday {day}")
@lingering()
def intraday_flow(
    folder: str, day: date, strategies: list[str], until: datetime | None = None
) -> None:
    """Deliver `day`, or the stretches of it that start before `until`."""
    workspace = Workspace.open(folder)
    chosen = parse_strategies(strategies, workspace.rules)
    Agenda.of(workspace, day, day).require_before("intraday", chosen, day)
    by_stretch: dict[Grid, list[Strategy]] = {}
    for strategy in chosen:
        for stretch in stretches(workspace.rules, day, strategy.markets):
            if until is None or stretch.start < until:
                by_stretch.setdefault(stretch, []).append(strategy)
    runs = []
    for stretch in sorted(by_stretch, key=lambda stretch: stretch.start):
        runs += _deliver(workspace, day, stretch, by_stretch[stretch])
    runs += _learn(workspace, day, chosen)
    publish("intraday", workspace, day, runs)


@flow(name="settlement", flow_run_name="settlement {day}")
@lingering()
def settlement_flow(folder: str, day: date, strategies: list[str]) -> None:
    """Settle `day` with the market and the customers, again if late data has changed its books."""
    workspace = Workspace.open(folder)
    chosen = parse_strategies(strategies, workspace.rules)
    agenda = Agenda.of(workspace, day, day)
    agenda.require_before("settle", chosen, day)
    _learn(workspace, day, chosen)
    progress.describe(f"{day} settle")
    runs = [
        settle(workspace, REPLAYED, day, strategy, agenda.late_data(strategy, day))
        for strategy in agenda.to_settle(chosen, day)
    ]
    publish("settlement", workspace, day, runs)


def _bid(workspace: Workspace, gate: Gate, strategies: list[Strategy]) -> list[Run]:
    agenda = Agenda.of(workspace, gate.day, gate.day)
    left = agenda.left_at(gate, strategies)
    if not left:
        return []
    if gate.closes > workspace.rules.gate(gate.day):
        agenda.require_before("intraday", left, gate.day)
    runs = _catch_up(workspace, gate.day, left, gate.closes, gate.cutoff)
    if gate.is_backup:
        return runs + [back_up(workspace, REPLAYED, gate, strategy) for strategy in left]
    progress.describe(f"{gate.day} forecast")
    grid = bidding_grid(gate)
    collect_history(workspace, grid, any(strategy.foresight for strategy in left))
    expected = forecast(workspace, grid, gate.delivery.start, _markets_to_forecast(left))
    for strategy in left:
        progress.describe(f"{gate.day} bid {gate.name} {strategy.name}")
        planned_on = own = expected.fitted(workspace, strategy, gate.cutoff)
        if strategy.foresight:
            foreseen = foresee(workspace, grid, gate.delivery.start, gate.delivery)
            planned_on = foreseen.fitted(workspace, strategy, gate.cutoff)
        runs.append(bid(workspace, REPLAYED, gate, strategy, own, planned_on))
    return runs


def _deliver(
    workspace: Workspace, day: date, stretch: Grid, strategies: list[Strategy]
) -> list[Run]:
    left = Agenda.of(workspace, day, day).left("intraday", strategies, day, stretch)
    if not left:
        return []
    runs = _catch_up(workspace, day, left, stretch.start, stretch.start)
    _clear(workspace, day + DAY, left, stretch.start, needed=False)
    grid, midnight = control_grid(stretch), workspace.rules.grid(day).start
    collect_history(workspace, grid, lives=True)
    markets = _markets_to_forecast(left)
    expected = forecast(workspace, grid, midnight, markets) if markets else None
    for strategy in left:
        progress.describe(f"{day} control {strategy.name}")
        if stretch.start == midnight:
            run_in(workspace, day, strategy)
        outlook = expected if strategy.controls else None
        if strategy.foresight:
            outlook = foresee(workspace, grid, midnight, stretch)
        outlook = outlook and outlook.fitted(workspace, strategy, stretch.start)
        with mapper_for(workspace) as mapper:
            runs.append(control(workspace, day, stretch, strategy, outlook, mapper))
    return runs


def _learn(workspace: Workspace, day: date, strategies: list[Strategy]) -> list[Run]:
    """From a day that is delivered, before settling it lets its telemetry go."""
    agenda = Agenda.of(workspace, day, day)
    due = agenda.left("settle", agenda.left(LEARN, strategies, day), day)
    runs = (learn(workspace, day, s) for s in due if agenda.is_done("intraday", s, day))
    return [run for run in runs if run is not None]


def _catch_up(
    workspace: Workspace,
    day: date,
    strategies: list[Strategy],
    closed_before: pd.Timestamp,
    now: pd.Timestamp,
) -> list[Run]:
    """Bid at the day's earlier gates that were left out, each as of its own time, and clear."""
    agenda, runs = Agenda.of(workspace, day, day), []
    for gate in gates_of(workspace.rules, day, markets_of(strategies)):
        if gate.closes < closed_before and agenda.left_at(gate, strategies):
            runs += _bid(workspace, gate, strategies)
    _clear(workspace, day, strategies, now, needed=True)
    return runs


def _clear(
    workspace: Workspace, day: date, strategies: list[Strategy], now: pd.Timestamp, needed: bool
) -> None:
    agenda = Agenda.of(workspace, day, day)
    for gate in gates_of(workspace.rules, day, markets_of(strategies)):
        for strategy in agenda.left(gate.clearing, strategies, day):
            if gate.results and gate.results <= now and agenda.is_done(gate.name, strategy, day):
                clear(workspace, gate, strategy, needed)


def _markets_to_forecast(strategies: list[Strategy]) -> list[Market]:
    return markets_of([s for s in strategies if s.controls and not s.foresight])


FLOWS: dict[str, Callable[[str, date, list[str]], None]] = {
    "day-ahead": day_ahead_flow,
    "intraday": intraday_flow,
    "settle": settlement_flow,
}
