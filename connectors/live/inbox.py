"""Awards, activations and dimming signals, as they come in CSV or JSON files."""

import time
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from connectors.files.document import Document
from connectors.files.grid_limits import DIMMING_COLUMNS, dated_in, grid_kind, signals_in
from connectors.files.margins import Margins
from connectors.files.numbers import read_numbers
from connectors.files.rows import required_times, without_repeats
from connectors.files.table import Table, read_table
from connectors.live.homes import FROM_BROKER
from connectors.live.payloads import MAX_MESSAGE_BYTES
from domain.devices.fleet import Fleet
from domain.devices.grid_limits import SIGNAL_KEYS
from domain.errors import InputError
from domain.markets.products import PRODUCTS, quarter_hourly, reserves_of
from domain.markets.series import DAY_AHEAD, RANGES
from domain.timegrid import STEP, STEP_MINUTES

# A file that changed more lately may still be being written.
SETTLED_S = 1.0
MAX_MW, MAX_KEYS = 10_000, 30
DONE, REJECTED = "done", "rejected"


@dataclass(frozen=True)
class Awards:
    delivery_id: str
    rows: pd.DataFrame
    """Columns product, time, quantity_mw and price_eur."""


def waiting(inbox: Path) -> list[Path]:
    """Oldest first. Hidden files and those that end in .tmp or .part are left alone."""
    changed = {}
    for path in inbox.glob("[!.]*"):
        # The controller looks while the watch puts files away.
        with suppress(FileNotFoundError):
            if path.is_file() and path.suffix not in (".tmp", ".part"):
                changed[path] = path.stat().st_mtime
    return [
        path
        for path in sorted(changed, key=lambda path: (changed[path], path.name))
        if path.name.startswith(FROM_BROKER) or abs(time.time() - changed[path]) > SETTLED_S
    ]


def put_away(path: Path, fault: str | None) -> None:
    """Nothing is deleted or overwritten. A rejected file gets its cause beside it."""
    folder = path.parent / (REJECTED if fault else DONE)
    folder.mkdir(exist_ok=True)
    target = folder / path.name
    if target.exists():
        target = target.with_stem(f"{path.stem[:200]}-{time.time_ns()}")
    if fault:
        target.with_name(f"{target.name[:240]}.why").write_text(fault + "\n", "utf-8")
    path.rename(target)


def holds_dimmings(path: Path) -> bool:
    return _signal_table(_document(path)) is not None


def dimmings(path: Path, zone: str, fleet: Fleet) -> pd.DataFrame | None:
    """The dataset `dimmings`, or None for a file of another kind."""
    if (table := _signal_table(_document(path))) is None:
        return None
    homes = {name: fleet[name] for name in ("grid_location", "dimmable")}
    rows = signals_in(table, zone, pd.DataFrame(homes, fleet.index))
    return rows.sort_values("known_at", kind="stable").drop_duplicates(
        list(SIGNAL_KEYS), keep="last"
    )


def read(path: Path, zone: str) -> Awards | pd.DataFrame:
    """Awards if the file names a delivery, and else activations by product and quarter-hour."""
    table = _table(_document(path))
    is_award = "delivery_id" in table
    allowed = PRODUCTS if is_award else [reserve.name for reserve in reserves_of("tertiary")]
    product = table.text("product").str.lower()
    hint = "" if is_award else "; awards need a delivery_id"
    table.refuse(~product.isin(allowed), "product", f"is none of {', '.join(allowed)}{hint}")
    start = required_times(table, "time", zone, product)
    table.refuse(start != start.dt.floor(STEP), "time", "starts no quarter-hour")
    ranges: dict[str, tuple[float, float]] = {"quantity_mw": (-MAX_MW * is_award, MAX_MW)}
    ranges |= {"price_eur": RANGES[DAY_AHEAD]} if is_award else {"minutes": (STEP_MINUTES, 240)}
    numbers = read_numbers(table, ranges)
    for name in numbers:
        table.refuse(numbers[name].isna(), name, "is no number")
    keys = pd.DataFrame({"product": product, "time": start})
    rows = keys.join(numbers)[without_repeats(table, "time", keys, numbers)]
    if is_award:
        ids = table.text("delivery_id").str.lower()
        table.refuse(ids != ids.iloc[0], "delivery_id", "is a second delivery in one file")
        return Awards(ids.iloc[0], rows)
    table.refuse(numbers["minutes"] % STEP_MINUTES > 0, "minutes", "is no multiple of 15")
    quarters = quarter_hourly(rows.astype({"minutes": int})).drop(columns="minutes")
    if quarters.duplicated(["product", "time"]).any():
        raise InputError(f"{path.name}: two activations of one product overlap.")
    return quarters


def _document(path: Path) -> Document:
    if path.stat().st_size > MAX_MESSAGE_BYTES:
        raise InputError(f"{path.name}: the file is larger than {MAX_MESSAGE_BYTES >> 20} MB.")
    return Document.of_bytes(path.name, path.read_bytes())


def _signal_table(document: Document) -> Table | None:
    if not document.starts_with("{", "["):
        header = document.header(lambda names: grid_kind(names) == "dimming")
        if header is None:
            return None
        return read_table(document, header, margins=Margins(dated_in(header.names)))
    content = document.json()
    if not isinstance(content, dict) or "dimming" not in content:
        return None
    rows = _rows(document, content, "dimming")
    names = dict.fromkeys([*DIMMING_COLUMNS, *(name for row in rows for name in row)])
    if len(names) > MAX_KEYS:
        raise InputError(f"{document.source}: its signals have over {MAX_KEYS} different keys.")
    return Table.of_values(document.source, {n: [row.get(n) for row in rows] for n in names})


def _rows(document: Document, content: Any, *keys: str) -> list[dict[str, Any]]:
    if not isinstance(content, dict) or content.get("v") != 1:
        raise InputError(f'{document.source}: this is no object with "v": 1.')
    rows = next((content[key] for key in keys if key in content), None)
    if not (isinstance(rows, list) and rows and all(isinstance(row, dict) for row in rows)):
        names = " or ".join(f'"{key}"' for key in keys)
        raise InputError(f"{document.source}: it needs a list {names}.")
    return rows


def _table(document: Document) -> Table:
    if not document.starts_with("{", "["):
        header = document.header(lambda names: {"product", "time"} <= set(names))
        if header is None:
            raise InputError(f"{document.source}: no header with the columns product and time.")
        return read_table(document, header)
    content = document.json()
    rows = _rows(document, content, "awards", "activations")
    names = ("product", "time", "minutes", "quantity_mw", "price_eur")
    columns = {name: [row.get(name) for row in rows] for name in names}
    if "awards" in content:
        columns["delivery_id"] = [content.get("delivery_id")] * len(rows)
    return Table.of_values(document.source, columns)
