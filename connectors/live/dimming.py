"""The dimming that holds at a tick of the controller, which waits for no plan and no warehouse.

A signal counts from the inbox until the commitments have it, and is on disk in one of them always.
"""

from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd

from connectors.live import inbox
from connectors.live.handover import Commitments
from domain.devices.dimming import DIM_LIMIT, Floors
from domain.devices.fleet import Fleet
from domain.devices.grid_limits import ANY, SIGNAL_KEYS, dimmed_in
from domain.markets.products import SLOT
from domain.timegrid import STEP


class Signals:
    def __init__(self, folder: Path, box: Path) -> None:
        self._folder, self._box = folder, box
        self._waiting: dict[tuple[str, int], pd.DataFrame | None] = {}

    def limit_kw(self, owed: Commitments, fleet: Fleet, slot: pd.Timestamp) -> np.ndarray:
        """By home and at least at the legal floor. NaN where no signal holds."""
        waiting = self._in_inbox(owed)
        # Read after the inbox, since a file leaves that only once the commitments have it.
        stored = (Commitments.read(self._folder) or owed).dimmings
        tables = [rows for rows in (stored, *waiting) if rows is not None and len(rows)]
        if tables:
            rows = pd.concat(tables).drop_duplicates(list(SIGNAL_KEYS), keep="last")
            found_kw = dimmed_in(rows, fleet, pd.DatetimeIndex([slot, slot + SLOT]))
            if found_kw is not None:
                return Floors.of(fleet).lawful_kw(found_kw[0])
        return np.full(len(fleet), np.nan)

    def _in_inbox(self, owed: Commitments) -> list[pd.DataFrame | None]:
        """Each file is read once. The watch says what is wrong with one."""
        found: dict[tuple[str, int], pd.DataFrame | None] = {}
        for path in inbox.waiting(self._box):
            with suppress(OSError):
                key = path.name, path.stat().st_mtime_ns
                found[key] = self._waiting[key] if key in self._waiting else _signals(path, owed)
        self._waiting = found
        return list(found.values())


def _signals(path: Path, owed: Commitments) -> pd.DataFrame | None:
    try:
        return inbox.dimmings(path, owed.zone, owed.fleet)
    # No file may cost a tick.
    except Exception:
        return None


def reported(fleet: Fleet, seen: pd.DataFrame, end: pd.Timestamp) -> pd.DataFrame:
    """Rows of `dimmings`: what a control box gives as a step ends is taken to last the next."""
    limit_kw = seen[DIM_LIMIT].to_numpy(float)
    rows = {"customer_id": fleet.customer_id, "grid_location": ANY, "limit_kw": limit_kw}
    times = {"time": end, "ends": end + STEP, "known_at": end}
    return pd.DataFrame(rows | times | {"reported": True})[~np.isnan(limit_kw)]


def in_step_kw(
    fleet: Fleet, signals: pd.DataFrame, seen: pd.DataFrame, time: pd.Timestamp
) -> np.ndarray:
    """By home, for the books: the lowest limit that touched the step, or was told at its end."""
    found_kw = seen[DIM_LIMIT].to_numpy(float)
    if (
        signalled_kw := dimmed_in(signals, fleet, pd.DatetimeIndex([time, time + STEP]))
    ) is not None:
        found_kw = np.fmin(found_kw, signalled_kw[0])
    return found_kw if np.isnan(found_kw).all() else Floors.of(fleet).lawful_kw(found_kw)
