"""Series that follow the day-ahead price loosely: other prices, and how much reserve is used."""

from dataclasses import replace

import numpy as np

from forecasting.prices.blend import TREES_FROM_DAYS, Blend, blend, known_days
from forecasting.prices.day_table import HOURS, Days, bridged, daily, lagged, stack, trailing_mean
from forecasting.shared_fits import remembered

# As for day-ahead prices, the trees and the window move on fixed days only.
REFIT_DAYS, WINDOW_DAYS = 7, 540
# The newest imbalance prices that are out at a gate are about this many days before delivery.
IMBALANCE_LAG_DAYS = 3


@remembered
def forecast_premium(
    premium: np.ndarray,
    day_ahead: np.ndarray,
    days: Days,
    wanted: np.ndarray,
    lag_days: int = IMBALANCE_LAG_DAYS,
    window_days: int = WINDOW_DAYS,
    spread: bool = False,
) -> Blend:
    """`premium` is a series less its base, by day and hour, and known `lag_days` before delivery.

    `day_ahead` holds cleared prices where they are out and forecasts after them.
    """
    known = known_days(premium)
    refit_row = days.refit_row(known.max(initial=0) + 1, REFIT_DAYS)
    start = min(max(refit_row - window_days, 0), wanted[0])
    premium, day_ahead, days = premium[start:], day_ahead[start:], days[start:]
    wanted, refit_row = wanted - start, refit_row - start
    # Limits that moved every day would change what the trees learn from.
    settled = premium[:refit_row] if (known >= start).sum() >= TREES_FROM_DAYS else premium
    premium = np.clip(premium, *np.nanquantile(settled, [0.002, 0.998]))
    history, prices = bridged(premium), bridged(day_ahead)
    month, week = (trailing_mean(history, span, lag_days) for span in (28, 7))
    naive = (month + daily(month)) / 2
    features = [
        naive,
        week - naive,
        daily(week) - naive,
        prices - daily(prices),
        prices - trailing_mean(prices, 7),
        prices - trailing_mean(prices, 28),
        prices - prices[:, np.maximum(np.arange(HOURS) - 1, 0)],
        days.off[:, None],
    ]
    if lag_days < IMBALANCE_LAG_DAYS:
        latest = lagged(history, lag_days) - naive
        features += [latest, daily(latest), prices - lagged(prices, lag_days)]
    fit = blend(stack(*features), premium - naive, wanted, refit_row, spread)
    unseen = np.vstack([np.full((start, HOURS), np.nan), naive + fit.unseen])
    point, quantiles = naive[wanted] + fit.point, naive[wanted] + fit.quantiles
    return replace(fit, point=point, quantiles=quantiles, unseen=unseen)
