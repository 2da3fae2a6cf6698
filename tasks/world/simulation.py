"""The simulated fleet, set up on what the warehouse holds."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from connectors.simulated.fleet import SimulatedFleet, at_rest
from connectors.simulated.frequency import frequency_hz
from connectors.simulated.life import SEASON_DAYS, Life
from connectors.simulated.recorder import Recorder
from connectors.simulated.stored import memory_in, true_levels
from domain.config import Workspace
from domain.devices.baseline import Twin
from domain.devices.dimming import Floors
from domain.devices.fleet import Fleet
from domain.devices.gauge import HISTORY_DAYS, Gauge
from domain.devices.grid_limits import dimmed_in
from domain.devices.link import Seen
from domain.markets.primary import SIMULATED_FREQUENCY
from domain.markets.series import GAP_DAYS, WEATHER
from domain.outlook import Records
from domain.timegrid import DAY, STEP, Grid
from forecasting.homes.like_days import name_some
from forecasting.homes.load import load_profiles
from forecasting.homes.weather import whole_weather
from warehouse.inputs.view import View, as_of

# A fleet without stored levels first runs uncontrolled for this long, to forget its start.
SPIN_UP = 2 * DAY


@dataclass(frozen=True)
class Simulation:
    homes: SimulatedFleet
    twin: Twin
    notes: list[str]
    gauge: Gauge
    last: pd.DataFrame
    """Each home's telemetry of the step before."""

    def recorder(self) -> Recorder:
        return Recorder(self.homes, self.twin, self.gauge, self.last)


def tune_in(homes: SimulatedFleet, view: View, span: Grid) -> list[str]:
    """Let the homes measure the grid's frequency. A note says if that is made up."""
    grid = homes.life.grid
    recorded_hz = view.frequency_hz(grid)
    homes.frequency_hz = frequency_hz(grid, recorded_hz)
    is_whole = not np.isnan(recorded_hz.reshape(grid.steps, -1)[grid.span(span)]).any()
    return [] if is_whole else [f"{SIMULATED_FREQUENCY}: a random process, where none is ingested."]


def gauge_at(view: View, fleet: Fleet, time: pd.Timestamp) -> Gauge:
    """By the sessions that were over when that day began in UTC, so that every stage has one."""
    past = Grid.between(time.floor(DAY) - HISTORY_DAYS * DAY, time.floor(DAY))
    sessions = view.sessions(fleet, past)
    return Gauge.of(fleet, sessions[sessions["plug_out"] <= past.end])


def lived_records(
    workspace: Workspace, view: View, fleet: Fleet, grid: Grid, needed: Grid
) -> tuple[Records, list[str]]:
    """What the homes did over `grid`, with gaps estimated. Weather must cover `needed`."""
    calendar = workspace.rules.local_calendar
    run_up = Grid.between(grid.start - (SEASON_DAYS + GAP_DAYS + 1) * DAY, grid.end)
    weather, notes = whole_weather(fleet, view.series(WEATHER, run_up), needed, calendar.zone)
    load_kw, occupied = view.load_kw(fleet, grid), view.occupied(fleet, grid)
    # At a gate the last step is still running, so the one before stands in for it.
    for values in (load_kw, occupied):
        values[-1] = np.where(np.isnan(values[-1]), values[-2], values[-1])
    if np.isnan(load_kw).any():
        wide = Grid.between(grid.start - workspace.config.forecast.history_days * DAY, grid.end)
        profiles = load_profiles(fleet, view.load_kw(fleet, wide), wide, calendar)
        gappy = fleet.customer_id[np.isnan(load_kw[grid.span(needed)]).any(axis=0)]
        load_kw = profiles.filled_kw(load_kw, grid)
        if len(gappy):
            notes.append(
                f"Missing meter readings of {name_some(gappy)} are simulated as usual load."
            )
    # A stay that ended just before the grid may still count for its first step.
    sessions = view.sessions(fleet, Grid.between(grid.start - STEP, grid.end))
    return Records(grid, load_kw, occupied, weather.ffill(), sessions), notes


def simulation(
    workspace: Workspace, view: View, fleet: Fleet, strategy: str, span: Grid
) -> Simulation:
    """The fleet as a strategy has left it at the start of `span`, able to live through it."""
    stored: pd.DataFrame = view.last_telemetry(strategy, fleet, span.start)
    is_new = stored[list(fleet.levels)].isna().any(axis=None)
    grid = Grid.between(span.start - (SPIN_UP if is_new else STEP), span.end + STEP)
    records, notes = lived_records(workspace, view, fleet, grid, span)
    sheets = fleet.as_stated()
    life = Life.of(sheets, records, grid, workspace.rules.local_calendar)
    edges = Grid(grid.start, grid.steps + 1).times
    if (dim_kw := dimmed_in(view.dimmings(grid), sheets, edges)) is not None:
        life = replace(life, dim_kw=Floors.of(sheets).lawful_kw(dim_kw))
    world = workspace.config.simulation
    fresh = SimulatedFleet(sheets, life, grid.start, at_rest(sheets), world)
    if is_new:
        fresh.run_alone(span.start)
    homes = SimulatedFleet(sheets, life, span.start, true_levels(fresh.levels, stored), world)
    if not homes.is_exact:
        homes.recall(memory_in(stored) or fresh.memory())
    reports = fleet.cars.ev_reports_level.all()
    gauge = Gauge.of(fleet) if reports else gauge_at(view, fleet, span.start)
    return Simulation(homes, Twin.of(fleet, stored), notes, gauge, stored)


class Replayed:
    trades_continuously, bills_customers = True, False

    def known_by(self, cutoff: pd.Timestamp) -> pd.Timestamp:
        return cutoff

    def fleet_at(
        self,
        workspace: Workspace,
        strategy: str,
        fleet: Fleet,
        time: pd.Timestamp,
        heard_since: pd.Timestamp,
    ) -> Seen:
        with as_of(workspace.database, time) as view:
            simulated = simulation(workspace, view, fleet, strategy, Grid(time, 0))
        state = simulated.recorder().measure()
        return Seen(state, simulated.twin.state(state), simulated.homes.silent_since(heard_since))

    def in_prices_kw(self, workspace: Workspace, strategy: str, grid: Grid) -> np.ndarray:
        return np.full(grid.steps, np.nan)
