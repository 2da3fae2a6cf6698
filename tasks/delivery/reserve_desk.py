"""Reserve during delivery: the simulated operator, and the desk that answers its calls."""

from dataclasses import dataclass, field
from datetime import date

import numpy as np
import pandas as pd

from connectors.simulated.operator import SimulatedOperator
from domain.config import Workspace
from domain.devices.link import FleetState, OperatorLink, Reading
from domain.markets.ladder import Awarded, Calls
from domain.markets.products import (
    net_delivered_kw,
    reserves_of,
    schedule_kw,
    series_of,
)
from domain.markets.series import GAP_DAYS, repeat_earlier_days, require
from domain.strategies import Strategy
from domain.timegrid import DAY, STEPS_PER_HOUR, Grid
from optimization.control.following import Follower
from optimization.control.regulator import Decision
from optimization.control.reserve_book import ReserveBook
from tasks.delivery.tertiary_bids import TertiaryBids
from warehouse.inputs.view import LATEST, as_of
from warehouse.outputs.runs import Run

PRO_RATA_NOTE = "Calls without a merit order are a proxy: {}ward bids share pro rata."


def operator_for(
    workspace: Workspace, day: date, stretch: Grid, strategy: Strategy
) -> tuple[OperatorLink, list[str]]:
    """The simulated operator, which alone sees the calls to come."""
    names = [reserve.use for reserve in reserves_of(*strategy.markets)]
    # An hour more, for the calls that are announced before the stretch ends.
    grid = Grid(stretch.start, stretch.steps + STEPS_PER_HOUR)
    with as_of(workspace.database, LATEST) as view:
        published = view.series(names, Grid.between(grid.start - GAP_DAYS * DAY, grid.end))
        recorded, shape = view.signal(grid)
    uses, notes = repeat_earlier_days(published, GAP_DAYS)[grid.start :], []
    is_recorded = not pd.isna(recorded.reshape(grid.steps, -1)[: stretch.steps]).any()
    needed = [name for name in names if not (is_recorded and name.startswith("afrr"))]
    require(uses[needed].iloc[: stretch.steps], f"Delivering {day}", workspace.rules.local_zone)
    if published[needed].reindex(stretch.times).isna().any(axis=None):
        notes.append("A gap in the published reserve calls is filled from an earlier day.")
    if "secondary" in strategy.markets and not is_recorded:
        source = "an ingested recording" if len(shape) else "a random process"
        notes.append(f"The AGC signal is simulated: {source}, scaled to the published used ratios.")
    terms = workspace.rules.on(day)
    operator = SimulatedOperator.of(grid, uses := uses.fillna(0), recorded, shape, terms)
    if "secondary" not in strategy.markets or not terms.laddered:
        return operator, notes
    offers, both = [], reserves_of("secondary")
    with as_of(workspace.database, LATEST) as view:
        rungs, prices = view.rungs(strategy.name, grid), view.series(series_of("secondary"), grid)
        for reserve, opposite in zip(both, both[::-1], strict=True):
            published = (uses[reserve.use], uses[opposite.use], prices[reserve.energy_price])
            used, used_opposite, price = (values.to_numpy() for values in published)
            calls = Calls(reserve, used, used_opposite, price, view.merit_eur_mwh(reserve, grid))
            offers.append((Awarded.of(rungs, reserve, grid), calls))
            if np.isnan(calls.merit_eur_mwh[: stretch.steps]).any():
                notes.append(PRO_RATA_NOTE.format(reserve.direction))
    return operator.by_merit(offers), notes


@dataclass
class Desk:
    """Keeps the controller's book up to date, and delivers each step's calls."""

    grid: Grid
    book: ReserveBook
    operator: OperatorLink
    follower: Follower
    offers: TertiaryBids | None = None
    _bids: list[pd.DataFrame] = field(default_factory=list)

    def prepare(self, state: FleetState, run: Run) -> None:
        self.book.note_calls(self.grid.floor(state.time), self.operator.calls(state.time))
        if self.offers is not None and state.time.minute == 0:
            self._bids += self.offers.renew(state, run)

    def deliver(
        self, time: pd.Timestamp, decision: Decision | None, run: Run
    ) -> tuple[Reading, float] | None:
        """The step's reading and its net reserve delivered, or None if nothing can be called."""
        step, tracking, result = self.grid.floor(time), None, None
        at_stake_kw = self.book.at_stake_kw(step)
        if any(at_stake_kw.values()):
            scheduled_kw = schedule_kw(self.book.positions_kw)[step]
            signal = self.operator.signal(time)
            reading, tracking = self.follower.follow(
                time, decision, scheduled_kw, at_stake_kw, signal
            )
            result = reading, net_delivered_kw(tracking)
        self.book.note_signal(step, tracking)
        return result

    def datasets(self) -> dict[str, pd.DataFrame]:
        offers = {"bids": pd.concat(self._bids, ignore_index=True)} if self._bids else {}
        return self.follower.datasets() | offers
