"""Control and bids under dimming and behind a location's limit."""

from dataclasses import replace
from datetime import date

import numpy as np
import pytest
from pytest import approx

from connectors.simulated.recorder import Recorder
from domain.config import Config
from domain.devices.baseline import Twin
from domain.devices.types import PV
from domain.horizon import Horizon
from domain.markets.products import AFRR_DOWN, AFRR_UP
from optimization.bidding.auction import problem_at
from optimization.bidding.uncontrolled import uncontrolled_kw
from optimization.control.mpc import Controller
from optimization.control.regulator import Regulator
from optimization.flexibility.offers import offers_of
from optimization.model.plan import optimise
from optimization.pools.assets import Assets
from settlement.customers.service import incidents
from tasks.delivery.control import steer
from tests.builders import (
    CALENDAR,
    GATE_GRID,
    GRID,
    MIDNIGHT,
    auction_of,
    bought,
    fleet_of,
    prices_of,
    random_homes,
    reserve_paths,
    scenarios_of,
    state_of,
)
from tests.crowds import crowded
from tests.grid import WALLBOX, limits_of
from tests.homes import BATTERY, broken_limits, homes_of, life_of, random_limits
from warehouse.outputs.runs import Run

CONFIG = Config(market={"name": "de"})
# The third hour is the cheapest, and all later ones are dear.
PRICES = prices_of(np.repeat([100, 90, 10, *[200] * 45], 4))


def controller_of(fleet, prices=PRICES, dimmings=(), locations=(), **outlook):
    limits = limits_of(fleet, dimmings, locations)
    assets = Assets(fleet, scenarios_of(fleet, **outlook), CALENDAR, limits=limits)
    return Controller(assets, prices, bought(np.nan), 15, "economic", CONFIG)


def night(fleet, needs_kwh, dimmed_h=None, steered=True, **limits):
    """The telemetry of homes that use 1 kW, with cars that leave after three hours."""
    life = life_of(fleet, [(n, -1, 3, 3, 0) for n in range(len(fleet))], load_kw=1.0)
    if dimmed_h:
        dim_kw = np.full(life.load_kw.shape, np.nan)
        dim_kw[4 * dimmed_h[0] : 4 * dimmed_h[1]] = 4.2
        life = replace(life, dim_kw=dim_kw)
    levels = dict.fromkeys(("ev_kwh", "ev_reachable_kwh"), 40 - np.array(needs_kwh))
    link = Recorder(homes_of(fleet, life, levels), Twin.alike(fleet))
    controller = controller_of(fleet, load_kw=[len(fleet)], **limits) if steered else None
    run = Run("intraday", "test", date(2016, 1, 12), MIDNIGHT, {})
    steer(link, controller, None, 12, run)
    assert not run.notes
    return link.telemetry()


def test_cars_behind_a_limit_start_early_and_leave_full():
    fleet, needs_kwh = fleet_of(*[WALLBOX | {"ev_min_power_kw": 4.1}] * 4), [4, 8, 10, 10]
    free = night(fleet, needs_kwh)
    assert free.groupby("time")["net_kw"].sum().max() > 35
    rows = night(fleet, needs_kwh, locations=[{"max_import_kw": 20}])
    net_kw = rows.groupby("time")["net_kw"].sum()
    assert net_kw.max() < 20.01 and incidents(rows, fleet).empty
    # Of the 16 kWh that the cheapest hour has room for, most are still used.
    assert (net_kw[8:] - 4).sum() / 4 > 11


def test_a_limit_comes_before_a_deadline_but_never_cuts_a_household():
    fleet = fleet_of(WALLBOX, WALLBOX)
    rows = night(
        fleet,
        [30, 30],
        locations=[{"max_import_kw": 12, "ends": 2}, {"max_import_kw": 1, "time": 2}],
    )
    assert rows.groupby("time")["net_kw"].sum().tolist() == approx([12] * 8 + [2] * 4, abs=0.01)


