"""What commands each device takes, and how often. docs/abilities.md describes them."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from domain.devices.arrays import Arrays
from domain.devices.device_type import (
    AMPS,
    KW,
    SWITCH,
    TEMPERATURE,
    Choice,
    Column,
    DeviceType,
    Fault,
    Parameter,
)

VOLTS, LEAST_AMPS = 230, 6
# A command every ten seconds. A device that takes fewer cannot follow a reserve signal.
FAST_WRITES_DAY = 8640
# One to take the device over and one to hand it back, and as many again to spread over the day.
FEWEST_WRITES_DAY = 4


def ability_columns(device: DeviceType) -> dict[str, Column]:
    name = device.name
    found: dict[str, Column] = {
        f"{name}_dead_band_kw": Parameter(0, 0, 1000),
        f"{name}_writes_day": Parameter(0, 0, 1e6),
    }
    if len(device.takes) > 1:
        found[f"{name}_takes"] = Choice(device.takes)
    if not device.follows_meter:
        found |= {f"{name}_least_{each}_min": Parameter(0, 0, 240) for each in ("run", "pause")}
    if AMPS in device.takes:
        found[f"{name}_phases"] = Parameter(3, 1, 3)
    if TEMPERATURE in device.takes:
        found[f"{name}_dead_band_c"] = Parameter(0.1, 0.1, 10)
    return found


@dataclass(frozen=True)
class Abilities:
    """Of one slot's devices, by home. A home without the device counts as taking kW at any time."""

    device: DeviceType
    fleet: Arrays
    """The slot's view."""

    def takes(self, kind: str) -> np.ndarray:
        if len(self.device.takes) == 1 or kind not in self.device.takes:
            return self._has_one & (kind == KW)
        return self._has_one & (self._own("takes") == kind)

    @cached_property
    def is_switch(self) -> np.ndarray:
        return self.takes(SWITCH)

    @cached_property
    def is_thermostat(self) -> np.ndarray:
        return self.takes(TEMPERATURE)

    @cached_property
    def is_slow(self) -> np.ndarray:
        """These get at most one command in a quarter-hour, and back no reserve."""
        is_timed = self.least_run_h + self.least_pause_h > 0
        is_rationed = self.writes_day < FAST_WRITES_DAY
        return self.is_switch | self.is_thermostat | (self._has_one & (is_timed | is_rationed))

    @cached_property
    def step_kw(self) -> np.ndarray:
        """Its commands are whole multiples of this. Zero if any power will do."""
        band_kw = np.where(self.is_slow, 0, self.dead_band_kw)
        if AMPS not in self.device.takes:
            return band_kw
        amps = np.maximum(np.ceil(band_kw / self.kw_per_a), 1)
        return np.where(self.takes(AMPS), amps * self.kw_per_a, band_kw)

    @property
    def kw_per_a(self) -> np.ndarray:
        return self._own("phases") * VOLTS / 1000

    @property
    def dead_band_kw(self) -> np.ndarray:
        return self._own("dead_band_kw") * self._has_one

    @property
    def dead_band_c(self) -> np.ndarray:
        return self._own("dead_band_c")

    @property
    def writes_day(self) -> np.ndarray:
        """Infinite without a limit."""
        return np.where(self._own("writes_day") > 0, self._own("writes_day"), np.inf)

    @property
    def least_run_h(self) -> np.ndarray:
        return self._hours("run")

    @property
    def least_pause_h(self) -> np.ndarray:
        return self._hours("pause")

    def faults(self) -> Iterator[Fault]:
        name, size_kw = self.device.name, self._own("power_kw")
        too_few = self.writes_day < FEWEST_WRITES_DAY
        yield Fault(
            too_few, (f"{name}_writes_day",), f"is under {FEWEST_WRITES_DAY}; 0 is no limit"
        )
        too_wide = self.dead_band_kw > size_kw
        yield Fault(too_wide, (f"{name}_dead_band_kw", f"{name}_power_kw"), "is above {1}")
        if AMPS in self.device.takes:
            yield Fault(self._own("phases") % 1 != 0, (f"{name}_phases",), "is not 1, 2 or 3")
            too_weak = self.takes(AMPS) & (size_kw < LEAST_AMPS * self.kw_per_a - 1e-9)
            columns = (f"{name}_power_kw", f"{name}_phases")
            yield Fault(too_weak, columns, f"is under {LEAST_AMPS} A on its {{1}}")
        is_one_way = ~self.takes(KW) & (self.device.given_kw(self.fleet) > 0)
        yield Fault(is_one_way, (f"{name}_takes",), "must be kw for a device that feeds back")

    @cached_property
    def _has_one(self) -> np.ndarray:
        return self._own("power_kw") > 0

    def _hours(self, spell: str) -> np.ndarray:
        if self.device.follows_meter:
            return np.zeros(len(self._has_one))
        return self._own(f"least_{spell}_min") / 60

    def _own(self, name: str) -> np.ndarray:
        return self.fleet[f"{self.device.name}_{name}"]
