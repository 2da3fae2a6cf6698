"""Learning each home from a day's telemetry, and the fleet as a strategy has learnt it."""

from collections.abc import Iterator
from datetime import date

import numpy as np
import pandas as pd

from domain.config import Workspace
from domain.devices.fleet import Fleet
from domain.markets.series import IRRADIANCE
from domain.strategies import Strategy
from domain.timegrid import DAY
from forecasting.homes.fits.daily import learn_day, with_fits
from forecasting.homes.like_days import name_some
from tasks.running import running, step
from warehouse import live
from warehouse.database import Connection, reading
from warehouse.inputs import fits
from warehouse.inputs.fits import LEARN
from warehouse.inputs.view import View, as_of
from warehouse.outputs.runs import Run, record

# A day of so many homes takes about 200 MB.
SHARD_HOMES = 2500


def learns(workspace: Workspace, strategy: Strategy, fleet: Fleet) -> bool:
    """A replay in the ideal world trusts its data sheets, unless a room has none."""
    is_ideal = workspace.config.simulation.is_ideal
    guessed = (fleet[s.key("room_is_guessed")] for s in fleet.slots if s.type.name == "heat_pump")
    return strategy.is_live or not is_ideal or any(each.any() for each in guessed)


def fitted(workspace: Workspace, strategy: Strategy, fleet: Fleet, time: pd.Timestamp) -> Fleet:
    """With the fits to the days that were over by then."""
    if not learns(workspace, strategy, fleet):
        return fleet
    with reading(workspace.database) as connection:
        known = fits.values(connection, last_run(connection, workspace, strategy, time))
        if strategy.is_live and "primary" in strategy.markets:
            fleet = _as_shown(fleet, live.devices(connection, strategy.name))
    return with_fits(fleet, known)


def _as_shown(fleet: Fleet, devices: pd.DataFrame) -> Fleet:
    """A real battery counts for FCR once its home reports the frequency."""
    tells = devices["tells_frequency"].reindex(fleet.index, fill_value=False).to_numpy(bool)
    names = (fleet.slots[place].key("battery_measures_frequency") for place in fleet.followers)
    return fleet.but(**{name: fleet[name] & tells for name in names})


@step
def learn(workspace: Workspace, day: date, strategy: Strategy) -> Run | None:
    """None if the strategy does not learn, or live if no home was heard."""
    grid = workspace.rules.grid(day)
    with reading(workspace.database) as connection:
        if strategy.is_live and not fits.has_measured(connection, strategy.name, day):
            return None
    with as_of(workspace.database, grid.start) as view:
        sheets = view.supplied()
    if not learns(workspace, strategy, sheets):
        return None
    with running(workspace, LEARN, strategy, day, grid.end) as run:
        fleet, parts = fitted(workspace, strategy, sheets, grid.start), []
        for homes in in_shards(fleet):
            with reading(workspace.database) as connection:
                last = last_run(connection, workspace, strategy, grid.start)
                sums = fits.sums(connection, last, homes)
                rows = fits.telemetry(connection, strategy.name, homes, grid)
                sun_w_m2 = View(connection, grid.end).series([IRRADIANCE], grid).to_numpy()
            rows = rows.but(irradiance_w_m2=np.broadcast_to(sun_w_m2, rows.net_kw.shape))
            with run.timing("fits"):
                parts.append(learn_day(homes, rows, sums, grid))
        store(workspace, run, parts)
    return run


def in_shards(fleet: Fleet) -> Iterator[Fleet]:
    return (fleet.only(slice(n, n + SHARD_HOMES)) for n in range(0, len(fleet), SHARD_HOMES))


def store(workspace: Workspace, run: Run, parts: list[tuple[pd.DataFrame, pd.DataFrame]]) -> None:
    """Each shard's fits and sums."""
    found, sums = (pd.concat(each, ignore_index=True) for each in zip(*parts, strict=True))
    for (device, note), own in found.groupby(["device", "note"]):
        run.notes.append(f"{note}: {device} of {name_some(own['customer_id'].unique())}.")
    record(workspace.database, run, {"fits": found, "fit_sums": sums})


def last_run(
    connection: Connection, workspace: Workspace, strategy: Strategy, time: pd.Timestamp
) -> int | None:
    """Like its levels, a replay's fits carry on only from the day before."""
    since = date.min if strategy.is_live else workspace.rules.market_calendar.day_of(time) - DAY
    return fits.newest_run(connection, strategy.name, time, since)
