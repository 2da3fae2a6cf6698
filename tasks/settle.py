"""Settling a delivered day, and scoring its forecasts."""

from datetime import date

import pandas as pd

from domain.config import Workspace
from domain.contracts import check
from domain.outlook import Records
from domain.products import reserves_of, series_of
from domain.series import LONG, PRICES, SHORT, WEATHER, period_means, require
from domain.strategies import Strategy
from domain.timegrid import DAY, Grid
from forecasting.outcomes import outcomes
from forecasting.scoring import score
from forecasting.trips import HABIT_DAYS, with_departures
from settlement.day import Delivered, settle_day
from settlement.reserve import with_reserve_prices
from settlement.service import incidents
from tasks.steps import running, step
from warehouse import results
from warehouse.database import reading
from warehouse.runs import Run, record
from warehouse.view import LATEST, as_of


@step
def settle(workspace: Workspace, day: date, strategy: Strategy) -> Run:
    """On the newest prices there are, which makes the present the run's cut-off."""
    rules, grid = workspace.rules, workspace.rules.grid(day)
    minutes = rules.on(day).settlement_minutes
    with running(workspace, "settle", strategy, day, pd.Timestamp.now("UTC")) as run:
        with reading(workspace.database) as connection:
            awards, telemetry, tracking, contributions = (
                check(name, results.dataset(connection, name, strategy.name, day))
                for name in ("awards", "telemetry", "tracking", "contributions")
            )
            forecasts = results.gate_forecasts(connection, strategy.name, day, day)
        with as_of(workspace.database, grid.start) as view:
            fleet = view.fleet()
        with as_of(workspace.database, LATEST) as view:
            series = view.series([*PRICES, *WEATHER, *series_of(*strategy.markets)], grid)
            positions_kw = view.positions_kw(strategy.name, grid)
            sessions = view.sessions(
                fleet, Grid.between(grid.start - (HABIT_DAYS + 7) * DAY, grid.end)
            )
            records = Records(
                grid,
                view.load_kw(fleet, grid),
                view.occupied(fleet, grid),
                series,
                with_departures(sessions, rules.local_calendar),
            )
        require(period_means(series[[LONG, SHORT]], minutes), f"Settling {day}", rules.local_zone)
        reserves = reserves_of(*strategy.markets)
        prices, notes = with_reserve_prices(series, tracking, reserves)
        run.notes += notes

        with run.timing("settle"):
            delivered = Delivered(awards, telemetry, tracking, contributions, positions_kw, prices)
            books = settle_day(delivered, reserves, rules.on(day), workspace.config.customers)
            books["incidents"] = incidents(telemetry, fleet)
        if len(forecasts):
            books["outcomes"] = outcomes(fleet, records, telemetry, rules.on(day).day_ahead_minutes)
            books["scores"] = score(forecasts, books["outcomes"])
        record(workspace.database, run, books)
    return run
