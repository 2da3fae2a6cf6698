"""A reserve market's published volumes, and the fleet's share of them that a replay allows."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from domain.markets.products import Reserve

LIMITED = "The fleet's share"
"""How each note on it starts."""
# Less of the called energy than this may lack a price by chance.
UNPRICED_SHARE = 0.1
CENSORED = "Censored prices"


def volume_series(products: Iterable[str]) -> list[str]:
    return [name for each in products for name in (_procured(each), _activated(each), _used(each))]


def procured_mw(published: pd.DataFrame, product: str) -> pd.Series:
    """Where it is not published, it is what the calls are their used ratio of."""
    calls = published[[_activated(product), _used(product)]].dropna().sum()
    implied_mw = calls.iloc[0] / calls.iloc[1] if calls.iloc[1] else np.nan
    return published[_procured(product)].fillna(implied_mw)


def activated_mw(published: pd.DataFrame, product: str, used: pd.Series) -> pd.Series:
    """`used` has no gaps, and stands in where no calls are published."""
    return published[_activated(product)].fillna(used * published[_procured(product)])


def cut_to(offers: pd.DataFrame, most_mw: pd.DataFrame) -> pd.DataFrame:
    """Rows of `bids`, with the dearest cut first. `most_mw` is by time and product, or NaN."""
    ordered = offers.sort_values(["price_eur", "energy_price_eur"])
    until_mw = ordered.groupby(["product", "time"])["quantity_mw"].cumsum().reindex(offers.index)
    cells = (
        most_mw.index.get_indexer(offers["time"]),
        most_mw.columns.get_indexer(offers["product"]),
    )
    over_mw = (until_mw - most_mw.to_numpy()[cells]).clip(lower=0).fillna(0)
    return offers.assign(quantity_mw=(offers["quantity_mw"] - over_mw).clip(lower=0).round(6))


def limit_notes(product: str, what: str, share: float, volume_mw: pd.Series) -> list[str]:
    """The same words on every day, so that a summary says each once."""
    held = f"{LIMITED} of {product} {what} is held to {100 * share:g}%."
    free = f"{LIMITED} of {product} {what} is not limited where no volume is published."
    return [held] * bool(volume_mw.count()) + [free] * bool(volume_mw.isna().any())


def censored_notes(reserve: Reserve, used: np.ndarray, price_eur_mwh: np.ndarray) -> list[str]:
    if used @ np.isnan(price_eur_mwh) <= UNPRICED_SHARE * used.sum():
        return []
    return [
        f"{CENSORED}: over {UNPRICED_SHARE:.0%} of the {reserve.direction}ward energy that the "
        "system called has none. Without a merit order, no bid is called in those periods."
    ]


def _procured(product: str) -> str:
    return f"{product}_procured_mw"


def _activated(product: str) -> str:
    return f"{product}_activated_mw"


def _used(product: str) -> str:
    return f"{product}_used_ratio"
