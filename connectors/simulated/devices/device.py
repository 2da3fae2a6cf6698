"""What each simulated device does. Arrays are over homes, and one without it has zero power."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from connectors.simulated.life import Life
from domain.devices.arrays import Arrays
from domain.devices.fleet import Fleet
from domain.devices.simulation import SimulationSettings
from domain.devices.slots import Slot

ROUNDING_KW = 1e-9
AMPS, SWITCH, VOLTS = "amps", "on-off", 230


class Spell(NamedTuple):
    """A part of a step, through which commands and load stand still."""

    step: int
    hours: float
    begins: bool
    """Whether none of the step is past."""


class Device(ABC):
    def __init__(
        self, slot: Slot, stated: Fleet, built: Fleet, life: Life, world: SimulationSettings
    ) -> None:
        self.slot, self.life, self.world = slot, life, world
        self.stated, self.built = slot.view(stated), slot.view(built)
        self.around: Arrays = slot.view(life.around)
        self.place, self.full_kw = built.slots.index(slot), built[slot.size]
        # Where its own controls have it on at full power, which a thermostat remembers.
        self.is_running = np.zeros(len(built), dtype=bool)
        # What its thermostat is set to in place of its own setting, or NaN.
        self.target_c: np.ndarray | float = np.nan
        self._takes = {
            kind: is_kind
            for kind in slot.type.takes[1:]
            if (is_kind := self.stated[f"{slot.type.name}_takes"] == kind).any()
        }

    def understood_kw(self, sent_kw: np.ndarray) -> np.ndarray:
        """What is left of a power for a device that takes whole amps, a relay or a temperature."""
        for kind, is_kind in self._takes.items():
            if kind == AMPS:
                per_a = VOLTS * self.stated[f"{self.slot.type.name}_phases"] / 1000
                taken_kw = np.floor(sent_kw / per_a + 1e-3) * per_a
            else:
                taken_kw = np.sign(sent_kw) * self.full_kw if kind == SWITCH else np.nan
            sent_kw = np.where(is_kind, taken_kw, sent_kw)
        return sent_kw

    @abstractmethod
    def wanted_kw(self, spell: Spell, level: np.ndarray, sent_kw: np.ndarray) -> np.ndarray:
        """What it would draw alone behind its meter; by its own controls where `sent_kw` is NaN.

        One that follows the meter is sent, and answers, the least and the most.
        """

    @abstractmethod
    def level_after(self, spell: Spell, level: np.ndarray, drawn_kw: np.ndarray) -> np.ndarray:
        """`drawn_kw` is what it wanted, or nearer to zero."""

    def opening(self, step: int, level: np.ndarray) -> np.ndarray:
        """Its level when a step begins, from the one at which the last ended."""
        return level

    def reports(self, step: int) -> dict[str, np.ndarray]:
        """What it tells beside its level, by a first device's names."""
        return {}

    def sensed(self, level: np.ndarray, error: np.ndarray) -> np.ndarray:
        """The level as its sensor has it, for a standard normal `error`."""
        return level

    def is_there(self, step: int) -> np.ndarray:
        return self.full_kw > 0
