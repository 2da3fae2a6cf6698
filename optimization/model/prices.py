"""The energy prices that a plan works with."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from domain.horizon import Horizon
from domain.markets.products import MFRR_DOWN, MFRR_UP, Reserve
from domain.markets.series import DAY_AHEAD, LONG, SHORT
from domain.markets.terms import ContinuousTerms
from domain.timegrid import STEP_MINUTES

# The share of an imbalance's mean premium that is left while no tertiary call goes against it.
CALM_SHARE = 0.2
# However little calls have paid lately, the next may pay this much.
LEAST_PREMIUM_EUR_MWH = 3.0
# Ties go to earlier charging. Per quarter-hour this outweighs a price difference of one tick.
HASTE_EUR_MWH_PER_H = 0.1


@dataclass(frozen=True)
class Prices:
    """EUR/MWh for each step of a plan, with or without a leading scenario axis."""

    day_ahead: np.ndarray
    long: np.ndarray
    short: np.ndarray

    def without_speculation(self, spread_eur_mwh: np.ndarray | float) -> "Prices":
        """Prices at which an imbalance is always worse than having traded."""
        return Prices(
            self.day_ahead,
            np.minimum(self.long, self.day_ahead - spread_eur_mwh),
            np.maximum(self.short, self.day_ahead + spread_eur_mwh),
        )


@dataclass(frozen=True)
class Trading:
    """Continuous trades are planned at the day-ahead price, so that none is a bet."""

    is_open: np.ndarray
    half_spread_eur_mwh: float

    @classmethod
    def of(
        cls, terms: ContinuousTerms, horizon: Horizon, may: np.ndarray | bool = True
    ) -> "Trading":
        ahead_minutes = STEP_MINUTES * (horizon.edges[:-1] - horizon.edges[0])
        return cls((ahead_minutes >= terms.lead_minutes) & may, terms.spread_eur_mwh / 2)


def haste_eur_mwh(horizon: Horizon) -> np.ndarray:
    return HASTE_EUR_MWH_PER_H * (np.cumsum(horizon.dt_h) - horizon.dt_h / 2)


def on_steps(
    paths: Mapping[str, np.ndarray], horizon: Horizon, scenarios: int
) -> dict[str, np.ndarray]:
    """Quarter-hourly paths by scenario and step of a plan. One scenario gets their mean."""
    found = {}
    for name, path in paths.items():
        values = horizon.mean(np.atleast_2d(np.asarray(path, dtype=float)))
        values = values.mean(axis=0, keepdims=True) if scenarios == 1 else values[:scenarios]
        found[name] = np.broadcast_to(values, (scenarios, len(horizon)))
    return found


def premium_eur_mwh(paths: Mapping[str, np.ndarray], reserve: Reserve) -> np.ndarray:
    """By how much a call's energy is better than the day-ahead price."""
    premium = reserve.sign * (paths[DAY_AHEAD] - paths[reserve.energy_price])
    return np.maximum(premium, LEAST_PREMIUM_EUR_MWH)


def call_eur_mwh(
    paths: Mapping[str, np.ndarray], reserve: Reserve, premiums: np.ndarray | float
) -> np.ndarray:
    """The price of a call that pays so many times the expected premium."""
    return paths[DAY_AHEAD] - reserve.sign * premiums * premium_eur_mwh(paths, reserve)


def by_direction(paths: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """The paths with each imbalance priced like the tertiary reserve that is called against it.

    On mean prices a plan would take a downward call, and underrate what the surplus then loses.
    """
    moved = {}
    for name, reserve in ((LONG, MFRR_DOWN), (SHORT, MFRR_UP)):
        called = paths[reserve.use]
        calm = paths[DAY_AHEAD] + CALM_SHARE * (paths[name] - paths[DAY_AHEAD])
        moved[name] = called * paths[reserve.energy_price] + (1 - called) * calm
    return paths | moved
