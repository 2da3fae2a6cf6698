from functools import partial

import numpy as np
from pandas.testing import assert_frame_equal
from pytest import approx

from connectors.simulated import austria, habits, porto
from connectors.simulated.devices import true_rooms
from connectors.simulated.noise import Noise
from domain.fleet import Fleet
from domain.physics import Cars
from domain.timegrid import HOUR, Grid
from tests.builders import CALENDAR, CAR, GRID, ROOM, fleet_of

sessions_of = partial(habits.sessions, kwh_per_day=porto.EV_KWH_PER_DAY)


def test_a_home_lives_the_same_day_in_any_fleet_and_any_range():
    small, large = (Fleet.from_frame(porto.homes(count, 5)) for count in (2, 9))
    part = Grid(GRID.times[100], 50)
    for lived in (habits.readings, sessions_of):
        few, many = (
            lived(fleet, 5, grid, CALENDAR).astype({"customer_id": str})
            for fleet, grid in ((small, Grid(part.start, 92)), (large, GRID))
        )
        assert len(few) > 0
        assert_frame_equal(few.merge(many), few.reset_index(drop=True))


def test_the_austria_fleet_has_the_paper_s_ten_households():
    homes = austria.homes(20, 0).set_index("customer_id")
    has = homes.filter(regex="^(battery|ev|heat_pump|boiler)_power_kw|pv_kwp") > 0
    assert has.sum().tolist() == [20, 10, 10, 10, 14]
    assert len(has.drop_duplicates()) == 10
    fleet = Fleet.from_frame(homes.reset_index())
    drivers = sessions_of(fleet, 0, GRID, CALENDAR)["customer_id"]
    assert has.loc[drivers, "ev_power_kw"].all()


def test_the_porto_fleet_has_the_stated_make_up():
    homes = porto.homes(3000, 0)
    assert (homes["pv_kwp"] == 1).mean() == approx(0.63, abs=0.03)
    assert set(homes["ev_power_kw"]) == {3.7, 7}
    assert homes["ev_capacity_kwh"].between(15, 70.4).all()
    sessions = sessions_of(Fleet.from_frame(homes), 0, Grid(GRID.times[48], 96), CALENDAR)
    for name, mean_h, spread_h in (("plug_in", 19, 1.8), ("departure", 32, 1.2)):
        hours = (sessions[name] - GRID.start) / HOUR
        assert (hours.mean(), hours.std()) == approx((mean_h, spread_h), abs=0.15)


def test_cars_obey_their_hardware_whatever_they_are_told():
    fleet = fleet_of(CAR, CAR, CAR, CAR | {"ev_v2g": True}, CAR)
    plugged = np.array([True, True, True, True, False])
    flow_kw, level_kwh = Cars(fleet, np.full(5, 0.8)).step(
        np.array([10, 39.8, 10, 0.5, 10]), plugged, np.array([99, 99, -99, -99, 99])
    )
    assert flow_kw == approx([7, 1, 0, -1.6, 0])
    assert level_kwh == approx([11.4, 40, 10, 0, 10])


def test_rooms_differ_from_their_data_sheet_and_thermostats_hold_them_anyway():
    fleet = fleet_of(*[ROOM] * 20)
    rooms, room = true_rooms(fleet, Noise.of(fleet.customer_id)), (21.0, 5.0, False)
    flow_kw, room_c = rooms.step(*room, rooms.own_choice_kw(*room, 0.0))
    assert room_c == approx([21] * 20)
    assert flow_kw == approx([0.32] * 20, rel=0.1)
    assert flow_kw.std() > 0.005
