"""Model predictive control: every quarter-hour, plan ahead and send the first step."""

import numpy as np
import pandas as pd

from domain.config import Config, Objective, Pools
from domain.errors import InputError
from domain.flexibility import FLEXIBILITY, change_kw
from domain.link import FleetState, Reading, SetPoints
from domain.products import schedule_kw
from domain.sample import Sample
from domain.series import DAY_AHEAD, PRICES
from domain.stores import Kind, Stores
from domain.timegrid import HOUR, STEP_H, STEP_MINUTES, Grid
from optimization import dispatch, pooling
from optimization.assets import Assets
from optimization.book import Book
from optimization.chargers import off_or_running
from optimization.horizon import Horizon
from optimization.plan import model_size, optimise
from optimization.prices import Prices, Trading
from optimization.problem import Problem
from optimization.promises import Promises
from optimization.regulator import Decision
from optimization.reserve import Holding
from optimization.schedule import Schedule, follow
from optimization.shards import Crowd, Shard

# How long the error of the last step is expected to last.
ERROR_MEMORY_H = {"load": 2.0, "home": 1.0, "pv": 2.0, "temperature": 8.0}
# Stores are told apart mostly by the next hours, as only the first step is carried out.
POOLING_MEMORY_H = 8.0
SCHEDULE_POOLS = 24
SAMPLED = "Offers need each home's own forecast. Raise forecast.sample_homes to the fleet's size."
# Under the energy objective every MWh of imbalance costs this much, whatever its direction.
VOLUME_EUR_MWH = 1000.0
# Keeping sold reserve available comes before either objective.
LACK_EUR_MWH = {"economic": 200.0, "energy": 3 * VOLUME_EUR_MWH}


