"""The gates at which a delivery day is traded, and the stretches of control between them."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from datetime import date
from itertools import pairwise

import pandas as pd

from domain.errors import InputError
from domain.markets.products import (
    SECONDARY_ENERGY,
    Market,
    is_reserve,
    products_of,
    reserves_of,
    series_of,
)
from domain.markets.rules import Rules
from domain.markets.series import DAY_AHEAD, FCR_CAPACITY
from domain.timegrid import DAY, Grid, at


@dataclass(frozen=True)
class Gate:
    market: Market
    number: int
    day: date
    closes: pd.Timestamp
    results: pd.Timestamp | None
    """None where offers stand until they are called."""
    delivery: Grid
    minutes: int
    lead_minutes: int = 0
    """How long before the gate its stage starts. A replay's stages take no time."""
    energy_series: str = DAY_AHEAD
    """Of the price at which it trades energy."""

    @property
    def opens(self) -> pd.Timestamp:
        return self.closes - pd.Timedelta(minutes=self.lead_minutes)

    @property
    def is_backup(self) -> bool:
        """Whether it takes the energy offers for the awards of its market's first gate."""
        return self.market == "secondary" and self.number > 0

    @property
    def name(self) -> str:
        if self.is_backup:
            return SECONDARY_ENERGY
        return f"intraday-{self.number + 1}" if self.market == "intraday" else self.market

    @property
    def clearing(self) -> str:
        """The name of the stage that takes in the results."""
        return "clear" if self.market == "day-ahead" else f"clear {self.name}"

    @property
    def cutoff(self) -> pd.Timestamp:
        """Bids are made at the last full hour."""
        return self.opens.floor("h")

    @property
    def products(self) -> list[str]:
        return products_of(self.market)

    @property
    def price_series(self) -> list[str]:
        """What each of its products clears at."""
        if self.market == "primary":
            return [FCR_CAPACITY]
        return [str(r.capacity_price) for r in reserves_of(self.market)] or [self.energy_series]

    @property
    def needs(self) -> list[str]:
        """The series without which it cannot be traded."""
        if self.is_backup:
            return []
        return series_of(self.market) if is_reserve(self.market) else [self.energy_series]


def gates_of(
    rules: Rules, day: date, markets: Iterable[Market], lead_minutes: int = 0
) -> list[Gate]:
    """The gates of these markets for delivery on `day`, earliest first."""
    found = [gate for market in set(markets) for gate in _gates(rules, day, market)]
    found = [replace(gate, lead_minutes=lead_minutes) for gate in found]
    return sorted(found, key=lambda gate: (gate.closes, gate.name))


def gates_during(rules: Rules, day: date, markets: Iterable[Market]) -> list[Gate]:
    """The gates that close on `day`, whichever day they are for."""
    grid, markets = rules.grid(day), list(markets)
    both = gates_of(rules, day, markets) + gates_of(rules, day + DAY, markets)
    return sorted((g for g in both if grid.start <= g.cutoff < grid.end), key=lambda g: g.closes)


def stretches(rules: Rules, day: date, markets: Iterable[Market]) -> list[Grid]:
    """The day, cut wherever results come in. Each stretch starts with fresh forecasts."""
    whole = rules.grid(day)
    cuts = {g.results.ceil("h") for g in gates_during(rules, day, markets) if g.results}
    return [Grid.between(*ends) for ends in pairwise(sorted({whole.start, *cuts, whole.end}))]


def _gates(rules: Rules, day: date, market: Market) -> list[Gate]:
    terms, zone, whole, eve = rules.on(day), rules.market_zone, rules.grid(day), day - DAY
    if market == "day-ahead":
        closes, results = rules.gate(day), rules.results(day)
        return [Gate(market, 0, day, closes, results, whole, terms.day_ahead_minutes)]
    if market in ("primary", "secondary") and (band := getattr(terms, market)):
        closes, results = at(eve, zone, band.gate), at(eve, zone, band.results)
        gates = [Gate(market, 0, day, closes, results, whole, band.minutes)]
        if market == "secondary" and (backup := band.backup_gate):
            gates.append(Gate(market, 1, day, at(eve, zone, backup), None, whole, band.minutes))
        return gates
    if market == "tertiary" and (offers := terms.tertiary):
        return [Gate(market, 0, day, at(eve, zone, offers.gate), None, whole, offers.minutes)]
    if market == "intraday" and terms.intraday:
        gates = []
        for number, auction in enumerate(terms.intraday.auctions):
            held_on, delivery = eve, whole
            if auction.delivery_from:
                held_on, delivery = (
                    day,
                    Grid.between(at(day, zone, auction.delivery_from), whole.end),
                )
            closes, results = (at(held_on, zone, t) for t in (auction.gate, auction.results))
            gate = Gate(market, number, day, closes, results, delivery, terms.intraday.minutes)
            gates.append(replace(gate, energy_series=terms.intraday.series[number]))
        return gates
    if market == "intraday" and terms.continuous:
        return []
    raise InputError(f"The rules of {rules.name} have no {market} market for delivery on {day}.")
