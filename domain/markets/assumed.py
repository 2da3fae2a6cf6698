"""The calls and energy prices that a market's rules assume where none are published."""

import pandas as pd

from domain.markets.products import Reserve, reserves_of
from domain.markets.terms import AssumedCalls, Terms

ASSUMED = "Assumed for want of"
"""How each note on them starts."""
ESTIMATED = "Settled on estimated imbalance prices, until the binding ones are stored."


def assumable(terms: Terms) -> list[str]:
    """The series that these terms can do without."""
    has_any = terms.secondary and terms.secondary.assumed_calls
    reserves = reserves_of("secondary") if has_any else []
    return [name for reserve in reserves for name in (reserve.use, reserve.energy_price)]


def assumed_calls(terms: Terms) -> AssumedCalls:
    assert terms.secondary and terms.secondary.assumed_calls
    return terms.secondary.assumed_calls


def assumed_price_eur_mwh(reserve: Reserve, day_ahead: pd.Series, terms: Terms) -> pd.Series:
    return day_ahead - reserve.sign * assumed_calls(terms).premium_eur_mwh


def unpriced(published: pd.DataFrame, terms: Terms) -> list[Reserve]:
    """Those whose energy price is assumed on a day, given it and the GAP_DAYS before it.

    A shorter gap is no sign of missing data, as a period without a call has no price.
    """
    return [
        reserve
        for reserve in reserves_of("secondary")
        if reserve.energy_price in assumable(terms) and published[reserve.energy_price].isna().all()
    ]


def assumed_notes(names: list[str], terms: Terms) -> list[str]:
    """The same words at every stage, so that a summary says each once."""
    notes, both = [], reserves_of("secondary")
    if uses := [reserve.use for reserve in both if reserve.use in names]:
        share = assumed_calls(terms).used_share
        notes.append(f"{ASSUMED} {' and '.join(uses)}: {share:.1%} of all capacity is called.")
    if priced := [reserve for reserve in both if reserve.energy_price in names]:
        sides = " and ".join("above" if reserve.sign < 0 else "below" for reserve in priced)
        notes.append(
            f"{ASSUMED} {' and '.join(reserve.energy_price for reserve in priced)}: "
            f"{assumed_calls(terms).premium_eur_mwh:g} EUR/MWh {sides} the day-ahead price."
        )
    return notes
