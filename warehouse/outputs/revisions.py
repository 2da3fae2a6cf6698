"""Versions of a day's settlement, and the late data that calls for a new one."""

import json
from datetime import date

import pandas as pd

from domain.markets.series import LOSSES, STANDARD_PROFILE
from domain.timegrid import DAY, at
from warehouse.database import Connection, query

VERSIONS = """
    SELECT run_id, strategy, day, status, cutoff AS settled_at, notes,
           row_number() OVER (PARTITION BY strategy, day ORDER BY run_id) AS version
    FROM runs WHERE stage = 'settle' AND status IN ('done', 'superseded')"""
REVISIONS = f"""
    WITH sums AS (
        SELECT run_id, sum(metered_mwh) AS metered_mwh, sum(COLUMNS('_cost_eur$'))
        FROM settlement GROUP BY ALL
    )
    SELECT strategy, day, version, status = 'done' AS is_current, settled_at,
           net_cost_eur - lag(net_cost_eur) OVER (PARTITION BY strategy, day ORDER BY version)
               AS change_eur,
           sums.* EXCLUDE run_id, notes
    FROM ({VERSIONS}) JOIN sums USING (run_id)"""


def revised(connection: Connection, first: date, last: date) -> pd.DataFrame:
    """Every version after the first, with its note on what has changed."""
    sql = f"FROM ({REVISIONS}) WHERE version > 1 AND day BETWEEN ? AND ? ORDER BY ALL"
    rows = query(connection, sql, first, last)
    return rows.assign(note=[json.loads(notes)[-1] for notes in rows["notes"]])


def late_data(
    connection: Connection, strategy: str, first: date, last: date, zone: str
) -> dict[date, list[str]]:
    """By settled day, the sources of what has come in since its books were last checked."""
    rows = query(
        connection,
        f"""WITH checked AS (
               SELECT day, max(run_id) AS run_id, coalesce(max(last_batch_id), 0) AS batch_id
               FROM runs WHERE stage = 'settle' AND status IN ('done', 'unchanged')
               AND strategy = $1 AND day BETWEEN $2 AND $3
               AND day >= ALL (SELECT before FROM thinned WHERE strategy = $1) GROUP BY day
           ), facts AS (
               SELECT DISTINCT timezone($4, time)::DATE AS day, batch_id FROM (
                   SELECT DISTINCT time, batch_id FROM (
                       SELECT time, batch_id FROM series
                       WHERE contains(name, '_eur_') OR name IN ('{LOSSES}', '{STANDARD_PROFILE}')
                       UNION ALL SELECT time, batch_id FROM readings
                       UNION ALL SELECT time, batch_id FROM net_readings
                       UNION ALL SELECT time, batch_id FROM set_aside
                       WHERE dataset LIKE '%readings' AND fact_batch_id IS NOT NULL
                   ) WHERE batch_id > (SELECT min(batch_id) FROM checked)
                   AND time >= $5 AND time < $6
               )
           )
           SELECT day, source FROM checked JOIN facts USING (day)
           JOIN batches ON batches.batch_id = facts.batch_id
           WHERE facts.batch_id > checked.batch_id
           UNION SELECT day, 'corrected awards' FROM checked JOIN runs USING (day)
           WHERE strategy = $1 AND stage LIKE 'clear%' AND runs.run_id > checked.run_id
           UNION SELECT day, 'late fills' FROM checked JOIN runs USING (day)
           WHERE strategy = $1 AND stage = 'fill' AND runs.run_id > checked.run_id
           ORDER BY ALL""",
        strategy,
        first,
        last,
        zone,
        at(first, zone),
        at(last + DAY, zone),
    )
    return {day.date(): list(group["source"]) for day, group in rows.groupby("day")}
