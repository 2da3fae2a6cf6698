"""Forecasts on what was known at one instant, and the foresight that `perfect` has instead."""

from dataclasses import dataclass
from time import perf_counter

import pandas as pd

from domain.config import Workspace
from domain.contracts import check, check_scenarios
from domain.fleet import Fleet
from domain.outlook import Records, Scenarios
from domain.products import Market, series_of
from domain.series import PRICES, WEATHER, repeat_earlier_days, require
from domain.strategies import Strategy
from domain.timegrid import DAY, STEP, Grid
from forecasting import prices, weather
from forecasting.direction import Directions
from forecasting.prosumers import as_it_happened, forecast_scenarios
from forecasting.trips import HABIT_DAYS
from tasks.presets import live_through
from tasks.simulation import SPIN_UP, lived_records
from tasks.steps import step
from warehouse.view import LATEST, as_of


@dataclass(frozen=True)
class Outlook:
    """What a stage plans on. `price_forecast` is the dataset `forecasts`, if prices are needed."""

    fleet: Fleet
    scenarios: Scenarios
    price_forecast: pd.DataFrame | None
    notes: tuple[str, ...]
    seconds: float
    directions: Directions | None = None

    def forecast_for(self, strategy: Strategy) -> pd.DataFrame:
        """The rows of the price forecast that a strategy's markets need."""
        assert self.price_forecast is not None
        names = [*PRICES, *series_of(*strategy.markets)]
        return self.price_forecast[self.price_forecast["name"].isin(names)]


@step
def collect_history(workspace: Workspace, grid: Grid) -> None:
    """Bring the fleet's records up to date for a stage that plans over `grid`."""
    days = workspace.config.forecast.history_days
    live_through(workspace, Grid.between(grid.start - days * DAY, grid.end))


@step
def forecast(
    workspace: Workspace, grid: Grid, supplied_at: pd.Timestamp, markets: list[Market]
) -> Outlook:
    """Scenarios and the prices of `markets` over `grid`, from nothing published after its start."""
    started, rules, settings = perf_counter(), workspace.rules, workspace.config.forecast
    history = Grid.between(grid.start - settings.history_days * DAY, grid.start)
    today, last_day = (rules.market_calendar.day_of(t) for t in (grid.start, grid.end - STEP))
    with as_of(workspace.database, min(grid.start, supplied_at)) as view:
        fleet = view.supplied(supplied_at)
    with as_of(workspace.database, grid.start) as view:
        past = Records(
            history,
            view.load_kw(fleet, history),
            view.occupied(fleet, history),
            view.series(WEATHER, Grid.between(grid.start - weather.HISTORY_DAYS * DAY, grid.end)),
            view.sessions(fleet, Grid.between(history.start - HABIT_DAYS * DAY, history.end)),
        )
        # Stages that look equally far ahead can share their fitted models.
        market_days = rules.grid(today - prices.HISTORY_DAYS * DAY, max(last_day, today + 2 * DAY))
        names = [*PRICES, *dict.fromkeys(settings.price_drivers), *series_of(*markets)]
        market = view.series(names, market_days)

    scenarios = check_scenarios(
        forecast_scenarios(
            fleet, past, grid, rules.local_calendar, settings.scenarios, settings.seed
        )
    )
    frame, notes, directions = None, scenarios.notes, None
    if markets:
        priced = prices.forecast_prices(market, grid, rules.market_calendar)
        frame, notes = check("forecasts", priced.frame), priced.notes + notes
        directions = priced.directions
    return Outlook(fleet, scenarios, frame, notes, perf_counter() - started, directions)


@step
def foresee(workspace: Workspace, grid: Grid, supplied_at: pd.Timestamp, needed: Grid) -> Outlook:
    """What will really happen over `grid`. Past the end of the data, its last day repeats."""
    started = perf_counter()
    run_up = Grid.between(grid.start - SPIN_UP, grid.end)
    with as_of(workspace.database, min(grid.start, supplied_at)) as view:
        fleet = view.supplied(supplied_at)
    with as_of(workspace.database, LATEST) as view:
        records, notes = lived_records(workspace, view, fleet, run_up, needed)
        actual = view.series(PRICES, run_up).ffill(limit=3)
    require(actual.reindex(needed.times), "The strategy perfect", workspace.rules.local_zone)
    actual = repeat_earlier_days(actual, 2).ffill().bfill().reindex(grid.times)
    frame = prices.as_published(actual)
    scenarios = check_scenarios(as_it_happened(fleet, records, grid))
    return Outlook(
        fleet, scenarios, check("forecasts", frame), tuple(notes), perf_counter() - started
    )
