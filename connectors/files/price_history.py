"""The file of a backtest: prices on a local clock, drivers, and others' forecasts."""

from dataclasses import dataclass
from datetime import date
from pathlib import Path

import numpy as np
import pandas as pd

from connectors.files.containers import read_file
from connectors.files.document import plain_name
from connectors.files.numbers import read_numbers
from connectors.files.rows import without_repeats
from connectors.files.table import Table, read_table
from connectors.files.times import read_clocks
from domain.errors import InputError
from domain.markets.series import DAY_AHEAD, RANGES
from domain.timegrid import STEP, STEPS_PER_DAY

TIME, PRICE, PUBLISHED = "local_time", "price", "published_"
MARKET_TIME = "time"
# In a market table these are the operators' versions of 18:00 on the day before.
LATE = ("solar_forecast_mw", "wind_forecast_mw")
MAX_DRIVERS = 8
MAX_ROWS = 300_000
DRIVER_RANGE = (-1e12, 1e12)


@dataclass(frozen=True)
class PriceHistory:
    """Tables by day from `start` and by hour or quarter-hour, NaN where the file has nothing."""

    start: date
    prices: np.ndarray
    drivers: dict[str, np.ndarray]
    published: dict[str, np.ndarray]
    late: list[str]
    """The drivers that the kind of file says come after the gate."""
    unused: list[str]


def read_price_history(path: Path, zone: str | None = None) -> PriceHistory:
    """Times count as they are written, unless they have offsets and `zone` names another clock."""
    table = _only_table(path)
    time, price = (TIME, PRICE) if TIME in table else (MARKET_TIME, DAY_AHEAD)
    names = [name for name in map(plain_name, table.cells.columns) if name not in (time, price)]
    published = [name for name in names if name.startswith(PUBLISHED)]
    drivers = sorted(name for name in names if "forecast" in name and name not in published)
    if len(drivers) > MAX_DRIVERS:
        raise InputError(f"{path}: {len(drivers)} columns are forecasts; keep {MAX_DRIVERS}.")
    clock, offset = _clocks(table, time, zone)
    ranges = dict.fromkeys((price, *published), RANGES[DAY_AHEAD])
    numbers = read_numbers(table, ranges | dict.fromkeys(drivers, DRIVER_RANGE))
    # The hour that the clocks repeat is averaged, if its offsets tell the two apart.
    keep = without_repeats(table, time, pd.concat([clock, offset], axis=1), numbers)
    tables = _by_day(numbers[keep].groupby(clock[keep]).mean())
    return PriceHistory(
        clock.min().date(),
        tables[price],
        {name: tables[name] for name in drivers},
        {name: tables[name] for name in published},
        [name for name in drivers if name in LATE and time == MARKET_TIME],
        [name for name in names if name not in tables],
    )


def _clocks(table: Table, column: str, zone: str | None) -> tuple[pd.Series, pd.Series]:
    clock, offset = read_clocks(table, column)
    table.refuse(clock.isna(), column, "is not a time")
    if zone:
        utc = clock - offset
        local = utc.dt.tz_localize("UTC").dt.tz_convert(zone).dt.tz_localize(None)
        clock, offset = local.fillna(clock), local - utc
    elif column == MARKET_TIME and (offset == pd.Timedelta(0)).all():
        raise InputError(
            f"{table.source}: its times are in UTC, so the market's days are unknown. "
            "Give --timezone, like Europe/Berlin."
        )
    is_off = clock != clock.dt.floor(STEP)
    table.refuse(is_off, column, "is not a full hour or quarter-hour")
    return clock, offset


def _by_day(rows: pd.DataFrame) -> dict[str, np.ndarray]:
    """By quarter-hour if any row is. Where a day's values are hourly, each holds for its hour."""
    first, last = rows.index[0].normalize(), rows.index[-1].normalize()
    times = pd.date_range(first, periods=((last - first).days + 1) * STEPS_PER_DAY, freq=STEP)
    tables, has_quarters = {}, rows.index.minute.any()
    for name, values in rows.reindex(times).items():
        table = values.to_numpy(copy=True).reshape(-1, 24, STEPS_PER_DAY // 24)
        is_hourly = np.isnan(table[..., 1:]).all(axis=(1, 2))
        table[is_hourly] = table[is_hourly, :, :1]
        tables[str(name)] = table.reshape(-1, STEPS_PER_DAY) if has_quarters else table[..., 0]
    return tables


def _is_header(names: list[str]) -> bool:
    return TIME in names or {MARKET_TIME, DAY_AHEAD} <= set(names)


def _only_table(path: Path) -> Table:
    found = [
        (document, header)
        for document in read_file(path).documents
        if (header := document.header(_is_header))
    ]
    if not found:
        raise InputError(
            f"{path}: no header with the columns {TIME} and {PRICE}, or {MARKET_TIME} and "
            f"{DAY_AHEAD}, was found."
        )
    if len(found) > 1:
        raise InputError(f"{path}: it holds {len(found)} tables of prices; give one.")
    if found[0][0].text.count("\n") > MAX_ROWS:
        raise InputError(f"{path}: it has more than {MAX_ROWS:,} rows. Keep the latest years.")
    return read_table(*found[0])
