"""Day-ahead prices for the days after the last auction."""

from dataclasses import replace

import numpy as np

from forecasting.blend import Blend, Tuning, blend
from forecasting.day_table import DayTable, bridged, lagged, stack, trailing_mean
from forecasting.memo import remembered

TUNING = Tuning(objective="huber", trees=200, leaves=24, ridge_penalty=5.0)
# A driver is used only if it is there for this share of the days that have prices.
DRIVER_COVERAGE = 0.8


@remembered
def forecast_day_ahead(
    prices: np.ndarray, drivers: dict[str, np.ndarray], layout: DayTable, first: int
) -> dict[int, Blend]:
    """A forecast for each day from `first` on that lacks prices.

    Days are forecast in turn, each on top of the one before, with whichever of the system
    operator's forecasts are out for it.
    """
    complete = ~np.isnan(prices).any(axis=1)
    median = np.nanmedian(prices)
    scale = 2 * 1.4826 * np.nanmedian(np.abs(prices - median)) + 1.0
    # asinh tames spikes and, unlike a logarithm, takes negative prices.
    actual = np.arcsinh((prices - median) / scale)
    path = actual.copy()
    forecasts: dict[int, Blend] = {}
    for day in np.flatnonzero(~complete)[np.flatnonzero(~complete) >= first]:
        usable = {
            name: table
            for name, table in drivers.items()
            if not np.isnan(table[day]).any()
            and (~np.isnan(table[complete]).any(axis=1)).sum() >= DRIVER_COVERAGE * complete.sum()
        }
        history = bridged(path)
        naive = (lagged(history, 1) + trailing_mean(history, 7)) / 2
        target = actual - naive
        target[: np.argmax(complete) + 1] = np.nan
        fit = blend(_features(history, naive, usable, layout), target, np.array([day]), TUNING)
        path[day] = naive[day] + fit.point[0]
        earlier = np.flatnonzero(complete[:day])
        lead_days = day - earlier[-1] if len(earlier) else 1
        quantiles = path[day] + (fit.quantiles - fit.point) * np.sqrt(lead_days)
        forecasts[int(day)] = replace(
            fit,
            point=median + scale * np.sinh(path[day]),
            quantiles=median + scale * np.sinh(quantiles[:, 0]),
        )
    return forecasts


def _features(
    prices: np.ndarray, naive: np.ndarray, drivers: dict[str, np.ndarray], layout: DayTable
) -> np.ndarray:
    yesterday, week = lagged(prices, 1), trailing_mean(prices, 7)
    level = _daily(yesterday)
    off, weekday = layout.day_off[:, None], layout.weekday[:, None]
    features = [
        *(lagged(prices, days) - naive for days in (1, 2, 3, 7)),
        trailing_mean(prices, 28) - naive,
        naive - _daily(naive),
        level,
        level - _daily(week),
        *(yesterday[:, [hour]] - week[:, [hour]] for hour in (4, 12, 20, 22, 23)),
        yesterday[:, -1:] - naive,
        yesterday.min(axis=1, keepdims=True) - level,
        yesterday.max(axis=1, keepdims=True) - level,
        off,
        lagged(off, 1),
        *(weekday == number for number in (0, 4, 5, 6)),
    ]
    tables = [bridged(table) for table in drivers.values()]
    if len(tables) > 1:
        signs = [1 if name.startswith("load") else -1 for name in drivers]
        residual = np.tensordot(signs, tables, axes=1)
        features += [residual, residual - lagged(residual, 1)[:, -1:], residual - _daily(residual)]
        tables.append(residual)
    for table in tables:
        change, unusual = table - lagged(table, 1), table - trailing_mean(table, 7)
        features += [change, unusual, _daily(change), _daily(unusual)]
    return stack(*features)


def _daily(table: np.ndarray) -> np.ndarray:
    return table.mean(axis=1, keepdims=True)
