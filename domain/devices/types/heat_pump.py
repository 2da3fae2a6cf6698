"""Heat pumps, each with the room that it heats or cools."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
import pandas as pd

from domain.devices.arrays import Arrays, given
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
from domain.devices.hours import ALL_DAY, covered
from domain.devices.stores import Stores
from domain.devices.switching import overshoot_c, switched_kw
from domain.horizon import Horizon
from domain.timegrid import STEP_H, STEPS_PER_DAY, STEPS_PER_HOUR, Calendar, Grid

FROST_GUARD_C = 8.0
HEAT_GUARD_C = 35.0
# Local thermostats start preheating as if they had this share of their power.
THERMOSTAT_POWER_SHARE = 0.9
# The whole comfort band is used once the mean outdoor temperature is this far outside it.
FULL_BAND_FROM_C = 4.0
# A room strays from its model by up to this share of what full power does to it in a step.
MODEL_ERROR_SHARE = 0.15
# A target leads the room by at most this share of the gap that wakes a backup heater.
LEAD_SHARE = 0.6
# Without R and C: full power holds a room this far above the outdoors, and it cools this slowly.
GUESSED_LIFT_C, GUESSED_CONSTANT_H, GUESSED_MARGIN_C = 40.0, 40.0, 0.5
# Sun, people and hot water, as degrees on top of the outdoor temperature at these hours in UTC.
GAINS = {f"room_gain_at_{hour:02}_c": hour for hour in range(0, 24, 3)}
# The recent past in °C/h, each as a mean over so many hours, over which its effect fades too. The
# room's own rise stands for warm radiators, and for walls that lag. The last is the model's miss.
TRENDS_H = {"room_quick_c_h": 1.0, "room_slow_c_h": 6.0, "room_miss_c_h": 24.0}
# How much of each goes on.
TREND_SHARES = {name: name.replace("_c_h", "_share") for name in TRENDS_H}


class HeatPump(DeviceType):
    name, position, turn = "heat_pump", 1, 1
    stems = ("heat_pump", "room", "comfort", "cooling", "programme")
    columns = {
        "heat_pump_power_kw": Parameter(0, 0, 100, scales=1),
        "heat_pump_cop": Parameter(4, 0.5, 10),
        "heat_pump_cop_per_c": Parameter(0, 0, 0.2),
        "room_resistance_c_kw": Parameter(12.5, 0.5, 200, scales=-1),
        "room_capacitance_kwh_c": Parameter(1.6, 0.2, 500, scales=1),
        "room_is_guessed": False,
        "comfort_min_c": Parameter(20, FROST_GUARD_C, HEAT_GUARD_C),
        "comfort_max_c": Parameter(23, FROST_GUARD_C, HEAT_GUARD_C),
        "heat_pump_cools": False,
        "comfort_hours_workday": ALL_DAY,
        "comfort_hours_day_off": ALL_DAY,
        "heat_pump_backup_gap_c": Parameter(1.5, 0.5, 50),
    }
    takes = (KW, SWITCH, TEMPERATURE)
    level = Level("room_c", -70, 70, "Room, °C", frozen_by=2)
    reports = {"cooling": bool}
    flags, incident = ("programme", "cooling"), "comfort"
    needs_temperature = has_thermostat = True
    fitted = (
        *("heat_pump_power_kw", "heat_pump_cop", "heat_pump_cop_per_c"),
        *("room_resistance_c_kw", "room_capacitance_kwh_c"),
    )
    learnt = dict.fromkeys((*GAINS, *TREND_SHARES.values(), "heat_pump_overshoot_c"), 0.0)
    learnt |= {"comfort_margin_c": np.nan}
    recalls, meters = tuple(TRENDS_H), ("heat_pump_heat_kwh",)

    def faults(self, fleet: Arrays) -> Iterator[Fault]:
        yield no_room(fleet, "comfort_min_c", "comfort_max_c")

    def guesses(self, told: Arrays) -> dict[str, np.ndarray]:
        resistance, capacitance = told.room_resistance_c_kw, told.room_capacitance_kwh_c
        lacks = (told.heat_pump_power_kw > 0) & np.isnan(resistance + capacitance)
        if not lacks.any():
            return {}
        limits = {name: each for name, each in self.columns.items() if isinstance(each, Parameter)}

        def filled(name: str, guess: np.ndarray) -> np.ndarray:
            guess = np.clip(guess, limits[name].low, limits[name].high)
            return np.where(lacks & np.isnan(told[name]), guess, told[name])

        cop = np.nan_to_num(told.heat_pump_cop, nan=limits["heat_pump_cop"].default)
        resistance = filled("room_resistance_c_kw", GUESSED_LIFT_C / cop / told.heat_pump_power_kw)
        capacitance = filled("room_capacitance_kwh_c", GUESSED_CONSTANT_H / resistance)
        return {
            "room_resistance_c_kw": resistance,
            "room_capacitance_kwh_c": capacitance,
            "room_is_guessed": lacks | (told.room_is_guessed == 1),
        }

    def at_rest(self, fleet: Arrays) -> np.ndarray:
        return fleet.comfort_min_c

    def timetable(self, fleet: Arrays, grid: Grid, calendar: Calendar) -> dict[str, np.ndarray]:
        """`comfort_in_h` runs from the step's end to the programme's next comfort time."""
        flags = programme(fleet, Grid(grid.start, grid.steps + STEPS_PER_DAY), calendar)
        steps = np.arange(len(flags))[:, None]
        following = np.minimum.accumulate(np.where(flags, steps, np.inf)[::-1], axis=0)[::-1]
        comfort_in_h = np.maximum(following - steps - 1, 0)[: grid.steps] * STEP_H
        return {"programme": flags[: grid.steps], "comfort_in_h": comfort_in_h}

    def stores(self, fleet: Arrays, state: Arrays, ahead: Ahead) -> Stores:
        horizon = ahead.horizon
        comfort = horizon.at_ends(ahead.kept(programme, fleet) | ahead.occupied)
        # Whoever is at home now is taken to stay for the hour.
        comfort[horizon.edges[:-1] < horizon.edges[0] + STEPS_PER_HOUR] |= state.occupied
        margin_c = ahead.settings.comfort_margin_c * ahead.is_steered
        room, warmer_c = (state.room_c, state.cooling, ahead.outdoor_c), None
        if _learns(fleet):
            warmer_c = horizon.mean(ahead.kept(_gains_c, fleet)).T + _trend_c(fleet, state, horizon)
        return heat_pump_stores(fleet, *room, comfort, horizon.dt_h, margin_c, warmer_c)

    def wish(self, fleet: Arrays, now: Arrays, sent_kw: np.ndarray, dt_h: float) -> Wish:
        ambient_c = _with_gain_c(fleet, now, now.ambient_c)
        rooms, room = Rooms(fleet, now.outdoor_c), (now.room_c, ambient_c, now.cooling)

        def own_kw() -> np.ndarray:
            return rooms.own_choice_kw(*room, np.where(now.occupied, 0, now.comfort_in_h))

        return Wish(partial(rooms.step, *room, dt_h=dt_h), or_own(sent_kw, own_kw))

    def twin(self, fleet: Arrays, step: Measured) -> Wish:
        """The twin's room feels what the real one felt."""
        twin, row = step.twin, step.row
        rooms, drawn_kw = Rooms(fleet, twin.outdoor_c), row.heat_pump_kw
        felt_c = rooms.felt_ambient_c(step.start.room_c, row.room_c, twin.cooling, drawn_kw)
        # A thermostat that is off or flat out does not show its goal.
        shows = step.shows & (drawn_kw > 0) & (drawn_kw < 0.99 * fleet.heat_pump_power_kw)
        comfort_in_h = np.where(twin.occupied, 0, twin.comfort_in_h)
        goal_c = rooms.goal_c(_with_gain_c(fleet, twin, twin.outdoor_c), twin.cooling, comfort_in_h)
        room = (twin.room_c, felt_c, twin.cooling)
        wanted_kw = rooms.needed_kw(*room, np.where(shows, row.room_c, goal_c))
        warmed_c_kw, over_c = rooms.warmed_c_kw(twin.cooling), overshoot_c(self.name, fleet)
        if np.any(over_c):
            levels_c = twin.room_c, rooms.step(*room, 0 * wanted_kw)[1], row.room_c
            ends_c = goal_c, goal_c + np.sign(warmed_c_kw) * over_c
            own_kw = switched_kw(self.name, fleet, step, levels_c, *ends_c, warmed_c_kw)
            wanted_kw = np.where(over_c > 0, own_kw, wanted_kw)
        power_kw, room_c = rooms.step(*room, wanted_kw)
        return Wish.ending(
            np.where(step.same, drawn_kw, power_kw),
            np.where(step.same, row.room_c, room_c),
            warmed_c_kw,
        )

    def beyond_goal_c(self, fleet: Arrays, rows: Arrays) -> tuple[np.ndarray, np.ndarray]:
        low_c, high_c = fleet.comfort_min_c, fleet.comfort_max_c
        beyond_c = np.where(rows.cooling == 1, high_c - rows.room_c, rows.room_c - low_c)
        is_due = (rows.programme == 1) | (rows.occupied == 1)
        return np.where(is_due, beyond_c, np.nan), high_c - low_c

    def moved(self, fleet: Arrays, start: Arrays, row: Arrays) -> np.ndarray:
        keep = np.exp(-STEP_H / Rooms(fleet).constant_h)
        ambient_c = _with_gain_c(fleet, start, start.outdoor_c)
        lift_c = fleet.room_resistance_c_kw * heat_kw(fleet, start, row)
        return keep * start.room_c + (1 - keep) * (ambient_c + lift_c)

    def recalled(
        self, start: Arrays, level: np.ndarray, expected: np.ndarray
    ) -> dict[str, np.ndarray]:
        changes_c = (level - start.room_c, level - start.room_c, level - expected)
        return {
            name: start[name] - np.expm1(-STEP_H / hours) * (change_c / STEP_H - start[name])
            for (name, hours), change_c in zip(TRENDS_H.items(), changes_c, strict=True)
        }

    def incidents(self, fleet: Arrays, rows: Arrays) -> Incidents:
        """Avoidable if the heat pump could have done otherwise in that step, or if it falls in the
        programme and the home's own thermostat would have held the band.
        """

        def outside_c(room_c: np.ndarray) -> np.ndarray:
            return np.maximum(fleet.comfort_min_c - room_c, room_c - fleet.comfort_max_c)

        full_kw, drawn_kw = fleet.heat_pump_power_kw, rows.heat_pump_kw
        needs_power = (rows.room_c < fleet.comfort_min_c) != rows.cooling
        did_wrong = np.where(needs_power, drawn_kw < 0.99 * full_kw, drawn_kw > 0.01 * full_kw)
        thermostat_holds = outside_c(rows.baseline_room_c) <= 0
        due = (rows.occupied | rows.programme) & (full_kw > 0)
        return Incidents(
            due & (outside_c(rows.room_c) > TOLERANCE_C),
            did_wrong | (rows.programme & thermostat_holds & needs_power),
            outside_band_c=outside_c(rows.room_c),
        )

    def kwh_per_unit(self, fleet: Arrays, state: Arrays) -> np.ndarray:
        return room_kwh_per_c(fleet, state.cooling)

    def thermostat_c(self, fleet: Arrays, state: Arrays) -> tuple[np.ndarray, np.ndarray]:
        own_c = np.where(state.cooling, fleet.comfort_max_c, fleet.comfort_min_c)
        return LEAD_SHARE * fleet.heat_pump_backup_gap_c, own_c

    def can_be_steered(self, seen: Arrays) -> np.ndarray:
        """A room that tells no temperature is estimated."""
        return ~np.isnan(seen.heat_pump_kw)

    def traits(self, fleet: Arrays) -> list[np.ndarray]:
        return [(fleet.heat_pump_power_kw > 0) / fleet.room_resistance_c_kw / fleet.heat_pump_cop]

    def usual_kw(
        self, fleet: Arrays, outdoor_c: np.ndarray, grid: Grid, calendar: Calendar
    ) -> np.ndarray:
        too_warm_c = (outdoor_c[:, None] - fleet.comfort_max_c) * fleet.heat_pump_cools
        lift_c = np.maximum(fleet.comfort_min_c - outdoor_c[:, None], too_warm_c)
        holding_kw = lift_c / (fleet.room_resistance_c_kw * fleet.heat_pump_cop)
        return np.clip(holding_kw, 0, fleet.heat_pump_power_kw).sum(axis=1)

    def describe(self, home: Arrays) -> str:
        return f"Heat pump: {home.heat_pump_power_kw:,.1f} kW."


