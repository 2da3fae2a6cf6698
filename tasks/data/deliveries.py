"""What the sources have delivered into the warehouse, as far as it is news."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

import pandas as pd

from domain.config import Workspace
from domain.markets.series import LOSSES, ROW_COLUMNS, WEATHER, means_over, span_of
from domain.markets.sources import Source
from tasks.data.coverage import is_observed, observations
from tasks.data.estimates import after_estimates
from tasks.data.reserve_use import derive_use
from warehouse.database import Connection, writing
from warehouse.inputs import facts
from warehouse.inputs.view import View

# Half of the last digit that publishers give. A smaller difference is rounding, not a correction.
ROUNDING_MW, ROUNDING = 0.5001, 0.005001


@dataclass(frozen=True)
class Delivery:
    source: Source
    rows: pd.DataFrame
    leads: Collection[str]
    """The series whose stored values it may correct."""
    merit_orders: Sequence[pd.DataFrame] = ()


def store(
    workspace: Workspace, deliveries: list[Delivery], now: pd.Timestamp
) -> list[tuple[Source, facts.Stored]]:
    """In one transaction and in order, so that each finds the gaps that those before it left."""
    if not any(len(delivery.rows) or delivery.merit_orders for delivery in deliveries):
        return []
    with writing(workspace.database) as connection:
        return [(d.source, count) for d in deliveries for count in _add(connection, d, now)]


def _add(connection: Connection, delivery: Delivery, now: pd.Timestamp) -> list[facts.Stored]:
    source = delivery.source
    counts = [
        facts.add(connection, "merit_orders", orders, source, "corrections from now")
        for orders in delivery.merit_orders
    ]
    if delivery.rows.empty:
        return counts
    new, changed = _news(connection, delivery, now)
    rows = pd.concat([after_estimates(connection, new, now), changed.assign(known_at=now)])
    if len(rows := rows[ROW_COLUMNS]):
        facts.add(connection, "series", rows, source, "as stated")
        derived = derive_use(connection, rows, source, "corrections from now")
        counts += [facts.Stored(len(new), len(changed)), derived]
    return counts


def _news(
    connection: Connection, delivery: Delivery, now: pd.Timestamp
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The rows that fill a gap, and those that correct a stored value."""
    rows = delivery.rows
    grid, names = span_of(rows), list(rows["name"].unique())
    # A binding price is news even if it equals its estimate, unless it may be a placeholder.
    stored = View(connection, now).series(names, grid, estimates=rows["all_zero"].any())
    held = means_over(rows, stored)
    # An observation is news whatever was forecast for its time, and no correction.
    seen = observations(connection, grid, now).set_index(["name", "time"]).index
    unseen = ~rows.set_index(["name", "time"]).index.isin(seen)
    is_new = held.isna() | (rows["name"].isin(WEATHER) & is_observed(rows) & unseen)
    rounding = rows["name"].str.endswith("_mw").map({True: ROUNDING_MW, False: ROUNDING})
    rounding = rounding.mask(rows["name"] == LOSSES, ROUNDING / 100)
    differs = ((rows["value"] - held).abs() > rounding) & rows["issued"].isna()
    return rows[is_new], rows[~is_new & differs & rows["name"].isin(delivery.leads)]
