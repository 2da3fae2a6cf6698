"""Tables as CSV files, in a stable order."""

from datetime import date
from pathlib import Path

from domain.errors import InputError
from domain.markets.rules import Rules
from domain.markets.series import ESTIMATES, RANGES
from domain.timegrid import DAY, at
from warehouse.database import NEWEST_BIDS, STANDING, Connection, newest
from warehouse.further_devices import with_further
from warehouse.inputs import grid_limits, quality
from warehouse.inputs.set_aside import sound
from warehouse.outputs import billing, savings
from warehouse.outputs.revisions import REVISIONS, VERSIONS

_BY_DAY = "day BETWEEN getvariable('first') AND getvariable('last')"


def _between(column: str) -> str:
    return f"{column} >= getvariable('start') AND {column} < getvariable('end')"


def _latest(table: str, key: str) -> str:
    hidden = "known_at, batch_id" + ", minutes, estimate" * table.endswith("readings")
    return f"(SELECT * EXCLUDE ({hidden}) FROM {sound(table)} {newest(key)})"


def _result(table: str, *leading: str, order: str, hidden: str = "run_id") -> str:
    first = ", ".join(leading)
    return f"""SELECT {first}, * EXCLUDE ({first}, {hidden}) FROM {table}
        WHERE {_BY_DAY} AND {STANDING} ORDER BY {order}"""


def _settled(table: str, *leading: str, order: str) -> str:
    """Without the time of settlement, so that equal results give equal files."""
    return _result(table, *leading, order=order, hidden="run_id, known_at")


def _versions(table: str, key: str) -> str:
    amount = {"settlement": "net_cost_eur", "allocations": "discount_eur"}[table]
    return f"""
        SELECT strategy, day, version, {key},
               {amount} - lag({amount}) OVER (PARTITION BY strategy, day, {key} ORDER BY version)
                   AS change_eur,
               * EXCLUDE (strategy, day, version, {key}, run_id, known_at)
        FROM {table} JOIN (SELECT run_id, version FROM ({VERSIONS})) USING (run_id)
        WHERE {_BY_DAY} ORDER BY 1, 2, 3, 4"""


def _issued(source: str, columns: str, order: str) -> str:
    return f"""SELECT strftime(month, '%Y-%m') AS month, {columns} FROM {source}
        WHERE last_day(month) >= getvariable('first') AND month <= getvariable('last')
        ORDER BY strategy, 1, {order}"""


# A value that covers an hour is repeated on the rows of finer series within that hour.
_MARKET = f"""
    WITH latest AS {_latest("series", "name, time")},
    cells AS (SELECT DISTINCT time FROM latest WHERE {_between("time")}),
    covered AS (
        SELECT wanted.time, wanted.name,
               if(wanted.time < latest.time + to_seconds(60 * minutes), value, NULL) AS value
        FROM (FROM cells, (SELECT DISTINCT name FROM latest)) wanted
        ASOF JOIN latest ON wanted.name = latest.name AND wanted.time >= latest.time
    )
    SELECT time {{columns}} FROM covered GROUP BY time ORDER BY time"""
_ORDER_COLUMNS = ("time", "strategy", "product", "quantity_mw", "price_eur")
_ORDERS = "strategy, product, time, auction"
# The evening's last update is for the next day, which is the day that counts here.
_BIDS = f"""(SELECT * REPLACE (timezone(getvariable('zone'), time)::DATE AS day)
    FROM bids WHERE {STANDING} {NEWEST_BIDS})"""
