"""The homes as the fleet's model sees them: their own plans, and what it costs to leave those.

Each cost is a reduced cost of the home's own optimum, so none is below zero. However the stores are
pooled, the model can then gain nothing by letting one home's battery serve another's load.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from domain.devices.stores import Stores
from optimization.homes.connection import limited_kw
from optimization.homes.meters import Meters
from optimization.homes.own import OwnPlan, plan_homes
from optimization.homes.rationing import curtailable_kw, spilled_kw, within_bounds
from optimization.model.costs import BANDS_EUR_MWH, LESS, MORE, Costs
from optimization.pools import pooling
from optimization.pools.pooling import Group

# Keeps the model from moving what it has no reason to.
LEAST_COST_EUR_MWH = 1.0


@dataclass(frozen=True)
class Leeway:
    stores: Stores
    """Tightened. Those of the group OWN_PLAN have that plan as their zero."""
    costs: Costs | None
    """None if no store has a plan of its own."""
    fixed_kw: np.ndarray
    """By step: households and own plans, less the PV that the model may not curtail."""
    pv_kw: np.ndarray

    @classmethod
    def of(cls, stores: Stores, meters: Meters, plan: OwnPlan | None = None) -> Self:
        tight, is_own = stores.reaching(), meters.has_own_plan(stores)
        if not is_own.any() and not meters.decides.any():
            pv_kw = meters.sun_kw @ meters.may_curtail
            return cls(tight, None, (meters.load_kw - meters.sun_kw).sum(axis=1) + pv_kw, pv_kw)
        plan = plan or plan_homes(stores, meters)
        tight = plan.stores.reaching() if meters.bounds else tight
        drawn_kw = plan.power_kw * stores.presence * is_own
        pv_kw, net_kw = _sun_kw(stores, meters, drawn_kw)
        fed_kw = np.where(meters.decides, np.clip(-net_kw, 0, pv_kw), pv_kw)
        if meters.bounds is not None:
            fed_kw = curtailable_kw(meters.bounds, fed_kw * meters.may_curtail, net_kw)
        spare_kw = fed_kw @ meters.may_curtail
        fixed_kw = net_kw.sum(axis=1) + spare_kw
        if not is_own.any():
            return cls(tight, None, fixed_kw, spare_kw)
        around, costs = _around(plan, tight, net_kw, fed_kw)
        if not is_own.all():
            around = tight.chosen(is_own, around)
            pairs = zip(vars(costs).values(), vars(Costs.free(tight)).values(), strict=True)
            costs = Costs(*(np.where(is_own, own, free) for own, free in pairs))
        return cls(around, costs, fixed_kw, spare_kw)

    @classmethod
    def join(cls, parts: list[Self]) -> Self:
        costs = None
        if any(part.costs for part in parts):
            arrays = (vars(part.costs or Costs.free(part.stores)).values() for part in parts)
            costs = Costs(*(np.concatenate(each, axis=-1) for each in zip(*arrays, strict=True)))
        totals_kw = np.sum([(part.fixed_kw, part.pv_kw) for part in parts], axis=0)
        return cls(Stores.join([part.stores for part in parts]), costs, *totals_kw)

    def pooled(self, labels: np.ndarray, count: int) -> Self:
        member, costs = pooling.members(labels, count), self.costs
        if costs is not None:
            costs = Costs(*(pooling.summed(member, each) for each in vars(costs).values()))
        return replace(self, stores=pooling.pool(self.stores, labels, count), costs=costs)

    def padded(self, count: int) -> Self:
        """Pools, filled up with empty ones to `count`."""
        size = len(self.stores)
        return self if size == count else self.pooled(np.arange(size), count)


def _sun_kw(stores: Stores, meters: Meters, drawn_kw: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The PV that each home uses by its own plan, and its meter then."""
    pv_kw, net_kw = limited_kw(stores, meters.fleet, drawn_kw, meters.load_kw, meters.sun_kw)
    used_kw = net_kw + pv_kw
    curtails = meters.may_curtail & meters.decides
    pv_kw = np.where(curtails & (meters.export_eur_mwh < 0), np.clip(used_kw, 0, pv_kw), pv_kw)
    pv_kw *= ~(
        curtails & ((meters.import_eur_mwh if meters.sees_homes else meters.export_eur_mwh) < 0)
    )
    if meters.bounds is not None:
        pv_kw -= spilled_kw(meters.bounds, pv_kw, used_kw - pv_kw)
    return pv_kw, used_kw - pv_kw


