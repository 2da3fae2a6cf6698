"""Series as tables of days by hours on the market's clock, which is how auctions see them."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from domain.timegrid import STEPS_PER_HOUR, Calendar, Grid

HOURS = 24


@dataclass(frozen=True)
class DayTable:
    """The layout of a grid of whole days. A repeated hour is averaged, a skipped one bridged."""

    day_of_step: np.ndarray
    hour_of_step: np.ndarray
    weekday: np.ndarray
    day_off: np.ndarray

    @classmethod
    def of(cls, grid: Grid, calendar: Calendar) -> Self:
        days = calendar.days(grid)
        return cls(
            calendar.day_numbers(grid),
            calendar.quarters(grid) // STEPS_PER_HOUR,
            np.array([day.weekday() for day in days]),
            np.array([calendar.is_day_off(day) for day in days]),
        )

    def from_day(self, first: int) -> Self:
        steps = self.day_of_step >= first
        days = self.weekday[first:], self.day_off[first:]
        return type(self)(self.day_of_step[steps] - first, self.hour_of_step[steps], *days)

    def fold(self, values: np.ndarray) -> np.ndarray:
        cells, known = self.day_of_step * HOURS + self.hour_of_step, ~np.isnan(values)
        size = len(self.weekday) * HOURS
        counts = np.bincount(cells[known], minlength=size)
        table = np.bincount(cells[known], values[known], size) / np.where(counts, counts, np.nan)
        table = table.reshape(-1, HOURS)
        gappy = np.isnan(table).any(axis=1) & ~np.isnan(table).all(axis=1)
        hours = pd.DataFrame(table[gappy].T)
        table[gappy] = hours.interpolate(limit=1, limit_area="inside").to_numpy().T
        return table

    def unfold(self, table: np.ndarray) -> np.ndarray:
        return table[self.day_of_step, self.hour_of_step]


def lagged(table: np.ndarray, days: int) -> np.ndarray:
    """Each day's row from `days` earlier; the first row stands in where there is none."""
    return table[np.maximum(np.arange(len(table)) - days, 0)]


def trailing_mean(table: np.ndarray, days: int, lag: int = 1) -> np.ndarray:
    return lagged(pd.DataFrame(table).rolling(days, min_periods=1).mean().to_numpy(), lag)


def bridged(table: np.ndarray) -> np.ndarray:
    """Gaps filled from the day before, else from what is nearest, for use as features."""
    return pd.DataFrame(table).ffill().bfill().ffill(axis=1).bfill(axis=1).to_numpy()


def stack(*features: np.ndarray) -> np.ndarray:
    """Features by day and hour, or by day as a column, as one array of days, hours, features."""
    return np.stack(np.broadcast_arrays(*features), axis=-1).astype(float)
