"""The day-ahead bid of a fleet that nobody steers: the baseline's, and the last fallback."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from domain.devices.link import FleetState
from domain.horizon import Horizon
from domain.markets.gates import Gate
from optimization.bidding.orders import to_ticks
from optimization.homes.connection import limited_kw
from optimization.homes.rationing import left_alone
from optimization.pools.assets import Assets


@dataclass(frozen=True)
class Uncontrolled:
    ahead_kw: np.ndarray
    """By scenario and step, from the gate on."""
    delivered_kw: np.ndarray
    """The same for the periods on offer."""

    @classmethod
    def at(cls, gate: Gate, assets: Assets, state: FleetState) -> Self:
        grid = assets.scenarios.grid
        horizon = Horizon.for_bidding(grid, gate.delivery, gate.minutes)
        ahead_kw = uncontrolled_kw(assets, state, horizon)
        return cls(ahead_kw, ahead_kw[:, horizon.starts(grid).isin(gate.delivery.times)])

    def bid_kw(self, tick_kw: float) -> np.ndarray:
        return to_ticks(self.delivered_kw.mean(axis=0), tick_kw)

    def is_small_for(self, tick_kw: float) -> bool:
        return bool(np.abs(self.delivered_kw).mean() < 2 * tick_kw)


def uncontrolled_kw(assets: Assets, state: FleetState, horizon: Horizon) -> np.ndarray:
    """The fleet's net power if nobody steers it, by scenario and step."""
    plain, fleet, found_kw = replace(assets, comfort_margin_c=0.0), assets.fleet, []
    bounds = assets.bounds(horizon)
    for scenario in range(len(assets.scenarios)):
        stores = plain.stores(state, horizon, scenario)
        load_kw, sun_kw = plain.homes_kw(horizon, scenario)
        if bounds is not None and bounds.is_dimmed.any():
            stores = left_alone(stores, fleet, bounds, load_kw, sun_kw)
        tight = stores.reaching()
        drawn_kw = tight.along_kw(plain.own_path_kwh(tight, horizon, scenario)) * tight.presence
        found_kw.append(limited_kw(tight, fleet, drawn_kw, load_kw, sun_kw)[1].sum(axis=1))
    return np.array(found_kw)