def programme(fleet: Arrays, grid: Grid, calendar: Calendar) -> np.ndarray:
    """Where the thermostats are set to comfort, by step and home."""
    days = np.array([covered(fleet.comfort_hours_workday), covered(fleet.comfort_hours_day_off)])
    return days[calendar.days_off(grid).astype(int), calendar.quarters(grid)]


def gain_weights(times: pd.Timestamp | pd.DatetimeIndex) -> np.ndarray:
    """For the steps that start then, by GAINS last. The gain is linear between those."""
    clock_h = np.asarray(times.hour + times.minute / 60)[..., None] + STEP_H / 2
    apart_h = np.abs((clock_h - list(GAINS.values()) + 12) % 24 - 12)
    return np.maximum(1 - apart_h * len(GAINS) / 24, 0)


def gain_c(fleet: Arrays, times: pd.Timestamp | pd.DatetimeIndex) -> np.ndarray:
    return gain_weights(times) @ np.array([fleet[name] for name in GAINS])


def _gains_c(fleet: Arrays, grid: Grid, _: Calendar) -> np.ndarray:
    return gain_c(fleet, grid.times).T


def _with_gain_c(fleet: Arrays, now: Arrays, ambient_c: np.ndarray) -> np.ndarray:
    return ambient_c + gain_c(fleet, now.time) if _learns(fleet) else ambient_c


