"""Series as tables of days by hours on the market's clock, which is how auctions see them."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Self

import numpy as np
import pandas as pd
from scipy.signal import lfilter

from domain.timegrid import STEPS_PER_DAY, Calendar, Grid

HOURS = 24


@dataclass(frozen=True)
class Days:
    """The consecutive days that are a table's rows. `ordinal` is that of `datetime.date`."""

    ordinal: np.ndarray
    off: np.ndarray

    def __getitem__(self, rows: slice) -> Self:
        return type(self)(self.ordinal[rows], self.off[rows])

    @property
    def weekday(self) -> np.ndarray:
        return (self.ordinal - 1) % 7

    def refit_row(self, row: int, every: int) -> int:
        """The latest row up to `row` on a fixed calendar of refits. It may be before the first."""
        return int(row - (self.ordinal[0] + row) % every)


@dataclass(frozen=True)
class DayTable:
    """The layout of a grid of whole days. A repeated hour is averaged, a skipped one bridged."""

    day_of_step: np.ndarray
    quarter_of_step: np.ndarray
    days: Days

    @classmethod
    @lru_cache(maxsize=2)
    def of(cls, grid: Grid, calendar: Calendar) -> Self:
        days = calendar.days(grid)
        return cls(
            calendar.day_numbers(grid),
            calendar.quarters(grid),
            Days(
                np.array([day.toordinal() for day in days]),
                np.array([calendar.is_day_off(day) for day in days]),
            ),
        )

    def fold(self, values: np.ndarray) -> np.ndarray:
        return without_skipped_hours(self._means(values, HOURS))

    def fold_quarters(self, values: np.ndarray) -> np.ndarray:
        """By day and quarter-hour. A skipped hour stays empty."""
        return self._means(values, STEPS_PER_DAY)

    def unfold(self, table: np.ndarray, steps: slice = slice(None)) -> np.ndarray:
        """The last two axes are days, and hours or quarter-hours."""
        period = self.quarter_of_step[steps] // (STEPS_PER_DAY // table.shape[-1])
        return table[..., self.day_of_step[steps], period]

    def _means(self, values: np.ndarray, periods: int) -> np.ndarray:
        cells = self.day_of_step * periods + self.quarter_of_step // (STEPS_PER_DAY // periods)
        known, size = ~np.isnan(values), len(self.days.ordinal) * periods
        counts = np.bincount(cells[known], minlength=size)
        table = np.bincount(cells[known], values[known], size) / np.where(counts, counts, np.nan)
        return table.reshape(-1, periods)


def hourly_means(table: np.ndarray) -> np.ndarray:
    """Of the values that each hour has, in a table by day and hour or quarter-hour."""
    parts = table.reshape(len(table), HOURS, table.shape[1] // HOURS)
    counts = (~np.isnan(parts)).sum(axis=2)
    return np.nansum(parts, axis=2) / np.where(counts, counts, np.nan)


def interpolated(table: np.ndarray) -> np.ndarray:
    """Gaps filled from the hours around them on the same day. An empty day stays so."""
    hours, known = np.arange(HOURS), ~np.isnan(table)
    before = np.maximum.accumulate(np.where(known, hours, -1), axis=1)
    after = np.minimum.accumulate(np.where(known, hours, HOURS)[:, ::-1], axis=1)[:, ::-1]
    before, after = np.where(before < 0, after, before), np.where(after == HOURS, before, after)
    left, right = (np.take_along_axis(table, ends % HOURS, axis=1) for ends in (before, after))
    return left + (right - left) * (hours - before) / np.maximum(after - before, 1)


def without_skipped_hours(table: np.ndarray) -> np.ndarray:
    """The first hour of each gap that has known hours of its day on both sides is filled."""
    known = ~np.isnan(table)
    fillable = ~known & np.logical_or.accumulate(known[:, ::-1], axis=1)[:, ::-1]
    fillable[:, 0] = False
    fillable[:, 1:] &= known[:, :-1]
    filled, gappy = table.copy(), fillable.any(axis=1)
    filled[fillable] = interpolated(table[gappy])[fillable[gappy]]
    return filled


def lagged(table: np.ndarray, days: int) -> np.ndarray:
    """Each day's row from `days` earlier; the first row stands in where there is none."""
    return table[np.maximum(np.arange(len(table)) - days, 0)]


def trailing_mean(table: np.ndarray, days: int, lag: int = 1) -> np.ndarray:
    """`table` has no gaps."""
    sums = np.cumsum(table, axis=0)
    sums[days:] = sums[days:] - sums[:-days]
    return lagged(sums / np.minimum(np.arange(len(table)) + 1, days)[:, None], lag)


def fading_mean(table: np.ndarray, half_life_days: float, lag: int = 1) -> np.ndarray:
    return lagged(pd.DataFrame(table).ewm(halflife=half_life_days).mean().to_numpy(), lag)


def wide_fading_mean(table: np.ndarray, half_life_days: float) -> np.ndarray:
    """The same but for rounding, and much faster for many columns.

    Trees answer to the last digit, so the papers' worlds keep their results only with the other.
    """
    known, fade = ~np.isnan(table), [1, -(0.5 ** (1 / half_life_days))]
    sums = lfilter([1], fade, np.where(known, table, 0), axis=0)
    weights = lfilter([1], fade, known[:, :1] if known.all() else known, axis=0)
    return lagged(sums / np.where(weights > 0, weights, np.nan), 1)


def daily(table: np.ndarray) -> np.ndarray:
    return table.mean(axis=1, keepdims=True)


def bridged(table: np.ndarray) -> np.ndarray:
    """Gaps filled from the day before, else from what is nearest, for use as features."""
    if np.isnan(table).any():
        table = pd.DataFrame(table).ffill().bfill().to_numpy()
    return np.ascontiguousarray(interpolated(table) if np.isnan(table).any() else table)


def stack(*features: np.ndarray) -> np.ndarray:
    """Features by day and hour, or by day as a column, as one array of days, hours, features."""
    planes = np.array(np.broadcast_arrays(*features), np.float32)
    return np.ascontiguousarray(planes.transpose(1, 2, 0))
