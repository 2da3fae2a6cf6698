"""The simulated exchange: auctions that the fleet is too small to move, and an order book."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from domain.markets.products import ENERGY_PRODUCTS
from domain.markets.series import DAY_AHEAD
from domain.markets.terms import ContinuousTerms


def clear(
    bids: pd.DataFrame,
    prices_eur: pd.DataFrame,
    bounds_eur: tuple[float, float],
    corrected_eur: pd.DataFrame | None = None,
    as_bid: bool = False,
) -> pd.DataFrame:
    """An award per product and period: the orders whose limit the price meets, at that price.

    `prices_eur` is by period and product. Without a price, nothing is awarded. A price outside the
    market's `bounds_eur` counts as the bound, so an order that takes any price always clears.
    `corrected_eur` is what is paid, if that differs. Paid `as_bid`, the price is the orders' mean.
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
    quantity_mw = bids["quantity_mw"] * clears
    filled = bids.assign(
        quantity_mw=quantity_mw,
        price_eur=np.nan_to_num(paid_eur),
        own_eur=quantity_mw * bids["price_eur"],
    )
    keys = ["auction", "product", "time", "minutes", "price_eur"]
    awards = filled.groupby(keys, as_index=False)[["quantity_mw", "baseline_mw", "own_eur"]].sum()
    own_eur = (awards.pop("own_eur") / awards["quantity_mw"]).fillna(0)
    return awards.assign(price_eur=own_eur) if as_bid else awards


@dataclass(frozen=True)
class OrderBook:
    """Continuous trading. The best price is half the spread off the index, and worsens evenly."""

    index_eur_mwh: pd.Series
    terms: ContinuousTerms
    tick_mw: float

    @classmethod
    def of(cls, prices: pd.DataFrame, terms: ContinuousTerms, tick_mw: float) -> Self:
        """`prices` has the series of the terms, each of which stands in for those before it."""
        filled = prices.assign(**{DAY_AHEAD: prices[DAY_AHEAD].ffill()})[terms.series]
        return cls(filled.bfill(axis=1)[terms.index], terms, tick_mw)

    def filled_mw(self, time: pd.Timestamp, quantity_mw: float, limit_eur: float) -> float:
        sign, terms = np.sign(quantity_mw), self.terms
        if abs(limit_eur) >= terms.price_max_eur_mwh:
            return quantity_mw
        room_eur = sign * (limit_eur - self.index_eur_mwh[time]) - terms.spread_eur_mwh / 2
        if not room_eur >= 0:
            return 0.0
        if terms.depth_mw is None:
            return quantity_mw
        offered_mw = np.floor(room_eur * terms.depth_mw / self.tick_mw + 1e-6) * self.tick_mw
        return float(sign * min(abs(quantity_mw), offered_mw)) + 0.0

    def prices_eur(self, filled_mw: pd.Series) -> pd.Series:
        """The mean prices of fills by quarter-hour."""
        deeper_eur = filled_mw / (self.terms.depth_mw or np.inf)
        worse_eur = (np.sign(filled_mw) * self.terms.spread_eur_mwh + deeper_eur) / 2
        return self.index_eur_mwh[filled_mw.index] + worse_eur
