"""The level of a car that reports none: what its driver usually needs, less what was metered."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from domain.devices.arrays import Arrays, ByName, given
from domain.devices.fleet import Fleet
from domain.devices.link import FleetState
from domain.devices.slots import Slot
from domain.devices.stays import ev_efficiencies, ev_target_kwh
from domain.timegrid import STEP_H

# Starting early costs a little, and leaving short much. So the usual need is a high one.
NEED_QUANTILE, LEAST_SESSIONS, HISTORY_DAYS = 0.9, 3, 60
# Before it leaves, there is time left to charge this share of its battery beyond that.
SPARE_SHARE = 0.25
# A car that may charge and draws less than this is full.
IDLE_KW = 0.2
# One that still draws when this little is left to count needs so much of its usual need again.
NEARLY_KWH, AGAIN_SHARE = 0.5, 0.5


@dataclass(frozen=True)
class Gauge:
    fleet: Fleet
    need_kwh: dict[int, np.ndarray]
    """By a charger's place and home, on the scale of the car's level."""

    @classmethod
    def of(cls, fleet: Fleet, sessions: pd.DataFrame | None = None) -> Self:
        """From the finished ones. A driver with too few of them may need a whole battery."""
        drawn_kwh = np.full(len(fleet.cars), np.inf)
        if sessions is not None:
            drivers = sessions.dropna(subset="plug_out").groupby("home")["energy_kwh"]
            usual = drivers.quantile(NEED_QUANTILE, "higher")[drivers.count() >= LEAST_SESSIONS]
            drawn_kwh[usual.index] = usual
        need_kwh, by_charger = {}, drawn_kwh.reshape(-1, len(fleet))
        for (place, slot), kwh in zip(fleet.chargers.items(), by_charger, strict=True):
            car = slot.view(fleet)
            most_kwh = ev_target_kwh(car) - car.ev_min_share * car.ev_capacity_kwh
            stored_kwh = np.maximum(kwh * ev_efficiencies(car)[0], 2 * NEARLY_KWH / AGAIN_SHARE)
            need_kwh[place] = np.minimum(stored_kwh, most_kwh)
        return cls(fleet, need_kwh)

    def arriving_kwh(self, place: int) -> np.ndarray:
        return ev_target_kwh(self._car(place)) - self.need_kwh[place]

    def state(self, told: FleetState, last: ByName) -> FleetState:
        """With a count where a level is NaN. `last` is the telemetry of the step before."""
        found: dict[str, np.ndarray] = {}
        for place, slot in self.fleet.chargers.items():
            if (is_counted := np.isnan(told[slot.level])).any():
                car, last_kwh = slot.view(told), np.array(given(last, slot.level, np.nan), float)
                goes_on = car.ev_plugged & (car.ev_stay_h > 0) & ~np.isnan(last_kwh)
                level_kwh = np.where(goes_on, last_kwh, self.arriving_kwh(place))
                found[slot.level] = np.where(is_counted, level_kwh, car.ev_kwh)
                found[slot.key("ev_counted")] = is_counted
        return with_caution(self.fleet, told.but(**found)) if found else told

    def counted(self, start: FleetState, row: Mapping[str, Any]) -> dict[str, np.ndarray]:
        """A step's levels where they are NaN, as its power leads to them, and `ev_counted`."""
        found = {}
        for place, slot in self.fleet.chargers.items():
            if (is_counted := np.isnan(row[slot.level])).any():
                car, was = self._car(place), slot.view(start)
                start_kwh = np.where(was.ev_plugged, was.ev_kwh, self.arriving_kwh(place))
                end_kwh = start_kwh + slot.view(row).ev_kw * STEP_H * ev_efficiencies(car)[0]
                found[slot.level] = np.where(is_counted, end_kwh.clip(0), row[slot.level])
                found[slot.key("ev_counted")] = is_counted
        return found

    def corrections(self, start: FleetState, row: Mapping[str, Any]) -> dict[str, np.ndarray]:
        """For a step whose levels are `counted`, once it shows that a car needs less or more.

        Its twin's level moves too, since that is the same car.
        """
        found = {}
        for place, slot in self.fleet.chargers.items():
            now, target_kwh = slot.view(row), ev_target_kwh(self._car(place))
            if not np.any(is_counted := given(now, "ev_counted", False)):
                continue
            could_draw = slot.view(start).ev_plugged & ~(now.ev_set_point_kw < IDLE_KW)
            could_draw &= ~now.ev_leaves & ~given(row, "silent", np.False_)
            is_drawing, left_kwh = now.ev_kw >= IDLE_KW, target_kwh - now.ev_kwh
            again_kwh = AGAIN_SHARE * self.need_kwh[place]
            change_kwh = is_counted * np.select(
                [could_draw & ~is_drawing, is_drawing & (left_kwh < NEARLY_KWH)],
                [left_kwh, left_kwh - again_kwh],
            )
            for name in (slot.level, f"baseline_{slot.level}"):
                found[name] = np.maximum(row[name] + change_kwh, 0)
        return found

    def _car(self, place: int) -> Arrays:
        return self.fleet.slots[place].view(self.fleet)


def with_caution(fleet: Fleet, state: FleetState) -> FleetState:
    """A counted car that seems full gets no commands, so it charges on if that was wrong.

    Nor does one that could feed back, whose floor no count can keep. The others are due early.
    """
    found = {}
    for slot in fleet.chargers.values():
        if np.any(is_counted := given(slot.view(state), "ev_counted", False)):
            name = f"{slot.name}_manual"
            found[name] = given(state, name, False) | (is_counted & _is_done(fleet, slot, state))
            car, now = slot.view(fleet), slot.view(state)
            spare_h = SPARE_SHARE * car.ev_capacity_kwh / np.maximum(car.ev_power_kw, IDLE_KW)
            early_h = np.ceil(spare_h / STEP_H) * STEP_H * (is_counted & now.ev_plugged)
            found[slot.key("ev_departure_h")] = now.ev_departure_h - early_h
    return state.but(**found) if found else state


def _is_done(fleet: Fleet, slot: Slot, state: FleetState) -> np.ndarray:
    car, now = slot.view(fleet), slot.view(state)
    return now.ev_plugged & (car.ev_v2g | (now.ev_kwh > ev_target_kwh(car) - NEARLY_KWH / 2))
