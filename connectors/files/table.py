"""A delimited text file as a table of text cells, however it was saved."""

import csv
import io
import re
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from domain.encoding import decode
from domain.errors import InputError

MAX_BYTES = 500 * 2**20
HEADER_WITHIN_LINES = 30
SEPARATORS = ",;\t|"
MISSING = ("", "na", "n/a", "n.a.", "nan", "null", "#n/a", "-", "nat", "<na>")
_BINARY = {
    b"PK\x03\x04": "a zip or Excel",
    b"PAR1": "a Parquet",
    b"\xd0\xcf\x11\xe0": "an Excel",
    b"\x1f\x8b": "a gzip",
}


@dataclass(frozen=True)
class Table:
    source: str
    cells: pd.DataFrame
    """Trimmed text under the names as written, indexed by line number."""
    separator: str
    encoding: str

    def __contains__(self, column: str) -> bool:
        return column in map(plain_name, self.cells.columns)

    def text(self, column: str) -> pd.Series:
        """A column by its written or plain name."""
        if column in self.cells:
            return self.cells[column]
        for written in self.cells.columns:
            if plain_name(written) == column:
                return self.cells[written].rename(column)
        raise InputError(f"{self.source}: the column {column} is missing.")

    def given(self, column: str) -> pd.Series:
        """A column with NaN for every spelling of "no value"."""
        text = self.text(column)
        blanks = [value for value in text.unique() if value.lower() in MISSING]
        return text.mask(text.isin(blanks))

    def refuse(self, bad: pd.Series, column: str, cause: str) -> None:
        """Stop at the first of the `bad` rows, if there is one."""
        if bad.any():
            line, more = bad.idxmax(), int(bad.sum()) - 1
            value = self.text(column)[line]
            shown = (
                repr(value if len(value) <= 60 else value[:60] + "...")
                if value
                else "an empty cell"
            )
            others = f" ({more} more row{'s' * (more > 1)} like it)" if more else ""
            raise InputError(
                f"{self.source}, row {line}, column {column}: {shown} {cause}{others}."
            )


def plain_name(written: str) -> str:
    return re.sub(r"[\s\-]+", "_", written.strip().lower())


def read_table(path: Path, is_header: Callable[[list[str]], bool], expected: str) -> Table:
    """Read from the first line that `is_header` accepts, skipping titles and empty rows."""
    source = str(path)
    text, encoding = decode(_read_bytes(path), source)
    lines = re.split(r"\r\n|\r|\n", text)
    start, separator = _find_header(lines, is_header, source, expected)
    reader = csv.reader(
        io.StringIO("\n".join(lines[start:])),
        delimiter=separator,
        skipinitialspace=separator != "\t",
        strict=False,
    )
    rows, numbers, line = [], [], start + 1
    try:
        header = [name.strip() for name in next(reader)]
        line = start + reader.line_num + 1
        for row in reader:
            if any(cell.strip() for cell in row) and not (len(row) == 1 and row[0].startswith("#")):
                rows.append(_fitted(row, header, source, line))
                numbers.append(line)
            line = start + reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"{source}, row {line}: {error}. Is a quote left open?") from None
    if not rows:
        raise InputError(f"{source}: there are no rows below the header.")

    cells = pd.DataFrame(rows, index=numbers, dtype=str).apply(lambda column: column.str.strip())
    # Files that were joined by hand repeat their header.
    cells = cells[(cells != header).any(axis=1)].set_axis(header, axis=1)
    cells = cells.loc[:, [bool(name) for name in header]]
    names = pd.Index(map(plain_name, cells.columns))
    if names.has_duplicates:
        raise InputError(
            f"{source}, row {start + 1}: the column {names[names.duplicated()][0]} is there twice."
        )
    return Table(source, cells, separator, encoding)


def _read_bytes(path: Path) -> bytes:
    try:
        if path.stat().st_size > MAX_BYTES:
            raise InputError(f"{path}: the file is larger than {MAX_BYTES >> 20} MB. Split it.")
        with path.open("rb") as file:
            data = file.read(MAX_BYTES)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}.") from None
    for mark, kind in _BINARY.items():
        if data.startswith(mark):
            raise InputError(f"{path}: this is {kind} file. Save or unpack it as CSV.")
    if not data.strip():
        raise InputError(f"{path}: the file is empty.")
    return data


def _find_header(
    lines: list[str], is_header: Callable[[list[str]], bool], source: str, expected: str
) -> tuple[int, str]:
    for number, line in enumerate(lines[:HEADER_WITHIN_LINES]):
        for separator in sorted(SEPARATORS, key=line.count, reverse=True):
            names = [plain_name(name.strip(' "')) for name in line.split(separator)]
            if is_header(names):
                return number, separator
    raise InputError(f"{source}: no header in the first {HEADER_WITHIN_LINES} rows. {expected}")


def _fitted(row: list[str], header: list[str], source: str, line: int) -> list[str]:
    named = max(position for position, name in enumerate(header) if name) + 1
    if any(cell.strip() for cell in row[named:]) or len(row) < named:
        hint = "Is a decimal comma unquoted?" if len(row) > named else "Is the file cut off?"
        raise InputError(f"{source}, row {line}: {len(row)} cells under {named} columns. {hint}")
    return (row + [""] * len(header))[: len(header)]
