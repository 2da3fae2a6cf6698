"""Which days of each series are stored, due or still open to correction."""

from collections.abc import Sequence
from datetime import date

import numpy as np
import pandas as pd

from connectors.services.open_meteo import DAYS_AHEAD
from domain.config import Workspace
from domain.markets.busbars import BUSBAR_SERIES
from domain.markets.products import reserves_of
from domain.markets.series import DAY_AHEAD, ESTIMATES, MERIT_ORDER, PRICES, WEATHER
from domain.timegrid import DAY, STEP_MINUTES, Grid
from warehouse.database import Connection, reading
from warehouse.inputs.extent import series_versions
from warehouse.inputs.view import View

ESSENTIAL = (*PRICES, *WEATHER)
"""These have a value in every period. Others lack one where nothing was traded or called."""
LARGE = (MERIT_ORDER, *BUSBAR_SERIES)
"""These take large downloads, and so are neither rechecked by the hour nor fetched in a hurry."""


def coverage(
    workspace: Workspace, names: Sequence[str], first: date, last: date, now: pd.Timestamp
) -> dict[str, pd.DataFrame]:
    """For each series, a row for each market day of which something can be out by `now`.

    `missing`: a value that the calendar has published is not stored. `open`: one that can be out
    is not stored, or is only a forecast or an estimate. `fresh`: the day is still rechecked for
    corrections.
    """
    rules = workspace.rules
    last = min(last, rules.market_calendar.day_of(now) + DAYS_AHEAD * DAY)
    if last < first or not names:
        return {}
    grid = rules.grid(first, last)
    with reading(workspace.database) as connection:
        absent, unsure = _gaps(View(connection, now), names, grid)
        observed = observations(connection, grid, now)
    time = pd.Series(grid.times)
    day = time.dt.tz_convert(rules.market_zone).dt.date
    recheck = pd.Timedelta(hours=workspace.config.sources.recheck_h)
    found = {}
    for name in names:
        due = rules.known_at(name, time, pd.Series(STEP_MINUTES, time.index))
        cells = pd.DataFrame({"missing": absent[name] & (due <= now), "open": unsure[name]})
        cells["fresh"], possible = due + recheck > now, due <= now
        if name == DAY_AHEAD:
            # Its prices often come well before the time that the calendar is sure of.
            possible = day.map({d: rules.gate(d) for d in day.unique()}) <= now
        if name in WEATHER:
            hours = observed["time"][observed["name"] == name].dt.floor("h")
            cells["open"], cells["missing"] = ~time.dt.floor("h").isin(hours), absent[name]
            possible[:] = True
        by_day = cells[possible].groupby(day[possible])
        days = by_day.any()
        if name in LARGE:
            days["fresh"] = False
        if name not in (*ESSENTIAL, *ESTIMATES.values()):
            days["missing"] = by_day["missing"].all()
            days["open"] = days["missing"] | (days["open"] & days["fresh"])
        found[name] = days
    return found


def _gaps(view: View, names: Sequence[str], grid: Grid) -> tuple[pd.DataFrame, pd.DataFrame]:
    """By step: where a series has no value, and where it has none that is final."""
    prices = view.series(list(ESTIMATES), grid).isna()
    unsure = view.series([name for name in names if name != MERIT_ORDER], grid, False).isna()
    # No estimate is wanted of a price that is there.
    unsure = unsure.assign(**{estimate: prices[name] for name, estimate in ESTIMATES.items()})
    if MERIT_ORDER in names:
        orders = [view.merit_eur_mwh(reserve, grid)[:, 0] for reserve in reserves_of("secondary")]
        unsure[MERIT_ORDER] = np.isnan(orders).any(axis=0)
    return unsure.assign(**prices).reset_index(drop=True), unsure.reset_index(drop=True)


def observations(connection: Connection, grid: Grid, now: pd.Timestamp) -> pd.DataFrame:
    """The stored weather that was known no earlier than its interval's end."""
    rows = series_versions(connection, WEATHER, grid, now)
    return rows[is_observed(rows)]


def is_observed(rows: pd.DataFrame) -> pd.Series:
    return rows["known_at"] >= rows["time"] + pd.to_timedelta(rows["minutes"], unit="min")
