"""Model predictive control: every quarter-hour, plan ahead and send the first step."""

import numpy as np
import pandas as pd

from domain.config import Config, Objective
from domain.link import FleetState, Reading, SetPoints
from domain.products import schedule_kw
from domain.series import DAY_AHEAD, PRICES
from domain.stores import Kind, Stores
from domain.timegrid import STEP_H, STEP_MINUTES
from optimization import dispatch, pooling
from optimization.assets import Assets
from optimization.book import Book
from optimization.chargers import off_or_running
from optimization.horizon import Horizon
from optimization.plan import model_size, optimise
from optimization.prices import Prices, Trading
from optimization.problem import Problem
from optimization.regulator import Decision
from optimization.reserve import Holding

# How long the error of the last step is expected to last.
ERROR_MEMORY_H = {"load": 2.0, "home": 1.0, "pv": 2.0, "temperature": 8.0}
# Stores are told apart mostly by the next hours, as only the first step is carried out.
POOLING_MEMORY_H = 8.0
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
        awarded_kw: np.ndarray,
        settlement_minutes: int,
        objective: Objective,
        config: Config,
        book: Book | None = None,
        margin_eur_mwh: float = 0.0,
    ) -> None:
        """`prices` and `awarded_kw` are on the grid of the scenarios. The first one is used."""
        self._assets, self._forecast = assets, assets.scenarios
        self._prices = prices[list(PRICES)].to_numpy().T
        self._awarded_kw = awarded_kw
        self._pv_kw = assets.fleet.total_pv_kw(self._forecast.irradiance_w_m2[0])
        self._minutes, self._objective, self._config = settlement_minutes, objective, config
        self._book, self._carried_kwh = book, 0.0
        self._margin_eur_mwh = max(margin_eur_mwh, config.bidding.min_spread_eur_mwh)
        self._home_error_kw: np.ndarray | float = 0.0
        self._load_error_kw = self._pv_error_share = self._temperature_error_c = 0.0

    def decide(self, state: FleetState) -> Decision:
        """What to do in the step that starts now. Raises SolverError if there is no plan."""
        settings = self._config.control
        horizon = Horizon.for_control(self._forecast.grid, state.time, self._minutes)
        ahead_h = np.cumsum(horizon.dt_h) - horizon.dt_h / 2
        fading = {name: np.exp(-ahead_h / hours) for name, hours in ERROR_MEMORY_H.items()}

        stores = self._assets.stores(
            state, horizon, warmer_c=self._temperature_error_c * fading["temperature"]
        )
        tight = stores.reaching()
        holding, futures, pools = None, 1, settings.pools
        if self._book is not None:
            holding = self._book.holding(horizon, self._config, LACK_EUR_MWH[self._objective])
            futures, pools = len(holding.paths[DAY_AHEAD]), self._config.reserve.control_pools
        labels = pooling.assign(tight, pools, np.exp(-ahead_h / POOLING_MEMORY_H))
        count = model_size(int(labels.max(initial=0)) + 1)
        load_kw = horizon.mean(self._forecast.load_kw) + self._load_error_kw * fading["load"]
        pv_kw = horizon.mean(self._pv_kw) * (1 + self._pv_error_share * fading["pv"])
        load_kw, pv_kw = self._assets.with_sun(np.maximum(load_kw, 0), pv_kw)
        awarded_kw, connections = horizon.mean(self._schedule_kw), self._assets.connections
        homes_kw = self._homes_kw(horizon, fading) if connections else None
        terms = self._book.continuous if self._book else None
        trading = Trading.of(terms, horizon, ~np.isnan(awarded_kw)) if terms else None
        problem = Problem(
            horizon,
            [pooling.pool(tight, labels, count)] * futures,
            load_kw.repeat(futures, axis=0),
            pv_kw[None].repeat(futures, axis=0),
            self._planning_prices(horizon, awarded_kw, holding),
            awarded_kw,
            self._carried_kwh,
            holding=holding,
            shares_first_step=futures > 1,
            imports=connections.imports(horizon, [homes_kw]) if connections and homes_kw else None,
            trading=trading,
        )
        plan = optimise(problem, settings.time_limit_s)
        pool_kw = plan.charge_kw[0, 0] - plan.discharge_kw[0, 0]
        if connections and connections.sees_homes and homes_kw:
            residual_kw = homes_kw[0][0] - homes_kw[1][0]
            power_kw = dispatch.split_by_home(stores, tight, labels, pool_kw, residual_kw)
        else:
            power_kw = dispatch.split(stores, tight, labels, pool_kw)
        least_kw, most_kw = (self._per_home(stores, kw) for kw in dispatch.power_range_kw(tight))
        stores_kw = off_or_running(
            self._per_home(stores, power_kw), least_kw, most_kw, self._assets.fleet.ev_min_power_kw
        )
        net_kw = problem.load_kw[0, 0] + power_kw.sum() - plan.pv_kw[0, 0]
        return Decision(
            SetPoints(*np.vstack([stores_kw, self._pv_limit_kw(plan.pv_kw[0, 0], pv_kw[0])])),
            least_kw,
            most_kw,
            net_kw - plan.due_kw[0, 0],
            problem.load_kw[0, 0],
            self._assets.fleet.pv_kw(pv_kw[0] / (self._assets.fleet.pv_kw(1.0).sum() + 1e-12)),
            self._assets.steers,
            plan.traded_kw[0, terms.lead_minutes // STEP_MINUTES] if terms else 0.0,
        )

    def observe(self, start: pd.Timestamp, reading: Reading, reserve_kw: float = 0.0) -> None:
        """Take in the step that began at `start`. `reserve_kw` is delivered down less up."""
        step, forecast = self._forecast.grid.floor(start), self._forecast
        due_kw = self._schedule_kw[step]
        self._carried_kwh += (due_kw + reserve_kw - reading.net_kw.sum()) * STEP_H
        if self._assets.connections:
            just_passed = Horizon(np.array([step, step + 1]), np.zeros(1, dtype=int))
            self._home_error_kw = reading.load_kw - self._assets.homes_kw(just_passed)[0][0]
        if (start.minute + STEP_MINUTES) % self._minutes == 0 or np.isnan(due_kw):
            self._carried_kwh = 0.0
        self._load_error_kw = reading.load_kw.sum() - forecast.load_kw[0, step]
        self._temperature_error_c = reading.outdoor_c - forecast.temperature_c[0, step]
        # Near dawn and dusk a ratio says little, so a tenth of the peak damps it.
        scale_kw = self._pv_kw[step] + 0.1 * self._pv_kw.max() + 1e-9
        self._pv_error_share = (reading.pv_available_kw.sum() - self._pv_kw[step]) / scale_kw

    @property
    def _schedule_kw(self) -> np.ndarray:
        book = self._book
        return schedule_kw(book.positions_kw) if book and book.continuous else self._awarded_kw

    def _homes_kw(
        self, horizon: Horizon, fading: dict[str, np.ndarray]
    ) -> tuple[np.ndarray, np.ndarray]:
        load_kw, pv_kw = self._assets.homes_kw(horizon)
        return (
            np.maximum(load_kw + self._home_error_kw * fading["home"][:, None], 0),
            pv_kw * (1 + self._pv_error_share * fading["pv"])[:, None],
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
        homes = len(self._assets.fleet)
        return np.array(
            [np.bincount(stores.home, power_kw * (stores.kind == k), homes) for k in Kind]
        )

    def _pv_limit_kw(self, pv_kw: float, available_kw: float) -> np.ndarray:
        fleet = self._assets.fleet
        if pv_kw >= available_kw * (1 - 1e-6):
            return fleet.pv_kwp
        rated_kw = fleet.pv_kw(1000.0)
        return np.minimum(pv_kw * rated_kw / rated_kw.sum(), fleet.pv_kwp)
