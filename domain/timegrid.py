"""The quarter-hour grid in UTC, and its relation to local days."""

from dataclasses import dataclass
from datetime import date, datetime, time, timedelta
from functools import cache, cached_property
from typing import Any, Self

import holidays
import numpy as np
import pandas as pd

STEP_MINUTES = 15
STEP = pd.Timedelta(minutes=STEP_MINUTES)
STEP_H = STEP_MINUTES / 60
STEPS_PER_HOUR = 60 // STEP_MINUTES
STEPS_PER_DAY = 24 * STEPS_PER_HOUR
HOUR = pd.Timedelta(hours=1)
DAY = timedelta(days=1)
EPOCH = pd.Timestamp("1970-01-01", tz="UTC")


def at(day: date, zone: str, clock: time = time.min) -> pd.Timestamp:
    """The instant, in UTC, at which the clocks of `zone` show `clock` on `day`."""
    local = pd.Timestamp(datetime.combine(day, clock))
    return local.tz_localize(zone, ambiguous=True, nonexistent="shift_forward").tz_convert("UTC")


def days_between(first: date, last: date) -> list[date]:
    """Every day from `first` to `last`, both included."""
    return [first + offset * DAY for offset in range((last - first).days + 1)]


def month_of(day: date) -> tuple[date, date]:
    """Its first and last day."""
    first = day.replace(day=1)
    return first, (first + 31 * DAY).replace(day=1) - DAY


def show(instant: pd.Timestamp, zone: str) -> str:
    """An instant as people read it, with its zone named."""
    return f"{instant.tz_convert(zone):%Y-%m-%d %H:%M %Z}"


@dataclass(frozen=True)
class Grid:
    """Consecutive quarter-hours. Arrays over time are indexed by their position here."""

    start: pd.Timestamp
    steps: int

    @classmethod
    def between(cls, start: pd.Timestamp, end: pd.Timestamp) -> Self:
        return cls(start, (end - start) // STEP)

    @classmethod
    def of_days(cls, first: date, last: date, zone: str) -> Self:
        """Whole local days, each of 92, 96 or 100 steps."""
        return cls.between(at(first, zone), at(last + DAY, zone))

    @property
    def end(self) -> pd.Timestamp:
        return self.start + self.steps * STEP

    @cached_property
    def times(self) -> pd.DatetimeIndex:
        return pd.date_range(self.start, periods=self.steps, freq=STEP, unit="us", name="time")

    @property
    def serials(self) -> np.ndarray:
        """Each step's number since 1970, which is the same on every grid."""
        return (self.start - EPOCH) // STEP + np.arange(self.steps)

    def floor(self, times: Any) -> Any:
        """The step that holds each instant; it may lie outside the grid."""
        return (times - self.start) // STEP

    def ceil(self, times: Any) -> Any:
        """The first step that starts at or after each instant."""
        return -((self.start - times) // STEP)

    def span(self, inner: "Grid") -> slice:
        first = self.floor(inner.start)
        return slice(first, first + inner.steps)


@dataclass(frozen=True)
class Calendar:
    """Local clock time and days off, which is what people's habits follow."""

    zone: str
    country: str

    def is_day_off(self, day: date) -> bool:
        return day.weekday() >= 5 or day in _public_holidays(self.country, day.year)

    def day_of(self, instant: pd.Timestamp) -> date:
        return instant.tz_convert(self.zone).date()

    def days(self, grid: Grid) -> list[date]:
        """The local days that the grid touches."""
        return days_between(self.day_of(grid.start), self.day_of(grid.end - STEP))

    def day_numbers(self, grid: Grid) -> np.ndarray:
        """For each step, the position of its day in `days(grid)`."""
        midnights = grid.times.tz_convert(self.zone).tz_localize(None).normalize()
        return (midnights - midnights[0]).days.to_numpy()

    def quarters(self, grid: Grid) -> np.ndarray:
        """For each step, the quarter-hour on the local clock, 0 to 95."""
        local = grid.times.tz_convert(self.zone)
        return (local.hour * STEPS_PER_HOUR + local.minute // STEP_MINUTES).to_numpy()

    def days_off(self, grid: Grid) -> np.ndarray:
        """For each step, whether it falls on a weekend or public holiday."""
        return np.array([self.is_day_off(day) for day in self.days(grid)])[self.day_numbers(grid)]


@cache
def _public_holidays(country: str, year: int) -> frozenset[date]:
    return frozenset(holidays.country_holidays(country, years=year))
