"""A simulated home's control box, which dims its large devices whatever they are told."""

from functools import cached_property, partial

import numpy as np

from connectors.simulated.devices.ev import SLACK_KW
from connectors.simulated.wiring import Dimmer
from domain.devices.fleet import Fleet

# From the regulator's ruling BK6-22-300. The factors are by the number of devices, up to nine.
LEAST_KW = 4.2
FACTORS = np.array([0, 0, 0.8, 0.75, 0.7, 0.65, 0.6, 0.55, 0.5, 0.45])


class ControlBox:
    """A circuit is what has one limit: a charger, a battery, all heat pumps, or all of those."""

    def __init__(self, stated: Fleet, dim_kw: np.ndarray | None) -> None:
        """`dim_kw` is by step and home."""
        self._fleet, self._dim_kw = stated, dim_kw
        self.told_kw = np.full(len(stated), np.nan)
        """What each home's gateway has been told besides."""

    def reports(self, step: int) -> dict[str, np.ndarray]:
        return {} if self._dim_kw is None else {"dim_limit_kw": self._dim_kw[step]}

    def dimmer(self, step: int) -> Dimmer | None:
        limit_kw = self.told_kw
        if self._dim_kw is not None:
            limit_kw = np.fmin(limit_kw, self._dim_kw[step])
        return None if np.isnan(limit_kw).all() else partial(self._dimmed_kw, limit_kw)

    @cached_property
    def _circuits(self) -> tuple[np.ndarray, np.ndarray]:
        """By circuit: its devices in each home, and what it may always draw."""
        stated, sizes_kw = self._fleet, self._fleet.sizes_kw
        kinds = [slot.type.name for slot in stated.slots]
        sets = [[n] for n, kind in enumerate(kinds) if kind in ("ev", "battery")]
        sets.append([n for n, kind in enumerate(kinds) if kind == "heat_pump"])
        rated_kw = np.array([sum(sizes_kw[n] for n in places) for places in sets], float)
        is_large = rated_kw > LEAST_KW
        wired = np.zeros((len(sets), len(stated.names), len(stated)), bool)
        for circuit, places in enumerate(sets):
            wired[circuit, places] = is_large[circuit]
        least_kw = np.full(rated_kw.shape, LEAST_KW)
        least_kw[-1] = np.where(rated_kw[-1] > 11, 0.4 * rated_kw[-1], LEAST_KW)
        count, managed = is_large.sum(axis=0), stated.energy_manager
        together_kw = least_kw[-1] + (count - 1) * FACTORS[np.minimum(count, 9)] * LEAST_KW
        wired = np.concatenate([wired & ~managed, wired.max(axis=0, keepdims=True) & managed])
        return wired, np.vstack([least_kw, together_kw])

    def _dimmed_kw(self, limit_kw: np.ndarray, load_kw: np.ndarray, kw: np.ndarray) -> np.ndarray:
        """What the home makes beyond its other use is free for the dimmed devices."""
        fleet, (wired, least_kw), kw = self._fleet, self._circuits, kw.copy()
        most_kw = np.where(np.isnan(limit_kw), np.inf, np.maximum(limit_kw, least_kw))
        drawn_kw = (kw.clip(0) * wired).sum(axis=1)
        surplus_kw = (drawn_kw.sum(axis=0) - load_kw - kw.sum(axis=0)).clip(0)
        above_kw = (drawn_kw - most_kw).clip(0)
        for place in fleet.in_turn[::-1]:
            own_kw = np.minimum((above_kw * wired[:, place]).sum(axis=0), kw[place])
            less_kw = np.minimum(above_kw.sum(axis=0) - surplus_kw, own_kw).clip(0)
            if place in fleet.least_kw:
                stops = (less_kw > SLACK_KW) & (
                    kw[place] - less_kw < fleet.least_kw[place] - SLACK_KW
                )
                less_kw = np.where(stops, kw[place], less_kw)
            kw[place] -= less_kw
            above_kw = (above_kw - less_kw * wired[:, place]).clip(0)
        return kw
