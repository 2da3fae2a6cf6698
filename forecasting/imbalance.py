"""How far an imbalance price will lie from the day-ahead price."""

from dataclasses import replace

import numpy as np

from forecasting.blend import Blend, Tuning, blend
from forecasting.day_table import HOURS, DayTable, bridged, stack, trailing_mean

# Squared error, as a plan needs the expected cost of an imbalance and not its median.
TUNING = Tuning(objective="l2", trees=50, leaves=8, ridge_penalty=60.0)
# The newest imbalance prices that are out at a gate are about this many days before delivery.
LAG_DAYS = 3


def forecast_premium(
    premium: np.ndarray, day_ahead: np.ndarray, layout: DayTable, wanted: np.ndarray
) -> Blend:
    """`premium` is an imbalance price less the day-ahead price, by day and hour.

    `day_ahead` holds cleared prices where they are out and forecasts after them.
    """
    premium = np.clip(premium, *np.nanquantile(premium, [0.002, 0.998]))
    history, prices = bridged(premium), bridged(day_ahead)
    month, week = (trailing_mean(history, days, LAG_DAYS) for days in (28, 7))
    naive = (month + month.mean(axis=1, keepdims=True)) / 2
    features = stack(
        naive,
        week - naive,
        week.mean(axis=1, keepdims=True) - naive,
        prices - prices.mean(axis=1, keepdims=True),
        prices - trailing_mean(prices, 7),
        prices - trailing_mean(prices, 28),
        prices - prices[:, np.maximum(np.arange(HOURS) - 1, 0)],
        layout.day_off[:, None],
    )
    fit = blend(features, premium - naive, wanted, TUNING)
    return replace(fit, point=naive[wanted] + fit.point, quantiles=naive[wanted] + fit.quantiles)