def lasting_h(hours: np.ndarray | float) -> np.ndarray:
    """By TRENDS_H, last: for how many of so many hours a fading trend counts in full."""
    memory_h = np.array(list(TRENDS_H.values()))
    return -memory_h * np.expm1(-np.asarray(hours)[..., None] / memory_h)


def _trend_c(fleet: Arrays, state: Arrays, horizon: Horizon) -> np.ndarray:
    """By step and home, the recent past as a change of the outdoor temperature."""
    left = np.diff(lasting_h(np.cumsum([0, *horizon.dt_h])), axis=0) / horizon.dt_h[:, None]
    rates_c_h = [fleet[share] * given(state, name, 0) for name, share in TREND_SHARES.items()]
    return left @ np.array(rates_c_h) * Rooms(fleet).constant_h


def _learns(fleet: Arrays) -> bool:
    return given(fleet, "comfort_margin_c", None) is not None


def heat_kw(fleet: Arrays, start: Arrays, row: Arrays) -> np.ndarray:
    """What a measured step gave the room: by the heat meter, or else by the COP."""
    cop = fleet.heat_pump_cop * cop_share(fleet, start.outdoor_c, start.cooling)
    metered_kw = given(row, "heat_pump_heat_kw", np.nan)
    heating_kw = np.where(np.isnan(metered_kw), cop * row.heat_pump_kw, metered_kw)
    return np.where(start.cooling, -cop * row.heat_pump_kw, heating_kw)


