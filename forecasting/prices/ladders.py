"""The history that price ladders are drawn from."""

from collections.abc import Mapping
from datetime import date

import numpy as np
import pandas as pd

from domain.errors import InputError
from domain.markets.ladder import Calls, Ladder, blocks_of_day
from domain.markets.products import Reserve, reserves_of
from domain.markets.series import DAY_AHEAD
from domain.markets.terms import SecondaryTerms
from domain.timegrid import Calendar, Grid

CAPACITY_DAYS, CALL_DAYS = 30, 14
# Calls are published days late.
HISTORY_DAYS = CAPACITY_DAYS + 3
# How far a day moves a block's level, and how much of the level's distance from the month's lasts.
# Chosen on January to September 2024 and January to November 2025.
NEWS_SHARE, LASTING_SHARE = 0.7, 0.8
# Of each kind, to tell days off from working days.
LEAST_DAYS = 2


def ladders_of(
    known: pd.DataFrame,
    merit_eur_mwh: Mapping[Reserve, np.ndarray],
    calendar: Calendar,
    terms: SecondaryTerms,
    forecast_day: date | None = None,
) -> dict[Reserve, Ladder]:
    """`known` has the secondary reserve's series over whole market days, NaN where not out.

    With a `forecast_day`, capacity prices are forecast for it, and otherwise as they were.
    """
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
        prices = marginal.to_numpy()[-CAPACITY_DAYS:]
        if forecast_day is not None:
            days = [*(calendar.days(grid)[n] for n in marginal.index[-len(prices) :]), forecast_day]
            prices = next_prices(prices, np.array([calendar.is_day_off(each) for each in days]))
        day_ahead = known[DAY_AHEAD].to_numpy()[chosen] if DAY_AHEAD in known else None
        found[reserve] = Ladder(terms, calendar, prices, calls, cells, day_ahead)
    return found


def next_prices(past: np.ndarray, is_off: np.ndarray) -> np.ndarray:
    """By day and block: the next day's forecast, off by the factor that it was on each past day.

    `is_off` marks the past days that were days off, and then the next.
    """
    logs, was_off = np.log1p(past.clip(0)), is_off[:-1]
    rest = np.zeros(past.shape[1])
    if min(was_off.sum(), (~was_off).sum()) >= LEAST_DAYS:
        rest = logs[was_off].mean(axis=0) - logs[~was_off].mean(axis=0)
    working = logs - was_off[:, None] * rest
    usual = working.mean(axis=0)
    recent = pd.DataFrame(np.vstack([usual, working])).ewm(alpha=NEWS_SHARE, adjust=False).mean()
    levels = usual + LASTING_SHARE * (recent.to_numpy() - usual)
    return np.expm1(levels[-1] + is_off[-1] * rest + working - levels[:-1]).clip(0)
