"""Electric water heaters."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from domain.devices.arrays import Arrays
from domain.devices.device_type import (
    HEATER_POWER_SHARE,
    KW,
    SWITCH,
    TEMPERATURE,
    TOLERANCE_C,
    Ahead,
    DeviceType,
    Fault,
    Incidents,
    Level,
    Measured,
    Parameter,
    Wish,
    no_room,
    or_own,
)
from domain.devices.stores import Stores
from domain.devices.switching import overshoot_c, switched_kw
from domain.timegrid import STEP_H, STEPS_PER_DAY, Calendar, Grid

# A boiler is held this far above its minimum, so that a shower does not take it below.
HOT_WATER_MARGIN_C = 10.0
BOILER_EFFICIENCY, BOILER_ROOM_C, WATER_KWH_PER_L_C = 0.99, 20.0, 0.99 * 4.18 / 3600


class Boiler(DeviceType):
    name, position, turn = "boiler", 3, 2
    stems = ("boiler", "hot_water")
    # Losses and temperatures are those of Schwabeneder et al. 2021, appendix A.
    columns = {
        "boiler_power_kw": Parameter(0, 0, 100, scales=1),
        "boiler_litres": Parameter(300, 10, 10_000, "boiler_power_kw", scales=1),
        "boiler_min_c": Parameter(40, 25, 90),
        "boiler_max_c": Parameter(80, 30, 95),
        "boiler_loss_per_h": Parameter(0.01, 0, 0.1),
        "hot_water_kwh_day": Parameter(5, 0, 1000, scales=1),
    }
    takes = (KW, SWITCH, TEMPERATURE)
    level = Level("boiler_c", 0, 120, "Boiler, °C", estimated_above=30, frozen_by=15)
    incident, fitted = "hot_water", ("boiler_power_kw",)
    has_thermostat, learnt = True, {"boiler_overshoot_c": 0.0}

    def faults(self, fleet: Arrays) -> Iterator[Fault]:
        yield no_room(fleet, "boiler_min_c", "boiler_max_c")

    def at_rest(self, fleet: Arrays) -> np.ndarray:
        return Boilers(fleet).set_c

    def timetable(self, fleet: Arrays, grid: Grid, calendar: Calendar) -> dict[str, np.ndarray]:
        return {"hot_water_kw": hot_water_kw(fleet, grid, calendar)}

    def stores(self, fleet: Arrays, state: Arrays, ahead: Ahead) -> Stores:
        drawn_kw = ahead.horizon.mean(ahead.kept(hot_water_kw, fleet).T).T
        return boiler_stores(fleet, state.boiler_c, drawn_kw, ahead.horizon.dt_h)

    def wish(self, fleet: Arrays, now: Arrays, sent_kw: np.ndarray, dt_h: float) -> Wish:
        boilers = Boilers(fleet)
        drawn_c = now.hot_water_kw * dt_h / boilers.kwh_per_c
        wanted_kw = or_own(sent_kw, lambda: boilers.own_choice_kw(now.boiler_c, dt_h))
        return Wish(partial(boilers.step, now.boiler_c, drawn_c, dt_h=dt_h), wanted_kw)

    def twin(self, fleet: Arrays, step: Measured) -> Wish:
        """The twin's tap draws what the real one drew."""
        boilers, row, water_c = Boilers(fleet), step.row, step.twin.boiler_c
        drawn_c = self.moved(fleet, step.start, row) - row.boiler_c
        wanted_kw, over_c = boilers.own_choice_kw(water_c), overshoot_c(self.name, fleet)
        if np.any(over_c):
            levels_c = water_c, boilers.step(water_c, drawn_c, 0 * wanted_kw)[1], row.boiler_c
            ends_c = boilers.set_c - over_c, boilers.set_c + over_c
            own_kw = switched_kw(self.name, fleet, step, levels_c, *ends_c, boilers.heated_c(1.0))
            wanted_kw = np.where(over_c > 0, own_kw, wanted_kw)
        power_kw, water_c = boilers.step(water_c, drawn_c, wanted_kw)
        return Wish.ending(
            np.where(step.same, row.boiler_kw, power_kw),
            np.where(step.same, row.boiler_c, water_c),
            boilers.heated_c(1.0),
        )

    def beyond_goal_c(self, fleet: Arrays, rows: Arrays) -> tuple[np.ndarray, np.ndarray]:
        set_c = Boilers(fleet).set_c
        return rows.boiler_c - set_c, np.minimum(fleet.boiler_max_c - set_c, HOT_WATER_MARGIN_C)

    def moved(self, fleet: Arrays, start: Arrays, row: Arrays) -> np.ndarray:
        """If nobody draws water."""
        boilers = Boilers(fleet)
        return boilers.rested_c(start.boiler_c) + boilers.heated_c(row.boiler_kw)

    def incidents(self, fleet: Arrays, rows: Arrays) -> Incidents:
        """Avoidable if its own thermostat would have heated more, and held the minimum."""
        colder_c, full_kw = fleet.boiler_min_c - rows.boiler_c, fleet.boiler_power_kw
        did_less = rows.boiler_kw < rows.baseline_boiler_kw - 0.01 * full_kw
        return Incidents(
            (full_kw > 0) & (colder_c > TOLERANCE_C),
            did_less & (rows.baseline_boiler_c >= fleet.boiler_min_c),
            outside_band_c=colder_c,
        )

    def kwh_per_unit(self, fleet: Arrays, state: Arrays) -> np.ndarray:
        return Boilers(fleet).kwh_per_c / BOILER_EFFICIENCY

    def describe(self, home: Arrays) -> str:
        return f"Boiler: {home.boiler_litres:,.0f} litres."


