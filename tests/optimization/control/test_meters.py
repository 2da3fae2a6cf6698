"""Control at each home's meter: limits, chargers, batteries between plans, and tariffs."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

from domain.devices.leaving import Leaving
from domain.devices.link import Reading
from domain.devices.timer import timed
from domain.timegrid import HOUR, STEP_H
from optimization.control.following import hold
from optimization.control.regulator import Regulator
from tests.builders import (
    CALENDAR,
    CAR,
    GRID,
    MIDNIGHT,
    by_device,
    fleet_of,
    named,
    prices_of,
    sent_by,
    state_of,
)
from tests.controllers import FIELD, controller_of
from tests.homes import BATTERY, broken_limits, homes_of, life_of, random_limits, second

SIX_AMPERES_KW = 4.14
CHARGER = {"ev_capacity_kwh": 60.0, "ev_power_kw": 11.0, "ev_min_power_kw": SIX_AMPERES_KW}


def reading_of(load_kw, sun_kw):
    return Reading(load_kw, by_device([*np.zeros((4, len(load_kw))), -sun_kw]), sun_kw, 10.0)


@settings(max_examples=20)
@given(st.integers(0, 2**32), st.sampled_from([(0, 0), (20, 0), (0, 20), (1e4, 0), (0, 1e4)]))
def test_no_call_takes_a_home_past_a_limit_or_a_charger_under_its_minimum(seed, call_kw):
    rng, count = np.random.default_rng(seed), 12
    home = CHARGER | BATTERY | {"boiler_power_kw": 3.0, "heat_pump_power_kw": 2.0, "pv_kwp": 10.0}
    home |= second(CHARGER | BATTERY) if seed % 2 else {}
    limits = random_limits(rng, count)
    fleet = fleet_of(*(home | {k: v[n] for k, v in limits.items()} for n in range(count)))
    controller = controller_of(fleet, prices_of(rng.normal(50, 200, 96)), sun_w_m2=300.0)
    decision = controller.decide(state_of(fleet, ev_kwh=rng.uniform(0, 40, count)))
    load_kw, sun_kw = rng.uniform(0, 3, count), rng.uniform(-5, 10, count).clip(0)
    regulator = Regulator(decision, load_kw.sum(), fleet, reading_of(load_kw, sun_kw))
    sent = named(regulator.set_points(*call_kw), fleet)
    device_kw = np.vstack([sent.device_kw[:-1], -np.minimum(sent.pv_limit_kw, sun_kw)])
    assert not broken_limits(fleet, load_kw, device_kw, slack_kw=1e-3)
    cars_kw = sent.device_kw[list(fleet.chargers)]
    assert ((cars_kw == 0) | (cars_kw >= SIX_AMPERES_KW)).all()


def test_a_car_gets_all_that_the_household_leaves_of_the_connection():
    fleet = fleet_of(CAR | BATTERY | {"connection_kw": 5.0, "boiler_power_kw": 3.0})
    state = state_of(fleet, ev_kwh=5.0, ev_departure_h=2.0, battery_kwh=0.0, boiler_c=75.0)
    decision = controller_of(fleet, prices_of(50), load_kw=(1.0,)).decide(state)
    for load_kw, sun_kw, ev_kw in ((1, 0, 4), (3, 0, 2), (3, 4, 6)):
        reading = reading_of(np.full(1, load_kw), np.full(1, sun_kw))
        assert Regulator(decision, np.nan, fleet, reading).standing().device_kw[0] == approx(
            [ev_kw]
        )


def test_two_kilowatts_each_become_some_chargers_running():
    fleet = fleet_of(*[CHARGER] * 9)
    decision = controller_of(fleet, prices_of(50), 18.0, "energy", {}).decide(
        state_of(fleet, ev_kwh=30.0, ev_departure_h=19.0)
    )
    ev_kw = Regulator(decision, 18.0, fleet).set_points(0, 0).device_kw[0]
    assert ev_kw.sum() == approx(18, abs=SIX_AMPERES_KW / 2)
    assert ((ev_kw == 0) | (ev_kw >= SIX_AMPERES_KW)).all()


@pytest.mark.parametrize("load_kw", [0.2, 3.0])
def test_a_battery_keeps_the_meter_at_zero_whatever_the_forecast_missed(load_kw):
    fleet = fleet_of(BATTERY)
    homes = homes_of(fleet, life_of(fleet, load_kw=load_kw))
    controller = controller_of(fleet, prices_of([120] * 4 + [80] * 188), load_kw=(1.0,))
    assert hold(controller.decide(homes.measure()), fleet, homes).net_kw == approx([0], abs=1e-3)


@pytest.mark.parametrize(
    ("tariff", "curtails"),
    [
        (FIELD, True),
        ({"kind": "simple", "rate_eur_mwh": 300, "export_eur_mwh": 80}, False),
        (FIELD | {"export_eur_mwh": 80}, False),
    ],
)
def test_pv_gives_way_to_a_negative_price_only_if_its_owner_would_pay_that(tariff, curtails):
    fleet = fleet_of({"pv_kwp": 5.0})
    controller = controller_of(fleet, prices_of(-20), tariff=tariff, load_kw=(1.0,), sun_w_m2=900.0)
    assert sent_by(controller, state_of(fleet)).pv_limit_kw == approx([1 if curtails else 5])


@pytest.mark.parametrize(("tariff", "trades"), [({}, True), ({"rate_eur_mwh": 300}, False)])
def test_a_battery_on_a_flat_rate_counts_its_losses_at_that_rate(tariff, trades):
    fleet = fleet_of(BATTERY)
    tariff = tariff and tariff | {"kind": "simple", "export_eur_mwh": 80}
    controller = controller_of(fleet, prices_of([20] * 4 + [100] * 188), tariff=tariff)
    assert (sent_by(controller, state_of(fleet, battery_kwh=1.0)).battery_kw > 1).all() == trades


def test_a_driver_who_never_leaves_at_night_waits_and_a_stranger_does_not():
    fleet = fleet_of(CAR, CAR)
    unknown = Leaving.unknown(GRID, CALENDAR, 2)
    leaving = replace(unknown, factor=np.array([[1], [0.001]], "f4"), driver=np.array([0, 1]))
    controller = controller_of(fleet, prices_of([100] * 16 + [70] * 176), leaving=leaving)
    state = state_of(fleet, ev_kwh=30.0, ev_departure_h=np.nan)
    assert sent_by(controller, state).ev_kw == approx([7, 0])


@pytest.mark.parametrize(
    ("chance_factor", "risks", "ev_kw"), [(1e-4, 10, 0), (0.3, 10, 7), (0.3, 1, 0)]
)
def test_reserve_delays_only_a_car_that_is_unlikely_to_leave(chance_factor, risks, ev_kw):
    fleet, unknown = fleet_of(CAR), Leaving.unknown(GRID, CALENDAR, 1)
    leaving = replace(unknown, factor=np.full((1, 1), chance_factor, "f4"))
    controller = controller_of(
        fleet, prices_of([60] * 4 + [70] * 188), risks=risks, leaving=leaving
    )
    decision = controller.decide(state_of(fleet, ev_kwh=30.0, ev_departure_h=np.nan))
    regulator = Regulator(decision, np.nan, fleet)
    assert regulator.standing().device_kw[0] == approx([7])
    assert regulator.standing(dearer_eur_mwh=60).device_kw[0] == approx([ev_kw])


@pytest.mark.parametrize(
    ("clock_h", "stay_h", "departure_h", "waits"),
    [
        (18, 0, np.nan, True),
        (24.75, 6, np.nan, True),
        (25, 6, np.nan, False),
        (17, 2, np.nan, False),
        (18, 0, 6 * STEP_H, False),
    ],
)
def test_the_timer_holds_the_evening_s_cars_until_one(clock_h, stay_h, departure_h, waits):
    fleet, time = fleet_of(CAR), MIDNIGHT + clock_h * HOUR
    state = state_of(fleet, time, ev_kwh=30.0, ev_stay_h=stay_h, ev_departure_h=departure_h)
    assert timed(fleet, CALENDAR, state).device_kw[0] == approx(
        [0 if waits else np.nan], nan_ok=True
    )


def test_two_cars_behind_one_connection_are_both_full_in_time():
    fleet = fleet_of(CHARGER | second(CHARGER) | {"connection_kw": 11})
    homes = homes_of(fleet, life_of(fleet, [(0, 0, 5, 5, 15), (1, 0, 5, 5, 15)], load_kw=0.5))
    # The last two hours are the cheapest, but cannot give all that the cars need.
    controller = controller_of(fleet, prices_of([90] * 12 + [10] * 180), load_kw=(0.5,))
    net_kw = [hold(controller.decide(homes.measure()), fleet, homes).net_kw[0] for _ in range(20)]
    assert [homes.levels[name][0] for name in ("ev_kwh", "ev2_kwh")] == approx([60, 60], abs=0.1)
    assert max(net_kw) <= 11 + 1e-6
    assert sum(net_kw[12:]) > 1.2 * sum(net_kw[:8])


@pytest.mark.parametrize("load_kw", [0.2, 7.0])
def test_two_batteries_hold_the_meter_at_zero_without_feeding_each_other(load_kw):
    fleet = fleet_of(BATTERY | second(BATTERY))
    homes = homes_of(fleet, life_of(fleet, load_kw=load_kw))
    controller = controller_of(fleet, prices_of([120] * 4 + [80] * 188), load_kw=(1.0,))
    reading = hold(controller.decide(homes.measure()), fleet, homes)
    assert reading.net_kw == approx([0], abs=1e-3)
    assert (reading.device_kw[fleet.followers] <= 1e-6).all()
