"""Continuous intraday trades: one order for each quarter-hour, just before its trading closes."""

from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import date
from typing import Self

import numpy as np
import pandas as pd

from connectors.simulated.exchange import OrderBook
from domain.config import Workspace
from domain.markets.products import CONTINUOUS
from domain.markets.terms import ContinuousTerms
from domain.strategies import Strategy
from domain.timegrid import STEP_MINUTES, Grid
from optimization.bidding.best_bid import fallback_note
from optimization.bidding.check import Check, UnsoundBidError
from optimization.bidding.curves import Curve
from optimization.bidding.guard import Guard
from optimization.bidding.orders import to_ticks
from optimization.control.mpc import Controller
from tasks.trading.forecast import Outlook
from tasks.trading.guard import guard_of
from warehouse.inputs.view import LATEST, as_of
from warehouse.outputs.runs import Run

# After its order, so that a stage with the order's cut-off sees neither.
FILLED_AFTER = pd.Timedelta(minutes=1)
SIMULATED_NOTE = (
    "Continuous trades are simulated around the published index, with an assumed spread of "
    "{0.spread_eur_mwh:g} EUR/MWh and a depth of {0.depth_mw:g} MW for each further EUR/MWh."
)


def off_notes(workspace: Workspace, strategy: Strategy, day: date) -> list[str]:
    rules = workspace.rules
    is_off = (
        "intraday" in strategy.markets and rules.on(day).continuous and not rules.trade_intraday
    )
    return ["Deviations are not traded continuously without market.trade_intraday."] * bool(is_off)


def order_book(workspace: Workspace, day: date, grid: Grid) -> OrderBook:
    """The simulated exchange, which alone sees the index to come."""
    terms = workspace.rules.on(day).continuous
    assert terms is not None
    with as_of(workspace.database, LATEST) as view:
        prices = view.series(terms.series, grid)
    return OrderBook.of(prices, terms, workspace.rules.tick_mw(day))


@dataclass
class ContinuousTrades:
    terms: ContinuousTerms
    positions_kw: pd.DataFrame
    """The controller's own. Only a fill changes them."""
    guard: Guard
    tick_kw: float
    exchange: Callable[[pd.Timestamp, float, float], float] | None = None
    """The MW filled of an order's MW at its limit. Live fills come through the inbox instead."""
    _orders: list[tuple[pd.Timestamp, pd.Timestamp, float, float]] = field(default_factory=list)
    _fills: list[tuple[pd.Timestamp, pd.Timestamp, float]] = field(default_factory=list)
    _noted: set[str] = field(default_factory=set)

    @classmethod
    def of(cls, workspace: Workspace, day: date, outlook: Outlook, controller: Controller) -> Self:
        assert controller.continuous is not None
        guard = guard_of(workspace, outlook, controller.day_ahead_eur_mwh)
        tick_kw = 1000 * workspace.rules.tick_mw(day)
        return cls(controller.continuous, controller.positions_kw, guard, tick_kw)

    def closing(self, now: pd.Timestamp) -> pd.Timestamp:
        """The first quarter-hour that is still open in the step from `now`."""
        return now + pd.Timedelta(minutes=self.terms.lead_minutes)

    def trade(self, now: pd.Timestamp, wanted_kw: float, run: Run) -> None:
        time, quantity_kw = self.closing(now), to_ticks(np.array([wanted_kw]), self.tick_kw)
        if not (quantity_kw.any() and (kw := self._checked_kw(time, quantity_kw, run))):
            return
        limit_eur = self._limit_eur(time, np.sign(kw))
        self._orders.append((now, time, kw / 1000, limit_eur))
        if self.exchange is not None:
            filled_mw, cell = self.exchange(time, kw / 1000, limit_eur), (time, "intraday")
            self._fills.append((now + FILLED_AFTER, time, filled_mw))
            held_kw = np.nan_to_num(self.positions_kw.loc[cell])
            self.positions_kw.loc[cell] = held_kw + kw * (filled_mw / (kw / 1000))

    def datasets(self) -> dict[str, pd.DataFrame]:
        found, columns = {}, ["known_at", "time", "quantity_mw"]
        if self._orders:
            fixed = {"auction": CONTINUOUS, "product": "intraday", "minutes": STEP_MINUTES}
            orders = pd.DataFrame(self._orders, columns=[*columns, "price_eur"])
            found["bids"] = orders.assign(**fixed, baseline_mw=0.0, energy_price_eur=np.nan)
        if self._fills:
            found["fills"] = pd.DataFrame(self._fills, columns=columns).assign(price_eur=np.nan)
        return found

    def _limit_eur(self, time: pd.Timestamp, sign: float) -> float:
        most_eur, prices = self.terms.price_max_eur_mwh, self.guard.price_eur_mwh
        if self.terms.limit_eur_mwh is None or prices is None:
            return sign * most_eur
        rules = self.guard.rules
        tick_eur = rules.on(rules.market_calendar.day_of(time)).price_tick_eur
        ticks = round((prices[time] + sign * self.terms.limit_eur_mwh) / tick_eur)
        return float(np.clip(round(ticks * tick_eur, 6), -most_eur, most_eur))

    def _checked_kw(self, time: pd.Timestamp, quantity_kw: np.ndarray, run: Run) -> float:
        held_kw, period = self.positions_kw, Grid(time, 1)
        check = Check(self.guard, "intraday", period, STEP_MINUTES, held_kw, offsets_calls=True)
        try:
            curves, excess = check.passed({"intraday": Curve.at_any_price(quantity_kw)})
        except UnsoundBidError as error:
            self._note("no trade", str(error), run)
            return 0.0
        if excess:
            self._note("a trade within the limits", excess, run)
        return float(curves["intraday"].quantity_kw[0, 0])

    def _note(self, what: str, cause: str, run: Run) -> None:
        """Each one counts, and the first of its kind is named."""
        run.fallbacks += 1
        if what not in self._noted:
            self._noted.add(what)
            run.notes.append(fallback_note(what, [cause]))
