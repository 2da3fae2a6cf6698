"""Delivery: the control loop over a stretch of the day."""

from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from datetime import date
from functools import partial

import numpy as np
import pandas as pd

from connectors.simulated.stored import memory_in, written
from domain.config import Workspace
from domain.devices.link import FleetLink, FleetState, Partly, SetPoints
from domain.devices.timer import timed
from domain.errors import cause_of
from domain.horizon import CONTROL_HOURS
from domain.markets.products import reserves_of
from domain.markets.series import DAY_AHEAD
from domain.sample import Sample
from domain.schemas.delivery import PACE
from domain.strategies import Strategy
from domain.timegrid import HOUR, Grid
from forecasting.scoring import fleet_paths, summarise
from optimization.control.following import Follower
from optimization.control.mpc import Controller
from optimization.control.pace import Pace
from optimization.control.reserve_book import ReserveBook
from optimization.control.scores import Scored
from optimization.control.shards import Crowd, Mapper
from optimization.pools.assets import Assets
from optimization.pools.primary import Slices
from tasks import progress
from tasks.data.busbars import busbars_at
from tasks.delivery.continuous_trades import SIMULATED_NOTE, ContinuousTrades, off_notes, order_book
from tasks.delivery.energy_bids import EnergyBids
from tasks.delivery.grid_calls import Platform
from tasks.delivery.renewals import Renewal
from tasks.delivery.reserve_desk import Desk, operator_for, schedule_before_kw
from tasks.delivery.tertiary_bids import TertiaryBids
from tasks.running import running, step
from tasks.trading.forecast import Outlook
from tasks.trading.guard import guard_of
from tasks.trading.market_share import most_called_kw
from tasks.trading.track_record import reliability_at, scores_at, straying_notes
from tasks.world import REPLAYED, World
from tasks.world.grid_limits import grid_notes, limited
from tasks.world.learning import fitted
from tasks.world.simulation import simulation, tune_in
from warehouse.inputs.view import LATEST, as_of
from warehouse.outputs.runs import Run, record


def control_grid(stretch: Grid) -> Grid:
    return Grid.between(stretch.start, stretch.end + CONTROL_HOURS * HOUR)


@step
def control(
    workspace: Workspace,
    day: date,
    stretch: Grid,
    strategy: Strategy,
    outlook: Outlook | None,
    mapper: Mapper = map,
) -> Run:
    """Steer the fleet through `stretch`. Without an outlook, devices follow their own controls."""
    with running(workspace, "intraday", strategy, day, stretch.start) as run:
        with as_of(workspace.database, workspace.rules.grid(day).start) as view:
            fleet = view.supplied()
        fleet = fitted(workspace, strategy, fleet, stretch.start)
        # Only the simulated fleet sees what is to come.
        with as_of(workspace.database, LATEST) as view:
            simulated = simulation(workspace, view, fleet, strategy.name, stretch)
            if "primary" in strategy.markets:
                run.notes += tune_in(simulated.homes, view, stretch)
        recorder = simulated.recorder()
        link: FleetLink = recorder
        controller, desk, platform, scored, stored = None, None, None, None, {}
        if outlook is not None:
            grid = outlook.scenarios.grid
            controller, book, renewals = planner(
                workspace, REPLAYED, day, strategy, outlook, grid.start, mapper=mapper
            )
            controller.pace = Pace(controller.fleet, memory_in(simulated.last, PACE))
            link = scored = Scored(recorder, controller.scores)
        link, trades = Partly(link, fleet.is_among(strategy.steers)), None
        if outlook is not None and controller is not None:
            if book is not None:
                follower = Follower(controller.fleet, link, lambda: simulated.homes.steered)
                desk = _desk(
                    workspace, day, stretch, strategy, outlook, follower, run, book, renewals
                )
            if terms := controller.continuous:
                trades = ContinuousTrades.of(workspace, day, outlook, controller)
                trades.exchange = order_book(workspace, day, grid).filled_mw
                run.notes += [SIMULATED_NOTE.format(terms)] if terms.depth_mw else []
            run.notes += off_notes(workspace, strategy, day)
            platform = Platform.of(workspace, strategy.name, controller, grid, grid.start)
            run.notes += outlook.notes
            run.timings_s["forecast"] = outlook.seconds
            stored = (
                {}
                if strategy.foresight
                else {"forecasts": forecasts_of(outlook, strategy, stretch)}
            )
        run.notes += simulated.notes
        timer = partial(timed, fleet, workspace.rules.local_calendar) if strategy.timer else None
        steer(link, controller, desk, stretch.steps, run, platform, timer, trades)
        run.notes += straying_notes(fleet.customer_id[scored.strayed]) if scored else []
        stored |= platform.datasets() if platform else {}
        if desk is not None:
            stored |= desk.datasets()
            run.timings_s["controller"] = desk.follower.controller_s
        for name, rows in trades.datasets().items() if trades else ():
            stored[name] = pd.concat([stored.get(name), rows], ignore_index=True)
        telemetry = recorder.telemetry()
        run.notes += grid_notes(workspace, fleet, telemetry)
        if controller is not None and controller.pace.memory:
            texts = written(controller.pace.memory, np.asarray(fleet.is_slow.any(axis=0)))
            telemetry[PACE] = pd.Series(texts, telemetry.index[-len(fleet) :])
        record(workspace.database, run, {"telemetry": telemetry, **stored})
    return run


