"""The incidents that the grid operator's dimming explains."""

import numpy as np
import pandas as pd

from domain.devices.device_type import TOLERANCE_KWH, Incidents
from domain.devices.dimming import DIM_LIMIT, Floors
from domain.devices.fleet import Fleet
from domain.devices.slots import Slot
from domain.timegrid import STEP_H


def caused_by_dimming(
    rows: pd.DataFrame, fleet: Fleet, slot: Slot, found: Incidents
) -> pd.Series | bool:
    """By row of the telemetry.

    A car is excused for as much as dimming kept from it in its stay. A room is excused from a
    dimmed step on, until it is back in its band.
    """
    if DIM_LIMIT not in rows or rows[DIM_LIMIT].isna().all():
        return False
    place, home = fleet.slots.index(slot), fleet.index.get_indexer(rows["customer_id"])
    is_dimmed = rows[DIM_LIMIT].notna() & Floors.of(fleet).covers[place, home]
    drawn_kw = rows[f"{slot.name}_kw"].clip(lower=0)
    # On a limit of its own, a device that rests does so by choice.
    is_dimmed &= (drawn_kw > 0) | fleet.energy_manager[home]
    if not slot.type.comes_and_goes:
        is_back = ~(pd.Series(np.asarray(found.where), rows.index) | is_dimmed)
        return _summed_since(rows, is_dimmed, is_back) > 0
    car, own = slot.view(rows), slot.view(fleet)
    kept_kw = (own.ev_power_kw[home] - drawn_kw).clip(lower=0) * (is_dimmed & car.ev_plugged)
    kept_kwh = _summed_since(
        rows, kept_kw * own.ev_efficiency[home] * STEP_H, rows[slot.key("ev_leaves")]
    )
    return (kept_kwh > 0) & (kept_kwh + TOLERANCE_KWH >= found.shortfall_kwh)


def _summed_since(rows: pd.DataFrame, values: pd.Series, ends: pd.Series) -> pd.Series:
    """Each home's running sum, which starts afresh after each row that `ends` it."""
    order = rows.sort_values("time", kind="stable").index
    homes, last = rows["customer_id"][order], ends[order].astype(int)
    runs = last.groupby(homes, observed=True).cumsum() - last
    sums = values[order].astype(float).groupby([homes, runs], observed=True).cumsum()
    return sums.reindex(rows.index)
