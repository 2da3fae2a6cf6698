"""The telemetry of a simulated fleet, beside that of its uncontrolled twin."""

import numpy as np
import pandas as pd

from connectors.simulated.fleet import SimulatedFleet
from domain.devices import room_kwh_per_c
from domain.fleet import Fleet
from domain.link import FleetState, Mean, Reading, SetPoints
from domain.timegrid import STEP

FLAGS = ("ev_plugged", "ev_departure_h", "occupied", "programme", "cooling")
POWERS = ("load_kw", "ev_kw", "heat_pump_kw", "pv_kw", "pv_available_kw", "net_kw")


class Recorder:
    """A `FleetLink` that steers one twin, lets the other run, and keeps what both did."""

    def __init__(self, fleet: Fleet, steered: SimulatedFleet, alone: SimulatedFleet) -> None:
        self._fleet, self._steered, self._alone = fleet, steered, alone
        self._times: list[pd.Timestamp] = []
        self._rows: list[dict[str, np.ndarray]] = []
        self._mean = Mean()

    def measure(self) -> FleetState:
        return self._steered.measure()

    def apply(self, set_points: SetPoints | None, parts: int = 1) -> Reading:
        if self._mean.count == 0:
            self._state = self.measure()
            self._lead_before_kwh = self._lead_kwh(self._state.cooling)
        reading = self._steered.apply(set_points, parts)
        sent = set_points or SetPoints(*np.full((3, len(self._fleet)), np.nan))
        self._mean.add(
            ev_set_point_kw=sent.ev_kw,
            heat_pump_set_point_kw=sent.heat_pump_kw,
            pv_limit_kw=sent.pv_limit_kw,
            ev_discharge_kw=np.maximum(-reading.ev_kw, 0),
            **{name: getattr(reading, name) for name in POWERS},
        )
        if self._mean.count == parts:
            self._finish_step()
        return reading

    def telemetry(self) -> pd.DataFrame:
        rows = self._fleet.by_step_and_home(self._times, self._rows)
        return rows.assign(known_at=rows["time"] + STEP)

    def _finish_step(self) -> None:
        state, baseline = self._state, self._alone.apply(None)
        levels, after = self._steered.levels, self.measure()
        self._times.append(state.time)
        self._rows.append(
            {
                **self._mean.values(),
                **{name: getattr(state, name) for name in FLAGS},
                # A car that is back within the step shows by what its trip has used.
                "ev_leaves": state.ev_plugged
                & (~after.ev_plugged | (after.ev_kwh < levels.ev_kwh)),
                **vars(levels),
                "stored_change_kwh": self._lead_kwh(state.cooling) - self._lead_before_kwh,
                "baseline_net_kw": baseline.net_kw,
                **{f"baseline_{name}": level for name, level in vars(self._alone.levels).items()},
            }
        )
        self._mean = Mean()

    def _lead_kwh(self, cooling: np.ndarray) -> np.ndarray:
        """How much more grid energy the steered home has in its car and room than its twin."""
        steered, alone = self._steered.levels, self._alone.levels
        in_car_kwh = (steered.ev_kwh - alone.ev_kwh) / self._fleet.ev_efficiency
        return in_car_kwh + (steered.room_c - alone.room_c) * room_kwh_per_c(self._fleet, cooling)
