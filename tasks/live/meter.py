"""The controller's finished steps into the warehouse, and estimates for those that it missed."""

import threading
from dataclasses import dataclass, field, replace
from datetime import date
from itertools import groupby

import numpy as np
import pandas as pd

from connectors.live import dimming, handover, spool
from connectors.live.metering import Metered, Surroundings, meter
from connectors.live.payloads import messages_of
from domain.devices.dimming import DIM_LIMIT, under
from domain.devices.fleet import Fleet
from domain.devices.grid_limits import DIMMINGS
from domain.devices.slots import Slot
from domain.devices.stays import APART
from domain.markets.primary import CONTAINED
from domain.markets.products import ramp_kw, reserves_of, schedule_kw
from domain.markets.series import GAP_DAYS, IRRADIANCE, TEMPERATURE, WEATHER, repeat_earlier_days
from domain.schemas import check
from domain.timegrid import DAY, STEP, STEP_MINUTES, Grid
from forecasting.homes.load import load_profiles
from optimization.control.following import Tally
from tasks.data.busbars import busbars_at
from tasks.data.screen import Screen
from tasks.live import ledgers
from tasks.live.commit import reserve_at_stake_kw
from tasks.live.deadlines import Deadlines
from tasks.world.grid_limits import grid_notes
from tasks.world.learning import fitted
from tasks.world.live_fleet import devices_of
from tasks.world.simulation import gauge_at
from warehouse import live
from warehouse.database import Connection, reading, writing
from warehouse.inputs import facts, set_aside
from warehouse.inputs.set_aside import LIVE_SOURCE
from warehouse.inputs.view import LATEST, View
from warehouse.outputs import runs

# A step that the controller has not closed by then is estimated.
PATIENCE = pd.Timedelta(minutes=2)
PROFILE_DAYS = 14
SIMULATED_NOTE = "The devices are simulated, as their telemetry says."
ESTIMATED_NOTE = "The use of silent homes is estimated until their counters or meters tell it."
_STORING = threading.Lock()


def store_steps(deadlines: Deadlines) -> None:
    """Bring the telemetry up to the present. A traded day gets every step, reported or not."""
    workspace, calendar = deadlines.workspace, deadlines.workspace.rules.market_calendar
    with _STORING:
        with reading(workspace.database) as connection:
            until = live.devices(connection, deadlines.strategy.name)["time"].max()
        closed = handover.finished_steps(workspace.live)
        last = max([deadlines.now - PATIENCE - STEP, *closed[-1:]])
        owed = {
            t for day in deadlines.unsettled for t in workspace.rules.grid(day).times if t <= last
        }
        steps = sorted(t for t in owed.union(closed) if pd.isna(until) or t >= until)
        for day, times in groupby(steps, calendar.day_of):
            _store(deadlines, day, list(times))
        for time in closed:
            handover.step_path(workspace.live, time).unlink()


@dataclass
class _Rows:
    """What a run of steps adds to the warehouse."""

    fleet: Fleet
    logged: dict[str, np.ndarray]
    """By charger, the homes whose links tell the sessions themselves."""
    telemetry: list[dict[str, np.ndarray]] = field(default_factory=list)
    tracking: list[pd.DataFrame] = field(default_factory=list)
    contributions: dict[pd.Timestamp, dict[str, np.ndarray]] = field(default_factory=dict)
    facts: dict[str, list[pd.DataFrame]] = field(default_factory=dict)
    returns: list[pd.DataFrame] = field(default_factory=list)

    def add_facts(self, before: pd.DataFrame, seen: pd.DataFrame, step: Metered) -> None:
        after, end = step.after, step.after["time"].iloc[0]
        homes = pd.DataFrame(
            {"customer_id": self.fleet.customer_id, "time": end - STEP, "known_at": end}
        )
        sessions = (
            _sessions(slot, before, after, self.logged[slot.name])
            for slot in self.fleet.chargers.values()
        )
        self.returns.append(step.returns)
        for name, rows in {
            "readings": homes.assign(load_kw=step.row["load_kw"], minutes=STEP_MINUTES)[
                step.has_load
            ],
            "occupancy": homes.assign(occupied=seen["occupied"].to_numpy()).dropna(),
            "sessions": pd.concat(sessions),
            "net_readings": step.gaps,
            "set_aside": step.unsound,
            DIMMINGS: dimming.reported(self.fleet, seen, end),
        }.items():
            self.facts.setdefault(name, []).append(rows)

    def results(self, times: list[pd.Timestamp]) -> dict[str, pd.DataFrame]:
        telemetry = self.fleet.by_step_and_home(times, self.telemetry)
        found = {"telemetry": telemetry.assign(known_at=telemetry["time"] + STEP)}
        if self.tracking:
            found["tracking"] = pd.concat(self.tracking, ignore_index=True)
        if parts := self.contributions:
            found["contributions"] = self.fleet.by_step_and_home(list(parts), list(parts.values()))
        return {name: check(name, rows) for name, rows in found.items()}


