"""The simulated day-ahead auction, in which the fleet is too small to move the price."""

import pandas as pd


def clear(bids: pd.DataFrame, prices_eur_mwh: pd.Series) -> pd.DataFrame:
    """Awards for price-taking bids: each in full, at the price of its period."""
    return bids.assign(price_eur=prices_eur_mwh.reindex(bids["time"]).to_numpy())
