"""The baseline: what each home would have drawn without control, from what it reported.

A twin of the home makes the same trips, and its room feels what the real one felt. It is carried
as its distance from the real home, so a wrong data sheet errs only on that distance.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from domain.devices import room_kwh_per_c
from domain.fleet import Fleet
from domain.link import FleetState
from domain.physics import BOILER_EFFICIENCY, Batteries, Boilers, Cars, Rooms
from domain.timegrid import STEP_H

LEVELS = ("ev_kwh", "room_c", "battery_kwh", "boiler_c")
# A twin this close, in kWh or degrees, has caught up with its home.
ALIKE = 1e-3
Row = Mapping[str, Any]


@dataclass(frozen=True)
class Twin:
    fleet: Fleet
    lead: dict[str, np.ndarray]
    """By LEVELS, the twin's less the real home's."""

    @classmethod
    def of(cls, fleet: Fleet, stored: Row) -> Self:
        """From a row of telemetry for each home. One without a row starts like its home."""
        lead = {
            name: np.nan_to_num(np.asarray(stored[f"baseline_{name}"] - stored[name], dtype=float))
            for name in LEVELS
        }
        return cls(fleet, lead)

    def state(self, real: FleetState) -> FleetState:
        levels = {name: getattr(real, name) + self.lead[name] for name in LEVELS}
        return replace(
            real, **{k: v.clip(0) if k.endswith("_kwh") else v for k, v in levels.items()}
        )

    def follow(
        self, start: FleetState, row: Row, outdoor_c: np.ndarray | float, comfort_in_h: np.ndarray
    ) -> dict[str, np.ndarray]:
        """The baseline's columns of the telemetry, for the measured step `row` from `start`."""
        own = self.state(start)
        ev_kw, ev_kwh = self._car(own, row)
        heat_pump_kw, room_c = self._room(start, own, row, outdoor_c, comfort_in_h)
        boiler_kw, boiler_c = self._boiler(start, own, row)
        others_kw = row["load_kw"] + ev_kw + heat_pump_kw + boiler_kw - row["pv_available_kw"]
        battery_kw, battery_kwh = self._battery(own, row, others_kw)
        levels = (ev_kwh, room_c, battery_kwh, boiler_c)
        found = {f"baseline_{name}": level for name, level in zip(LEVELS, levels, strict=True)}
        after = self.of(self.fleet, {**row, **found})
        return found | {
            "baseline_ev_kw": ev_kw,
            "baseline_heat_pump_kw": heat_pump_kw,
            "baseline_battery_kw": battery_kw,
            "baseline_boiler_kw": boiler_kw,
            "baseline_net_kw": others_kw + battery_kw,
            "baseline_ev_reachable_kwh": ev_kwh,
            "stored_change_kwh": self._lead_kwh(start.cooling) - after._lead_kwh(start.cooling),
        }

    def _car(self, own: FleetState, row: Row) -> tuple[np.ndarray, np.ndarray]:
        cars, lead_kwh = Cars.as_rated(self.fleet), self.lead["ev_kwh"]
        power_kw, level_kwh = cars.step(own.ev_kwh, own.ev_plugged, cars.own_choice_kw(own.ev_kwh))
        # A car that arrives within a step is not steered in it.
        same = ~own.ev_plugged | (np.isnan(row["ev_set_point_kw"]) & (np.abs(lead_kwh) < ALIKE))
        return (
            np.where(same, row["ev_kw"], power_kw),
            np.where(same, np.maximum(row["ev_kwh"] + lead_kwh, 0), level_kwh),
        )

    def _room(
        self,
        start: FleetState,
        own: FleetState,
        row: Row,
        outdoor_c: np.ndarray | float,
        comfort_in_h: np.ndarray,
    ) -> tuple[np.ndarray, np.ndarray]:
        rooms, drawn_kw = Rooms.as_rated(self.fleet, outdoor_c), row["heat_pump_kw"]
        felt_c = rooms.felt_ambient_c(start.room_c, row["room_c"], own.cooling, drawn_kw)
        unsteered = np.isnan(row["heat_pump_set_point_kw"])
        # A thermostat that is left alone, and is neither off nor flat out, shows what it wants.
        shows = unsteered & (drawn_kw > 0) & (drawn_kw < 0.99 * self.fleet.heat_pump_power_kw)
        goal_c = rooms.goal_c(outdoor_c, own.cooling, np.where(own.occupied, 0, comfort_in_h))
        room = (own.room_c, felt_c, own.cooling)
        wanted_kw = rooms.needed_kw(*room, np.where(shows, row["room_c"], goal_c))
        power_kw, room_c = rooms.step(*room, wanted_kw)
        same = unsteered & (np.abs(self.lead["room_c"]) < ALIKE)
        return np.where(same, drawn_kw, power_kw), np.where(same, row["room_c"], room_c)

    def _boiler(
        self, start: FleetState, own: FleetState, row: Row
    ) -> tuple[np.ndarray, np.ndarray]:
        boilers = Boilers(self.fleet)
        untapped_c = boilers.rested_c(start.boiler_c) + boilers.heated_c(row["boiler_kw"])
        drawn_c, wanted_kw = untapped_c - row["boiler_c"], boilers.own_choice_kw(own.boiler_c)
        power_kw, water_c = boilers.step(own.boiler_c, drawn_c, wanted_kw)
        same = np.isnan(row["boiler_set_point_kw"]) & (np.abs(self.lead["boiler_c"]) < ALIKE)
        return np.where(same, row["boiler_kw"], power_kw), np.where(same, row["boiler_c"], water_c)

    def _battery(
        self, own: FleetState, row: Row, others_kw: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        batteries = Batteries(self.fleet)
        wanted_kw = batteries.own_choice_kw(own.battery_kwh, others_kw, STEP_H)
        power_kw, level_kwh = batteries.step(own.battery_kwh, wanted_kw)
        apart = np.abs(self.lead["battery_kwh"]) + np.abs(
            row["net_kw"] - row["battery_kw"] - others_kw
        )
        same = np.isnan(row["battery_set_point_kw"]) & (apart < ALIKE)
        return (
            np.where(same, row["battery_kw"], power_kw),
            np.where(same, row["battery_kwh"], level_kwh),
        )

    def _lead_kwh(self, cooling: np.ndarray) -> np.ndarray:
        """How much more grid energy the twin has stored than the real home."""
        kwh_per_unit = (
            1 / self.fleet.ev_efficiency,
            room_kwh_per_c(self.fleet, cooling),
            1 / self.fleet.battery_efficiency_in,
            Boilers(self.fleet).kwh_per_c / BOILER_EFFICIENCY,
        )
        return np.sum(np.multiply([self.lead[name] for name in LEVELS], kwh_per_unit), axis=0)
