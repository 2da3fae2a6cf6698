"""Adding facts. Nothing is overwritten: a changed value is a new row."""

from dataclasses import dataclass
from datetime import date
from typing import Literal

import pandas as pd

from domain import clock
from domain.devices.grid_limits import DIMMINGS, LOCATION_LIMITS, SIGNAL_KEYS
from domain.devices.slots import further
from domain.schemas import check
from warehouse.database import Connection, insert, newest, query, scalar
from warehouse.further_devices import widen, with_further

KEYS = {
    "series": ("name", "time"),
    "signals": ("name", "time"),
    "activations": ("product", "time"),
    "merit_orders": ("product", "time", "share"),
    "calls": ("call_id",),
    DIMMINGS: SIGNAL_KEYS,
    LOCATION_LIMITS: ("grid_location", "time"),
    "homes": ("customer_id",),
    "readings": ("customer_id", "time"),
    "net_readings": ("customer_id", "time"),
    "occupancy": ("customer_id", "time"),
    "sessions": ("customer_id", "plug_in"),
    "contracts": ("customer_id", "valid_from"),
}
Timing = Literal["as stated", "corrections from now", "corrections backdated", "gaps only"]


@dataclass(frozen=True)
class Stored:
    new: int
    corrected: int


@dataclass(frozen=True)
class Preset:
    name: str
    homes: int
    seed: int


def add(
    connection: Connection,
    dataset: str,
    frame: pd.DataFrame,
    source: str,
    timing: Timing,
    simulated: bool = False,
) -> Stored:
    """Store the rows that say something new."""
    keys = ", ".join(KEYS[dataset])
    widen(connection, frame)
    given = [column for column in frame if not further(column)]
    unstated = (*KEYS[dataset], "known_at", "minutes")
    values = [name for name in with_further(connection, dataset, given) if name not in unstated]
    differs = " OR ".join(f"new.{column} IS DISTINCT FROM old.{column}" for column in values)
    connection.execute(f"CREATE OR REPLACE TEMP TABLE staged AS FROM {dataset} LIMIT 0")
    insert(connection, "staged", check(dataset, frame).assign(batch_id=next_batch(connection)))
    if timing == "corrections backdated":
        # Later versions are replaced too, or they would bring the old value back.
        connection.execute(f"""
            INSERT INTO staged SELECT DISTINCT new.* REPLACE (old.known_at AS known_at)
            FROM staged new JOIN {dataset} old USING ({keys}) WHERE old.known_at > new.known_at""")
    if timing == "gaps only":
        connection.execute(f"DELETE FROM staged WHERE ({keys}) IN (SELECT {keys} FROM {dataset})")
    from_now = timing == "corrections from now"
    version = keys if from_now else f"{keys}, known_at"
    now = f"TIMESTAMPTZ '{clock.now().isoformat()}'"
    known_at = f"greatest(new.known_at, old.known_at, {now})" if from_now else "new.known_at"
    connection.execute(f"""
        CREATE OR REPLACE TEMP TABLE changes AS
        WITH old AS (SELECT * FROM {dataset} SEMI JOIN staged USING ({keys}) {newest(version)})
        SELECT new.* REPLACE (if(old.batch_id IS NULL, new.known_at, {known_at}) AS known_at),
               old.batch_id IS NOT NULL AS corrects
        FROM staged new LEFT JOIN old USING ({version})
        WHERE old.batch_id IS NULL OR {differs}""")
    order = ", ".join(reversed(KEYS[dataset]))
    connection.execute(
        f"INSERT INTO {dataset} SELECT * EXCLUDE corrects FROM changes ORDER BY {order}"
    )
    new, corrected = (
        scalar(connection, "SELECT count(*) FROM changes WHERE corrects = ?", corrects)
        for corrects in (False, True)
    )
    if new + corrected:
        log_batch(connection, dataset, source, simulated, new + corrected)
    return Stored(new, corrected)


def add_preset_days(
    connection: Connection, days: list[date], homes: range, datasets: dict[str, pd.DataFrame]
) -> None:
    """Store the habits of the next generated homes for some days, without the cost of comparing."""
    present = preset_days(connection)
    if any(present.get(day, 0) != homes.start for day in days):
        return
    for dataset, frame in datasets.items():
        insert(connection, dataset, check(dataset, frame).assign(batch_id=next_batch(connection)))
        log_batch(connection, dataset, "preset", True, len(frame))
    connection.execute("INSERT OR REPLACE INTO preset_days SELECT unnest(?), ?", [days, homes.stop])


def preset(connection: Connection) -> Preset | None:
    rows = connection.execute("SELECT name, homes, seed FROM preset").fetchall()
    return Preset(*rows[0]) if rows else None


def preset_days(connection: Connection) -> dict[date, int]:
    """For how many homes each day has habits, in the order in which a sample takes them."""
    sql = "SELECT day, coalesce(preset_days.homes, preset.homes) FROM preset_days, preset"
    return dict(connection.execute(sql).fetchall())


def last_batches(connection: Connection, *datasets: str) -> int | None:
    """It changes whenever one of the datasets does."""
    sql = "SELECT max(batch_id) FROM batches WHERE list_contains(?, dataset)"
    return scalar(connection, sql, list(datasets))


def set_preset(connection: Connection, new: Preset) -> None:
    connection.execute("INSERT INTO preset VALUES (?, ?, ?)", [new.name, new.homes, new.seed])


def drop_preset(connection: Connection) -> None:
    """Remove a generated fleet with all that was generated for it."""
    for dataset in (name for name, keys in KEYS.items() if "customer_id" in keys):
        made = f"SELECT batch_id FROM batches WHERE simulated AND dataset = '{dataset}'"
        connection.execute(f"DELETE FROM {dataset} WHERE batch_id IN ({made})")
    connection.execute("DELETE FROM preset; DELETE FROM preset_days")


def customer_ids(connection: Connection) -> set[str]:
    return set(query(connection, "SELECT DISTINCT customer_id FROM homes")["customer_id"])


def generated_ids(connection: Connection) -> set[str]:
    made_up = "FROM homes SEMI JOIN (FROM batches WHERE simulated) USING (batch_id)"
    return set(query(connection, f"SELECT DISTINCT customer_id {made_up}")["customer_id"])


def simulated_datasets(connection: Connection) -> set[str]:
    """The datasets that hold made-up rows."""
    made_up = "SELECT batch_id FROM batches WHERE simulated"
    return {
        dataset
        for dataset in ("series", "homes")
        if scalar(connection, f"SELECT count(*) FROM {dataset} WHERE batch_id IN ({made_up})")
    }


def next_batch(connection: Connection) -> int:
    return scalar(connection, "SELECT coalesce(max(batch_id), 0) + 1 FROM batches")


def log_batch(
    connection: Connection, dataset: str, source: str, simulated: bool, rows: int
) -> None:
    connection.execute(
        "INSERT INTO batches VALUES (?, ?, ?, ?, ?, ?)",
        [next_batch(connection), dataset, source, simulated, rows, clock.now()],
    )
