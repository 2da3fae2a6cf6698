"""Numbers and switches from text cells."""

import re

import numpy as np
import pandas as pd

from connectors.files.table import Table

_GROUPING = re.compile(r"(?<=\d)[\s'\u2019](?=\d{3}(?!\d))")
_SPELLINGS = {
    mark: re.compile(
        rf"[+-]?(?:(?:[1-9]\d{{0,2}}(?:\{group}\d{{3}})+|\d+)(?:\{mark}\d*)?|\{mark}\d+)(?:[eE][+-]?\d+)?",
        re.ASCII,
    )
    for mark, group in ((".", ","), (",", "."))
}
DIGITS = 9
"""Converted values are rounded to these, so that 5.419 cent/kWh are 54.19 EUR/MWh."""
_YES = r"1(\.0)?|true|t|yes|y|wahr|ja|sim|s[ií]|verdadero|verdadeiro"
_NO = r"0(\.0)?|false|f|no|n|falsch|nein|n[aã]o|falso"


def read_numbers(table: Table, ranges: dict[str, tuple[float, float]]) -> pd.DataFrame:
    """Columns as floats within their ranges, NaN where empty. One decimal mark holds for a file."""
    cells = pd.DataFrame({name: table.given(name) for name in ranges}, index=table.cells.index)
    texts = [text for text in pd.unique(cells.to_numpy().ravel()) if isinstance(text, str)]
    readings = {mark: {text: number(text, mark) for text in texts} for mark in _SPELLINGS}
    values = readings[_decimal_mark(table, cells, readings)]
    numbers = cells.apply(lambda column: column.map(values)).astype(float)
    for name in ranges.keys() & table.factors.keys():
        numbers[name] = (numbers[name] * table.factors[name]).round(DIGITS)
    for name, (low, high) in ranges.items():
        table.refuse(
            cells[name].notna() & numbers[name].isna(),
            name,
            "is not a number like the file's others",
        )
        outside = (numbers[name] < low) | (numbers[name] > high)
        table.refuse(outside, name, f"is outside {low:g} to {high:g}")
    return numbers


def read_switch(table: Table, column: str) -> pd.Series:
    """1 for yes, 0 for no and NaN where empty."""
    cells = table.given(column)
    words = cells.fillna("").str.lower().str.replace(",", ".")
    yes, no = words.str.fullmatch(_YES), words.str.fullmatch(_NO)
    table.refuse(cells.notna() & ~yes & ~no, column, "is not yes or no")
    return yes.astype(float).where(cells.notna())


def number(text: str, mark: str) -> float:
    """NaN unless `text` is a number with this decimal mark."""
    text = _GROUPING.sub("", text.replace("\u2212", "-"))
    if not _SPELLINGS[mark].fullmatch(text):
        return np.nan
    return float(text.replace("," if mark == "." else ".", "").replace(",", "."))


def _decimal_mark(table: Table, cells: pd.DataFrame, readings: dict[str, dict[str, float]]) -> str:
    """The mark under which more cells are numbers. A tie that changes a value is refused."""
    point, comma = (pd.Series(readings[mark], dtype=float) for mark in ".,")
    if point.count() != comma.count():
        return "." if point.count() > comma.count() else ","
    if table.decimal_mark:
        return table.decimal_mark
    doubtful = point.index[(point != comma) & point.notna() & comma.notna()]
    # Between commas, as programs write it, 1.234 has a decimal point.
    if table.separator == ",":
        doubtful = [text for text in doubtful if "," in text]
    cause = (
        "may hold a decimal mark or a thousands mark; "
        "write it without thousands marks and not with three decimals"
    )
    for name in cells:
        table.refuse(cells[name].isin(doubtful), name, cause)
    return "."
