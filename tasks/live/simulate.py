"""The workspace's fleet, simulated in real time behind the broker."""

from threading import Event

import pandas as pd

from connectors.live.simulator import Gateways
from connectors.simulated.fleet import SimulatedFleet
from domain import clock
from domain.config import Workspace
from domain.devices.fleet import Fleet
from domain.markets.products import SLOT
from domain.timegrid import DAY, HOUR, STEP, Grid
from tasks.data.presets import live_through
from tasks.live.services import alone, beat, broker_for, log, ticks
from tasks.world.simulation import SPIN_UP, simulation, tune_in
from warehouse.inputs.view import LATEST, as_of

# The homes take up the newest weather this often.
SPAN = 6 * HOUR


def run_homes(workspace: Workspace, stop: Event) -> None:
    broker, start = broker_for(workspace, "homes"), clock.now().floor(STEP)
    with alone(workspace, "homes"):
        with as_of(workspace.database, LATEST) as view:
            fleet = view.fleet()
        gateways = Gateways(broker, fleet, start)
        homes, end = _homes(workspace, fleet, start, None), start + SPAN
        broker.start()
        log(workspace, f"{len(fleet):,} simulated homes report every ten seconds.")
        fault = broker.fault
        for now in ticks(SLOT, pd.Timedelta(0), stop):
            while now >= end:
                gateways.run(homes, end)
                homes, end = _homes(workspace, fleet, end, homes), end + SPAN
            gateways.run(homes, now)
            gateways.report(homes)
            if broker.fault != fault:
                fault = broker.fault
                log(workspace, f"Broker: {fault or 'connected'}.")
            beat(workspace, "homes", now, broker=fault)
        broker.stop()


def _homes(
    workspace: Workspace, fleet: Fleet, start: pd.Timestamp, before: SimulatedFleet | None
) -> SimulatedFleet:
    span = Grid.between(start, start + SPAN)
    live_through(workspace, Grid.between(start - SPIN_UP - DAY, span.end + DAY))
    with as_of(workspace.database, LATEST) as view:
        homes = simulation(workspace, view, fleet, "", span).homes
        if workspace.rules.on(workspace.rules.market_calendar.day_of(start)).primary:
            tune_in(homes, view, span)
    if before is not None:
        homes.levels = before.levels
        homes.recall(before.memory())
    return homes
