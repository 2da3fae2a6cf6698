"""The flows of one delivery day. Each does only what is not done yet, for any strategies."""

from collections.abc import Callable
from datetime import date

from prefect import flow

from domain.config import Workspace
from domain.strategies import parse_strategies
from domain.timegrid import DAY
from flows.artifacts import publish
from tasks import progress
from tasks.agenda import Agenda, stretches
from tasks.bid import bid_day_ahead, bidding_grid, clear_day_ahead
from tasks.control import control, control_grid
from tasks.forecast import collect_history, forecast, foresee
from tasks.settle import settle


@flow(name="day-ahead", flow_run_name="day-ahead {day}")
def day_ahead_flow(folder: str, day: date, strategies: list[str]) -> None:
    """Forecast at the gate, and bid for `day`."""
    workspace = Workspace.open(folder)
    left = Agenda.of(workspace, day, day).left("day-ahead", parse_strategies(strategies), day)
    if not left:
        return
    progress.describe(f"{day} forecast")
    grid = bidding_grid(workspace.rules, day)
    collect_history(workspace, grid)
    with_prices = any(s.controls and not s.foresight for s in left)
    expected = forecast(workspace, grid, grid.start, with_prices)
    runs = []
    for strategy in left:
        progress.describe(f"{day} bid {strategy.name}")
        planned_on = expected
        if strategy.foresight:
            planned_on = foresee(workspace, grid, grid.start, workspace.rules.grid(day))
        runs.append(bid_day_ahead(workspace, day, strategy, expected, planned_on))
    publish("day-ahead", workspace, day, runs)


@flow(name="intraday", flow_run_name="intraday {day}")
def intraday_flow(
    folder: str, day: date, strategies: list[str], until_results: bool = False
) -> None:
    """Deliver `day`, or only the part of it before the next day's auction results."""
    workspace, chosen = Workspace.open(folder), parse_strategies(strategies)
    agenda, midnight = Agenda.of(workspace, day, day + DAY), workspace.rules.grid(day).start
    agenda.require_before("intraday", chosen, day)
    for strategy in agenda.left("clear", chosen, day):
        clear_day_ahead(workspace, day, strategy, True)
    runs = []
    for stretch in stretches(workspace.rules, day)[: 1 if until_results else None]:
        left, grid = agenda.left("intraday", chosen, day, stretch), control_grid(stretch)
        if not left:
            continue
        collect_history(workspace, grid)
        expected = None
        if any(s.controls and not s.foresight for s in left):
            expected = forecast(workspace, grid, midnight, True)
        for strategy in left:
            progress.describe(f"{day} control {strategy.name}")
            if stretch.start > midnight and agenda.is_done("day-ahead", strategy, day + DAY):
                clear_day_ahead(workspace, day + DAY, strategy, False)
            outlook = expected if strategy.controls else None
            if strategy.foresight:
                outlook = foresee(workspace, grid, midnight, stretch)
            runs.append(control(workspace, day, stretch, strategy, outlook))
    publish("intraday", workspace, day, runs)


@flow(name="settlement", flow_run_name="settlement {day}")
def settlement_flow(folder: str, day: date, strategies: list[str]) -> None:
    """Settle `day` with the market and the customers, and score its forecasts."""
    workspace, chosen = Workspace.open(folder), parse_strategies(strategies)
    agenda = Agenda.of(workspace, day, day)
    agenda.require_before("settle", chosen, day)
    progress.describe(f"{day} settle")
    runs = [settle(workspace, day, strategy) for strategy in agenda.left("settle", chosen, day)]
    publish("settlement", workspace, day, runs)


FLOWS: dict[str, Callable[[str, date, list[str]], None]] = {
    "day-ahead": day_ahead_flow,
    "intraday": intraday_flow,
    "settle": settlement_flow,
}
