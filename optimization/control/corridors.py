"""What a slow device's command must know of its store: how long it may stand, and its limits."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from domain.devices.fleet import Fleet
from domain.devices.stores import Stores
from optimization.homes.demand import is_there

SLACK_KWH = 1e-3
LONGEST_SPELL_H = 4.25


@dataclass(frozen=True)
class Corridor:
    """By home. Energies are at the step's end, less the level now."""

    idle_h: np.ndarray
    """How long it stays above its floor without power."""
    full_h: np.ndarray
    """How long it stays under its ceiling at full power."""
    floor_kwh: np.ndarray
    ceiling_kwh: np.ndarray
    drift_kwh: np.ndarray
    kwh_per_kw: np.ndarray

    @classmethod
    def of(cls, corridors: np.ndarray, place: int) -> Self:
        return cls(*corridors[:, place])


def corridors_of(fleet: Fleet, stores: Stores) -> np.ndarray:
    """The fields of `Corridor` by slot and home, or no rows in a fleet without slow devices."""
    shape = len(fleet.slots), len(fleet)
    if not fleet.has_slow_devices:
        return np.zeros((0, *shape))
    own = stores.only(is_there(stores) & fleet.is_slow[stores.kind, stores.home])
    found = np.zeros((6, *shape))
    found[:2], found[-1] = np.inf, 1.0
    found[:, own.kind, own.home] = (
        _lasting_h(own, 0 * own.charge_max_kw, own.level_min_kwh, -1),
        _lasting_h(own, own.charge_max_kw, own.level_max_kwh, 1),
        own.level_min_kwh[0] - own.start_kwh,
        own.level_max_kwh[0] - own.start_kwh,
        (own.keep[0] - 1) * own.start_kwh + own.inflow_kwh[0],
        own.stored_per_kw[0],
    )
    return found


def joined(parts: list[np.ndarray]) -> np.ndarray:
    rows = max(len(part) for part in parts)
    whole = (part if len(part) else np.ones((rows, *part.shape[1:])) for part in parts)
    return np.concatenate(list(whole), axis=-1)


def _lasting_h(stores: Stores, power_kw: np.ndarray, edge_kwh: np.ndarray, way: int) -> np.ndarray:
    level_kwh, holds, found_h = stores.start_kwh, np.ones(len(stores), bool), np.zeros(len(stores))
    rise_kwh = stores.inflow_kwh + power_kw * stores.stored_per_kw
    for step, dt_h in enumerate(stores.dt_h[:, 0]):
        level_kwh = stores.keep[step] * level_kwh + rise_kwh[step]
        holds &= way * (level_kwh - edge_kwh[step]) < SLACK_KWH
        found_h += dt_h * holds
        if stores.dt_h[: step + 1].sum() >= LONGEST_SPELL_H:
            break
    return found_h
