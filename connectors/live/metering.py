"""From what the homes reported at the ends of a step to its row of telemetry.

A silent device is taken to follow its own controls, on its data sheet, and a household without a
meter to draw its forecast.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from connectors.live.counters import count, into_net, lag_of
from connectors.live.payloads import messages_of
from connectors.live.spool import Arrays
from domain.devices.baseline import Twin
from domain.devices.estimates import carried_names
from domain.devices.fleet import Fleet
from domain.devices.gauge import Gauge
from domain.devices.limits import step_homes, wishes_of
from domain.devices.link import FleetState, Reading, SetPoints
from domain.devices.plausible import reported_kw
from domain.devices.slots import Slot
from domain.devices.stays import ev_efficiencies, ev_target_kwh
from domain.timegrid import DAY, HOUR, STEP, STEP_H

# A silent home's car that has announced no departure is taken to stay for this long.
UNSEEN_STAY = DAY


@dataclass(frozen=True)
class Surroundings:
    """A step's values by home. The first three stand in for what is not reported."""

    load_kw: np.ndarray
    pv_kw: np.ndarray
    outdoor_c: float
    timetable: Arrays
    gauge: Gauge | None = None
    has_ledger: np.ndarray | bool = False
    """Where a link may know more of a gap than its total."""


@dataclass(frozen=True)
class Metered:
    row: dict[str, np.ndarray]
    """The columns of the dataset `telemetry`."""
    after: pd.DataFrame
    """The table `devices` at the end of the step."""
    measured: np.ndarray
    """The homes of which all was measured that ever is."""
    has_load: np.ndarray
    gaps: pd.DataFrame
    """Rows of `net_readings` for the silence of homes that are back as a whole."""
    returns: pd.DataFrame
    """The other parts that are back: `customer_id`, `part`, `steps`, `end`, and the `kwh` that
    they drew since their counters stood at `from_kwh`."""
    unsound: pd.DataFrame
    """Rows of `set_aside` for the counters that leapt."""


def unknown_devices(fleet: Fleet, time: pd.Timestamp) -> pd.DataFrame:
    """Homes that have never reported: every device at rest, and the cars away."""
    never, levels = pd.Series(pd.NaT, fleet.index, "datetime64[us, UTC]"), fleet.at_rest()
    stay = dict.fromkeys(("plug_in", "announced", "departure"), never) | {"energy_kwh": 0.0}
    return pd.DataFrame(
        {
            "time": time,
            "heard_at": never,
            "tells_frequency": False,
            **dict.fromkeys(_lags(fleet).values(), 0),
            "outdoor_c": fleet.comfort_min_c,
            **dict.fromkeys(("occupied", *_switches(fleet), *_counts(fleet)), False),
            **{name: each for s in fleet.chargers.values() for name, each in s.named(stay).items()},
            **levels,
            **{f"baseline_{name}": level for name, level in levels.items()},
            **dict.fromkeys(messages_of(fleet.slots).counters, np.nan),
            **dict.fromkeys((*carried_names(fleet), *_meters(fleet)), np.nan),
        },
        fleet.index,
    )


def state_at(fleet: Fleet, devices: pd.DataFrame, time: pd.Timestamp) -> FleetState:
    """From the table `devices`, which may be a few steps newer.

    A device that is silent while its home is heard counts as taken over, so plans leave it alone.
    """
    state, lags = _as_told(fleet, devices, time), _lags(fleet)
    silent = {
        f"{s.name}_manual": (devices[lags[s.name]].to_numpy() > 0) & (fleet[s.size] > 0)
        for s in fleet.slots
    }
    return state.but(**{name: state[name] | each for name, each in silent.items()})


def _as_told(fleet: Fleet, devices: pd.DataFrame, time: pd.Timestamp) -> FleetState:
    names = (*fleet.levels, "occupied", *_switches(fleet), *_counts(fleet))
    state = {name: devices[name].to_numpy() for name in names}
    for slot in fleet.chargers.values():
        plug_in, announced = (devices[slot.key(name)] for name in ("plug_in", "announced"))
        plugged = state[slot.key("ev_plugged")] & (plug_in <= time).to_numpy()
        spans = {"ev_departure_h": announced.dt.floor(STEP) - time, "ev_stay_h": time - plug_in}
        hours = {name: np.where(plugged, span / HOUR, 0) for name, span in spans.items()}
        state |= slot.named(hours | {"ev_plugged": plugged})
    return FleetState(time, **state)