def test_dimming_that_is_known_is_planned_around_and_a_surprise_is_excused():
    fleet, signal = fleet_of(WALLBOX), {"time": 2, "ends": 3}
    rows = night(fleet, [9], (2, 3), dimmings=[signal])
    assert incidents(rows, fleet).empty and rows["ev_set_point_kw"][8:].max() <= 4.2 + 1e-6
    rows = night(fleet, [9], (2, 3), dimmings=[signal | {"known_at": 2}])
    assert rows["ev_set_point_kw"].tolist() == approx([0] * 8 + [4.2] * 4, abs=1e-3)
    (short,) = incidents(rows, fleet).itertuples()
    assert (short.shortfall_kwh, short.avoidable) == (approx(4.8, abs=0.01), False)
    assert incidents(rows.drop(columns="dim_limit_kw"), fleet)["avoidable"].all()


def test_homes_and_twins_are_dimmed_whoever_steers():
    fleet = fleet_of(WALLBOX)
    alone, steered = (night(fleet, [9], (0, 1), steered) for steered in (False, True))
    expected_kw = [4.2] * 4 + [11, 8.2] + [0] * 6
    assert alone["ev_kw"].tolist() == approx(expected_kw, abs=0.05)
    assert steered["baseline_ev_kw"].tolist() == approx(expected_kw, abs=0.05)
    assets = Assets(fleet, scenarios_of(fleet), CALENDAR, limits=limits_of(fleet, [{"ends": 1}]))
    state, horizon = state_of(fleet, ev_kwh=31.0), Horizon.in_periods(0, 12, 15)
    assert uncontrolled_kw(assets, state, horizon)[0] == approx(expected_kw, abs=0.05)


def test_the_cheapest_device_gives_way_and_other_locations_are_left_alone():
    homes = [WALLBOX | {"grid_location": place} for place in "aab"]
    fleet, cheap_now = fleet_of(*homes), prices_of([10] * 4 + [200] * 8 + [20] * 180)
    state = state_of(fleet, ev_kwh=10.0, ev_departure_h=[3.0, 20.0, 20.0])
    limit = {"grid_location": "a", "max_import_kw": 13}
    decision = controller_of(fleet, cheap_now, locations=[limit]).decide(state)
    assert Regulator(decision, np.nan, fleet).standing().device_kw[0] == approx(
        [11, 2, 11], abs=0.2
    )


def test_offers_to_a_grid_operator_need_no_more_than_the_limit():
    fleet = fleet_of(WALLBOX, WALLBOX)
    controller = controller_of(fleet, locations=[{"max_import_kw": 13}])
    offers = offers_of(controller.schedule(state_of(fleet, ev_kwh=35.0), 12), 0.1, None)
    totals = offers.groupby("time")[["scheduled_kw", "down_kw"]].sum()
    assert totals.sum(axis=1).max() == approx(13, abs=0.01) and totals["down_kw"].max() > 5


def test_a_sampled_fleet_is_held_to_its_whole_limit():
    controller, everyone, state = crowded(locations=[{"max_import_kw": 200}])
    decision = controller.decide(state)
    sent_kw = Regulator(decision, np.nan, everyone.fleet).standing().device_kw[:PV]
    assert decision.load_kw.sum() + sent_kw.sum() == approx(200, abs=0.1)


def test_a_slow_charger_s_standing_command_is_dimmed_too():
    fleet = fleet_of(WALLBOX | {"ev_writes_day": 20})
    decision = controller_of(fleet).decide(state_of(fleet, ev_kwh=0.0, ev_departure_h=1.0))
    assert fleet.has_slow_devices and decision.probe_kw[0] == approx(11)
    dimmed = Regulator(replace(decision, dim_kw=np.zeros(1)), np.nan, fleet)
    assert dimmed.standing().device_kw[0] == approx(4.2)


