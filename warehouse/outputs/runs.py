"""The record of each run, stored together with its results."""

import json
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from datetime import date
from importlib.metadata import version
from pathlib import Path
from typing import Any, Literal

import pandas as pd

from domain import clock
from domain.markets.products import CONTINUOUS, FILL, LATE_BACKUP, RESERVE_MARKETS, renewal_stage
from domain.schemas import check
from warehouse.database import Connection, insert, query, reading, scalar, writing
from warehouse.further_devices import widen

RESULTS = (
    "forecasts",
    "scenarios",
    "bids",
    "awards",
    "fills",
    "telemetry",
    "settlement",
    "allocations",
    "incidents",
    "days",
    "savings",
    "outcomes",
    "scores",
    "tracking",
    "contributions",
    "reserve",
    "earnings",
    "offers",
    "dispatches",
    "call_results",
    "fits",
    "fit_sums",
)
# These stages run many times a day, once for each cut-off.
IN_PARTS = (
    "intraday",
    "forecast",
    "mpc",
    "offers",
    CONTINUOUS,
    FILL,
    LATE_BACKUP,
    *map(renewal_stage, RESERVE_MARKETS),
)


@dataclass
class Run:
    """One stage for one strategy and delivery day, on the inputs known at `cutoff`."""

    stage: str
    strategy: str
    day: date
    cutoff: pd.Timestamp
    config: dict[str, Any]
    rung: str | None = None
    solver_status: str | None = None
    fallbacks: int = 0
    notes: list[str] = field(default_factory=list)
    timings_s: dict[str, float] = field(default_factory=dict)
    started_at: pd.Timestamp = field(default_factory=clock.now)
    last_batch_id: int | None = None
    """The newest batch that was read; else the newest when the run is stored."""
    replaces: int | None = None
    """The run that this one is a new version of."""

    @contextmanager
    def timing(self, part: str) -> Iterator[None]:
        start = time.perf_counter()
        try:
            yield
        finally:
            self.timings_s[part] = self.timings_s.get(part, 0.0) + time.perf_counter() - start


def record(path: Path, run: Run, results: dict[str, pd.DataFrame]) -> bool:
    """Store a run with its results, unless another process was quicker with the same one."""
    for dataset, frame in results.items():
        check(dataset, frame)
    with writing(path) as connection:
        return store(connection, run, results)


def store(connection: Connection, run: Run, results: dict[str, pd.DataFrame]) -> bool:
    """`record` inside a larger transaction, for results that are checked already."""
    # A further device from before a migration lacks the columns that came with it.
    widen(connection, results.get("telemetry", ()))
    if run.replaces is not None and not supersede(connection, run.replaces):
        return False
    if scalar(
        connection,
        """SELECT count(*) FROM runs WHERE status = 'done' AND stage = ? AND strategy = ?
           AND day = ? AND (cutoff = ? OR ?)""",
        *(run.stage, run.strategy, run.day, run.cutoff, run.stage not in IN_PARTS),
    ):
        return False
    labels = {"strategy": run.strategy, "day": pd.Timestamp(run.day)}
    run_id = _insert_run(connection, run, "done")
    for dataset, frame in results.items():
        known_at = frame.get("known_at", run.cutoff)
        insert(connection, dataset, frame.assign(**labels, known_at=known_at, run_id=run_id))
    return True


def supersede(connection: Connection, run_id: int) -> bool:
    """Let a run's results stop counting. They stay stored."""
    change = "UPDATE runs SET status = 'superseded' WHERE run_id = ? AND status = 'done'"
    return bool(scalar(connection, change, run_id))


def record_without_results(path: Path, run: Run, status: Literal["failed", "unchanged"]) -> None:
    with writing(path) as connection:
        _insert_run(connection, run, status)


def finished(path: Path, first: date, last: date) -> pd.DataFrame:
    with reading(path) as connection:
        return _finished(connection, first, last)


def discard(connection: Connection, strategies: list[str] | None, first: date = date.min) -> None:
    """Remove the results of some strategies, or all, from a day on. Their runs stay on record."""
    which = "day >= $1 AND ($2::VARCHAR[] IS NULL OR list_contains($2, strategy))"
    for table in RESULTS:
        connection.execute(f"DELETE FROM {table} WHERE {which}", [first, strategies])
    connection.execute(
        f"UPDATE thinned SET before = $1 WHERE {which.replace('day', 'before')}",
        [first, strategies],
    )
    connection.execute(
        f"UPDATE runs SET status = 'discarded' WHERE status <> 'failed' AND {which}",
        [first, strategies],
    )


def last_batch(connection: Connection) -> int | None:
    return scalar(connection, "SELECT max(batch_id) FROM batches")


def _finished(connection: Connection, first: date, last: date) -> pd.DataFrame:
    runs = query(
        connection,
        "SELECT * FROM runs WHERE status = 'done' AND day BETWEEN ? AND ? ORDER BY run_id",
        first,
        last,
    )
    parsed = {name: runs[name].map(json.loads) for name in ("notes", "timings_s", "config")}
    return runs.assign(day=runs["day"].dt.date, **parsed)


def _insert_run(connection: Connection, run: Run, status: str) -> int:
    run_id = scalar(connection, "SELECT coalesce(max(run_id), 0) + 1 FROM runs")
    row = {
        **{name: value for name, value in vars(run).items() if name != "replaces"},
        "run_id": run_id,
        "last_batch_id": run.last_batch_id or last_batch(connection),
        "status": status,
        "notes": json.dumps(list(dict.fromkeys(run.notes)), ensure_ascii=False),
        "timings_s": json.dumps({part: round(s, 3) for part, s in run.timings_s.items()}),
        "config": json.dumps(run.config),
        "version": version("flexbid"),
    }
    marks = ", ".join("?" * len(row))
    connection.execute(f"INSERT INTO runs ({', '.join(row)}) VALUES ({marks})", list(row.values()))
    return run_id
