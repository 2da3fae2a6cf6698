"""A car at its charger. Left alone it charges at once, up to its target."""

from functools import cached_property

import numpy as np

from connectors.simulated.devices.cells import Cells
from connectors.simulated.devices.device import ROUNDING_KW, SWITCH, Device, Spell
from domain.devices.arrays import Arrays
from domain.timegrid import STEP_H

# A charger takes a command this little below its least power as rounded.
SLACK_KW = 1e-3


class Car(Device):
    @cached_property
    def cells(self) -> Cells:
        car, powers_kw = self.built, (self.full_kw, self.full_kw * self.built.ev_v2g)
        efficiencies = car.ev_efficiency, car.ev_efficiency
        return Cells(
            self.stated.ev_capacity_kwh, car.ev_capacity_kwh, powers_kw, efficiencies, self.world
        )

    @cached_property
    def stays(self) -> Arrays:
        return self.life.stays[self.place]

    def wanted_kw(self, spell: Spell, level: np.ndarray, sent_kw: np.ndarray) -> np.ndarray:
        sent_kw = np.where(np.abs(sent_kw) < self.built.ev_min_power_kw - SLACK_KW, 0, sent_kw)
        asked_kw = np.where(np.isnan(sent_kw), self._to_target_kw(spell, level), sent_kw)
        cells, hours = self.cells, spell.hours
        flow_kw = np.clip(
            asked_kw, -cells.most_out_kw(level, hours), cells.most_in_kw(level, hours)
        )
        return flow_kw * self.stays.plugged[spell.step] + 0.0

    def level_after(self, spell: Spell, level: np.ndarray, drawn_kw: np.ndarray) -> np.ndarray:
        tops_up = np.abs(drawn_kw - self._to_target_kw(spell, level)) < ROUNDING_KW
        return self.cells.after_kwh(level, spell.hours, drawn_kw, tops_up)

    def understood_kw(self, sent_kw: np.ndarray) -> np.ndarray:
        """Behind a closed relay it charges as it would by itself."""
        is_let = self._takes.get(SWITCH, False) & (sent_kw > 0)
        return super().understood_kw(np.where(is_let, np.nan, sent_kw))

    def opening(self, step: int, level: np.ndarray) -> np.ndarray:
        return np.maximum(level - self.stays.trip_kwh[step] / self.cells.size, 0)

    def reports(self, step: int) -> dict[str, np.ndarray]:
        stays, plugged = self.stays, self.stays.plugged[step]
        return {
            "ev_plugged": plugged,
            "ev_departure_h": np.where(plugged, stays.departure_step[step] - step, 0) * STEP_H,
            "ev_stay_h": np.where(plugged, step - stays.plug_in_step[step], 0) * STEP_H,
        }

    def sensed(self, level: np.ndarray, error: np.ndarray) -> np.ndarray:
        return np.where(self.built.ev_reports_level, self.cells.sensed_kwh(level, error), np.nan)

    def is_there(self, step: int) -> np.ndarray:
        return self.stays.plugged[step]

    def _to_target_kw(self, spell: Spell, level_kwh: np.ndarray) -> np.ndarray:
        lacking_kwh = np.maximum(self.built.ev_target_share * self.cells.full_kwh - level_kwh, 0)
        return lacking_kwh / self.cells.level_per_kwh / spell.hours


DEVICE = Car
