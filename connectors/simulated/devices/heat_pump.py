"""A heat pump and its room. Its thermostat holds the band's near edge, and preheats in time."""

from functools import cached_property

import numpy as np

from connectors.simulated.devices.device import Device, Spell
from domain.timegrid import STEP_H

# What the thermostat holds while no comfort is due.
SETBACK_HEATING_C, SETBACK_COOLING_C = 8.0, 35.0
# It starts preheating as if it had this share of its power.
PREHEAT_SHARE = 0.9
# The power of a backup heater over the heat pump's own. It has a COP of one.
BACKUP_SHARE = 2.0


class HeatPump(Device):
    @cached_property
    def constant_h(self) -> np.ndarray:
        return self.built.room_resistance_c_kw * self.built.room_capacitance_kwh_c

    def wanted_kw(self, spell: Spell, level: np.ndarray, sent_kw: np.ndarray) -> np.ndarray:
        if (is_own := np.isnan(sent_kw)).any():
            sent_kw = np.where(is_own, self._thermostat_kw(spell, level), sent_kw)
        # The backup heater wakes when a target runs too far ahead of the room.
        wakes = self.target_c - level > self.built.heat_pump_backup_gap_c
        backup_kw = BACKUP_SHARE * self.full_kw * (wakes & ~self.around.cooling[spell.step])
        return np.clip(sent_kw, 0, self.full_kw) + backup_kw

    def level_after(self, spell: Spell, level: np.ndarray, drawn_kw: np.ndarray) -> np.ndarray:
        keep = np.exp(-spell.hours / self.constant_h)
        pumped_kw = np.minimum(drawn_kw, self.full_kw)
        settles_c = self.around.ambient_c[spell.step] + self._lift_c_kw(spell.step) * pumped_kw
        settles_c += self.built.room_resistance_c_kw * (drawn_kw - pumped_kw)
        return keep * level + (1 - keep) * settles_c

    def reports(self, step: int) -> dict[str, np.ndarray]:
        return {"cooling": self.around.cooling[step]}

    def sensed(self, level: np.ndarray, error: np.ndarray) -> np.ndarray:
        return level + self.world.room_noise_c * error * (self.full_kw > 0)

    def _thermostat_kw(self, spell: Spell, room_c: np.ndarray) -> np.ndarray:
        """It modulates, or with hysteresis runs from its goal to that far inside the band."""
        step, built = spell.step, self.built
        ambient_c, lift_c_kw = self.around.ambient_c[step], self._lift_c_kw(step)
        goal_c = self._goal_c(step, ambient_c, lift_c_kw)
        goal_c = np.where(np.isnan(self.target_c), goal_c, self.target_c)

        def reaching_kw(end_c: np.ndarray, hours: float) -> np.ndarray:
            keep = np.exp(-hours / self.constant_h)
            return ((end_c - keep * room_c) / (1 - keep) - ambient_c) / lift_c_kw

        if not self.world.room_hysteresis_c:
            return reaching_kw(goal_c, STEP_H)
        width_c = np.minimum(
            self.world.room_hysteresis_c, built.comfort_max_c - built.comfort_min_c
        )
        is_on = self.is_running | (reaching_kw(goal_c, spell.hours) > 0)
        return reaching_kw(goal_c + np.sign(lift_c_kw) * width_c, spell.hours) * is_on

    def _goal_c(self, step: int, ambient_c: np.ndarray, lift_c_kw: np.ndarray) -> np.ndarray:
        """From where the room just reaches its band when comfort is next due."""
        around, cools = self.around, self.around.cooling[step]
        due_in_h = np.where(around.occupied[step], 0, around.comfort_in_h[step])
        edge_c = np.where(cools, self.built.comfort_max_c, self.built.comfort_min_c)
        utmost_c = ambient_c + lift_c_kw * self.full_kw * PREHEAT_SHARE
        start_c = utmost_c + (edge_c - utmost_c) * np.exp(
            np.minimum(due_in_h / self.constant_h, 20)
        )
        return np.where(
            cools,
            np.clip(start_c, edge_c, SETBACK_COOLING_C),
            np.clip(start_c, SETBACK_HEATING_C, edge_c),
        )

    def _lift_c_kw(self, step: int) -> np.ndarray:
        """How far above the air outside each kW holds the room."""
        built, cop = self.built, self.built.heat_pump_cop
        gain = built.heat_pump_cop_per_c * self.life.outdoor_c[step]
        heating_cop = cop * np.maximum(1 + gain / cop, np.minimum(1 / cop, 1))
        return np.where(self.around.cooling[step], -cop, heating_cop) * built.room_resistance_c_kw


DEVICE = HeatPump
