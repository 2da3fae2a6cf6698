"""A day's telemetry as the homes' meters count it."""

import numpy as np
import pandas as pd

from domain.devices.fleet import Fleet
from domain.devices.metering import Metering
from domain.timegrid import STEP_H, Grid

SIDES = ("", "baseline_")


def metering_of(
    kinds: np.ndarray, grid: Grid, telemetry: pd.DataFrame, profile_kw: np.ndarray | None
) -> Metering:
    sun_kw = np.bincount(grid.floor(telemetry["time"]), telemetry["pv_available_kw"], grid.steps)
    profile_kw = np.ones(grid.steps) if profile_kw is None else profile_kw
    return Metering(kinds, grid.times, np.full(grid.steps, STEP_H), profile_kw, sun_kw)


def counted(telemetry: pd.DataFrame, fleet: Fleet | None, metering: Metering) -> pd.DataFrame:
    """Time, customer, and `net_kw` and `import_kw` by SIDES. `metering` is the fleet's."""
    rows = telemetry[["time", "customer_id", *(f"{side}net_kw" for side in SIDES)]]
    if fleet is None or metering.shows_all:
        imports = {f"{side}import_kw": rows[f"{side}net_kw"].clip(lower=0) for side in SIDES}
        return rows.assign(**imports)
    cells = metering.starts.get_indexer(rows["time"]), fleet.index.get_indexer(rows["customer_id"])
    columns: dict[str, np.ndarray] = {}
    for side in SIDES:
        net_kw = np.zeros((len(metering.starts), len(fleet)))
        net_kw[cells] = rows[f"{side}net_kw"]
        import_kw, export_kw = (kw.ravel() for kw in metering.flows_kw(net_kw))
        columns |= {f"{side}net_kw": import_kw - export_kw, f"{side}import_kw": import_kw}
    times, homes = metering.starts.repeat(len(fleet)), np.tile(fleet.customer_id, len(net_kw))
    return pd.DataFrame({"time": times, "customer_id": homes} | columns)
