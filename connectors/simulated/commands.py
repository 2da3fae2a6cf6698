"""The way of set-points to simulated devices, on which they are late, lost or ignored."""

from collections.abc import Mapping

import numpy as np

from connectors.simulated.chance import Chance
from domain.devices.fleet import Fleet
from domain.devices.link import SetPoints
from domain.devices.simulation import SimulationSettings
from domain.timegrid import STEP

STEP_S = STEP.total_seconds()
_KEPT = "command"


class Commands:
    """An order is an array by `names` and home. Seconds count from the start of the step."""

    def __init__(self, fleet: Fleet, world: SimulationSettings, chance: Chance) -> None:
        self._fleet, self._world, self._chance = fleet, world, chance
        ends = [f"{fleet.names[n]}_{end}" for n in fleet.followers for end in ("min", "max")]
        self._names = [*fleet.names, *ends, *fleet.targets.values()]
        self._names += [f"{fleet.names[n]}_fcr" for n in fleet.followers]
        self.none = np.full((len(self._names), len(fleet)), np.nan)
        # The order in force, and those on their way, each with the second from which it acts.
        self._queue = [(0.0, self.none)]

    def send(self, set_points: SetPoints | None, serial: int, start_s: float, end_s: float) -> None:
        """They are repeated from `start_s` to `end_s`."""
        order, chance, world = self._order(set_points), self._chance, self._world
        if set_points is not None and world.deaf_share:
            order[:, chance.is_deaf] = np.nan
        if chance.has_silence and (silent := chance.silent(serial)).any():
            if start_s < world.expiry_s:
                holds = silent & ~chance.silent(serial - 1)
                held = np.where(holds, self._queue[-1][1], np.nan)
                self._push(start_s, np.where(silent, held, order))
                start_s = world.expiry_s
            order = np.where(silent, np.nan, order)
        if start_s < end_s:
            self._push(start_s, order)

    def acting(self, at_s: float) -> tuple[np.ndarray, float]:
        """The order in force, and the second at which the next one acts."""
        while len(self._queue) > 1 and self._queue[1][0] <= at_s:
            del self._queue[0]
        return self._queue[0][1], self._queue[1][0] if len(self._queue) > 1 else np.inf

    def sent_kw(self, order: np.ndarray, place: int) -> np.ndarray:
        """For a battery, the least and the most."""
        if place not in self._fleet.followers:
            return order[place]
        first = len(self._fleet.names) + 2 * self._fleet.followers.index(place)
        ends_kw = order[first : first + 2]
        return np.where(np.isnan(ends_kw), order[place], ends_kw)

    def target_c(self, order: np.ndarray, place: int) -> np.ndarray:
        return order[self._names.index(self._fleet.targets[place])]

    def slices_kw(self, order: np.ndarray) -> np.ndarray:
        """By battery and home, the FCR that it stands for, or NaN."""
        return order[-len(self._fleet.followers) :]

    def next_step(self) -> None:
        self.acting(STEP_S)
        self._queue = [(max(due_s - STEP_S, 0.0), order) for due_s, order in self._queue]

    def memory(self) -> dict[str, np.ndarray]:
        return {
            f"{_KEPT} {due_s!r} {name}": kw
            for due_s, order in self._queue
            for name, kw in zip(self._names, order, strict=True)
        }

    def recall(self, memory: Mapping[str, np.ndarray]) -> None:
        orders = {0.0: self.none.copy()}
        for key, kw in memory.items():
            if key.startswith(_KEPT):
                _, due_s, name = key.split()
                if name in self._names:
                    orders.setdefault(float(due_s), self.none.copy())[self._names.index(name)] = kw
        self._queue = [(due_s, orders[due_s]) for due_s in sorted(orders)]

    def _order(self, set_points: SetPoints | None) -> np.ndarray:
        if set_points is None:
            return self.none
        ranges_kw = (set_points.follows_kw(place) for place in self._fleet.followers)
        targets_c = (set_points.holds_c(place) for place in self._fleet.targets)
        slices_kw = [set_points.stands_for_kw(place) for place in self._fleet.followers]
        return np.vstack([set_points.device_kw, *ranges_kw, *targets_c, *slices_kw], dtype=float)

    def _push(self, sent_s: float, order: np.ndarray) -> None:
        due_s = sent_s + self._world.delay_s
        # A repeated order would only cut the step once more.
        if not np.array_equal(order, self._queue[-1][1], equal_nan=True):
            self._queue.append((due_s, order))
