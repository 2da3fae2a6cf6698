"""The telemetry of a simulated fleet, beside that of its uncontrolled twin."""

import numpy as np
import pandas as pd

from connectors.simulated.fleet import SimulatedFleet
from domain.devices import room_kwh_per_c
from domain.fleet import Fleet
from domain.link import FleetState, Reading, SetPoints
from domain.timegrid import STEP


class Recorder:
    """A `FleetLink` that steers one twin, lets the other run, and keeps what both did."""

    def __init__(self, fleet: Fleet, steered: SimulatedFleet, alone: SimulatedFleet) -> None:
        self._fleet, self._steered, self._alone = fleet, steered, alone
        self._times: list[pd.Timestamp] = []
        self._rows: list[dict[str, np.ndarray]] = []

    def measure(self) -> FleetState:
        return self._steered.measure()

    def apply(self, set_points: SetPoints | None) -> Reading:
        state = self.measure()
        lead_before_kwh = self._lead_kwh(state.cooling)
        reading, baseline = self._steered.apply(set_points), self._alone.apply(None)
        levels, after = self._steered.levels, self.measure()
        sent = set_points or SetPoints(*np.full((3, len(self._fleet)), np.nan))
        flags = ("ev_plugged", "ev_departure_h", "occupied", "programme", "cooling")
        powers = ("load_kw", "ev_kw", "heat_pump_kw", "pv_kw", "pv_available_kw", "net_kw")
        self._times.append(state.time)
        self._rows.append(
            {
                "ev_set_point_kw": sent.ev_kw,
                "heat_pump_set_point_kw": sent.heat_pump_kw,
                "pv_limit_kw": sent.pv_limit_kw,
                **{name: getattr(reading, name) for name in powers},
                **{name: getattr(state, name) for name in flags},
                # A car that is back within the step shows by what its trip has used.
                "ev_leaves": state.ev_plugged
                & (~after.ev_plugged | (after.ev_kwh < levels.ev_kwh)),
                **vars(levels),
                "stored_change_kwh": self._lead_kwh(state.cooling) - lead_before_kwh,
                "baseline_net_kw": baseline.net_kw,
                **{f"baseline_{name}": level for name, level in vars(self._alone.levels).items()},
            }
        )
        return reading

    def telemetry(self) -> pd.DataFrame:
        time = pd.DatetimeIndex(self._times).as_unit("us").repeat(len(self._fleet))
        homes = np.tile(np.arange(len(self._fleet)), len(self._times))
        return pd.DataFrame(
            {
                "time": time,
                "customer_id": pd.Categorical.from_codes(homes, self._fleet.customer_id),
                **{
                    name: np.concatenate([row[name] for row in self._rows])
                    for name in self._rows[0]
                },
                "known_at": time + STEP,
            }
        )

    def _lead_kwh(self, cooling: np.ndarray) -> np.ndarray:
        """How much more grid energy the steered home has in its car and room than its twin."""
        steered, alone = self._steered.levels, self._alone.levels
        in_car_kwh = (steered.ev_kwh - alone.ev_kwh) / self._fleet.ev_efficiency
        return in_car_kwh + (steered.room_c - alone.room_c) * room_kwh_per_c(self._fleet, cooling)
