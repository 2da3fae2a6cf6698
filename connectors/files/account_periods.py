"""The periods of a statement of account, from quarter-hours to months."""

import re
from dataclasses import dataclass, replace
from typing import Self

import pandas as pd

from connectors.files import headings
from connectors.files.lengths import DAY_MINUTES, minutes_of, stated_minutes
from connectors.files.margins import BARE_TOTAL
from connectors.files.rows import required_times, time_column
from connectors.files.table import Table
from connectors.files.times import (
    MINUTE,
    has_local_times,
    interval_minutes,
    written_minutes,
)
from domain.errors import InputError
from domain.markets.rules import Rules
from domain.timegrid import EPOCH, STEP

MONTH_MINUTES = 31 * DAY_MINUTES
LENGTHS = {15: "15 min", 30: "30 min", 60: "an hour", DAY_MINUTES: "a day"}
LENGTHS |= {MONTH_MINUTES: "a month"}
_MONTH_FORMS = (
    (re.compile(r"(\d{4})[-/.](\d\d?)"), r"\1-\2-01"),
    (re.compile(r"(20\d\d)(0[1-9]|1[0-2])"), r"\1-\2-01"),
    (re.compile(r"(\d\d?)[-/.](\d{4})"), r"\2-\1-01"),
    (re.compile(r"([a-z]{3,9})[-/. ]+(\d\d|\d{4})", re.IGNORECASE), r"01 \1 \2"),
)


def month_heading(names: list[str]) -> str | None:
    return headings.among(names, ("month", "monat", "mes", "period"))


@dataclass(frozen=True)
class Periods:
    rules: Rules
    zone: str | None = None
    minutes: float | None = None
    """How long the user says that rows last, where they do not say so themselves."""

    @classmethod
    def told(cls, rules: Rules, zone: str | None, interval: str | None) -> Self:
        if interval is None:
            return cls(rules, zone)
        minutes = MONTH_MINUTES if interval.lower() == "month" else minutes_of(interval)
        if minutes not in LENGTHS:
            raise InputError(f"--interval {interval!r} is none of 15min, 30min, 1h, 1d and month.")
        return cls(rules, zone, minutes)

    def of(self, table: Table, series: pd.Series, notes: list[str]) -> tuple[Table, pd.DataFrame]:
        """The table with our names for its times, and each row's `start` and `end` in UTC."""
        table, is_month = _with_times(table)
        column, series = time_column(table), series[table.cells.index]
        has_dates = written_minutes(table, column) == DAY_MINUTES
        zone = self.zone or (self.rules.market_zone if has_dates else self.rules.local_zone)
        if has_local_times(table, column):
            notes.append(f"Times without an offset are taken as {zone}.")
        stamps = required_times(table, column, zone, series).dt.round("min")
        table.refuse(stamps != stamps.dt.floor(STEP), column, "is not on a quarter-hour")
        if has_dates and "time" in table and _has_last_days(table, zone, stamps, notes):
            ends = _later(required_times(table, "time_end", zone, events=True), DAY_MINUTES, zone)
            table.refuse(ends <= stamps, "time_end", "is before the row's time")
            return table, pd.DataFrame({"start": stamps, "end": ends})
        stated, stated_in = stated_minutes(table, zone, stamps)
        table.refuse(stated % 15 > 0, stated_in or column, "makes no whole quarter-hours")
        table.refuse(stated > 12 * MONTH_MINUTES, stated_in or column, "makes over a year")
        # A day of 23 or 25 hours is still given as 1d or 1440.
        is_exact = stated.notna() & ((stated != DAY_MINUTES) | (stated_in == "time_end"))
        minutes = stated.mask(is_month & stated.isna(), MONTH_MINUTES)
        if minutes.isna().any():
            guessed = self._lengths(table, stamps, series, zone)
            words = " or ".join(LENGTHS[n] for n in sorted(set(guessed[minutes.isna()])))
            notes += [f"Rows are taken to last {words}."] * (self.minutes is None)
            minutes = minutes.fillna(guessed)
        # A date alone names its own day, even as an end.
        way = 1 if column == "time" or has_dates else -1
        other = stamps + way * minutes * MINUTE
        for length in (DAY_MINUTES, MONTH_MINUTES):
            if (own := (minutes == length) & ~is_exact).any():
                other[own] = _later(stamps[own], way * length, zone)
        start, end = (stamps, other) if way > 0 else (other, stamps)
        return table, pd.DataFrame({"start": start, "end": end}).astype("datetime64[us, UTC]")

    def _lengths(self, table: Table, stamps: pd.Series, series: pd.Series, zone: str) -> pd.Series:
        """By the stamps' form or rhythm, or else the market's settlement period."""
        if self.minutes:
            return pd.Series(self.minutes, stamps.index)
        local, written = stamps.dt.tz_convert(zone), written_minutes(table, time_column(table))
        is_several = stamps.nunique() > 1
        if written == DAY_MINUTES or (is_several and (local == local.dt.normalize()).all()):
            are_months = is_several and (local.dt.day == 1).all()
            return pd.Series(MONTH_MINUTES if are_months else DAY_MINUTES, stamps.index)
        days = stamps.dt.tz_convert(self.rules.market_zone).dt.date
        usual = days.map({day: self.rules.on(day).settlement_minutes for day in days.unique()})
        onward = stamps if "time" in table else EPOCH - (stamps - EPOCH)
        found = onward.groupby(series).transform(interval_minutes, written or 0).astype(float)
        return found.where(found.isin([15, 30, 60]), written or usual)


