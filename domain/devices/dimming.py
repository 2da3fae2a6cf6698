"""Dimming under section 14a EnWG: the devices that it covers, and what they may still draw.

A home's limit is NaN while it is not dimmed. Any value below the legal floor stands for the floor.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from domain.devices.fleet import Fleet
from domain.devices.types import PV
from domain.devices.types.ev import CHARGER_SLACK_KW

# The name of a home's limit in messages, states and the telemetry.
DIM_LIMIT = "dim_limit_kw"
COVERED = ("ev", "heat_pump", "battery")
FLOOR_KW = 4.2
LARGE_HEAT_PUMP_KW, LARGE_SHARE = 11.0, 0.4
# The simultaneity factor for two devices, its fall with each further one, and its least value.
PAIR_SHARE, FALL_SHARE, LEAST_SHARE = 0.8, 0.05, 0.45
NOT_COVERED = -1


@dataclass(frozen=True)
class Floors:
    """By slot and home. Devices that share a limit have the same `group`: one of their places."""

    group: np.ndarray
    floor_kw: np.ndarray
    """That of the whole group."""

    @classmethod
    def of(cls, fleet: Fleet) -> Self:
        """The law goes by the data sheets. A home's heat pumps count as one."""
        sheets = fleet.as_stated()
        size_kw, place = np.array(sheets.sizes_kw[:PV], float), np.arange(len(fleet.slots))
        is_pump, pumps_kw = fleet.is_among(["heat_pump"])[:PV], sheets.size_kw("heat_pump")
        is_covered = np.where(is_pump[:, None], pumps_kw * (size_kw > 0), size_kw) > FLOOR_KW
        is_covered &= fleet.is_among(COVERED)[:PV, None]
        pump_kw = np.where(pumps_kw > LARGE_HEAT_PUMP_KW, LARGE_SHARE * pumps_kw, FLOOR_KW)
        count = is_covered[~is_pump].sum(axis=0) + is_covered[is_pump].any(axis=0)
        share = np.maximum(PAIR_SHARE - FALL_SHARE * (count - 2), LEAST_SHARE)
        managed_kw = pump_kw + np.maximum(count - 1, 0) * share * FLOOR_KW
        own_group = np.where(is_pump, is_pump.argmax(), place)[:, None]
        own_kw = np.where(is_pump[:, None], pump_kw, FLOOR_KW)
        return cls(
            np.where(is_covered, np.where(fleet.energy_manager, 0, own_group), NOT_COVERED),
            np.where(fleet.energy_manager, managed_kw, own_kw),
        )

    @property
    def covers(self) -> np.ndarray:
        return self.group != NOT_COVERED

    def only(self, homes: np.ndarray | slice, weights: np.ndarray | float = 1.0) -> Self:
        return type(self)(self.group[:, homes], self.floor_kw[:, homes] * weights)

    def lawful_kw(self, limit_kw: np.ndarray) -> np.ndarray:
        """The limits, raised to the lowest floor in each home."""
        return np.maximum(limit_kw, self.floor_kw.min(axis=0))

    def allowed_kw(self, place: int, limit_kw: np.ndarray) -> np.ndarray:
        """What a device's group may draw from the grid."""
        is_free = np.isnan(limit_kw) | ~self.covers[place]
        return np.where(is_free, np.inf, np.maximum(limit_kw, self.floor_kw[place]))

    def room_kw(
        self, place: int, limit_kw: np.ndarray, load_kw: np.ndarray, device_kw: np.ndarray
    ) -> np.ndarray:
        """What a device may draw beyond its present power; negative if it draws too much.

        Own PV and discharge serve the rest of the home first, and what is left comes on top.
        `device_kw` is consumption by device, maybe step, and home.
        """
        covers = self.covers
        places = np.flatnonzero(covers.any(axis=1)).tolist()
        drawn_kw = {n: np.maximum(device_kw[n], 0) * covers[n] for n in places}
        own_kw = np.maximum(sum(drawn_kw.values()) - load_kw - device_kw.sum(axis=0), 0)

        def over_kw(n: int) -> np.ndarray:
            group_kw = sum(kw * (self.group[m] == self.group[n]) for m, kw in drawn_kw.items())
            return group_kw - self.allowed_kw(n, limit_kw)

        for n in places:
            is_first = (self.group[:n] != self.group[n]).all(axis=0)
            counts = is_first & (self.group[n] != self.group[place])
            own_kw = own_kw - np.maximum(over_kw(n), 0) * counts
        return np.maximum(own_kw, 0) - over_kw(place)


def dimmed_kw(
    fleet: Fleet,
    floors: Floors,
    limit_kw: np.ndarray,
    load_kw: np.ndarray,
    device_kw: np.ndarray,
    needed_kw: np.ndarray | None = None,
) -> np.ndarray:
    """`device_kw` with the covered devices cut back, against their turns.

    All give up what they draw above `needed_kw` before any gives up more.
    """
    found_kw = np.array(device_kw, dtype=float)
    places = [n for n in reversed(fleet.in_turn) if floors.covers[n].any()]
    for kept_kw in ([] if needed_kw is None else [needed_kw]) + [0 * found_kw]:
        for place in places:
            spare_kw = np.maximum(found_kw[place] - np.maximum(kept_kw[place], 0), 0)
            less_kw = np.clip(-floors.room_kw(place, limit_kw, load_kw, found_kw), 0, spare_kw)
            found_kw[place] -= less_kw
    for place, least_kw in fleet.least_kw.items():
        is_cut = found_kw[place] < device_kw[place] - CHARGER_SLACK_KW
        found_kw[place] *= ~(is_cut & (found_kw[place] < least_kw - CHARGER_SLACK_KW))
    return found_kw


def under(fleet: Fleet, limit_kw: np.ndarray | None) -> Fleet:
    """The fleet in a step with these limits, which `within_limits` then holds too."""
    if limit_kw is None or np.isnan(limit_kw).all():
        return fleet
    return fleet.but(**{DIM_LIMIT: limit_kw})
