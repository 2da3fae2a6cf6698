"""The replay: the daily flows in the order that the clock would start them."""

from datetime import date

from prefect import flow

from domain.config import Workspace
from domain.strategies import parse_strategies
from domain.timegrid import DAY, days_between
from flows.artifacts import publish_totals
from flows.stages import day_ahead_flow, intraday_flow, settlement_flow
from tasks.agenda import Agenda, require_data


@flow(name="replay", flow_run_name="replay {first} to {last}")
def replay_flow(folder: str, first: date, last: date, strategies: list[str]) -> None:
    """Bid, deliver and settle every day from `first` to `last`, resuming where it stopped."""
    workspace, chosen = Workspace.open(folder), parse_strategies(strategies)
    require_data(workspace, first, last)
    agenda = Agenda.of(workspace, first, last)
    for day in days_between(first, last):
        if not agenda.left("settle", chosen, day):
            continue
        if Agenda.of(workspace, day, day).left("day-ahead", chosen, day):
            day_ahead_flow(folder, day, strategies)
        # Tomorrow's bid needs the fleet's state at the gate, and the evening needs its awards.
        if day < last:
            intraday_flow(folder, day, strategies, until_results=True)
            day_ahead_flow(folder, day + DAY, strategies)
        intraday_flow(folder, day, strategies)
        settlement_flow(folder, day, strategies)
    publish_totals(workspace, first, last, [strategy.name for strategy in chosen])