def cop_share(fleet: Arrays, outdoor_c: np.ndarray | float, cooling: np.ndarray) -> np.ndarray:
    """Against `heat_pump_cop`, which holds at 0 °C and for cooling."""
    change = np.where(cooling, 0, fleet.heat_pump_cop_per_c * outdoor_c)
    return np.maximum(1 + change / fleet.heat_pump_cop, np.minimum(1 / fleet.heat_pump_cop, 1))


@dataclass(frozen=True)
class Rooms:
    fleet: Arrays
    outdoor_c: np.ndarray | float = 0.0
    """What the COP depends on."""

    @cached_property
    def constant_h(self) -> np.ndarray:
        return self.fleet.room_resistance_c_kw * self.fleet.room_capacitance_kwh_c

    def goal_c(
        self, ambient_c: np.ndarray | float, cooling: np.ndarray, comfort_in_h: np.ndarray
    ) -> np.ndarray:
        """Hold the near edge of the comfort band, and preheat just in time to reach it."""
        lift_c_kw, sign = self._lift_c_kw(cooling), np.where(cooling, -1, 1)
        edge_c = np.where(cooling, self.fleet.comfort_max_c, self.fleet.comfort_min_c)
        guard_c = np.where(cooling, HEAT_GUARD_C, FROST_GUARD_C)
        limit_c = ambient_c + lift_c_kw * self.fleet.heat_pump_power_kw * THERMOSTAT_POWER_SHARE
        lead = np.exp(np.minimum(comfort_in_h / self.constant_h, 20))
        needed_c = limit_c + (edge_c - limit_c) * lead
        return sign * np.clip(sign * needed_c, sign * guard_c, sign * edge_c)

    def needed_kw(
        self, room_c: np.ndarray, ambient_c: np.ndarray, cooling: np.ndarray, goal_c: np.ndarray
    ) -> np.ndarray:
        return (self._settling_c(room_c, goal_c) - ambient_c) / self._lift_c_kw(cooling)

    def own_choice_kw(
        self,
        room_c: np.ndarray,
        ambient_c: np.ndarray,
        cooling: np.ndarray,
        comfort_in_h: np.ndarray,
    ) -> np.ndarray:
        goal_c = self.goal_c(ambient_c, cooling, comfort_in_h)
        return self.needed_kw(room_c, ambient_c, cooling, goal_c)

    def felt_ambient_c(
        self, start_c: np.ndarray, end_c: np.ndarray, cooling: np.ndarray, power_kw: np.ndarray
    ) -> np.ndarray:
        """The outdoor temperature that explains a measured step, with its sun and draughts."""
        return self._settling_c(start_c, end_c) - self._lift_c_kw(cooling) * power_kw

    def step(
        self,
        room_c: np.ndarray,
        ambient_c: np.ndarray,
        cooling: np.ndarray,
        wanted_kw: np.ndarray,
        dt_h: float = STEP_H,
    ) -> tuple[np.ndarray, np.ndarray]:
        """The power that flows and the temperature after it. Nothing overrides a set-point."""
        flow_kw = np.clip(wanted_kw, 0, self.fleet.heat_pump_power_kw)
        keep = np.exp(-dt_h / self.constant_h)
        settles_at_c = ambient_c + self._lift_c_kw(cooling) * flow_kw
        return flow_kw + 0.0, keep * room_c + (1 - keep) * settles_at_c

    def warmed_c_kw(self, cooling: np.ndarray) -> np.ndarray:
        """What one more kW changes in a step."""
        return (1 - np.exp(-STEP_H / self.constant_h)) * self._lift_c_kw(cooling)

    def _lift_c_kw(self, cooling: np.ndarray) -> np.ndarray:
        cop = self.fleet.heat_pump_cop * cop_share(self.fleet, self.outdoor_c, cooling)
        return np.where(cooling, -cop, cop) * self.fleet.room_resistance_c_kw

    def _settling_c(self, start_c: np.ndarray, end_c: np.ndarray) -> np.ndarray:
        keep = np.exp(-STEP_H / self.constant_h)
        return (end_c - keep * start_c) / (1 - keep)


