"""The links to a fleet and a system operator, real or simulated. Arrays are over homes."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Protocol, Self

import numpy as np
import pandas as pd

from domain.devices.arrays import Arrays, ByName
from domain.devices.fleet import Fleet
from domain.devices.types import PV
from domain.markets.products import CONTROLS_PER_STEP, Reserve


class FleetState(Arrays):
    """What the devices report at the start of a step: `occupied`, and each one's level and reports.

    A car has `ev_stay_h` since it was plugged in, and `ev_departure_h` until its announced
    departure. That is negative once it is overdue, and NaN if nobody has announced one.

    It may have `silent` for the homes that are not heard, whose other values are then their last,
    and NAME_manual for a device that its owner has taken over. Neither takes commands.
    A car has `ev_counted` where it reports no level, and `gauge` has given it one.
    Control adds NAME_strays and NAME_probed from its scores.
    """

    time: pd.Timestamp

    def __init__(self, time: pd.Timestamp, **arrays: np.ndarray) -> None:
        super().__init__(time=time, **arrays)

    def only(self, homes: np.ndarray | slice) -> Self:
        return self.but(
            **{name: each[homes] for name, each in vars(self).items() if name != "time"}
        )

    @property
    def is_silent(self) -> np.ndarray:
        return np.asarray(vars(self).get("silent", np.zeros_like(self.occupied)), bool)

    def flagged(self, fleet: Fleet, flag: str) -> np.ndarray:
        """NAME_flag by device and home. It is false where the state has none."""
        none = np.zeros(len(fleet), bool)
        return np.array([vars(self).get(f"{name}_{flag}", none) for name in fleet.names], bool)


@dataclass(frozen=True)
class Seen:
    steered: FleetState
    alone: FleetState
    """The uncontrolled twin."""
    silent: np.ndarray | None = None
    """The homes that are out of reach."""


@dataclass(frozen=True)
class SetPoints:
    device_kw: np.ndarray
    """By device and home. NaN leaves a device to its own controls. PV's is a limit."""
    range_kw: Mapping[int, np.ndarray] = field(default_factory=dict)
    """By a battery's place: the least and the most, within which it holds the meter at zero."""
    target_c: Mapping[int, np.ndarray] = field(default_factory=dict)
    """By place, for the devices that take a temperature. Their power is only what is expected."""
    primary_kw: Mapping[int, np.ndarray] = field(default_factory=dict)
    """By a battery's place: what it adds at 200 mHz to all that, by its own measurement."""

    @classmethod
    def none(cls, fleet: Fleet) -> Self:
        return cls(np.full((len(fleet.names), len(fleet)), np.nan))

    def follows_kw(self, place: int) -> np.ndarray:
        """The range where it counts, which takes both its ends and a set-point. Otherwise NaN."""
        if place not in self.range_kw:
            return np.full((2, self.device_kw.shape[1]), np.nan)
        lacks = np.isnan(self.device_kw[place]) | np.isnan(self.range_kw[place]).any(axis=0)
        return np.where(lacks, np.nan, self.range_kw[place])

    def holds_c(self, place: int) -> np.ndarray:
        """The target where it counts, which takes a set-point too. Otherwise NaN."""
        return np.where(np.isnan(self.device_kw[place]), np.nan, self.target_c.get(place, np.nan))

    def stands_for_kw(self, place: int) -> np.ndarray:
        """The FCR where it counts, which takes a set-point too. Otherwise NaN."""
        held_kw = self.primary_kw.get(place, 0.0)
        return np.where(np.isnan(self.device_kw[place]) | (held_kw == 0), np.nan, held_kw)

    def columns(self, fleet: Fleet) -> dict[str, np.ndarray]:
        """As in the telemetry."""
        targets_c = {name: self.holds_c(place) for place, name in fleet.targets.items()}
        return dict(zip(fleet.sent, self.device_kw, strict=True)) | targets_c


@dataclass(frozen=True)
class Reading:
    """Mean powers over a finished step, or a part of one. Control gets them without FCR."""

    load_kw: np.ndarray
    device_kw: np.ndarray
    """Consumption by device and home."""
    pv_available_kw: np.ndarray
    outdoor_c: float

    @classmethod
    def of(cls, fleet: Fleet, powers_kw: ByName, outdoor_c: float) -> Self:
        """From the columns of the telemetry."""
        device_kw = np.array([powers_kw[f"{name}_kw"] for name in fleet.names])
        device_kw[PV] *= -1
        return cls(powers_kw["load_kw"], device_kw, powers_kw["pv_available_kw"], outdoor_c)

    def powers_kw(self, fleet: Fleet) -> dict[str, np.ndarray]:
        """As the columns of the telemetry."""
        return {
            "load_kw": self.load_kw,
            **{f"{s.name}_kw": kw for s, kw in zip(fleet.slots, self.device_kw, strict=False)},
            "pv_kw": 0.0 - self.device_kw[PV],
            "pv_available_kw": self.pv_available_kw,
        }

    @property
    def net_kw(self) -> np.ndarray:
        return self.load_kw + self.device_kw.sum(axis=0)


class Mean:
    """The mean of named arrays or numbers over the parts of a step."""

    def __init__(self) -> None:
        self._sums: dict[str, Any] = {}
        self.count = 0

    def add(self, parts: int, values: Mapping[str, Any]) -> None:
        for key, each in values.items():
            if self.count:
                self._sums[key] += each if parts == 1 else parts * each
            else:
                self._sums[key] = parts * each + 0.0
        self.count += parts

    def values(self) -> dict[str, Any]:
        return {name: total / self.count for name, total in self._sums.items()}


class FleetLink(Protocol):
    def measure(self) -> FleetState: ...

    def apply(self, set_points: SetPoints | None, slots: int = CONTROLS_PER_STEP) -> Reading:
        """Hold the set-points for so many times ten seconds, within one step.

        Without any, devices follow their own controls for the whole step.
        """
        ...


@dataclass(frozen=True)
class Partly:
    """A link that leaves some devices to their own controls."""

    link: FleetLink
    steered: np.ndarray
    """By device."""

    def measure(self) -> FleetState:
        return self.link.measure()

    def apply(self, set_points: SetPoints | None, slots: int = CONTROLS_PER_STEP) -> Reading:
        if set_points is not None and not self.steered.all():
            device_kw = np.where(self.steered[:, None], set_points.device_kw, np.nan)
            set_points = replace(set_points, device_kw=device_kw)
        return self.link.apply(set_points, slots)


class OperatorLink(Protocol):
    def signal(self, time: pd.Timestamp) -> Iterator[float]:
        """The AGC signal through the step at `time`: from 1, all up, to -1, all down."""
        ...

    def calls(self, time: pd.Timestamp) -> dict[Reserve, np.ndarray]:
        """The called shares of the tertiary offers, for the announced steps from `time` on."""
        ...

    def take(self, bids: pd.DataFrame) -> None:
        """Renewed offers, as rows of `bids`."""
        ...
