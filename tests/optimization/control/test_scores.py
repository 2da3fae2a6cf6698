"""Which devices stray, what plans do about them, and how they come back."""

from collections import defaultdict
from datetime import date

import numpy as np
import pytest
from pytest import approx

from optimization.control.evidence import columns_of, verdicts
from optimization.control.regulator import Regulator
from optimization.control.scores import Scored, Scores
from tasks.delivery.control import steer
from tests.builders import CAR, MIDNIGHT, fleet_of, prices_of, state_of
from tests.controllers import controller_of
from tests.homes import BATTERY, homes_of, life_of
from warehouse.outputs.runs import Run

NOTHING = np.nan
HOME = CAR | BATTERY | {"pv_kwp": 5.0}


def row_of(fleet, **values):
    usual = {"ev_plugged": 1, "ev_kwh": 20, "battery_kwh": 5, "net_kw": 2, "dim_limit_kw": np.nan}
    row = defaultdict(float, dict.fromkeys(fleet.sent, np.nan) | usual | values)
    return {name: np.array([row[name]], float) for name in columns_of(fleet)}


def car(sent_kw, kw, **others):
    return {"ev_set_point_kw": sent_kw, "ev_kw": kw, **others}


def battery(sent_kw, kw, **others):
    return {"battery_set_point_kw": sent_kw, "battery_kw": kw, **others}


@pytest.mark.parametrize(
    ("device", "before", "now", "verdict"),
    [
        ("ev", car(7, 7), car(0, 0), 1),
        ("ev", car(7, 7), car(0, 7), 0),
        ("ev", car(0, 0), car(7, 0), 0),
        pytest.param("ev", car(7, 7), car(7, 7), NOTHING, id="as before"),
        pytest.param("ev", car(0, 7), car(0, 0), NOTHING, id="deaf and now full"),
        pytest.param("ev", car(0, 0), car(7, 5.95), 1, id="weak"),
        pytest.param("ev", car(7, 7), car(0, 7 / 15), 1, id="a minute late"),
        pytest.param("ev", car(7, 7), car(7, 1, ev_kwh=38), NOTHING, id="tapering"),
        pytest.param("ev", car(0, 0), car(-7, 0, ev_kwh=40), 0, id="full and asked to give"),
        pytest.param("ev", car(7, 7), car(7, 1, ev_leaves=1), NOTHING, id="leaving"),
        pytest.param("ev", car(7, 7), car(7, 2, net_kw=11), NOTHING, id="at the connection"),
        pytest.param("ev", car(7, 7), car(np.nan, 0), NOTHING, id="no command"),
        ("battery", battery(0, 0), battery(5, -1, net_kw=0), 0),
        ("battery", battery(0, 0), battery(5, 5), 1),
        pytest.param("battery", battery(0, 0), battery(-3, -3, net_kw=0), NOTHING, id="its own"),
        pytest.param(
            "battery",
            battery(0, 0),
            battery(-4, -1, net_kw=0) | car(7, 4),
            NOTHING,
            id="within its range, beside a car that takes less",
        ),
        ("pv", {}, {"pv_limit_kw": 1, "pv_kw": 1, "pv_available_kw": 3}, 1),
        ("pv", {}, {"pv_limit_kw": 1, "pv_kw": 3, "pv_available_kw": 3}, 0),
        ("pv", {}, {"pv_limit_kw": 5, "pv_kw": 3, "pv_available_kw": 3}, NOTHING),
    ],
)
def test_only_a_command_that_tells_something_counts(device, before, now, verdict):
    fleet = fleet_of(HOME | {"connection_kw": 11.0})
    found = verdicts(fleet, row_of(fleet, **now), row_of(fleet, **before))
    assert found[fleet.names.index(device), 0] == approx(verdict, nan_ok=True)


def test_two_misses_make_a_device_stray_and_two_hits_undo_them():
    fleet, found = fleet_of(CAR), []
    scores = Scores.untried(fleet)
    for step in (car(0, 7), car(0, 7), car(7, 7), car(0, 0), car(7, 7), car(0, 0)):
        scores.add({name: each[None] for name, each in row_of(fleet, **step).items()})
        found.append((scores.score[0, 0], scores.strays[0, 0]))
    score, strays = zip(*found, strict=True)
    assert score == approx([2 / 3, 4 / 9, 4 / 9, 17 / 27, 61 / 81, 203 / 243])
    assert strays == (False, True, True, True, False, False)


@pytest.mark.parametrize("flag", ["ev_strays", "ev_manual", "silent"])
def test_a_device_that_takes_no_commands_is_planned_as_it_behaves(flag):
    fleet = fleet_of(CAR, CAR)
    controller = controller_of(fleet, prices_of([300] * 4 + [50] * 92), tariff={})
    state = state_of(fleet, ev_kwh=20.0).but(**{flag: np.array([True, False])})
    decision = controller.decide(state)
    assert decision.demand.least_kw[0] == approx([7, 0])
    assert decision.demand.most_kw[0] == approx([7, 7])
    sent_kw = Regulator(decision, np.nan, fleet).standing().device_kw[0]
    assert sent_kw == approx([np.nan, 0], nan_ok=True)


def test_a_deaf_car_is_found_probed_and_taken_back_once_it_listens():
    fleet = fleet_of(CAR | {"ev_capacity_kwh": 100.0})
    homes = homes_of(fleet, life_of(fleet, [(0, 0, 30, 30, 80.0)]))
    controller = controller_of(fleet, prices_of([300] * 32 + [50] * 160), tariff={})
    obey, told_kw, strays = homes.apply, [], []

    def apply(set_points, slots):
        told_kw.extend(set_points.device_kw[0, : slots > 1])
        return obey(set_points if homes.step >= 10 else None, slots)

    homes.apply, link = apply, Scored(homes, controller.scores)
    for _ in range(20):
        steer(link, controller, None, 1, Run("intraday", "test", date(2016, 1, 12), MIDNIGHT, {}))
        strays.append(controller.scores.strays[0, 0])
    assert strays[:11] == [False, *[True] * 10]
    assert np.nansum(told_kw) == 0
    assert np.isnan(told_kw[2:10]).tolist() == [0, 1, 0, 1, 1, 1, 0, 1]
    assert not strays[-1]
    assert told_kw[-1] == 0
