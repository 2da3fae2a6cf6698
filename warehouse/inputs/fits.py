"""What a strategy has learnt of its homes, and the telemetry that it learns from."""

from datetime import date

import numpy as np
import pandas as pd

from domain.devices.arrays import Arrays
from domain.devices.fleet import Fleet
from domain.timegrid import STEP_MINUTES, Grid
from warehouse.database import Connection, query, scalar
from warehouse.further_devices import columns_of
from warehouse.inputs.readings import register_positions

LEARN = "learn"
# Its day is a replay's first, and its cut-off that day's start.
RUN_IN = "run-in"


def newest_run(
    connection: Connection, strategy: str, cutoff: pd.Timestamp, since: date
) -> int | None:
    """Of those that learnt from a day from `since` on, which was over at the cut-off."""
    sql = """SELECT arg_max(run_id, (cutoff, stage = $1)) FROM runs
             WHERE stage IN ($1, $2) AND status = 'done' AND strategy = $3 AND cutoff <= $4
               AND day - (stage = $2)::INTEGER >= $5"""
    return scalar(connection, sql, LEARN, RUN_IN, strategy, cutoff, since)


def values(connection: Connection, run_id: int | None) -> pd.DataFrame:
    sql = "SELECT customer_id, device, name, value, sheet FROM fits WHERE run_id = ?"
    return query(connection, sql, run_id)


def sums(connection: Connection, run_id: int | None, fleet: Fleet) -> pd.DataFrame:
    register_positions(connection, fleet)
    sql = """SELECT customer_id, device, sums, sheet FROM fit_sums
             SEMI JOIN positions USING (customer_id) WHERE run_id = ?"""
    return query(connection, sql, run_id)


def has_measured(connection: Connection, strategy: str, day: date) -> bool:
    sql = "SELECT EXISTS (FROM telemetry WHERE strategy = ? AND day = ? AND measured)"
    return scalar(connection, sql, strategy, day)


def telemetry(connection: Connection, strategy: str, fleet: Fleet, grid: Grid) -> Arrays:
    """By step and home, NaN where there is none. Flags are numbers too."""
    register_positions(connection, fleet)
    kinds = columns_of(connection, "telemetry")
    names = [n for n, kind in kinds.items() if kind in ("FLOAT", "DOUBLE", "BOOLEAN")]
    names = [name for name in names if not name.startswith("baseline_")]
    rows = connection.execute(
        f"""SELECT home, ((epoch(time) - epoch($2)) / 60 / {STEP_MINUTES})::INTEGER AS step,
                   {", ".join(f"coalesce({name}::DOUBLE, 'nan') AS {name}" for name in names)}
            FROM telemetry JOIN positions USING (customer_id)
            WHERE strategy = $1 AND time >= $2 AND time < $3 AND known_at <= $3""",
        [strategy, grid.start, grid.end],
    ).fetchnumpy()
    found = {name: np.full((grid.steps, len(fleet)), np.nan) for name in names}
    for name in names:
        found[name][rows["step"], rows["home"]] = rows[name]
    return Arrays(**found)
