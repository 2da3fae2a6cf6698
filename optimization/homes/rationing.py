"""What dimming and a grid location's limit leave each store in a plan.

Types take turns, as in the homes' own plans. Each gets what those before it have not taken and
those after it do not need. A location's room is shared by the energy that each store wants.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from domain.devices.dimming import dimmed_kw
from domain.devices.fleet import Fleet
from domain.devices.grid_limits import EXPORT, IMPORT, Bounds, Locations
from domain.devices.stores import Stores
from domain.devices.types import PV
from optimization.homes.connection import LIMITED_POWER_SHARE

# What a store cannot use of its share goes to the others, so many times.
SHARING_ROUNDS = 3
# A store that wants nothing still gets a share, as if it wanted this much of its power.
IDLE_SHARE = 0.02
SMALL = 1e-6


@dataclass(frozen=True)
class Rationing:
    fleet: Fleet
    bounds: Bounds
    load_kw: np.ndarray
    """By step and home."""
    taken_kw: np.ndarray
    """By device, step and home: PV and the types that have had their turn."""
    needed_kw: np.ndarray
    """The same for the others, by `_steady_kw`."""

    @classmethod
    def of(
        cls, stores: Stores, fleet: Fleet, bounds: Bounds, load_kw: np.ndarray, sun_kw: np.ndarray
    ) -> Self:
        needed_kw = _by_device(stores, _steady_kw(stores), fleet)
        taken_kw = np.zeros(needed_kw.shape)
        taken_kw[PV] = -np.minimum(sun_kw, fleet.most_inverted_kw)
        return cls(fleet, bounds, load_kw, taken_kw, needed_kw)

    def take(self, kind: int, drawn_kw: np.ndarray) -> None:
        self.taken_kw[kind], self.needed_kw[kind] = drawn_kw, 0

    def dimmed(self, group: Stores) -> Stores:
        """Stores of one slot, within what dimming leaves them."""
        kind, bounds = int(group.kind[0]), self.bounds
        if not (bounds.is_dimmed & bounds.floors.covers[kind]).any():
            return group
        others_kw = self.taken_kw + self.needed_kw
        others_kw[kind] = self.taken_kw[kind]
        room_kw, spare_kw = (
            bounds.floors.room_kw(kind, bounds.dim_kw, self.load_kw, kw)
            for kw in (self.taken_kw, others_kw)
        )
        most_kw = np.maximum(spare_kw, np.minimum(self.needed_kw[kind], room_kw))[:, group.home]
        # A charger that is left less than its minimum stops.
        least_kw = self.fleet.least_kw.get(kind, np.zeros(len(self.fleet)))[group.home]
        return _capped(group, np.where(most_kw < least_kw, 0, most_kw))

    def shared(self, group: Stores, wanted_kw: np.ndarray) -> tuple[Stores, np.ndarray] | None:
        """None if the locations have room for `wanted_kw`, which is by step and store.

        Else the stores within their shares, and the PV that each could save from curtailment.
        """
        kind, bounds = int(group.kind[0]), self.bounds
        if not bounds.is_limited[group.home].any():
            return None
        locations, presence = bounds.locations, group.presence
        own, net_kw = locations.only(group.home), self.load_kw + self.taken_kw.sum(axis=0)
        total_kw, needed_kw = locations.total(net_kw), locations.total(self.needed_kw[kind])
        later_kw = locations.total(self.needed_kw.sum(axis=0)) - needed_kw
        room_kw = bounds.limit_kw[IMPORT] - total_kw
        in_kw = np.maximum(room_kw - later_kw, np.minimum(needed_kw, room_kw)).clip(0)
        out_kw, asked_kw = bounds.limit_kw[EXPORT] + total_kw, own.total(wanted_kw * presence)
        is_over, is_under = (
            (kw > SMALL).any(axis=0) for kw in (asked_kw - in_kw, -out_kw - asked_kw)
        )
        if not (is_over | is_under).any():
            return None

        most_kw = group.charge_max_kw * presence
        steady_kw = np.where(_is_pinned(group), wanted_kw.clip(0) * presence, _steady_kw(group))
        steady_kw *= fitting_share(steady_kw, in_kw, own)
        weights = most_kw * (_rate(group, wanted_kw.clip(0) * presence) + IDLE_SHARE)
        in_kw = np.where(is_over, in_kw - own.total(steady_kw), np.inf)
        share_kw = steady_kw + _filled_kw(most_kw - steady_kw, weights, in_kw, own)
        share_kw = np.where(share_kw < most_kw - SMALL, share_kw / presence.clip(SMALL), np.inf)
        group = _capped(group, np.where(_is_pinned(group), np.inf, share_kw))

        out_kw = np.where(is_under, out_kw, np.inf)
        given_share = fitting_share(group.discharge_max_kw * presence, out_kw, own)
        given_kw = group.discharge_max_kw * np.where(_is_pinned(group), 1, given_share)
        surplus_kw = np.maximum(-net_kw, 0)[:, group.home] * (most_kw > 0)
        spilled_kw = surplus_kw * fitting_share(surplus_kw, -out_kw, own)
        return replace(group, discharge_max_kw=given_kw), spilled_kw


def fitting_share(power_kw: np.ndarray, room_kw: np.ndarray, locations: Locations) -> np.ndarray:
    """For each power, the share of it with which all at its location fit into the room."""
    share = np.clip(room_kw / (locations.total(power_kw) + 1e-12), 0, 1)
    return share[..., locations.of_home]


def spilled_kw(bounds: Bounds, pv_kw: np.ndarray, net_kw: np.ndarray) -> np.ndarray:
    """By step and home: the PV that export limits curtail."""
    over_kw = -bounds.locations.total(net_kw) - bounds.limit_kw[EXPORT]
    fed_kw = np.clip(-net_kw, 0, pv_kw)
    return fed_kw * fitting_share(fed_kw, over_kw, bounds.locations)


def curtailable_kw(bounds: Bounds, fed_kw: np.ndarray, net_kw: np.ndarray) -> np.ndarray:
    """By step and home: the part of this PV that the import limits can do without."""
    room_kw = bounds.limit_kw[IMPORT] - bounds.locations.total(net_kw)
    return fed_kw * fitting_share(fed_kw, room_kw, bounds.locations)


def within_bounds(
    spare_kw: np.ndarray,
    stores: Stores,
    power_kw: np.ndarray,
    homes_kw: tuple[np.ndarray, np.ndarray],
    fleet: Fleet,
    bounds: Bounds,
) -> np.ndarray:
    """The power beside a plan, more and less, cut so that all stores can use theirs at once.

    `homes_kw` is each home's meter by that plan, and the PV that may be curtailed beside it.
    """
    (more_kw, less_kw), (net_kw, fed_kw) = spare_kw, homes_kw
    if bounds.is_dimmed.any():
        planned_kw, asked_kw = (
            _by_device(stores, kw * stores.presence, fleet) for kw in (power_kw, more_kw)
        )
        rest_kw, floors = net_kw - planned_kw.sum(axis=0), bounds.floors
        most_kw = dimmed_kw(
            fleet, floors, bounds.dim_kw, rest_kw, planned_kw + asked_kw, planned_kw
        )
        share = np.clip((most_kw - planned_kw + SMALL) / (asked_kw + SMALL), 0, 1)
        more_kw = more_kw * share[stores.kind, :, stores.home].T
    own, total_kw = bounds.locations.only(stores.home), bounds.locations.total(net_kw)
    in_kw = bounds.limit_kw[IMPORT] - total_kw - bounds.locations.total(fed_kw)
    rooms_kw = in_kw, bounds.limit_kw[EXPORT] + total_kw
    return np.array(
        [
            kw * fitting_share(kw * stores.presence, room_kw, own)
            for kw, room_kw in zip((more_kw, less_kw), rooms_kw, strict=True)
        ]
    )


def left_alone(
    stores: Stores, fleet: Fleet, bounds: Bounds, load_kw: np.ndarray, sun_kw: np.ndarray
) -> Stores:
    """Stores that nobody steers: dimming slows them, and none of them sees it coming."""
    rationing = Rationing.of(stores, fleet, bounds, load_kw, sun_kw)
    rationing.needed_kw[:] = 0
    most_kw = stores.charge_max_kw.astype(float)
    for kind in (kind for kind in fleet.in_turn if (stores.kind == kind).any()):
        group = stores.only(own := stores.kind == kind)
        most_kw[:, own] = rationing.dimmed(group).charge_max_kw
        tight = replace(group, charge_max_kw=most_kw[:, own]).reaching()
        drawn_kw = tight.along_kw(tight.uncontrolled_kwh()) * tight.presence
        rationing.take(kind, tight.by_home(drawn_kw, len(fleet)))
    return replace(stores, charge_max_kw=most_kw)


def _capped(group: Stores, most_kw: np.ndarray) -> Stores:
    """With floors from which the deadlines can still be met on that power."""
    if not (is_cut := most_kw < group.charge_max_kw - SMALL).any():
        return group
    capped = replace(group, charge_max_kw=np.clip(most_kw, 0, group.charge_max_kw))
    early = capped.needing(np.where(is_cut, LIMITED_POWER_SHARE, 1))
    return capped.chosen(is_cut.any(axis=0) & ~_is_pinned(group).any(axis=0, where=is_cut), early)


def _is_pinned(stores: Stores) -> np.ndarray:
    """By step and store: it has no choice in this step or in any before."""
    return np.logical_and.accumulate(stores.level_max_kwh - stores.level_min_kwh < SMALL, axis=0)


def _steady_kw(stores: Stores) -> np.ndarray:
    """The expected power that just keeps to the corridor. A car's is spread over its stay."""
    tight = stores.reaching()
    lazy_kw = tight.along_kw(tight.level_min_kwh).clip(0)
    even_kw = stores.charge_max_kw * _rate(stores, lazy_kw)
    return np.where(stores.eager & ~_is_pinned(stores), even_kw, lazy_kw) * stores.presence


