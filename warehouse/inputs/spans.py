"""From when to when some facts are stored."""

import pandas as pd

from warehouse.database import Connection, query

Span = tuple[pd.Timestamp, pd.Timestamp]


def of_series(connection: Connection, name: str) -> Span | None:
    return _span(connection, "series WHERE name = ?", name)


def of_readings(connection: Connection, customers: list[str]) -> Span | None:
    """Of the household's meter or the grid's."""
    both = " UNION ALL ".join(
        f"SELECT customer_id, time FROM {t}" for t in ("readings", "net_readings")
    )
    return _span(connection, f"({both}) WHERE customer_id IN (SELECT unnest(?))", customers)


def _span(connection: Connection, rows: str, value: object) -> Span | None:
    found = query(connection, f"SELECT min(time) AS first, max(time) AS last FROM {rows}", value)
    return None if found.isna().any(axis=None) else (found["first"][0], found["last"][0])
