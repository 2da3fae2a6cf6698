"""The losses and the cost of system services in Red Eléctrica's common settlement files."""

import re
from datetime import date

import pandas as pd

from connectors.files.document import Document, Header, UnrecognisedError
from connectors.files.table import MISSING
from connectors.publishers.publication import Publication, values
from connectors.publishers.tabular import IBERIAN_ZONE
from domain.errors import InputError
from domain.markets.series import LOSSES, SYSTEM_SERVICES
from domain.timegrid import DAY, at

# By a file's family: its series, what its values are divided by, and their minutes.
FAMILIES = {
    "perd20td": (LOSSES, 100, 60),
    "perdqh20td": (LOSSES, 100, 15),
    "prdemcad": (SYSTEM_SERVICES, 1, 60),
}
_NAME = re.compile(r"([AC])(\d)_([a-z\d]+)_(?:[a-z]+_)?(\d{4})(\d\d)\d\d_\d{8}", re.IGNORECASE)
_FIRST_LINE = re.compile(r"(?:perd(?:qh)?(?:\d\dtd)?|prdemcad)[;,\t]*\n\d{4}[;,\t]", re.IGNORECASE)
_DAY_LINE = re.compile(r'(?m)^[ "]*(?:[A-Z] \d\d?|[\d/-]{8,10})[ "]*([;,\t|])')
_WEEKDAYS = "LMXJVSD"


def is_wanted(file_name: str) -> bool:
    return bool((named := _NAME.search(file_name)) and named[3].lower() in FAMILIES)


def read(document: Document) -> Publication | None:
    """Only a file's name tells its month and its access tariff."""
    if (named := _NAME.search(document.name)) is None:
        if _FIRST_LINE.match(document.text):
            raise InputError(
                f"{document.source}: give this file of Red Eléctrica its own name back, like "
                "C2_perd20TD_20260101_20260131, as nothing else tells its month."
            )
        return None
    if not is_wanted(document.name):
        raise UnrecognisedError(
            f"{document.source}: of Red Eléctrica's settlement files, flexbid reads "
            "perd20TD, perdqh20TD and prdemcad."
        )
    name, divisor, minutes = FAMILIES[named[3].lower()]
    cells = _cells(document, int(named[4]), int(named[5]), minutes)
    if cells.empty:
        return Publication.of([], [f"{document.name} has no day with a value."])
    found = pd.to_numeric(cells["text"].str.replace(",", "."), errors="coerce")
    for line, text in cells[found.isna()][["line", "text"]].itertuples(index=False):
        if text.lower() not in MISSING:
            raise InputError(f"{document.source}, row {line}: {text[:20]!r} is no number.")
    time = cells["start"] + pd.to_timedelta(minutes * cells["period"], unit="min")
    # A later settlement wins, and of one settlement the finer file.
    version = 4 * int(named[2]) + 2 * (named[1].upper() == "C") + (minutes < 60)
    return Publication.of([values(name, time, minutes, found / divisor, "ES", version)])


def _cells(document: Document, year: int, month: int, minutes: int) -> pd.DataFrame:
    """A row for each value, with the start of its day and its period from 0."""
    # The lines above the first day have the family and the time at which the file was made.
    first = _DAY_LINE.search(document.text)
    above = document.text.count("\n", 0, first.start()) if first else 0
    rows = list(document.rows(Header(above, first[1] if first else ";", [])))
    end = next((n for n, (_, row) in enumerate(rows) if row[0] == "*"), None)
    if end is None:
        raise InputError(f"{document.source}: its last line, a *, is missing. Is the file cut off?")
    found = []
    for line, row in rows[: end if first else 0]:
        try:
            day, cells = _by_hour(row, year, month) if minutes == 60 else _by_quarter(row)
        except ValueError as error:
            raise InputError(f"{document.source}, row {line}: {error}.") from None
        start = at(day, IBERIAN_ZONE)
        count = (at(day + DAY, IBERIAN_ZONE) - start) // pd.Timedelta(minutes=minutes)
        if (day.year, day.month) != (year, month) or max(cells, default=0) >= count:
            raise InputError(
                f"{document.source}, row {line}: {day} is not in the file's month, or has fewer "
                "hours than this row."
            )
        found += [(line, start, period, text) for period, text in cells.items()]
    return pd.DataFrame(found, columns=["line", "start", "period", "text"])


def _by_hour(row: list[str], year: int, month: int) -> tuple[date, dict[int, str]]:
    """Like `J 01;16.2;15.9;...`, with the letter of the weekday."""
    letter, _, number = row[0].partition(" ")
    day = date(year, month, int(number)) if number.isdigit() else None
    if day is None or letter != _WEEKDAYS[day.weekday()]:
        raise ValueError(f"{row[0][:20]!r} is not a day of {year}-{month:02}, as its name says")
    return day, {hour: text for hour, text in enumerate(row[1:]) if text}


def _by_quarter(row: list[str]) -> tuple[date, dict[int, str]]:
    """Like `01/01/2026;1;4;16.2`, with the hour and its quarter from 1."""
    stamp, hour, quarter, text = [*row, "", "", ""][:4]
    hour, quarter = hour.removesuffix(".0"), quarter.removesuffix(".0")
    if any(row[4:]) or not (hour.isdigit() and int(hour) and quarter in ("1", "2", "3", "4")):
        raise ValueError("this is not a date, an hour, a quarter of it and a value")
    day = pd.to_datetime(stamp, format="%d/%m/%Y" if "/" in stamp else "%Y-%m-%d", errors="coerce")
    if pd.isna(day):
        raise ValueError(f"{stamp[:20]!r} is not a date like 31/01/2026")
    return day.date(), {4 * (int(hour) - 1) + int(quarter) - 1: text} if text else {}
