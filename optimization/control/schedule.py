"""A plan for pools, carried through to every device and quarter-hour."""

from dataclasses import dataclass, replace

import numpy as np

from domain.devices.fleet import Fleet
from domain.devices.stores import Stores
from domain.devices.types import PV
from domain.timegrid import Grid
from optimization.control.survey import NO_POOL, Situation, Steering, by_device
from optimization.homes.clearing import Clearing
from optimization.homes.confines import Confines
from optimization.homes.demand import Demand, is_there
from optimization.homes.rationing import within_bounds


@dataclass(frozen=True)
class Schedule:
    fleet: Fleet
    grid: Grid
    stores: Stores
    """With the customers' own limits."""
    power_kw: np.ndarray
    """By step and store, like `level_kwh`."""
    level_kwh: np.ndarray
    pv_kw: np.ndarray
    """By step and home."""
    price_eur_mwh: np.ndarray
    charges_eur_mwh: np.ndarray
    is_there: np.ndarray
    """By store. False for a car that is only expected."""


def on_offer(quarters: Situation, power_kw: np.ndarray, pv_kw: np.ndarray) -> Stores:
    """The stores without the power that the grid operator's limits leave no room for."""
    stores, fleet = quarters.stores, quarters.assets.fleet
    if (bounds := quarters.meters().bounds) is None:
        return stores
    net_kw = quarters.homes_kw[0] + stores.by_home(power_kw * stores.presence, len(fleet)) - pv_kw
    spare_kw = np.array([stores.charge_max_kw - power_kw, stores.discharge_max_kw + power_kw])
    more_kw, less_kw = within_bounds(
        spare_kw, stores, power_kw, (net_kw, 0 * net_kw), fleet, bounds
    )
    # A device is there for as long as it has any power.
    most_kw = np.minimum(np.maximum(power_kw + more_kw, 1e-6), stores.charge_max_kw)
    return replace(stores, charge_max_kw=most_kw, discharge_max_kw=(less_kw - power_kw).clip(0))


def follow(
    quarters: Situation,
    labels: np.ndarray,
    pools: Stores,
    pool_kw: np.ndarray,
    curtailed_kw: np.ndarray,
    worth_eur_mwh: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each store's power and level and each home's PV, steered step by step as control would."""
    (plan, promised_kw), stores, fleet = quarters.planned(), quarters.stores, quarters.assets.fleet
    power_kw, level_kwh = np.empty((2, *stores.keep.shape))
    pv_kw, start_kwh = np.empty(plan.meters.sun_kw.shape), stores.start_kwh
    for step, (load_kw, sun_kw) in enumerate(zip(*quarters.homes_kw, strict=True)):
        now = stores.at(step, start_kwh)
        own = np.where(np.isnan(promised_kw[step]), labels, NO_POOL)
        clearing = Clearing(Demand.of(plan, step, now, promised_kw[step]), fleet, load_kw, sun_kw)
        steering = Steering(clearing, by_device(now, own, fleet), pools, plan.meters.decides)
        planned_kw = np.bincount(labels, plan.power_kw[step], len(pools)) * steering.is_own
        given_kw = steering.given_kw() - curtailed_kw[step]
        demand = steering.shifted(planned_kw + pool_kw[step], given_kw, worth_eur_mwh[step])
        confines = Confines.of(fleet, plan.meters.bounds, step, quarters.is_alone)
        found_kw = Clearing(demand, fleet, load_kw, sun_kw, confines).answer_kw()
        wanted_kw = found_kw[stores.kind, stores.home] * is_there(now)
        least_kw, most_kw = now.power_range_kw()
        if confines.dims or confines.limits:
            # The grid operator's limits come before a corridor.
            least_kw = np.minimum(least_kw, wanted_kw.clip(0))
        power_kw[step], pv_kw[step] = np.clip(wanted_kw, least_kw, most_kw), -found_kw[PV]
        start_kwh = (now.keep * start_kwh + now.inflow_kwh + now.change_kwh(power_kw[step]))[0]
        level_kwh[step] = start_kwh
    return power_kw, level_kwh, pv_kw
