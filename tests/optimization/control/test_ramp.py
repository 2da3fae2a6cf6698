"""The ramped programme, on cars that can be followed by hand."""

from dataclasses import replace
from datetime import date
from types import SimpleNamespace

import numpy as np
import pytest
from pytest import approx

from domain.markets.products import ramp_kw
from domain.markets.rules import load_rules
from optimization.control.feedback import Feedback
from optimization.control.following import Follower
from optimization.control.regulator import Regulator
from optimization.control.reserve_book import ReserveBook
from tasks.delivery.reserve_desk import Desk
from tests.builders import GRID, MIDNIGHT, bought
from tests.optimization.control.test_feedback import FLEET, Cars, decision

TERMS = load_rules("es").on(date(2026, 3, 3))
TERMS = TERMS.model_copy(
    update={"secondary": TERMS.secondary.model_copy(update={"ramp_minutes": 10})}
)
# From 8 kW before the step to its own 20 kW, and on to 26 kW.
PROGRAMME_KW = np.interp(np.arange(5, 900, 10), [-300, 300, 600, 1200], [8, 20, 20, 26])


def delivered(sold_kw, signal=0.0, markets=("day-ahead", "secondary")):
    positions_kw, cars = bought(26.0).assign(afrr_up=sold_kw), Cars()
    positions_kw.loc[MIDNIGHT, "day_ahead"] = 20.0
    book = ReserveBook(markets, TERMS, {"afrr_up_used_ratio": np.zeros(GRID.steps)}, positions_kw)
    operator = SimpleNamespace(signal=lambda _: iter([signal] * 90))
    desk = Desk(GRID, book, operator, Follower(FLEET, cars), before_kw=8.0)
    desk.deliver(SimpleNamespace(time=MIDNIGHT), replace(decision(), spare_eur_mwh=25), None)
    return desk.datasets(), cars


def test_calls_count_from_the_ramp_and_so_do_headroom_and_each_homes_part():
    stored, cars = delivered(8.0, 0.5)
    rows = stored["tracking"]
    assert np.sum(cars.drawn_kw, axis=1) == approx(PROGRAMME_KW - 4, abs=1e-3)
    assert rows["scheduled_kw"].to_numpy() == approx(PROGRAMME_KW)
    assert rows["held_up_kw"].to_numpy() == approx(PROGRAMME_KW, abs=1e-3)
    assert rows["held_down_kw"].to_numpy() == approx(40 - PROGRAMME_KW, abs=1e-3)
    assert stored["contributions"]["ev_up_kw"].to_numpy() == approx(1, abs=1e-3)


def test_without_an_award_a_provider_climbs_the_ramp_in_a_few_stairs():
    stored, cars = delivered(0.0)
    drawn_kw = np.sum(cars.drawn_kw, axis=1)
    assert not stored
    assert cars.applied == 6
    assert drawn_kw.mean() == approx(PROGRAMME_KW.mean(), abs=0.1)
    assert np.abs(drawn_kw - PROGRAMME_KW).max() < 2.5


def test_only_a_provider_of_secondary_reserve_ramps():
    assert delivered(0.0, markets=("day-ahead", "tertiary"))[1].applied == 0


@pytest.mark.parametrize(("ramp", "drawn_kw"), [(0, 40), (-6, 34), (6, 40)])
def test_a_ramp_moves_devices_that_the_schedule_is_not_worth_but_only_by_its_size(ramp, drawn_kw):
    """The cars would pay 100 EUR/MWh to go on at 40 kW, and the schedule is 20 kW."""
    plan = decision()
    demand = replace(plan.demand, worth_eur_mwh=plan.demand.worth_eur_mwh + 100)
    regulator = Regulator(replace(plan, demand=demand, spare_eur_mwh=25), 20.0, FLEET)
    assert regulator.commands(0, 0, ramp)[0].device_kw[0].sum() == approx(drawn_kw, abs=0.01)


def test_ramps_move_energy_between_steps_and_stop_where_there_is_no_schedule():
    steps_kw = np.array([5, 17, -7, np.nan, 3])
    means_kw = [ramp_kw(steps_kw, step, 10).mean() for step in range(5)]
    assert means_kw == approx([12 / 12, (-12 - 24) / 12, 24 / 12, 0, 0])


def test_commands_every_four_seconds_are_remembered_for_as_long():
    feedback = Feedback.empty(FLEET).every(4)
    for kw in range(30):
        feedback.sent(np.full(feedback.miss_kw.shape, kw))
        assert feedback.every(4) is feedback
    assert list(feedback.recent_kw[:, 0, 0]) == list(range(29, 9, -1))