def steer(
    link: FleetLink,
    controller: Controller | None,
    desk: Desk | None,
    steps: int,
    run: Run,
    platform: Platform | None = None,
    timer: Callable[[FleetState], SetPoints] | None = None,
    trades: ContinuousTrades | None = None,
) -> None:
    failures: Counter[str] = Counter()
    follower = desk.follower if desk else Follower(controller.fleet, link) if controller else None
    for _ in range(steps):
        state, decision = link.measure(), None
        if desk is not None:
            desk.prepare(state, run)
        if platform is not None:
            platform.answer(state, run)
        if controller is not None:
            try:
                with run.timing("mpc"):
                    decision = controller.decide(state)
            # Whatever goes wrong in a plan, customers must be served.
            except Exception as error:
                failures[cause_of(error)] += 1
        if trades is not None and decision is not None:
            trades.trade(state.time, decision.trade_kw, run)
        called = desk.deliver(state, decision, run) if desk else None
        if called is not None:
            reading, reserve_kw = called
        elif controller is not None and follower is not None and decision is not None:
            reading, reserve_kw = follower.hold(decision, controller.due_kw(state.time)), 0.0
        else:
            reading, reserve_kw = link.apply(timer(state) if timer else None), 0.0
        if controller is not None:
            controller.observe(state.time, reading, reserve_kw)
        progress.advance()
    run.fallbacks += failures.total()
    run.rung = "local control" if controller is None or failures else "mpc"
    run.solver_status = "not needed" if controller is None else "failed" if failures else "optimal"
    run.notes += [
        f"Fell back to local control for {n} steps. Failed: {why}." for why, n in failures.items()
    ]