def room_kwh_per_c(fleet: Arrays, cooling: np.ndarray) -> np.ndarray:
    """The electricity that one degree in each room stands for. Cooling mirrors heating."""
    kwh_per_c = fleet.room_capacitance_kwh_c / fleet.heat_pump_cop
    return np.where(cooling, -kwh_per_c, kwh_per_c) * (fleet.heat_pump_power_kw > 0)


def heat_pump_stores(
    fleet: Arrays,
    room_c: np.ndarray,
    cooling: np.ndarray,
    outdoor_c: np.ndarray,
    comfort: np.ndarray,
    dt_h: np.ndarray,
    margin_c: float = 0.0,
    warmer_c: np.ndarray | None = None,
) -> Stores:
    """One store per heated room: T' = b T + (1 - b) (T_out + R COP P), with b = exp(-dt / RC).

    `comfort` says, by step and home, whether the band must hold at the step's end.
    `warmer_c` is what each room feels on top of the outdoor temperature, in a fleet that learns.
    """
    home = np.flatnonzero(fleet.heat_pump_power_kw > 0)
    kwh_per_c = room_kwh_per_c(fleet, cooling)[home]
    constant_h = (fleet.room_resistance_c_kw * fleet.room_capacitance_kwh_c)[home]
    keep = np.exp(-dt_h[:, None] / constant_h)

    share = cop_share(fleet, outdoor_c[:, None], cooling)[:, home]

    step_c = fleet.heat_pump_power_kw[home] * STEP_H / np.abs(kwh_per_c)
    inset_c, ambient_c = np.minimum(margin_c, MODEL_ERROR_SHARE * step_c), outdoor_c[:, None]
    if warmer_c is not None:
        ambient_c, own_c = ambient_c + warmer_c[:, home], fleet.comfort_margin_c[home]
        inset_c = np.where(fleet.room_is_guessed[home], GUESSED_MARGIN_C, inset_c)
        inset_c = np.where(np.isnan(own_c), inset_c, own_c) * (margin_c > 0)
    inset_c = np.minimum(inset_c, (fleet.comfort_max_c - fleet.comfort_min_c)[home] / 2)
    cools = cooling[home]
    # A thermostat holds the near edge itself, whatever the plan got wrong. Both margins then come
    # off the far one, so a room that its model tells badly is hardly preheated.
    near_c = inset_c * (fleet.heat_pump_takes[home] != TEMPERATURE)
    cold_c = fleet.comfort_min_c[home] + np.where(cools, 2 * inset_c - near_c, near_c)
    warm_c = fleet.comfort_max_c[home] - np.where(cools, near_c, 2 * inset_c - near_c)
    # Only the weather takes a room back from the far edge, and in mild weather it may not.
    mean_c = dt_h @ ambient_c / dt_h.sum()
    pull = np.clip(np.where(cools, mean_c - warm_c, cold_c - mean_c) / FULL_BAND_FROM_C, 0, 1)
    width_c = (warm_c - cold_c) * pull
    floor_c = np.where(
        comfort[:, home],
        np.where(cools, warm_c, cold_c),
        np.where(cools, HEAT_GUARD_C, FROST_GUARD_C),
    )
    return Stores.of(
        dt_h,
        keep=keep,
        inflow_kwh=(1 - keep) * ambient_c * kwh_per_c,
        eff_in=(1 - keep) * constant_h / dt_h[:, None] * share,
        eff_out=1.0,
        charge_max_kw=fleet.heat_pump_power_kw[home],
        discharge_max_kw=0.0,
        level_min_kwh=floor_c * kwh_per_c,
        level_max_kwh=np.where(cools, warm_c - width_c, cold_c + width_c) * kwh_per_c,
        home=home,
        start_kwh=room_c[home] * kwh_per_c,
        wear_eur_mwh=0.0,
        eager=False,
    ).needing(HEATER_POWER_SHARE)


TYPE = HeatPump()
