"""The scheduled flows. Each looks at the clock and does what is due, so any may run at any time."""

import time
from dataclasses import replace
from datetime import date

import pandas as pd
from prefect import flow

from connectors.live import spool
from connectors.live.links.hub import is_linked
from domain import clock
from domain.config import Workspace
from domain.errors import cause_of
from domain.markets.busbars import BUSBAR_SERIES
from domain.markets.gates import Gate
from domain.markets.products import reserves_of
from domain.markets.series import BINDING_DAYS, DAY_AHEAD, LONG, SHORT, period_means
from domain.markets.sources import FED
from domain.timegrid import DAY, STEP
from flows.artifacts import publish
from flows.shards import mapper_for
from forecasting.prices import ladders
from tasks.books.settle import settle
from tasks.data.fetch import Fetched, fetch
from tasks.live import awards, gates, health
from tasks.live.commit import commit
from tasks.live.deadlines import Deadlines
from tasks.live.meter import store_steps
from tasks.live.plan import current_outlook, plan
from tasks.live.services import log
from tasks.live.statements import issue_statements
from tasks.trading.backup import back_up
from tasks.trading.bid import bid, bidding_grid
from tasks.trading.forecast import collect_history, forecast
from tasks.world import SERVED
from tasks.world.learning import learn
from warehouse import live
from warehouse.database import reading, writing
from warehouse.inputs.view import LATEST, as_of
from warehouse.outputs import revisions

RECHECKED_DAYS, BACKFILLED_DAYS = 3, 60
FETCH_BUDGET_S = 600
# Of a gate's budget, fetching gets this share and the solver that of the rest.
FETCH_SHARE, SOLVER_SHARE = 0.1, 0.8
CONTROLLER_WAIT_S = 20


@flow(name="live-data")
def data_flow(folder: str) -> None:
    """Fetch prices, system forecasts and weather."""
    deadlines = Deadlines.of(Workspace.open(folder))
    _fetch(deadlines, FETCH_BUDGET_S, not reserves_of(*deadlines.strategy.markets))


@flow(name="live-late-data")
def late_data_flow(folder: str) -> None:
    """Fetch the traded days' binding imbalance prices, and what reserve bids lack of history."""
    deadlines = Deadlines.of(Workspace.open(folder))
    workspace, today, fetched = deadlines.workspace, deadlines.today, []
    # The hourly fetch has the days after it.
    last = today - (RECHECKED_DAYS + 1) * DAY
    if deadlines.traded:
        first = max(min(deadlines.traded), today - BINDING_DAYS * DAY)
        late = (LONG, SHORT, *BUSBAR_SERIES)
        fetched += fetch(workspace, first, last, None, FETCH_BUDGET_S, True, late)
    if reserves := reserves_of(*deadlines.strategy.markets):
        kinds = tuple(reserve.name.partition("_")[0] for reserve in reserves)
        first, names = today - ladders.HISTORY_DAYS * DAY, [n for n in FED if n.startswith(kinds)]
        fetched += fetch(workspace, first, last, None, FETCH_BUDGET_S, only=names)
    # A source that was hardly asked here is not shown to be well again.
    _note_fetches(workspace, [source for source in fetched if source.error])


@flow(name="live-forecast")
def forecast_flow(folder: str) -> None:
    """Make and store the forecasts that control works with until the next results are out."""
    deadlines = Deadlines.of(Workspace.open(folder))
    if deadlines.today in deadlines.traded and deadlines.strategy.controls:
        current_outlook(deadlines)


@flow(name="live-gate")
def bid_flow(folder: str, gate: str) -> None:
    """Bid at a gate that is open, by the best method that works in time, and send the bid."""
    workspace = Workspace.open(folder)
    deadlines = Deadlines.of(workspace)
    for due in deadlines.open_gates():
        if due.name == gate:
            try:
                _bid(deadlines, due)
            # Whatever has gone wrong, a bid must still go out.
            except Exception as error:
                gates.bid_safely(
                    deadlines, due, [cause_of(error), *health.source_faults(workspace)]
                )
    gates.send(deadlines)


@flow(name="live-mpc")
def mpc_flow(folder: str) -> None:
    """Store the last quarter-hour's telemetry, and plan this one."""
    workspace = Workspace.open(folder)
    _await_controller(workspace)
    deadlines = Deadlines.of(workspace)
    store_steps(deadlines)
    commit(deadlines)
    steers = deadlines.strategy.controls and is_linked(workspace)
    if steers and deadlines.today in deadlines.traded:
        with mapper_for(workspace) as mapper:
            plan(deadlines, mapper)
        gates.send(deadlines)


@flow(name="live-learning")
def learning_flow(folder: str) -> None:
    """Fit each home's devices to the telemetry of the days that are over."""
    workspace = Workspace.open(folder)
    deadlines = Deadlines.of(workspace)
    store_steps(deadlines)
    with reading(workspace.database) as connection:
        metered_until = live.devices(connection, deadlines.strategy.name)["time"].max()
    for day in deadlines.unlearnt:
        if pd.notna(metered_until) and metered_until >= workspace.rules.grid(day).end:
            run = learn(workspace, day, deadlines.strategy)
            for note in run.notes if run else ():
                log(workspace, f"{day}: {note}")


