"""Series that follow the day-ahead price loosely: other prices, and how much reserve is used."""

from dataclasses import replace

import numpy as np

from forecasting.blend import Blend, Tuning, blend
from forecasting.day_table import HOURS, DayTable, bridged, lagged, stack, trailing_mean
from forecasting.memo import remembered

# Squared error, as a plan needs the expected cost and not its median.
TUNING = Tuning(objective="l2", trees=50, leaves=8, ridge_penalty=60.0)
# The newest imbalance prices that are out at a gate are about this many days before delivery.
IMBALANCE_LAG_DAYS = 3


@remembered
def forecast_premium(
    premium: np.ndarray,
    day_ahead: np.ndarray,
    layout: DayTable,
    wanted: np.ndarray,
    lag_days: int = IMBALANCE_LAG_DAYS,
) -> Blend:
    """`premium` is a series less its base, by day and hour, and known `lag_days` before delivery.

    `day_ahead` holds cleared prices where they are out and forecasts after them.
    """
    premium = np.clip(premium, *np.nanquantile(premium, [0.002, 0.998]))
    history, prices = bridged(premium), bridged(day_ahead)
    month, week = (trailing_mean(history, days, lag_days) for days in (28, 7))
    naive = (month + month.mean(axis=1, keepdims=True)) / 2
    features = [
        naive,
        week - naive,
        week.mean(axis=1, keepdims=True) - naive,
        prices - prices.mean(axis=1, keepdims=True),
        prices - trailing_mean(prices, 7),
        prices - trailing_mean(prices, 28),
        prices - prices[:, np.maximum(np.arange(HOURS) - 1, 0)],
        layout.day_off[:, None],
    ]
    if lag_days < IMBALANCE_LAG_DAYS:
        latest = lagged(history, lag_days) - naive
        features += [latest, latest.mean(axis=1, keepdims=True), prices - lagged(prices, lag_days)]
    fit = blend(stack(*features), premium - naive, wanted, TUNING)
    return replace(fit, point=naive[wanted] + fit.point, quantiles=naive[wanted] + fit.quantiles)
