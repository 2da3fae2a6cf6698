"""Reading stored results."""

from datetime import date

import pandas as pd

from domain.devices.types import STORES
from domain.markets.products import RESERVE_LINES
from domain.schemas import SCHEMAS
from domain.schemas.delivery import MEMORY, PACE, WORLDLY
from warehouse.database import STANDING, Connection, query
from warehouse.further_devices import of_those_there, with_further
from warehouse.outputs import savings

_RESERVE_EUR = " + ".join(f"{line}_cost_eur" for line in RESERVE_LINES)


def dataset(connection: Connection, name: str, strategy: str, day: date) -> pd.DataFrame:
    """A strategy's rows for one day, with the columns of the dataset's schema that they fill."""
    columns = [column for column in SCHEMAS[name].columns if column not in (MEMORY, PACE)]
    names = ", ".join(with_further(connection, name, columns))
    which = f"strategy = ? AND day = ? AND {STANDING}"
    sql = f"SELECT {names} FROM {name} WHERE {which} ORDER BY run_id, rowid"
    found = query(connection, sql, strategy, day)
    optional = with_further(connection, name, WORLDLY) if name == "telemetry" else []
    return of_those_there(found.drop(columns=[c for c in optional if found[c].isna().all()]))


def rows(
    connection: Connection, table: str, first: date, last: date, strategy: str | None = None
) -> pd.DataFrame:
    """The rows of one strategy, or of all, over a range of days."""
    return query(
        connection,
        f"""SELECT * FROM {table}
            WHERE day BETWEEN ? AND ? AND strategy = coalesce(?, strategy) AND {STANDING}
            ORDER BY rowid""",
        first,
        last,
        strategy,
    )


def gate_forecasts(connection: Connection, strategy: str, first: date, last: date) -> pd.DataFrame:
    """The forecasts that the day-ahead bids were made on."""
    return query(
        connection,
        """SELECT name, time, mean, q10, q50, q90, model
           FROM forecasts JOIN runs USING (run_id, strategy, day)
           WHERE stage = 'day-ahead' AND status = 'done' AND strategy = ? AND day BETWEEN ? AND ?
           ORDER BY name, time""",
        strategy,
        first,
        last,
    )


def last_home_days(
    connection: Connection, strategy: str, customer_id: str, first: date, last: date
) -> pd.DataFrame:
    """One home's telemetry on its last settled day in a range, and on the day before."""
    return query(
        connection,
        """WITH newest AS (
               SELECT max(day) AS day FROM allocations
               WHERE strategy = $1 AND customer_id = $2 AND day BETWEEN $3 AND $4
           )
           SELECT telemetry.* FROM telemetry, newest WHERE strategy = $1 AND customer_id = $2
           AND telemetry.day BETWEEN greatest(newest.day - 1, $3) AND newest.day ORDER BY time""",
        strategy,
        customer_id,
        first,
        last,
    )


def busiest_tracking(
    connection: Connection, strategy: str, first: date, last: date
) -> pd.DataFrame:
    """The three hours around the one in which the most secondary reserve was called."""
    return query(
        connection,
        """WITH own AS (FROM tracking WHERE strategy = ? AND day BETWEEN ? AND ?), busiest AS (
               SELECT date_trunc('hour', time) AS start FROM own GROUP BY ALL
               HAVING sum(afrr_up_kw + afrr_down_kw) > 0
               ORDER BY sum(afrr_up_kw + afrr_down_kw) DESC, start LIMIT 1
           )
           SELECT own.* FROM own, busiest
           WHERE time >= start - INTERVAL 1 HOUR AND time < start + INTERVAL 2 HOUR
           ORDER BY time""",
        strategy,
        first,
        last,
    )


def discounts(connection: Connection, strategy: str, first: date, last: date) -> pd.DataFrame:
    return query(
        connection,
        f"""SELECT customer_id, sum(discount_eur) AS discount_eur FROM allocations
            WHERE strategy = ? AND day BETWEEN ? AND ? AND {STANDING}
            GROUP BY ALL ORDER BY 2, 1""",
        strategy,
        first,
        last,
    )


