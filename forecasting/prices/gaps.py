"""Series that are missing or stale: which markets drop out, and what stands in for them."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np
import pandas as pd

from domain.markets.assumed import assumable, assumed_calls, assumed_notes, assumed_price_eur_mwh
from domain.markets.gates import Gate
from domain.markets.products import Market, reserves_of, series_of
from domain.markets.series import (
    DAY_AHEAD,
    LATE_DAYS,
    SPARE_AUCTIONS,
    STALE_DAYS,
)
from domain.markets.terms import Terms
from domain.outlook import QUANTILES
from domain.timegrid import DAY, STEP, STEPS_PER_DAY

WHOLE_SHARE = 0.9
STAND_IN = "stand-in"
# Plans need some day-ahead price. This one favours no hour.
FLAT_EUR_MWH = 100.0
# Of secondary reserve that was sold before its data ended.
CALLED_SHARE = 0.1


@dataclass(frozen=True)
class Gaps:
    """What a stage has to do without."""

    lacking: dict[str, str] = field(default_factory=dict)
    """For each series that nothing can be offered on, why."""
    assumed: tuple[str, ...] = ()
    notes_by_market: dict[Market, list[str]] = field(default_factory=dict)

    @classmethod
    def of(
        cls, known: pd.DataFrame, markets: Iterable[Market], terms: Terms, now: pd.Timestamp
    ) -> Self:
        """`known` has the day-ahead price and the markets' series, with NaN for what is not out."""
        gaps = cls()
        if known[DAY_AHEAD].count() < WHOLE_SHARE * STEPS_PER_DAY:
            gaps = gaps.without("day-ahead", [DAY_AHEAD], f"no day of {DAY_AHEAD} is known")
        for market in markets:
            prices = [reserve.energy_price for reserve in reserves_of(market)]
            is_dense = {n: bool(prices) and n not in prices for n in terms.series_of(market)}
            ages = {n: _age_days(known[n], now, dense) for n, dense in is_dense.items()}
            absent = [name for name, age in ages.items() if age > STALE_DAYS]
            assumed = [name for name in absent if name in assumable(terms)]
            gaps = replace(gaps, assumed=(*gaps.assumed, *assumed))
            gaps = gaps._noting(market, *assumed_notes(assumed, terms))
            for name, age in ages.items():
                # Some rules have more auctions than any data of their time.
                if name in absent and name in SPARE_AUCTIONS:
                    gaps = replace(gaps, lacking=gaps.lacking | {name: ""})
                elif name in absent and name not in assumed:
                    cause = f"no day of {name} is known from the last {STALE_DAYS} days"
                    gaps = gaps.without(market, [name], cause)
                elif LATE_DAYS <= age <= STALE_DAYS:
                    gaps = gaps._noting(market, f"The newest {name} is {age:.0f} days old.")
        return gaps

    def without(self, market: Market, names: list[str], cause: str) -> Self:
        lacking = self.lacking | dict.fromkeys(names, cause)
        what = "The first intraday auction" if market == "intraday" else f"The {market} market"
        note = f"{what} drops out, as {cause}."
        return replace(self, lacking=lacking)._noting(market, note)

    def drops(self, market: Market) -> bool:
        """Whether no reserve is offered in it. Each intraday auction has a series of its own."""
        return bool(reserves_of(market) and self.lacking.keys() & series_of(market))

    def causes_at(self, gate: Gate) -> tuple[str, ...]:
        """Why this gate gets no more than the safe bid, if it does."""
        causes = map(self.lacking.get, gate.needs)
        return tuple(dict.fromkeys(filter(None, causes)))

    def notes(self, markets: Iterable[Market]) -> list[str]:
        return [note for market in markets for note in self.notes_by_market.get(market, [])]

    def filled(self, known: pd.DataFrame, terms: Terms, now: pd.Timestamp) -> pd.DataFrame:
        """With the assumptions as the history of the last days, and nothing of a lacking series."""
        known = known.assign(**dict.fromkeys([*self.lacking, *self.assumed], np.nan))
        recent = pd.Series(1.0, known.index)[now - STALE_DAYS * DAY : now - STEP]
        if DAY_AHEAD in self.lacking:
            known[DAY_AHEAD] = FLAT_EUR_MWH * recent
        for reserve in reserves_of("secondary"):
            if reserve.use in self.assumed:
                known[reserve.use] = assumed_calls(terms).used_share * recent
            if reserve.energy_price in self.assumed:
                price = assumed_price_eur_mwh(reserve, known[DAY_AHEAD], terms)
                known[reserve.energy_price] = price * recent
        return known

    def stand_ins(self, forecast: pd.DataFrame, markets: Iterable[Market]) -> pd.DataFrame:
        """The forecast with the rows that plans need to keep to reserve that is sold already."""
        energy, added = forecast[forecast["name"] == DAY_AHEAD], []
        for reserve in reserves_of(*filter(self.drops, markets)):
            share = CALLED_SHARE * (reserve.market == "secondary")
            for name, value in (
                (reserve.capacity_price, 0.0),
                (reserve.use, share),
                (reserve.energy_price, None),
            ):
                if name and not forecast["name"].eq(name).any():
                    figures = {} if value is None else dict.fromkeys(("mean", *QUANTILES), value)
                    added.append(energy.assign(name=name, model=STAND_IN, **figures))
        return pd.concat([forecast, *added], ignore_index=True)

    def _noting(self, market: Market, *added: str) -> Self:
        notes = self.notes_by_market | {market: [*self.notes([market]), *added]}
        return replace(self, notes_by_market=notes)


def _age_days(values: pd.Series, now: pd.Timestamp, is_dense: bool) -> float:
    """Since its newest value. A series that has one in every period counts by whole days."""
    is_there = values.notna()
    if is_dense:
        is_there &= is_there.rolling(STEPS_PER_DAY).mean() > WHOLE_SHARE
    return (now - STEP - values.index[is_there][-1]).days if is_there.any() else np.inf
