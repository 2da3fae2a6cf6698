"""The sheets of an Excel workbook as documents."""

import io
import warnings
from collections.abc import Iterator
from contextlib import closing
from datetime import datetime, time, timedelta
from typing import Any

import openpyxl

from connectors.files.document import Document
from domain.errors import InputError, cause_of

MAX_CELLS = 10_000_000


def read_workbook(source: str, data: bytes, max_bytes: int) -> list[Document]:
    """Each visible sheet that is not empty. A formula counts with the value saved for it."""
    cells = size = 0

    def rows(sheet: Any) -> Iterator[list[str]]:
        nonlocal cells, size
        # Programs other than Excel often state a wrong extent.
        sheet.reset_dimensions()
        for row in sheet.iter_rows(values_only=True):
            cells += max(len(row), 1)
            texts = [_text(value) for value in row]
            size += sum(map(len, texts))
            if cells > MAX_CELLS or size > max_bytes:
                raise InputError(
                    f"{source}: it holds over {MAX_CELLS:,} cells or too much text. Save it as CSV."
                )
            yield texts

    try:
        with warnings.catch_warnings(action="ignore"):
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            with closing(book):
                shown = [sheet for sheet in book.worksheets if sheet.sheet_state == "visible"]
                sheets = {sheet.title: list(rows(sheet)) for sheet in shown}
    except InputError:
        raise
    except Exception as error:  # openpyxl raises whatever its parsers meet.
        raise InputError(f"{source}: this Excel file is damaged: {cause_of(error)}.") from None
    filled = {title: table for title, table in sheets.items() if any(map(any, table))}
    return [
        Document.of_rows(source if len(filled) == 1 else f"{source} [{title}]", _padded(table))
        for title, table in filled.items()
    ]


def _padded(rows: list[list[str]]) -> Iterator[list[str]]:
    """A sheet leaves out the empty cells that end a row, which in text would mean a cut."""
    width = min(max(map(len, rows)), MAX_CELLS // len(rows))
    return (row + [""] * (width - len(row)) for row in rows)


def _text(value: Any) -> str:
    if isinstance(value, datetime):
        # Excel keeps times as fractions of a day, and formulas add up their rounding errors.
        value = (value + timedelta(seconds=0.5)).replace(microsecond=0)
        return str(value.date() if value.time() == time.min else value)
    if isinstance(value, timedelta):
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"
    return "" if value is None else " ".join(str(value).splitlines())
