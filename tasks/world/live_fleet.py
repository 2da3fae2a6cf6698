"""The state of the live fleet and of its uncontrolled twin, from what is stored."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from connectors.live.metering import state_at, unknown_devices
from domain.config import Workspace
from domain.devices.baseline import Twin
from domain.devices.estimates import carried_names
from domain.devices.fleet import Fleet
from domain.devices.gauge import with_caution
from domain.devices.link import FleetState, Seen
from domain.timegrid import DAY, STEPS_PER_DAY, Grid
from warehouse import live
from warehouse.database import Connection, reading
from warehouse.inputs.view import LATEST, View, as_of

USUAL_DAYS = 7


@dataclass(frozen=True)
class Known:
    steered: FleetState
    alone: FleetState
    heard_at: pd.Series
    outdoor_c: float

    def silent_since(self, time: pd.Timestamp) -> np.ndarray:
        return ~(self.heard_at >= time).to_numpy()


def devices_of(
    connection: Connection, strategy: str, fleet: Fleet, time: pd.Timestamp
) -> pd.DataFrame:
    """The table `devices`, with a row for each home. New homes start at `time`."""
    stored, fresh = live.devices(connection, strategy), unknown_devices(fleet, time)
    stored = stored.reindex(fleet.index, columns=fresh.columns)
    return fresh.mask(stored.notna(), stored).astype(fresh.dtypes)


def known_at(workspace: Workspace, strategy: str, fleet: Fleet, time: pd.Timestamp) -> Known:
    """At the start of a step, which may be a few steps before the newest that is stored."""
    with reading(workspace.database) as connection:
        devices = devices_of(connection, strategy, fleet, time)
        then = View(connection, LATEST).last_telemetry(strategy, fleet, time)
    names = [f"{side}{name}" for side in ("", "baseline_") for name in fleet.levels]
    levels = then[names].astype(float).fillna(devices[names])
    carried = then.reindex(columns=carried_names(fleet)).astype(float)
    told, twin = (
        with_caution(fleet, state_at(fleet, devices.assign(**levels), time)),
        Twin.of(fleet, levels.join(carried)),
    )
    steered, alone = twin.estimates.state(told), twin.state(told)
    return Known(steered, alone, devices["heard_at"], devices["outdoor_c"].mean())


class Served:
    sending_minutes, bills_customers = 5, True

    def trades_continuously(self, workspace: Workspace) -> bool:
        """Published prices would tell of a fill only after its delivery."""
        config = workspace.config
        hears = config.exchange.awards == "inbox" or config.serve.shadow
        return workspace.rules.trade_intraday and hears

    def known_by(self, cutoff: pd.Timestamp) -> pd.Timestamp:
        """What has come in since the cut-off is no look ahead."""
        return LATEST

    def fleet_at(
        self,
        workspace: Workspace,
        strategy: str,
        fleet: Fleet,
        time: pd.Timestamp,
        heard_since: pd.Timestamp,
    ) -> Seen:
        known = known_at(workspace, strategy, fleet, time)
        # Before the first message there is nothing to hold against a home for tomorrow.
        is_judged = heard_since == time or known.heard_at.notna().any()
        return Seen(known.steered, known.alone, known.silent_since(heard_since) & is_judged)

    def in_prices_kw(self, workspace: Workspace, strategy: str, grid: Grid) -> np.ndarray:
        past = Grid.between(grid.start - USUAL_DAYS * DAY, grid.start)
        with as_of(workspace.database, grid.start) as view:
            bought_kw = view.positions_kw(strategy, past)["day_ahead"].to_numpy()
        return np.resize(pd.DataFrame(bought_kw.reshape(-1, STEPS_PER_DAY)).mean(), grid.steps)
