"""The homes and their devices, as arrays over homes."""

from collections.abc import Collection, Iterable, Mapping
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from domain.devices.abilities import Abilities
from domain.devices.arrays import Arrays
from domain.devices.device_type import Choice, Column, Parameter
from domain.devices.metering import METERING, QUARTER_HOUR
from domain.devices.slots import FIRST, Slot, slots_in
from domain.devices.types import DEVICES
from domain.markets.control_areas import NO_AREA
from domain.markets.grid_services import NO_LOCATION
from domain.timegrid import Calendar, Grid

HOURS_PER_YEAR = 8760
STATED = "stated_"
PLACES: dict[str, Column] = {"grid_location": NO_LOCATION, "control_area": NO_AREA}
_HOME: dict[str, Column] = {
    # The mean Portuguese household used 8.1 kWh a day in 2015 (Iria 2019, appendix A).
    "annual_load_kwh": Parameter(3000, 0, 1e10, scales=1),
    "connection_kw": Parameter(0, 0, 1e6, scales=1),
    # Zero is a limit that homes really have, so here an empty cell stands for none.
    "export_limit_kw": Parameter(np.nan, 0, 1e6, scales=1),
    "inverter_kw": Parameter(0, 0, 1e6, scales=1),
    "pv_kwp": Parameter(0, 0, 1000, scales=1),
    "pv_yield_ratio": Parameter(0.8, 0.1, 1.2),
    # Under section 14a EnWG, and there with one limit for all its devices.
    "dimmable": False,
    "energy_manager": False,
    "metering": METERING,
}


def columns_of(slots: Iterable[Slot] = FIRST) -> dict[str, Column]:
    """The fleet table's, but for the customer and the PLACES."""
    return _HOME | {name: column for slot in slots for name, column in slot.columns.items()}


def parameters_of(slots: Iterable[Slot] = FIRST) -> dict[str, Parameter]:
    return {name: each for name, each in columns_of(slots).items() if isinstance(each, Parameter)}


def learnt_of(slots: Iterable[Slot]) -> dict[str, float]:
    """The columns that only a fleet that learns has, with their values before any fit."""
    found: dict[str, float] = {}
    for slot in slots:
        found |= slot.named(slot.type.learnt)
        if slot.type.level.frozen_by:
            found |= {f"{kind}_{slot.level}": 0.0 for kind in ("noise", "drift")}
            found[f"{slot.name}_trial_share"] = 1.0
    return found