def meter(
    fleet: Fleet, time: pd.Timestamp, before: pd.DataFrame, seen: pd.DataFrame, around: Surroundings
) -> Metered:
    """`before` is the table `devices`. `seen` is the telemetry at the step's end, NaN if silent."""
    end, start, messages = time + STEP, _as_told(fleet, before, time), messages_of(fleet.slots)
    ways, part_of = messages.counters, messages.part_of
    now = {name: values.to_numpy() for name, values in seen.items()}
    heard = ~np.isnan(now["time"])
    bounds_kw = reported_kw(fleet)
    most_kw = pd.DataFrame({name: bounds_kw[power] for name, (power, _) in ways.items()})
    counted = count(messages, before, seen, end, most_kw)
    told, exact = counted.told, {part: steps == 1 for part, steps in counted.steps.items()}
    measured = counted.is_whole(1)
    outdoor_c = _known(np.full(len(fleet), around.outdoor_c), before["outdoor_c"].to_numpy())
    known = around.timetable | {"outdoor_c": _known(now["outdoor_c"], outdoor_c)}
    own = _alone(fleet, start.but(**known, begins=True, ambient_c=known["outdoor_c"]), around)

    kw = {
        counter[:-1]: np.where(
            exact[part_of(counter)], counted.kwh[counter] / STEP_H, np.maximum(sign * own[power], 0)
        )
        for counter, (power, sign) in ways.items()
    }
    kw["net_kw"] = np.array(list(kw.values())).T @ list(into_net(messages).values())
    kw["pv_available_kw"] = np.maximum(kw["pv_available_kw"], kw["pv_kw"])
    levels = {name: _known(now[name], own[name]) for name in fleet.levels}
    after = {n: np.where(told[part_of(n)], now[n] == 1, start[n]) for n in _switches(fleet)}
    gauge = around.gauge or Gauge.of(fleet)
    counts = _counted_levels(gauge, start, now, after, kw, levels)
    levels |= {name: counts[name] for name in counts.keys() & levels.keys()}
    after |= {name: counts[name] for name in _counts(fleet)}
    row = {name: now[name] for name in (*fleet.sent, *fleet.targets.values())} | levels | counts
    row |= _flags(fleet, start, around, now, exact)
    row |= {name: start[name] | after[name] for name in _overrides(fleet)}
    for slot in fleet.chargers.values():
        charged_kwh = kw[f"{slot.name}_charge_kw"] * STEP_H
        is_counted = after[slot.key("ev_counted")]
        after |= _stay(fleet, slot, before, seen, end, levels[slot.level], charged_kwh, is_counted)
        has_gone = start[slot.key("ev_plugged")] & ~after[slot.key("ev_plugged")]
        row[slot.key("ev_leaves")] = has_gone & exact[slot.name]
        # A car that has announced no departure is due at any time.
        row[slot.key("ev_departure_h")] = np.nan_to_num(slot.view(start).ev_departure_h)
    for name in (slot.name for slot in fleet.slots if slot.type.feeds_back):
        kw[f"{name}_kw"] = kw.pop(f"{name}_charge_kw") - kw[f"{name}_discharge_kw"]
    row |= kw
    for name in _meters(fleet):
        rise_kwh = now[name] - before[name].to_numpy()
        row[name[:-1]] = np.where(exact[part_of(name)] & (rise_kwh >= 0), rise_kwh / STEP_H, np.nan)
        after[name] = now[name]

    # Where the step is not measured, nothing shows that it was steered.
    judged = row | {name: np.where(exact[part_of(name)], row[name], np.nan) for name in fleet.sent}
    read = {name: exact[part_of(name)] & ~np.isnan(now[name]) for name in fleet.levels}
    # Nothing is to be learnt from the estimate for a device that no link tells of.
    each = zip(fleet.names, fleet.sizes_kw, strict=True)
    read["measured"] = measured & np.all([exact[name] | ~(kw > 0) for name, kw in each], axis=0)
    row |= Twin.of(fleet, before).follow(start, judged, known, read)
    row |= gauge.corrections(start, row | {"silent": ~measured})
    levels = {name: row[name] for name in levels}
    after |= {name: row[name] for name in carried_names(fleet) if name in row}
    for slot in fleet.chargers.values():
        row[slot.key("ev_reachable_kwh")] = row[f"baseline_{slot.level}"]
    after |= levels | {f"baseline_{name}": row[f"baseline_{name}"] for name in fleet.levels}
    devices = before.assign(
        time=end,
        heard_at=before["heard_at"].mask(heard, end),
        occupied=now["occupied"] == 1,
        tells_frequency=before["tells_frequency"].mask(heard, ~np.isnan(now["frequency_hz"])),
        outdoor_c=known["outdoor_c"],
        **after,
        **counted.after,
    )
    gaps = counted.gaps(fleet, end, np.asarray(around.has_ledger))
    return Metered(row, devices, measured, exact["load"], *gaps, counted.unsound(fleet, time))


def _lags(fleet: Fleet) -> dict[str, str]:
    return {part: lag_of(part) for part in messages_of(fleet.slots).parts}


