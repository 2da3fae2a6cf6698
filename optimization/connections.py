"""The homes' grid connections: charges on their imports, and limits on their power."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from domain.charges import Charges
from domain.config import Aggregation
from domain.fleet import Fleet
from domain.stores import Kind, Stores
from optimization.horizon import Horizon

# Up to so many homes each have a connection of their own in the model, or more with exact pools.
OWN_UP_TO, EXACT_OWN_UP_TO = 6, 24
# A connection keeps room for a household that draws this multiple of its forecast.
LOAD_MARGIN = 2.0
LIMITED_POWER_SHARE = 0.85


@dataclass(frozen=True)
class Imports:
    """By scenario, step and connection. Load and PV are netted home by home."""

    price_eur_mwh: np.ndarray
    deficit_kw: np.ndarray
    surplus_kw: np.ndarray
    sun_part: np.ndarray
    """The share of the fleet's PV."""
    nets: bool
    """Whether one store's discharge may serve another's charge."""


@dataclass(frozen=True)
class Connections:
    """Like homes share a connection in the model."""

    aggregation: Aggregation
    charges: Charges
    of_home: np.ndarray
    tariff_of_connection: np.ndarray

    @classmethod
    def of(cls, fleet: Fleet, charges: Charges, aggregation: Aggregation, exact: bool) -> Self:
        likeness = np.arange(len(fleet))
        if aggregation in ("single", "technical"):
            likeness = charges.tariff_of_home
        elif len(fleet) > (EXACT_OWN_UP_TO if exact else OWN_UP_TO):
            feeds = (fleet.battery_power_kw > 0) | (fleet.ev_v2g & (fleet.ev_power_kw > 0))
            likeness = 3 * charges.tariff_of_home + feeds * (1 + (fleet.ev_power_kw > 0))
        _, firsts, of_home = np.unique(likeness, return_index=True, return_inverse=True)
        return cls(aggregation, charges, of_home, charges.tariff_of_home[firsts])

    def only(self, homes: np.ndarray | slice) -> Self:
        return replace(self, charges=self.charges.only(homes), of_home=self.of_home[homes])

    @property
    def sees_homes(self) -> bool:
        return self.aggregation in ("local", "central")

    def of_stores(self, stores: Stores) -> np.ndarray:
        own = self.of_home[stores.home]
        return own if self.sees_homes else len(Kind) * own + stores.kind

    def imports(self, horizon: Horizon, homes_kw: list[tuple[np.ndarray, np.ndarray]]) -> Imports:
        """`homes_kw` has each scenario's load and PV, by step and home."""
        tariffs = self.tariff_of_connection
        member = np.eye(len(tariffs))[self.of_home]
        price = horizon.mean(self.charges.regular_eur_mwh.T).T[:, tariffs]
        if not self.sees_homes:
            price = price.repeat(len(Kind), axis=1)
            return Imports(price, 0 * price, 0 * price, 0 * price, self.aggregation == "technical")
        deficit_kw, surplus_kw, pv_kw = np.array(
            [
                [kw @ member for kw in ((load - pv).clip(0), (pv - load).clip(0), pv)]
                for load, pv in homes_kw
            ]
        ).swapaxes(0, 1)
        sun_part = pv_kw / (pv_kw.sum(axis=2, keepdims=True) + 1e-12)
        return Imports(price, deficit_kw, surplus_kw, sun_part, True)

    def mean_eur_mwh(self, horizon: Horizon) -> tuple[np.ndarray, np.ndarray]:
        """Over the homes, by step: the regular charge, and that on downward reserve."""
        charges = self.charges
        weights = np.bincount(charges.tariff_of_home, minlength=len(charges.fixed_eur)) / len(
            self.of_home
        )
        regular, reserve = charges.regular_eur_mwh @ weights, charges.reserve_eur_mwh @ weights
        return horizon.mean(regular), horizon.mean(reserve)


def within_limits(stores: Stores, fleet: Fleet, load_kw: np.ndarray, pv_kw: np.ndarray) -> Stores:
    """Each home's stores share what its connection has left, so no set-points can overload it.

    The heat pump comes first. Load and PV are by step and home.
    """
    limit_kw = np.where(fleet.connection_kw > 0, fleet.connection_kw, np.inf)
    is_first, count = stores.kind == Kind.HEAT_PUMP, len(fleet)

    def shares(wanted_kw: np.ndarray, left_kw: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        total_kw = np.array([np.bincount(stores.home, row, count) for row in wanted_kw])
        share = np.clip(left_kw / np.maximum(total_kw, 1e-9), 0, 1)
        return share[:, stores.home], left_kw - share * total_kw

    first, left_kw = shares(stores.charge_max_kw * is_first, limit_kw - LOAD_MARGIN * load_kw)
    others, _ = shares(stores.charge_max_kw * ~is_first, left_kw)
    out, _ = shares(stores.discharge_max_kw, limit_kw - pv_kw)
    share = np.where(is_first, first, others)
    limited = replace(
        stores,
        charge_max_kw=stores.charge_max_kw * share,
        discharge_max_kw=stores.discharge_max_kw * out,
    )
    is_cut = (share < 1).any(axis=0)
    return limited.needing(np.where(is_cut, LIMITED_POWER_SHARE, 1)) if is_cut.any() else limited
