"""Reserve during delivery: the simulated operator, and the desk that answers its calls."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import date

import numpy as np
import pandas as pd

from connectors.simulated.operator import SimulatedOperator
from connectors.simulated.signal import assumed_use
from domain.config import Workspace
from domain.devices.link import FleetState, OperatorLink, Reading
from domain.markets.assumed import (
    ASSUMED,
    assumable,
    assumed_calls,
    assumed_notes,
    assumed_price_eur_mwh,
    unpriced,
)
from domain.markets.ladder import Awarded, Calls
from domain.markets.products import (
    net_delivered_kw,
    reserves_of,
    schedule_kw,
    series_of,
)
from domain.markets.series import DAY_AHEAD, GAP_DAYS, STALE_DAYS, repeat_earlier_days, require
from domain.markets.terms import Terms
from domain.markets.volumes import censored_notes
from domain.strategies import Strategy
from domain.timegrid import DAY, STEP, STEPS_PER_HOUR, Grid
from optimization.control.following import Follower
from optimization.control.regulator import Decision
from optimization.control.reserve_book import ReserveBook
from tasks.delivery.renewals import Renewal
from warehouse.inputs.view import LATEST, View, as_of
from warehouse.outputs.runs import Run

PRO_RATA_NOTE = "Calls without a merit order are a proxy: {}ward bids share pro rata."


def operator_for(
    workspace: Workspace, day: date, stretch: Grid, strategy: Strategy
) -> tuple[SimulatedOperator, list[str]]:
    """The simulated operator, which alone sees the calls to come."""
    # An hour more, for the calls that are announced before the stretch ends.
    grid, terms = Grid(stretch.start, stretch.steps + STEPS_PER_HOUR), workspace.rules.on(day)
    with as_of(workspace.database, LATEST) as view:
        recorded, shape = view.signal(grid)
        is_recorded = not pd.isna(recorded.reshape(grid.steps, -1)[: stretch.steps]).any()
        uses, notes = _uses(view, grid, stretch, strategy, terms, is_recorded)
        sold_kw = view.positions_kw(strategy.name, stretch)
    for reserve in reserves_of(*strategy.markets):
        if not (is_recorded and reserve.market == "secondary"):
            at_stake = uses[[reserve.use]].reindex(sold_kw.index[sold_kw[reserve.name] > 0])
            require(at_stake, f"Delivering {day}", workspace.rules.local_zone)
    if "secondary" in strategy.markets and not is_recorded:
        source = "an ingested recording" if len(shape) else "a random process"
        basis = "assumed" if any(note.startswith(ASSUMED) for note in notes) else "published"
        notes.append(f"The AGC signal is simulated: {source}, scaled to the {basis} used ratios.")
    operator = SimulatedOperator.of(grid, uses := uses.fillna(0), recorded, shape, terms)
    if "tertiary" in strategy.markets:
        with as_of(workspace.database, LATEST) as view:
            prices = view.series([DAY_AHEAD, *series_of("tertiary")], grid)
            standing = view.energy_bids(strategy.name, grid, "tertiary")
        # As in the ledger, a call without a published price is paid day-ahead.
        operator = operator.by_limit(
            prices.apply(pd.Series.fillna, value=prices[DAY_AHEAD]), standing
        )
    if "secondary" not in strategy.markets or not terms.laddered:
        return operator, notes
    offers, both = [], reserves_of("secondary")
    with as_of(workspace.database, LATEST) as view:
        rungs = view.rungs(strategy.name, grid)
        prices = view.series([DAY_AHEAD, *series_of("secondary")], grid)
        days = workspace.rules.grid(day - GAP_DAYS * DAY, day)
        assumed = unpriced(view.series(series_of("secondary"), days), terms)
        for reserve in assumed:
            prices[reserve.energy_price] = assumed_price_eur_mwh(reserve, prices[DAY_AHEAD], terms)
        notes += assumed_notes([reserve.energy_price for reserve in assumed], terms)
        for reserve, opposite in zip(both, both[::-1], strict=True):
            published = (uses[reserve.use], uses[opposite.use], prices[reserve.energy_price])
            used, used_opposite, price = (values.to_numpy() for values in published)
            calls = Calls(reserve, used, used_opposite, price, view.merit_eur_mwh(reserve, grid))
            offers.append((Awarded.of(rungs, reserve, grid), calls))
            if np.isnan(calls.merit_eur_mwh[: stretch.steps]).any():
                notes.append(PRO_RATA_NOTE.format(reserve.direction))
                notes += censored_notes(reserve, used[: stretch.steps], price[: stretch.steps])
    return operator.by_merit(offers), notes


def _uses(
    view: View, grid: Grid, stretch: Grid, strategy: Strategy, terms: Terms, is_recorded: bool
) -> tuple[pd.DataFrame, list[str]]:
    """The called shares over `grid`: as published, from an earlier day, or as the rules assume."""
    # Reserve is offered until its data is stale, for up to two days ahead.
    reserves, days = reserves_of(*strategy.markets), STALE_DAYS + GAP_DAYS
    names = [reserve.use for reserve in reserves]
    published = view.series(names, Grid.between(grid.start - days * DAY, grid.end))
    uses, notes, assumed = repeat_earlier_days(published, GAP_DAYS)[grid.start :], [], []
    needed = [r for r in reserves if not (is_recorded and r.market == "secondary")]
    for reserve in needed:
        if reserve.use in assumable(terms) and uses[reserve.use][: stretch.end - STEP].isna().any():
            made_up = assumed_use(grid, reserve, assumed_calls(terms).used_share)
            uses[reserve.use] = uses[reserve.use].fillna(made_up)
            assumed.append(reserve.use)
    uses = uses.fillna(repeat_earlier_days(published, days))
    repeated = [reserve.use for reserve in needed if reserve.use not in assumed]
    if (published[grid.start :].isna() & uses.notna())[repeated][: stretch.steps].any(axis=None):
        notes.append("A gap in the published reserve calls is filled from an earlier day.")
    return uses, notes + assumed_notes(assumed, terms)


@dataclass
class Desk:
    """Keeps the controller's book up to date, and delivers each step's calls."""

    grid: Grid
    book: ReserveBook
    operator: OperatorLink
    follower: Follower
    renewals: Sequence[Renewal] = ()
    _bids: list[pd.DataFrame] = field(default_factory=list)

    def prepare(self, state: FleetState, run: Run) -> None:
        self.book.note_calls(self.grid.floor(state.time), self.operator.calls(state.time))
        self._renew(state, run, planned=False)

    def deliver(
        self, state: FleetState, decision: Decision | None, run: Run
    ) -> tuple[Reading, float] | None:
        """The step's reading and its net reserve delivered, or None if nothing can be called."""
        time = state.time
        step, tracking, result = self.grid.floor(time), None, None
        if decision:
            self._renew(state, run, planned=True)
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

    def _renew(self, state: FleetState, run: Run, planned: bool) -> None:
        for each in self.renewals:
            if each.follows_plan == planned and each.is_due(state.time):
                for rows in each.renew(state, run):
                    self.operator.take(rows)
                    self._bids.append(rows)
