"""Shiftable appliances: so much energy each day, within a window and up to a power.

They may pause and run at part load, like the shiftable demand of Calvillo et al.
"""

from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd

from domain.devices.arrays import Arrays
from domain.devices.device_type import (
    KW,
    SWITCH,
    TOLERANCE_KWH,
    Ahead,
    DeviceType,
    Fault,
    Incidents,
    Level,
    Measured,
    Parameter,
    Wish,
    or_own,
)
from domain.devices.hours import ALL_DAY, parse_programme
from domain.devices.stores import Stores
from domain.timegrid import STEP, STEP_H, STEPS_PER_DAY, STEPS_PER_HOUR, Calendar, Grid

# Enough to see the hour that the clocks repeat.
_LEAD_STEPS = 2 * STEPS_PER_HOUR


class Appliance(DeviceType):
    name, position, turn = "appliance", 4, 3
    stems = ("appliance",)
    columns = {
        "appliance_power_kw": Parameter(0, 0, 100, "appliance_kwh_day", scales=1),
        "appliance_kwh_day": Parameter(0, 0, 1000, "appliance_power_kw", scales=1),
        "appliance_hours": ALL_DAY,
    }
    takes = (KW, SWITCH)
    level = Level("appliance_done_kwh", 0, 1000, "Appliance, kWh done in its window")
    flags, incident = ("appliance_due",), "appliance"

    def faults(self, fleet: Arrays) -> Iterator[Fault]:
        _, steps, parts = _windows(fleet)
        has_one = fleet.appliance_power_kw > 0
        yield Fault(has_one & (parts != 1), ("appliance_hours",), "is not one span, like 22-6")
        too_much = fleet.appliance_kwh_day > fleet.appliance_power_kw * steps * STEP_H + 1e-9
        columns = ("appliance_kwh_day", "appliance_hours")
        yield Fault(too_much, columns, "is more than the appliance can draw within {1}")

    def at_rest(self, fleet: Arrays) -> np.ndarray:
        return fleet.appliance_kwh_day

    def timetable(self, fleet: Arrays, grid: Grid, calendar: Calendar) -> dict[str, np.ndarray]:
        if not fleet.appliance_power_kw.any():
            return {"appliance_due": np.zeros((grid.steps, len(fleet.customer_id)), bool)}
        return _timetable(fleet, grid, calendar)

    def stores(self, fleet: Arrays, state: Arrays, ahead: Ahead) -> Stores:
        """The level is the need less what is outstanding. Each window starts by taking it away."""
        horizon, home = ahead.horizon, np.flatnonzero(fleet.appliance_power_kw > 0)
        times = ahead.kept(_timetable, fleet)
        runs, opens, due = (times[f"appliance_{n}"][:, home] for n in ("runs", "opens", "due"))
        need_kwh, now, last = fleet.appliance_kwh_day[home], horizon.edges[0], horizon.edges[1:] - 1
        floor_share = (due | ~runs)[last].astype(float)
        # A window that outlasts the plan owes its share.
        floor_share[-1] = np.maximum(floor_share[-1], times["appliance_past"][last[-1], home])
        # What an earlier window left undone has lapsed.
        done_kwh = np.where(runs[now] & ~opens[now], state.appliance_done_kwh[home], need_kwh)
        return Stores.of(
            horizon.dt_h,
            keep=1.0,
            inflow_kwh=-need_kwh * (horizon.mean(1.0 * opens.T).T > 0),
            eff_in=1.0,
            eff_out=1.0,
            charge_max_kw=fleet.appliance_power_kw[home] * horizon.mean(1.0 * runs.T).T,
            discharge_max_kw=0.0,
            level_min_kwh=floor_share * need_kwh,
            level_max_kwh=need_kwh,
            home=home,
            start_kwh=np.minimum(done_kwh, need_kwh),
            wear_eur_mwh=0.0,
            eager=True,
        ).needing()

    def wish(self, fleet: Arrays, now: Arrays, sent_kw: np.ndarray, dt_h: float) -> Wish:
        """Left alone it starts when its window opens."""
        done_kwh = np.where(now.appliance_opens & now.begins, 0, now.appliance_done_kwh)
        left_kw = np.maximum(fleet.appliance_kwh_day - done_kwh, 0) / dt_h
        most_kw = np.minimum(left_kw, fleet.appliance_power_kw * now.appliance_runs)
        return Wish(partial(_step, done_kwh, most_kw, dt_h), or_own(sent_kw, lambda: most_kw))

    def twin(self, fleet: Arrays, step: Measured) -> Wish:
        power_kw, done_kwh = self.own_step(fleet, step.twin)
        return Wish.ending(
            np.where(step.same, step.row.appliance_kw, power_kw),
            np.where(step.same, step.row.appliance_done_kwh, done_kwh),
            STEP_H,
            lowest=0,
        )

    def incidents(self, fleet: Arrays, rows: Arrays) -> Incidents:
        """Avoidable if the twin got further."""
        shortfall_kwh = fleet.appliance_kwh_day - rows.appliance_done_kwh
        return Incidents(
            rows.appliance_due & (shortfall_kwh > TOLERANCE_KWH),
            rows.baseline_appliance_done_kwh - rows.appliance_done_kwh > TOLERANCE_KWH,
            shortfall_kwh=shortfall_kwh,
        )

    def kwh_per_unit(self, fleet: Arrays, state: Arrays) -> float:
        return 1.0

    def usual_kw(
        self, fleet: Arrays, outdoor_c: np.ndarray, grid: Grid, calendar: Calendar
    ) -> np.ndarray:
        start, _, _ = _windows(fleet)
        since_h = (calendar.quarters(grid)[:, None] - start) % STEPS_PER_DAY * STEP_H
        left_kwh = fleet.appliance_kwh_day - fleet.appliance_power_kw * since_h
        return np.clip(left_kwh / STEP_H, 0, fleet.appliance_power_kw).sum(axis=1)

    def describe(self, home: Arrays) -> str:
        need, power = f"{home.appliance_kwh_day:,.1f} kWh", f"{home.appliance_power_kw:,.1f} kW"
        return f"Appliance: {need} a day on {power}, in the hours {home.appliance_hours}."