@flow(name="live-settlement")
def settle_flow(folder: str) -> None:
    """Settle each day whose data is complete, and again each day that late data has changed."""
    workspace = Workspace.open(folder)
    deadlines = Deadlines.of(workspace)
    store_steps(deadlines)
    if awards.clear_published(deadlines):
        deadlines = Deadlines.of(workspace)
    with reading(workspace.database) as connection:
        late = revisions.late_data(
            connection,
            deadlines.strategy.name,
            min(deadlines.traded, default=deadlines.today),
            deadlines.today,
            workspace.rules.market_zone,
        )
    ready = [day for day in deadlines.unsettled if _is_complete(deadlines, day)]
    faults = []
    for day in sorted({*late, *ready}):
        try:
            run = settle(workspace, SERVED, day, deadlines.strategy_on(day), late.get(day))
        # One bad day must not hold up the others.
        except Exception as error:
            faults.append(error)
            continue
        if day in ready or run.notes:
            publish("settlement", workspace, day, [run])
            log(workspace, f"{day}: {run.notes[-1] if day in late else 'Settled.'}")
    if faults:
        raise faults[0]


@flow(name="live-statements")
def statements_flow(folder: str) -> None:
    """Issue the customers' statements for each month that is over and settled."""
    workspace = Workspace.open(folder)
    for written in issue_statements(Deadlines.of(workspace)):
        place = written.folder.relative_to(workspace.folder)
        log(workspace, f"Issued {len(written.statements):,} statements in {place}.")


def _bid(deadlines: Deadlines, gate: Gate) -> None:
    workspace, strategy = deadlines.workspace, deadlines.strategy_on(gate.day)
    if gate.is_backup:
        publish(gate.name, workspace, gate.day, [back_up(workspace, SERVED, gate, strategy)])
        return
    due = gate.closes - pd.Timedelta(minutes=workspace.config.serve.margin_minutes)

    def left_s() -> float:
        return max((due - clock.now()).total_seconds(), 0)

    _fetch(deadlines, FETCH_SHARE * left_s(), True)
    store_steps(deadlines)
    grid = bidding_grid(gate)
    collect_history(workspace, grid)
    markets = list(strategy.markets) * strategy.controls
    outlook = forecast(workspace, grid, gate.delivery.start, markets, strict=False)
    outlook = replace(outlook, notes=(*outlook.notes, *health.source_faults(workspace)))
    outlook = outlook.fitted(workspace, strategy, gate.cutoff)
    run = bid(workspace, SERVED, gate, strategy, outlook, outlook, SOLVER_SHARE * left_s())
    gates.send(deadlines)
    publish(gate.market, workspace, gate.day, [run])


def _fetch(deadlines: Deadlines, budget_s: float, is_quick: bool) -> None:
    """From where the stored prices end, or from the oldest day that waits to be settled."""
    workspace, today = deadlines.workspace, deadlines.today
    with reading(workspace.database) as connection:
        end = live.series_ends(connection).get(DAY_AHEAD)
    starts = [
        today - RECHECKED_DAYS * DAY,
        date.min if end is None else end.date(),
        *deadlines.unsettled,
    ]
    first = max(min(starts), today - BACKFILLED_DAYS * DAY)
    fetched = fetch(workspace, first, today + 2 * DAY, budget_s=budget_s, is_quick=is_quick)
    _note_fetches(workspace, fetched)


def _note_fetches(workspace: Workspace, fetched: list[Fetched]) -> None:
    with writing(workspace.database) as connection:
        for source in fetched:
            live.note_fetch(connection, source.source, clock.now(), source.error)


def _await_controller(workspace: Workspace) -> None:
    """It closes a step a second after its end, unless the machine is busy."""
    start, deadline = clock.now().floor(STEP), time.monotonic() + CONTROLLER_WAIT_S
    while not clock.is_set() and time.monotonic() < deadline:
        beat = spool.read_json(workspace.live / "controller.json")
        if beat is None or health.is_stale(beat) or pd.Timestamp(beat["time"]) > start:
            return
        time.sleep(0.1)


def _is_complete(deadlines: Deadlines, day: date) -> bool:
    workspace = deadlines.workspace
    grid, minutes = workspace.rules.grid(day), workspace.rules.on(day).settlement_minutes
    if deadlines.now < grid.end or deadlines.uncleared(day):
        return False
    with reading(workspace.database) as connection:
        metered_until = live.devices(connection, deadlines.strategy.name)["time"].max()
    with as_of(workspace.database, LATEST) as view:
        prices = period_means(view.series([LONG, SHORT], grid), minutes)
    return metered_until >= grid.end and prices.notna().all(axis=None)
