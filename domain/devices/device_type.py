"""What a device type tells the rest of the product. `types` has a module for each.

A type is written for a home's first device of its kind. Given a `Slot`'s view, the same code serves
a further one. Arrays are over homes, and a home without the device has zero power.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple, Protocol

import numpy as np

from domain.devices.arrays import Arrays, given
from domain.devices.stays import Expected, Recovery
from domain.devices.stores import Stores
from domain.horizon import Horizon
from domain.timegrid import STEP_H, Calendar, Grid

# Real devices differ from their data sheets, so a heater's deadline counts on less than full power.
HEATER_POWER_SHARE = 0.85
TOLERANCE_KWH, TOLERANCE_C = 0.1, 0.1
# The kinds of command.
KW, AMPS, SWITCH, TEMPERATURE = "kw", "amps", "on-off", "temperature"


@dataclass(frozen=True)
class Parameter:
    """A numeric column of the fleet table."""

    default: float
    low: float
    high: float
    required_with: str | None = None
    """A home that has this other column above zero must give the value."""
    scales: int = 0
    """The value of n such homes as one is this one's, times n to this power."""

    def holds(self, values: np.ndarray) -> np.ndarray:
        return (values >= self.low) & (values <= self.high)


@dataclass(frozen=True)
class Choice:
    """A column of the fleet table that holds one of these words. The first is its default."""

    words: tuple[str, ...]


# A switch and a list of hours are given by their defaults.
Column = Parameter | Choice | bool | str


@dataclass(frozen=True)
class Level:
    """What a device reports of its store, with the range that a report may have."""

    name: str
    low: float
    high: float
    title: str
    estimated_above: float = 0.0
    """How far above `high` a stored temperature may be."""
    frozen_by: float = 0.0
    """A reading is frozen once it has missed so large a change. Zero if it is no sensor's."""

    @property
    def is_energy(self) -> bool:
        return self.name.endswith("_kwh")


class Fault(NamedTuple):
    homes: np.ndarray
    columns: tuple[str, ...]
    """The first of these that a file has is named."""
    text: str
    """`{0}` and `{1}` stand for the columns."""


class Wish(NamedTuple):
    """What a device would draw if nothing else were behind its meter."""

    step: Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]
    """From a wanted power to the one that flows, and the level after it."""
    wanted_kw: np.ndarray
    """If it follows the meter: the least and the most, within which it holds that at zero."""

    @classmethod
    def ending(
        cls,
        power_kw: np.ndarray,
        level: np.ndarray,
        level_per_kw: np.ndarray | float = 0.0,
        lowest: float = -np.inf,
    ) -> "Wish":
        """Of a device that ends at `level` unless a limit holds it back."""
        return cls(
            lambda kw: (kw, np.maximum(level - (power_kw - kw) * level_per_kw, lowest)), power_kw
        )


class Measured(NamedTuple):
    """A finished step, from which the uncontrolled twin's follows."""

    start: Arrays
    twin: Arrays
    """The twin's state at the start, with the timetable, `outdoor_c` and what it carries."""
    row: Arrays
    """The step's telemetry."""
    lead: np.ndarray
    """The twin's level less the real one, at the start."""
    shows: np.ndarray
    """Where nobody steered the device and no limit held it, so it drew what it wanted."""
    same: np.ndarray
    """Where the twin was at the same level too."""


class Incidents(NamedTuple):
    """By row of telemetry. A shortfall counts at the end of its step."""

    where: np.ndarray
    avoidable: np.ndarray
    shortfall_kwh: np.ndarray | None = None
    outside_band_c: np.ndarray | None = None


class Settings(Protocol):
    """What a plan is told beside the forecasts."""

    @property
    def comfort_margin_c(self) -> float: ...
    @property
    def wear_eur_mwh(self) -> float: ...
    @property
    def missing_charge_eur_kwh(self) -> float: ...
    @property
    def recovery(self) -> Recovery: ...
    @property
    def has_timer(self) -> bool: ...
    @property
    def strain_eur_mwh_h(self) -> float | None: ...


@dataclass(frozen=True)
class Ahead:
    """One scenario, as one slot's stores see it."""

    horizon: Horizon
    grid: Grid
    calendar: Calendar
    outdoor_c: np.ndarray
    """By step of the horizon."""
    occupied: np.ndarray
    """By step of the grid and home."""
    settings: Settings
    is_steered: bool
    expected: Expected | None
    """The stays to come, for a type that comes and goes."""
    memory: dict[Any, Any]

    def kept(self, make: Callable[[Arrays, Grid, Calendar], Any], fleet: Arrays) -> Any:
        """Made once for all plans on this grid."""
        if make not in self.memory:
            self.memory[make] = make(fleet, self.grid, self.calendar)
        return self.memory[make]


