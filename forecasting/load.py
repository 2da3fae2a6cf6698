"""Each home's usual household load, which also stands in where readings are missing."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from domain.fleet import HOURS_PER_YEAR, Fleet
from domain.timegrid import STEP_H, STEPS_PER_DAY, Calendar, Grid
from forecasting.like_days import like_homes, name_some

OWN_PROFILE_FROM_DAYS = 3


@dataclass(frozen=True)
class LoadProfiles:
    usual_kw: np.ndarray
    """By kind of day (workday, day off), quarter-hour and home."""
    calendar: Calendar
    notes: tuple[str, ...]

    def total_kw(self, grid: Grid) -> np.ndarray:
        return self.usual_kw.sum(axis=2)[self._cells(grid)]

    def by_home_kw(self, grid: Grid) -> np.ndarray:
        return self.usual_kw.astype(np.float32)[self._cells(grid)]

    def filled_kw(self, load_kw: np.ndarray, grid: Grid) -> np.ndarray:
        """Readings with every gap estimated. A gap is never zero."""
        missing = np.isnan(load_kw)
        return (
            np.where(missing, self.usual_kw[self._cells(grid)], load_kw)
            if missing.any()
            else load_kw
        )

    def _cells(self, grid: Grid) -> tuple[np.ndarray, np.ndarray]:
        return self.calendar.days_off(grid).astype(int), self.calendar.quarters(grid)


def load_profiles(
    fleet: Fleet, load_kw: np.ndarray, grid: Grid, calendar: Calendar
) -> LoadProfiles:
    known = ~np.isnan(load_kw)
    cells = calendar.days_off(grid) * STEPS_PER_DAY + calendar.quarters(grid)
    in_cell = sparse.csr_array(
        (np.ones(grid.steps, dtype=np.float32), (cells, np.arange(grid.steps))),
        shape=(2 * STEPS_PER_DAY, grid.steps),
    )
    shape = (2, STEPS_PER_DAY, len(fleet))
    sums = (in_cell @ np.where(known, load_kw, 0)).reshape(shape).astype(float)
    counts = (in_cell @ known.astype(np.float32)).reshape(shape)
    # Fall back from the kind of day to any day, and from there to the home's mean.
    usual_kw = fleet.annual_load_kwh / HOURS_PER_YEAR
    for axes in ((0, 1), (0,), ()):
        total, count = sums.sum(axis=axes, keepdims=True), counts.sum(axis=axes, keepdims=True)
        usual_kw = np.where(count > 0, total / np.maximum(count, 1), usual_kw)

    notes = []
    readings = known.sum(axis=0)
    settled = readings >= OWN_PROFILE_FROM_DAYS * STEPS_PER_DAY
    if settled.any() and not settled.all():
        donors = like_homes(fleet.annual_load_kwh[:, None], settled)
        size = (fleet.annual_load_kwh + 1e-9) / (fleet.annual_load_kwh[donors] + 1e-9)
        usual_kw = usual_kw[:, :, donors] * np.minimum(size, 10)
        notes.append(
            f"Too few meter readings for {name_some(fleet.customer_id[~settled])}: "
            "a like home's profile is used."
        )
    elif not readings.all():
        notes.append(
            f"No meter readings for {name_some(fleet.customer_id[readings == 0])}: "
            "annual_load_kwh is spread evenly."
        )
    gaps = (~known & np.maximum.accumulate(known, axis=0)).sum(axis=0) * settled
    if gaps.any():
        notes.append(
            f"Meter gaps of {gaps.sum() * STEP_H:g} h in all for "
            f"{name_some(fleet.customer_id[gaps > 0])} are filled from each home's usual profile."
        )
    return LoadProfiles(usual_kw, calendar, tuple(notes))