def _switches(fleet: Fleet) -> list[str]:
    reports = (slot.named(slot.type.reports) for slot in fleet.slots)
    own = [name for each in reports for name, kind in each.items() if kind is bool]
    return own + _overrides(fleet)


def _overrides(fleet: Fleet) -> list[str]:
    return [f"{slot.name}_manual" for slot in fleet.slots]


def _counts(fleet: Fleet) -> list[str]:
    return [slot.key("ev_counted") for slot in fleet.chargers.values()]


def _counted_levels(
    gauge: Gauge, start: FleetState, now: Arrays, after: Arrays, kw: Arrays, levels: Arrays
) -> Arrays:
    """Of the cars that are there and report no level. A silent home's goes on as it was."""
    told, flags = {}, {}
    for slot in gauge.fleet.chargers.values():
        name, was = slot.key("ev_counted"), slot.view(start)
        lacks = (after[slot.key("ev_plugged")] | was.ev_counted) & np.isnan(now[slot.level])
        flags[name] = np.where(np.isnan(now[f"{slot.name}_charge_kwh"]), was.ev_counted, lacks)
        flags[name] &= after[slot.key("ev_plugged")] | was.ev_plugged
        told[slot.level] = np.where(flags[name], np.nan, levels[slot.level])
        told[f"{slot.name}_kw"] = kw[f"{slot.name}_charge_kw"] - kw[f"{slot.name}_discharge_kw"]
    return gauge.counted(start, told) | flags


def _meters(fleet: Fleet) -> list[str]:
    return [slot.key(name) for slot in fleet.slots for name in slot.type.meters]


def _flags(
    fleet: Fleet, start: FleetState, around: Surroundings, now: Arrays, exact: Arrays
) -> Arrays:
    """Without a reading of its level, nothing is held against a device."""
    found = {"occupied": start.occupied & exact["heat_pump"] & ~np.isnan(now["room_c"])}
    for slot in fleet.slots:
        is_judged = exact[slot.name] & ~np.isnan(now[slot.level])
        for name in map(slot.key, slot.type.flags):
            is_timed = name in around.timetable
            found[name] = around.timetable[name] & is_judged if is_timed else start[name]
    return found


def _stay(
    fleet: Fleet,
    slot: Slot,
    before: pd.DataFrame,
    seen: pd.DataFrame,
    end: pd.Timestamp,
    level_kwh: np.ndarray,
    charged_kwh: np.ndarray,
    is_counted: np.ndarray,
) -> Arrays:
    """A charger's columns of the table `devices` after a step."""
    names = ("ev_plugged", "plug_in", "announced", "energy_kwh")
    was_there, plug_in, announced, energy_kwh = (before[slot.key(name)] for name in names)
    heard_at = before["heard_at"] - before[lag_of(slot.name)] * STEP
    car, stays = slot.view(fleet), announced.fillna(heard_at + UNSEEN_STAY) > end
    is_told, is_heard = seen[slot.key("ev_plugged")] == 1, seen[f"{slot.name}_charge_kwh"].notna()
    plugged = np.where(is_heard, is_told, was_there & stays) & (car.ev_power_kw > 0)
    arrived = plugged & ~was_there.to_numpy()
    need_kwh = np.maximum(ev_target_kwh(car) - level_kwh, 0) / ev_efficiencies(car)[0]
    known_kwh = np.where(arrived, need_kwh + charged_kwh, energy_kwh)
    # What a car without a level needed shows only in what it takes.
    counted_kwh = np.where(arrived, 0, energy_kwh) + charged_kwh
    told = pd.to_datetime(seen[slot.key("ev_departure")].clip(0, 4e9), unit="s", utc=True)
    announced = told.dt.as_unit("us").fillna(announced.mask(arrived)).where(plugged, announced)
    return slot.named(
        {
            "ev_plugged": plugged,
            "plug_in": plug_in.mask(arrived, end),
            "announced": announced,
            "departure": announced,
            "energy_kwh": np.where(is_counted, counted_kwh, known_kwh),
        }
    )


def _alone(fleet: Fleet, now: FleetState, around: Surroundings) -> Arrays:
    """A step under the devices' own controls."""
    wishes = wishes_of(fleet, now, SetPoints.none(fleet), STEP_H)
    device_kw, levels = step_homes(fleet, around.load_kw, around.pv_kw, wishes)
    reading = Reading(around.load_kw, device_kw, around.pv_kw, around.outdoor_c)
    return dict(zip(fleet.levels, levels, strict=True)) | reading.powers_kw(fleet)


def _known(values: np.ndarray, otherwise: np.ndarray) -> np.ndarray:
    return np.where(np.isnan(values), otherwise, values)
