"""Forecasts on what was known at one instant, and the foresight that `perfect` has instead."""

from dataclasses import dataclass, field, replace
from datetime import date
from time import perf_counter

import numpy as np
import pandas as pd

from domain.config import Workspace
from domain.customers.charges import Charges
from domain.devices.fleet import Fleet
from domain.devices.reach import Reach
from domain.errors import InputError
from domain.markets.ladder import Awarded, Ladder
from domain.markets.products import Market, Reserve, reserves_of, series_of
from domain.markets.series import DAY_AHEAD, PRICES, WEATHER, repeat_earlier_days, require
from domain.markets.terms import ContinuousTerms
from domain.outlook import Records, Scenarios
from domain.sample import Sample
from domain.schemas import check, check_scenarios
from domain.strategies import Strategy
from domain.timegrid import DAY, STEP, Grid
from forecasting.homes import weather
from forecasting.homes.recent_days import reach_of
from forecasting.homes.scenarios import as_it_happened, forecast_scenarios
from forecasting.homes.trips import HABIT_DAYS
from forecasting.homes.weather_gaps import whole_history
from forecasting.prices import price_forecast
from forecasting.prices.direction import Directions
from forecasting.prices.gaps import Gaps
from forecasting.prices.market_paths import market_paths
from optimization.pools.assets import Assets
from tasks.data.busbars import busbars_at, with_busbar_costs
from tasks.data.charges import charges_for
from tasks.data.presets import live_ahead_of
from tasks.running import step
from tasks.trading.market_data import MarketData
from tasks.trading.met_share import met_shares
from tasks.world import World
from tasks.world.learning import fitted
from tasks.world.simulation import SPIN_UP, lived_records
from warehouse.inputs.view import LATEST, as_of


@dataclass(frozen=True)
class Outlook:
    """What a stage plans on. `price_forecast` is the dataset `forecasts`, if prices are needed."""

    sample: Sample
    scenarios: Scenarios
    price_forecast: pd.DataFrame | None
    notes: tuple[str, ...]
    seconds: float
    reach: Reach
    directions: Directions | None = None
    charges: Charges | None = None
    ladders: dict[Reserve, Ladder] = field(default_factory=dict)
    gaps: Gaps = field(default_factory=Gaps)

    @property
    def fleet(self) -> Fleet:
        """What the scenarios are for."""
        return self.sample.fleet

    def fitted(self, workspace: Workspace, strategy: Strategy, time: pd.Timestamp) -> "Outlook":
        """With the fleet as the strategy has learnt it by then, and notes on its markets alone."""
        others = self.gaps.notes(m for m in self.gaps.notes_by_market if m not in strategy.markets)
        own = replace(self, notes=tuple(note for note in self.notes if note not in others))
        fleet = fitted(workspace, strategy, self.sample.whole, time)
        if not fleet.learns:
            return own
        sample = replace(self.sample, whole=fleet)
        # A device that has shown more than its data sheet may bid it.
        reach = replace(self.reach, most=self.reach.most.or_larger(reach_of(sample).most))
        return replace(own, sample=sample, reach=reach)

    def assets(
        self, workspace: Workspace, strategy: Strategy, silent: np.ndarray | None = None
    ) -> Assets:
        """`silent` is for the sample's homes."""
        homes, charges = self.sample.homes, self.charges
        assets = Assets.of(self.sample.whole, self.scenarios, workspace, strategy, charges)
        if homes is not None:
            assets = replace(assets.only(homes), fleet=self.fleet, scenarios=self.scenarios)
        return replace(assets, silent=silent)

    def ladder_paths(
        self, workspace: Workspace, strategy: Strategy, known_by: pd.Timestamp, scenarios: int
    ) -> dict[str, np.ndarray]:
        """What the strategy's own offers lead one to expect, where calls go by their prices."""
        grid, paths = self.scenarios.grid, dict[str, np.ndarray]()
        if not self.ladders and (shares := met_shares(workspace, strategy, grid.start)):
            seed = workspace.config.forecast.seed
            system = market_paths(self.forecast_for(strategy), scenarios, seed, False)
            return {r.use: np.minimum(share * system[r.use], 1) for r, share in shares.items()}
        if not self.ladders or "secondary" not in strategy.markets:
            return {}
        with as_of(workspace.database, known_by) as view:
            rungs = view.rungs(strategy.name, grid)
        for reserve, ladder in self.ladders.items():
            paths |= ladder.paths(Awarded.of(rungs, reserve, grid), grid, scenarios)
        return paths

    def continuous_for(
        self, workspace: Workspace, world: World, strategy: Strategy, day: date
    ) -> ContinuousTerms | None:
        """The terms of intraday recovery, if it is used."""
        wanted = reserves_of(*strategy.markets) and workspace.config.reserve.intraday_recovery
        return self._continuous(workspace, world, day) if wanted else None

    def balancing_for(
        self, workspace: Workspace, world: World, strategy: Strategy, day: date
    ) -> ContinuousTerms | None:
        """The terms on which deviations from the schedule are closed, if they are."""
        wanted = "intraday" in strategy.markets and workspace.rules.trade_intraday
        return self._continuous(workspace, world, day) if wanted else None

    def _continuous(self, workspace: Workspace, world: World, day: date) -> ContinuousTerms | None:
        """A virtual battery follows its schedule, and has no need of trades."""
        is_able = world.trades_continuously(workspace) and not self.fleet.is_virtual.any()
        terms = workspace.rules.on(day).continuous
        if terms and terms.on_request and not workspace.rules.trade_intraday:
            return None
        return terms.planned(world.sending_minutes) if terms and is_able else None

    def forecast_for(self, strategy: Strategy) -> pd.DataFrame:
        """The rows of the price forecast that a strategy's markets need."""
        assert self.price_forecast is not None
        names = [*PRICES, *series_of(*strategy.markets)]
        return self.price_forecast[self.price_forecast["name"].isin(names)]


