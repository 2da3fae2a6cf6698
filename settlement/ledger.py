"""The market ledger: what the aggregator owes for each settlement period."""

import numpy as np
import pandas as pd

from domain.series import DAY_AHEAD, LONG, SHORT
from settlement.money import CENT, PRICE_STEP, WATT_HOUR_MWH, exactly


def settle(
    bought_mw: np.ndarray, metered_mwh: np.ndarray, prices: pd.DataFrame, minutes: int
) -> pd.DataFrame:
    """`prices` has a row for each period. A positive imbalance was bought and not used."""
    day_ahead = exactly(bought_mw * minutes / 60, WATT_HOUR_MWH)
    metered = exactly(metered_mwh, WATT_HOUR_MWH)
    imbalance = day_ahead - metered
    day_ahead_price = exactly(prices[DAY_AHEAD], PRICE_STEP)
    imbalance_price = exactly(np.where(imbalance > 0, prices[LONG], prices[SHORT]), PRICE_STEP)
    day_ahead_cost = exactly(day_ahead * day_ahead_price, CENT)
    imbalance_cost = exactly(-imbalance * imbalance_price, CENT)
    untraded = exactly(np.zeros(len(prices)), WATT_HOUR_MWH)
    return pd.DataFrame(
        {
            "time": prices.index,
            "minutes": minutes,
            "day_ahead_mwh": day_ahead,
            "intraday_mwh": untraded,
            "reserve_up_mwh": untraded,
            "reserve_down_mwh": untraded,
            "metered_mwh": metered,
            "imbalance_mwh": imbalance,
            "day_ahead_eur_mwh": day_ahead_price,
            "imbalance_eur_mwh": imbalance_price,
            "day_ahead_cost_eur": day_ahead_cost,
            "imbalance_cost_eur": imbalance_cost,
            "net_cost_eur": day_ahead_cost + imbalance_cost,
        }
    )
