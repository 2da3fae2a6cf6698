"""One step of live MPC: from the stored state to a plan for the controller."""

import threading
from pathlib import Path

import numpy as np
import pandas as pd

from connectors.live import handover, spool
from domain.devices.estimates import frozen
from domain.devices.fleet import Fleet
from domain.devices.link import Reading
from domain.errors import FlexbidError, cause_of
from domain.markets.gates import stretches
from domain.markets.products import net_delivered_kw, reserves_of
from domain.timegrid import HOUR, STEP
from forecasting.homes.like_days import name_some
from optimization.control.mpc import Controller
from optimization.control.pace import Pace
from optimization.control.regulator import Regulator
from optimization.control.reserve_book import ReserveBook
from optimization.control.shards import Mapper
from tasks.delivery.continuous_trades import ContinuousTrades
from tasks.delivery.control import control_grid, forecasts_of, planner
from tasks.delivery.grid_calls import Platform
from tasks.delivery.grid_offers import publish
from tasks.live import continuous
from tasks.live.commit import commit
from tasks.live.deadlines import Deadlines
from tasks.live.renewals import renew
from tasks.running import step
from tasks.trading.forecast import Outlook, collect_history, forecast
from tasks.world import SERVED
from tasks.world.live_fleet import Known, known_at
from warehouse import live
from warehouse.database import reading
from warehouse.inputs import facts
from warehouse.inputs.view import LATEST, View
from warehouse.outputs.runs import Run, record

_FORECASTING = threading.Lock()
_outlook: dict[str, Outlook] = {}


def current_outlook(deadlines: Deadlines) -> Outlook:
    """The forecasts for this stretch of the day. After a restart they come out the same."""
    workspace, day = deadlines.workspace, deadlines.today
    strategy, midnight = deadlines.strategy_on(day), workspace.rules.grid(day).start
    stretch = next(
        s for s in stretches(workspace.rules, day, strategy.markets) if deadlines.now < s.end
    )
    with reading(workspace.database) as connection:
        key = repr(
            (workspace, stretch, strategy, facts.last_batches(connection, "homes", "contracts"))
        )
    with _FORECASTING:
        if key not in _outlook:
            grid = control_grid(stretch)
            collect_history(workspace, grid)
            outlook = forecast(workspace, grid, midnight, list(strategy.markets), strict=False)
            run = Run("forecast", strategy.name, day, stretch.start, workspace.settings_for(day))
            run.notes, run.timings_s = list(outlook.notes), {"forecast": outlook.seconds}
            record(workspace.database, run, {"forecasts": forecasts_of(outlook, strategy, stretch)})
            _outlook.clear()
            _outlook[key] = outlook
        return _outlook[key]


@step
def plan(deadlines: Deadlines, mapper: Mapper = map) -> Run:
    """Without a plan the set-points expire, and the devices follow their own controls."""
    workspace, day, time = deadlines.workspace, deadlines.today, deadlines.now.floor(STEP)
    run = Run("mpc", deadlines.strategy.name, day, time, workspace.settings_for(day))
    run.rung, run.solver_status = "mpc", "optimal"
    stored: dict[str, pd.DataFrame] = {}
    renewed = None
    try:
        renewed = _plan(deadlines, run, stored, mapper)
    except Exception as error:
        run.rung, run.solver_status, run.fallbacks = "local control", "failed", run.fallbacks + 1
        run.notes.append(f"Fell back to local control. Failed: {cause_of(error)}.")
    record(workspace.database, run, stored)
    if "dispatches" in stored:
        commit(deadlines)
    if renewed is not None:
        publish(workspace, run.strategy, time, *renewed)
    return run


