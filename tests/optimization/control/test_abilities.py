"""Devices that take amps, a relay or a temperature, and only so often."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from connectors.simulated.recorder import Recorder
from domain.devices.baseline import Twin
from domain.devices.gauge import Gauge
from domain.devices.link import SetPoints
from domain.errors import InputError
from domain.horizon import Horizon
from domain.timegrid import STEP
from optimization.control.following import hold
from optimization.control.pace import Pace
from optimization.control.scores import Scored
from optimization.control.stepping import towards_zero_kw
from optimization.pools.assets import Assets
from tests.builders import (
    CALENDAR,
    CAR,
    GRID,
    MIDNIGHT,
    fleet_of,
    prices_of,
    scenarios_of,
    state_of,
)
from tests.controllers import controller_of
from tests.homes import BATTERY, homes_of, life_of
from tests.workspaces import exported, ingested

HOUSE = {"heat_pump_power_kw": 2.5, "room_resistance_c_kw": 5.1, "room_capacitance_kwh_c": 6.7}
BOILER = {"boiler_power_kw": 2.0, "boiler_litres": 200}
THERMOSTAT = HOUSE | {"heat_pump_takes": "temperature", "heat_pump_dead_band_c": 0.5}
SPELLS = {"heat_pump_least_run_min": 45, "heat_pump_least_pause_min": 30}
HOMES = {
    "kw": HOUSE,
    "thermostat": THERMOSTAT,
    "relay": HOUSE | SPELLS | {"heat_pump_takes": "on-off"},
    "spells": HOUSE | SPELLS,
    "rationed": HOUSE | BATTERY | {"heat_pump_writes_day": 8, "battery_writes_day": 8},
    "boiler": BOILER | {"boiler_takes": "temperature", "boiler_dead_band_c": 1},
    "amps": CAR | {"ev_takes": "amps", "ev_phases": 1, "ev_min_power_kw": 1.38},
    "no level": CAR | {"ev_reports_level": False},
    "more than usual": CAR | {"ev_reports_level": False},
    "car on a relay": CAR | {"ev_takes": "on-off"},
}
CARS, STEPS = list(HOMES)[6:], 56
# Dear, cheap from 02:00 to 05:00, and then restless.
PRICES = np.r_[np.full(8, 300), np.full(12, 10), np.resize([400, 300, 200, 380, 150], 172)]


def sessions(*kwh_by_home):
    rows = [(home, MIDNIGHT, kwh) for home, each in enumerate(kwh_by_home) for kwh in each]
    return pd.DataFrame(rows, columns=["home", "plug_out", "energy_kwh"])


@pytest.fixture(scope="module")
def steered():
    """Each home's telemetry of 14 hours. Cars come at midnight, and announce 08:00."""
    fleet = fleet_of(*HOMES.values())
    stays = [(n, 0, 8, 8, kwh) for n, kwh in zip(range(6, 10), (10, 10, 16, 10), strict=True)]
    life = life_of(fleet, stays, load_kw=0.5)
    gauge = Gauge.of(fleet, sessions(*[[12, 12, 12]] * len(fleet)))
    homes = homes_of(fleet, life, {"room_c": 20.3}, room_hysteresis_c=0.5, boiler_hysteresis_c=5)
    link = Recorder(homes, Twin.alike(fleet), gauge)
    controller = controller_of(fleet, prices_of(PRICES), outdoor_c=0.0, load_kw=(5.0,))
    scored = Scored(link, controller.scores)
    for step in range(STEPS):
        if step == 10:
            controller.pace = Pace(fleet, controller.pace.memory)
        state = scored.measure()
        controller.observe(state.time, hold(controller.decide(state), fleet, scored))
    assert not scored.strayed.any()
    rows = link.telemetry().groupby("customer_id", observed=True)
    return {name: rows.get_group(f"h{n}").reset_index() for n, name in enumerate(HOMES)}


def spells(is_on):
    """The lengths in steps of all whole runs, and of all whole pauses."""
    edges = np.flatnonzero(np.diff(is_on)) + 1
    lengths, runs = np.diff(edges), np.asarray(is_on)[edges[:-1]]
    return lengths[runs], lengths[~runs]


