"""FCR as a slice of each battery. Plans see the rest, so no kW of it is sold or used again."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from domain.devices.fleet import Fleet
from domain.devices.stores import Stores
from domain.markets.control_areas import ANYWHERE, PoolArea
from domain.markets.products import FCR
from domain.markets.terms import PrimaryTerms, Terms

# A little more is handed out than was sold, for the batteries that will turn out deaf.
SPARE = 1.03


def most_kw(fleet: Fleet, terms: PrimaryTerms) -> np.ndarray:
    """By device and home, what each could stand for in both directions.

    Its home's limits must let it through whatever the sun does, and it must be free to use the
    grid.
    """
    found_kw = np.zeros((len(fleet.names), len(fleet)))
    sun_kw, is_barred = fleet.pv_kw(1000.0), fleet.battery_no_grid_charging | fleet.is_virtual
    free_kw = np.minimum(fleet.most_export_kw, fleet.most_inverted_kw) - sun_kw
    free_kw = np.where(is_barred | fleet.battery_no_grid_feeding, 0, free_kw.clip(0))
    for place in fleet.followers:
        slot = fleet.slots[place]
        own = slot.view(fleet)
        power_kw = np.minimum(own.battery_power_kw, slot.type.given_kw(own))
        usable_kwh = own.battery_capacity_kwh * (1 - own.battery_min_share)
        # Both directions' energy takes at most two thirds, or the level could not be steered.
        stands_kw = np.minimum(power_kw / terms.power_factor, usable_kwh / (3 * terms.sustain_h))
        is_able = own.battery_measures_frequency & ~fleet.is_slow[place]
        found_kw[place] = np.minimum(stands_kw, free_kw) * is_able
        free_kw = free_kw - found_kw[place]
    return found_kw


@dataclass(frozen=True)
class Slices:
    terms: PrimaryTerms
    sold_kw: np.ndarray
    """By step of the scenarios' grid."""
    whole_kw: float
    """What the whole fleet could stand for."""
    barred: tuple[str, ...] = ()
    """The grid locations with a limit, which an answer could pass."""
    area: PoolArea = ANYWHERE

    @classmethod
    def of(
        cls, fleet: Fleet, terms: PrimaryTerms, sold_kw: np.ndarray, area: PoolArea = ANYWHERE
    ) -> "Slices":
        return cls(terms, np.nan_to_num(sold_kw), 0.0, area=area).without(fleet, ())

    @classmethod
    def sold(
        cls,
        fleet: Fleet,
        terms: Terms,
        positions_kw: pd.DataFrame,
        is_offered: bool = False,
        area: PoolArea = ANYWHERE,
    ) -> "Slices | None":
        sold_kw = positions_kw[FCR].to_numpy()
        matters = is_offered or any(sold_kw > 0)
        return cls.of(fleet, terms.primary, sold_kw, area) if terms.primary and matters else None

    def without(self, whole: Fleet, locations: Iterable[str]) -> "Slices":
        found = replace(self, barred=tuple(locations))
        return replace(found, whole_kw=float(found.most_kw(whole).sum()))

    def most_kw(self, fleet: Fleet) -> np.ndarray:
        found_kw = most_kw(fleet, self.terms) * self.area.holds(fleet.control_area)
        found_kw *= fleet.shows_reserve
        return found_kw * ~np.isin(fleet.grid_location, self.barred) if self.barred else found_kw

    @property
    def shares(self) -> np.ndarray:
        return np.minimum(SPARE * self.sold_kw / (self.whole_kw + 1e-9), 1)

    def cut_from(self, stores: Stores, fleet: Fleet, shares: np.ndarray) -> Stores:
        """`shares` is by step of the stores. The energy must be there when a step begins, too."""
        if not shares.any():
            return stores
        held_kw = self.most_kw(fleet)[stores.kind, stores.home]
        # What the rules ask beyond the power sold is for steering the level, so plans keep it.
        power_kw = shares[:, None] * held_kw
        ends = np.maximum(shares, np.append(shares[1:], 0))
        energy_kwh = self.terms.sustain_h * ends[:, None] * held_kw
        return replace(
            stores,
            charge_max_kw=np.maximum(stores.charge_max_kw - power_kw, 0),
            discharge_max_kw=np.maximum(stores.discharge_max_kw - power_kw, 0),
            level_min_kwh=stores.level_min_kwh + energy_kwh / stores.eff_out,
            level_max_kwh=stores.level_max_kwh - energy_kwh * stores.eff_in,
        ).needing()

    def handed_out_kw(self, fleet: Fleet, step: int, is_alone: np.ndarray) -> np.ndarray:
        """By device and home. Those that follow take over the slices of those that do not."""
        able_kw = self.most_kw(fleet) * ~is_alone
        return able_kw * min(SPARE * self.sold_kw[step] / (able_kw.sum() + 1e-9), 1)
