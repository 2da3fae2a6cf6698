"""Cars at their chargers: those that are there, and those that a scenario expects."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from domain.devices.arrays import Arrays, given
from domain.devices.leaving import Leaving
from domain.horizon import Horizon
from domain.timegrid import STEP_H, Calendar, Grid

# Real chargers differ from their data sheets, so a deadline counts on less than full power.
EV_POWER_SHARE = 0.97
EVENING_H, TIMER_H = 16, 1
# A session is known by its home and start, so those that begin at once are stored this far apart.
APART = pd.Timedelta(seconds=1)


@dataclass(frozen=True)
class Stays:
    """Cars at their chargers, one entry per stay. Hours count from the start of the plan."""

    home: np.ndarray
    arrival_h: np.ndarray
    departure_h: np.ndarray
    """NaN if none is announced."""
    level_kwh: np.ndarray
    plug_in_h: np.ndarray
    """Before the arrival for a car that is there already."""


@dataclass(frozen=True)
class Recovery:
    """What a car keeps in hand to make up for calls."""

    hours: float
    """For so long before departure it backs no reserve."""
    power_share: float
    """It can reach its target on this share of its charger's power."""
    soonest_h: float = 0.0
    """If it is only expected, it is not counted on before then."""


NO_RECOVERY = Recovery(0.0, EV_POWER_SHARE)


def ev_target_kwh(fleet: Arrays) -> np.ndarray:
    return fleet.ev_target_share * fleet.ev_capacity_kwh


def ev_efficiencies(fleet: Arrays) -> tuple[np.ndarray, np.ndarray]:
    """In and out, on the scale of its level. A gauge reckons with the stated capacity."""
    size_share = given(fleet, "ev_size_share", 1.0)
    return fleet.ev_efficiency / size_share, fleet.ev_efficiency * size_share


@dataclass(frozen=True)
class Expected:
    """The forecasts for one slot's cars."""

    trips: dict[str, np.ndarray]
    scenario: int
    scenarios: int
    leaving: Leaving | None
    one_stay_at_a_time: bool
    """Expect no further stay of a car whose departure is not announced."""

    def stays(self, fleet: Arrays, state: Arrays, horizon: Horizon) -> Stays:
        """The cars that are plugged in, then those expected."""
        now, trips = horizon.edges[0], self.trips
        home, arrival, departure = trips["home"], trips["arrival"], trips["departure"]
        chosen = self._consistent_scenario(state.ev_plugged, now)
        # A car that is later than in all its scenarios is expected with the next step.
        arrival_h = np.maximum(arrival - now, 1) * STEP_H
        departure_h = (departure - now) * STEP_H
        is_chosen, until_h = trips["scenario"] == chosen[home], state.ev_departure_h.copy()
        if self.leaving is None:
            # With foresight the trips tell the departure. Else such a car charges at once.
            running = is_chosen & (arrival <= now) & (now < departure) & np.isnan(until_h)[home]
            until_h[home[running]] = departure_h[running]
            until_h = np.nan_to_num(until_h)
        else:
            departure_h = np.where(trips["announced"], departure_h, np.nan)
        expected = (
            is_chosen
            & (arrival < horizon.edges[-1])
            & np.where(
                state.ev_plugged[home],
                (arrival > now) & ~(arrival_h < until_h[home]),
                (arrival > now) | (departure - now > now - arrival),
            )
        )
        if self.one_stay_at_a_time:
            open_ended = np.where(np.isnan(until_h) & state.ev_plugged, 0, np.inf)
            own = expected & np.isnan(departure_h)
            np.minimum.at(open_ended, home[own], arrival_h[own])
            expected &= arrival_h <= open_ended[home]
        # A full car that cannot feed back has nothing to plan.
        matters = fleet.ev_v2g | (state.ev_kwh < ev_target_kwh(fleet)) | self.one_stay_at_a_time
        present, coming = np.flatnonzero(state.ev_plugged & matters), home[expected]
        used_kwh = trips["energy_kwh"][expected] * ev_efficiencies(fleet)[0][coming]
        return Stays(
            home=np.concatenate([present, coming]),
            arrival_h=np.concatenate([np.zeros(len(present)), arrival_h[expected]]),
            departure_h=np.concatenate([until_h[present], departure_h[expected]]),
            level_kwh=np.concatenate(
                [state.ev_kwh[present], np.maximum(ev_target_kwh(fleet)[coming] - used_kwh, 0)]
            ),
            plug_in_h=np.concatenate([-state.ev_stay_h[present], arrival_h[expected]]),
        )

    def presence(self, stays: Stays, horizon: Horizon) -> np.ndarray | float:
        """By step and stay, from the chance of leaving of a car that is still there."""
        leaving, own = self.leaving, np.flatnonzero(np.isnan(stays.departure_h))
        if leaving is None or not len(own):
            return 1.0
        now, steps = horizon.edges[0], range(horizon.edges[0], horizon.edges[-1])
        chances = leaving.chances(stays.home[own], now + stays.plug_in_h[own] / STEP_H, steps)
        has_come = np.arange(len(steps))[:, None] * STEP_H >= stays.arrival_h[own]
        staying = np.cumprod(np.vstack([np.ones(len(own)), 1 - (chances * has_come)[:-1]]), axis=0)
        presence = np.ones((len(horizon), len(stays.home)))
        presence[:, own] = (
            np.add.reduceat(staying, horizon.edges[:-1] - now) / np.diff(horizon.edges)[:, None]
        )
        return presence

    def _consistent_scenario(self, is_plugged: np.ndarray, now: int) -> np.ndarray:
        """Per home, the first scenario from this one on in which the car is where it is now."""
        trips, plugged = self.trips, np.zeros((self.scenarios, len(is_plugged)), dtype=bool)
        running = (trips["arrival"] <= now) & (now < trips["departure"])
        plugged[trips["scenario"][running], trips["home"][running]] = True
        agrees = np.roll(plugged == is_plugged, -self.scenario, axis=0)
        return (agrees.argmax(axis=0) + self.scenario) % self.scenarios


def timed_start_h(fleet: Arrays, calendar: Calendar, now: pd.Timestamp, stays: Stays) -> np.ndarray:
    """When each stay begins to charge under the night timer.

    A car that comes in the evening waits for the night, unless its announced departure is too near.
    """
    clock_h = calendar.quarters(Grid(now, 1))[0] * STEP_H + stays.plug_in_h
    wait_h = (TIMER_H - clock_h) % 24
    night_h = stays.plug_in_h + wait_h * (wait_h <= TIMER_H + 24 - EVENING_H)
    stored_kw = (fleet.ev_power_kw * ev_efficiencies(fleet)[0])[stays.home] * EV_POWER_SHARE
    needed_h = (ev_target_kwh(fleet)[stays.home] - stays.level_kwh) / (stored_kw + 1e-9)
    found_h = np.floor(np.fmin(night_h, stays.departure_h - needed_h) / STEP_H + 1e-6) * STEP_H
    return np.maximum(found_h, stays.arrival_h)
