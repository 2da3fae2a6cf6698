"""The links to a fleet and a system operator, real or simulated. Arrays are over homes."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
import pandas as pd

from domain.products import DEVICES, Reserve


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
    """NaN leaves a device to its own controls."""

    ev_kw: np.ndarray
    heat_pump_kw: np.ndarray
    pv_limit_kw: np.ndarray


@dataclass(frozen=True)
class Reading:
    """Mean powers over a finished step, or a part of one."""

    load_kw: np.ndarray
    ev_kw: np.ndarray
    heat_pump_kw: np.ndarray
    pv_kw: np.ndarray
    pv_available_kw: np.ndarray
    outdoor_c: float

    @property
    def device_kw(self) -> np.ndarray:
        """Consumption by DEVICES and home."""
        return np.array([self.ev_kw, self.heat_pump_kw, -self.pv_kw])

    @property
    def net_kw(self) -> np.ndarray:
        return self.load_kw + self.ev_kw + self.heat_pump_kw - self.pv_kw


class Mean:
    """The mean of named arrays or numbers over the parts of a step."""

    def __init__(self) -> None:
        self._sums: dict[str, Any] = {}
        self.count = 0

    def add(self, **values: Any) -> None:
        self._sums = {name: self._sums.get(name, 0.0) + value for name, value in values.items()}
        self.count += 1

    def values(self) -> dict[str, Any]:
        return {name: total / self.count for name, total in self._sums.items()}


class FleetLink(Protocol):
    def measure(self) -> FleetState: ...

    def apply(self, set_points: SetPoints | None, parts: int = 1) -> Reading:
        """Hold the set-points for one of the `parts` of a step.

        Without any, devices follow their own controls for the whole step.
        """
        ...


@dataclass(frozen=True)
class Partly:
    """A link that leaves all device types but `steers` to their own controls."""

    link: FleetLink
    steers: tuple[str, ...]

    def measure(self) -> FleetState:
        return self.link.measure()

    def apply(self, set_points: SetPoints | None, parts: int = 1) -> Reading:
        if set_points is not None and self.steers != DEVICES:
            by_device = zip(DEVICES, vars(set_points).values(), strict=True)
            set_points = SetPoints(
                *(kw if d in self.steers else kw * np.nan for d, kw in by_device)
            )
        return self.link.apply(set_points, parts)


class OperatorLink(Protocol):
    def signal(self, time: pd.Timestamp) -> Iterator[float]:
        """The AGC signal through the step at `time`: from 1, all up, to -1, all down."""
        ...

    def calls(self, time: pd.Timestamp) -> dict[Reserve, np.ndarray]:
        """The called shares of the tertiary offers, for the announced steps from `time` on."""
        ...
