"""Devices step by step: their physics, and what their own controls do when nobody steers."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from domain.fleet import FROST_GUARD_C, HEAT_GUARD_C, Fleet
from domain.timegrid import STEP_H, STEPS_PER_DAY, Calendar, Grid

# Local thermostats start preheating as if they had this share of their power.
THERMOSTAT_POWER_SHARE = 0.9


@dataclass(frozen=True)
class Cars:
    fleet: Fleet
    efficiency: np.ndarray

    @classmethod
    def as_rated(cls, fleet: Fleet) -> Self:
        return cls(fleet, fleet.ev_efficiency)

    def own_choice_kw(self, level_kwh: np.ndarray, dt_h: float = STEP_H) -> np.ndarray:
        """Charge at once, up to the target."""
        return np.maximum(self.fleet.ev_target_kwh - level_kwh, 0) / self.efficiency / dt_h

    def step(
        self,
        level_kwh: np.ndarray,
        plugged: np.ndarray,
        wanted_kw: np.ndarray,
        dt_h: float = STEP_H,
    ) -> tuple[np.ndarray, np.ndarray]:
        """The power that flows and the level after it. Only the hardware's limits apply."""
        power_kw = self.fleet.ev_power_kw * plugged
        most_kw = np.maximum(self.fleet.ev_capacity_kwh - level_kwh, 0) / self.efficiency / dt_h
        least_kw = -np.minimum(level_kwh * self.efficiency / dt_h, power_kw * self.fleet.ev_v2g)
        flow_kw = np.clip(wanted_kw, least_kw, np.minimum(most_kw, power_kw))
        stored_kw = np.where(flow_kw > 0, flow_kw * self.efficiency, flow_kw / self.efficiency)
        return flow_kw + 0.0, np.maximum(level_kwh + stored_kw * dt_h, 0)


@dataclass(frozen=True)
class Rooms:
    fleet: Fleet
    resistance_c_kw: np.ndarray
    constant_h: np.ndarray

    @classmethod
    def as_rated(cls, fleet: Fleet) -> Self:
        resistance = fleet.room_resistance_c_kw
        return cls(fleet, resistance, resistance * fleet.room_capacitance_kwh_c)

    def goal_c(
        self, ambient_c: np.ndarray | float, cooling: np.ndarray, comfort_in_h: np.ndarray
    ) -> np.ndarray:
        """Hold the near edge of the comfort band, and preheat just in time to reach it."""
        lift_c_kw, sign = self._lift_c_kw(cooling), np.where(cooling, -1, 1)
        edge_c = np.where(cooling, self.fleet.comfort_max_c, self.fleet.comfort_min_c)
        guard_c = np.where(cooling, HEAT_GUARD_C, FROST_GUARD_C)
        limit_c = ambient_c + lift_c_kw * self.fleet.heat_pump_power_kw * THERMOSTAT_POWER_SHARE
        lead = np.exp(np.minimum(comfort_in_h / self.constant_h, 20))
        needed_c = limit_c + (edge_c - limit_c) * lead
        return sign * np.clip(sign * needed_c, sign * guard_c, sign * edge_c)

    def needed_kw(
        self, room_c: np.ndarray, ambient_c: np.ndarray, cooling: np.ndarray, goal_c: np.ndarray
    ) -> np.ndarray:
        return (self._settling_c(room_c, goal_c) - ambient_c) / self._lift_c_kw(cooling)

    def own_choice_kw(
        self,
        room_c: np.ndarray,
        ambient_c: np.ndarray,
        cooling: np.ndarray,
        comfort_in_h: np.ndarray,
    ) -> np.ndarray:
        goal_c = self.goal_c(ambient_c, cooling, comfort_in_h)
        return self.needed_kw(room_c, ambient_c, cooling, goal_c)

    def felt_ambient_c(
        self, start_c: np.ndarray, end_c: np.ndarray, cooling: np.ndarray, power_kw: np.ndarray
    ) -> np.ndarray:
        """The outdoor temperature that explains a measured step, with its sun and draughts."""
        return self._settling_c(start_c, end_c) - self._lift_c_kw(cooling) * power_kw

    def step(
        self,
        room_c: np.ndarray,
        ambient_c: np.ndarray,
        cooling: np.ndarray,
        wanted_kw: np.ndarray,
        dt_h: float = STEP_H,
    ) -> tuple[np.ndarray, np.ndarray]:
        """The power that flows and the temperature after it. Nothing overrides a set-point."""
        flow_kw = np.clip(wanted_kw, 0, self.fleet.heat_pump_power_kw)
        keep = np.exp(-dt_h / self.constant_h)
        settles_at_c = ambient_c + self._lift_c_kw(cooling) * flow_kw
        return flow_kw + 0.0, keep * room_c + (1 - keep) * settles_at_c

    def _lift_c_kw(self, cooling: np.ndarray) -> np.ndarray:
        return np.where(cooling, -1, 1) * self.resistance_c_kw * self.fleet.heat_pump_cop

    def _settling_c(self, start_c: np.ndarray, end_c: np.ndarray) -> np.ndarray:
        keep = np.exp(-STEP_H / self.constant_h)
        return (end_c - keep * start_c) / (1 - keep)


def hours_to_comfort(fleet: Fleet, grid: Grid, calendar: Calendar) -> np.ndarray:
    """By step and home, from the step's end to the programme's next comfort time."""
    flags = fleet.programme(Grid(grid.start, grid.steps + STEPS_PER_DAY), calendar)
    steps = np.arange(len(flags))[:, None]
    following = np.minimum.accumulate(np.where(flags, steps, np.inf)[::-1], axis=0)[::-1]
    return np.maximum(following - steps - 1, 0)[: grid.steps] * STEP_H
