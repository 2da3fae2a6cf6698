"""Fill the model with pools, prices and awards, and solve it."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from domain.stores import Stores
from optimization import model, solver
from optimization.compiler import CompiledModel
from optimization.horizon import Horizon

# Ties go to earlier charging. Per quarter-hour this outweighs a price difference of one tick.
HASTE_EUR_MWH_PER_H = 0.1
# Outweighs the haste within an hour, and nothing else.
RIPPLE_EUR_MWH = 0.2
# Keeps a store from cycling for nothing at a price of zero.
CYCLING_EUR_MWH = 0.05


@dataclass(frozen=True)
class Prices:
    """EUR/MWh for each step of a plan."""

    day_ahead: np.ndarray
    long: np.ndarray
    short: np.ndarray

    def without_speculation(self, spread_eur_mwh: float) -> "Prices":
        """Prices at which an imbalance is always worse than having traded day-ahead."""
        return Prices(
            self.day_ahead,
            np.minimum(self.long, self.day_ahead - spread_eur_mwh),
            np.maximum(self.short, self.day_ahead + spread_eur_mwh),
        )


@dataclass(frozen=True)
class Problem:
    horizon: Horizon
    pools: list[Stores]
    """One set per scenario, as `pooling.pool` returns them."""
    load_kw: np.ndarray
    """By scenario and step, like `pv_kw`."""
    pv_kw: np.ndarray
    prices: Prices
    awarded_kw: np.ndarray
    """NaN for steps that are still to be traded."""
    carried_kwh: float = 0.0
    """Bought less metered in the part of the first settlement period that has passed."""

    def stack(self, name: str) -> np.ndarray:
        return np.array([getattr(pools, name) for pools in self.pools])

    def physical_range_kw(self) -> tuple[np.ndarray, np.ndarray]:
        """The least and the most that the fleet can draw in each step, in any scenario."""
        least = self.load_kw - self.pv_kw - self.stack("discharge_max_kw").sum(axis=2)
        most = self.load_kw + self.stack("charge_max_kw").sum(axis=2)
        return least.min(axis=0), most.max(axis=0)


@dataclass(frozen=True)
class Plan:
    position_kw: np.ndarray
    charge_kw: np.ndarray
    """By scenario, step and pool, like `discharge_kw` and `level_kwh`."""
    discharge_kw: np.ndarray
    level_kwh: np.ndarray
    pv_kw: np.ndarray
    expected_cost_eur: float
    """Energy, imbalance and wear over the horizon, without the token prices."""


def optimise(problem: Problem, time_limit_s: float) -> Plan:
    scenarios, data = len(problem.pools), parameters(problem)
    compiled = _compiled(shape_of(problem))
    solution = solver.solve(compiled.program(data, scenarios), time_limit_s)

    def read(name: str) -> np.ndarray:
        return compiled.read(solution, name, scenarios)

    dt_h = problem.horizon.dt_h
    position_kw, discharge_kw = read("position_kw")[0], read("discharge_kw")
    imbalance = read("short_kwh") @ data["short_price"] - read("long_kwh") @ data["long_price"]
    wear = np.einsum("stk,t,sk->s", discharge_kw, dt_h, problem.stack("wear_eur_mwh"))
    cost = position_kw @ (dt_h * problem.prices.day_ahead) + np.mean(imbalance + wear)
    return Plan(
        position_kw, read("charge_kw"), discharge_kw, read("level_kwh"), read("pv_kw"), cost / 1000
    )


def shape_of(problem: Problem) -> model.Shape:
    return model.Shape(len(problem.pools[0]), tuple(problem.horizon.period_of_step.tolist()))


def parameters(problem: Problem) -> dict[str, np.ndarray | float]:
    """A value for each parameter of `model`."""
    horizon, prices = problem.horizon, problem.prices
    least_kw, most_kw = problem.physical_range_kw()
    is_open = np.isnan(problem.awarded_kw)
    carried_kwh = np.zeros(horizon.period_of_step[-1] + 1)
    carried_kwh[0] = problem.carried_kwh
    haste = HASTE_EUR_MWH_PER_H * (np.cumsum(horizon.dt_h) - horizon.dt_h / 2)
    long_price = horizon.per_period(prices.long)
    # Where consuming pays, charging and discharging at once would earn the round-trip loss.
    # Pricing that loss into the discharge rules it out without binary variables.
    reward = np.maximum(RIPPLE_EUR_MWH - long_price[horizon.period_of_step], 0)[:, None]
    loss_share = 1 / (problem.stack("eff_in") * problem.stack("eff_out")) - 1
    wear = problem.stack("wear_eur_mwh")[:, None, :]
    copied = ("keep", "inflow_kwh", "stored_per_kw", "drawn_per_kw")
    return {
        **{name: problem.stack(name) for name in (*copied, "charge_max_kw", "discharge_max_kw")},
        "dt_h": horizon.dt_h,
        "room_kwh": problem.stack("level_max_kwh"),
        "charge_price": haste,
        "discharge_price": wear + reward * loss_share + CYCLING_EUR_MWH - haste[:, None],
        "load_kw": problem.load_kw,
        "pv_max_kw": problem.pv_kw,
        "position_min_kw": np.where(is_open, least_kw, problem.awarded_kw),
        "position_max_kw": np.where(is_open, most_kw, problem.awarded_kw),
        "energy_price": prices.day_ahead,
        "carried_kwh": carried_kwh,
        "long_price": long_price,
        "short_price": horizon.per_period(prices.short),
        "ripple_price": RIPPLE_EUR_MWH,
    }


def model_size(stores: int) -> int:
    """A store count rounded up, so that slightly different fleets share one compiled model."""
    granule = max(8, 2 ** (stores.bit_length() - 3))
    return max(-(-stores // granule), 1) * granule


@lru_cache(maxsize=24)
def _compiled(shape: model.Shape) -> CompiledModel:
    return CompiledModel(model.build(shape), model.FIRST_STAGE)