QUERIES = {
    "market": _MARKET,
    "curves": f"""SELECT time, extra_demand_mw, price_eur_mwh FROM (
            FROM demand_curves QUALIFY batch_id = max(batch_id) OVER (PARTITION BY time)
        ) WHERE {_between("time")} ORDER BY 1, 2""",
    "fleet": f"FROM {_latest('homes', 'customer_id')} ORDER BY customer_id",
    "meter": f"""FROM {_latest("readings", "customer_id, time")}
        FULL JOIN {_latest("occupancy", "customer_id, time")} USING (customer_id, time)
        FULL JOIN {_latest("net_readings", "customer_id, time")} USING (customer_id, time)
        WHERE {_between("time")} ORDER BY time, customer_id""",
    "charging": f"""FROM {_latest("sessions", "customer_id, plug_in")}
        WHERE {_between("plug_in")} ORDER BY plug_in, customer_id""",
    "set-aside": f"FROM ({quality.LISTED}) WHERE {_between('time')} ORDER BY ALL",
    "forecasts": _result("forecasts", "time", "strategy", order="strategy, known_at, name, time"),
    "scenarios": _result("scenarios", "time", "strategy", order="strategy, name, scenario, time"),
    "scores": _settled("scores", "day", "strategy", order="strategy, day, name"),
    "bids": _result(_BIDS, *_ORDER_COLUMNS, order=f"{_ORDERS}, price_eur, quantity_mw"),
    "awards": _result("awards", *_ORDER_COLUMNS, order=_ORDERS),
    "telemetry": _result(
        "telemetry",
        "time",
        "strategy",
        order="strategy, time, customer_id",
        hidden="run_id, simulation_memory, pace_memory",
    ),
    "settlement": _settled("settlement", "time", "strategy", order="strategy, time"),
    "tracking": _settled("tracking", "time", "strategy", order="strategy, time"),
    "reserve": _settled("reserve", "time", "strategy", order="strategy, product, time"),
    "earnings": _settled(
        "earnings", "day", "strategy", order="strategy, day, customer_id, device, market"
    ),
    "discounts": f"""
        SELECT strftime(day, '%Y-%m') AS month, strategy, customer_id,
               sum(baseline_cost_eur) AS baseline_cost_eur,
               sum(allocated_cost_eur) AS allocated_cost_eur, sum(discount_eur) AS discount_eur,
               sum(COLUMNS('^(aggregator_share_eur|(energy|imbalance|reserve)_cost_eur|metered_kwh)$'))
        FROM allocations WHERE {_BY_DAY} AND {STANDING} GROUP BY 1, 2, 3 ORDER BY 1, 2, 3""",
    "savings": f"{savings.by_home(_BY_DAY)} ORDER BY strategy, customer_id",
    "contracts": f"""SELECT * REPLACE (nullif(valid_from, DATE '1970-01-01') AS valid_from)
        FROM ({billing.CONTRACTS}) ORDER BY 1, 2 NULLS FIRST""",
    "statements": _issued(f"({billing.STATEMENTS})", "* EXCLUDE (month)", "number"),
    "accounting": _issued(
        "journal",
        "strategy, strftime(for_month, '%Y-%m') AS for_month, account, item, "
        "nullif(customer_id, '') AS customer_id, statement, amount_eur",
        "for_month, account, customer_id, statement, item, amount_eur",
    ),
    "incidents": _settled(
        "incidents", "time", "strategy", order="strategy, time, customer_id, kind, device"
    ),
    "days": _settled("days", "day", "strategy", order="strategy, day"),
    "revisions": f"FROM ({REVISIONS}) WHERE {_BY_DAY} ORDER BY strategy, day, version",
    "settlement-versions": _versions("settlement", "time"),
    "discount-versions": _versions("allocations", "customer_id"),
    "offers": _result(
        "offers",
        "time",
        "strategy",
        order="strategy, known_at, void DESC, customer_id, device, time",
    ),
    "dispatches": _result(
        "dispatches", "time", "strategy", order="strategy, call_id, customer_id, device, time"
    ),
    "calls": f"""
        WITH settled AS (
            SELECT call_id, strategy, round(sum(COLUMNS('_kwh$|_eur$')), 3)
            FROM call_results WHERE {STANDING} GROUP BY call_id, strategy
        )
        FROM {_latest("calls", "call_id")} LEFT JOIN settled USING (call_id)
        WHERE {_between("time")} ORDER BY time, call_id, strategy""",
    "dimming": f"""FROM ({grid_limits.SIGNALS})
        WHERE dimmed_until >= getvariable('start') AND dimmed_from < getvariable('end')
        ORDER BY ALL""",
    "locations": grid_limits.flows(_BY_DAY),
    "activations": f"""FROM {_latest("activations", "product, time")}
        WHERE {_between("time")} ORDER BY time, product""",
    "devices": """SELECT strategy, customer_id, time, heard_at IS DISTINCT FROM time AS silent,
        heard_at, ev_plugged, departure, ev_kwh, room_c {further} FROM devices ORDER BY ALL""",
    "fits": _result(
        # Those that a replay begins with were known after the day before.
        """(SELECT fits.* REPLACE (fits.day - (stage = 'run-in')::INTEGER AS day)
            FROM fits JOIN runs USING (run_id))""",
        "day",
        "strategy",
        order="strategy, day, customer_id, device, name",
        hidden="run_id, sheet",
    ),
    "deliveries": f"FROM deliveries WHERE {_BY_DAY} ORDER BY closes, delivery_id",
    "alerts": f"FROM alerts WHERE {_between('raised_at')} ORDER BY raised_at, key",
    "runs": f"FROM runs WHERE {_BY_DAY} ORDER BY run_id",
}


def write_csv(
    connection: Connection,
    table: str,
    rules: Rules,
    first: date,
    last: date,
    target: Path,
    strategy: str | None = None,
) -> None:
    """Write the market days from `first` to `last`, with times in UTC."""
    if table not in QUERIES:
        raise InputError(f"There is no table {table!r}. Choose from: {', '.join(QUERIES)}.")
    start, end = (at(day, rules.market_zone) for day in (first, last + DAY))
    days = {"first": first, "last": last, "zone": rules.market_zone, "only": strategy}
    for name, value in (days | {"start": start, "end": end}).items():
        connection.execute(f'SET VARIABLE "{name}" = ?', [value])
    sql = QUERIES[table]
    if table == "market":
        stored = {
            name for (name,) in connection.execute("SELECT DISTINCT name FROM series").fetchall()
        }
        pick = "max(value) FILTER (name = '{}')".format
        columns = [
            f", coalesce({pick(n)}, {pick(ESTIMATES.get(n, n))}) AS {n}"
            for n in RANGES
            if stored & {n, ESTIMATES.get(n)}
        ]
        sql = sql.format(columns="".join(columns))
    if table == "devices":
        names = with_further(
            connection, table, own := ("ev_plugged", "departure", "ev_kwh", "room_c")
        )
        sql = sql.format(further="".join(f", {name}" for name in names[len(own) :]))
    relation = connection.sql(sql)
    if strategy is not None:
        relation = relation.filter("strategy = getvariable('only')")
    shown = map(_as_text, relation.columns, map(str, relation.types))
    relation.select(", ".join(shown)).write_csv(str(target), header=True)


def _as_text(column: str, kind: str) -> str:
    if kind == "TIMESTAMP WITH TIME ZONE":
        return f"""strftime("{column}", '%Y-%m-%dT%H:%M:%S+00:00') AS "{column}" """
    if kind == "VARCHAR":
        # A spreadsheet would run text that starts like a formula.
        return rf"""regexp_replace("{column}", '^([=+\-@\t\r])', '''\1') AS "{column}" """
    return f'"{column}"'
