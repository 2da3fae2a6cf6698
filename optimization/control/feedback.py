"""What the meters show of the last minute's commands, which the regulator makes up for.

A device counts as off only by what no lag explains: its distance from all recent commands. So
the loop needs no lag to be told, never chases a command that is on its way, and sums nothing up.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from domain.devices.fleet import Fleet
from domain.devices.link import Reading
from domain.devices.types import PV
from domain.markets.products import SECONDS_PER_CONTROL

# A lag of a minute, the command that stands, and a reading that is ten seconds old.
RECENT_SLOTS = 8
# The meters' errors, taken as independent. The correction stands still within them.
NOISE_SHARE, EXACT_KW = 0.02, 1e-3


@dataclass(frozen=True)
class Feedback:
    """It holds arrays only, so that it can be saved. They are consumption by device and home."""

    recent_kw: np.ndarray
    """The commands, newest first. NaN where a device had none, or none is known."""
    miss_kw: np.ndarray
    stuck_kw: np.ndarray
    """What a device draws that has not come half way to its commands. Otherwise NaN."""
    excess_kw: np.ndarray
    """One number: what the fleet draws beyond its commands and `stuck_kw`."""

    @classmethod
    def empty(cls, fleet: Fleet) -> Self:
        shape = len(fleet.names), len(fleet)
        recent_kw = np.full((RECENT_SLOTS, *shape), np.nan, np.float32)
        return cls(recent_kw, np.zeros(shape, np.float32), recent_kw[0].copy(), np.zeros(1))

    @property
    def is_stuck(self) -> np.ndarray:
        return ~np.isnan(self.stuck_kw)

    def every(self, period_s: int) -> Self:
        """With as long a memory for commands that are sent so often."""
        rows, (known, *shape) = RECENT_SLOTS * SECONDS_PER_CONTROL // period_s, self.recent_kw.shape
        if rows == known:
            return self
        return replace(self, recent_kw=np.full((rows, *shape), np.nan, np.float32))

    def sent(self, command_kw: np.ndarray, slots: int = 1) -> None:
        slots = min(slots, len(self.recent_kw))
        self.recent_kw[slots:] = self.recent_kw[: len(self.recent_kw) - slots]
        self.recent_kw[:slots] = command_kw
        is_free = np.isnan(command_kw)
        self.miss_kw[is_free], self.stuck_kw[is_free] = 0, np.nan

    def lapse(self) -> None:
        """Commands have expired, so the devices get their minute to come back."""
        self.recent_kw[:] = np.nan

    def next_step(self) -> None:
        """A new plan counts again on the stuck devices that do what they were last told."""
        is_back = np.abs(self.stuck_kw - self.recent_kw[0]) < EXACT_KW
        self.stuck_kw[is_back] = np.nan

    def metered(self, reading: Reading, slack_kw: np.ndarray) -> None:
        """Where the reading has NaN, what was found before stands."""
        kw, edges_kw = reading.device_kw, [self.recent_kw.min(axis=0), self.recent_kw.max(axis=0)]
        for edge_kw in edges_kw:
            edge_kw[PV] = np.maximum(edge_kw[PV], -reading.pv_available_kw)
        nearest_kw = np.minimum(np.maximum(kw, edges_kw[0]), edges_kw[1])
        size_kw = np.abs(kw - nearest_kw)
        # Any of the commands may be the one that acts, so a miss stands until none of them fits it.
        miss_kw = np.minimum(np.maximum(self.miss_kw, kw - edges_kw[1]), kw - edges_kw[0])
        is_known = ~np.isnan(miss_kw)
        miss_kw *= np.abs(kw - self.recent_kw[0]) > EXACT_KW
        is_far = size_kw > slack_kw
        if is_far.any() or self.is_stuck.any():
            is_far &= 2 * size_kw > np.maximum(np.abs(kw), np.abs(nearest_kw))
            has_moved = is_known & ~(np.abs(kw - self.stuck_kw) <= slack_kw)
            np.copyto(self.stuck_kw, np.where(is_far, kw, np.nan), "same_kind", has_moved)
            miss_kw = np.where(self.is_stuck, kw - self.stuck_kw, miss_kw)
        np.copyto(self.miss_kw, miss_kw, "same_kind", is_known)
        found_kw = self.miss_kw.sum(dtype=float)
        noise_kw = EXACT_KW + NOISE_SHARE * np.sqrt(np.nansum(np.square(kw)))
        if abs(found_kw) < noise_kw / 2:
            self.excess_kw[0] = 0
        elif abs(found_kw - self.excess_kw[0]) > noise_kw:
            self.excess_kw[0] = found_kw

    def has_arrived(self, reading: Reading) -> bool:
        """Whether every device does just what it was last told."""
        miss_kw = reading.device_kw - self.recent_kw[0]
        miss_kw[PV] = np.minimum(miss_kw[PV], reading.device_kw[PV] + reading.pv_available_kw)
        return not (np.abs(miss_kw) > EXACT_KW).any()

    def is_steady(self) -> bool:
        """Whether no command is on its way."""
        return bool(((self.recent_kw == self.recent_kw[0]) | np.isnan(self.recent_kw[0])).all())