def _sessions(
    slot: Slot, before: pd.DataFrame, after: pd.DataFrame, is_logged: np.ndarray
) -> pd.DataFrame:
    """Those that began or ended at a charger in a step."""
    names = ("ev_plugged", "plug_in", "announced", "energy_kwh")
    plugged, plug_in, announced, energy_kwh = (after[slot.key(name)] for name in names)
    rows = {
        "plug_in": plug_in - (slot.number - 1) * APART,
        "plug_out": after["time"].where(~plugged),
        "departure": announced.where(announced >= plug_in),
        "energy_kwh": energy_kwh,
        "charger": slot.number,
        "known_at": after["time"],
    }
    has_changed = plugged != before[slot.key("ev_plugged")]
    return pd.DataFrame(rows)[has_changed & ~is_logged].reset_index()


def _store(deadlines: Deadlines, day: date, times: list[pd.Timestamp]) -> None:
    workspace, name = deadlines.workspace, deadlines.strategy.name
    grid = Grid.between(times[0], times[-1] + STEP)
    with reading(workspace.database) as connection:
        sheets = View(connection, workspace.rules.grid(day).start).supplied()
    fleet = fitted(workspace, deadlines.strategy, sheets, grid.start)
    with reading(workspace.database) as connection:
        view = View(connection, LATEST)
        devices = devices_of(connection, name, fleet, grid.start)
        around = _surroundings(deadlines, connection, fleet, grid)
        positions_kw = view.positions_kw(name, grid)
        at_stake_kw = reserve_at_stake_kw(positions_kw, view.called_kw(grid))
        signals = view.dimmings(grid)
        around_kw = view.positions_kw(name, wider := Grid(grid.start - STEP, grid.steps + 2))
    steps_kw = schedule_kw(busbars_at(workspace, day, grid.start, wider).at_meters(around_kw))
    scheduled_kw = np.nan_to_num(steps_kw[1:])
    ramp_minutes = workspace.rules.on(day).ramp_minutes(deadlines.strategy_on(day).markets)

    run = runs.Run("intraday", name, day, grid.start, workspace.settings_for(day))
    rows = _Rows(fleet, ledgers.logged(workspace, fleet))
    has_ledger = np.array(list(rows.logged.values())).any(axis=0)
    for time in times:
        step, saved = grid.floor(time), spool.read_arrays(handover.step_path(workspace.live, time))
        seen, tally = _aligned(saved, fleet)
        dim_kw = dimming.in_step_kw(fleet, signals, seen, time)
        known = replace(around[step], has_ledger=has_ledger)
        metered = meter(under(fleet, dim_kw), time, devices, seen, known)
        contained = {n: seen[n].where(seen[CONTAINED[0]] > 0).to_numpy() for n in CONTAINED}
        more = {"silent": ~metered.measured, DIM_LIMIT: dim_kw}
        rows.telemetry.append(metered.row | contained | more)
        rows.add_facts(devices, seen, metered)
        if at_stake_kw.iloc[step].any():
            programme_kw = scheduled_kw[step] + ramp_kw(steps_kw, step + 1, ramp_minutes)
            tracking = tally.tracking(time, programme_kw)
            # A tertiary call stands even while nobody listens. The AGC signal of that time is lost.
            missed = {
                f"{r.name}_kw": at_stake_kw[r.name].iloc[step] for r in reserves_of("tertiary")
            }
            missed["metered_kw"] = metered.row["net_kw"].sum()
            rows.tracking.append(tracking.fillna(missed).fillna(0))
            rows.contributions[time] = tally.contributions(fleet)
        devices = metered.after
        run.notes += [ESTIMATED_NOTE] * (day in deadlines.traded and not metered.measured.all())
        run.notes += [SIMULATED_NOTE] * bool((seen["simulated"] == 1).any())

    results = rows.results(times)
    run.notes += grid_notes(workspace, fleet, results["telemetry"])
    with writing(workspace.database) as connection:
        _add_facts(connection, rows)
        runs.store(connection, run, results)
        ledgers.mend_gaps(connection, workspace, name, pd.concat(rows.returns, ignore_index=True))
        live.set_devices(connection, name, devices)