class Fleet(Arrays):
    """One entry per home in each column. A device that a home lacks has zero power.

    Arrays "by device" have a row for each of the `slots`, and a last one for PV.
    """

    def __init__(self, **columns: np.ndarray) -> None:
        super().__init__(**columns)
        self.columns, self.slots = columns, slots_in(columns)

    @classmethod
    def from_frame(cls, homes: pd.DataFrame) -> Self:
        """A further device that no home has gets no slot."""
        own = {name: homes[name] for name in ("customer_id", *PLACES, *columns_of())}
        for slot in slots_in(homes)[len(FIRST) :]:
            if homes[slot.size].fillna(0).any():
                own |= _filled(homes, slot.columns)
        return cls(**{name: values.to_numpy() for name, values in own.items()})

    def __len__(self) -> int:
        return len(self.customer_id)

    def but(self, **changes: Any) -> Self:
        return type(self)(**(self.columns | changes))

    def as_stated(self) -> Self:
        """With the data sheets' values wherever fitted ones have replaced them."""
        if not self.learns:
            return self
        own, learnt = self.columns, learnt_of(self.slots)
        names = (name for name in own if name not in learnt and not name.startswith(STATED))
        return type(self)(**{name: own.get(STATED + name, own[name]) for name in names})

    def with_fits(self, fits: Mapping[str, np.ndarray]) -> Self:
        """As a fleet that learns. Where a fit is NaN or missing, the data sheet holds."""
        sheets = self.as_stated()
        found = {name: np.full(len(self), value) for name, value in learnt_of(self.slots).items()}
        for name, values in fits.items():
            if name in sheets.columns:
                found[STATED + name] = found[name] = sheets[name]
            found[name] = np.where(np.isnan(values), found[name], values)
        return sheets.but(**found)

    @cached_property
    def learns(self) -> bool:
        return learnt_of(FIRST).keys() <= self.columns.keys()

    def only(self, chosen: np.ndarray | slice) -> Self:
        return type(self)(**{name: values[chosen] for name, values in self.columns.items()})

    def having(self, slots: Iterable[Slot]) -> Self:
        """With empty slots for those that it lacks."""
        lacking = {n: c for s in slots if s not in self.slots for n, c in s.columns.items()}
        empty = _filled(pd.DataFrame(index=range(len(self))), lacking)
        own = {
            name: values.to_numpy() for name, values in empty.items() if name not in self.columns
        }
        return self.but(**own) if own else self

    def home(self, customer_id: str) -> dict[str, Any]:
        position = self.index.get_loc(customer_id)
        return {name: values[position] for name, values in self.columns.items()}

    def by_step_and_home(
        self, times: list[pd.Timestamp], rows: list[dict[str, np.ndarray]]
    ) -> pd.DataFrame:
        """Each step's named arrays as one table."""
        homes = np.tile(np.arange(len(self)), len(times))
        return pd.DataFrame(
            {
                "time": pd.DatetimeIndex(times).as_unit("us").repeat(len(self)),
                "customer_id": pd.Categorical.from_codes(homes, self.customer_id),
                **{name: np.concatenate([row[name] for row in rows]) for name in rows[0]},
            }
        )

    @cached_property
    def index(self) -> pd.Index:
        return pd.Index(self.customer_id, name="customer_id")

    @cached_property
    def names(self) -> tuple[str, ...]:
        """By device."""
        return (*(slot.name for slot in self.slots), "pv")

    @cached_property
    def sent(self) -> tuple[str, ...]:
        """By device, the column of the telemetry that holds its set-point."""
        return (*(f"{slot.name}_set_point_kw" for slot in self.slots), "pv_limit_kw")

    @cached_property
    def levels(self) -> tuple[str, ...]:
        """By slot."""
        return tuple(slot.level for slot in self.slots)

    @cached_property
    def flags(self) -> tuple[str, ...]:
        """Those of the telemetry that hold at the start of a step."""
        return ("occupied", *(slot.key(name) for slot in self.slots for name in slot.type.flags))

    @cached_property
    def sizes_kw(self) -> list[np.ndarray]:
        """By device."""
        return [*(self[slot.size] for slot in self.slots), self.pv_kwp]

    @cached_property
    def is_present(self) -> np.ndarray:
        """By device, whether any home has it."""
        return np.array([size_kw.any() for size_kw in self.sizes_kw])

    def is_among(self, types: Collection[str]) -> np.ndarray:
        """By device."""
        return np.array([*(slot.type.name in types for slot in self.slots), "pv" in types])

    def size_kw(self, device_type: str) -> np.ndarray:
        """Each home's devices of a type together."""
        return np.sum([self.sizes_kw[n] for n in np.flatnonzero(self.is_among([device_type]))], 0)

    @cached_property
    def devices(self) -> tuple[str, ...]:
        """The types that any home has."""
        return tuple(name for name in DEVICES if self.is_present[self.is_among([name])].any())

    @cached_property
    def in_turn(self) -> list[int]:
        """The slots' places, in the order in which they plan."""
        return sorted(range(len(self.slots)), key=lambda n: self.slots[n].type.turn)

    @cached_property
    def followers(self) -> list[int]:
        """The places of the slots that follow the meter, behind the inverter."""
        return [n for n, slot in enumerate(self.slots) if slot.type.follows_meter]

    @cached_property
    def least_kw(self) -> dict[int, np.ndarray]:
        """By the places of the slots that have one, the power below which they stop."""
        found = {n: slot.type.least_kw(slot.view(self)) for n, slot in enumerate(self.slots)}
        return {n: np.asarray(kw) for n, kw in found.items() if np.any(kw)}

    @cached_property
    def abilities(self) -> list[Abilities]:
        """By slot."""
        return [Abilities(slot.type, slot.view(self)) for slot in self.slots]

    @cached_property
    def is_slow(self) -> np.ndarray:
        """By device and home."""
        return np.array([*(each.is_slow for each in self.abilities), np.zeros(len(self), bool)])

    @cached_property
    def has_slow_devices(self) -> bool:
        return bool(self.is_slow.any())

    @cached_property
    def step_kw(self) -> dict[int, np.ndarray]:
        """By the places of the slots that have one, the step of their commands."""
        return {n: each.step_kw for n, each in enumerate(self.abilities) if each.step_kw.any()}

    @cached_property
    def targets(self) -> dict[int, str]:
        """By the places of the slots that have thermostats, the telemetry's column of their own."""
        places = (n for n, each in enumerate(self.abilities) if each.is_thermostat.any())
        return {n: f"{self.names[n]}_target_c" for n in places}

    @cached_property
    def chargers(self) -> dict[int, Slot]:
        """By their places, the slots that have sessions."""
        return {n: slot for n, slot in enumerate(self.slots) if slot.type.comes_and_goes}

    @cached_property
    def cars(self) -> "Fleet":
        """All homes once for each of the `chargers`, with that car in the first one's place."""
        if len(chargers := self.chargers.values()) == 1:
            return self
        own = (*next(iter(chargers)).columns, "customer_id")
        return Fleet(**{n: np.concatenate([s.view(self)[n] for s in chargers]) for n in own})

    def at_rest(self) -> dict[str, np.ndarray]:
        """The levels where none are known."""
        return {slot.level: slot.type.at_rest(slot.view(self)) for slot in self.slots}

    def timetable(self, grid: Grid, calendar: Calendar) -> dict[str, np.ndarray]:
        """What the clock tells the devices, by step and home."""
        parts = (s.named(s.type.timetable(s.view(self), grid, calendar)) for s in self.slots)
        return {name: values for part in parts for name, values in part.items()}

    @cached_property
    def shows_reserve(self) -> np.ndarray:
        """By home: whether its meter is fine enough for it to back reserve."""
        return np.asarray(self.metering == QUARTER_HOUR)

    @cached_property
    def is_virtual(self) -> np.ndarray:
        return self.battery_virtual & (self.size_kw("battery") > 0)

    @cached_property
    def most_import_kw(self) -> np.ndarray:
        """Infinite without a limit, like the next two."""
        return np.where(self.connection_kw > 0, self.connection_kw, np.inf)

    @cached_property
    def most_export_kw(self) -> np.ndarray:
        return np.fmin(self.export_limit_kw, self.most_import_kw)

    @cached_property
    def most_inverted_kw(self) -> np.ndarray:
        """What PV and battery can give together."""
        return np.where(self.inverter_kw > 0, self.inverter_kw, np.inf)

    @cached_property
    def has_limits(self) -> bool:
        """Whether any home has one, or a bar on its battery."""
        least_kw = np.minimum(self.most_export_kw, self.most_inverted_kw)
        barred = self.battery_no_grid_charging | self.battery_no_grid_feeding
        return bool((np.isfinite(least_kw) | barred).any())

    def pv_kw(self, irradiance_w_m2: np.ndarray | float) -> np.ndarray:
        """Each home's available PV power, for irradiance on the plane of the panels."""
        return self.pv_kwp * self.pv_yield_ratio * np.maximum(irradiance_w_m2, 0) / 1000

    def total_pv_kw(self, irradiance_w_m2: np.ndarray) -> np.ndarray:
        return self.pv_kw(1.0).sum() * np.maximum(irradiance_w_m2, 0)


def with_defaults(homes: pd.DataFrame) -> pd.DataFrame:
    """A fleet table with every column of the first devices, and of any others that it names."""
    own = _filled(homes, columns_of(slots_in(homes)) | PLACES)
    return pd.DataFrame({"customer_id": homes["customer_id"].astype(str), **own})


def _filled(homes: pd.DataFrame, columns: dict[str, Column]) -> dict[str, pd.Series]:
    found = {}
    for name, column in columns.items():
        default = float(column.default) if isinstance(column, Parameter) else column
        default = default.words[0] if isinstance(default, Choice) else default
        given = homes[name] if name in homes else pd.Series(default, homes.index)
        if given.isna().any():
            given = given.astype(object).fillna(default)
        found[name] = given.astype(type(default))
    return found