@pytest.mark.parametrize("home", list(HOMES)[:5])
def test_each_heat_pump_heats_ahead_in_the_cheap_hours_and_keeps_its_band(steered, home):
    rows = steered[home]
    assert rows["heat_pump_kw"][8:20].mean() > 2 * rows["heat_pump_kw"][20:32].mean()
    assert rows["true_room_c"].between(19.9, 23.1).all()


def test_a_target_is_in_its_steps_and_wakes_no_backup_heater(steered):
    rows = steered["thermostat"]
    assert (rows["heat_pump_target_c"] % 0.5 == 0).all()
    assert rows["heat_pump_target_c"].max() > 22
    assert (rows["heat_pump_target_c"] - rows["room_c"].shift()).max() < 1.5
    assert rows["heat_pump_kw"].max() <= 2.5 + 1e-9


def test_a_target_too_far_ahead_would_wake_it():
    fleet = fleet_of(THERMOSTAT)
    for target_c, drawn_kw in ((21.4, 2.5), (21.6, 7.5)):
        sent = SetPoints(np.zeros((len(fleet.names), 1)), target_c={1: np.array([target_c])})
        assert homes_of(fleet, life_of(fleet)).apply(sent, 1).device_kw[1] == approx(drawn_kw)


def test_a_boiler_is_heated_by_its_target_while_power_is_cheap(steered):
    rows = steered["boiler"]
    assert list(rows["boiler_kw"][:20]) == approx([0] * 8 + [2] * 12)
    assert rows["boiler_target_c"].between(50, 80).all()


@pytest.mark.parametrize("home", ["relay", "spells"])
def test_runs_and_pauses_last_their_least_time(steered, home):
    runs, pauses = spells(steered[home]["heat_pump_set_point_kw"] != 0)
    assert runs.min() >= 3
    assert pauses.min() >= 2
    assert min(map(min, spells(steered["kw"]["heat_pump_set_point_kw"] > 1e-3))) == 1


def test_a_relay_is_on_or_off(steered):
    assert set(steered["relay"]["heat_pump_set_point_kw"]) == {0, 2.5}
    assert set(steered["car on a relay"]["ev_set_point_kw"][:32]) == {0, 7}


@pytest.mark.parametrize("device", ["heat_pump", "battery"])
def test_no_more_writes_go_out_than_the_day_has_earned(steered, device):
    def writes(home):
        sent_kw = steered[home][f"{device}_set_point_kw"].fillna(99).round(6)
        return 1 + (sent_kw.diff()[1:] != 0).sum()

    # Two at once, and six more in 24 hours.
    assert 2 <= writes("rationed") <= 2 + 6 * STEPS / 96
    assert device == "battery" or writes("kw") > 15


@pytest.mark.parametrize("home", CARS)
def test_each_car_waits_for_the_cheap_hours_and_leaves_full(steered, home):
    rows = steered[home]
    assert rows["ev_kw"][8:20].sum() > 0.7 * rows["ev_kw"].sum()
    assert rows.loc[rows["ev_leaves"], "true_ev_kwh"].item() == approx(40, abs=0.1)


def test_a_charger_gets_whole_amps_from_six_on(steered):
    amps = steered["amps"]["ev_set_point_kw"].dropna() / 0.23
    assert amps.to_numpy() == approx(amps.round(), abs=1e-6)
    assert amps[amps > 0].between(6 - 1e-6, 30 + 1e-6).all()


def test_a_car_without_a_level_is_left_alone_once_it_takes_no_more(steered):
    rows = steered["no level"]
    assert rows["ev_kwh"][0] == approx(40 - 12 * 0.93)
    assert rows["ev_set_point_kw"][28:32].isna().all()
    # Its twin has drawn the usual need, and is that much ahead.
    ahead_kwh = (rows["baseline_ev_kw"] - rows["ev_kw"]).sum() / 4
    assert ahead_kwh == approx(2, abs=0.2)
    assert rows["stored_change_kwh"].sum() == approx(-ahead_kwh)


