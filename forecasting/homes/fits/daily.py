"""A day's fits for a whole fleet, as rows, and the fleet that such rows describe."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache

import numpy as np
import pandas as pd

from domain.devices.arrays import Arrays, ByName, Picked
from domain.devices.device_type import DeviceType
from domain.devices.fleet import Fleet
from domain.devices.slots import Slot
from domain.errors import cause_of
from domain.timegrid import Grid
from forecasting.homes.fits.ceilings import CAPACITY, power_of
from forecasting.homes.fits.evidence import Day, Fit, Learner, Steps
from forecasting.homes.fits.noise import noise_of
from forecasting.homes.fits.rooms import ROOM
from forecasting.homes.fits.thermostats import thermostat_of
from forecasting.homes.fits.yields import PV_YIELD, cells_of

FAILED = "The fit is not what such a device can be, so the data sheet holds"
FROZEN = "The sensor froze, so the device was left to its own controls"
BROKEN = "The fit failed, so the data sheet holds"
FIT_COLUMNS = [
    "customer_id",
    "device",
    "name",
    "value",
    "error",
    "stated",
    "hours",
    "note",
    "sheet",
]
SUM_COLUMNS = ["customer_id", "device", "sums", "sheet"]


@cache
def _learners(device: DeviceType) -> list[Learner]:
    ways = [name for name in device.fitted if "_efficiency" in name]
    own = {"heat_pump": [ROOM], "battery": [CAPACITY]}.get(device.name, [])
    own += [cells_of(device, *ways)] if ways else []
    own += [thermostat_of(device)] if device.has_thermostat else []
    return [*own, power_of(device), noise_of(device)] if device.fitted else []


@dataclass(frozen=True)
class _Device:
    """One slot of a fleet, or its PV."""

    name: str
    slot: Slot | None
    homes: np.ndarray
    sheet: np.ndarray
    """By home of the whole fleet, a hash of the columns that its fits rest on."""

    @property
    def learners(self) -> list[Learner]:
        return _learners(self.slot.type) if self.slot else [PV_YIELD]

    def key(self, name: str) -> str:
        return self.slot.key(name) if self.slot else name

    def view(self, values: ByName, homes: np.ndarray) -> Arrays:
        picked = _Homes(values, homes)
        return self.slot.view(picked) if self.slot else picked

    def own(self, fleet: Fleet, rows: pd.DataFrame) -> pd.DataFrame:
        """Its stored rows, with their `home`, unless the data sheet has changed since."""
        rows = rows[rows["device"] == self.name]
        home = fleet.index.get_indexer(rows["customer_id"])
        return rows.assign(home=home)[(home >= 0) & (rows["sheet"] == self.sheet[home])]


class _Homes(Picked):
    def __getattr__(self, name: str) -> np.ndarray:
        return vars(self).setdefault(name, self._source[name][..., self._places])


def with_fits(fleet: Fleet, fits: pd.DataFrame) -> Fleet:
    sheets, found = fleet.as_stated(), {}
    for device in _devices(sheets):
        for name, rows in device.own(sheets, fits[fits["value"].notna()]).groupby("name"):
            found[name] = np.full(len(fleet), np.nan)
            found[name][rows["home"]] = rows["value"]
    return sheets.with_fits(found)


def learn_day(
    fleet: Fleet, rows: ByName, sums: pd.DataFrame, grid: Grid
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The datasets `fits` and `fit_sums` after a day, from the sums before it.

    `fleet` has the fits that held during the day. `rows` is its telemetry by step and home.
    """
    sheets, fits, after = fleet.as_stated(), [], []

    def learn(device: _Device, homes: np.ndarray, before: np.ndarray) -> None:
        own = {"customer_id": fleet.customer_id[homes], "sheet": device.sheet[homes]}
        labels, now = pd.DataFrame(own).assign(device=device.name), before.copy()
        try:
            stated, known = device.view(sheets, homes), device.view(fleet, homes)
            day = Day(stated, known, device.view(rows, homes), grid.times)
            fits.extend(_rows(device, day, labels, _fitted(device, day, now)))
        # Whatever one home's data do, the others are fitted.
        except Exception as error:
            if half := len(homes) // 2:
                learn(device, homes[:half], before[:half])
                return learn(device, homes[half:], before[half:])
            note, now = f"{BROKEN}: {cause_of(error)}", 0 * np.nan_to_num(before)
            fits.append(labels.assign(name=device.name, hours=0.0, note=note))
        return after.append(labels.assign(sums=[each.tobytes() for each in now.astype("<f8")]))

    for device in _devices(sheets):
        before = np.zeros((len(fleet), sum(each.size for each in device.learners)))
        stored = device.own(sheets, sums)
        # Those of a release that kept other sums are dropped.
        stored = stored[stored["sums"].map(len) == before[0].nbytes]
        values = np.frombuffer(b"".join(stored["sums"]), "<f8")
        before[stored["home"].to_numpy()] = values.reshape(-1, before.shape[1])
        learn(device, device.homes, before[device.homes])
    return _joined(fits, FIT_COLUMNS), _joined(after, SUM_COLUMNS)


def _devices(sheets: Fleet) -> Iterator[_Device]:
    for slot, name, size in zip((*sheets.slots, None), sheets.names, sheets.sizes_kw, strict=True):
        names = [*map(slot.key, slot.type.fitted)] if slot else ["pv_kwp", "pv_yield_ratio"]
        if names and size.any():
            values = pd.DataFrame({name: sheets[name] for name in names}, dtype=float)
            sheet = pd.util.hash_pandas_object(values, index=False).to_numpy().view(np.int64)
            yield _Device(name, slot, np.flatnonzero(size > 0), sheet)


def _fitted(device: _Device, day: Day, sums: np.ndarray) -> list[Fit]:
    learners = device.learners
    parts = np.split(sums, np.cumsum([each.size for each in learners])[:-1], axis=1)
    with np.errstate(all="ignore"):
        found = [each.learn(day, part) for each, part in zip(learners, parts, strict=True)]
    if not np.isfinite(sums).all():
        raise ValueError("its telemetry is not finite")
    return [fit for fits in found for fit in fits]


def _rows(device: _Device, day: Day, labels: pd.DataFrame, fits: list[Fit]) -> list[pd.DataFrame]:
    """Only those with a value or a note."""
    count, names = len(labels), [fit.name for fit in fits]
    value, error, hours, failed = (
        np.array([np.broadcast_to(fit[n], count) for fit in fits]) for n in range(1, 5)
    )
    stated = np.array([getattr(day.sheet, name, np.full(count, np.nan)) for name in names])
    cells = which, home = np.nonzero(np.isfinite(value) | failed)
    found = labels.iloc[home].assign(
        name=np.array([*map(device.key, names)])[which],
        value=value[cells],
        error=np.where(np.isfinite(value + error), error, np.nan)[cells],
        stated=stated[cells],
        hours=hours[cells],
        note=np.array([None, FAILED])[failed[cells].astype(int)],
    )
    if device.slot is None:
        return [found]
    frozen = labels[Steps(day, device.slot.type).froze]
    return [found, frozen.assign(name=device.slot.level, hours=0.0, note=FROZEN)]


def _joined(parts: list[pd.DataFrame], columns: list[str]) -> pd.DataFrame:
    parts = [part for part in parts if len(part)] or [pd.DataFrame()]
    return pd.concat(parts, ignore_index=True).reindex(columns=columns)
