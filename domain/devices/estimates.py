"""The levels that control and the baseline believe, from readings that may be noisy or frozen.

Each level has a Kalman filter in its steady state: the device's physics carry the last estimate
through the step, and the reading corrects it as far as their fitted errors warrant.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from domain.devices.arrays import Arrays, ByName, given
from domain.devices.device_type import DeviceType
from domain.devices.fleet import Fleet
from domain.devices.link import FleetState
from domain.devices.slots import Slot

# A reading this many standard deviations from the estimate is a trip or a shower, and no noise.
SURPRISE = 4.0
# A device has followed if it drew its set-point to within this share of its size.
FOLLOWED_SHARE = 0.25


def estimated_names(device: DeviceType) -> tuple[str, ...]:
    """Its columns of the telemetry that the filter and the twin carry from step to step."""
    level = device.level
    own = (f"estimated_{level.name}", f"unseen_{level.name}", *device.recalls)
    own += (f"baseline_{device.name}_kw",) * device.has_thermostat
    return own if level.frozen_by else ()


def carried_names(fleet: Fleet) -> list[str]:
    return [slot.key(name) for slot in fleet.slots for name in estimated_names(slot.type)]


def is_frozen(device: DeviceType, row: ByName) -> np.ndarray:
    """`unseen` is how far steering should have moved a reading since it last changed."""
    return np.abs(row[f"unseen_{device.level.name}"]) >= device.level.frozen_by


def frozen(fleet: Fleet, state: FleetState) -> np.ndarray:
    """By device and home. These get no set-points until their readings move again."""
    none = np.zeros(len(fleet), bool)
    return np.array([given(state, f"{name}_frozen", none) for name in fleet.names])


@dataclass(frozen=True)
class Estimates:
    """A fleet that does not learn takes its readings as they are."""

    fleet: Fleet
    last: Arrays
    """The step before: its readings and what the filter carries. NaN where there is none."""

    @classmethod
    def of(cls, fleet: Fleet, stored: ByName) -> Self:
        names = (*fleet.levels, *carried_names(fleet)) if fleet.learns else ()
        unknown = np.full(len(fleet), np.nan)
        return cls(fleet, Arrays(**{n: np.array(given(stored, n, unknown), float) for n in names}))

    def state(self, told: FleetState) -> FleetState:
        """With estimates for readings, and NAME_frozen. Such a device counts as taken over."""
        found: dict[str, np.ndarray] = {}
        for slot in self._slots:
            device, last, reading = slot.type, slot.view(self.last), told[slot.level]
            estimate, stands = last[f"estimated_{device.level.name}"], is_frozen(device, last)
            holds = np.abs(reading - estimate) <= SURPRISE * self._errors(slot)[1]
            holds |= stands & ~np.isnan(estimate)
            found[slot.level] = np.where(holds, estimate, reading)
            found[f"{slot.name}_frozen"] = stands
            found[f"{slot.name}_manual"] = stands | given(told, f"{slot.name}_manual", False)
            found |= slot.named({name: np.nan_to_num(last[name]) for name in device.recalls})
        return told.but(**found) if found else told

    def after(
        self, told: FleetState, row: Mapping[str, Any], read: Mapping[str, np.ndarray]
    ) -> dict[str, np.ndarray]:
        """The filter's columns for the step `row`. An estimate is NaN unless its level was `read`.

        `told` is the state as reported at its start, with its `outdoor_c`.
        """
        start, found = self.state(told), dict[str, np.ndarray]()
        for slot in self._slots:
            device, name, reading = slot.type, slot.type.level.name, row[slot.level]
            own, now, last = map(slot.view, (self.fleet, start, self.last))
            expected, (gain, spread) = device.moved(own, now, slot.view(row)), self._errors(slot)
            gap = reading - expected
            estimate = np.where(np.abs(gap) <= SURPRISE * spread, expected + gain * gap, reading)

            off_kw = np.abs(row[f"{slot.name}_kw"] - row[f"{slot.name}_set_point_kw"])
            counts = (off_kw <= FOLLOWED_SHARE * self.fleet[slot.size]) & ~is_frozen(device, last)
            change = np.nan_to_num(expected - now[name]) * counts
            unseen = np.nan_to_num(last[f"unseen_{name}"])
            stands = (reading == last[name]) & (reading == told[slot.level])
            unseen = np.where(read[slot.level], (unseen + change) * stands, unseen)
            columns = {f"unseen_{name}": unseen + 0.0}
            if device.level.is_energy:
                # Its counters still tell the level. No counter tells what a room or a tap takes.
                counted = np.where(np.isnan(expected), now[name], expected)
                counted = np.minimum(counted, own[f"{device.name}_capacity_kwh"])
                estimate = np.where(is_frozen(device, columns), counted, estimate).clip(0)
            columns[f"estimated_{name}"] = np.where(read[slot.level], estimate, np.nan)
            believed = np.where(read[slot.level], estimate, expected)
            found |= slot.named(columns | device.recalled(now, believed, expected))
        return found

    @property
    def _slots(self) -> list[Slot]:
        fleet = self.fleet
        slots = (slot for n, slot in enumerate(fleet.slots) if fleet.is_present[n])
        return [slot for slot in slots if slot.type.level.frozen_by and fleet.learns]

    def _errors(self, slot: Slot) -> tuple[np.ndarray, np.ndarray]:
        """The reading's weight, and the standard deviation of its distance from the model."""
        noise, drift = (self.fleet[f"{kind}_{slot.level}"] ** 2 for kind in ("noise", "drift"))
        ahead = drift / 2 + np.sqrt(drift**2 / 4 + drift * noise)
        return 1 - noise / np.maximum(ahead + noise, 1e-18), np.sqrt(ahead + noise) * (noise > 0)
