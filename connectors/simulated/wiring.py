"""Behind a simulated home's meter: what its batteries take up, and what gives way to a limit."""

from collections.abc import Callable

import numpy as np

from connectors.simulated.devices.device import ROUNDING_KW
from connectors.simulated.devices.ev import SLACK_KW
from domain.devices.fleet import Fleet
from domain.devices.types import PV

DRAWING, FEEDING = 1, -1
# From the household's load and the devices' powers to what a control box leaves of those.
Dimmer = Callable[[np.ndarray, np.ndarray], np.ndarray]


def flows_kw(
    fleet: Fleet,
    load_kw: np.ndarray,
    sun_kw: np.ndarray,
    wanted_kw: list[np.ndarray],
    dimmer: Dimmer | None = None,
) -> np.ndarray:
    """Consumption by device and home. `wanted_kw` is by slot, with a range for each battery."""
    wanted_kw = list(wanted_kw)

    def flowing_kw() -> np.ndarray:
        kw = _guarded_kw(fleet, load_kw, _balanced_kw(fleet, load_kw, sun_kw, wanted_kw))
        return _guarded_kw(fleet, load_kw, dimmer(load_kw, kw)) if dimmer else kw

    found_kw = flowing_kw()
    for place in fleet.chargers:
        if (is_off := (found_kw[place] == 0) & (wanted_kw[place] != 0)).any():
            # No battery goes on covering a car that has stopped.
            wanted_kw[place] = wanted_kw[place] * ~is_off
            found_kw = flowing_kw()
    return found_kw + 0.0


def _balanced_kw(
    fleet: Fleet, load_kw: np.ndarray, sun_kw: np.ndarray, wanted_kw: list[np.ndarray]
) -> np.ndarray:
    """The batteries in turn hold the meter at zero, or take the sun that no inverter passes."""
    found_kw, used_kw = np.empty((len(fleet.names), len(fleet))), load_kw
    for place, kw in enumerate(wanted_kw):
        if place in fleet.followers:
            found_kw[place] = np.clip(0, *kw)
        else:
            found_kw[place], used_kw = kw, used_kw + kw
    found_kw[PV] = -sun_kw
    spare_kw = np.maximum(sun_kw - used_kw, sun_kw - fleet.most_inverted_kw)
    for place in fleet.followers:
        others_kw = sum(found_kw[n] for n in fleet.followers if n != place)
        found_kw[place] = np.clip(spare_kw - others_kw, *wanted_kw[place])
    return found_kw


def _guarded_kw(fleet: Fleet, load_kw: np.ndarray, asked_kw: np.ndarray) -> np.ndarray:
    """A charger that is left less than its least power stops, which frees that for the others."""
    while fleet.has_limits:
        found_kw = _Guard(fleet, load_kw, asked_kw).within_limits_kw()
        for place, least_kw in reversed(fleet.least_kw.items()):
            enough_kw = np.minimum(np.abs(asked_kw[place]) - ROUNDING_KW, least_kw - SLACK_KW)
            if (is_starved := np.abs(found_kw[place]) < enough_kw).any():
                asked_kw[place, is_starved] = 0
                break
        else:
            return found_kw
    return asked_kw


class _Guard:
    """A home's own load management. It only ever turns devices down."""

    def __init__(self, fleet: Fleet, load_kw: np.ndarray, asked_kw: np.ndarray) -> None:
        self._fleet, self._load_kw, self._kw = fleet, load_kw, asked_kw.copy()
        self._batteries, self._stores = fleet.followers[::-1], fleet.in_turn[::-1]

    def within_limits_kw(self) -> np.ndarray:
        self._spare_inverter()
        self._spare_connection()
        return self._kw

    def _spare_inverter(self) -> None:
        fleet, kw, batteries = self._fleet, self._kw, self._batteries
        if len(batteries) > 1:
            # Behind one inverter, no battery charges from another.
            ways_kw = (np.maximum(way * kw[batteries], 0).sum(axis=0) for way in (DRAWING, FEEDING))
            passed_kw = np.minimum(*ways_kw) * (fleet.inverter_kw > 0)
            self._shed(passed_kw, DRAWING, batteries)
            self._shed(passed_kw, FEEDING, batteries)
        given_kw = -kw[PV] - kw[batteries].sum(axis=0)
        self._shed(given_kw - fleet.most_inverted_kw, FEEDING, [*batteries, PV])

    def _spare_connection(self) -> None:
        fleet, kw, batteries = self._fleet, self._kw, self._batteries
        net_kw = self._load_kw + kw.sum(axis=0)
        no_charging, no_feeding = fleet.battery_no_grid_charging, fleet.battery_no_grid_feeding
        is_over = (net_kw > fleet.most_import_kw) | (-net_kw > fleet.most_export_kw)
        is_over |= no_charging & (net_kw > 0) & (kw[batteries] > 0).any(axis=0)
        is_over |= no_feeding & (net_kw < 0) & (kw[batteries] < 0).any(axis=0)
        if not is_over.any():
            return
        # Sun that goes into a battery ahead of the inverter is none of the meter's business.
        charging_kw = np.maximum(kw[batteries], 0)
        shares = charging_kw / np.maximum(charging_kw.sum(axis=0), ROUNDING_KW)
        direct_kw = np.fmax(-kw[PV] - fleet.most_inverted_kw, 0) * shares
        kw[batteries] -= direct_kw
        kw[PV] += direct_kw.sum(axis=0)
        net_kw -= self._shed(net_kw * no_charging, DRAWING, batteries)
        net_kw -= self._shed(net_kw - fleet.most_import_kw, DRAWING, self._stores)
        net_kw += self._shed(-net_kw * no_feeding, FEEDING, batteries)
        self._shed(-net_kw - fleet.most_export_kw, FEEDING, [*self._stores, PV])
        direct_kw *= ~(no_charging & (net_kw > ROUNDING_KW))
        kw[batteries] += direct_kw
        kw[PV] -= direct_kw.sum(axis=0)

    def _shed(self, excess_kw: np.ndarray, way: int, places: list[int]) -> np.ndarray | float:
        """Turn down the devices that go this way, in order. Returns by how much in all."""
        shed_kw: np.ndarray | float = 0.0
        if (excess_kw > 0).any():
            for place in places:
                less_kw = np.fmax(np.minimum(excess_kw - shed_kw, way * self._kw[place]), 0)
                self._kw[place] -= way * less_kw
                shed_kw = shed_kw + less_kw
        return shed_kw
