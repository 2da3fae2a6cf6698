"""The limits at a home's meter, and which device gives way to them."""

from collections.abc import Sequence

import numpy as np

from domain.devices.arrays import ByName
from domain.devices.device_type import Wish
from domain.devices.dimming import DIM_LIMIT, Floors, dimmed_kw
from domain.devices.fleet import Fleet
from domain.devices.link import SetPoints
from domain.devices.types import PV
from domain.devices.types.ev import CHARGER_SLACK_KW

_ROUNDING_KW = 1e-9


def within_limits(fleet: Fleet, load_kw: np.ndarray, device_kw: np.ndarray) -> np.ndarray:
    """Consumption by device and home, cut back until every limit holds. No power is raised.

    The devices give way against their turns, batteries first. PV comes last.
    Only a household that draws more than its connection by itself stays above it.
    """
    found_kw = _within_own(fleet, load_kw, device_kw)
    if (dim_kw := fleet.columns.get(DIM_LIMIT)) is None:
        return found_kw
    found_kw = dimmed_kw(fleet, Floors.of(fleet), dim_kw, load_kw, found_kw)
    return _within_own(fleet, load_kw, found_kw)


def _within_own(fleet: Fleet, load_kw: np.ndarray, device_kw: np.ndarray) -> np.ndarray:
    wanted_kw = np.array(device_kw, dtype=float)
    if not fleet.has_limits:
        return wanted_kw
    found_kw = _cut_back(fleet, load_kw, wanted_kw)
    for place, least_kw in reversed(fleet.least_kw.items()):
        left_kw = np.abs(found_kw[place])
        is_cut = left_kw < np.abs(wanted_kw[place]) - _ROUNDING_KW
        if (stops := is_cut & (left_kw < least_kw - CHARGER_SLACK_KW)).any():
            # What the charger cannot use is free again for those that gave way before it.
            wanted_kw[place, stops] = 0
            return _within_own(fleet, load_kw, wanted_kw)
    return found_kw


def wishes_of(fleet: Fleet, now: ByName, sent: SetPoints, dt_h: float) -> list[Wish]:
    """By slot. `now` holds what `DeviceType.wish` needs."""
    found = []
    for place, slot in enumerate(fleet.slots):
        sent_kw = sent.device_kw[place]
        if not fleet.is_present[place]:
            found.append(absent(fleet, place, now[slot.level]))
            continue
        if slot.type.follows_meter:
            sent_kw = np.where(np.isnan(follows_kw := sent.follows_kw(place)), sent_kw, follows_kw)
        found.append(slot.type.wish(slot.view(fleet), slot.view(now), sent_kw, dt_h))
    return found


def absent(fleet: Fleet, place: int, level: np.ndarray) -> Wish:
    shape = (2, len(fleet)) if place in fleet.followers else (len(fleet),)
    return Wish(lambda kw: (kw, level), np.zeros(shape))


def step_homes(
    fleet: Fleet, load_kw: np.ndarray, pv_kw: np.ndarray, wishes: Sequence[Wish]
) -> tuple[np.ndarray, list[np.ndarray]]:
    """Consumption by device and levels by slot, of homes that hold their limits themselves."""
    flows_kw, levels = zip(*(step(wanted_kw) for step, wanted_kw in wishes), strict=True)
    own_kw = list(flows_kw)
    device_kw = _with_batteries_kw(fleet, load_kw, pv_kw, own_kw)
    for place in fleet.chargers:
        if (stopped := (device_kw[place] == 0) & (own_kw[place] != 0)).any():
            own_kw[place] = np.where(stopped, 0, own_kw[place])
            device_kw = _with_batteries_kw(fleet, load_kw, pv_kw, own_kw)
    return device_kw + 0.0, [
        level if np.array_equal(kw, flow_kw) else wish.step(kw)[1]
        for wish, kw, flow_kw, level in zip(wishes, device_kw, flows_kw, levels, strict=False)
    ]


