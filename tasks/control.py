"""Delivery: the control loop over a stretch of the day."""

from collections import Counter
from collections.abc import Callable
from datetime import date

import pandas as pd

from connectors.simulated.recorder import Recorder
from domain.config import Workspace
from domain.errors import cause_of
from domain.link import FleetLink
from domain.strategies import Strategy
from domain.timegrid import HOUR, Grid
from forecasting.scoring import fleet_paths, summarise
from optimization.assets import Assets
from optimization.horizon import CONTROL_HOURS
from optimization.mpc import Controller
from tasks import progress
from tasks.forecast import Outlook
from tasks.simulation import twins
from tasks.steps import running, step
from warehouse.runs import Run, record
from warehouse.view import LATEST, as_of


def control_grid(stretch: Grid) -> Grid:
    return Grid.between(stretch.start, stretch.end + CONTROL_HOURS * HOUR)


@step
def control(
    workspace: Workspace, day: date, stretch: Grid, strategy: Strategy, outlook: Outlook | None
) -> Run:
    """Steer the fleet through `stretch`. Without an outlook, devices follow their own controls."""
    with running(workspace, "intraday", strategy, day, stretch.start) as run:
        with as_of(workspace.database, workspace.rules.grid(day).start) as view:
            fleet = view.fleet()
        # Only the simulated fleet sees what is to come.
        with as_of(workspace.database, LATEST) as view:
            both = twins(workspace, view, fleet, strategy.name, stretch)
        link, controller, stored = Recorder(fleet, both.steered, both.alone), None, {}
        if outlook is not None:
            controller = _controller(workspace, day, strategy, outlook)
            run.notes += outlook.notes
            run.timings_s["forecast"] = outlook.seconds
            stored = {} if strategy.foresight else {"forecasts": _forecasts(outlook, stretch)}
        run.notes += both.notes
        steer(link, controller, stretch.steps, run, progress.advance)
        record(workspace.database, run, {"telemetry": link.telemetry(), **stored})
    return run


def steer(
    link: FleetLink,
    controller: Controller | None,
    steps: int,
    run: Run,
    on_step: Callable[[], None],
) -> None:
    failures: Counter[str] = Counter()
    for _ in range(steps):
        state, set_points = link.measure(), None
        if controller is not None:
            try:
                with run.timing("mpc"):
                    set_points = controller.decide(state)
            # Whatever goes wrong in a plan, customers must be served.
            except Exception as error:
                failures[cause_of(error)] += 1
        reading = link.apply(set_points)
        if controller is not None:
            controller.observe(state.time, reading)
        on_step()
    run.fallbacks = failures.total()
    run.rung = "local control" if controller is None or failures else "mpc"
    run.solver_status = "not needed" if controller is None else "failed" if failures else "optimal"
    run.notes += [
        f"Fell back to local control for {n} steps. Failed: {why}." for why, n in failures.items()
    ]


def _controller(
    workspace: Workspace, day: date, strategy: Strategy, outlook: Outlook
) -> Controller:
    grid = outlook.scenarios.grid
    with as_of(workspace.database, grid.start) as view:
        awarded_kw = view.awarded_kw(strategy.name, grid)
    return Controller(
        Assets.of(outlook.fleet, outlook.scenarios.central(), workspace),
        outlook.prices,
        awarded_kw,
        workspace.rules.on(day).settlement_minutes,
        strategy.objective or workspace.config.control.objective,
        workspace.config,
    )


def _forecasts(outlook: Outlook, stretch: Grid) -> pd.DataFrame:
    scenarios = outlook.scenarios
    paths = summarise(fleet_paths(scenarios, outlook.fleet), scenarios.grid)
    forecasts = pd.concat([outlook.price_forecast, paths], ignore_index=True)
    return forecasts[forecasts["time"] < stretch.end]