@dataclass(frozen=True)
class Boilers:
    fleet: Arrays

    @cached_property
    def kwh_per_c(self) -> np.ndarray:
        return self.fleet.boiler_litres * WATER_KWH_PER_L_C

    @cached_property
    def set_c(self) -> np.ndarray:
        return np.minimum(self.fleet.boiler_min_c + HOT_WATER_MARGIN_C, self.fleet.boiler_max_c)

    def own_choice_kw(self, water_c: np.ndarray, dt_h: float = STEP_H) -> np.ndarray:
        return (self.set_c - self.rested_c(water_c, dt_h)) / self.heated_c(1.0, dt_h)

    def rested_c(self, water_c: np.ndarray, dt_h: float = STEP_H) -> np.ndarray:
        loss_per_h = self.fleet.boiler_loss_per_h * (self.fleet.boiler_power_kw > 0)
        return BOILER_ROOM_C + (water_c - BOILER_ROOM_C) * np.exp(-loss_per_h * dt_h)

    def heated_c(self, power_kw: np.ndarray | float, dt_h: float = STEP_H) -> np.ndarray:
        return power_kw * BOILER_EFFICIENCY * dt_h / self.kwh_per_c

    def step(
        self, water_c: np.ndarray, drawn_c: np.ndarray, wanted_kw: np.ndarray, dt_h: float = STEP_H
    ) -> tuple[np.ndarray, np.ndarray]:
        """The power that flows and the temperature after it. The tap cools it by `drawn_c`."""
        idle_c = np.maximum(self.rested_c(water_c, dt_h) - drawn_c, BOILER_ROOM_C)
        most_kw = np.maximum(self.fleet.boiler_max_c - idle_c, 0) / self.heated_c(1.0, dt_h)
        flow_kw = np.clip(wanted_kw, 0, np.minimum(most_kw, self.fleet.boiler_power_kw))
        return flow_kw + 0.0, idle_c + self.heated_c(flow_kw, dt_h)


def hot_water_kw(fleet: Arrays, grid: Grid, calendar: Calendar) -> np.ndarray:
    """The heat that is drawn on average, by step and home. The day's shape is an assumption."""
    clock_h = np.arange(STEPS_PER_DAY) * STEP_H
    shape = 0.1 + np.exp(-0.5 * ((clock_h - [[7.5], [20]]) / 1.5) ** 2).sum(axis=0)
    mean_kw = fleet.hot_water_kwh_day / 24 * (fleet.boiler_power_kw > 0)
    return (shape / np.mean(shape))[calendar.quarters(grid), None] * mean_kw


def boiler_stores(
    fleet: Arrays, water_c: np.ndarray, drawn_kw: np.ndarray, dt_h: np.ndarray
) -> Stores:
    """The level is the water's heat above that of its room. `drawn_kw` is by step and home."""
    home, boilers = np.flatnonzero(fleet.boiler_power_kw > 0), Boilers(fleet)
    start_kwh, floor_kwh, ceiling_kwh = (
        ((each_c - BOILER_ROOM_C) * boilers.kwh_per_c)[home]
        for each_c in (water_c, boilers.set_c, fleet.boiler_max_c)
    )
    return Stores.of(
        dt_h,
        keep=np.exp(-dt_h[:, None] * fleet.boiler_loss_per_h[home]),
        inflow_kwh=-drawn_kw[:, home] * dt_h[:, None],
        eff_in=BOILER_EFFICIENCY,
        eff_out=1.0,
        charge_max_kw=fleet.boiler_power_kw[home],
        discharge_max_kw=0.0,
        level_min_kwh=floor_kwh,
        # If nobody draws water after all, the heater must still be able to run as planned.
        level_max_kwh=np.maximum(ceiling_kwh - drawn_kw[:, home] * STEP_H, floor_kwh),
        home=home,
        start_kwh=start_kwh,
        wear_eur_mwh=0.0,
        eager=False,
    ).needing(HEATER_POWER_SHARE)


TYPE = Boiler()
