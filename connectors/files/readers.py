"""The kinds of file that can be ingested, each read into the warehouse's datasets."""

from dataclasses import dataclass, field
from pathlib import Path

import pandas as pd

from connectors.files.charging import read_charging
from connectors.files.fleet import FLEET_COLUMNS, read_fleet
from connectors.files.meter import read_meter
from connectors.files.rows import Context, with_guesses
from connectors.files.series import read_series
from connectors.files.signal import SIGNAL_COLUMNS, read_signal
from connectors.files.table import Table, plain_name, read_table
from connectors.files.times import has_local_times
from domain.encoding import GUESSED
from domain.errors import InputError
from domain.series import RANGES, WEATHER

KINDS = ("market", "weather", "fleet", "meter", "charging", "signal")
_EXPECTED = (
    "Market, weather and meter files need a column `time`; fleet and charging files "
    "`customer_id`; signal files `time` or `second`."
)


@dataclass
class Parsed:
    kind: str
    datasets: dict[str, pd.DataFrame]
    states_known_at: bool
    notes: list[str] = field(default_factory=list)


def open_file(path: Path, kind: str | None) -> tuple[Table, str]:
    """A file's cells and its kind, detected from the columns unless it is given."""
    if kind is not None and kind not in KINDS:
        raise InputError(f"There is no kind {kind!r}. Choose from: {', '.join(KINDS)}.")
    table = read_table(
        path, lambda names: bool({"time", "customer_id", "second"} & set(names)), _EXPECTED
    )
    if kind:
        return table, kind
    if any(name in table for name in (*SIGNAL_COLUMNS, "second")):
        return table, "signal"
    if "plug_in" in table:
        return table, "charging"
    if "time" not in table:
        return table, "fleet"
    known = {name for name in RANGES if name in table}
    if known:
        return table, "weather" if known <= set(WEATHER) else "market"
    return table, "meter"


def parse(table: Table, kind: str, context: Context) -> Parsed:
    readers = {
        "fleet": read_fleet,
        "meter": read_meter,
        "charging": read_charging,
        "signal": read_signal,
    }
    datasets, used = readers.get(kind, read_series)(table, context)
    if not any(len(frame) for frame in datasets.values()):
        raise InputError(f"{table.source}: every value is empty.")
    parsed = Parsed(kind, datasets, "known_at" in table)
    unused = [
        name
        for name in table.cells
        if name not in used and plain_name(name) not in (*used, "known_at")
    ]
    if unused:
        parsed.notes.append(f"Columns left out: {with_guesses(unused, [*RANGES, *FLEET_COLUMNS])}.")
    if any(name in table and has_local_times(table, name) for name in ("time", "plug_in")):
        parsed.notes.append(f"Times without an offset are taken as {context.zone}.")
    if table.encoding == GUESSED:
        parsed.notes.append(f"Read as {GUESSED}. If names look wrong, save the file as UTF-8.")
    if kind == "charging":
        endless = datasets["sessions"][["plug_out", "departure"]].isna().all(axis=1).sum()
        parsed.notes += [f"{endless} sessions have no end: stored, but not used."] * bool(endless)
    return parsed