def test_an_export_limit_fills_batteries_before_it_curtails():
    roof = {"pv_kwp": 10.0, "pv_yield_ratio": 1.0}
    fleet = fleet_of(roof | BATTERY, roof)
    controller = controller_of(fleet, locations=[{"max_export_kw": 6}], sun_w_m2=800)
    sent = Regulator(controller.decide(state_of(fleet)), np.nan, fleet).standing().device_kw
    assert np.minimum(sent[PV], 8).sum() - sent[2, 0] == approx(6, abs=0.1)
    assert sent[2, 0] > 0


@pytest.mark.parametrize("seed", range(3))
def test_no_call_passes_a_limit(seed):
    rng = np.random.default_rng(seed)
    fleet, state = random_homes(rng, 40)
    place = np.arange(40) % 4
    own = {"dimmable": rng.random(40) < 0.5, "energy_manager": rng.random(40) < 0.5}
    own |= {"ev_min_power_kw": np.minimum(fleet.ev_power_kw, 4.1)}
    fleet = fleet.but(grid_location=place.astype(str), **own, **random_limits(rng, 40))
    limits = [{"grid_location": n, "max_import_kw": 15, "max_export_kw": 8} for n in "012"]
    controller = controller_of(fleet, PRICES, [{}], limits, load_kw=[20.0], sun_w_m2=500 * seed)
    decision = controller.decide(state)
    regulator, floors = Regulator(decision, 0.0, fleet), limits_of(fleet).floors
    for up_kw, down_kw in ((0, 0), (15, 0), (0, 15), (0, 60), (1e3, 0), (0, 1e3)):
        power_kw = regulator._meeting_kw(up_kw, down_kw, 0.0)
        net_kw = np.bincount(place, decision.load_kw + power_kw.sum(axis=0))
        assert (net_kw[:3] < 15.01).all() and (net_kw[:3] > -8.01).all()
        assert not broken_limits(fleet, decision.load_kw, power_kw, 1e-3)
        for n in range(3):
            assert floors.room_kw(n, decision.dim_kw, decision.load_kw, power_kw).min() > -1e-3
    assert net_kw[3] > 15


@pytest.mark.parametrize(
    ("limits", "most_kw", "least_kw"),
    [
        ({}, 22, -22),
        ({"dimmings": [{}]}, 8.4, -22),
        ({"locations": [{"max_import_kw": 9, "max_export_kw": 5}]}, 9, -5),
    ],
)
def test_bids_and_held_reserve_stay_within_the_limits(limits, most_kw, least_kw):
    fleet = fleet_of(
        *[{"battery_power_kw": 11.0, "battery_capacity_kwh": 80.0, "dimmable": True}] * 2
    )
    paths = reserve_paths(GATE_GRID, capacity=100.0)
    paths["day_ahead_eur_mwh"] = np.resize(np.repeat([40.0, 60.0], 8), GATE_GRID.steps)
    scenarios, state = scenarios_of(fleet, grid=GATE_GRID), state_of(fleet, GATE_GRID.start)
    auction = auction_of(fleet, scenarios, state, paths, markets=("day-ahead", "secondary"))
    auction = replace(auction, assets=replace(auction.assets, limits=limits_of(fleet, **limits)))
    plan = optimise(problem := problem_at(auction, CONFIG), 10)
    energy_kw, band_kw = plan.order_kw.sum(axis=-1)[:, auction.delivery]
    up_kw, down_kw = (band_kw * problem.holding.lots[0].shares[r] for r in (AFRR_UP, AFRR_DOWN))
    assert (energy_kw + down_kw).max() <= most_kw + 1e-3
    assert (energy_kw - up_kw).min() >= least_kw - 1e-3
    assert (up_kw + down_kw).mean() > 0.4 * (most_kw - least_kw)

    decision = controller_of(fleet, prices_of(50, grid=GRID), **limits).decide(state_of(fleet))
    held_kw = [kw.sum() for kw in Regulator(decision, 0.0, fleet).range_kw()]
    assert held_kw == approx([least_kw, most_kw], abs=0.1)
