"""The intervals of netztransparenz.de's rows: a date, `von`, `bis` and perhaps a zone."""

import pandas as pd

from connectors.files.lengths import DAY_MINUTES
from connectors.files.rows import required_times
from connectors.files.table import Table
from connectors.files.times import clock_changes, read_clocks
from connectors.publishers.tabular import GERMAN_ZONE, intervals
from domain.errors import InputError
from domain.timegrid import HOUR, STEP_MINUTES

_DATE, _ZONE = ("datum", "datum_von"), ("zeitzone", "zeitzone_von")
_START, _END = ((edge, f"uhrzeit_{edge}", f"(uhrzeit)_{edge}") for edge in ("von", "bis"))
_CLOCK = r"(?i)^(\d\d?)[ab]?:([0-5]\d)(?::[0-5]\d)?\s*([ap]m)?$"
_LENGTHS_MINUTES = (15, 30, 60)


def has_clock(names: list[str]) -> bool:
    return bool(_named(_DATE, names) and _named(_START, names))


def dated_rows(table: Table) -> tuple[Table, list[str]]:
    """Without the units, totals and legends that a spreadsheet may have gained, and a note."""
    date, start = (table.text(_named(spellings, table)) for spellings in (_DATE, _START))
    other = ~(date + start).str.contains(r"\d")
    if other.all() or not other.any():
        return table, []
    note = f"Rows without a date and time are left out: {other.sum()}, from row {other.idxmax()}."
    return table.without(other), [note]


def timed_rows(table: Table, found: pd.DataFrame) -> tuple[pd.Series, pd.Series, list[str]]:
    """The start and minutes of the rows that have a place in time, and notes on the others."""
    table, notes = table.with_columns(start=_starts(table)), []
    if not _named(_ZONE, table):
        notes.append(f"It names no zone, so its times are taken as {GERMAN_ZONE}.")
    skipped, repeated = clock_changes(table, "start", GERMAN_ZONE)
    table.refuse(
        skipped & (found.fillna(0) != 0).any(axis=1),
        "start",
        "is skipped by German clocks; if the file is in UTC, say so in a column Zeitzone",
    )
    starts = table.text("start")
    lone = repeated & (starts.map(starts[repeated].value_counts()) != 2)
    if (skipped | lone).all():
        raise InputError(
            f"{table.source}: all its rows are in an hour that the clocks skip or repeat. "
            "Add a column Zeitzone with CEST, CET or UTC."
        )
    if lone.any():
        notes.append(
            f"Warning: {lone.sum()} rows from row {lone.idxmax()} on are left out, as their hour "
            "comes twice and they do not. A column Zeitzone with CEST or CET would place them."
        )
    table = table.without(skipped | lone)
    end = _named(_END, table)
    if not end or table.given(end).isna().all():
        return *intervals(table, "start", GERMAN_ZONE, STEP_MINUTES), notes
    time = required_times(table, "start", GERMAN_ZONE)
    return time, _lengths_minutes(table, end, time), notes


def _named(spellings: tuple[str, ...], present: Table | list[str]) -> str:
    return next((name for name in spellings if name in present), "")


def _starts(table: Table) -> pd.Series:
    date, start, zone = (_named(spellings, table) for spellings in (_DATE, _START, _ZONE))
    table.refuse(table.given(start).isna(), start, "is not a time of day")
    days = read_clocks(table, date)[0]
    table.refuse(days.isna(), date, "is not a date")
    day = days.dt.strftime("%Y-%m-%d")
    clock = table.text(start)
    # German operators call the two passes of autumn's repeated hour 2A and 2B.
    by_letter = clock.str.extract(r"(?i)^0?2([ab]):")[0].str.upper().map({"A": "CEST", "B": "CET"})
    zones = table.given(zone).fillna(by_letter) if zone else by_letter
    clock = clock.str.replace(r"(?i)^0?2[ab]:", "02:", regex=True)
    return (day + " " + clock + " " + zones.fillna("").astype(str)).str.strip()


def _minute_of_day(table: Table, column: str) -> pd.Series:
    parts = table.text(column).str.extract(_CLOCK)
    hour = parts[0].astype(float)
    table.refuse(table.given(column).notna() & ~(hour <= 24), column, "is not a time like 14:15")
    hour = hour.where(parts[2].isna(), hour % 12 + 12 * (parts[2].str.lower() == "pm"))
    return 60 * hour + parts[1].astype(float)


def _lengths_minutes(table: Table, end: str, time: pd.Series) -> pd.Series:
    start = _named(_START, table)
    minutes = (_minute_of_day(table, end) - _minute_of_day(table, start)) % DAY_MINUTES
    # An end may be the interval's last minute, such as 23:59.
    minutes = minutes.mask((minutes + 1).isin(_LENGTHS_MINUTES), minutes + 1)
    before, after = (t.dt.tz_convert(GERMAN_ZONE).dt.tz_localize(None) for t in (time, time + HOUR))
    # As the clocks change, the end may be on either of them.
    minutes = minutes.mask(after - before != HOUR, (minutes - 1) % 60 + 1)
    fits = minutes.isin(_LENGTHS_MINUTES)
    if fits.sum() < minutes.count() / 2:
        cause = f"is not a quarter-hour, half an hour or an hour after {start}"
        table.refuse(minutes.notna() & ~fits, end, cause)
    # The site has misstated single ends, such as 00:45 to 02:00 on the day after a change.
    minutes = minutes.where(fits, minutes[fits].mode().min())
    distinct = time.drop_duplicates().sort_values()
    room = (distinct.shift(-1) - distinct).dt.total_seconds().set_axis(distinct) / 60
    return minutes.clip(upper=time.map(room))
