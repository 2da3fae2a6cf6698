"""The state of live operation: devices, deliveries, alerts and fetches."""

import json
from datetime import date

import pandas as pd

from domain.markets.products import CONTINUOUS
from domain.strategies import LIVE
from warehouse.database import Connection, insert, newest, query, register, scalar
from warehouse.further_devices import columns_of, widen
from warehouse.inputs.set_aside import LIVE_SOURCE
from warehouse.outputs.runs import IN_PARTS

BID_COLUMNS = (
    "auction, product, time, minutes, quantity_mw, baseline_mw, price_eur, energy_price_eur"
)


def devices(connection: Connection, strategy: str) -> pd.DataFrame:
    rows = query(connection, "SELECT * EXCLUDE strategy FROM devices WHERE strategy = ?", strategy)
    return rows.set_index("customer_id")


def set_devices(connection: Connection, strategy: str, rows: pd.DataFrame) -> None:
    # Further devices that came before a column did still lack it.
    if not set(rows) <= columns_of(connection, "devices").keys():
        widen(connection, rows)
    connection.execute("DELETE FROM devices WHERE strategy = ?", [strategy])
    insert(connection, "devices", rows.reset_index().assign(strategy=strategy))


def since(connection: Connection, table: str, strategy: str, start: pd.Timestamp) -> pd.DataFrame:
    """The rows of telemetry or tracking from an instant on."""
    sql = f"FROM {table} WHERE strategy = ? AND time >= ? ORDER BY time"
    return query(connection, sql, strategy, start)


def mended_net(connection: Connection, strategy: str, late: pd.DataFrame) -> pd.DataFrame:
    """`net_kw` by home and step, with the consumption `kw` of each `part` for its estimate.

    It builds on earlier mendings, and leaves out the steps that a grid meter has told.
    """
    register(connection, "late", late)
    known = columns_of(connection, "telemetry")
    parts = [part for part in late["part"].unique() if f"{part}_kw" in known]
    estimate = " ".join(f"WHEN '{p}' THEN {'-' * (p == 'pv')}t.{p}_kw" for p in parts)
    return query(
        connection,
        f"""WITH stored AS (
                FROM (FROM net_readings SEMI JOIN late USING (customer_id, time)
                      {newest("customer_id, time")}) JOIN batches USING (batch_id)
            )
            SELECT customer_id, time,
                   any_value(coalesce(stored.net_kw, t.net_kw))
                   + sum(late.kw - CASE part {estimate} END) AS net_kw
            FROM late JOIN telemetry t USING (customer_id, time)
            LEFT JOIN stored USING (customer_id, time)
            WHERE t.strategy = ? AND coalesce(stored.source = ?, true)
            GROUP BY customer_id, time""",
        strategy,
        LIVE_SOURCE,
    )


def stages(connection: Connection, strategy: str) -> pd.DataFrame:
    """The runs that stand, of gates, clearings and settlements."""
    rows = query(
        connection,
        f"""SELECT run_id, stage, day, rung,
                  run_id NOT IN (SELECT run_id FROM bids WHERE quantity_mw <> 0) AS is_nil
           FROM runs WHERE strategy = ? AND status = 'done'
           AND stage NOT IN {IN_PARTS}""",
        strategy,
    )
    return rows.assign(day=rows["day"].dt.date)


def unsent(connection: Connection, strategy: str) -> pd.DataFrame:
    """The runs that made bids which have neither gone out nor been given up."""
    rows = query(
        connection,
        """SELECT run_id, stage, day, cutoff, rung FROM runs
           WHERE strategy = ? AND status = 'done' AND rung IS DISTINCT FROM 'missed'
           AND run_id IN (SELECT run_id FROM bids)
           AND run_id NOT IN (SELECT run_id FROM deliveries WHERE status <> 'staged')
           ORDER BY run_id""",
        strategy,
    )
    return rows.assign(day=rows["day"].dt.date)


def bids_of(connection: Connection, run_id: int) -> pd.DataFrame:
    return query(
        connection, f"SELECT {BID_COLUMNS} FROM bids WHERE run_id = ? ORDER BY rowid", run_id
    )


def delivery(connection: Connection, delivery_id: str, strategy: str) -> pd.Series | None:
    sql = "FROM deliveries WHERE delivery_id = ? AND strategy = ?"
    rows = query(connection, sql, delivery_id, strategy)
    return rows.iloc[0] if len(rows) else None


def set_delivery(connection: Connection, **row: object) -> None:
    key = [row["delivery_id"], row["strategy"]]
    connection.execute("DELETE FROM deliveries WHERE delivery_id = ? AND strategy = ?", key)
    marks = ", ".join("?" * len(row))
    connection.execute(
        f"INSERT INTO deliveries ({', '.join(row)}) VALUES ({marks})", list(row.values())
    )


