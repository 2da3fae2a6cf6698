"""Reserve during delivery: the operator's calls, and tertiary offers that are updated each hour."""

from dataclasses import dataclass, field
from datetime import date

import pandas as pd

from connectors.simulated.operator import SimulatedOperator
from domain.config import Workspace
from domain.errors import cause_of
from domain.gates import gates_of
from domain.link import FleetState, OperatorLink, Reading
from domain.products import delivered_kw, reserves_of, schedule_kw
from domain.series import repeat_earlier_days, require
from domain.strategies import Strategy
from domain.timegrid import DAY, STEP_MINUTES, STEPS_PER_HOUR, Grid
from forecasting import direction
from forecasting.weather import GAP_DAYS
from optimization.assets import Assets
from optimization.book import Book
from optimization.following import Follower
from optimization.regulator import Decision
from warehouse.runs import Run
from warehouse.view import LATEST, as_of

RECENT_DAYS = 16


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
    return SimulatedOperator.of(grid, uses.fillna(0), recorded, shape, terms), notes


@dataclass
class Desk:
    """Keeps the controller's book up to date, and delivers each step's calls."""

    workspace: Workspace
    day: date
    assets: Assets
    book: Book
    operator: OperatorLink
    follower: Follower
    directions: direction.Directions | None
    _offers: list[pd.DataFrame] = field(default_factory=list)

    def prepare(self, state: FleetState, run: Run) -> None:
        grid = self.assets.scenarios.grid
        self.book.note_calls(grid.floor(state.time), self.operator.calls(state.time))
        if self.directions is None or state.time.minute:
            return
        try:
            with run.timing("offers"):
                self._renew_offers(state, self.directions)
        # The offers made before simply stand.
        except Exception as error:
            run.fallbacks += 1
            run.notes.append(
                f"Fell back to the standing tertiary offers. Failed: {cause_of(error)}."
            )

    def deliver(
        self, time: pd.Timestamp, decision: Decision | None
    ) -> tuple[Reading, float] | None:
        """The step's reading and its net reserve delivered, or None if nothing can be called."""
        step, tracking, result = self.assets.scenarios.grid.floor(time), None, None
        at_stake_kw = self.book.at_stake_kw(step)
        if any(at_stake_kw.values()):
            scheduled_kw = schedule_kw(self.book.positions_kw)[step]
            signal = self.operator.signal(time)
            reading, tracking = self.follower.follow(
                time, decision, scheduled_kw, at_stake_kw, signal
            )
            result = reading, sum(r.sign * kw.mean() for r, kw in delivered_kw(tracking).items())
        self.book.note_signal(step, tracking)
        return result

    def datasets(self) -> dict[str, pd.DataFrame]:
        offers = {"bids": pd.concat(self._offers, ignore_index=True)} if self._offers else {}
        return self.follower.datasets() | offers

    def _offers_end(self, now: pd.Timestamp) -> int:
        """The step up to which offers exist. Tomorrow's do once its gates have passed."""
        rules, grid = self.workspace.rules, self.assets.scenarios.grid
        midnight = grid.floor(rules.grid(self.day).end)
        is_traded = (
            midnight < grid.steps and self.book.positions_kw["day_ahead"].notna().iloc[midnight]
        )
        if is_traded and gates_of(rules, self.day + DAY, ["tertiary"])[0].cutoff < now:
            return grid.steps
        return midnight

    def _renew_offers(self, state: FleetState, directions: direction.Directions) -> None:
        workspace, book, grid = self.workspace, self.book, self.assets.scenarios.grid
        rules, now = workspace.rules, grid.floor(state.time)
        with as_of(workspace.database, state.time) as view:
            known = view.series(
                direction.NAMES, Grid.between(state.time - RECENT_DAYS * DAY, state.time)
            )
        chances = directions.probabilities(known, grid)
        book.note_chances({name: values.to_numpy() for name, values in chances.items()})
        closing, names = book.closing_steps(now), [r.name for r in reserves_of("tertiary")]
        closing = slice(closing.start, min(closing.stop, self._offers_end(state.time)))
        if closing.stop <= closing.start:
            return
        sizes_kw = (
            1000 * rules.tick_mw(self.day, "tertiary"),
            1000 * rules.minimum_mw(self.day, "tertiary"),
        )
        book.renew_offers(self.assets, state, closing, sizes_kw, workspace.config)
        minutes = book.terms.reserve("tertiary").minutes
        mw = book.positions_kw[names].iloc[closing][:: minutes // STEP_MINUTES] / 1000
        rows = mw.reset_index().melt("time", var_name="product", value_name="quantity_mw")
        self._offers.append(
            rows.assign(
                auction="tertiary",
                minutes=minutes,
                baseline_mw=0.0,
                price_eur=0.0,
                known_at=state.time,
            )
        )
