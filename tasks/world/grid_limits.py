"""The grid operator's limits for a stage's plans, and what its notes say of them."""

from dataclasses import replace

import numpy as np
import pandas as pd

from domain.config import Workspace
from domain.devices.dimming import DIM_LIMIT
from domain.devices.fleet import Fleet
from domain.devices.grid_limits import DIMMINGS, EXCESS_KW, LOCATION_LIMITS, GridLimits
from domain.sample import Sample
from domain.timegrid import EPOCH, STEP, Grid, show
from forecasting.homes.like_days import name_some
from optimization.pools.assets import Assets
from tasks.world import World
from warehouse.database import reading
from warehouse.inputs import grid_limits
from warehouse.inputs.view import LATEST

LOCATIONS_SHOWN = 3


def limited(
    workspace: Workspace, world: World, assets: Assets, sample: Sample, foresees: bool = False
) -> Assets:
    """The sample's assets under the limits. Each plan takes those that are known when it begins."""
    grid = assets.scenarios.grid
    knows_all = foresees or world.known_by(grid.start) == LATEST
    read = grid_limits.standing if knows_all else grid_limits.versions
    with reading(workspace.database) as connection:
        tables = [read(connection, name, grid) for name in (DIMMINGS, LOCATION_LIMITS)]
    if all(rows.empty for rows in tables):
        return assets
    tables = [rows.assign(known_at=EPOCH) if knows_all else rows for rows in tables]
    limits = GridLimits.of(sample.whole, *tables)
    slices = assets.slices and assets.slices.without(sample.whole, tables[1]["grid_location"])
    return replace(assets, limits=limits.only(sample.homes, sample.weights), slices=slices)


def grid_notes(workspace: Workspace, fleet: Fleet, telemetry: pd.DataFrame) -> list[str]:
    """On the dimmed homes, and the locations whose quarter-hours passed a limit."""
    notes, zone = [], workspace.rules.local_zone
    if DIM_LIMIT in telemetry and len(dimmed := telemetry[telemetry[DIM_LIMIT].notna()]):
        homes = name_some(np.asarray(dimmed["customer_id"].unique()))
        first, last = dimmed["time"].min(), dimmed["time"].max() + STEP
        span = f"between {show(first, zone)} and {show(last, zone)}"
        notes.append(f"Dimmed by the grid operator {span}: {homes}.")
    grid = Grid.between(telemetry["time"].min(), telemetry["time"].max() + STEP)
    with reading(workspace.database) as connection:
        limits = grid_limits.versions(connection, LOCATION_LIMITS, grid)
    if len(limits) and len(passed := _passed(limits, fleet, telemetry)):
        worst = passed.sort_values("kw", ascending=False).drop_duplicates("grid_location")
        named = [
            f"{row.grid_location} by {row.kw:,.1f} kW at {show(row.start, zone)}"
            for row in worst.head(LOCATIONS_SHOWN).itertuples()
        ]
        more = f", and {len(worst) - len(named):,} more" * (len(worst) > len(named))
        notes.append(f"A grid location's limit was passed: {', '.join(named)}{more}.")
    return notes


def _passed(limits: pd.DataFrame, fleet: Fleet, telemetry: pd.DataFrame) -> pd.DataFrame:
    place = fleet.grid_location[fleet.index.get_indexer(telemetry["customer_id"])]
    flows = telemetry["net_kw"].groupby([telemetry["time"], place]).sum()
    rows = flows.rename_axis(["start", "grid_location"]).reset_index().merge(limits)
    start, net_kw = rows["start"], rows["net_kw"]
    stood = (start + STEP > rows["time"]) & (start < rows["ends"]) & (start >= rows["known_at"])
    rows["kw"] = np.fmax(net_kw - rows["max_import_kw"], -net_kw - rows["max_export_kw"])
    return rows[stood & ~(start >= rows["replaced_at"]) & (rows["kw"] > EXCESS_KW)]
