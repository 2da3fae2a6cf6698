"""What passes between the controller and a fleet, real or simulated. Arrays are over homes."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
import pandas as pd


@dataclass(frozen=True)
class FleetState:
    """What the devices report at the start of a step."""

    time: pd.Timestamp
    ev_plugged: np.ndarray
    ev_kwh: np.ndarray
    ev_departure_h: np.ndarray
    """Hours until the announced departure of a car that is plugged in; negative once overdue."""
    room_c: np.ndarray
    occupied: np.ndarray
    programme: np.ndarray
    """Whether the thermostat's programme asks for comfort now."""
    cooling: np.ndarray


@dataclass(frozen=True)
class SetPoints:
    ev_kw: np.ndarray
    heat_pump_kw: np.ndarray
    pv_limit_kw: np.ndarray


@dataclass(frozen=True)
class Reading:
    """Mean powers over a finished step."""

    load_kw: np.ndarray
    ev_kw: np.ndarray
    heat_pump_kw: np.ndarray
    pv_kw: np.ndarray
    pv_available_kw: np.ndarray
    outdoor_c: float

    @property
    def net_kw(self) -> np.ndarray:
        return self.load_kw + self.ev_kw + self.heat_pump_kw - self.pv_kw


class FleetLink(Protocol):
    def measure(self) -> FleetState: ...

    def apply(self, set_points: SetPoints | None) -> Reading:
        """Hold the set-points for one step. Without any, devices follow their own controls."""
        ...
