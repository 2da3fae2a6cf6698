"""A strategy's ledger in all its versions, to hold against a statement of account."""

from datetime import date

import pandas as pd

from domain.markets.assumed import ESTIMATED
from domain.markets.products import ENERGY_PRODUCTS
from domain.schemas.lines import OF_PERIODS, OF_PRODUCTS
from warehouse.database import STANDING, Connection, query
from warehouse.outputs.revisions import VERSIONS


def settled_days(connection: Connection) -> pd.DataFrame:
    """Rows of strategy and day."""
    return query(connection, f"SELECT DISTINCT strategy, day FROM settlement WHERE {STANDING}")


def versions(connection: Connection, strategy: str, first: date, last: date) -> pd.DataFrame:
    """Every line by run and period, with the run's `version`, `settled_at`, `is_current` and
    `is_estimated`.
    """
    sums = (
        f"sum({part}) FILTER (product = '{product}') AS {name}"
        for name, (product, part) in OF_PRODUCTS.items()
    )
    lines = (f"coalesce({name}, 0)::DOUBLE AS {name}" for name in (*OF_PERIODS, *OF_PRODUCTS))
    return query(
        connection,
        f"""WITH own AS (FROM ({VERSIONS}) WHERE strategy = $1 AND day BETWEEN $2 AND $3),
            products AS (
                SELECT run_id, time, {", ".join(sums)}
                FROM reserve SEMI JOIN own USING (run_id) GROUP BY run_id, time
            )
            SELECT run_id, day, version, settled_at, status = 'done' AS is_current,
                   contains(notes, $4) AS is_estimated, time, minutes, {", ".join(lines)}
            FROM settlement JOIN own USING (run_id, strategy, day)
            LEFT JOIN products USING (run_id, time) ORDER BY time, run_id""",
        *(strategy, first, last, ESTIMATED),
    )


def energy_awards(connection: Connection, strategy: str, first: date, last: date) -> pd.DataFrame:
    return query(
        connection,
        f"""SELECT auction, product, time, minutes, quantity_mw, price_eur FROM awards
            WHERE strategy = ? AND day BETWEEN ? AND ? AND list_contains(?, product)
            AND quantity_mw <> 0 AND {STANDING} ORDER BY ALL""",
        *(strategy, first, last, list(ENERGY_PRODUCTS)),
    )
