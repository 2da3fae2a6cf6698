"""FCR by hand: the slices of the batteries, their answers, and the books."""

from dataclasses import replace
from datetime import date

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from connectors.simulated.frequency import frequency_hz
from connectors.simulated.recorder import Recorder
from domain.devices.baseline import Twin
from domain.devices.link import SetPoints
from domain.errors import InputError
from domain.horizon import Horizon
from domain.markets.control_areas import PoolArea
from domain.markets.primary import CONTAINED, asked_share
from domain.markets.rules import load_rules
from domain.timegrid import HOUR, Grid
from optimization.pools.assets import Assets
from optimization.pools.primary import Slices, most_kw
from settlement.markets.primary import books
from tests.builders import CALENDAR, GRID, MIDNIGHT, fleet_of, scenarios_of, state_of
from tests.homes import BATTERY, homes_of, life_of
from tests.workspaces import ingested
from warehouse.inputs.view import LATEST, as_of

TERMS = load_rules("de").on(date(2026, 3, 2)).primary
LOSSLESS = BATTERY | {"battery_efficiency_in": 1, "battery_efficiency_out": 1}


def test_the_frequency_asks_nothing_within_10_mhz_and_all_from_200():
    found = asked_share(np.array([50.01, 49.99, 50.02, 49.9, 50.3]))
    assert found == approx([0, 0, 0.1, -0.5, 1])


def test_a_battery_stands_for_what_its_power_its_energy_and_its_home_allow():
    changes = (
        {},
        {"battery_capacity_kwh": 1.5},
        {"pv_kwp": 10, "export_limit_kw": 9},
        {"battery_measures_frequency": False},
        {"battery_no_grid_charging": True},
        {"battery_writes_day": 100},
    )
    fleet = fleet_of(*(BATTERY | each for each in changes))
    assert most_kw(fleet, TERMS).sum(axis=0) == approx([5 / 1.25, 2, 1, 0, 0, 0])


def test_plans_see_a_battery_without_its_slice_from_the_step_before_on():
    fleet, sold_kw = fleet_of(LOSSLESS), np.where(np.arange(GRID.steps) // 4 == 1, 2 / 1.03, 0)
    assets = Assets(fleet, scenarios_of(fleet), CALENDAR, slices=Slices.of(fleet, TERMS, sold_kw))
    stores = assets.stores(state_of(fleet), Horizon.in_periods(0, 10, 15))
    assert stores.charge_max_kw[:, 0] == approx([5] * 4 + [3] * 4 + [5] * 2)
    assert stores.discharge_max_kw[4, 0] == approx(3)
    assert stores.level_min_kwh[:, 0] == approx([0] * 3 + [0.5] * 5 + [0] * 2)
    assert stores.level_max_kwh[4, 0] == approx(9.5)


def test_those_that_follow_take_over_the_slice_of_one_that_strays():
    fleet = fleet_of(*[BATTERY] * 3)
    slices, strays = Slices.of(fleet, TERMS, np.array([6 / 1.03, 20])), np.array([0, 0, 1], bool)
    assert slices.handed_out_kw(fleet, 0, strays).sum(axis=0) == approx([3, 3, 0])
    behind = fleet.but(grid_location=np.array(["open", "open", "limited"]))
    assert slices.without(behind, ["limited"]).shares == approx([6 / 8, 1])
    assert slices.handed_out_kw(fleet, 1, strays).sum(axis=0) == approx([4, 4, 0])


def test_only_the_batteries_in_the_pool_s_control_area_get_a_slice():
    fleet = fleet_of(*[BATTERY] * 3).but(control_area=np.array(["tennet", "amprion", "tennet"]))
    area = PoolArea.of(load_rules("de"), "tennet", fleet.control_area)
    slices = Slices.of(fleet, TERMS, np.array([6 / 1.03]), area)
    assert slices.whole_kw == approx(8)
    assert slices.handed_out_kw(fleet, 0, np.zeros(3, bool)).sum(axis=0) == approx([3, 0, 3])


def test_a_battery_answers_on_top_of_its_set_point_and_control_does_not_see_it():
    fleet = fleet_of(*[LOSSLESS] * 2)
    homes = homes_of(fleet, life_of(fleet), {"battery_kwh": [5, 10]})
    homes.frequency_hz = np.tile(np.repeat([50.1, 49.95, 50.0], 30), (GRID.steps, 1))
    sent = replace(SetPoints.none(fleet), primary_kw={2: np.array([4.0, 4.0])})
    sent.device_kw[2] = 1, 0
    link = Recorder(homes, Twin.alike(fleet))
    assert link.apply(sent).device_kw[2] == approx([1, 0])
    rows = link.telemetry()
    assert list(rows["battery_kw"]) == approx([1 + 2 / 3 - 1 / 3, -1 / 3])
    assert list(rows["battery_set_point_kw"]) == approx([1 + 1 / 3, 1 / 3])
    assert rows[list(CONTAINED)].to_numpy() == approx(np.array([[12, 3, 1, 2], [12, 3, 1, 0]]) / 3)


def test_capacity_is_paid_as_far_as_batteries_stood_for_it_and_answered():
    """An hour of 1 MW at 20 EUR. Ben is deaf, and in the last quarter nobody stands for any."""
    times = Grid(MIDNIGHT, 4).times
    homes = {"ana": (570, 57, 40, 17), "ben": (430, 43, 0, 0)}
    rows = [(time, home, *kw) for time in times[:3] for home, kw in homes.items()]
    telemetry = pd.DataFrame(rows, columns=["time", "customer_id", *CONTAINED])
    found = books(pd.Series(1000.0, times), pd.Series(20.0, times), telemetry, TERMS, 15)
    reserve, earned = found["reserve"], found["earnings"].set_index("customer_id")
    assert list(reserve["not_held_mw"]) == approx([0.4, 0.4, 0.4, 1])
    assert list(map(float, reserve["capacity_cost_eur"])) == [-3, -3, -3, 0]
    assert list(map(float, reserve["not_supplied_cost_eur"])) == [2, 2, 2, 5]
    assert float(reserve["not_supplied_mwh"].sum()) == approx(0.043 * 0.75)
    assert list(map(float, earned["capacity_cost_eur"])) == [-9, 0]
    assert list(map(float, earned["not_supplied_cost_eur"])) == [5, 6]
    sold = pd.Series(1000.0, times), pd.Series(20.0, times)
    net = books(*sold, telemetry, TERMS, 15, fee_share=0.1)["reserve"]
    assert list(map(float, net["capacity_cost_eur"])) == [-2.7, -2.7, -2.7, 0]
    assert net["not_supplied_cost_eur"].equals(reserve["not_supplied_cost_eur"])


def test_a_recorded_frequency_is_used_and_its_gaps_are_simulated(empty):
    seconds = pd.date_range(MIDNIGHT, periods=20, freq="s")
    ingested(empty, pd.DataFrame({"time": seconds, "frequency_hz": [49.9] * 15 + [50.1] * 5}))
    with as_of(empty.database, LATEST) as view:
        recorded_hz = view.frequency_hz(GRID)
        assert not len(view.signal(GRID)[1])
    found_hz = frequency_hz(GRID, recorded_hz)
    assert found_hz[0, :2] == approx([49.9, 50])
    assert found_hz[1:].std() == approx(0.021, rel=0.15)
    later = Grid(MIDNIGHT + HOUR, 4)
    assert frequency_hz(later, np.full(360, np.nan)) == approx(found_hz[4:8])
    with pytest.raises(InputError, match="frequency_hz"):
        ingested(empty, pd.DataFrame({"time": seconds, "frequency_hz": 60}))
