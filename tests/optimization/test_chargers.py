import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from domain.config import Config
from optimization.assets import Assets
from optimization.chargers import off_or_running
from optimization.mpc import Controller
from tests.builders import CALENDAR, GRID, bought, fleet_of, prices_of, scenarios_of, state_of

SIX_AMPERES_KW = 4.14


def test_two_kilowatts_each_become_some_chargers_running_and_the_same_total():
    car = {"ev_capacity_kwh": 60.0, "ev_power_kw": 11.0, "ev_min_power_kw": SIX_AMPERES_KW}
    fleet = fleet_of(*[car] * 9)
    assets = Assets(fleet, scenarios_of(fleet), CALENDAR)
    config, awarded_kw = Config(market={"name": "es"}), np.full(GRID.steps, 18.0)
    controller = Controller(assets, prices_of(50), bought(awarded_kw), 15, "energy", config)
    ev_kw = controller.decide(state_of(fleet, ev_kwh=30.0, ev_departure_h=19.0)).set_points.ev_kw
    assert ev_kw.sum() == approx(18, abs=0.01)
    assert ((ev_kw == 0) | (ev_kw >= SIX_AMPERES_KW)).all()


def test_a_car_that_must_charge_a_little_gets_the_minimum():
    power_kw = np.array([[1.0, 9.0], [0, 0]])
    least_kw, most_kw = np.array([[1.0, 0], [0, 0]]), np.array([[2.0, 11], [0, 0]])
    found = off_or_running(power_kw, least_kw, most_kw, np.full(2, SIX_AMPERES_KW))
    assert found[0] == approx([SIX_AMPERES_KW, 10 - SIX_AMPERES_KW])


@given(seed=st.integers(0, 10**6))
def test_no_charger_is_left_below_its_minimum_or_outside_its_range(seed):
    rng = np.random.default_rng(seed)
    minimum_kw = rng.choice([0, 1.38, SIX_AMPERES_KW], 30)
    least_kw = np.array([-11 * rng.random(30) * (rng.random(30) < 0.5), np.zeros(30)])
    most_kw = rng.uniform(0, [[11], [2]], (2, 30))
    power_kw = rng.uniform(least_kw, most_kw)
    found = off_or_running(power_kw, least_kw, most_kw, minimum_kw)
    assert ((np.abs(found[0]) < 1e-6) | (np.abs(found[0]) >= minimum_kw - 1e-6)).all()
    assert ((found >= least_kw - 1e-9) & (found <= most_kw + 1e-9)).all()
    assert found.sum() == approx(power_kw.sum(), abs=1e-6)
