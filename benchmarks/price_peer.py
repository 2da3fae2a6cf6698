"""The day-ahead price model beside LEAR and the naive forecast, with and without late drivers.

    python benchmarks/price_peer.py DATA/germany-2024/market.csv DATA/germany-2025/market.csv \\
        --first 2025-01-08 --last 2025-12-14

The files are as for `flexbid score-forecast`, and follow each other in time. Prices are scored as
hourly means, and by quarter-hour on the days that have them. There the two rivals add the median
shape within the hour of the last seven days.
"""

import argparse
from dataclasses import replace
from datetime import date
from pathlib import Path
from time import process_time

import numpy as np
import pandas as pd
from peers.lear import Lear

from connectors.files.price_history import PriceHistory, read_price_history
from forecasting.prices.backtest import accuracy, compare, rolling_forecasts
from forecasting.prices.day_table import HOURS, bridged, hourly_means, without_skipped_hours
from forecasting.prices.quarters import by_quarter

# The paper's windows, and for a history too short for its long ones half a year in place of one.
WINDOWS_DAYS, SHORT_WINDOWS_DAYS = (56, 84, 1092, 1456), (56, 84, 182, 1456)
PENALTY_DAYS = 14


def joined(parts: list[PriceHistory]) -> PriceHistory:
    starts = [(part.start - parts[0].start).days for part in parts]

    def whole(tables: list[np.ndarray]) -> np.ndarray:
        found = np.full((starts[-1] + len(tables[-1]), tables[0].shape[1]), np.nan)
        for start, table in zip(starts, tables, strict=True):
            found[start : start + len(table)] = table
        return found

    return replace(
        parts[0],
        prices=whole([part.prices for part in parts]),
        drivers={name: whole([part.drivers[name] for part in parts]) for name in parts[0].drivers},
        published={n: whole([part.published[n] for part in parts]) for n in parts[0].published},
    )


def rivals(history: PriceHistory, rows: np.ndarray, late: list[str]) -> dict[str, np.ndarray]:
    """By hour. The naive forecast is a week old from Saturday to Monday, and else a day."""
    prices = without_skipped_hours(hourly_means(history.prices))
    drivers = {name: bridged(hourly_means(table)) for name, table in history.drivers.items()}
    windows_days = WINDOWS_DAYS if rows[0] > WINDOWS_DAYS[2] else SHORT_WINDOWS_DAYS
    lear = Lear(prices, drivers, late, windows_days, PENALTY_DAYS)
    weekday = (history.start.weekday() + rows) % 7
    return {
        "LEAR": np.array([lear.forecast(row) for row in rows]),
        "naive": prices[rows - np.where(np.isin(weekday, (0, 5, 6)), 7, 1)],
        **{name: hourly_means(table[rows]) for name, table in history.published.items()},
    }


def table_of(prices: np.ndarray, ours: np.ndarray, theirs: dict[str, np.ndarray]) -> str:
    rows = {}
    for name, forecast in theirs.items():
        if found := compare(prices, ours, forecast):
            below = 100 * (1 - found.mae / found.rival_mae)
            rows[name] = (found.days, found.mae, found.rival_mae, below, found.statistic)
    columns = ["days", "flexbid's MAE", "its MAE", "below it, %", "Diebold-Mariano"]
    return pd.DataFrame.from_dict(rows, orient="index", columns=columns).round(2).to_string()


def report(history: PriceHistory, rows: np.ndarray, late: list[str]) -> None:
    started, prices = process_time(), history.prices
    fits = list(rolling_forecasts(prices, history.drivers, history.start, rows, late))
    ours, quantiles = np.array([f.point for f in fits]), np.array([f.quantiles for f in fits])
    ours_s, theirs = process_time() - started, rivals(history, rows, late)
    print(f"\nLate: {', '.join(late) or 'none'}")
    print(f"CPU: flexbid {ours_s:.0f} s, LEAR {process_time() - started - ours_s:.0f} s")
    print(f"Within the 80% interval: {accuracy(prices[rows], ours, quantiles)[2]:.1%}")
    print(table_of(hourly_means(prices[rows]), hourly_means(ours), theirs))
    if prices.shape[1] == HOURS:
        return
    shapes = prices - by_quarter(hourly_means(prices))
    if (has_quarters := (np.abs(shapes[rows]) > 1e-6).any(axis=1)).any():
        days = rows[has_quarters]
        usual = np.array([np.nanmedian(shapes[day - 7 : day], axis=0) for day in days])
        theirs["flexbid's hours"] = hourly_means(ours)
        shaped = {name: by_quarter(hours[has_quarters]) + usual for name, hours in theirs.items()}
        inside = accuracy(prices[days], ours[has_quarters], quantiles[has_quarters])[2]
        print(f"By quarter-hour, with {inside:.1%} within the interval:")
        print(table_of(prices[days], ours[has_quarters], shaped))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", type=Path, nargs="+")
    parser.add_argument("--first", type=date.fromisoformat, required=True)
    parser.add_argument("--last", type=date.fromisoformat, required=True)
    parser.add_argument("--every", type=int, default=1, help="score every n-th day")
    options = parser.parse_args()
    history = joined([read_price_history(path) for path in options.files])
    first, last = ((day - history.start).days for day in (options.first, options.last))
    for late in [history.late, []] if history.late else [[]]:
        report(history, np.arange(first, last + 1, options.every), late)


if __name__ == "__main__":
    main()
