"""Watching a replay's homes before they are steered, as `serve` does in shadow mode."""

from collections.abc import Iterator
from datetime import date

import numpy as np
import pandas as pd

from connectors.simulated.fleet import SimulatedFleet, at_rest
from connectors.simulated.life import Life
from connectors.simulated.recorder import Recorder
from domain.config import Workspace
from domain.devices.arrays import Arrays
from domain.devices.baseline import Twin
from domain.devices.fleet import Fleet
from domain.markets.series import IRRADIANCE
from domain.strategies import Strategy
from domain.timegrid import STEP, STEPS_PER_DAY, Grid
from forecasting.homes.fits.daily import SUM_COLUMNS, learn_day, with_fits
from tasks.running import running, step
from tasks.world.learning import in_shards, last_run, store
from tasks.world.simulation import SPIN_UP, lived_records
from warehouse.database import reading
from warehouse.inputs.fits import RUN_IN
from warehouse.inputs.view import LATEST, as_of
from warehouse.outputs.runs import Run


@step
def run_in(workspace: Workspace, day: date, strategy: Strategy) -> Run | None:
    """Fits to the uncontrolled days before `day`, for a strategy that steers and has none yet."""
    if workspace.config.simulation.is_ideal or not (strategy.controls or strategy.timer):
        return None
    start = workspace.rules.grid(day).start
    with reading(workspace.database) as connection:
        if last_run(connection, workspace, strategy, start) is not None:
            return None
    with as_of(workspace.database, start) as view:
        sheets = view.supplied()
    with running(workspace, RUN_IN, strategy, day, start) as run:
        store(workspace, run, [_watched(workspace, homes, start) for homes in in_shards(sheets)])
    return run


def _watched(
    workspace: Workspace, sheets: Fleet, end: pd.Timestamp
) -> tuple[pd.DataFrame, pd.DataFrame]:
    grid = Grid.between(end - SPIN_UP, end + STEP)
    with as_of(workspace.database, LATEST) as view:
        records, _ = lived_records(workspace, view, sheets, grid, Grid(end, 0))
    life = Life.of(sheets, records, grid, workspace.rules.local_calendar)
    homes = SimulatedFleet(sheets, life, grid.start, at_rest(sheets), workspace.config.simulation)
    fleet, sums = sheets.with_fits({}), pd.DataFrame(columns=SUM_COLUMNS)
    for day in _days(grid):
        recorder = Recorder(homes, Twin.alike(fleet))
        for _ in range(day.steps):
            recorder.apply(None)
        sun_w_m2 = records.weather[IRRADIANCE].reindex(day.times).to_numpy()
        rows = _by_step_and_home(recorder.telemetry(), day, sun_w_m2)
        fits, sums = learn_day(fleet, rows, sums, day)
        fleet = with_fits(fleet, fits)
    return fits, sums


def _days(grid: Grid) -> Iterator[Grid]:
    return (Grid(time, STEPS_PER_DAY) for time in grid.times[:-1:STEPS_PER_DAY])


def _by_step_and_home(telemetry: pd.DataFrame, day: Grid, sun_w_m2: np.ndarray) -> Arrays:
    numbers = telemetry.select_dtypes(["number", "bool"])
    found = {name: each.to_numpy(float).reshape(day.steps, -1) for name, each in numbers.items()}
    sun_w_m2 = np.broadcast_to(sun_w_m2[:, None], found["net_kw"].shape)
    return Arrays(**found, irradiance_w_m2=sun_w_m2)