def _add_facts(connection: Connection, rows: _Rows) -> None:
    """A generated home has its habits in the warehouse already. A meter's own figure is kept."""
    generated = facts.generated_ids(connection)
    for dataset, parts in rows.facts.items():
        frame = pd.concat(parts, ignore_index=True)
        if dataset == "set_aside":
            set_aside.keep(connection, frame, LIVE_SOURCE)
            continue
        if dataset not in ("net_readings", DIMMINGS):
            frame = frame[~frame["customer_id"].isin(generated)]
        if len(frame):
            timing: facts.Timing = "as stated" if dataset == "sessions" else "gaps only"
            facts.add(connection, dataset, frame, LIVE_SOURCE, timing)
        if len(frame) and dataset == "readings":
            Screen.of(connection).added(dataset, frame, LIVE_SOURCE)


def _aligned(saved: spool.Arrays | None, fleet: Fleet) -> tuple[pd.DataFrame, Tally]:
    """A closed step in the order of the fleet, which may have other homes and devices since."""
    messages = messages_of(fleet.slots)
    names, tally = (
        [*messages.fields, *fleet.sent, *fleet.targets.values(), *CONTAINED],
        Tally.empty(fleet),
    )
    if saved is None:
        return pd.DataFrame(np.nan, fleet.index, names), tally
    position = fleet.index.get_indexer(saved["customer_id"])
    tally.rows_kw[:] = saved["rows_kw"]
    for place, name in enumerate(handover.devices_in(saved)):
        if name in fleet.names:
            parts_kw = saved["parts_kw"][:, place, position >= 0]
            tally.parts_kw[:, fleet.names.index(name), position[position >= 0]] = parts_kw
    # A device that the controller did not know of drew nothing that it counted.
    lacking = dict.fromkeys(messages.counters, 0 * saved["time"])
    seen = pd.DataFrame(
        {name: saved.get(name, lacking.get(name, np.nan)) for name in names}, saved["customer_id"]
    )
    return seen.reindex(fleet.index), tally


def _surroundings(
    deadlines: Deadlines, connection: Connection, fleet: Fleet, grid: Grid
) -> list[Surroundings]:
    view, calendar = View(connection, LATEST), deadlines.workspace.rules.local_calendar
    weather = view.series(WEATHER, Grid.between(grid.start - GAP_DAYS * DAY, grid.end))
    weather = repeat_earlier_days(weather, GAP_DAYS)[grid.start :]
    history = Grid.between(grid.start - PROFILE_DAYS * DAY, grid.start)
    profiles = load_profiles(fleet, view.load_kw(fleet, history), history, calendar)
    timetable = fleet.timetable(grid, calendar)
    columns = (
        profiles.filled_kw(np.full((grid.steps, len(fleet)), np.nan), grid),
        fleet.pv_kw(weather[IRRADIANCE].fillna(0).to_numpy()[:, None]),
        weather[TEMPERATURE],
        [{name: each[step] for name, each in timetable.items()} for step in range(grid.steps)],
    )
    gauge = gauge_at(view, fleet, grid.start)
    return [Surroundings(*values, gauge) for values in zip(*columns, strict=True)]
