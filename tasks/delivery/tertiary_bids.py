"""Tertiary offers, which are updated each hour until they close."""

from dataclasses import dataclass
from datetime import date

import pandas as pd

from domain.devices.link import FleetState
from domain.markets.gates import gates_of
from domain.sample import Sample
from domain.timegrid import DAY, HOUR, STEP_MINUTES, Grid
from forecasting.prices import direction
from optimization.bidding.curves import Curves, reserve_orders
from optimization.control.scores import Scores
from optimization.pools.assets import Assets
from tasks.delivery.renewals import Renewal
from warehouse.inputs.view import as_of

RECENT_DAYS = 16


@dataclass(frozen=True)
class TertiaryBids(Renewal):
    market, what, every_minutes, follows_plan = "tertiary", "tertiary offers", 60, False

    day: date
    assets: Assets
    sample: Sample
    directions: direction.Directions
    scores: Scores

    def refresh(self, time: pd.Timestamp) -> None:
        hour = time.floor(HOUR)
        with as_of(self.workspace.database, hour) as view:
            known = view.series(direction.NAMES, Grid.between(hour - RECENT_DAYS * DAY, hour))
        chances = self.directions.probabilities(known, self.assets.scenarios.grid)
        self.book.paths |= {name: values.to_numpy() for name, values in chances.items()}

    def _closing(self, time: pd.Timestamp) -> slice:
        closing = self.book.closing_steps(self.assets.scenarios.grid.floor(time))
        return slice(closing.start, min(closing.stop, self._last_step(time)))

    def _offers(self, state: FleetState, closing: slice) -> Curves:
        own, sizes_kw = self.sample.state(self.scores.marked(state)), self._sizes_kw(state.time)
        return self.book.best_offers(self.assets, own, closing, sizes_kw, self.workspace.config)

    def _booked(self, closing: slice, offers: Curves) -> pd.DataFrame:
        self.book.note_offers(closing, offers)
        minutes, parts = self.book.terms.reserve("tertiary").minutes, []
        times = self.book.positions_kw.index[closing]
        for product, curve in offers.items():
            rows = reserve_orders(curve)
            steps = rows.pop("period")
            rows = rows.assign(product=product, time=times[steps])
            parts.append(rows[steps % (minutes // STEP_MINUTES) == 0])
        return pd.concat(parts, ignore_index=True).assign(auction="tertiary", minutes=minutes)

    def _last_step(self, now: pd.Timestamp) -> int:
        """The step up to which offers exist. Tomorrow's do once its gates have passed."""
        rules, grid = self.workspace.rules, self.assets.scenarios.grid
        midnight = grid.floor(rules.grid(self.day).end)
        is_traded = self.book.positions_kw["day_ahead"].iloc[midnight:].notna().any()
        if is_traded and gates_of(rules, self.day + DAY, ["tertiary"])[0].cutoff < now:
            return grid.steps
        return midnight
