"""The kinds of table that can be ingested, each read into the warehouse's datasets."""

import re
from dataclasses import dataclass, field, replace
from pathlib import PurePath

import pandas as pd

from connectors.files import headings
from connectors.files.charging import read_charging
from connectors.files.contracts import CONTRACT_COLUMNS, read_contracts
from connectors.files.curves import CURVE_COLUMNS, read_curves
from connectors.files.document import (
    HEADER_WITHIN_LINES,
    Document,
    Header,
    UnrecognisedError,
    plain_name,
)
from connectors.files.fleet import FLEET_COLUMNS, read_fleet
from connectors.files.grid_limits import (
    GRID_TIMES,
    dated_in,
    grid_kind,
    read_dimmings,
    read_location_limits,
)
from connectors.files.lengths import ON_CHANGE
from connectors.files.mapping import Mapping, Rename
from connectors.files.margins import Margins
from connectors.files.merit import DIRECTION, MERIT_COLUMNS, read_merit_orders
from connectors.files.meters.channels import METER_COLUMNS, own_channels, told_channels
from connectors.files.meters.reader import Habits, MeterRows, read_meter
from connectors.files.rows import CUPS, TIME_COLUMNS, Context, with_guesses
from connectors.files.series import read_series
from connectors.files.signal import SIGNAL_COLUMNS, read_signal
from connectors.files.table import Table, read_table
from connectors.files.times import has_local_times
from domain.encoding import GUESSED
from domain.errors import InputError
from domain.markets.series import RANGES, WEATHER

KINDS = (
    *("market", "weather", "fleet", "meter", "charging"),
    *("signal", "contracts", "reserve-bids", "curves", "dimming", "grid-limits"),
)
LINES_SHOWN = 5
_NAMED = "The home is named after the file"
_IN_A_TITLE = re.compile(r"\d+[_/.:]\d|$")
_KEY_COLUMNS = {*TIME_COLUMNS, "customer_id", "second", "plug_in", "energy_price"}
_VALUE_COLUMNS = [*RANGES, *METER_COLUMNS, *FLEET_COLUMNS, *CONTRACT_COLUMNS, *CURVE_COLUMNS]


@dataclass(frozen=True)
class Opened:
    """A table under our column names."""

    table: Table
    renames: list[Rename]
    notes: list[str]
    zone: str | None = None
    """Of its local times, where its layout tells."""
    habits: Habits = field(default_factory=Habits)

    @property
    def is_named_by_title(self) -> bool:
        return any(note.startswith(_NAMED) for note in self.notes)


@dataclass
class Parsed:
    kind: str
    datasets: dict[str, pd.DataFrame]
    states_known_at: bool
    notes: list[str] = field(default_factory=list)
    forecasts: pd.DataFrame | None = None
    """Earlier versions of the series, each with the time at which it was issued."""
    foreign_area: str | None = None
    """Whose values these are, if not the market's."""
    meter: MeterRows | None = None
    """A meter file's, which become datasets beside what is stored."""
    zone: str | None = None
    """In which its times were read, if any had no offset."""


def open_table(
    document: Document, mapping: Mapping, counts_ends: bool = False, habit: str = ""
) -> Opened:
    """Under the user's mapping first, and then under the names that its headings suggest."""
    header = document.header(lambda names: _is_header(names, mapping))
    if header is None:
        raise UnrecognisedError(
            f"{document.source}: no header in the first {HEADER_WITHIN_LINES} rows. Market, "
            "weather and meter files need a column `time`; fleet and charging files `customer_id`; "
            "signal files `time` or `second`. Name other columns with --map THEIRS=OURS."
        )
    table = read_table(document, header, habit, Margins(_dated(header.names, mapping)))
    table, renames = mapping.apply(replace(table, day_first=headings.is_european(header.names)))
    guessed = f"Read as {GUESSED}. If names look wrong, save the file as UTF-8."
    notes, names = [guessed] * (document.encoding == GUESSED), list(table.cells)
    if lines := table.passed_by:
        shown = ", ".join(map(str, lines[:LINES_SHOWN])) + ", ..." * (len(lines) > LINES_SHOWN)
        notes.append(f"Passed by as legends or totals: row{'s' * (len(lines) > 1)} {shown}.")
    if grid_kind(table):
        return Opened(table, renames, notes)
    is_meter = _has_meter_values(names)
    is_timed = is_meter or any(name in table for name in (*RANGES, *TIME_COLUMNS, "occupied"))
    if is_timed and not any(n in table for n in ("plug_in", *SIGNAL_COLUMNS, *CURVE_COLUMNS)):
        table = headings.with_times(table, counts_ends)
    if is_meter:
        table = headings.with_customer(table)
    if is_meter and "customer_id" not in table and not any(n in table for n in METER_COLUMNS):
        table, note = named_by_title(table, document, header)
        notes.append(note)
    on_change = bool(headings.among(header.names, headings.ON_CHANGE))
    return Opened(table, renames, notes, habits=Habits(on_change=on_change))


def named_by_title(table: Table, document: Document, header: Header) -> tuple[Table, str]:
    """One home's table, with the supply point above its header or else the file's name."""
    point = CUPS.search(document.title(header).upper())
    name = point[0] if point else PurePath(document.name).stem
    return table.with_columns(customer_id=name), (
        f"{_NAMED}{' and its title' * bool(point)}: {name}. "
        "For another name: --map :NAME=customer_id."
    )


