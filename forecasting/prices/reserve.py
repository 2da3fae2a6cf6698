"""Intraday prices, and the capacity prices, energy prices and used ratios of reserve."""

import numpy as np

from domain.markets.products import RESERVES
from domain.markets.series import INTRADAY, RANGES
from forecasting.prices.blend import Blend
from forecasting.prices.day_table import Days, interpolated
from forecasting.prices.premium import forecast_premium

WINDOW_DAYS = 365
ENERGY_PRICES = (*INTRADAY, *(reserve.energy_price for reserve in RESERVES))
CAPACITY_PRICES = tuple(filter(None, (reserve.capacity_price for reserve in RESERVES)))
AUCTIONED = (*INTRADAY, *CAPACITY_PRICES)


def forecast_series(
    name: str, table: np.ndarray, day_ahead: np.ndarray, days: Days, today: int
) -> tuple[np.ndarray, Blend]:
    """Mean and quantiles by day and hour from `today` on, and the fit.

    Energy prices are forecast as their distance from the day-ahead price, which is left out.
    """
    premium = table - day_ahead if name in ENERGY_PRICES else table
    # Today's hours trickle in, and are left out unless an auction has set them all.
    seen = np.flatnonzero(~np.isnan(premium).all(axis=1))
    complete = seen if name in AUCTIONED or seen[0] >= today else seen[seen < today]
    # A reserve that was not called has no price. The hours around it say what it would have been.
    filled = np.full_like(premium, np.nan)
    filled[complete] = interpolated(premium[complete])
    wanted, lag_days = np.arange(today, len(table)), 1 if name in AUCTIONED else 2
    is_ratio = name not in (*ENERGY_PRICES, *CAPACITY_PRICES)
    fit = forecast_premium(filled, day_ahead, days, wanted, lag_days, WINDOW_DAYS, is_ratio)
    curves = np.zeros((1 + len(fit.quantiles), *table.shape))
    curves[:, wanted] = [fit.point, *fit.quantiles]
    if name not in ENERGY_PRICES:
        curves = np.clip(curves, 0, RANGES[name][1])
    return curves, fit
