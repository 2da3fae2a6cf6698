"""Each home's own best plan at the market's prices, found one device at a time.

Each plans around those before it, and around the least that those after it need.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from domain.devices.stores import Stores
from optimization.homes.meters import Meters
from optimization.homes.rationing import Rationing
from optimization.homes.supply import tranches_of
from optimization.homes.values import Curves


@dataclass(frozen=True)
class OwnPlan:
    stores: Stores
    """Within what the grid operator's limits leave each."""
    meters: Meters
    curves: dict[int, Curves]
    power_kw: np.ndarray
    """By step and store, like `value_eur_mwh`, for as long as a car is still there."""
    value_eur_mwh: np.ndarray

    @cached_property
    def level_kwh(self) -> np.ndarray:
        stores = self.stores
        level_kwh, last_kwh = stores.inflow_kwh + stores.change_kwh(self.power_kw), stores.start_kwh
        for keep, row_kwh in zip(stores.keep, level_kwh, strict=True):
            row_kwh += keep * last_kwh
            last_kwh = row_kwh
        return level_kwh

    def values_eur_mwh(self, step: int, level_kwh: np.ndarray) -> np.ndarray:
        """What a stored kWh is worth at the end of a step, for rows of levels by store."""
        found = np.zeros(level_kwh.shape)
        for kind, own in _members(self.stores).items():
            found[:, own] = self.curves[kind].value_eur_mwh(step, level_kwh[:, own])
        return found


def plan_homes(stores: Stores, meters: Meters) -> OwnPlan:
    """Where no meter matters, the plan is left to the pools, and only the curves are made."""
    fleet, members, homes = meters.fleet, _members(stores), len(meters.fleet)
    groups = {kind: stores.only(own) for kind, own in members.items()}
    curves, (power_kw, value) = {}, np.zeros((2, *stores.keep.shape))
    has_plans = meters.has_own_plan(stores).any()
    drawn_kw = {
        kind: group.by_home(_least_kw(group), homes)
        for kind, group in groups.items()
        if has_plans and kind in fleet.in_turn[1:] and kind not in fleet.followers
    }
    rationing = None
    if meters.bounds is not None and groups:
        rationing = Rationing.of(stores, fleet, meters.bounds, meters.load_kw, meters.sun_kw)
    for kind in (kind for kind in fleet.in_turn if kind in groups):
        group, own = groups[kind], members[kind]
        others_kw = sum((kw for k, kw in drawn_kw.items() if k != kind), 0 * meters.load_kw)
        if kind in fleet.followers:
            group = _within_limits(group, meters, others_kw)
        group = rationing.dimmed(group) if rationing else group
        curves[kind] = Curves.of(group, tranches_of(group, meters, others_kw))
        if not (has_plans or rationing):
            continue
        power_kw[:, own], value[:, own] = curves[kind].follow()
        if rationing and (shares := rationing.shared(group, power_kw[:, own])):
            group, spilled_kw = shares
            curves[kind] = Curves.of(group, tranches_of(group, meters, others_kw, spilled_kw))
            power_kw[:, own], value[:, own] = curves[kind].follow()
        groups[kind], drawn_kw[kind] = (
            group,
            group.by_home(power_kw[:, own] * group.presence, homes),
        )
        if rationing:
            rationing.take(kind, drawn_kw[kind])
    stores = Stores.join(list(groups.values())) if rationing else stores
    return OwnPlan(stores, meters, curves, power_kw, value)


def _members(stores: Stores) -> dict[int, slice]:
    """Stores come in the order of their slots."""
    ends = np.searchsorted(stores.kind, np.arange(stores.kind.max(initial=0) + 2))
    return {k: slice(ends[k], ends[k + 1]) for k in range(len(ends) - 1) if ends[k] < ends[k + 1]}


def _least_kw(stores: Stores) -> np.ndarray:
    tight = stores.reaching()
    return tight.along_kw(tight.uncontrolled_kwh()) * stores.presence


def _within_limits(batteries: Stores, meters: Meters, others_kw: np.ndarray) -> Stores:
    """A battery has what the sun leaves of the inverter, and the others of the connection."""
    home, fleet = batteries.home, meters.fleet
    if not fleet.has_limits:
        return batteries
    in_kw = fleet.most_import_kw + meters.sun_kw - meters.load_kw - others_kw
    out_kw = fleet.most_inverted_kw - meters.sun_kw
    return replace(
        batteries,
        charge_max_kw=np.clip(in_kw[:, home], 0, batteries.charge_max_kw),
        discharge_max_kw=np.clip(out_kw[:, home], 0, batteries.discharge_max_kw),
    )
