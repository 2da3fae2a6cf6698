"""The replay: the daily flows in the order that the clock would start them."""

from datetime import date

from prefect import flow

from domain.config import Workspace
from domain.gates import gates_during
from domain.strategies import markets_of, parse_strategies
from domain.timegrid import days_between
from flows.artifacts import publish_totals
from flows.stages import day_ahead_flow, gate_flow, intraday_flow, settlement_flow
from tasks.agenda import Agenda, require_data


@flow(name="replay", flow_run_name="replay {first} to {last}")
def replay_flow(folder: str, first: date, last: date, strategies: list[str]) -> None:
    """Bid, deliver and settle every day from `first` to `last`, resuming where it stopped."""
    workspace = Workspace.open(folder)
    chosen = parse_strategies(strategies, workspace.rules)
    require_data(workspace, first, last, chosen)
    agenda, markets = Agenda.of(workspace, first, last), markets_of(chosen)
    for day in days_between(first, last):
        if not agenda.left("settle", chosen, day):
            if agenda.to_settle(chosen, day):
                settlement_flow(folder, day, strategies)
            continue
        if Agenda.of(workspace, day, day).left("day-ahead", chosen, day):
            day_ahead_flow(folder, day, strategies)
        for gate in gates_during(workspace.rules, day, markets):
            if gate.day > last:
                continue
            # A bid needs the fleet's state at its gate, and later control needs its awards.
            names = [strategy.name for strategy in chosen if gate.market in strategy.markets]
            intraday_flow(folder, day, names, gate.cutoff.to_pydatetime())
            if gate.market == "day-ahead":
                day_ahead_flow(folder, gate.day, names)
            else:
                gate_flow(folder, gate.day, names, gate.market, gate.number)
        intraday_flow(folder, day, strategies)
        settlement_flow(folder, day, strategies)
    publish_totals(workspace, first, last, [strategy.name for strategy in chosen])
