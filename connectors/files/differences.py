"""The differences from a statement of account, as a file for a spreadsheet."""

from pathlib import Path

import pandas as pd

from connectors.files.offers import as_text
from domain.errors import InputError

SUFFIXES = (".csv", ".xlsx")
_SHEET_ROWS = 2**20 - 1


def write_differences(rows: pd.DataFrame, path: Path) -> None:
    try:
        if path.suffix.lower() == ".xlsx":
            _write_workbook(rows, path)
            return
        texts = [name for name in rows if not pd.api.types.is_numeric_dtype(rows[name])]
        shown = rows.assign(**{name: rows[name].map(as_text, "ignore") for name in texts})
        shown.to_csv(path, index=False, encoding="utf-8-sig", float_format=_plain)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror or error}.") from None


def _plain(number: float) -> str:
    return f"{number:.6f}".rstrip("0").rstrip(".")


def _write_workbook(rows: pd.DataFrame, path: Path) -> None:
    if len(rows) > _SHEET_ROWS:
        raise InputError(f"{path}: {len(rows):,} rows are too many for Excel. Name a .csv file.")
    with pd.ExcelWriter(path, engine="openpyxl") as writer:
        rows.to_excel(writer, sheet_name="differences", index=False, freeze_panes=(1, 0))
        for cells in writer.sheets["differences"].iter_rows():
            for cell in cells:
                # The library takes text that starts with = for a formula, and #N/A for an error.
                if cell.data_type in ("f", "e"):
                    cell.data_type, cell.quotePrefix = "s", True
