"""What a kWh through each home's meter costs, and what passes it beside the stores."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from domain.customers.charges import Charges
from domain.devices.fleet import Fleet
from domain.devices.grid_limits import Bounds
from domain.devices.stores import Stores
from domain.devices.types import PV
from domain.horizon import Horizon

# For each hour ahead: the chance that a home's meter runs the other way than forecast.
DOUBT_PER_H = 0.01
# Reserve pays enough to hold cars back for. A driver has not chosen that risk, so it counts more.
IMPOSED_RISKS = 10.0


@dataclass(frozen=True)
class Meters:
    """Arrays are by step and home."""

    fleet: Fleet
    load_kw: np.ndarray
    sun_kw: np.ndarray
    price_eur_mwh: np.ndarray
    """The market's, by step."""
    on_import_eur_mwh: np.ndarray
    """What the home's tariff adds to the market's price, like `on_export_eur_mwh`."""
    on_export_eur_mwh: np.ndarray
    may_curtail: np.ndarray
    """By home. Other PV gives way to limits only."""
    sees_homes: bool = True
    """Otherwise each device is priced as if it had a meter of its own."""
    doubt_per_h: float = 0.0
    bounds: Bounds | None = None
    """What the grid operator has set."""
    imposed_risks: float = 1.0
    """How many times the risk counts if the fleet delays a car beyond its own plan."""

    @cached_property
    def import_eur_mwh(self) -> np.ndarray:
        return self.price_eur_mwh[:, None] + self.on_import_eur_mwh

    @cached_property
    def export_eur_mwh(self) -> np.ndarray:
        return self.price_eur_mwh[:, None] + self.on_export_eur_mwh

    @cached_property
    def decides(self) -> np.ndarray:
        """By home: whether its meter makes any difference to what its devices should do."""
        fleet = self.fleet
        given_kw = [slot.type.given_kw(slot.view(fleet)) for slot in fleet.slots]
        sun_kw, battery_kw = self.sun_kw.max(axis=0), sum(given_kw[n] for n in fleet.followers)
        is_barred = fleet.battery_no_grid_charging | fleet.battery_no_grid_feeding
        is_limited = (
            (self.load_kw.max(axis=0) + sum(fleet.sizes_kw[:PV]) > fleet.most_import_kw)
            | (sun_kw + sum(given_kw) > fleet.most_export_kw)
            | (sun_kw + battery_kw > fleet.most_inverted_kw)
            | (is_barred & (battery_kw > 0))
        )
        if self.bounds is not None:
            is_limited |= self.bounds.is_dimmed | self.bounds.is_limited
        is_priced = self.on_import_eur_mwh.any(axis=0) | self.on_export_eur_mwh.any(axis=0)
        return (is_limited | is_priced) & ~fleet.is_virtual

    def has_own_plan(self, stores: Stores) -> np.ndarray:
        """The stores whose costs are not just the market's price, so that no pool can plan them."""
        return self.decides[stores.home] | (stores.presence[-1] < 1)


def on_top_eur_mwh(
    charges: Charges | None, price_eur_mwh: np.ndarray, horizon: Horizon, homes: int
) -> tuple[np.ndarray, np.ndarray]:
    """What each home's tariff adds to the market's price, on imports and on exports.

    A flat rate counts in place of the mean price. So the home stores what pays at that rate, and
    still prefers the market's cheap hours, which costs it nothing.
    """
    if charges is None:
        return np.zeros((len(horizon), homes)), np.zeros((len(horizon), homes))
    regular, rate = (
        horizon.mean(each.T).T for each in (charges.regular_eur_mwh, charges.rate_eur_mwh)
    )
    mean_eur_mwh = np.average(price_eur_mwh, weights=horizon.dt_h)
    on_import = regular + charges.margin_eur_mwh + np.nan_to_num(rate - mean_eur_mwh)
    on_export = np.nan_to_num(charges.export_eur_mwh - price_eur_mwh[:, None])
    # Where exports pay more than imports cost, no plan may pump energy through the meter.
    on_export = np.minimum(on_export, on_import)
    return on_import[:, charges.tariff_of_home], on_export[:, charges.tariff_of_home]
