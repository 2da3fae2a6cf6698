"""The past days of the workspace's own homes, as far as they are stored. Needs no Prefect."""

from dataclasses import dataclass
from datetime import date
from typing import Self

import numpy as np
import pandas as pd

from connectors.simulated.life import COOLING_ABOVE_C, SEASON_DAYS
from domain.config import Workspace
from domain.devices.fleet import Fleet
from domain.errors import InputError
from domain.markets.series import (
    DAY_AHEAD,
    GAP_DAYS,
    IRRADIANCE,
    TEMPERATURE,
    WEATHER,
    repeat_earlier_days,
)
from domain.outlook import Records
from domain.planning.study import MAX_DAYS
from domain.timegrid import DAY, Grid, days_between
from optimization.planning.appraisal import PastDays
from tasks.data.presets import PRESETS
from warehouse.database import Connection
from warehouse.inputs import facts, spans
from warehouse.inputs.view import LATEST, View

# A day counts if this share of it is there. The rest is filled from the days before.
WHOLE_SHARE = 0.9
RUN_IN = 2 * DAY
_LOAD = "meter readings of the household's load"


@dataclass(frozen=True)
class Span:
    """The days that are asked for, and the series over them with some days on either side."""

    first: date
    last: date
    grid: Grid
    series: pd.DataFrame
    """Without gaps."""
    days: dict[date, slice]
    """Those that have the series."""

    @classmethod
    def of(
        cls,
        workspace: Workspace,
        connection: Connection,
        fleet: Fleet,
        has_pv: bool,
        wanted: tuple[date | None, date | None],
    ) -> Self:
        """Without wanted days, the last year that is stored."""
        rules, heats = workspace.rules, "heat_pump" in fleet.devices
        names = [DAY_AHEAD, *[IRRADIANCE] * (has_pv or "pv" in fleet.devices)]
        names += [TEMPERATURE] * heats
        stored = {name: spans.of_series(connection, name) for name in names}
        if facts.preset(connection) is None:
            stored[_LOAD] = spans.of_readings(connection, list(fleet.customer_id))
        day_of = rules.market_calendar.day_of
        ends = {name: (day_of(s[0]), day_of(s[1])) for name, s in stored.items() if s}
        if lacking := [name for name in stored if name not in ends]:
            raise InputError(f"The plan needs {' and '.join(lacking)}. Ingest a file that has it.")
        last = min(*(end for _, end in ends.values()), wanted[1] or date.max)
        first = max(*(start for start, _ in ends.values()), wanted[0] or last - 364 * DAY)
        if first > last:
            known = "; ".join(f"{name} from {a} to {b}" for name, (a, b) in ends.items())
            asked = " between --from and --to" * any(wanted)
            raise InputError(f"No day{asked} has all that the plan needs. Stored are: {known}.")
        if (last - first).days >= MAX_DAYS:
            raise InputError("A plan rests on five years at most. Give a later --from.")
        grid = rules.grid(first - RUN_IN, last + 2 * DAY)
        series = View(connection, LATEST).series([DAY_AHEAD, *WEATHER], grid)
        days = {day: grid.span(rules.grid(day)) for day in days_between(first - RUN_IN, last)}
        known_share = series[names].notna().to_numpy()
        whole = {d: s for d, s in days.items() if known_share[s].mean(0).min() >= WHOLE_SHARE}
        return cls(first, last, grid, _filled(series), whole)

    def lived(
        self, workspace: Workspace, connection: Connection, fleet: Fleet
    ) -> tuple[Records, PastDays]:
        """What the homes did, without gaps, and the days on which any of them was measured."""
        load_kw, occupied, sessions = _habits(workspace, connection, fleet, self.grid)
        shares = [np.isfinite(load_kw[steps]).mean(axis=0) for steps in self.days.values()]
        is_measured = np.reshape(shares, (len(self.days), len(fleet))) >= WHOLE_SHARE
        dates, is_run = pd.DatetimeIndex(list(self.days)), is_measured.sum(axis=1) > 0
        outdoor_c = [self.series[TEMPERATURE].iloc[steps].mean() for steps in self.days.values()]
        lately_c = pd.Series(outdoor_c, dtype=float).rolling(SEASON_DAYS, min_periods=1).mean()
        days = PastDays(
            dates[is_run],
            [steps for steps, runs in zip(self.days.values(), is_run, strict=True) if runs],
            (lately_c.shift() > COOLING_ABOVE_C).to_numpy()[is_run],
            (is_measured & (dates >= pd.Timestamp(self.first))[:, None])[is_run],
        )
        load_kw = _filled(pd.DataFrame(load_kw)).to_numpy(float)
        return Records(self.grid, load_kw, occupied, self.series, sessions), days


def _filled(values: pd.DataFrame) -> pd.DataFrame:
    return repeat_earlier_days(values, GAP_DAYS).ffill().bfill().fillna(0)


def _habits(
    workspace: Workspace, connection: Connection, fleet: Fleet, grid: Grid
) -> tuple[np.ndarray, np.ndarray, pd.DataFrame]:
    """A generated fleet's are made here, as storing a year of them would swell the warehouse."""
    if (preset := facts.preset(connection)) is None:
        view = View(connection, LATEST)
        return view.load_kw(fleet, grid), view.occupied(fleet, grid), view.sessions(fleet, grid)
    recipe, habit = PRESETS[preset.name], (fleet, preset.seed, grid, workspace.rules.local_calendar)
    readings, sessions = recipe.readings(*habit), recipe.sessions(*habit)
    load_kw, occupied = (
        readings[name].to_numpy(float).reshape(grid.steps, -1) for name in ("load_kw", "occupied")
    )
    return load_kw, occupied, sessions.assign(home=fleet.index.get_indexer(sessions["customer_id"]))