@step
def collect_history(workspace: Workspace, grid: Grid, lives: bool = False) -> None:
    """Bring the records up to date for a stage that plans over `grid`, or `lives` through it."""
    lived = Grid.between(grid.start - SPIN_UP - DAY, grid.end) if lives else None
    live_ahead_of(workspace, grid, lived)


@step
def forecast(
    workspace: Workspace,
    grid: Grid,
    supplied_at: pd.Timestamp,
    markets: list[Market],
    strict: bool = True,
) -> Outlook:
    """Scenarios and the prices of `markets` over `grid`, from nothing published after its start.

    A market with stale data drops out. Unless `strict`, so does one that never had any, and
    missing weather is stood in for.
    """
    started, rules, settings = perf_counter(), workspace.rules, workspace.config.forecast
    history = Grid.between(grid.start - settings.history_days * DAY, grid.start)
    today, last_day = (rules.market_calendar.day_of(t) for t in (grid.start, grid.end - STEP))
    with as_of(workspace.database, min(grid.start, supplied_at)) as view:
        sample = view.sample(settings.sample_homes, supplied_at)
    with as_of(workspace.database, grid.start) as view:
        fleet = sample.chosen
        past = Records(
            history,
            view.load_kw(fleet, history),
            view.occupied(fleet, history),
            view.series(WEATHER, Grid.between(grid.start - weather.HISTORY_DAYS * DAY, grid.end)),
            view.sessions(fleet, Grid.between(history.start - HABIT_DAYS * DAY, history.end)),
        )
        # Stages that look equally far ahead can share their fitted models.
        market_days = rules.grid(
            today - price_forecast.HISTORY_DAYS * DAY, max(last_day, today + 2 * DAY)
        )
        traded = rules.on(today + DAY).series_of(*markets)
        names = [*PRICES, *dict.fromkeys(settings.price_drivers), *traded]
        market = view.series(names, market_days)
        data = MarketData.of(workspace, view, market, markets, strict)
        market, gaps, stood_in = data.modelled, data.gaps, tuple[str, ...]()
    # With neither prices nor weather, the fleet's own records make the better bid.
    if not strict and DAY_AHEAD not in gaps.lacking:
        whole, stood_in = whole_history(past.weather, grid.start, rules.local_calendar)
        past = replace(past, weather=whole)

    scenarios = check_scenarios(
        forecast_scenarios(
            sample.fleet,
            sample.records(past),
            grid,
            rules.local_calendar,
            settings.scenarios,
            settings.seed,
        )
    )
    frame, notes, directions = None, scenarios.notes, None
    if markets:
        late = rules.late(settings.price_drivers, today + DAY)
        priced = price_forecast.forecast_prices(market, grid, rules.market_calendar, late)
        frame = check("forecasts", gaps.stand_ins(priced.frame, markets))
        notes = (*gaps.notes(markets), *priced.notes, *notes)
        directions = None if gaps.drops("tertiary") else priced.directions
    charges, faults = _charges(workspace, sample.whole, supplied_at, grid, frame)
    reach = reach_of(sample, past)
    seconds, notes = perf_counter() - started, stood_in + notes + faults + sample.notes
    return Outlook(
        sample, scenarios, frame, notes, seconds, reach, directions, charges, data.ladders, gaps
    )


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
    frame = price_forecast.as_published(actual)
    scenarios = check_scenarios(as_it_happened(fleet, records, grid))
    charges, faults = _charges(workspace, fleet, supplied_at, grid, frame)
    seconds, frame = perf_counter() - started, check("forecasts", frame)
    # Recent days say nothing against what is known to come.
    sample, notes = Sample(fleet), [*notes, *faults]
    reach = Reach(reach_of(sample, records).most)
    return Outlook(sample, scenarios, frame, tuple(notes), seconds, reach, charges=charges)


def _charges(
    workspace: Workspace,
    fleet: Fleet,
    supplied_at: pd.Timestamp,
    grid: Grid,
    price_forecast: pd.DataFrame | None,
) -> tuple[Charges | None, tuple[str, ...]]:
    """With losses and system services. A slip in the tariffs must not cost a gate."""
    day = workspace.rules.market_calendar.day_of(supplied_at)
    try:
        charges = charges_for(workspace, fleet.index, day, grid)
    except InputError as error:
        return None, (f"Planned without grid charges: {error}",)
    if price_forecast is None or workspace.rules.on(day).busbars is None:
        return charges, ()
    rows = price_forecast[price_forecast["name"] == DAY_AHEAD].set_index("time")
    price_eur_mwh = rows["mean"].reindex(grid.times).fillna(0).to_numpy()
    busbars = busbars_at(workspace, day, grid.start, grid)
    return with_busbar_costs(charges, busbars, price_eur_mwh), ()
