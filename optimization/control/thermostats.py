"""From a planned power to the target temperature that makes a thermostat draw it."""

import numpy as np

from domain.devices.abilities import Abilities
from domain.devices.arrays import Arrays
from optimization.control.corridors import Corridor

# Above this share of its size a device is meant to run flat out, and under the other to rest.
FLAT_OUT_SHARE, RESTING_SHARE = 0.6, 0.05
_ROUNDING = 1e-6


class Thermostats:
    """Inside, temperatures are mirrored where a room is cooled, so more is always more power."""

    def __init__(
        self, can: Abilities, state: Arrays, corridor: Corridor, full_kw: np.ndarray
    ) -> None:
        device, step_c = can.device, can.dead_band_c
        kwh_per_c = device.kwh_per_unit(can.fleet, state)
        self._way, per_c = np.where(kwh_per_c < 0, -1, 1), np.maximum(np.abs(kwh_per_c), 1e-9)
        now_c = self._way * state[device.level.name]
        floor_c, ceiling_c, self._drift_c = (
            now_c + kwh / per_c
            for kwh in (corridor.floor_kwh, corridor.ceiling_kwh, corridor.drift_kwh)
        )
        self._c_per_kw, self._full_kw, self._step_c = corridor.kwh_per_kw / per_c, full_kw, step_c
        self._floor_c = floor_c
        lead_c, own_c = device.thermostat_c(can.fleet, state)
        # Its own setting wakes a backup heater too, so no room is held under that to spare one.
        floor_c = np.minimum(floor_c, np.maximum(now_c + lead_c, self._way * own_c))
        self._least_c = np.ceil(floor_c / step_c - _ROUNDING) * step_c
        most_c = np.floor(np.minimum(ceiling_c, now_c + lead_c) / step_c + _ROUNDING) * step_c
        self._most_c = np.maximum(most_c, self._least_c)

    def target_c(self, power_kw: np.ndarray) -> np.ndarray:
        """The plan's temperature at the step's end, or an edge of the corridor.

        A plan that only keeps to the floor leaves that to the thermostat, with its hysteresis.
        """
        share = power_kw / np.maximum(self._full_kw, 1e-9)
        rests = power_kw < self.drawn_kw(self._way * self._floor_c) + RESTING_SHARE * self._full_kw
        planned_c = self._drift_c + power_kw * self._c_per_kw
        wanted_c = np.select([rests, share > FLAT_OUT_SHARE], [-np.inf, np.inf], planned_c)
        rounded_c = np.round(wanted_c / self._step_c) * self._step_c
        return (self._way * np.clip(rounded_c, self._least_c, self._most_c)).round(6)

    def drawn_kw(self, target_c: np.ndarray) -> np.ndarray:
        return np.clip((self._way * target_c - self._drift_c) / self._c_per_kw, 0, self._full_kw)

    def strays(self, target_c: np.ndarray) -> np.ndarray:
        """Where a target would now let a room leave its corridor, or wake its backup heater."""
        own_c = self._way * target_c
        return (own_c < self._least_c - _ROUNDING) | (own_c > self._most_c + self._step_c / 2)