def _with_batteries_kw(
    fleet: Fleet, load_kw: np.ndarray, pv_kw: np.ndarray, flows_kw: list[np.ndarray]
) -> np.ndarray:
    """Each battery in turn takes up what the others leave, within its range."""
    others_kw = sum((kw for n, kw in enumerate(flows_kw) if n not in fleet.followers), load_kw)
    # They also take up the PV that the inverter cannot pass.
    wanted_kw = np.maximum(-(others_kw - pv_kw), pv_kw - fleet.most_inverted_kw)
    found_kw, taken_kw = list(flows_kw), {n: np.clip(0, *flows_kw[n]) for n in fleet.followers[1:]}
    for place in fleet.followers:
        beside_kw = sum(kw for n, kw in taken_kw.items() if n != place)
        found_kw[place] = taken_kw[place] = np.clip(wanted_kw - beside_kw, *flows_kw[place])
    return within_limits(fleet, load_kw, np.array([*found_kw, -pv_kw]))


def _cut_back(fleet: Fleet, load_kw: np.ndarray, wanted_kw: np.ndarray) -> np.ndarray:
    """No cut undoes an earlier one: each moves the meter towards zero, but for the first."""
    found_kw = wanted_kw.copy()
    pv, batteries = found_kw[PV], [found_kw[n] for n in reversed(fleet.followers)]
    in_order = [found_kw[n] for n in reversed(fleet.in_turn)]
    if len(batteries) > 1:
        # Else one that gives way could leave what another gives to the inverter.
        passed_kw = np.minimum(*(np.maximum(s * np.array(batteries), 0).sum(0) for s in (1, -1)))
        for sign in (1, -1):
            _cut(passed_kw * (fleet.inverter_kw > 0), sign, *batteries)
    _cut(-pv - sum(batteries) - fleet.most_inverted_kw, -1, *batteries, pv)
    net_kw = load_kw + found_kw.sum(axis=0)
    barred_in, barred_out = fleet.battery_no_grid_charging, fleet.battery_no_grid_feeding
    most_kw = np.where(barred_in & (np.max(batteries, axis=0) > 0), 0, fleet.most_import_kw)
    least_kw = np.where(barred_out & (np.min(batteries, axis=0) < 0), 0, -fleet.most_export_kw)
    if not ((net_kw > most_kw) | (net_kw < least_kw)).any():
        return found_kw

    # PV that goes into a battery ahead of the inverter never reaches the meter.
    charging_kw = np.maximum(batteries, 0)
    shares = charging_kw / np.maximum(charging_kw.sum(axis=0), _ROUNDING_KW)
    direct_kw = np.fmax(-pv - fleet.most_inverted_kw, 0) * shares
    _move(-direct_kw, batteries, pv)
    net_kw -= _cut(net_kw * barred_in, 1, *batteries)
    net_kw -= _cut(net_kw - fleet.most_import_kw, 1, *in_order)
    net_kw += _cut(-net_kw * barred_out, -1, *batteries)
    _cut(-net_kw - fleet.most_export_kw, -1, *in_order, pv)
    direct_kw[:, barred_in & (net_kw > _ROUNDING_KW)] = 0
    _move(direct_kw, batteries, pv)
    return found_kw


def _move(direct_kw: np.ndarray, batteries: list[np.ndarray], pv: np.ndarray) -> None:
    for kw, battery in zip(direct_kw, batteries, strict=True):
        battery += kw
        pv -= kw


def _cut(over_kw: np.ndarray, sign: int, *devices: np.ndarray) -> np.ndarray:
    """Take `over_kw` off the powers of this sign in turn, in place. Returns what was taken."""
    taken_kw = np.zeros_like(over_kw)
    for kw in devices if (over_kw > 0).any() else ():
        less_kw = np.fmax(np.minimum(over_kw - taken_kw, sign * kw), 0)
        kw -= sign * less_kw
        taken_kw += less_kw
    return taken_kw
