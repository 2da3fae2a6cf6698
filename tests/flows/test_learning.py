"""Fits in a replay: whose they are, and from when they count."""

import shutil

import pandas as pd
import pytest
from pytest import approx

from domain.config import CONFIG_FILE, Workspace
from domain.strategies import STRATEGIES
from domain.timegrid import DAY, STEP
from tasks.world.learning import fitted, learns
from tasks.world.run_in import run_in
from tests.workspaces import FIRST, LAST, exported, ingested, replay, simulated
from warehouse.database import writing
from warehouse.inputs.view import LATEST, as_of
from warehouse.outputs import runs

NAME = "inflexible"


def sheets(workspace):
    with as_of(workspace.database, LATEST) as view:
        return view.fleet()


@pytest.fixture(scope="module")
def weak(tmp_path_factory):
    workspace = simulated(tmp_path_factory.mktemp("weak"), homes=4, history_days=20)
    path = workspace.folder / CONFIG_FILE
    path.write_text(f"{path.read_text('utf-8')}\n[simulation]\npower_share = 0.85\n", "utf-8")
    replay(Workspace.open(workspace.folder), FIRST, LAST, [NAME])
    return Workspace.open(workspace.folder)


def test_a_strategy_has_its_own_fits_from_the_end_of_their_day(weak):
    fleet, end = sheets(weak), weak.rules.grid(LAST).end

    def shares(name, time):
        return fitted(weak, STRATEGIES[name], fleet, time).ev_power_kw / fleet.ev_power_kw

    assert min(shares(NAME, end)) == approx(0.85)
    assert set(shares("energy", end)) == set(shares(NAME, end - DAY - STEP)) == {1}
    assert set(shares(NAME, end + DAY)) == {1}


def test_evidence_adds_up_over_the_days_and_a_restart_forgets_them(weak, tmp_path):
    fits = exported(weak, "fits", LAST, LAST).query("name == 'room_resistance_c_kw'")
    assert fits["hours"].tolist() == approx([23 + 23 * 0.9835] * 4, abs=0.01)
    copy = Workspace.open(shutil.copytree(weak.folder, tmp_path / "copy"))
    with writing(copy.database) as connection:
        runs.discard(connection, [NAME], LAST)
    again = fitted(copy, STRATEGIES[NAME], sheets(copy), copy.rules.grid(LAST).end)
    assert (again.room_resistance_c_kw == sheets(copy).room_resistance_c_kw).all()


def test_a_strategy_that_steers_begins_with_fits_to_the_days_before(weak, tmp_path):
    copy, timer = (
        Workspace.open(shutil.copytree(weak.folder, tmp_path / "copy")),
        STRATEGIES["timer"],
    )
    fleet, start = sheets(copy), copy.rules.grid(FIRST).start
    assert run_in(copy, FIRST, STRATEGIES["inflexible"]) is None
    assert run_in(copy, FIRST, timer) is not None
    assert run_in(copy, FIRST, timer) is None

    def least_share(time):
        return min(fitted(copy, timer, fleet, time).ev_power_kw / fleet.ev_power_kw)

    assert [least_share(start + span) for span in (-STEP, 0 * STEP, DAY)] == approx([1, 0.85, 1])
    assert set(exported(copy, "fits", FIRST - DAY, FIRST - DAY)["strategy"]) <= {"timer"}
    assert set(exported(copy, "fits", FIRST, FIRST)["strategy"]) == {NAME}


def test_the_ideal_world_learns_only_once_a_room_is_enrolled_without_r_and_c(empty):
    home = {"customer_id": ["a"], "heat_pump_power_kw": 2.0}
    stated = {"room_resistance_c_kw": 6, "room_capacitance_kwh_c": 9}
    ingested(empty, pd.DataFrame(home | stated))
    assert not learns(empty, STRATEGIES[NAME], sheets(empty))
    for table in (pd.DataFrame(home), None):
        ingested(empty, exported(empty, "fleet") if table is None else table)
        fleet = sheets(empty)
        assert (fleet.room_resistance_c_kw[0], fleet.room_capacitance_kwh_c[0]) == (5, 8)
        assert learns(empty, STRATEGIES[NAME], fleet)