def _step(
    done_kwh: np.ndarray, most_kw: np.ndarray, dt_h: float, wanted_kw: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    flow_kw = np.clip(wanted_kw, 0, most_kw) + 0.0
    return flow_kw, done_kwh + flow_kw * dt_h


def _windows(fleet: Arrays) -> np.ndarray:
    """By home: the first quarter-hour of the day, how many there are, and in how many spans."""
    (codes, distinct), found = pd.factorize(fleet.appliance_hours), []
    for covered in map(parse_programme, distinct):
        starts = covered & ~np.roll(covered, 1)
        found.append((starts.argmax(), covered.sum(), starts.sum() + covered.all()))
    return np.array(found)[codes].T


def _timetable(fleet: Arrays, grid: Grid, calendar: Calendar) -> dict[str, np.ndarray]:
    """The steps in a window, its first and its last, and the share of it that is past."""
    start, steps, _ = _windows(fleet)
    quarters = calendar.quarters(
        Grid(grid.start - _LEAD_STEPS * STEP, _LEAD_STEPS + grid.steps + 1)
    )
    # A clock that never runs back, so that no window opens twice on the long night of autumn.
    clock = np.maximum.accumulate(np.unwrap(quarters, period=STEPS_PER_DAY))
    day, age = np.divmod(clock[:, None] - start, STEPS_PER_DAY)
    runs, is_new = (age < steps) & (fleet.appliance_power_kw > 0), day[1:] > day[:-1]
    own = slice(_LEAD_STEPS, _LEAD_STEPS + grid.steps)
    return {
        "appliance_runs": runs[own],
        "appliance_opens": runs[own] & is_new[_LEAD_STEPS - 1 : -1],
        "appliance_due": runs[own] & (is_new | ~runs[1:])[own],
        "appliance_past": np.minimum((age[own] + 1) / np.maximum(steps, 1), 1),
    }


TYPE = Appliance()