class Controller:
    """Steers a fleet along its awards on one set of forecasts, corrected by what is measured."""

    def __init__(
        self,
        assets: Assets,
        prices: pd.DataFrame,
        positions_kw: pd.DataFrame,
        settlement_minutes: int,
        objective: Objective,
        config: Config,
        book: Book | None = None,
        margin_eur_mwh: float = 0.0,
        crowd: Crowd | None = None,
    ) -> None:
        """`prices` and `positions_kw` are on the grid of the scenarios. The first one is used.

        With a `crowd`, `assets` are its sample's, and states and readings are the crowd's.
        """
        self._assets, self._forecast = assets, assets.scenarios
        self._crowd, self._sample = crowd, crowd.sample if crowd else Sample(assets.fleet)
        self._prices = prices[list(PRICES)].to_numpy().T
        self.positions_kw = positions_kw if book is None else book.positions_kw
        self._promises: Promises | None = None
        self._pv_kw = assets.fleet.total_pv_kw(self._forecast.irradiance_w_m2[0])
        self._minutes, self._objective, self._config = settlement_minutes, objective, config
        self._book, self._carried_kwh = book, 0.0
        self._margin_eur_mwh = max(margin_eur_mwh, config.bidding.min_spread_eur_mwh)
        self._last_load_kw = self._sample.whole.annual_load_kwh
        self._home_error_kw: np.ndarray | float = 0.0
        self._load_error_kw = self._pv_error_share = self._temperature_error_c = 0.0

    def decide(self, state: FleetState) -> Decision:
        """What to do in the step that starts now. Raises SolverError if there is no plan."""
        fleet = self._sample.whole
        horizon = Horizon.for_control(self._forecast.grid, state.time, self._minutes)
        weights = _fading(horizon, POOLING_MEMORY_H)
        if self._crowd is None:
            stores = self._stores(state, horizon)
            left, promised_kw = self._imposed(stores, horizon)
            tight = left.reaching()
            labels = pooling.assign(tight, self._pools, weights)
            pools = _pooled(tight, labels)
        else:
            own = self._sample.state(state), horizon, self._warmer_c(horizon)
            pooled = self._crowd.pooled(Shard(self._assets, *own, int(self._pools), weights), state)
            stores = left = tight = pooled.first
            pools, labels, promised_kw = pooled.pools, pooled.labels, np.zeros((len(horizon), 1))
        problem = self._problem(horizon, pools, promised_kw)
        plan = optimise(problem, self._config.control.time_limit_s)
        pool_kw, connections = (
            plan.charge_kw[0, 0] - plan.discharge_kw[0, 0],
            self._assets.connections,
        )
        if connections and connections.sees_homes:
            power_kw = dispatch.split_by_home(
                left, tight, labels, pool_kw, self._residual_kw(horizon)
            )
        else:
            power_kw = dispatch.split(left, tight, labels, pool_kw)
        least_kw, most_kw = (self._per_home(stores, kw) for kw in dispatch.power_range_kw(stores))
        stores_kw = off_or_running(
            self._per_home(stores, power_kw + promised_kw[0]),
            least_kw,
            most_kw,
            fleet.ev_min_power_kw,
        )
        promised_pv_kw: np.ndarray | float = np.inf
        is_called: np.ndarray | bool = False
        if self._promises is not None:
            now = horizon.edges[0]
            promised_pv_kw = self._promises.pv_limit_kw(now, len(fleet))
            is_called = self._promises.change_kw(range(now, now + 1), len(fleet))[0, :-1] != 0
        pv_limit_kw = self._pv_limit_kw(plan.pv_kw[0, 0], problem.pv_kw[0, 0])
        net_kw = problem.load_kw[0, 0] + power_kw.sum() - plan.pv_kw[0, 0]
        terms = self._book.continuous if self._book else None
        sun_kw = self._fixed_kw(horizon)[1][0]
        return Decision(
            SetPoints(*np.vstack([stores_kw, np.minimum(pv_limit_kw, promised_pv_kw)])),
            least_kw,
            most_kw,
            net_kw - plan.due_kw[0, 0],
            problem.load_kw[0, 0] - promised_kw[0].sum(),
            fleet.pv_kw(sun_kw / (fleet.pv_kw(1.0).sum() + 1e-12)),
            self._assets.steers,
            plan.traded_kw[0, terms.lead_minutes // STEP_MINUTES] if terms else 0.0,
            promised_pv_kw,
            is_called,
        )

    def schedule(self, state: FleetState, hours: int) -> Schedule:
        """The plan for every device and quarter-hour, as far as the forecasts reach."""
        grid, fleet = self._forecast.grid, self._assets.fleet
        if self._crowd is not None:
            raise InputError(SAMPLED)
        ends = (
            grid.floor(state.time),
            min(grid.floor(state.time.floor("h") + hours * HOUR), grid.steps),
        )
        horizon, quarters = (Horizon.in_periods(*ends, m) for m in (self._minutes, STEP_MINUTES))
        left, promised_kw = self._imposed(self._stores(state, horizon), horizon)
        pools = self._pools if self._pools == "exact" else min(self._pools, SCHEDULE_POOLS)
        labels = pooling.assign(tight := left.reaching(), pools)
        problem = self._problem(horizon, _pooled(tight, labels), promised_kw)
        plan, repeats = optimise(problem, self._config.control.time_limit_s), np.diff(horizon.edges)
        pool_kw = (plan.charge_kw - plan.discharge_kw).mean(axis=0).repeat(repeats, axis=0)
        stores = self._stores(state, quarters)
        power_kw, level_kwh = follow(stores, *self._imposed(stores, quarters), labels, pool_kw)
        used = ((plan.pv_kw.mean(axis=0) + 1e-9) / (problem.pv_kw[0] + 1e-9)).repeat(repeats)
        sun_kw = self._homes_kw(quarters)[1] * used[:, None] * ("pv" in self._assets.steers)
        for step, row in enumerate(sun_kw if self._promises else ()):
            assert self._promises is not None
            np.minimum(row, self._promises.pv_limit_kw(ends[0] + step, len(fleet)), out=row)
        connections = self._assets.connections
        return Schedule(
            fleet,
            Grid(state.time, len(quarters)),
            stores,
            power_kw,
            level_kwh,
            sun_kw,
            quarters.mean(self._prices[0]),
            connections.mean_eur_mwh(quarters)[0] if connections else np.zeros(len(quarters)),
            (stores.kind != Kind.EV) | (stores.charge_max_kw[0] > 0),
        )

    def keep_to(self, dispatches: pd.DataFrame) -> None:
        """Take in all that is promised to grid operators. It changes what is due, too."""
        grid = self._forecast.grid
        self._promises = Promises.of(dispatches, self._assets.fleet, grid)
        called_kw = change_kw(dispatches).groupby(dispatches["time"]).sum().reindex(grid.times)
        self.positions_kw[FLEXIBILITY] = called_kw

    def observe(self, start: pd.Timestamp, reading: Reading, reserve_kw: float = 0.0) -> None:
        """Take in the step that began at `start`. `reserve_kw` is delivered down less up."""
        step, forecast = self._forecast.grid.floor(start), self._forecast
        due_kw = self._schedule_kw[step]
        self._carried_kwh += (due_kw + reserve_kw - reading.net_kw.sum()) * STEP_H
        if self._assets.connections:
            just_passed = Horizon(np.array([step, step + 1]), np.zeros(1, dtype=int))
            own_kw = self._sample.pick(reading.load_kw) * self._sample.weights
            self._last_load_kw = reading.load_kw
            self._home_error_kw = own_kw - self._assets.homes_kw(just_passed)[0][0]
        if (start.minute + STEP_MINUTES) % self._minutes == 0 or np.isnan(due_kw):
            self._carried_kwh = 0.0
        self._load_error_kw = reading.load_kw.sum() - forecast.load_kw[0, step]
        self._temperature_error_c = reading.outdoor_c - forecast.temperature_c[0, step]
        # Near dawn and dusk a ratio says little, so a tenth of the peak damps it.
        scale_kw = self._pv_kw[step] + 0.1 * self._pv_kw.max() + 1e-9
        self._pv_error_share = (reading.pv_available_kw.sum() - self._pv_kw[step]) / scale_kw

    @property
    def _schedule_kw(self) -> np.ndarray:
        return schedule_kw(self.positions_kw)

    @property
    def _pools(self) -> Pools:
        config = self._config
        return config.control.pools if self._book is None else config.reserve.control_pools

    def _warmer_c(self, horizon: Horizon) -> np.ndarray:
        return self._temperature_error_c * _fading(horizon, ERROR_MEMORY_H["temperature"])

    def _stores(self, state: FleetState, horizon: Horizon) -> Stores:
        return self._assets.stores(state, horizon, warmer_c=self._warmer_c(horizon))

    def _residual_kw(self, horizon: Horizon) -> np.ndarray:
        """Each home's load less PV in the first step."""
        load_kw, pv_kw = (kw[0] for kw in self._homes_kw(horizon))
        if self._crowd is None:
            return load_kw - pv_kw
        shares = self._last_load_kw, self._sample.whole.pv_kw(1.0)
        load_kw, pv_kw = (
            kw.sum() * s / (s.sum() + 1e-12) for kw, s in zip((load_kw, pv_kw), shares, strict=True)
        )
        return load_kw - pv_kw

    def _imposed(self, stores: Stores, horizon: Horizon) -> tuple[Stores, np.ndarray]:
        if self._promises is None or not (self._promises.rows["step"] >= horizon.edges[0]).any():
            return stores, np.zeros((len(horizon), 1))
        return self._promises.imposed(stores, horizon)

    def _problem(self, horizon: Horizon, pools: Stores, promised_kw: np.ndarray) -> Problem:
        holding, futures = None, 1
        if self._book is not None:
            holding = self._book.holding(horizon, self._config, LACK_EUR_MWH[self._objective])
            futures = len(holding.paths[DAY_AHEAD])
        load_kw, pv_kw = self._fixed_kw(horizon)
        if self._promises is not None:
            pv_kw = np.maximum(pv_kw - self._promises.curtailed_kw(horizon), 0)
        awarded_kw, connections = horizon.mean(self._schedule_kw), self._assets.connections
        terms = self._book.continuous if self._book else None
        return Problem(
            horizon,
            [pools] * futures,
            (load_kw + promised_kw.sum(axis=1)).repeat(futures, axis=0),
            pv_kw[None].repeat(futures, axis=0),
            self._planning_prices(horizon, awarded_kw, holding),
            awarded_kw,
            self._carried_kwh,
            holding=holding,
            shares_first_step=futures > 1,
            imports=connections.imports(horizon, [self._homes_kw(horizon)])
            if connections
            else None,
            trading=Trading.of(terms, horizon, ~np.isnan(awarded_kw)) if terms else None,
        )

    def _fixed_kw(self, horizon: Horizon) -> tuple[np.ndarray, np.ndarray]:
        """The fleet's load, and the PV that can be curtailed."""
        load_kw = horizon.mean(self._forecast.load_kw)
        load_kw = load_kw + self._load_error_kw * _fading(horizon, ERROR_MEMORY_H["load"])
        pv_kw = horizon.mean(self._pv_kw) * self._sun_share(horizon)
        return self._assets.with_sun(np.maximum(load_kw, 0), pv_kw)

    def _sun_share(self, horizon: Horizon) -> np.ndarray:
        return 1 + self._pv_error_share * _fading(horizon, ERROR_MEMORY_H["pv"])

    def _homes_kw(self, horizon: Horizon) -> tuple[np.ndarray, np.ndarray]:
        load_kw, pv_kw = self._assets.homes_kw(horizon)
        lasting = _fading(horizon, ERROR_MEMORY_H["home"])[:, None]
        return (
            np.maximum(load_kw + self._home_error_kw * lasting, 0),
            pv_kw * self._sun_share(horizon)[:, None],
        )

    def _planning_prices(
        self, horizon: Horizon, awarded_kw: np.ndarray, holding: Holding | None
    ) -> Prices:
        prices = Prices(
            *([holding.paths[name] for name in PRICES] if holding else horizon.mean(self._prices))
        )
        prices = prices.without_speculation(self._margin_eur_mwh)
        if self._objective == "economic":
            return prices
        is_open = np.isnan(awarded_kw)
        return Prices(
            prices.day_ahead,
            np.where(is_open, prices.long, -VOLUME_EUR_MWH),
            np.where(is_open, prices.short, VOLUME_EUR_MWH),
        )

    def _per_home(self, stores: Stores, power_kw: np.ndarray) -> np.ndarray:
        homes = len(self._sample.whole)
        return np.array(
            [np.bincount(stores.home, power_kw * (stores.kind == k), homes) for k in Kind]
        )

    def _pv_limit_kw(self, pv_kw: float, available_kw: float) -> np.ndarray:
        fleet = self._sample.whole
        if pv_kw >= available_kw * (1 - 1e-6):
            return fleet.pv_kwp
        rated_kw = fleet.pv_kw(1000.0)
        return np.minimum(pv_kw * rated_kw / rated_kw.sum(), fleet.pv_kwp)


def _pooled(tight: Stores, labels: np.ndarray) -> Stores:
    return pooling.pool(tight, labels, model_size(int(labels.max(initial=0)) + 1))


def _fading(horizon: Horizon, hours: float) -> np.ndarray:
    return np.exp(-(np.cumsum(horizon.dt_h) - horizon.dt_h / 2) / hours)