def test_the_usual_need_is_a_high_one_and_a_whole_battery_without_history():
    fleet = fleet_of(*[CAR | {"ev_efficiency": 1}] * 3)
    gauge = Gauge.of(fleet, sessions([*range(3, 23), 30], [5, 5], [90, 90, 90]))
    assert list(gauge.need_kwh[0]) == [21, 36, 36]


def test_rounding_goes_towards_zero_but_not_under_a_chargers_least():
    power_kw = np.array([5.0, -5.0, 4.14, 0.0, 4.2, 1.3])
    found_kw = towards_zero_kw(power_kw, np.array([*[0.69] * 5, 0]), np.array([0, 0, 0, 4, 4.2, 0]))
    assert found_kw == approx([4.83, -4.83, 4.14, 0, 4.83, 1.3])


def test_slow_devices_back_no_reserve():
    fast = BATTERY | {"battery_dead_band_kw": 0.1, "battery_writes_day": 8640}
    fleet = fleet_of(*(HOMES[n] for n in ("kw", "thermostat", "spells", "rationed", "amps")), fast)
    horizon = Horizon.for_control(GRID, MIDNIGHT, 15)
    stores = Assets(fleet, scenarios_of(fleet), CALENDAR).stores(state_of(fleet, ev_kwh=9), horizon)
    assert sorted(stores.home[stores.firm_share[0] > 0]) == [0, 4, 5]


def test_a_deaf_thermostat_strays_and_its_neighbour_does_not():
    fleet = fleet_of(*[HOUSE | {"heat_pump_takes": "temperature"}] * 2)
    homes = homes_of(fleet, life_of(fleet), deaf_share=0.5)
    controller = controller_of(fleet, prices_of(np.roll(PRICES, -8)), outdoor_c=0.0)
    link = Scored(Recorder(homes, Twin.alike(fleet)), controller.scores)
    for _ in range(6):
        hold(controller.decide(link.measure()), fleet, link)
    assert list(link.strayed) == list(homes.levels["room_c"] < 20.2)
    assert link.strayed.sum() == 1


def test_after_a_step_without_a_plan_the_expired_command_is_sent_anew():
    fleet = fleet_of(HOMES["rationed"] | {"heat_pump_writes_day": 40})
    controller = controller_of(fleet, prices_of(PRICES), outdoor_c=0.0)
    for step in (0, 2):
        assert (
            controller.decide(state_of(fleet, MIDNIGHT + step * STEP, room_c=22)).probe_kw[1] == 0
        )
    assert controller.pace.memory["heat_pump writes"] == approx(10 - 3 + 30 / 48)


def test_abilities_are_read_as_people_write_them(empty):
    ingested(
        empty,
        "customer_id;ev_capacity_kwh;ev_power_kw;ev_takes;ev_phases;heat_pump2_power_kw;"
        "heat_pump2_takes\nana;60;3,7;Amps;1;2;On/Off\nrui;60;11;;;;\n",
    )
    homes = exported(empty, "fleet").set_index("customer_id")
    assert list(homes["ev_min_power_kw"]) == approx([1.38, 0])
    assert list(homes["ev_takes"]) == ["amps", "kw"]
    assert homes.at["ana", "heat_pump2_takes"] == "on-off"


@pytest.mark.parametrize(
    ("columns", "cause"),
    [
        ({"ev_takes": "temperature"}, "none of kw, amps, on-off"),
        ({"ev_takes": "amps", "ev_power_kw": 3.7}, "under 6 A on its ev_phases"),
        ({"ev_takes": "amps", "ev_v2g": "yes"}, "must be kw"),
        ({"ev_phases": 1.5}, "is not 1, 2 or 3"),
        ({"ev_writes_day": 2}, "under 4"),
        ({"ev_dead_band_kw": 8}, "above ev_power_kw"),
    ],
)
def test_abilities_that_cannot_be_are_refused(empty, columns, cause):
    with pytest.raises(InputError, match=cause):
        ingested(empty, pd.DataFrame([{"customer_id": "ana"} | CAR | columns]))
