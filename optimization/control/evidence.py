"""What a step's telemetry says of whether each device follows its commands."""

import numpy as np

from domain.devices.arrays import ByName, given
from domain.devices.dimming import COVERED, DIM_LIMIT
from domain.devices.fleet import Fleet
from domain.devices.slots import Slot
from domain.devices.types import PV

# A lag of a minute shifts a step's mean by less than this share of a device's size.
TOLERANCE_SHARE, LEAST_KW = 0.15, 0.1
# A device that gives this much of its command is weak or strong, and not deaf.
GIVES = (0.6, 1.15)
# Beyond this share of its range a store may taper or stop, and so may a home near its limit.
NEAR_SHARE = 0.8
# A thermostat may do as it likes within this share of the change that shows a frozen sensor.
HYSTERESIS_SHARE = 0.35
# By type, the column that its level cannot pass.
FULL = {
    "ev": "ev_capacity_kwh",
    "battery": "battery_capacity_kwh",
    "boiler": "boiler_max_c",
    "appliance": "appliance_kwh_day",
}


def tolerance_kw(fleet: Fleet) -> np.ndarray:
    """By device and home."""
    return np.maximum(TOLERANCE_SHARE * np.array(fleet.sizes_kw), LEAST_KW)


def columns_of(fleet: Fleet) -> list[str]:
    """Those of the telemetry that `verdicts` reads."""
    cars = [s.key(name) for s in fleet.chargers.values() for name in ("ev_plugged", "ev_leaves")]
    powers = [f"{name}_kw" for name in ("net", "pv_available", *fleet.names)]
    modes = [
        fleet.slots[n].key(name) for n in fleet.targets for name in fleet.slots[n].type.reports
    ]
    return [*fleet.sent, *fleet.levels, *powers, *cars, *fleet.targets.values(), *modes, DIM_LIMIT]


def verdicts(fleet: Fleet, row: ByName, before: ByName) -> np.ndarray:
    """By device, maybe step, and home: 1 followed, 0 did not, and NaN where nothing shows.

    `before` is the telemetry of the step before `row`.
    """
    slack_kw, net_kw = tolerance_kw(fleet), row["net_kw"]
    misses_kw = [row[f"{s.name}_kw"] - row[fleet.sent[n]] for n, s in enumerate(fleet.slots)]
    home_miss_kw = np.nansum(misses_kw, axis=0)
    found = np.full((len(fleet.names), *np.shape(net_kw)), np.nan)
    for place, slot in enumerate(fleet.slots):
        if not fleet.is_present[place]:
            continue
        names, slack = (fleet.sent[place], f"{slot.name}_kw"), slack_kw[place]
        (sent_kw, kw), (last_sent_kw, last_kw) = ([r[n] for n in names] for r in (row, before))
        if place in fleet.targets:
            is_thermostat = fleet.abilities[place].is_thermostat
            sent_kw = np.where(is_thermostat, _due_kw(fleet, place, row, before), sent_kw)
            last_sent_kw = np.where(is_thermostat, last_kw, last_sent_kw)
        low_kw, high_kw = np.sort(np.multiply.outer(GIVES, sent_kw), axis=0)
        is_off = (kw < low_kw - slack) | (kw > high_kw + slack)
        did_less = (kw * np.sign(sent_kw) > -slack) & (np.abs(kw) < np.abs(sent_kw))
        missed = is_off & ~(did_less & _is_held_back(fleet, slot, row, sent_kw))
        # Doing what it did before, or would do anyway, proves nothing. Moving with a command does.
        asked_kw = sent_kw - last_kw
        moved = (np.abs(asked_kw) > 2 * slack) & ((kw - last_kw) * asked_kw > asked_kw**2 / 2)
        followed = ~is_off & moved & ~(np.abs(sent_kw - last_sent_kw) <= slack)
        if slot.type.follows_meter:
            # It holds the meter at zero by itself, and within a range on command.
            is_level = np.abs(net_kw) < slack
            followed &= ~is_level
            missed &= np.abs(home_miss_kw) > slack * (1 + is_level)
        counts = fleet.sizes_kw[place] > 0
        if slot.type.comes_and_goes:
            car = slot.view(row)
            counts = counts & (car.ev_plugged == 1) & (car.ev_leaves == 0)
            followed &= slot.view(before).ev_plugged == 1
        found[place][counts & followed], found[place][counts & missed] = 1, 0
    most_kw = row["pv_limit_kw"] + slack_kw[PV]
    found[PV] = np.where(row["pv_available_kw"] > most_kw, row["pv_kw"] <= most_kw, np.nan)
    found[PV][(found[PV] == 1) & (row["pv_available_kw"] - row["pv_kw"] < slack_kw[PV])] = np.nan
    return found


def _due_kw(fleet: Fleet, place: int, row: ByName, before: ByName) -> np.ndarray:
    """Full power or none, where a target was far from the level all through the step."""
    slot, target_c = fleet.slots[place], row[fleet.targets[place]]
    way = np.sign(slot.type.kwh_per_unit(slot.view(fleet), slot.view(row)))
    ahead_c = way * (target_c - np.array([before[slot.level], row[slot.level]]))
    slack_c = HYSTERESIS_SHARE * slot.type.level.frozen_by
    edges = [ahead_c.min(axis=0) > slack_c, ahead_c.max(axis=0) < -slack_c]
    return np.select(edges, [fleet.sizes_kw[place], 0.0], np.nan)


def _is_held_back(fleet: Fleet, slot: Slot, row: ByName, sent_kw: np.ndarray) -> np.ndarray:
    """Where a full or empty store, or a limit of the home, explains doing less than was asked."""
    net_kw, is_full, is_empty = row["net_kw"], np.False_, np.False_
    if top := FULL.get(slot.type.name):
        share = row[slot.level] / np.maximum(fleet[slot.key(top)], 1e-9)
        is_full, is_empty = share > NEAR_SHARE, share < 1 - NEAR_SHARE
    # A charger stops where less than its minimum is free.
    least_kw = slot.type.least_kw(slot.view(fleet))
    is_full = is_full | (net_kw + least_kw > NEAR_SHARE * fleet.most_import_kw)
    is_empty = is_empty | (least_kw - net_kw > NEAR_SHARE * fleet.most_export_kw)
    if slot.type.follows_meter:
        inverted_kw = row["pv_kw"] - sum(row[f"{fleet.names[n]}_kw"] for n in fleet.followers)
        is_full |= fleet.battery_no_grid_charging & (net_kw > -LEAST_KW)
        is_empty |= fleet.battery_no_grid_feeding & (net_kw < LEAST_KW)
        is_empty |= inverted_kw > NEAR_SHARE * fleet.most_inverted_kw
    if slot.type.name in COVERED:
        is_full = is_full | ~np.isnan(given(row, DIM_LIMIT, np.nan))
    return np.where(sent_kw > 0, is_full, is_empty)
