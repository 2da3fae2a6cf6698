"""The simulated fleet. It follows set-points like a real one and keeps the future to itself."""

from dataclasses import dataclass, fields
from typing import Self

import numpy as np
import pandas as pd

from connectors.simulated.devices import true_cars, true_rooms
from connectors.simulated.noise import Noise
from connectors.simulated.world import World
from domain.fleet import Fleet
from domain.link import FleetState, Reading, SetPoints
from domain.timegrid import STEP, STEP_H


@dataclass(frozen=True)
class Levels:
    """All that the simulation carries from one step to the next."""

    ev_kwh: np.ndarray
    ev_reachable_kwh: np.ndarray
    """What the car would hold had it charged towards its target ever since it arrived."""
    room_c: np.ndarray

    @classmethod
    def at_rest(cls, fleet: Fleet) -> Self:
        return cls(fleet.ev_target_kwh, fleet.ev_target_kwh, fleet.comfort_min_c)

    def updated(self, known: pd.DataFrame) -> Self:
        """With the values of `known`, which has a row for each home and NaN where it has none."""
        merged = {field.name: known[field.name].to_numpy(float) for field in fields(self)}
        return type(self)(
            **{
                name: np.where(np.isnan(new), getattr(self, name), new)
                for name, new in merged.items()
            }
        )


class SimulatedFleet:
    """A `FleetLink` that lives through a `World`."""

    def __init__(self, fleet: Fleet, world: World, time: pd.Timestamp, levels: Levels) -> None:
        noise = Noise.of(fleet.customer_id)
        self._fleet, self._world = fleet, world
        self._cars, self._rooms = true_cars(fleet, noise), true_rooms(fleet, noise)
        self._step, self._part = world.grid.floor(time), 0
        self.levels = levels

    def measure(self) -> FleetState:
        world, step = self._world, self._step
        return FleetState(
            time=world.grid.start + step * STEP,
            ev_plugged=world.plugged[step],
            ev_kwh=self._on_arrival_kwh(),
            ev_departure_h=(world.departure_step[step] - step) * world.plugged[step] * STEP_H,
            room_c=self.levels.room_c,
            occupied=world.occupied[step],
            programme=world.programme[step],
            cooling=world.cooling[step],
        )

    def apply(self, set_points: SetPoints | None, parts: int = 1) -> Reading:
        world, step, cars, rooms = self._world, self._step, self._cars, self._rooms
        ev_kwh, plugged = self._on_arrival_kwh(), world.plugged[step]
        room = (self.levels.room_c, world.ambient_c[step], world.cooling[step])
        sent_kw = np.full((3, len(self._fleet)), np.nan)
        if set_points is not None:
            sent_kw[:] = set_points.ev_kw, set_points.heat_pump_kw, set_points.pv_limit_kw
            sent_kw[0, np.abs(sent_kw[0]) < self._fleet.ev_min_power_kw - 1e-3] = 0
        if np.isnan(sent_kw).any():
            comfort_in_h = np.where(world.occupied[step], 0, world.comfort_in_h[step])
            own_kw = (
                cars.own_choice_kw(ev_kwh, STEP_H / parts),
                rooms.own_choice_kw(*room, comfort_in_h),
                self._fleet.pv_kwp,
            )
            sent_kw = np.where(np.isnan(sent_kw), own_kw, sent_kw)
        set_points = SetPoints(*sent_kw)
        best_kwh = self.levels.ev_reachable_kwh
        if self._part == 0:
            best_kwh = np.where(world.arrives[step], ev_kwh, best_kwh)
            _, best_kwh = cars.step(best_kwh, plugged, cars.own_choice_kw(best_kwh))
        ev_kw, ev_kwh = cars.step(ev_kwh, plugged, set_points.ev_kw, STEP_H / parts)
        heat_pump_kw, room_c = rooms.step(*room, set_points.heat_pump_kw, STEP_H / parts)
        self.levels = Levels(ev_kwh, best_kwh, room_c)
        self._part = (self._part + 1) % parts
        self._step += self._part == 0
        return Reading(
            load_kw=world.load_kw[step],
            ev_kw=ev_kw,
            heat_pump_kw=heat_pump_kw,
            pv_kw=np.clip(set_points.pv_limit_kw, 0, world.pv_kw[step]),
            pv_available_kw=world.pv_kw[step],
            outdoor_c=float(world.outdoor_c[step]),
        )

    def run_alone(self, until: pd.Timestamp) -> None:
        while self._step < self._world.grid.floor(until):
            self.apply(None)

    def _on_arrival_kwh(self) -> np.ndarray:
        if self._part:
            return self.levels.ev_kwh
        return np.maximum(self.levels.ev_kwh - self._world.trip_kwh[self._step], 0)
