"""Offers as the files that go to a grid operator, and as those that stay at home."""

import json
from collections.abc import Mapping

import pandas as pd

_TIME = "%Y-%m-%dT%H:%M:%S+00:00"


def offer_files(
    tables: Mapping[str, pd.DataFrame], issued: pd.Timestamp, basis: str
) -> dict[str, bytes]:
    """Each table as CSV and as JSON, by file name."""
    files = {}
    for name, table in tables.items():
        times = table["time"].astype("category").cat.rename_categories(lambda t: t.strftime(_TIME))
        rows = table.round(dict.fromkeys(table.select_dtypes(float), 3)).assign(time=times)
        head = json.dumps({"v": 1, "issued": issued.strftime(_TIME), "basis": basis})
        files[f"{name}.json"] = f'{head[:-1]}, "offers": {rows.to_json(orient="records")}}}\n'
        named = {
            c: rows[c].astype("category").map(as_text)
            for c in ("grid_location", "customer_id")
            if c in rows
        }
        files[f"{name}.csv"] = rows.assign(**named).to_csv(index=False, lineterminator="\n")
    return {name: text.encode() for name, text in files.items()}


def as_text(name: str) -> str:
    """A spreadsheet would run text that starts like a formula."""
    return f"'{name}" if name.startswith(("=", "+", "-", "@")) else name