def planner(
    workspace: Workspace,
    world: World,
    day: date,
    strategy: Strategy,
    outlook: Outlook,
    time: pd.Timestamp,
    silent: np.ndarray | None = None,
    out_of_sight: np.ndarray | None = None,
    mapper: Mapper = map,
) -> tuple[Controller, ReserveBook | None, list[Renewal]]:
    """The MPC, with its book if it stands for reserve, and the offers that it renews.

    Both masks are over all homes, and `out_of_sight` by charger too. No car is expected there.
    """
    sample, crowd, known_by = outlook.sample, None, world.known_by(time)
    central = outlook.scenarios.central()
    if out_of_sight is not None:
        unseen = sample.pick(out_of_sight).ravel()
        central = replace(central, trips=central.trips[~unseen[central.trips["home"]]])
    own_silent = None if silent is None else sample.pick(silent)
    assets = replace(outlook, scenarios=central).assets(workspace, strategy, own_silent)
    terms, book = workspace.rules.on(day), None
    with as_of(workspace.database, known_by) as view:
        positions_kw = view.positions_kw(strategy.name, outlook.scenarios.grid)
    positions_kw = busbars_at(workspace, day, time, outlook.scenarios.grid).at_meters(positions_kw)
    slices = Slices.sold(sample.whole, terms, positions_kw, area=assets.area)
    assets = limited(workspace, world, replace(assets, slices=slices), sample, strategy.foresight)
    if sample.homes is not None:
        everyone = Assets.of(sample.whole, central, workspace, strategy, outlook.charges)
        everyone = limited(workspace, world, everyone, Sample(sample.whole))
        crowd = Crowd(replace(everyone, silent=silent, slices=assets.slices), sample, mapper)
    means = outlook.forecast_for(strategy).pivot(index="time", columns="name", values="mean")
    scores = scores_at(workspace, strategy, sample.whole, time)
    if reserves_of(*strategy.markets):
        paths = {name: values.to_numpy(copy=True) for name, values in means.items()}
        own = outlook.ladder_paths(workspace, strategy, known_by, 1)
        paths |= {name: values[0] for name, values in own.items()}
        continuous = outlook.continuous_for(workspace, world, strategy, day)
        book = ReserveBook(strategy.markets, terms, paths, positions_kw, continuous=continuous)
        book.reliability = reliability_at(workspace, strategy, time)
    objective = strategy.objective or workspace.config.control.objective
    if outlook.fleet.is_virtual.any():
        # The MPC sees too few hours to value so large a store, so it keeps to the bids.
        objective = "energy"
    controller = Controller(
        assets,
        means,
        positions_kw,
        terms.settlement_minutes,
        objective,
        workspace.config,
        book,
        terms.imbalance_margin_eur_mwh,
        crowd,
        scores,
        outlook.balancing_for(workspace, world, strategy, day),
    )
    renewals: list[Renewal] = []
    if book is not None:
        shared = workspace, book, guard_of(workspace, outlook, book.paths[DAY_AHEAD])
        if "tertiary" in strategy.markets and outlook.directions is not None:
            renewals.append(TertiaryBids(*shared, day, assets, sample, outlook.directions, scores))
        wanted, band = workspace.config.reserve.energy_bids, terms.secondary
        if "secondary" in strategy.markets and band and band.energy_bids and wanted != "fixed":
            book.overshoots = True
            # A split keeps the rest of the power for energy.
            is_free = wanted == "free" and not assets.area.fault and strategy.split is None
            renewals.append(EnergyBids(*shared, controller, outlook.ladders, is_free))
    return controller, book, renewals


def _desk(
    workspace: Workspace,
    day: date,
    stretch: Grid,
    strategy: Strategy,
    outlook: Outlook,
    follower: Follower,
    run: Run,
    book: ReserveBook,
    renewals: list[Renewal],
) -> Desk:
    operator, notes = operator_for(workspace, day, stretch, strategy)
    most_kw, limits = most_called_kw(workspace, strategy, operator.grid, operator.uses, stretch)
    operator = operator.within(most_kw, book.positions_kw)
    run.notes += notes + limits
    before_kw = schedule_before_kw(workspace, strategy, stretch.start)
    return Desk(outlook.scenarios.grid, book, operator, follower, renewals, before_kw)


def forecasts_of(outlook: Outlook, strategy: Strategy, stretch: Grid) -> pd.DataFrame:
    scenarios = outlook.scenarios
    paths = summarise(fleet_paths(scenarios, outlook.fleet), scenarios.grid)
    forecasts = pd.concat([outlook.forecast_for(strategy), paths], ignore_index=True)
    return forecasts[forecasts["time"] < stretch.end]
