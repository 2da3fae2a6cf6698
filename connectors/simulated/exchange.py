"""The simulated auctions, in which the fleet is too small to move the price."""

import numpy as np
import pandas as pd

from domain.products import ENERGY_PRODUCTS


def clear(
    bids: pd.DataFrame,
    prices_eur: pd.DataFrame,
    bounds_eur: tuple[float, float],
    corrected_eur: pd.DataFrame | None = None,
) -> pd.DataFrame:
    """An award per product and period: the orders whose limit the price meets, at that price.

    `prices_eur` is by period and product. Without a price, nothing is awarded. A price outside the
    market's `bounds_eur` counts as the bound, so an order that takes any price always clears.
    `corrected_eur` is what is paid, if that differs.
    """
    cells = (
        prices_eur.index.get_indexer(bids["time"]),
        prices_eur.columns.get_indexer(bids["product"]),
    )
    price_eur = prices_eur.to_numpy()[cells]
    margin_eur = np.clip(price_eur, *bounds_eur) - bids["price_eur"]
    buys = bids["product"].isin(ENERGY_PRODUCTS) & (bids["quantity_mw"] > 0)
    clears = np.where(buys, margin_eur <= 1e-9, margin_eur >= -1e-9)
    paid_eur = price_eur if corrected_eur is None else corrected_eur.to_numpy()[cells]
    filled = bids.assign(
        quantity_mw=bids["quantity_mw"] * clears, price_eur=np.nan_to_num(paid_eur)
    )
    keys = ["auction", "product", "time", "minutes", "price_eur"]
    return filled.groupby(keys, as_index=False)[["quantity_mw", "baseline_mw"]].sum()
