"""A water heater with one well-mixed tank. Its thermostat reheats at once."""

from functools import cached_property

import numpy as np

from connectors.simulated.devices.device import Device, Spell

# The thermostat is set this far above the least that the customer accepts.
SET_ABOVE_C = 10.0
EFFICIENCY, CELLAR_C, WATER_KWH_PER_L_C = 0.99, 20.0, 0.99 * 4.18 / 3600


class Boiler(Device):
    @cached_property
    def kwh_per_c(self) -> np.ndarray:
        return self.built.boiler_litres * WATER_KWH_PER_L_C

    def wanted_kw(self, spell: Spell, level: np.ndarray, sent_kw: np.ndarray) -> np.ndarray:
        """Its safety cut-out holds whatever is sent."""
        if (is_own := np.isnan(sent_kw)).any():
            sent_kw = np.where(is_own, self._thermostat_kw(spell, level), sent_kw)
        room_c = np.maximum(self.built.boiler_max_c - self._unheated_c(spell, level), 0)
        most_kw = np.minimum(room_c / self._heated_c(spell, 1.0), self.full_kw)
        return np.clip(sent_kw, 0, most_kw) + 0.0

    def level_after(self, spell: Spell, level: np.ndarray, drawn_kw: np.ndarray) -> np.ndarray:
        return self._unheated_c(spell, level) + self._heated_c(spell, drawn_kw)

    def sensed(self, level: np.ndarray, error: np.ndarray) -> np.ndarray:
        return level + self.world.boiler_noise_c * error * (self.full_kw > 0)

    def _thermostat_kw(self, spell: Spell, water_c: np.ndarray) -> np.ndarray:
        """Its hysteresis lies evenly around its setting. It cannot foresee the tap."""
        set_c = np.minimum(self.built.boiler_min_c + SET_ABOVE_C, self.built.boiler_max_c)
        set_c = np.where(np.isnan(self.target_c), set_c, self.target_c)
        rested_c, half_c = self._rested_c(spell, water_c), self.world.boiler_hysteresis_c / 2
        is_on = self.is_running | (rested_c < set_c - half_c)
        return (set_c + half_c - rested_c) / self._heated_c(spell, 1.0) * is_on

    def _rested_c(self, spell: Spell, water_c: np.ndarray) -> np.ndarray:
        loss_per_h = self.built.boiler_loss_per_h * (self.full_kw > 0)
        return CELLAR_C + (water_c - CELLAR_C) * np.exp(-loss_per_h * spell.hours)

    def _unheated_c(self, spell: Spell, water_c: np.ndarray) -> np.ndarray:
        tapped_c = self.around.hot_water_kw[spell.step] * spell.hours / self.kwh_per_c
        return np.maximum(self._rested_c(spell, water_c) - tapped_c, CELLAR_C)

    def _heated_c(self, spell: Spell, power_kw: np.ndarray | float) -> np.ndarray:
        return power_kw * EFFICIENCY * spell.hours / self.kwh_per_c


DEVICE = Boiler
