"""Twins that have learnt their homes' own controls, against the same homes left alone."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from connectors.simulated.recorder import Recorder
from domain.devices.arrays import Arrays
from domain.devices.baseline import Twin
from domain.devices.link import SetPoints
from domain.devices.types.battery import TYPE as BATTERY_TYPE
from domain.timegrid import Grid
from forecasting.homes.fits.daily import SUM_COLUMNS, learn_day, with_fits
from tests.builders import CAR, MIDNIGHT, fleet_of, state_of
from tests.domain.devices.test_baseline import followed
from tests.homes import BATTERY, homes_of, life_of

DAY = Grid(MIDNIGHT, 96)
HOUSE = {"heat_pump_power_kw": 2.5, "room_resistance_c_kw": 6.0, "room_capacitance_kwh_c": 12.0}
HOME = HOUSE | BATTERY | {"boiler_power_kw": 2.0, "boiler_litres": 200.0, "pv_kwp": 8.0}
SWITCHING = {"room_hysteresis_c": 1.0, "boiler_hysteresis_c": 6.0}


def lived(fleet, sent=None, **world):
    sheets = fleet.as_stated()
    life = life_of(sheets, load_kw=0.3)
    life.pv_kw[36:60] = np.linspace(0.5, 6, 24)[:, None]
    link = Recorder(homes_of(sheets, life, **world), Twin.alike(fleet))
    for step in range(DAY.steps):
        link.apply(sent and sent(step))
    return link.telemetry()


def learnt(rows, fleet):
    numbers = rows.select_dtypes(["number", "bool"]).assign(irradiance_w_m2=0.0)
    rows = Arrays(**{name: each.to_numpy(float)[:, None] for name, each in numbers.items()})
    return with_fits(fleet, learn_day(fleet, rows, pd.DataFrame(columns=SUM_COLUMNS), DAY)[0])


def steering(fleet, **kw):
    def sent(step):
        points = SetPoints.none(fleet)
        for name, each in kw.items():
            points.device_kw[fleet.names.index(name)] = each(step)
        return points

    return sent


@pytest.fixture(scope="module")
def unfitted():
    return fleet_of(HOME).with_fits({})


def test_a_twin_switches_like_the_thermostats_that_it_has_watched(unfitted):
    alone = lived(unfitted, **SWITCHING)
    fleet = learnt(alone, unfitted)
    assert (fleet.heat_pump_overshoot_c[0], fleet.boiler_overshoot_c[0]) == approx((1, 3), rel=0.1)
    sent = steering(fleet, heat_pump=lambda step: 0.9, boiler=lambda step: 0.3)
    steered, blind = (lived(each, sent, **SWITCHING) for each in (fleet, unfitted))
    assert steered["baseline_room_c"].mean() == approx(alone["room_c"].mean(), abs=0.1)
    assert blind["baseline_room_c"].mean() < alone["room_c"].mean() - 0.4
    for name in ("heat_pump_kw", "boiler_kw"):
        assert (steered[f"baseline_{name}"] == 0).mean() == approx((alone[name] == 0).mean(), 0.15)


def test_neither_a_thermostat_that_modulates_nor_steering_shows_an_overshoot(unfitted):
    pulsed = steering(unfitted, heat_pump=lambda step: 2.5 * (step % 8 < 4))
    for rows in (lived(unfitted, room_noise_c=0.1), lived(unfitted, pulsed, **SWITCHING)):
        assert learnt(rows, unfitted).heat_pump_overshoot_c == 0


def test_a_twin_that_switches_catches_up_with_a_home_that_is_left_alone_again(unfitted):
    fleet = unfitted.with_fits({"heat_pump_overshoot_c": np.ones(1)})
    sent = steering(fleet, heat_pump=lambda step: 0.5 if step < 12 else np.nan)
    rows = lived(fleet, sent, room_hysteresis_c=1.0)
    apart_kw = (rows["baseline_heat_pump_kw"] - rows["heat_pump_kw"]).abs()
    assert apart_kw[:12].max() > 1
    assert apart_kw[48:].max() == 0


@pytest.mark.parametrize("share", [0, 0.02])
def test_a_converter_s_fixed_loss_is_found(unfitted, share):
    fleet = learnt(lived(unfitted, part_load_loss_share=share), unfitted)
    # After one day it is still drawn towards none.
    assert fleet.battery_fixed_loss_share == approx([share], rel=0.25, abs=0.001)


def test_a_battery_loses_its_fixed_loss_only_at_part_load():
    own = {"battery_efficiency_out": 1.0}
    fleet = fleet_of(*[BATTERY | own] * 3).with_fits({"battery_fixed_loss_share": np.full(3, 0.02)})
    sent_kw = np.array([0, -0.5, -5])
    wish = BATTERY_TYPE.wish(fleet, Arrays(battery_kwh=np.full(3, 8.0)), sent_kw, 1.0)
    assert wish.step(sent_kw)[1] == approx([8, 8 - 0.5 - 0.1 * 0.9 * 0.7, 3])


def test_a_car_s_twin_gets_the_correction_of_its_gauge():
    """The car rests, and reads a kWh less than on arrival. So its twin has that much less too."""
    fleet = fleet_of(CAR | {"ev_efficiency": 0.8}).with_fits({})
    row = followed(fleet, state_of(fleet, ev_kwh=30.0), ev_kwh=29.0)
    assert (row["baseline_ev_kw"], row["baseline_ev_kwh"]) == approx((7, 30.4))
