"""Offers of reserve that are made anew on the measured state, shortly before they close."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import pandas as pd

from domain.config import Workspace
from domain.devices.link import FleetState
from domain.errors import cause_of
from domain.markets.products import Market
from domain.timegrid import STEP_MINUTES, Grid
from optimization.bidding.best_bid import fallback_note
from optimization.bidding.check import Check
from optimization.bidding.curves import Curves
from optimization.bidding.guard import Guard
from optimization.control.reserve_book import ReserveBook
from warehouse.outputs.runs import Run


@dataclass(frozen=True)
class Renewal(ABC):
    market: ClassVar[Market]
    what: ClassVar[str]
    """For notes."""
    every_minutes: ClassVar[int]
    follows_plan: ClassVar[bool]
    """Whether it rests on the step's plan, rather than the plan on it."""

    workspace: Workspace
    book: ReserveBook
    guard: Guard

    def is_due(self, time: pd.Timestamp) -> bool:
        return time.minute % self.every_minutes == 0

    def renew(self, state: FleetState, run: Run) -> list[pd.DataFrame]:
        """The rows of `bids` for the offers that close before the next renewal."""
        try:
            with run.timing("offers"):
                return self._renewed(state, run)
        # The offers made before simply stand.
        except Exception as error:
            self._fall_back(f"the standing {self.what}", cause_of(error), run)
            return []

    def refresh(self, time: pd.Timestamp) -> None:  # noqa: B027
        """Give the book what a renewal would, other than the offers."""

    @abstractmethod
    def _closing(self, time: pd.Timestamp) -> slice:
        """Steps of the book."""

    @abstractmethod
    def _offers(self, state: FleetState, closing: slice) -> Curves:
        """With a period for each step."""

    @abstractmethod
    def _booked(self, closing: slice, offers: Curves) -> pd.DataFrame:
        """Enter them in the book, and return their rows."""

    def _renewed(self, state: FleetState, run: Run) -> list[pd.DataFrame]:
        self.refresh(state.time)
        closing, positions_kw = self._closing(state.time), self.book.positions_kw
        if closing.stop <= closing.start:
            return []
        period = Grid(positions_kw.index[closing.start], closing.stop - closing.start)
        check = Check(self.guard, self.market, period, STEP_MINUTES, positions_kw)
        offers, excess = check.passed(self._offers(state, closing))
        if excess:
            self._fall_back(f"{self.what} within the limits", excess, run)
        rows = self._booked(closing, offers)
        return [rows.assign(baseline_mw=0.0, known_at=state.time)] if len(rows) else []

    def _sizes_kw(self, time: pd.Timestamp) -> tuple[float, float]:
        """The tick and the least offer."""
        rules = self.workspace.rules
        day = rules.market_calendar.day_of(time)
        return 1000 * rules.tick_mw(day, self.market), 1000 * rules.minimum_mw(day, self.market)

    @staticmethod
    def _fall_back(what: str, cause: str, run: Run) -> None:
        run.fallbacks += 1
        if (note := fallback_note(what, [cause])) not in run.notes:
            run.notes.append(note)
