"""Cars at their chargers, with or without V2G."""

from collections.abc import Iterator
from dataclasses import replace
from datetime import datetime
from functools import partial

import numpy as np

from domain.devices.abilities import LEAST_AMPS, VOLTS
from domain.devices.arrays import Arrays, given
from domain.devices.device_type import (
    AMPS,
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
    flows_kwh,
    no_room,
    or_own,
)
from domain.devices.stays import (
    EV_POWER_SHARE,
    NO_RECOVERY,
    Recovery,
    Stays,
    ev_efficiencies,
    ev_target_kwh,
    timed_start_h,
)
from domain.devices.stores import Stores
from domain.timegrid import STEP_H

# Finding the car not full is a nuisance in itself, so it counts as lacking at least this much.
LEAST_MISSED_KWH = 20.0
# A power this little below a charger's minimum was only rounded.
CHARGER_SLACK_KW = 1e-3
# Until a charger has shown its power, deadlines count on this share of its data sheet.
UNPROVEN_SHARE = 0.8


class Car(DeviceType):
    name, position, turn = "ev", 0, 4
    stems = ("ev", "plug_in", "announced", "departure", "energy")
    columns = {
        "ev_capacity_kwh": Parameter(0, 0, 1000, "ev_power_kw", scales=1),
        "ev_power_kw": Parameter(0, 0, 400, "ev_capacity_kwh", scales=1),
        "ev_min_power_kw": Parameter(0, 0, 400, scales=1),
        "ev_efficiency": Parameter(0.93, 0.5, 1),
        "ev_min_share": Parameter(0.1, 0, 1),
        "ev_target_share": Parameter(1, 0, 1),
        "ev_v2g": False,
        "ev_reports_level": True,
    }
    takes = (KW, AMPS, SWITCH)
    level = Level("ev_kwh", 0, 1000, "In the car while plugged in, kWh", frozen_by=5)
    reports = {"ev_plugged": bool, "ev_departure": datetime}
    flags, incident = ("ev_plugged",), "departure"
    feeds_back = comes_and_goes = True
    fitted = ("ev_power_kw", "ev_efficiency", "ev_capacity_kwh")
    learnt = {"ev_proven_share": UNPROVEN_SHARE, "ev_size_share": 1.0}

    def faults(self, fleet: Arrays) -> Iterator[Fault]:
        yield no_room(fleet, "ev_min_share", "ev_target_share", np.greater)
        too_high = fleet.ev_min_power_kw > fleet.ev_power_kw
        yield Fault(too_high, ("ev_min_power_kw", "ev_power_kw"), "is above the charger's {1}")

    def guesses(self, told: Arrays) -> dict[str, np.ndarray]:
        """No car charges on less than 6 A."""
        if not (in_amps := told.ev_takes == AMPS).any():
            return {}
        least_kw = LEAST_AMPS * VOLTS / 1000 * np.nan_to_num(told.ev_phases, nan=3)
        least_kw = np.fmax(told.ev_min_power_kw, np.minimum(least_kw, told.ev_power_kw))
        return {"ev_min_power_kw": np.where(in_amps, least_kw, told.ev_min_power_kw)}

    def at_rest(self, fleet: Arrays) -> np.ndarray:
        return ev_target_kwh(fleet)

    def stores(self, fleet: Arrays, state: Arrays, ahead: Ahead) -> Stores:
        expected, horizon, settings = ahead.expected, ahead.horizon, ahead.settings
        assert expected is not None
        stays = expected.stays(fleet, state, horizon)
        if soonest_h := settings.recovery.soonest_h:
            is_late = (stays.arrival_h > 0) & ~(stays.departure_h <= soonest_h)
            stays = replace(stays, arrival_h=np.maximum(stays.arrival_h, soonest_h * is_late))
        presence = expected.presence(stays, horizon)
        if settings.has_timer:
            stays = replace(
                stays, arrival_h=timed_start_h(fleet, ahead.calendar, state.time, stays)
            )
        return ev_stores(
            fleet,
            stays,
            horizon.dt_h,
            settings.wear_eur_mwh,
            settings.recovery,
            presence,
            settings.missing_charge_eur_kwh,
        )

    def wish(self, fleet: Arrays, now: Arrays, sent_kw: np.ndarray, dt_h: float) -> Wish:
        """Left alone it charges at once, up to the target."""
        sent_kw = np.where(np.abs(sent_kw) < fleet.ev_min_power_kw - CHARGER_SLACK_KW, 0, sent_kw)

        def own_kw() -> np.ndarray:
            lacking_kwh = np.maximum(ev_target_kwh(fleet) - now.ev_kwh, 0)
            return lacking_kwh / ev_efficiencies(fleet)[0] / dt_h

        return Wish(
            partial(_step, fleet, now.ev_kwh, now.ev_plugged, dt_h), or_own(sent_kw, own_kw)
        )

    def twin(self, fleet: Arrays, step: Measured) -> Wish:
        power_kw, level_kwh = self.own_step(fleet, step.twin)
        if given(fleet, "ev_size_share", None) is not None:
            # What the model misses of a steered car it misses of the twin, so that both take the
            # same energy for a trip, whatever the gauge said on arrival.
            missed_kwh = step.row.ev_kwh - self.moved(fleet, step.start, step.row)
            level_kwh = np.maximum(level_kwh + np.nan_to_num(missed_kwh) * ~step.shows, 0)
        # A car that arrives within a step is not steered in it.
        same = step.same | ~step.twin.ev_plugged
        return Wish.ending(
            np.where(same, step.row.ev_kw, power_kw),
            np.where(same, np.maximum(step.row.ev_kwh + step.lead, 0), level_kwh),
            ev_efficiencies(fleet)[0] * STEP_H,
            lowest=0,
        )

    def moved(self, fleet: Arrays, start: Arrays, row: Arrays) -> np.ndarray:
        taken_kwh, given_kwh = flows_kwh(self.name, row)
        eff_in, eff_out = ev_efficiencies(fleet)
        change_kwh = taken_kwh * eff_in - given_kwh / eff_out
        return np.where(start.ev_plugged, start.ev_kwh + change_kwh, np.nan)

    def incidents(self, fleet: Arrays, rows: Arrays) -> Incidents:
        """Unavoidable if the car left before its announced time, or holds all that full power could
        give it. Without an announced time, it is avoidable if the twin had more.
        """
        target_kwh, on_time = ev_target_kwh(fleet), rows.ev_departure_h <= STEP_H
        possible_kwh = np.where(
            rows.ev_departure_h == 0, rows.baseline_ev_kwh, rows.ev_reachable_kwh
        )
        return Incidents(
            rows.ev_leaves & (target_kwh - rows.ev_kwh > TOLERANCE_KWH),
            on_time & (np.minimum(possible_kwh, target_kwh) - rows.ev_kwh > TOLERANCE_KWH),
            shortfall_kwh=target_kwh - rows.ev_kwh,
        )

    def kwh_per_unit(self, fleet: Arrays, state: Arrays) -> np.ndarray:
        return 1 / ev_efficiencies(fleet)[0]

    def least_kw(self, fleet: Arrays) -> np.ndarray:
        return fleet.ev_min_power_kw

    def given_kw(self, fleet: Arrays) -> np.ndarray:
        return fleet.ev_power_kw * fleet.ev_v2g

    def wear_eur_mwh(self, fleet: Arrays, setting_eur_mwh: float) -> float:
        return setting_eur_mwh

    def can_be_steered(self, seen: Arrays) -> np.ndarray:
        return seen.ev_plugged == 1

    def traits(self, fleet: Arrays) -> list[np.ndarray]:
        return [fleet.ev_capacity_kwh, self.given_kw(fleet)]

    def describe(self, home: Arrays) -> str:
        v2g = ", with V2G" if home.ev_v2g else ""
        return f"Car: {home.ev_capacity_kwh:,.0f} kWh on {home.ev_power_kw:,.1f} kW{v2g}."


