from datetime import date

import pytest

from domain.config import Workspace
from domain.timegrid import STEP
from flows.live.timetable import jobs_on
from tests.live.rig import with_settings


def jobs_of(folder, market, strategy, day):
    workspace = with_settings(Workspace.create(folder, market), "serve", strategy=strategy)
    return workspace.rules, {job.name: job for job in jobs_on(workspace, day)}


def test_a_lisbon_fleet_bids_half_an_hour_before_each_gate_on_madrids_clocks(tmp_path):
    _, jobs = jobs_of(tmp_path, "pt", "all-markets", date(2026, 6, 1))
    assert {name: job.crons for name, job in jobs.items() if name.startswith("gate")} == {
        "gate day-ahead": ("30 11 * * *",),
        "gate intraday-1": ("30 14 * * *",),
        "gate secondary": ("30 15 * * *",),
        "gate intraday-2": ("30 21 * * *",),
        "gate tertiary": ("30 22 * * *",),
        "gate intraday-3": ("30 9 * * *",),
    }
    assert {job.zone for job in jobs.values()} == {"Europe/Madrid"}


@pytest.mark.parametrize(("day", "steps"), [(date(2026, 3, 29), 92), (date(2026, 10, 25), 100)])
def test_every_step_of_a_clock_change_is_planned_and_its_gate_comes_once(tmp_path, day, steps):
    rules, jobs = jobs_of(tmp_path, "de", "energy", day)
    due = {
        name: [time for time in rules.grid(day).times if job.is_due(time - STEP, time)]
        for name, job in jobs.items()
    }
    assert len(due["mpc"]) == steps
    assert [f"{t.tz_convert('Europe/Berlin'):%H:%M}" for t in due["gate day-ahead"]] == ["11:30"]
