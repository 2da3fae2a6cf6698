"""What simulated homes report: levels with noise, and nothing new while they are silent."""

from collections.abc import Mapping

import numpy as np

from connectors.simulated.chance import Chance
from connectors.simulated.devices.device import Device
from domain.devices.fleet import Fleet
from domain.devices.link import FleetState, Reading
from domain.devices.simulation import SimulationSettings
from domain.timegrid import STEP_H

Named = dict[str, np.ndarray]
_STATE, _POWER = "state ", "power "


class Sensors:
    """A home falls silent just after it has reported the start of a step."""

    def __init__(
        self, fleet: Fleet, devices: list[Device], world: SimulationSettings, chance: Chance
    ) -> None:
        self._fleet, self._chance = fleet, chance
        is_noisy = world.room_noise_c or world.boiler_noise_c or world.charge_noise_share
        is_noisy = is_noisy or not fleet.cars.ev_reports_level.all()
        self._noisy = [each for each in devices if is_noisy and each.full_kw.any()]
        self._errors: tuple[int, list[np.ndarray]] | None = None
        # As reported when the newest step began, and in the newest reading.
        self._state: Named = {}
        self._powers_kw: Named = {}

    def state(self, truth: FleetState, serial: int, begins: bool) -> FleetState:
        told = vars(truth) | self._sensed(vars(truth), serial)
        if self._chance.has_silence:
            silent = self._chance.silent(serial)
            is_stale = silent & self._chance.silent(serial - 1) if begins else silent
            last = self._aged() if begins else self._state
            told |= self._with_last(told, last, is_stale, "occupied") | {"silent": silent}
        return FleetState(**told)

    def begin(self, truth: FleetState, serial: int) -> None:
        told = vars(self.state(truth, serial, begins=True))
        self._state = {name: told[name] for name in vars(truth) if name != "time"}

    def closing(self, levels: Named, serial: int) -> Named:
        """The levels as last reported when this step has ended."""
        told = {name: levels[name] for name in self._fleet.levels}
        told |= self._sensed(levels, serial + 1)
        if self._chance.has_silence:
            told |= self._with_last(told, self._state, self._chance.silent(serial), "occupied")
        return told

    def reading(self, truth: Reading, serial: int) -> Reading:
        if not self._chance.has_silence:
            return truth
        told, silent = truth.powers_kw(self._fleet), self._chance.silent(serial)
        self._powers_kw = told | self._with_last(told, self._powers_kw, silent, "load_kw")
        return Reading.of(self._fleet, self._powers_kw, truth.outdoor_c)

    def memory(self) -> Named:
        parts = (_STATE, self._state), (_POWER, self._powers_kw)
        return {kind + name: values for kind, part in parts for name, values in part.items()}

    def recall(self, memory: Mapping[str, np.ndarray]) -> None:
        self._state, self._powers_kw = (
            {key.removeprefix(kind): each for key, each in memory.items() if key.startswith(kind)}
            for kind in (_STATE, _POWER)
        )

    def _sensed(self, levels: Named, serial: int) -> Named:
        if self._errors is None or self._errors[0] != serial:
            self._errors = serial, [self._chance.sensor_error(d.slot, serial) for d in self._noisy]
        return {
            device.slot.level: device.sensed(levels[device.slot.level], error)
            for device, error in zip(self._noisy, self._errors[1], strict=True)
        }

    def _aged(self) -> Named:
        """A step later. A car tells its times by the clock, so they run on."""
        last = dict(self._state)
        for slot in self._fleet.chargers.values():
            if (plugged := last.get(slot.key("ev_plugged"))) is not None:
                for name, hours in slot.named({"ev_departure_h": -1, "ev_stay_h": 1}).items():
                    last[name] = last[name] + hours * STEP_H * plugged
        return last

    @staticmethod
    def _with_last(told: Named, last: Named, is_stale: np.ndarray, always: str) -> Named:
        """`always` is a name that any home has which was ever heard. Others are heard once."""
        if always not in last or not is_stale.any():
            return {}
        is_stale = is_stale & ~np.isnan(last[always])
        return {
            name: np.where(is_stale, last[name], told[name]).astype(told[name].dtype)
            for name in told.keys() & last.keys()
        }
