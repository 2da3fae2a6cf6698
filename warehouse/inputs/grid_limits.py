"""Dimming signals and the limits of grid locations, in all their versions."""

import pandas as pd

from domain.devices.grid_limits import DIMMINGS, EXCESS_KW, LOCATION_LIMITS
from domain.timegrid import STEP_MINUTES, Grid
from warehouse.database import STANDING, Connection, newest, query
from warehouse.inputs.facts import KEYS


def _versions(dataset: str) -> str:
    return f"""(SELECT * EXCLUDE batch_id, lead(known_at) OVER (
        PARTITION BY {", ".join(KEYS[dataset])} ORDER BY known_at, batch_id) AS replaced_at
        FROM {dataset})"""


def versions(connection: Connection, dataset: str, grid: Grid) -> pd.DataFrame:
    """Those that touch the grid. Each stands from its `known_at` until its `replaced_at`."""
    sql = f"FROM {_versions(dataset)} WHERE time < ? AND ends > ? ORDER BY ALL"
    return query(connection, sql, grid.end, grid.start)


def standing(connection: Connection, dataset: str, grid: Grid) -> pd.DataFrame:
    """The newest of each."""
    rows = versions(connection, dataset, grid)
    return rows[rows["replaced_at"].isna()]


def places(connection: Connection) -> pd.DataFrame:
    """By customer: grid_location and dimmable."""
    sql = f"SELECT customer_id, grid_location, dimmable FROM homes {newest('customer_id')}"
    return query(connection, sql).set_index("customer_id")


def flows(when: str) -> str:
    """The query for each location's power by quarter-hour, beside the limits that then stood."""
    step = f"INTERVAL {STEP_MINUTES} MINUTE"
    return f"""
        WITH places AS (
            SELECT customer_id, grid_location, known_at FROM homes
            {newest("customer_id, known_at")}
        ), summed AS (
            SELECT time, strategy, grid_location, sum(net_kw::DOUBLE) AS net_kw,
                   sum(baseline_net_kw::DOUBLE) AS baseline_net_kw,
                   count(dim_limit_kw) AS dimmed_homes
            FROM (FROM telemetry WHERE {when} AND {STANDING}) own
            ASOF JOIN places ON own.customer_id = places.customer_id AND time >= places.known_at
            GROUP BY ALL
        ), held AS (
            SELECT summed.*, min(COLUMNS('^max_'))
            FROM summed LEFT JOIN {_versions(LOCATION_LIMITS)} limits
            ON summed.grid_location = limits.grid_location
            AND summed.time + {step} > limits.time AND summed.time < ends
            AND summed.time >= known_at AND summed.time < coalesce(replaced_at, 'infinity')
            GROUP BY ALL
        )
        SELECT * REPLACE (round(net_kw, 3) AS net_kw, round(baseline_net_kw, 3) AS baseline_net_kw),
               round(greatest(net_kw - max_import_kw, -net_kw - max_export_kw, 0), 3) AS excess_kw
        FROM held ORDER BY strategy, time, grid_location"""


def excesses(connection: Connection, strategy: str, grid: Grid) -> pd.DataFrame:
    """For each location that passed a limit: the most, when that was, and in how many steps."""
    if versions(connection, LOCATION_LIMITS, grid).empty:
        return pd.DataFrame()
    return query(
        connection,
        f"""SELECT grid_location, max(excess_kw) AS excess_kw, arg_max(time, excess_kw) AS time,
                   count(*) AS quarter_hours
            FROM ({flows("strategy = $1 AND time >= $2 AND time < $3")})
            WHERE excess_kw > {EXCESS_KW} GROUP BY ALL ORDER BY 2 DESC, 1""",
        *(strategy, grid.start, grid.end),
    )


SIGNALS = f"""SELECT time AS dimmed_from, ends AS dimmed_until,
        nullif(customer_id, '') AS customer_id, nullif(grid_location, '') AS grid_location,
        limit_kw, reported, known_at
    FROM {_versions(DIMMINGS)} WHERE replaced_at IS NULL"""
