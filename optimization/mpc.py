"""Model predictive control: every quarter-hour, plan ahead and send the first step."""

import numpy as np
import pandas as pd

from domain.config import Config, Objective
from domain.link import FleetState, Reading, SetPoints
from domain.series import PRICES
from domain.stores import Kind, Stores
from domain.timegrid import STEP_H, STEP_MINUTES
from optimization import dispatch, pooling
from optimization.assets import Assets
from optimization.horizon import Horizon
from optimization.plan import Prices, Problem, model_size, optimise

# How long the error of the last step is expected to last.
ERROR_MEMORY_H = {"load": 2.0, "pv": 2.0, "temperature": 8.0}
# Stores are told apart mostly by the next hours, as only the first step is carried out.
POOLING_MEMORY_H = 8.0
# Under the energy objective every MWh of imbalance costs this much, whatever its direction.
VOLUME_EUR_MWH = 1000.0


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
    ) -> None:
        """`prices` and `awarded_kw` are on the grid of the scenarios. The first one is used."""
        self._assets, self._forecast = assets, assets.scenarios
        self._prices = prices[list(PRICES)].to_numpy().T
        self._awarded_kw = awarded_kw
        self._pv_kw = assets.fleet.total_pv_kw(self._forecast.irradiance_w_m2[0])
        self._minutes, self._objective, self._config = settlement_minutes, objective, config
        self._carried_kwh = 0.0
        self._load_error_kw = self._pv_error_share = self._temperature_error_c = 0.0

    def decide(self, state: FleetState) -> SetPoints:
        """Set-points for the step that starts now. Raises SolverError if there is no plan."""
        settings = self._config.control
        horizon = Horizon.for_control(self._forecast.grid, state.time, self._minutes)
        ahead_h = np.cumsum(horizon.dt_h) - horizon.dt_h / 2
        fading = {name: np.exp(-ahead_h / hours) for name, hours in ERROR_MEMORY_H.items()}

        stores = self._assets.stores(
            state, horizon, warmer_c=self._temperature_error_c * fading["temperature"]
        )
        tight = stores.reaching()
        labels = pooling.assign(tight, settings.pools, np.exp(-ahead_h / POOLING_MEMORY_H))
        count = model_size(int(labels.max(initial=0)) + 1)
        load_kw = horizon.mean(self._forecast.load_kw) + self._load_error_kw * fading["load"]
        pv_kw = horizon.mean(self._pv_kw) * (1 + self._pv_error_share * fading["pv"])
        awarded_kw = horizon.mean(self._awarded_kw)
        problem = Problem(
            horizon,
            [pooling.pool(tight, labels, count)],
            np.maximum(load_kw, 0),
            pv_kw[None],
            self._planning_prices(horizon, awarded_kw),
            awarded_kw,
            self._carried_kwh,
        )
        plan = optimise(problem, settings.time_limit_s)
        pool_kw = plan.charge_kw[0, 0] - plan.discharge_kw[0, 0]
        power_kw = dispatch.split(stores, tight, labels, pool_kw)
        return self._set_points(stores, power_kw, plan.pv_kw[0, 0], pv_kw[0])

    def observe(self, start: pd.Timestamp, reading: Reading) -> None:
        """Take in the meters of the step that began at `start`."""
        step, forecast = self._forecast.grid.floor(start), self._forecast
        self._carried_kwh += (self._awarded_kw[step] - reading.net_kw.sum()) * STEP_H
        if (start.minute + STEP_MINUTES) % self._minutes == 0 or np.isnan(self._awarded_kw[step]):
            self._carried_kwh = 0.0
        self._load_error_kw = reading.load_kw.sum() - forecast.load_kw[0, step]
        self._temperature_error_c = reading.outdoor_c - forecast.temperature_c[0, step]
        # Near dawn and dusk a ratio says little, so a tenth of the peak damps it.
        scale_kw = self._pv_kw[step] + 0.1 * self._pv_kw.max() + 1e-9
        self._pv_error_share = (reading.pv_available_kw.sum() - self._pv_kw[step]) / scale_kw

    def _planning_prices(self, horizon: Horizon, awarded_kw: np.ndarray) -> Prices:
        prices = Prices(*horizon.mean(self._prices))
        prices = prices.without_speculation(self._config.bidding.min_spread_eur_mwh)
        if self._objective == "economic":
            return prices
        is_open = np.isnan(awarded_kw)
        return Prices(
            prices.day_ahead,
            np.where(is_open, prices.long, -VOLUME_EUR_MWH),
            np.where(is_open, prices.short, VOLUME_EUR_MWH),
        )

    def _set_points(
        self, stores: Stores, power_kw: np.ndarray, pv_kw: float, pv_available_kw: float
    ) -> SetPoints:
        fleet = self._assets.fleet

        def per_home(kind: Kind) -> np.ndarray:
            return np.bincount(stores.home, power_kw * (stores.kind == kind), len(fleet))

        pv_limit_kw = fleet.pv_kwp
        if pv_kw < pv_available_kw * (1 - 1e-6):
            rated_kw = fleet.pv_kw(1000.0)
            pv_limit_kw = np.minimum(pv_kw * rated_kw / rated_kw.sum(), fleet.pv_kwp)
        return SetPoints(per_home(Kind.EV), per_home(Kind.HEAT_PUMP), pv_limit_kw)
