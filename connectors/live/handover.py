"""What the flows and the controller tell each other, through files in the folder `live`.

The controller never opens the warehouse, so no lock on that can hold up a set-point.
"""

from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd

from connectors.live import spool
from domain.devices.fleet import Fleet, columns_of
from domain.devices.slots import slots_in
from domain.markets.products import RESERVES, SECONDS_PER_CONTROL, SLOT, Reserve, ramp_kw
from domain.timegrid import STEP, Grid

COMMITMENTS, PLAN, OPEN_STEP, STEPS = "commitments.npz", "plan.npz", "open-step.npz", "steps"
# Those of a file that does not name its devices, as release f3fae53 left it.
_FIRST_DEVICES = ("ev", "heat_pump", "battery", "boiler", "pv")
_SIGNAL: dict[str, Any] = {
    **dict.fromkeys(("customer_id", "grid_location"), str),
    **dict.fromkeys(("time", "ends"), "datetime64[us]"),
    "limit_kw": float,
    "reported": bool,
}
_DUTIES = ("ramp_minutes", "set_point_s")
_NAME = "%Y%m%dT%H%MZ"


@dataclass(frozen=True)
class Commitments:
    """What the fleet owes in each of the coming steps, and in the last one."""

    fleet: Fleet
    grid: Grid
    schedule_kw: np.ndarray
    reserve_kw: np.ndarray
    """By step and RESERVES: secondary reserve that is sold, and tertiary that is called."""
    sends: bool
    dimmings: pd.DataFrame | None = None
    """The grid operator's signals."""
    zone: str = "UTC"
    """Of times without an offset in the inbox."""
    ramp_minutes: int = 0
    set_point_s: int = SECONDS_PER_CONTROL

    def at(self, time: pd.Timestamp) -> tuple[float, dict[Reserve, float]]:
        """The schedule, NaN where there is none, and the reserve at stake."""
        step = self.grid.floor(time)
        if not 0 <= step < self.grid.steps:
            return np.nan, dict.fromkeys(RESERVES, 0.0)
        return self.schedule_kw[step], dict(zip(RESERVES, self.reserve_kw[step], strict=True))

    def ramp_kw(self, time: pd.Timestamp) -> float:
        """How far the programme is above the schedule in the ten seconds of `time`."""
        step = self.grid.floor(time)
        if not 0 <= step < self.grid.steps:
            return 0.0
        return ramp_kw(self.schedule_kw, step, self.ramp_minutes)[(time - time.floor(STEP)) // SLOT]

    def write(self, folder: Path) -> None:
        homes = {name: np.array(values.tolist()) for name, values in self.fleet.columns.items()}
        own = {"schedule_kw": self.schedule_kw, "reserve_kw": self.reserve_kw, "sends": self.sends}
        own |= {"start": seconds(self.grid.start), "zone": self.zone}
        own |= {name: getattr(self, name) for name in _DUTIES}
        if self.dimmings is not None and len(self.dimmings):
            own |= {f"dimmed {n}": _plain(self.dimmings[n], kind) for n, kind in _SIGNAL.items()}
        spool.write_arrays(folder / COMMITMENTS, homes | own)

    @classmethod
    def read(cls, folder: Path) -> Self | None:
        saved = spool.read_unless_same(folder / COMMITMENTS)
        # One from an earlier release lacks columns, and is written anew within a step.
        if saved is None or not saved.keys() >= {*columns_of(), "zone"}:
            return None
        names = ("customer_id", "grid_location", *columns_of(slots_in(saved)))
        fleet = Fleet(**{name: saved[name] for name in names})
        grid = Grid(instant(saved["start"]), len(saved["schedule_kw"]))
        owed = saved["schedule_kw"], saved["reserve_kw"], bool(saved["sends"])
        duties: dict[str, Any] = {name: int(saved[name]) for name in _DUTIES if name in saved}
        return cls(fleet, grid, *owed, _dimmings(saved), str(saved["zone"]), **duties)


def _plain(values: pd.Series, kind: Any) -> np.ndarray:
    """Without objects, which the file cannot hold."""
    return np.array(values.tolist()) if kind is str else values.to_numpy(kind)


def _dimmings(saved: spool.Arrays) -> pd.DataFrame | None:
    if "dimmed time" not in saved:
        return None
    rows = pd.DataFrame({name: saved[f"dimmed {name}"] for name in _SIGNAL})
    return rows.assign(**{name: rows[name].dt.tz_localize("UTC") for name in ("time", "ends")})


def devices_in(saved: spool.Arrays) -> tuple[str, ...]:
    """What the rows of a plan's or a step's arrays by device stand for."""
    return tuple(saved.get("devices", _FIRST_DEVICES))


def is_for(saved: spool.Arrays, fleet: Fleet) -> bool:
    same_homes = np.array_equal(saved["customer_id"], fleet.customer_id)
    return same_homes and devices_in(saved) == fleet.names


def step_path(folder: Path, time: pd.Timestamp) -> Path:
    return folder / STEPS / f"{time:{_NAME}}.npz"


def finished_steps(folder: Path) -> list[pd.Timestamp]:
    """The steps that the controller has closed and the warehouse may not have yet."""
    names = sorted(path.stem for path in (folder / STEPS).glob("*Z.npz"))
    return list(pd.to_datetime(names, format=_NAME, utc=True).as_unit("us"))


def seconds(time: pd.Timestamp) -> int:
    return int(time.timestamp())


def instant(value: np.ndarray) -> pd.Timestamp:
    return pd.Timestamp(int(value), unit="s", tz="UTC").as_unit("us")
