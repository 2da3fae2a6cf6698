"""The grid operator's limits as they hold now, and how cleared homes are brought within them."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from domain.devices.dimming import Floors, dimmed_kw
from domain.devices.fleet import Fleet
from domain.devices.grid_limits import EXPORT, IMPORT, Bounds, Locations
from domain.devices.limits import within_limits
from domain.devices.types import PV
from optimization.homes.rationing import fitting_share

# Beyond any reserve call and any promise.
UTMOST_EUR_MWH = 2e5
BISECTIONS = 14
# A cut can make a home's own limits turn a battery down, which calls for another.
CUTS = 3
ROUNDING_KW = 1e-3


@dataclass(frozen=True)
class Confines:
    """Powers are consumption by device and home."""

    fleet: Fleet
    dim_kw: np.ndarray | float
    """By home."""
    location_kw: np.ndarray | float
    """By IMPORT or EXPORT and home: the limit of its location."""
    is_beyond: np.ndarray | bool = False
    """By device and home: those that no set-point moves."""

    @classmethod
    def of(cls, fleet: Fleet, bounds: Bounds | None, step: int, is_beyond: np.ndarray) -> Self:
        if bounds is None:
            return cls(fleet, np.nan, np.inf)
        location_kw = bounds.limit_kw[:, step, bounds.locations.of_home]
        return cls(fleet, bounds.dim_kw[step], location_kw, is_beyond)

    @cached_property
    def dims(self) -> bool:
        return not np.isnan(self.dim_kw).all()

    @cached_property
    def limits(self) -> bool:
        return bool(np.isfinite(self.location_kw).any())

    @cached_property
    def locations(self) -> Locations:
        return Locations.of(self.fleet.grid_location)

    def dimmed_kw(
        self, load_kw: np.ndarray, power_kw: np.ndarray, needed_kw: np.ndarray
    ) -> np.ndarray:
        """Within each home's own limits and its dimming."""
        fleet = self.fleet
        power_kw = within_limits(fleet, load_kw, power_kw)
        if not self.dims:
            return power_kw
        dim_kw = np.asarray(self.dim_kw)
        power_kw = dimmed_kw(fleet, self._floors, dim_kw, load_kw, power_kw, needed_kw)
        return within_limits(fleet, load_kw, power_kw)

    def over_kw(self, load_kw: np.ndarray, power_kw: np.ndarray) -> np.ndarray:
        """By IMPORT or EXPORT and location. Negative where there is room."""
        total_kw = self.locations.total(load_kw + power_kw.sum(axis=0))
        return np.array([total_kw, -total_kw]) - self._limit_kw

    def price_eur_mwh(
        self, way: int, load_kw: np.ndarray, answer_kw: Callable[[np.ndarray], np.ndarray]
    ) -> np.ndarray:
        """By home: the change of the price from which on its location keeps this way's limit.

        `answer_kw` gives the powers at a change for each home.
        """
        sign, home = (1 if way == IMPORT else -1), self.locations.of_home
        holds = np.full(len(self.locations.names), np.arcsinh(UTMOST_EUR_MWH))
        fails = -holds
        for _ in range(BISECTIONS):
            middle = (holds + fails) / 2
            is_over = (
                self.over_kw(load_kw, answer_kw(sign * np.sinh(middle)[home]))[way] > ROUNDING_KW
            )
            holds, fails = np.where(is_over, holds, middle), np.where(is_over, middle, fails)
        return sign * np.sinh(holds)[home]

    def filled_kw(
        self, load_kw: np.ndarray, power_kw: np.ndarray, wanted_kw: np.ndarray, feeds: np.ndarray
    ) -> np.ndarray:
        """A price leaves room where a charger stops whole. The homes share it, towards `wanted_kw`.

        `feeds` is by home: its location is at the export limit.
        """
        change_kw, home = wanted_kw - power_kw, self.locations.of_home
        for place, least_kw in self.fleet.least_kw.items():
            change_kw *= (np.sign(wanted_kw[place]) == np.sign(power_kw[place])) | (least_kw == 0)
        moved_kw = np.maximum(change_kw.sum(axis=0) * np.where(feeds, -1, 1), 0)
        room_kw = -self.over_kw(load_kw, power_kw)[feeds.astype(int), home]
        share = np.clip(room_kw / (self.locations.total(moved_kw)[home] + 1e-12), 0, 1)
        return power_kw + change_kw * share * (moved_kw > 0)

    def cut_kw(self, load_kw: np.ndarray, power_kw: np.ndarray) -> np.ndarray:
        """Where no price is enough, devices give way against their turns, and PV last."""
        stores = self.fleet.in_turn[::-1]
        for _ in range(CUTS if self.limits else 0):
            if not (is_over := self.over_kw(load_kw, power_kw).max(axis=1) > ROUNDING_KW).any():
                break
            power_kw = power_kw.copy()
            for way, places in ((IMPORT, stores), (EXPORT, [*stores, PV])):
                for place in places if is_over[way] else ():
                    self._cut(way, place, load_kw, power_kw)
            power_kw = within_limits(self.fleet, load_kw, power_kw)
        return power_kw

    def _cut(self, way: int, place: int, load_kw: np.ndarray, power_kw: np.ndarray) -> None:
        """All alike, in place. Chargers go down to their minimum, and then stop one by one."""
        sign, locations = (1 if way == IMPORT else -1), self.locations
        is_free = ~np.broadcast_to(self.is_beyond, power_kw.shape)[place]
        own_kw = np.maximum(sign * power_kw[place], 0) * is_free
        over_kw = self.over_kw(load_kw, power_kw)[way]
        over_kw = np.where(over_kw > ROUNDING_KW, over_kw, 0)
        least_kw = np.minimum(own_kw, self.fleet.least_kw.get(place, 0))
        stopped_kw = 0 * own_kw
        if least_kw.any():
            lacking_kw = over_kw - locations.total(own_kw - least_kw)
            order, sums_kw = np.lexsort((own_kw, locations.of_home)), locations.total(least_kw)
            ahead_kw = np.empty(len(order))
            ahead_kw[order] = least_kw[order].cumsum() - least_kw[order]
            ends_kw = sums_kw.cumsum() - sums_kw + lacking_kw - ROUNDING_KW
            stopped_kw = own_kw * (ahead_kw < ends_kw[locations.of_home])
        spare_kw = np.maximum(own_kw - least_kw - stopped_kw, 0)
        share = fitting_share(spare_kw, over_kw - locations.total(stopped_kw), locations)
        power_kw[place] -= sign * (stopped_kw + spare_kw * share)

    @cached_property
    def _floors(self) -> Floors:
        return Floors.of(self.fleet)

    @cached_property
    def _limit_kw(self) -> np.ndarray:
        found_kw = np.empty((2, len(self.locations.names)))
        found_kw[:, self.locations.of_home] = self.location_kw
        return found_kw