def was_ordered(connection: Connection, strategy: str, time: pd.Timestamp) -> bool:
    """Whether a quarter-hour has had a continuous order, even one that was withdrawn."""
    sql = "SELECT count(*) FROM bids WHERE strategy = ? AND auction = ? AND time = ?"
    return bool(scalar(connection, sql, strategy, CONTINUOUS, time))


def unanswered(connection: Connection, strategy: str) -> pd.DataFrame:
    """The continuous orders that went out, and of whose fills nothing is known."""
    return query(
        connection,
        """SELECT delivery_id, closes, time, quantity_mw, price_eur
           FROM deliveries JOIN bids USING (strategy, auction, run_id)
           ANTI JOIN fills USING (strategy, time)
           WHERE strategy = ? AND auction = ? AND status = 'sent' ORDER BY time""",
        strategy,
        CONTINUOUS,
    )


def fill_versions(connection: Connection, strategy: str, time: pd.Timestamp) -> pd.DataFrame:
    """All that was told of a quarter-hour's order. The last one stands."""
    sql = "FROM fills WHERE strategy = ? AND time = ? ORDER BY run_id"
    return query(connection, sql, strategy, time)


def late_deliveries(connection: Connection, start: pd.Timestamp) -> pd.DataFrame:
    return query(connection, "FROM deliveries WHERE status = 'late' AND changed_at >= ?", start)


def has_sent(connection: Connection) -> bool:
    return bool(scalar(connection, "SELECT count(*) FROM deliveries WHERE strategy = ?", LIVE))


def forget(connection: Connection) -> None:
    connection.execute("DELETE FROM devices; DELETE FROM deliveries")


def last_runs(connection: Connection) -> pd.DataFrame:
    """The newest run of each stage and strategy."""
    return _runs(
        connection,
        """status IN ('done', 'failed')
           QUALIFY row_number() OVER (PARTITION BY strategy, stage ORDER BY run_id DESC) = 1""",
    )


def troubled_runs(connection: Connection, start: pd.Timestamp) -> pd.DataFrame:
    """Those that have failed or fallen back since an instant."""
    return _runs(
        connection,
        "started_at >= ? AND (status = 'failed' OR status = 'done' AND fallbacks > 0)",
        start,
    )


def series_ends(connection: Connection) -> pd.Series:
    """Up to when each series has values."""
    sql = "SELECT name, max(time + to_seconds(60 * minutes)) AS until FROM series GROUP BY ALL"
    return query(connection, sql).set_index("name")["until"].sort_index()


def fetches(connection: Connection) -> pd.DataFrame:
    return query(connection, "FROM fetches ORDER BY source")


def note_fetch(connection: Connection, source: str, now: pd.Timestamp, error: str | None) -> None:
    connection.execute("DELETE FROM fetches WHERE source = ?", [source])
    connection.execute("INSERT INTO fetches VALUES (?, ?, ?)", [source, now, error])


def open_alerts(connection: Connection) -> pd.DataFrame:
    """Those that have not ended, or have not been posted."""
    sql = "FROM alerts WHERE ended_at IS NULL OR posted_at IS NULL ORDER BY raised_at, rowid"
    return query(connection, sql)


def set_alerts(connection: Connection, problems: dict[str, str], now: pd.Timestamp) -> None:
    """Raise an alert for each new problem, and end those whose problem is gone."""
    connection.execute(
        "UPDATE alerts SET ended_at = ? WHERE ended_at IS NULL AND NOT list_contains(?, key)",
        [now, list(problems)],
    )
    for key, text in problems.items():
        connection.execute(
            """INSERT INTO alerts (key, text, raised_at) SELECT $1, $2, $3
               WHERE $1 NOT IN (SELECT key FROM alerts WHERE ended_at IS NULL)""",
            [key, text, now],
        )


def note_posted(connection: Connection, key: str, now: pd.Timestamp) -> None:
    connection.execute(
        "UPDATE alerts SET posted_at = ? WHERE key = ? AND posted_at IS NULL", [now, key]
    )


def _runs(connection: Connection, condition: str, *values: date) -> pd.DataFrame:
    rows = query(
        connection,
        f"""SELECT run_id, stage, strategy, day, status, rung, fallbacks, notes, started_at
            FROM runs WHERE {condition} ORDER BY run_id""",
        *values,
    )
    return rows.assign(day=rows["day"].dt.date, notes=rows["notes"].map(json.loads))