def _around(
    plan: OwnPlan, tight: Stores, net_kw: np.ndarray, fed_kw: np.ndarray
) -> tuple[Stores, Costs]:
    """Stores of the distance from the plan, which they have to end on."""
    presence, level_kwh, value = (
        np.maximum(tight.presence, 1e-3),
        plan.level_kwh,
        plan.value_eur_mwh,
    )
    staying = presence / np.vstack([np.ones(len(tight)), presence[:-1]])
    room_kwh = presence * np.maximum(
        [tight.level_max_kwh - level_kwh, level_kwh - tight.level_min_kwh], 0
    )
    room_kwh[:, -1] = 0
    spare_kw = _spare_kw(plan, tight, net_kw)
    if (bounds := plan.meters.bounds) is not None:
        homes_kw = net_kw, fed_kw
        spare_kw = within_bounds(
            spare_kw, tight, plan.power_kw, homes_kw, plan.meters.fleet, bounds
        )
    around = replace(
        tight,
        keep=tight.keep * staying,
        inflow_kwh=0 * level_kwh,
        eff_out=1 / tight.eff_in,
        charge_max_kw=spare_kw[MORE] * presence,
        discharge_max_kw=spare_kw[LESS] * presence,
        level_min_kwh=-room_kwh[LESS],
        level_max_kwh=room_kwh[MORE],
        start_kwh=np.zeros(len(tight)),
        wear_eur_mwh=np.zeros(len(tight)),
        group=np.full(len(tight), Group.OWN_PLAN),
        nominal_kwh=0 * level_kwh,
    )
    around = around.needing().reaching()
    spare_kw = np.array([around.charge_max_kw, around.discharge_max_kw]) / presence
    band_kw, band_eur = _bands(plan, spare_kw, net_kw)

    # The value falls only at the floor, and rises only at the ceiling.
    risk = np.diff(tight.risk_eur_mwh, axis=0) / presence[:-1]
    later = np.vstack([(around.keep * value)[1:] + risk, value[-1:]])
    room_kwh = np.maximum([around.level_max_kwh, -around.level_min_kwh], 0)
    room_eur = np.maximum([value - later, later - value], 0) * room_kwh
    room_eur[LESS, :-1] += (plan.meters.imposed_risks - 1) * risk * room_kwh[LESS, :-1]
    return around, Costs(band_kw * presence, band_eur * presence, room_kwh, room_eur)


def _spare_kw(plan: OwnPlan, tight: Stores, net_kw: np.ndarray) -> np.ndarray:
    """By direction: the power beside the plan. A home's stores share what its limits leave."""
    meters, fleet, home, power_kw = plan.meters, plan.meters.fleet, tight.home, plan.power_kw
    most_kw, least_kw = tight.charge_max_kw.copy(), -tight.discharge_max_kw
    own = np.flatnonzero(np.isin(tight.kind, fleet.followers))
    surplus_kw, at = power_kw[:, own] - net_kw[:, home[own]], home[own]
    no_charging, no_feeding = fleet.battery_no_grid_charging[at], fleet.battery_no_grid_feeding[at]
    most_kw[:, own] = np.minimum(most_kw[:, own], np.where(no_charging, surplus_kw.clip(0), np.inf))
    least_kw[:, own] = np.maximum(
        np.maximum(least_kw[:, own], np.where(no_feeding, surplus_kw.clip(None, 0), -np.inf)),
        np.minimum(meters.sun_kw[:, at] - fleet.most_inverted_kw[at], 0),
    )
    spare_kw = np.maximum([most_kw - power_kw, power_kw - least_kw], 0)
    free_kw = fleet.most_import_kw - net_kw, fleet.most_export_kw + net_kw
    for kw, limit_kw in zip(spare_kw, free_kw, strict=True):
        kw *= np.clip(limit_kw / (tight.by_home(kw * tight.presence, len(fleet)) + 1e-9), 0, 1)[
            :, home
        ]
    return spare_kw


def _bands(
    plan: OwnPlan, spare_kw: np.ndarray, net_kw: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each direction has two parts: up to where the meter or the store turns, and beyond."""
    stores, meters, home = plan.stores, plan.meters, plan.stores.home
    power_kw, meter_kw, dear, cheap, stored, given = (
        each.astype(np.float32)
        for each in (
            plan.power_kw,
            net_kw[:, home] if meters.sees_homes else plan.power_kw,
            meters.import_eur_mwh[:, home],
            meters.export_eur_mwh[:, home],
            plan.value_eur_mwh * stores.eff_in,
            plan.value_eur_mwh / stores.eff_out + stores.wear_eur_mwh,
        )
    )
    band_kw, band_eur = np.zeros((2, 2, len(BANDS_EUR_MWH) + 1, *power_kw.shape), np.float32)
    for way, sign in ((MORE, 1), (LESS, -1)):
        near_kw = whole_kw = spare_kw[way].astype(np.float32)
        for turn_kw in (-sign * power_kw, -sign * meter_kw):
            near_kw = np.where(turn_kw > 0.05, np.minimum(near_kw, turn_kw), near_kw)
        for start_kw, size_kw in ((0, near_kw), (near_kw, whole_kw - near_kw)):
            moved_kw = sign * (start_kw + size_kw / 2)
            price = np.where(meter_kw + moved_kw > 0, dear, cheap)
            worth = np.where(power_kw + moved_kw > 0, stored, given)
            cost = np.maximum(sign * (price - worth), LEAST_COST_EUR_MWH)
            left_kw = size_kw
            for band, top in enumerate((*BANDS_EUR_MWH, np.inf)):
                own_kw = left_kw * (cost <= top)
                band_kw[way, band] += own_kw
                band_eur[way, band] += own_kw * cost
                left_kw = left_kw - own_kw
        # The model pays the market's price itself.
        band_eur[way] -= sign * meters.price_eur_mwh[:, None] * band_kw[way]
    return band_kw, band_eur