class DeviceType(ABC):
    name: ClassVar[str]
    """Its size is the column NAME_power_kw, and its command and its reading are NAME_kw."""
    position: ClassVar[int]
    """Its place in arrays and tables. A new type takes the next one."""
    turn: ClassVar[int]
    """Lower turns plan first, and give way to a limit last."""
    stems: ClassVar[tuple[str, ...]]
    """The words in its names that take a further device's number."""
    columns: ClassVar[Mapping[str, Column]]
    shared: ClassVar[tuple[str, ...]] = ()
    """The columns that hold for all of a home's devices of the type."""
    level: ClassVar[Level]
    reports: ClassVar[Mapping[str, type]] = {}
    """What its telemetry message has beside power, counters and level."""
    flags: ClassVar[tuple[str, ...]] = ()
    """Those of its reports and its timetable that are stored with each step."""
    incident: ClassVar[str | None] = None
    takes: ClassVar[tuple[str, ...]] = (KW,)
    """The kinds of command that one of them may take."""
    feeds_back: ClassVar[bool] = False
    follows_meter: ClassVar[bool] = False
    """It accepts a range of powers too, within which it holds the meter at zero."""
    comes_and_goes: ClassVar[bool] = False
    """It has sessions, which are forecast, simulated and recorded."""
    needs_temperature: ClassVar[bool] = False
    has_thermostat: ClassVar[bool] = False
    """Its twin may switch. It has `beyond_goal_c`, and learns NAME_overshoot_c."""
    fitted: ClassVar[tuple[str, ...]] = ()
    """The columns that fits may replace. A change to any of them outdates the device's fits."""
    learnt: ClassVar[Mapping[str, float]] = {}
    """The columns that only a fleet that learns has, with their values before any fit."""
    recalls: ClassVar[tuple[str, ...]] = ()
    """What its state has of the recent past, in such a fleet."""
    meters: ClassVar[tuple[str, ...]] = ()
    """Optional counters of its message, in kWh. Each is stored as a power."""

    @abstractmethod
    def at_rest(self, fleet: Arrays) -> np.ndarray:
        """The level where none is known."""

    @abstractmethod
    def stores(self, fleet: Arrays, state: Arrays, ahead: Ahead) -> Stores:
        """With corridors that are narrowed backward."""

    @abstractmethod
    def wish(self, fleet: Arrays, now: Arrays, sent_kw: np.ndarray, dt_h: float) -> Wish:
        """Its physics, and its own control where `sent_kw` is NaN.

        `now` holds its state, its timetable, `occupied`, `outdoor_c`, `ambient_c`, and `begins` if
        none of the step is past.
        """

    @abstractmethod
    def twin(self, fleet: Arrays, step: Measured) -> Wish:
        """What it would have done in a measured step, had it never been steered."""

    @abstractmethod
    def kwh_per_unit(self, fleet: Arrays, state: Arrays) -> np.ndarray | float:
        """The grid energy that one unit of its level stands for."""

    @abstractmethod
    def describe(self, home: Arrays) -> str:
        """One home's device, for the report."""

    def faults(self, fleet: Arrays) -> Iterator[Fault]:
        """What its columns must not say together."""
        return iter(())

    def guesses(self, told: Arrays) -> dict[str, np.ndarray]:
        """For columns that a fleet file may leave empty, and whose default would not do."""
        return {}

    def moved(self, fleet: Arrays, start: Arrays, row: Arrays) -> np.ndarray:
        """The level that a step's measured power leads to. NaN where the model cannot tell."""
        return np.full_like(start[self.level.name], np.nan)

    def beyond_goal_c(self, fleet: Arrays, rows: Arrays) -> tuple[np.ndarray, np.ndarray]:
        """How far readings are past its thermostat's goal, or NaN, and the most that it allows."""
        raise NotImplementedError

    def recalled(
        self, start: Arrays, level: np.ndarray, expected: np.ndarray
    ) -> dict[str, np.ndarray]:
        """Its `recalls` after a step that ended at `level`, and should have at `expected`."""
        return {}

    def timetable(self, fleet: Arrays, grid: Grid, calendar: Calendar) -> dict[str, np.ndarray]:
        """What the clock alone tells it, by step and home."""
        return {}

    def incidents(self, fleet: Arrays, rows: Arrays) -> Incidents | None:
        """Where the customer was not served. `fleet` is by row of telemetry too."""
        return None

    def thermostat_c(self, fleet: Arrays, state: Arrays) -> tuple[np.ndarray | float, np.ndarray]:
        """If it takes a temperature: how far a target may lead its level, and its own setting."""
        return np.inf, self.at_rest(fleet)

    def least_kw(self, fleet: Arrays) -> np.ndarray | float:
        """Below this power it stops."""
        return 0.0

    def given_kw(self, fleet: Arrays) -> np.ndarray | float:
        """The most that it can feed back."""
        return 0.0

    def wear_eur_mwh(self, fleet: Arrays, setting_eur_mwh: float) -> np.ndarray | float:
        """On what it feeds back. The setting is `customers.wear_eur_mwh`."""
        return 0.0

    def can_be_steered(self, seen: Arrays) -> np.ndarray:
        """By its newest message. Without a level it cannot be kept within its limits."""
        return ~np.isnan(seen[self.level.name])

    def traits(self, fleet: Arrays) -> list[np.ndarray]:
        """Beside its power, the totals that a sample must get right."""
        return []

    def usual_kw(
        self, fleet: Arrays, outdoor_c: np.ndarray, grid: Grid, calendar: Calendar
    ) -> np.ndarray | float:
        """By step, a rough total for a bid without forecasts."""
        return 0.0

    def own_step(self, fleet: Arrays, now: Arrays) -> tuple[np.ndarray, np.ndarray]:
        """Its power and level after a whole step under its own control."""
        wish = self.wish(fleet, now, np.array(np.nan), STEP_H)
        return wish.step(wish.wanted_kw)


def or_own(sent_kw: np.ndarray, own_kw: Callable[[], np.ndarray]) -> np.ndarray:
    unset = np.isnan(sent_kw)
    return np.where(unset, own_kw(), sent_kw) if unset.any() else sent_kw


def flows_kwh(name: str, row: Arrays) -> tuple[np.ndarray, np.ndarray]:
    """What a device that feeds back took and gave in a step of the telemetry."""
    net_kw = row[f"{name}_kw"]
    given_kw = given(row, f"{name}_discharge_kw", np.maximum(-net_kw, 0))
    return (net_kw + given_kw) * STEP_H, given_kw * STEP_H


def no_room(fleet: Arrays, low: str, high: str, wrong: np.ufunc = np.greater_equal) -> Fault:
    return Fault(wrong(fleet[low], fleet[high]), (low, high), "leaves no room from {0} to {1}")
