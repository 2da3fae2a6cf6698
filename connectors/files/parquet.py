"""A Parquet file as a document."""

import tempfile
from pathlib import Path

import duckdb

from connectors.files.document import Document
from domain.errors import InputError

MAX_CELLS = 50_000_000
_CONFIG: dict = {"autoinstall_known_extensions": False, "memory_limit": "1GB", "threads": 1}


def read_parquet(source: str, data: bytes, max_bytes: int) -> Document:
    """Times with a zone come out in UTC with their offset, and those without one stay local."""
    with tempfile.TemporaryDirectory() as scratch, duckdb.connect(config=_CONFIG) as connection:
        path, text = Path(scratch, "in.parquet"), Path(scratch, "out.csv")
        path.write_bytes(data)
        try:
            connection.execute("SET TimeZone = 'UTC'; SET enable_progress_bar = false")
            stated = "SELECT sum(num_values), sum(total_uncompressed_size) FROM parquet_metadata(?)"
            cells, size = connection.execute(stated, [str(path)]).fetchall()[0]
            table = connection.read_parquet(str(path))
            # A dictionary makes one long text, stored once, as large as its rows are many.
            lengths = table.aggregate("coalesce(sum(strlen(COLUMNS(*)::VARCHAR)), 0)")
            if (
                (cells or 0) > MAX_CELLS
                or (size or 0) > max_bytes
                or (sum(lengths.fetchall()[0]) > max_bytes)
            ):
                raise InputError(
                    f"{source}: it holds more than {MAX_CELLS:,} cells or {max_bytes >> 20} MB. "
                    "Split it."
                )
            table.write_csv(str(text), header=True)
        except duckdb.Error as error:
            cause = str(error).splitlines()[0].replace(str(path), source)
            raise InputError(f"{source}: this Parquet file cannot be read: {cause}") from None
        # pandas stores an index without a name under this one.
        return Document(source, text.read_text("utf-8").replace("__index_level_0__", "", 1))
