"""Settling a delivered day, and scoring its forecasts."""

from datetime import date

import pandas as pd

from domain.config import Workspace
from domain.contracts import check
from domain.outlook import Records
from domain.series import LONG, PRICES, SHORT, WEATHER, period_means, require
from domain.strategies import Strategy
from domain.timegrid import DAY, Grid
from forecasting.outcomes import outcomes
from forecasting.scoring import score
from forecasting.trips import HABIT_DAYS, with_departures
from settlement.day import settle_day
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
            awards = check("awards", results.dataset(connection, "awards", strategy.name, day))
            telemetry = check(
                "telemetry", results.dataset(connection, "telemetry", strategy.name, day)
            )
            forecasts = results.gate_forecasts(connection, strategy.name, day, day)
        with as_of(workspace.database, grid.start) as view:
            fleet = view.fleet()
        with as_of(workspace.database, LATEST) as view:
            series = view.series([*PRICES, *WEATHER], grid)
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
        prices = period_means(series[[LONG, SHORT]], minutes)
        require(prices, f"Settling {day}", rules.local_zone)

        with run.timing("settle"):
            books = settle_day(awards, telemetry, prices, minutes, workspace.config.customers)
            books["incidents"] = incidents(telemetry, fleet)
        if len(forecasts):
            books["outcomes"] = outcomes(fleet, records, telemetry, int(awards["minutes"].iloc[0]))
            books["scores"] = score(forecasts, books["outcomes"])
        record(workspace.database, run, books)
    return run