def _with_times(table: Table) -> tuple[Table, pd.Series]:
    """With months written as their first days, and the rows that are months."""
    names = list(table.cells)
    named = None if headings.time_headings(names) else month_heading(names)
    if named:
        table = replace(table, cells=table.cells.rename(columns={named: "time"}))
        table = table.without(table.cells["time"].str.fullmatch(BARE_TOTAL))
    table = headings.with_times(table)
    if time_column(table) not in table:
        raise InputError(f"{table.source}: it needs a column time, date or month.")
    if "time" not in table:
        return table, pd.Series(False, table.cells.index)
    written = table.text("time")
    dates = written.map({text: _first_day(text) for text in written.unique()})
    table, is_month = table.with_columns(time=dates), dates != written
    if named and headings.words(named) != "period":
        # A spreadsheet turns a month into its first day.
        days = required_times(replace(table, day_first=True), "time", "UTC", events=True)
        is_first = (days.dt.day == 1) | dates.str.match(r"0?\d+/0?1/\d{4}$")
        table.refuse(~is_first, "time", "is not a month like 2026-03")
        month = days.dt.month.where(days.dt.day == 1, days.dt.day)
        firsts = days.dt.year.astype(str) + "-" + month.astype(str) + "-01"
        return table.with_columns(time=firsts), is_first
    return table, is_month


def _first_day(text: str) -> str:
    matches = ((form.fullmatch(text), day) for form, day in _MONTH_FORMS)
    return next((match.expand(day) for match, day in matches if match), text)


def _has_last_days(table: Table, zone: str, starts: pd.Series, notes: list[str]) -> bool:
    """Whether ends that are dates alone belong to their periods, as in 1 to 31 March."""
    if "time_end" not in table or written_minutes(table, "time_end") != DAY_MINUTES:
        return False
    ends = required_times(table, "time_end", zone, events=True)
    are_firsts = all((each.dt.tz_convert(zone).dt.day == 1).all() for each in (starts, ends))
    counts = (ends == starts).any() or not (are_firsts or ends.isin(starts).any())
    notes.append(f"The end's own day is taken {'' if counts else 'not '}to belong to a period.")
    return bool(counts)


def _later(times: pd.Series, minutes: int, zone: str) -> pd.Series:
    """A day or a month later or earlier, on the calendar."""
    way = 1 if minutes > 0 else -1
    step = pd.DateOffset(days=way) if abs(minutes) == DAY_MINUTES else pd.DateOffset(months=way)
    clocks = times.dt.tz_convert(zone).dt.tz_localize(None) + step
    return clocks.dt.tz_localize(zone, ambiguous=True, nonexistent="shift_forward").dt.tz_convert(
        "UTC"
    )
