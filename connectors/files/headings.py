"""Other people's headings for the time and the customer."""

import re
from collections.abc import Iterable
from dataclasses import replace

import pandas as pd

from connectors.files.document import folded
from connectors.files.lengths import LENGTH
from connectors.files.mapping import joined
from connectors.files.table import Table
from connectors.files.times import counts_from_one, read_stamps, written_minutes
from domain.errors import InputError

ON_CHANGE = ("last changed", "last updated")
STAMPS = ("time", "timestamp", "datetime", "date time", "zeitstempel", "fecha hora", *ON_CHANGE)
_STARTS = (
    *STAMPS,
    *("start", "start time", "time start", "interval start", "period start", "start date", "from"),
    *("von", "zeit von", "uhrzeit von", "datum von", "beginn", "zeitpunkt", "uhrzeit", "zeit"),
    *("desde", "inicio", "fecha y hora", "data hora", "hora", "hour", "stunde"),
)
_ENDS = (
    *("time end", "end", "end time", "interval end", "period end", "end date", "to", "hour ending"),
    *("bis", "zeit bis", "uhrzeit bis", "datum bis", "ende", "hasta", "fin", "fim"),
)
_EUROPEAN_DATES = ("fecha", "datum", "data", "dia", "tag")
_DATES = ("date", "day", *_EUROPEAN_DATES)
_LENGTHS = ("minutes", "interval minutes", "duration minutes", "interval length", "resolution")
_CUSTOMERS = (
    *("customer id", "cups", "cpe", "mpan", "meter id", "metering point", "zahlpunkt"),
    *("zaehlpunkt", "marktlokation", "malo id", "messlokation"),
)
_CLOCK = r"\d{1,3}(?:\.0|:\d\d(?::\d\d)?)?(?: ?[ap]m)?(?:z|[+-]\d\d:\d\d)?"
_ONLY_CLOCK = re.compile(rf"(1899-12-3[01] )?{_CLOCK}", re.IGNORECASE)
_SPAN = re.compile(r"(\d\d?:\d\d) ?[-\u2013] ?(\d\d?:\d\d)")
_ZONE = re.compile(r" (utc|gmt|local|lokal)$")


def words(name: str) -> str:
    """A heading in lower case, without accents and with single spaces for all marks."""
    return " ".join(re.findall(r"[a-z0-9]+", folded(name)))


def among(names: Iterable[str], choices: Iterable[str]) -> str | None:
    """The name that is the earliest of the choices."""
    written = {_ZONE.sub("", words(name)): name for name in reversed(list(names))}
    return next((written[choice] for choice in choices if choice in written), None)


def time_headings(names: list[str]) -> list[str]:
    return [name for each in (_DATES, _STARTS, _ENDS) if (name := among(names, each))]


def is_european(names: list[str]) -> bool:
    return bool(among(names, ("cups", "fecha hora", "fecha y hora", *_EUROPEAN_DATES)))


def with_customer(table: Table) -> Table:
    name = among(table.cells, _CUSTOMERS)
    if name is None or "customer_id" in table:
        return table
    return replace(table, cells=table.cells.rename(columns={name: "customer_id"}))


def with_times(table: Table, counts_ends: bool = False) -> Table:
    """With whole stamps in `time` or `time_end`, and any length in `minutes`.

    `counts_ends` says that stamps name an interval's end, unless their days begin at 0:00.
    """
    names = list(table.cells)
    date, start, end, length = (among(names, each) for each in (_DATES, _STARTS, _ENDS, _LENGTHS))
    if "time" not in table and "time_end" in table and not _is_clock(table, "time_end"):
        start = date = None
    if start and date and not (_is_clock(table, start) or _is_span(table, start)):
        date = None
    made = {}
    if start and date and _is_span(table, start):
        spans = table.cells[start].str.extract(_SPAN).fillna("")
        made = {"time": _dated(table, date, spans[0]), "time_end": _ending(table, date, spans)}
    elif start and date:
        made["time"] = _dated(table, date, table.cells[start])
        if end and _is_clock(table, end):
            clocks = table.cells[[start, end]].set_axis([0, 1], axis=1)
            made["time_end"] = _ending(table, date, clocks)
    elif date and end and _is_clock(table, end):
        made["time_end"] = _dated(table, date, table.cells[end])
    elif start or date:
        made["time"] = table.cells[start or date]
    if end and not _is_clock(table, end):
        made["time_end"] = table.cells[end]
    if length:
        made[LENGTH] = table.cells[length]
    used = [name for name in (date, start, end, length) if name]
    if any(words(name).endswith((" utc", " gmt")) for name in used):
        made |= {name: _in_utc(cells) for name, cells in made.items() if name != LENGTH}
    table = replace(table, cells=table.cells.drop(columns=used).assign(**made))
    if "time" in table and "time_end" not in table and _names_ends(table, counts_ends, bool(date)):
        return replace(table, cells=table.cells.rename(columns={"time": "time_end"}))
    return table


def _names_ends(table: Table, usually: bool, is_joined: bool) -> bool:
    from_one = counts_from_one(table, "time")
    if from_one is False and (usually or is_joined):
        # A midnight may end the day before, unless the file begins with one.
        stamps = read_stamps(table, "time", numbered=True).drop_duplicates(["day", "clock"])
        clocks = stamps.sort_values(["day", "clock"])["clock"].dt.total_seconds().to_numpy()
        are_whole_days = len(clocks) > 2 and 0 < 2 * clocks[0] == clocks[1] and clocks[-1] == 0
        return (not is_joined or clocks[0] > 0) if usually else are_whole_days
    if from_one is None and not usually and written_minutes(table, "time") in (15, 60):
        raise InputError(
            f"{table.source}: its hours may count from 0 or from 1. If hour 1 is the day's first, "
            "give --map DATE+HOUR=time_end; else write them like 01:00."
        )
    return usually if from_one is None else from_one


def _first(table: Table, name: str) -> str:
    return next((text for text in table.text(name) if text), "")


def _is_clock(table: Table, name: str) -> bool:
    return bool(_ONLY_CLOCK.fullmatch(_first(table, name)))


def _is_span(table: Table, name: str) -> bool:
    return bool(_SPAN.fullmatch(_first(table, name)))


def _dated(table: Table, date: str, clocks: pd.Series) -> pd.Series:
    table.with_columns(time=clocks).refuse(clocks == "", "time", "is not a time of day")
    days, is_midnight = table.cells[date], _are_midnight(clocks)
    closes_day = (days == days.shift()) & clocks.shift().isin(
        [c for c in clocks.unique() if c[:2] == "23"]
    )
    if is_midnight.any() and closes_day[is_midnight].all():
        clocks = clocks.mask(is_midnight, "24:00")
    return joined(days, clocks)


def _are_midnight(clocks: pd.Series) -> pd.Series:
    return clocks.isin(["0:00", "00:00", "0:00:00", "00:00:00"])


def _ending(table: Table, date: str, clocks: pd.DataFrame) -> pd.Series:
    """The day's last interval ends at 24:00, however that is written."""
    return _dated(table, date, clocks[1].mask(_are_midnight(clocks[1]), "24:00"))


def _in_utc(stamps: pd.Series) -> pd.Series:
    is_local = stamps.str.contains(r"[ T]\d\d?:\d\d(?::\d\d(?:\.\d+)?)?$")
    return stamps.mask(is_local, stamps + "Z")