def _has_meter_values(names: list[str]) -> bool:
    return bool(own_channels(names, {}) or told_channels(names)) and "plug_in" not in names


def _is_header(names: list[str], mapping: Mapping) -> bool:
    ours = [*names, *(plain_name(rename.ours) for rename in mapping.matching(names))]
    if grid_kind(ours):
        return True
    has_values = any(name in _VALUE_COLUMNS for name in ours)
    # A title may hold a word like `time` too, but then beside a value or alone.
    is_title = (
        sum(map(bool, names)) <= 2 and not has_values and _IN_A_TITLE.match("".join(names[1:]))
    )
    if (set(ours) & _KEY_COLUMNS and not is_title) or (not names[0] and has_values):
        return True
    is_timed = bool(headings.time_headings(names))
    return is_timed and (
        any(name in (*RANGES, "occupied") for name in ours) or _has_meter_values(ours)
    )


def _dated(names: list[str], mapping: Mapping) -> tuple[int, ...]:
    """The places of the columns that hold the rows' times."""
    stamps = (*TIME_COLUMNS, "plug_in")
    renames = [rename for rename in mapping.matching(names) if plain_name(rename.ours) in stamps]
    found = [name for rename in renames for name in rename.columns(names)]
    if grid_kind(names):
        return dated_in(names)
    if "plug_in" in names:
        found.append("plug_in")
    elif not found and not {*FLEET_COLUMNS[1:], *CONTRACT_COLUMNS[1:]} & set(names):
        found = headings.time_headings(names)
    return tuple(map(names.index, found))


def kind_of(table: Table) -> str:
    if kind := grid_kind(table):
        return kind
    if any(name in table for name in (*SIGNAL_COLUMNS, "second")):
        return "signal"
    if all(name in table for name in MERIT_COLUMNS[1:3]):
        return "reserve-bids"
    if CURVE_COLUMNS[0] in table:
        return "curves"
    if "plug_in" in table:
        return "charging"
    if not any(name in table for name in TIME_COLUMNS):
        has_devices = any(name in table for name in FLEET_COLUMNS[1:])
        has_terms = any(name in table for name in CONTRACT_COLUMNS[1:])
        return "contracts" if has_terms and not has_devices else "fleet"
    known = {name for name in RANGES if name in table}
    return series_kind(known) if known else "meter"


def series_kind(names: set[str]) -> str:
    return "weather" if names and names <= set(WEATHER) else "market"


def _require_known(table: Table, context: Context) -> None:
    name = table.text("customer_id").iloc[0]
    if name not in context.customers and not CUPS.fullmatch(name):
        raise InputError(
            f"{table.source}: it names no home, and the fleet has none called {name!r} like the "
            "file. Give --map :NAME=customer_id."
        )


def parse(opened: Opened, kind: str, context: Context) -> Parsed:
    readers = {
        "fleet": read_fleet,
        "charging": read_charging,
        "signal": read_signal,
        "contracts": read_contracts,
        "reserve-bids": read_merit_orders,
        "curves": read_curves,
        "dimming": read_dimmings,
        "grid-limits": read_location_limits,
    }
    table = opened.table
    parsed = Parsed(kind, {}, "known_at" in table, list(opened.notes))
    if kind == "meter":
        if opened.is_named_by_title and not context.enrols:
            _require_known(table, context)
        parsed.meter, used = read_meter(table, context, opened.habits)
    elif kind in readers:
        parsed.datasets, used = readers[kind](table, context)
    else:
        if opened.habits.on_change and context.interval_minutes is None:
            context = replace(context, interval_minutes=ON_CHANGE)
        parsed.datasets, used = read_series(table, context, parsed.notes)
    datasets, used = parsed.datasets, [*used, "known_at"]
    if not (kind in ("meter", "charging") or any(len(frame) for frame in datasets.values())):
        raise InputError(f"{table.source}: every value is empty.")
    unused = [
        name
        for name in table.cells.columns.difference(used, sort=False)
        if plain_name(name) not in used
    ]
    if astray := [r.ours for r in opened.renames if r.ours in unused and not r.is_constant]:
        raise InputError(
            f"{table.source}: --map makes columns that a {kind} file does not have: "
            f"{with_guesses(astray, _VALUE_COLUMNS)}."
        )
    if unused:
        parsed.notes.append(f"Columns left out: {with_guesses(unused, _VALUE_COLUMNS)}.")
    stamps = (*TIME_COLUMNS, "plug_in", *GRID_TIMES)
    if any(name in table and has_local_times(table, name) for name in stamps):
        parsed.zone = context.zone
        parsed.notes.append(f"Times without an offset are taken as {context.zone}.")
    if kind == "reserve-bids" and DIRECTION not in table:
        parsed.notes.append(f"Without {DIRECTION}, only upward bids are used.")
    if kind == "charging":
        ends = [name for name in ("plug_out", "departure") if name in table]
        if running := pd.concat(map(table.given, ends), axis=1).isna().all(axis=1).sum():
            parsed.notes.append(
                f"Sessions that are still running count once they have an end: {running}."
            )
    return parsed
