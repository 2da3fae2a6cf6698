"""Someone else's statement of account: a row for each period, and a column for each line."""

import re
from dataclasses import dataclass, field, replace
from pathlib import Path

import pandas as pd

from connectors.files import headings
from connectors.files.account_periods import Periods, month_heading
from connectors.files.containers import read_file
from connectors.files.document import Document, plain_name
from connectors.files.mapping import Mapping
from connectors.files.margins import Margins
from connectors.files.numbers import read_numbers
from connectors.files.rows import TIME_COLUMNS, normal_id, with_guesses
from connectors.files.table import Table, read_table
from domain.errors import InputError
from domain.schemas.lines import LINES

LARGEST = 1e12
_OTHERS = (*TIME_COLUMNS, "minutes", "month", "day", "strategy", "reference")


@dataclass
class Account:
    figures: pd.DataFrame
    """A row for each cell with a number: strategy, start, end, line, theirs, source, row and
    reference. The strategy is empty where the file names none."""
    notes: list[str] = field(default_factory=list)


def read_account(path: Path, mapping: Mapping, periods: Periods) -> Account:
    """Every sheet or member that has a line of the ledger counts."""
    contents, frames, used = read_file(path), [], set()
    notes = list(contents.passed_by)
    for document in contents.documents:
        if (table := _table(document, mapping)) is None:
            notes.append(f"{document.source} has no line of the ledger, and is left out.")
            continue
        table, renames = mapping.apply(table)
        used |= set(renames)
        frames.append(_figures(table, periods, notes))
    known = [*LINES, *_OTHERS, *("date", "hour")]
    for rename in mapping.renames:
        if plain_name(rename.ours) not in known:
            raise InputError(f"--map: the table has no {with_guesses([rename.ours], known)}.")
        if frames and rename not in used:
            raise InputError(f"--map: {path} has no column {rename.theirs!r}.")
    if not frames:
        raise InputError(
            f"{path}: no column is a line of the ledger, like imbalance_mwh or net_cost_eur. "
            "Name them as in `flexbid export settlement`, or give --map THEIRS=OURS."
        )
    figures = pd.concat(frames, ignore_index=True)
    if figures.empty:
        raise InputError(f"{path}: every value is empty.")
    return Account(figures, list(dict.fromkeys(notes)))


def refuse_overlaps(figures: pd.DataFrame) -> None:
    """Even an exact repeat, as it may be an amount that is billed twice."""
    rows = figures.sort_values(["strategy", "line", "start", "row"])
    before = rows.groupby(["strategy", "line"])[["end", "row"]].shift()
    if (overlaps := rows["start"] < before["end"]).any():
        first = rows[overlaps].iloc[0]
        raise InputError(
            f"{first['source']}, row {first['row']}: {first['line']} of that time is in row "
            f"{before['row'][overlaps].iloc[0]:.0f} too. Add the two up, or remove one."
        )


def _table(document: Document, mapping: Mapping) -> Table | None:
    def has_line(names: list[str]) -> bool:
        ours = [*names, *(plain_name(rename.ours) for rename in mapping.matching(names))]
        return any(name in LINES for name in ours)

    header = document.header(lambda names: sum(map(bool, names)) > 1 and has_line(names))
    if (header := header or document.header(has_line)) is None:
        return None
    names = header.names
    stamps = [r for r in mapping.matching(names) if plain_name(r.ours) in (*TIME_COLUMNS, "month")]
    dated = [name for rename in stamps for name in rename.columns(names)]
    dated = dated or headings.time_headings(names) or [*filter(None, [month_heading(names)])]
    table = read_table(document, header, margins=Margins(tuple(map(names.index, dated))))
    return replace(table, day_first=headings.is_european(names))


def _figures(table: Table, periods: Periods, notes: list[str]) -> pd.DataFrame:
    table = table.with_columns(**{n: "" for n in ("strategy", "reference") if n not in table})
    table, rows = periods.of(table, table.text("strategy").str.lower(), notes)
    lines = [name for name in LINES if name in table]
    if unused := [name for name in table.cells if plain_name(name) not in (*lines, *_OTHERS)]:
        notes.append(f"Columns that are not compared: {with_guesses(unused, list(LINES))}.")
    if table.passed_by:
        shown = ", ".join(map(str, table.passed_by[:8])) + " and more" * (len(table.passed_by) > 8)
        notes.append(f"Rows of totals or remarks are not compared: {shown}.")
    plain = {n: _plain(table.cells[n]) for n in table.cells if plain_name(n) in lines}
    values = read_numbers(table.with_columns(**plain), dict.fromkeys(lines, (-LARGEST, LARGEST)))
    if empty := int(values.isna().sum(axis=None)):
        notes.append(f"Empty cells are not compared: {empty:,}.")
    rows = rows.assign(
        strategy=table.text("strategy").str.lower(),
        source=table.source,
        row=rows.index,
        reference=table.text("reference").map(_one_line),
    )
    cells = rows.join(values).melt(list(rows), lines, "line", "theirs")
    return cells.dropna(subset="theirs")


def _plain(cells: pd.Series) -> pd.Series:
    """Without the currency, and with a leading minus for accountants' brackets or trailing one."""
    bare = cells.str.replace(r"\s*(€|EUR)\s*", "", regex=True)
    return bare.str.replace(r"^\((\d.*)\)$|^(\d.*)-$", r"-\1\2", regex=True)


def _one_line(text: str) -> str:
    return re.sub(r"[\x00-\x1f\x7f-\x9f]+", " ", normal_id(text))
