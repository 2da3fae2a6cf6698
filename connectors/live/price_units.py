"""Capacity prices are per MW and hour inside flexbid, and outside in the operator's own unit."""

import numpy as np
import pandas as pd

from domain.live_settings import ExchangeSettings
from domain.markets.terms import Terms

HOUR_MINUTES = 60


def quoted_minutes(terms: Terms, exchange: ExchangeSettings, auction: str) -> int:
    """For how long a MW is held at the price in an auction's bids and awards."""
    is_quoted = auction == "secondary" and exchange.capacity_price_unit == "operator"
    return terms.secondary.price_minutes if is_quoted and terms.secondary else HOUR_MINUTES


def as_quoted(bids: pd.DataFrame, minutes: int) -> pd.DataFrame:
    """Limits are rounded up to the cent, so that no offer clears below its own."""
    if minutes == HOUR_MINUTES:
        return bids
    cents = (100 * bids["price_eur"] * minutes / HOUR_MINUTES).round(6)
    return bids.assign(price_eur=np.ceil(cents) / 100)


def per_hour(awards: pd.DataFrame, minutes: int) -> pd.DataFrame:
    return awards.assign(price_eur=awards["price_eur"] * (HOUR_MINUTES / minutes))
