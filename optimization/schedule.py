"""A plan for pools, carried through to every device and quarter-hour."""

from dataclasses import dataclass

import numpy as np

from domain.fleet import Fleet
from domain.stores import Stores
from domain.timegrid import Grid
from optimization import dispatch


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


def follow(
    stores: Stores, left: Stores, promised_kw: np.ndarray, labels: np.ndarray, pool_kw: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each store's power and level, if the pools' power is split step by step as control would.

    `left` are the `stores` with what choice `promised_kw` leaves them.
    """
    power_kw, level_kwh = np.empty((2, *stores.keep.shape))
    start_kwh = stores.start_kwh
    for step, each_kw in enumerate(pool_kw):
        now, free = stores.at(step, start_kwh), left.at(step, start_kwh)
        wanted_kw = dispatch.split(free, free, labels, each_kw) + promised_kw[step]
        power_kw[step] = np.clip(wanted_kw, *dispatch.power_range_kw(now))
        start_kwh = (now.keep * start_kwh + now.inflow_kwh + now.change_kwh(power_kw[step]))[0]
        level_kwh[step] = start_kwh
    return power_kw, level_kwh
