"""Keeping the warehouse in proportion. Needs no Prefect."""

from datetime import date

from domain.config import Workspace
from domain.markets.series import BINDING_DAYS, ESTIMATES
from domain.strategies import Strategy
from domain.timegrid import DAY
from forecasting.homes.trips import HABIT_DAYS
from tasks.world import World
from warehouse import retention
from warehouse.database import Connection, writing
from warehouse.inputs.view import LATEST, View

# The stages of a day read so far back, beyond their history.
LEAD = (3 + HABIT_DAYS) * DAY


def thin(workspace: Workspace, world: World, strategy: Strategy, settled: date) -> None:
    if (days := workspace.config.storage.detail_days) == "all":
        return
    before = settled - (days - 1) * DAY
    with writing(workspace.database) as connection:
        if world.bills_customers:
            before = min(before, retention.first_unbilled(connection, strategy.name) or before)
            before = min(before, _first_estimated(workspace, connection, settled) or before)
        retention.thin(connection, strategy.name, before)
        history = workspace.config.forecast.history_days * DAY
        retention.forget_habits(connection, min(before, settled - history - LEAD))


def _first_estimated(workspace: Workspace, connection: Connection, settled: date) -> date | None:
    """The start of the first month that binding prices may still correct."""
    view, rules = View(connection, LATEST), workspace.rules
    grid, names = rules.grid(settled - BINDING_DAYS * DAY, settled), list(ESTIMATES)
    waits = (view.series(names, grid).notna() & view.series(names, grid, False).isna()).any(axis=1)
    return rules.market_calendar.day_of(waits.idxmax()).replace(day=1) if waits.any() else None
