"""Telling the controller what the fleet owes."""

import threading
from dataclasses import replace

import numpy as np
import pandas as pd

from connectors.live.handover import Commitments
from domain.markets.products import RESERVES, reserves_of, schedule_kw
from domain.strategies import LIVE
from domain.timegrid import STEP, STEPS_PER_DAY, Grid
from tasks.data.busbars import busbars_at
from tasks.live.deadlines import Deadlines
from warehouse.database import reading
from warehouse.inputs.view import LATEST, View

_WRITING = threading.Lock()


def reserve_at_stake_kw(positions_kw: pd.DataFrame, called_kw: pd.DataFrame) -> pd.DataFrame:
    """Secondary reserve as sold, and tertiary as called, up to the offer."""
    sold_kw = positions_kw[[reserve.name for reserve in RESERVES]].fillna(0)
    names = [reserve.name for reserve in reserves_of("tertiary")]
    return sold_kw.assign(**{name: np.minimum(sold_kw[name], called_kw[name]) for name in names})


def commit(deadlines: Deadlines) -> None:
    workspace, name = deadlines.workspace, deadlines.strategy.name
    # A ramp starts at the schedule of the step before.
    grid = Grid(deadlines.now.floor(STEP) - STEP, STEPS_PER_DAY + 1)
    band = workspace.rules.on(deadlines.today).provided(
        deadlines.strategy_on(deadlines.today).markets
    )
    # Under a lock, or a slow writer could undo a newer activation.
    with _WRITING:
        with reading(workspace.database) as connection:
            view = View(connection, LATEST)
            fleet = View(connection, workspace.rules.grid(deadlines.today).start).supplied()
            positions_kw, called_kw = view.positions_kw(name, grid), view.called_kw(grid)
            # The controller hears the control boxes itself.
            grid_side = view.dimmings(grid).query("not reported"), workspace.rules.local_zone
        busbars = busbars_at(workspace, deadlines.today, deadlines.now, grid)
        positions_kw = busbars.at_meters(positions_kw)
        reserve_kw = reserve_at_stake_kw(positions_kw, called_kw).to_numpy()
        owed = Commitments(
            fleet, grid, schedule_kw(positions_kw), reserve_kw, name == LIVE, *grid_side
        )
        if band:
            owed = replace(owed, ramp_minutes=band.ramp_minutes, set_point_s=band.set_point_s)
        owed.write(workspace.live)
