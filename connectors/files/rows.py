"""What the readers of all kinds share: times, customers and repeated rows."""

import difflib
import re
import unicodedata
from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import tzinfo

import pandas as pd

from connectors.files.document import folded, plain_name
from connectors.files.table import Table
from connectors.files.times import interval_minutes, read_times
from domain.customers.tariffs import Tariffs
from domain.markets.rules import Rules
from domain.timegrid import EPOCH

MAX_ID_LENGTH = 200
CUPS, CUPS_LENGTH = re.compile(r"ES\d{16}[A-Z]{2}(\d[A-Z])?"), 20
TIME_COLUMNS = ("time", "time_end")
# The datasets in a file, and the columns that were used.
Read = tuple[dict[str, pd.DataFrame], list[str]]


@dataclass(frozen=True)
class Context:
    rules: Rules
    zone: str
    """For times without an offset."""
    tariffs: Callable[[], Tariffs]
    customers: set[str]
    enrols: bool = False
    """Whether homes that are not among the `customers` are welcome."""
    kind: str | None = None
    """What the user says the files are."""
    chargers: dict[str, list[int]] = field(default_factory=dict)
    """The numbers of a home's chargers, where that is not just the first."""
    homes: pd.DataFrame = field(default_factory=pd.DataFrame)
    """By customer: grid_location and dimmable."""
    interval_minutes: float | None = None
    """How long the user says that rows last, with 0 for until the next."""
    counters: bool | None = None
    """Whether the user says that a meter file's energies are counters."""
    unit: str | None = None
    """What the user says meter and charging values are in, in lower case."""
    stored_minutes: Callable[[str, pd.Timestamp], float | None] = lambda _name, _time: None
    """The length of a series' stored interval at or near a time."""


def required_times(
    table: Table,
    column: str,
    zone: str | tzinfo,
    series: pd.Series | None = None,
    events: bool = False,
) -> pd.Series:
    times = read_times(table, column, zone, series, events)
    table.refuse(times.isna(), column, "is not a time")
    return times


def time_column(table: Table) -> str:
    return next((name for name in TIME_COLUMNS if name in table), "time")


def interval_starts(
    table: Table, zone: str, default_minutes: float, series: pd.Series | None = None
) -> pd.Series:
    """From `time`, or from `time_end` less the step that leads up to it."""
    column = time_column(table)
    times = required_times(table, column, zone, series)
    if column == "time":
        return times
    mirrored = (EPOCH - (times - EPOCH)).groupby(times.notna() if series is None else series)
    minutes = mirrored.transform(interval_minutes, default_minutes).astype(float)
    return (times - pd.to_timedelta(minutes, unit="min")).dt.as_unit("us")


def optional_times(table: Table, zone: str, column: str = "known_at") -> pd.Series:
    if column in table:
        return read_times(table, column, zone, events=True)
    return pd.Series(pd.NaT, index=table.cells.index, dtype="datetime64[us, UTC]")


def normal_id(text: str) -> str:
    """Undo the apostrophe that `export` puts before text that starts like a formula."""
    text = unicodedata.normalize("NFC", text)
    return text[1:] if text[:2] in ("'=", "'+", "'-", "'@") else text


def read_ids(table: Table) -> pd.Series:
    ids = read_names(table, "customer_id")
    table.refuse(ids.isna(), "customer_id", "names no customer")
    return ids


def read_names(table: Table, column: str) -> pd.Series:
    """NaN where a cell is empty."""
    written = table.text(column)
    names = written.map({text: normal_id(text) for text in written.unique()})
    distinct = pd.Series(names.unique(), dtype=str)
    for bad, cause in (
        (distinct.str.len() > MAX_ID_LENGTH, f"is over {MAX_ID_LENGTH} characters"),
        (distinct.str.contains(r"[\x00-\x1f]"), "holds a line break or control character"),
    ):
        table.refuse(names.isin(distinct[bad]), column, cause)
    return names.mask(names == "")


def known_ids(table: Table, context: Context) -> pd.Series:
    ids = read_ids(table)
    # A Spanish supply point is written with or without its last two characters.
    points = {name[:CUPS_LENGTH]: name for name in context.customers if CUPS.fullmatch(name)}
    if points:
        own = {n: points.get(n[:CUPS_LENGTH], n) if CUPS.fullmatch(n) else n for n in ids.unique()}
        ids = ids.where(ids.isin(context.customers), ids.map(own))
    strangers = ~ids.isin(context.customers)
    if context.enrols:
        spellings = set(map(folded, context.customers))
        near = [name for name in ids[strangers].unique() if folded(name) in spellings]
        table.refuse(ids.isin(near), "customer_id", "is spelled otherwise in the fleet")
    else:
        table.refuse(strangers, "customer_id", "is not in the fleet; ingest its fleet file too")
    return ids


def without_repeats(
    table: Table, column: str, keys: pd.DataFrame, values: pd.DataFrame
) -> pd.Series:
    """Which rows to keep. A row that is there twice counts once; two that disagree are refused."""
    repeats = pd.concat([keys, values], axis=1, ignore_index=True).duplicated()
    clashes = keys.set_axis(range(keys.shape[1]), axis=1).duplicated() & ~repeats
    table.refuse(clashes, column, "is in an earlier row too, with other values")
    return ~repeats


def with_guesses(names: list[str], choices: list[str]) -> str:
    def guess(name: str) -> str:
        close = difflib.get_close_matches(plain_name(name), choices, n=1, cutoff=0.8)
        return f"{name} (meant {close[0]}?)" if close else name

    return ", ".join(map(guess, names[:8])) + (
        f" and {len(names) - 8} more" if len(names) > 8 else ""
    )