def _plan(
    deadlines: Deadlines, run: Run, stored: dict[str, pd.DataFrame], mapper: Mapper
) -> tuple[pd.DataFrame, ...] | None:
    """Fills in `stored`. After a call, returns what `publish` needs."""
    workspace, strategy, time = deadlines.workspace, deadlines.strategy_on(run.day), run.cutoff
    outlook = current_outlook(deadlines).fitted(workspace, strategy, time)
    fleet = outlook.sample.whole
    known = known_at(workspace, strategy.name, fleet, time)
    silent, state = known.silent_since(time), known.steered
    if silent.any():
        run.notes.append("Silent homes are not steered. `flexbid export devices` names them.")
    if (stands := frozen(fleet, state)).any():
        homes = name_some(fleet.customer_id[stands.any(axis=0)])
        run.notes.append(f"A frozen sensor leaves a device to its own controls in {homes}.")
    # Nobody would see a silent home's car arrive, so the plan would wait for it at every step.
    plugged = {place: slot.view(state).ev_plugged for place, slot in fleet.chargers.items()}
    unseen = silent & ~np.array(list(plugged.values()))
    controller, book, renewals = planner(
        workspace, SERVED, run.day, strategy, outlook, time, silent, unseen, mapper
    )
    _recall(deadlines, outlook, known, controller, book)
    controller.pace = _pace(workspace.live / handover.PLAN, fleet)
    renew(deadlines, renewals, state, planned=False)
    if silent.all():
        raise FlexbidError("no home is reporting")
    platform = Platform.of(workspace, strategy.name, controller, outlook.scenarios.grid, LATEST)
    renewed = platform.answer(state, run)
    stored |= platform.datasets()
    with run.timing("mpc"):
        decision = controller.decide(state)
    arrays = decision.arrays() | {
        "planned_kw": Regulator(decision, np.nan, fleet).standing().device_kw[:-1],
        "time": handover.seconds(time),
        "customer_id": np.array(fleet.customer_id.tolist()),
        "steered": np.array([plugged.get(n, True) & ~silent for n in range(len(fleet.slots))])
        & ~stands[:-1],
        "devices": np.array(fleet.names),
        "straying": len(controller.scores.straying_ids),
    }
    spool.write_arrays(workspace.live / handover.PLAN, arrays | controller.pace.memory)
    if controller.continuous:
        trades = ContinuousTrades.of(workspace, run.day, outlook, controller)
        continuous.place(deadlines, trades, decision.trade_kw)
    renew(deadlines, renewals, state, planned=True)
    return renewed and (*renewed, platform.dispatches)


def _pace(path: Path, fleet: Fleet) -> Pace:
    """As the last plan left it, which may have been for other homes."""
    if not fleet.has_slow_devices or (saved := spool.read_arrays(path)) is None:
        return Pace(fleet)
    names = Pace(fleet).memory.keys() & saved.keys()
    kept = pd.DataFrame({name: saved[name] for name in names}, saved["customer_id"])
    return Pace(fleet, {name: each.to_numpy() for name, each in kept.reindex(fleet.index).items()})


def _recall(
    deadlines: Deadlines,
    outlook: Outlook,
    known: Known,
    controller: Controller,
    book: ReserveBook | None,
) -> None:
    """Let a new controller see the last steps and the announced calls, as a running one has."""
    time, name = known.steered.time, deadlines.strategy.name
    grid, fleet = outlook.scenarios.grid, outlook.sample.whole
    start = max((time - STEP).floor(HOUR), grid.start)
    with reading(deadlines.workspace.database) as connection:
        telemetry, tracking = (
            live.since(connection, t, name, start) for t in ("telemetry", "tracking")
        )
        called_kw = View(connection, LATEST).called_kw(grid)
    powers = [f"{name}_kw" for name in ("load", "pv_available", *fleet.names)]
    for begun, rows in telemetry[telemetry["time"] < time].groupby("time"):
        calls = tracking[tracking["time"].dt.floor(STEP) == begun]
        by_home = rows.set_index("customer_id")[powers].reindex(fleet.index).fillna(0)
        reading_kw = {power: by_home[power].to_numpy(float) for power in powers}
        controller.observe(
            begun, Reading.of(fleet, reading_kw, known.outdoor_c), net_delivered_kw(calls)
        )
        if book is not None:
            book.note_signal(grid.floor(begun), calls if len(calls) else None)
    if book is not None and "tertiary" in book.markets and book.terms.tertiary:
        now = grid.floor(time)
        shares = (
            (called_kw / book.positions_kw)
            .fillna(0)
            .clip(upper=1)
            .iloc[book.terms.tertiary.announced(now)]
        )
        book.note_calls(now, {r: shares[r.name].to_numpy() for r in reserves_of("tertiary")})
