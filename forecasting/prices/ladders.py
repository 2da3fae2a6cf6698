"""The history that price ladders are drawn from."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from domain.errors import InputError
from domain.markets.ladder import Calls, Ladder, blocks_of_day
from domain.markets.products import Reserve, reserves_of
from domain.markets.terms import SecondaryTerms
from domain.timegrid import Calendar, Grid

CAPACITY_DAYS, CALL_DAYS = 30, 14
# Calls are published days late.
HISTORY_DAYS = CAPACITY_DAYS + 3


def ladders_of(
    known: pd.DataFrame,
    merit_eur_mwh: Mapping[Reserve, np.ndarray],
    calendar: Calendar,
    terms: SecondaryTerms,
) -> dict[Reserve, Ladder]:
    """`known` has the secondary reserve's series over whole market days, NaN where not out."""
    grid, found = Grid(known.index[0], len(known)), {}
    day, block = calendar.day_numbers(grid), blocks_of_day(grid, calendar, terms)
    for reserve, opposite in zip(both := reserves_of("secondary"), both[::-1], strict=True):
        marginal = known[reserve.capacity_price].groupby([day, block]).mean().unstack().dropna()
        is_known = known[[reserve.use, opposite.use]].notna().all(axis=1)
        whole_days = is_known.groupby(day).mean().loc[lambda share: share > 0.9].index[-CALL_DAYS:]
        chosen = is_known.to_numpy() & np.isin(day, whole_days)
        used, used_opposite, price = (
            known[name].to_numpy()[chosen]
            for name in (reserve.use, opposite.use, reserve.energy_price)
        )
        for name, values in (
            (reserve.capacity_price, marginal.to_numpy()),
            (reserve.use, used),
            (reserve.energy_price, price),
        ):
            if np.isnan(values).all():
                raise InputError(f"no day of {name} fits the other series of a price ladder")
        calls = Calls(reserve, used, used_opposite, price, merit_eur_mwh[reserve][chosen])
        cells = np.searchsorted(whole_days, day[chosen]), block[chosen]
        found[reserve] = Ladder(terms, calendar, marginal.to_numpy()[-CAPACITY_DAYS:], calls, cells)
    return found