def totals(connection: Connection, first: date, last: date) -> pd.DataFrame:
    """One row per strategy, over its settled days. Money is summed exactly.

    A figure that some of the days or homes lack is NULL.
    """
    days = "day BETWEEN $1 AND $2"
    return query(
        connection,
        f"""
        WITH settled AS (SELECT * FROM days WHERE {days} AND {STANDING}),
        energy AS (
            SELECT strategy, min(day) AS first_day, max(day) AS last_day, count(*) AS days,
                   sum(COLUMNS('^(load|({"|".join(STORES)}).*|.*pv.*)_mwh$')),
                   sum(stored_change_mwh) AS stored_change_mwh,
                   sum(COLUMNS('(wear|charges)_eur$')),
                   avg(refill_eur_mwh) AS refill_eur_mwh,
                   if(count(departures) = count(*),
                      sum(COLUMNS('.*(departures|gross_metered_mwh|imbalance_mwh)$')), NULL)
                       AS '\\0'
            FROM settled GROUP BY strategy
        ), ledger AS (
            SELECT strategy, sum(COLUMNS('_cost_eur$')), sum(metered_mwh) AS metered_mwh,
                   sum(abs(imbalance_mwh)) AS absolute_imbalance_mwh
            FROM settlement SEMI JOIN settled USING (strategy, day, run_id) GROUP BY ALL
        ), calls AS (
            SELECT strategy,
                   coalesce(sum(COLUMNS('^(requested|not_supplied)_mwh$'))
                       FILTER (product NOT LIKE 'flex%'), 0) AS 'reserve_\\0',
                   coalesce(sum(COLUMNS('^(requested|not_supplied)_mwh$'))
                       FILTER (product LIKE 'flex%'), 0) AS 'flexibility_\\0',
                   coalesce(sum({_RESERVE_EUR})
                       FILTER (product LIKE 'flex%'), 0) AS flexibility_cost_eur,
                   coalesce(sum({_RESERVE_EUR}) FILTER (product = 'fcr'), 0) AS primary_cost_eur,
                   coalesce(sum(capacity_cost_eur)
                       FILTER (product LIKE 'afrr%'), 0) AS secondary_capacity_eur,
                   coalesce(sum({_RESERVE_EUR})
                       FILTER (product LIKE 'afrr%'), 0) AS secondary_cost_eur,
                   coalesce(sum({_RESERVE_EUR})
                       FILTER (product LIKE 'mfrr%'), 0) AS tertiary_cost_eur
            FROM settled LEFT JOIN reserve USING (strategy, day, run_id) GROUP BY ALL
        ), customers AS (
            SELECT strategy, count(DISTINCT customer_id) AS homes, count(*) AS home_days,
                   sum(COLUMNS('^(baseline_cost|aggregator_share|discount)_eur$'))
            FROM allocations SEMI JOIN settled USING (strategy, day, run_id) GROUP BY ALL
        ), own AS (
            SELECT strategy,
                   if(count(saving_eur) = count(*), sum(stored_charges_eur), NULL)
                       AS stored_charges_eur,
                   if(count(saving_eur) = count(*),
                      count(*) FILTER (saving_eur < {savings.WORSE_OFF_EUR}), NULL)
                       AS homes_worse_off
            FROM ({savings.by_home(days)}) GROUP BY strategy
        ), service AS (
            SELECT strategy, count(*) FILTER (kind = 'departure') AS short_departures,
                   count(*) FILTER (kind = 'departure' AND avoidable) AS missed_departures,
                   count(*) FILTER (kind <> 'departure' AND avoidable) AS comfort_violations,
                   count(*) FILTER (kind = 'departure' AND NOT avoidable)
                       AS unavoidable_short_departures,
                   count(*) FILTER (kind <> 'departure' AND NOT avoidable)
                       AS unavoidable_comfort_steps,
                   coalesce(sum(shortfall_kwh::DECIMAL(18, 3)) FILTER (kind = 'departure'), 0)
                       AS departure_shortfall_kwh
            FROM settled LEFT JOIN incidents USING (strategy, day, run_id) GROUP BY ALL
        ), ladder AS (
            SELECT strategy, sum(fallbacks)::INTEGER AS fallbacks
            FROM runs SEMI JOIN settled USING (strategy, day) WHERE status = 'done' GROUP BY ALL
        )
        FROM energy JOIN ledger USING (strategy) JOIN customers USING (strategy)
        JOIN service USING (strategy) JOIN ladder USING (strategy) JOIN calls USING (strategy)
        JOIN own USING (strategy) ORDER BY strategy""",
        first,
        last,
    )