def _rate(stores: Stores, power_kw: np.ndarray) -> np.ndarray:
    """By store, the share of its power that gives it this energy while it is there."""
    possible_kwh = stores.dt_h[:, 0] @ (stores.charge_max_kw * stores.presence)
    return np.minimum(stores.dt_h[:, 0] @ power_kw / (possible_kwh + SMALL), 1)


def _filled_kw(
    most_kw: np.ndarray, weights: np.ndarray, room_kw: np.ndarray, locations: Locations
) -> np.ndarray:
    """Each location's room, shared by weight, and none above its most."""
    fits = (locations.total(most_kw) <= room_kw)[:, locations.of_home]
    found_kw = most_kw * fits
    for _ in range(SHARING_ROUNDS):
        open_weights = weights * (found_kw < most_kw)
        left_kw = np.clip(room_kw - locations.total(found_kw), 0, 1e12)
        per_weight = (left_kw / (locations.total(open_weights) + SMALL))[:, locations.of_home]
        found_kw = np.minimum(found_kw + open_weights * per_weight, most_kw)
    return found_kw


def _by_device(stores: Stores, power_kw: np.ndarray, fleet: Fleet) -> np.ndarray:
    """From step and store to device, step and home."""
    found_kw = np.zeros((len(fleet.names), len(power_kw), len(fleet)))
    for kind in np.unique(stores.kind):
        found_kw[kind] = stores.by_home(power_kw * (stores.kind == kind), len(fleet))
    return found_kw