def _step(
    fleet: Arrays, level_kwh: np.ndarray, plugged: np.ndarray, dt_h: float, wanted_kw: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Only the hardware's limits apply."""
    power_kw, (eff_in, eff_out) = fleet.ev_power_kw * plugged, ev_efficiencies(fleet)
    most_kw = np.maximum(fleet.ev_capacity_kwh - level_kwh, 0) / eff_in / dt_h
    least_kw = -np.minimum(level_kwh * eff_out / dt_h, power_kw * fleet.ev_v2g)
    flow_kw = np.clip(wanted_kw, least_kw, np.minimum(most_kw, power_kw))
    stored_kw = np.where(flow_kw > 0, flow_kw * eff_in, flow_kw / eff_out)
    return flow_kw + 0.0, np.maximum(level_kwh + stored_kw * dt_h, 0)


def ev_stores(
    fleet: Arrays,
    stays: Stays,
    dt_h: np.ndarray,
    wear_eur_mwh: float = 0.0,
    recovery: Recovery = NO_RECOVERY,
    presence: np.ndarray | float = 1.0,
    missing_eur_kwh: float = 0.0,
) -> Stores:
    """One store per stay: at its target by departure, and charging on if that time has passed.

    Without a departure it is at its target when the plan ends, and may leave at any time before.
    """
    ends_h = np.cumsum(dt_h)[:, None]
    stays = replace(stays, departure_h=np.nan_to_num(stays.departure_h, nan=ends_h[-1, 0]))
    starts_h = ends_h - dt_h[:, None]
    overdue = stays.departure_h <= stays.arrival_h
    unplug_h = np.where(overdue, np.inf, stays.departure_h)
    plugged_h = np.minimum(ends_h, unplug_h) - np.maximum(starts_h, stays.arrival_h)
    power_kw = fleet.ev_power_kw[stays.home] * np.maximum(plugged_h, 0) / dt_h[:, None]

    target_kwh = ev_target_kwh(fleet)[stays.home]
    floor_kwh = np.minimum((fleet.ev_min_share * fleet.ev_capacity_kwh)[stays.home], target_kwh)
    level_min_kwh = np.where(ends_h >= stays.departure_h, target_kwh, floor_kwh)
    # A stay that outlasts the plan owes its share of the energy, or the plan would empty it.
    stay_h = np.maximum(stays.departure_h - stays.arrival_h, 1e-9)
    elapsed = np.clip((ends_h[-1] - stays.arrival_h) / stay_h, 0, 1)
    owed_kwh = np.minimum(stays.level_kwh + elapsed * (target_kwh - stays.level_kwh), target_kwh)
    level_min_kwh[-1] = np.maximum(level_min_kwh[-1], owed_kwh)
    need_kwh = np.maximum(target_kwh - stays.level_kwh, 1)
    eff_in, eff_out = ev_efficiencies(fleet)
    proven_share = given(fleet, "ev_proven_share", np.ones_like(fleet.ev_power_kw))[stays.home]

    return Stores.of(
        dt_h,
        keep=1.0,
        inflow_kwh=0.0,
        eff_in=eff_in[stays.home],
        eff_out=eff_out[stays.home],
        charge_max_kw=power_kw,
        discharge_max_kw=power_kw * fleet.ev_v2g[stays.home],
        level_min_kwh=level_min_kwh,
        level_max_kwh=np.maximum(target_kwh, stays.level_kwh),
        firm_share=(starts_h >= stays.arrival_h) & (ends_h + recovery.hours <= stays.departure_h),
        presence=presence,
        home=stays.home,
        start_kwh=stays.level_kwh,
        wear_eur_mwh=wear_eur_mwh,
        missing_eur_mwh=1000 * missing_eur_kwh * np.maximum(LEAST_MISSED_KWH / need_kwh, 1),
        eager=True,
    ).needing(np.minimum(recovery.power_share, EV_POWER_SHARE * proven_share))


TYPE = Car()
