"""Reserve in closed loop, on the simulated devices."""

from datetime import date

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

from connectors.simulated.fleet import SimulatedFleet, at_rest
from connectors.simulated.life import Life
from connectors.simulated.operator import SimulatedOperator
from connectors.simulated.recorder import Recorder
from domain.config import Config, CustomerSettings
from domain.devices.baseline import Twin
from domain.devices.types import DEVICES
from domain.markets.products import PRODUCTS, RESERVES
from domain.markets.rules import load_rules
from domain.outlook import Records
from domain.timegrid import HOUR, Grid
from optimization.control.following import Follower
from optimization.control.mpc import Controller
from optimization.control.regulator import Regulator
from optimization.control.reserve_book import ReserveBook
from optimization.pools.assets import Assets
from settlement.customers.service import incidents
from settlement.markets.day import Delivered, settle_day
from tasks.delivery.control import steer
from tasks.delivery.reserve_desk import Desk
from tests.builders import (
    CALENDAR,
    CAR,
    GRID,
    MIDNIGHT,
    ROOM,
    TERMS,
    charges_of,
    fleet_of,
    named,
    random_homes,
    reserve_paths,
    scenarios_of,
    state_of,
)
from tests.homes import BATTERY
from warehouse.outputs.runs import Run

MARKETS = ("day-ahead", "secondary", "tertiary")
CONFIG = Config(market={"name": "es-2015"})
HOURS = 6
DAY = Grid(MIDNIGHT, 4 * HOURS)


def by_hour(values):
    return np.pad(np.array(values, dtype=float), (0, 48 - len(values))).repeat(4)


def planner(fleet, sold_kw, paths, **outlook):
    positions_kw = pd.DataFrame(0.0, GRID.times, list(PRODUCTS)).assign(**sold_kw)
    assets = Assets(fleet, scenarios_of(fleet, **outlook), CALENDAR, 0.15)
    book = ReserveBook(MARKETS, TERMS, paths, positions_kw)
    prices = pd.DataFrame(paths, GRID.times)
    return (
        Controller(assets, prices, positions_kw, 60, "economic", CONFIG, book),
        assets,
        book,
    )


def deliver(sold_kw, signal=(), calls=None, forecast=None, broken=False):
    """Six hours of four half-full cars of 7 kW that leave at 05:30, with their rooms, settled."""
    fleet = fleet_of(*[CAR | ROOM | {"ev_v2g": True, "ev_target_share": 0.8}] * 4)
    zeros, leaves = np.zeros((GRID.steps, 4)), MIDNIGHT + 5.5 * HOUR
    weather = pd.DataFrame({"temperature_c": 10.0, "irradiance_w_m2": 0.0}, GRID.times)
    sessions = pd.DataFrame(
        {
            "home": range(4),
            "plug_in": MIDNIGHT - HOUR,
            "plug_out": leaves,
            "departure": leaves,
            "energy_kwh": 0.0,
        }
    )
    life = Life.of(fleet, Records(GRID, zeros, zeros + 1, weather, sessions), GRID, CALENDAR)
    levels = at_rest(fleet) | dict.fromkeys(("ev_kwh", "ev_reachable_kwh"), np.full(4, 18.0))
    levels["room_c"] = np.full(4, 22.0)
    twin = Twin.alike(fleet)
    link = Recorder(SimulatedFleet(fleet, life, MIDNIGHT, levels), twin)

    sold_kw = {name: by_hour(values) for name, values in sold_kw.items()}
    controller, _, book = planner(fleet, sold_kw, reserve_paths(GRID, **(forecast or {})))
    if broken:
        controller.decide = lambda state: 1 / 0
    uses = pd.DataFrame(
        {r.use: by_hour((calls or {}).get(r.name, [])) for r in RESERVES}, GRID.times
    )
    operator = SimulatedOperator.of(GRID, uses, by_hour(signal).repeat(90), np.array([]), TERMS)
    desk = Desk(GRID, book, operator, Follower(fleet, link))
    run = Run("intraday", "test", date(2016, 1, 12), MIDNIGHT, {})
    steer(link, controller, desk, DAY.steps, run)
    assert run.fallbacks == DAY.steps * broken

    held = book.positions_kw[: DAY.steps : 4] / 1000
    awards = held.reset_index().melt("time", var_name="product", value_name="quantity_mw")
    awards = awards.assign(
        minutes=60, baseline_mw=0.0, price_eur=np.where(awards["product"] == "day_ahead", 50, 20)
    )
    stored, telemetry = desk.datasets(), link.telemetry()
    parts = [f"{d}_{p}_kw" for d in DEVICES for p in ("held_up", "held_down", "up", "down")]
    contributions = stored.get(
        "contributions", pd.DataFrame(columns=["time", "customer_id", *parts])
    )
    prices = pd.DataFrame(reserve_paths(DAY), DAY.times)
    day = Delivered(
        awards, telemetry, stored["tracking"], contributions, book.positions_kw[: DAY.steps], prices
    )
    books = settle_day(day, list(RESERVES), TERMS, CustomerSettings())
    assert (
        books["allocations"]["allocated_cost_eur"].sum()
        == books["settlement"]["net_cost_eur"].sum()
    )
    assert incidents(telemetry, fleet).empty
    totals = books["reserve"].set_index(["product", "time"]).astype(float).groupby("product").sum()
    return totals, books


@pytest.mark.parametrize(("product", "signal"), [("afrr_up", 1), ("afrr_down", -1)])
def test_a_full_call_is_held_for_the_sustain_time(product, signal):
    sold_kw = {"day_ahead": [4, 4, 20, 20, 20], "afrr_up": [0, 24], "afrr_down": [0, 12]}
    totals, books = deliver(sold_kw, [0, signal])
    assert totals.loc[product, "requested_mwh"] == approx(sold_kw[product][1] / 1000)
    assert totals.loc[product, "not_supplied_mwh"] < 1e-5
    assert totals["not_held_mw"].max() == 0
    assert totals["capacity_cost_eur"].sum() == approx(-0.036 * 20)
    assert (
        float(books["settlement"]["metered_mwh"][1]) * signal
        <= (4 * signal - sold_kw[product][1]) / 1000 + 1e-5
    )


@pytest.mark.parametrize(("product", "signal"), [("afrr_up", 1), ("afrr_down", -1)])
def test_a_call_beyond_the_fleet_leaves_customers_whole_and_is_settled(product, signal):
    totals, books = deliver(
        {"afrr_up": [400] * HOURS, "afrr_down": [200] * HOURS}, [signal] * HOURS
    )
    found = totals.loc[product]
    assert 0 < found["delivered_mwh"] < 0.1 * found["requested_mwh"]
    assert found["not_supplied_cost_eur"] == approx(1.5 * 20 * found["not_supplied_mwh"], abs=0.03)
    assert found["not_held_mw"] > 0.8 * found["sold_mw"]
    assert (
        books["earnings"]["not_supplied_cost_eur"].sum()
        == books["settlement"]["not_supplied_cost_eur"].sum()
    )


@pytest.mark.parametrize(
    ("expected", "called"), [("mfrr_up", "mfrr_down"), ("mfrr_down", "mfrr_up")]
)
def test_a_call_against_the_forecast_direction_is_still_delivered(expected, called):
    sold_kw = {"day_ahead": [10] * 5, "mfrr_up": [0, 15], "mfrr_down": [0, 15]}
    totals, _ = deliver(sold_kw, calls={called: [0, 1]}, forecast={f"{expected}_active": 1.0})
    assert totals.loc[called, ["requested_mwh", "delivered_mwh"]].tolist() == approx(
        [0.015] * 2, abs=1e-5
    )
    assert totals.loc[expected, ["requested_mwh", "reserve_energy_cost_eur"]].tolist() == [0, 0]


def test_without_a_plan_the_calls_are_settled_as_not_supplied():
    totals, _ = deliver({"afrr_up": [24], "afrr_down": [12]}, [1], broken=True)
    assert totals.loc["afrr_up", "not_supplied_mwh"] == approx(0.024)


def test_a_call_goes_to_the_devices_that_it_costs_least_to_move():
    fleet = fleet_of(CAR | {"pv_kwp": 5}, CAR | {"ev_power_kw": 21.0})
    paths = reserve_paths(GRID, day_ahead_eur_mwh=np.where(np.arange(GRID.steps) < 4, 55, 50))
    controller = planner(fleet, {"day_ahead": np.nan}, paths, sun_w_m2=500.0)[0]
    decision = controller.decide(state_of(fleet, ev_kwh=20.0, ev_departure_h=20.0))
    regulator = Regulator(decision, -2.0, fleet)
    # Charging early costs 5 EUR/MWh, and curtailing the sun 55.
    half, beyond = (named(regulator.set_points(0, kw), fleet) for kw in (14, 29.5))
    assert (half.ev_kw, half.pv_limit_kw[0]) == (approx([3.5, 10.5], abs=0.05), 5)
    assert (beyond.ev_kw, beyond.pv_limit_kw[0]) == (approx([7, 21]), approx(0.5, abs=1e-4))


@settings(max_examples=25)
@given(seed=st.integers(0, 10**6), up_kw=st.floats(0, 500), down_kw=st.floats(0, 500))
def test_the_controller_keeps_every_device_within_its_range(seed, up_kw, down_kw):
    fleet, state = random_homes(np.random.default_rng(seed), 10)
    sold_kw = {"afrr_up": 40.0, "afrr_down": 20.0}
    decision = planner(fleet, sold_kw, reserve_paths(GRID), sun_w_m2=400.0)[0].decide(state)
    sent = named(Regulator(decision, 0.0, fleet).set_points(up_kw, down_kw), fleet)
    power_kw, least_kw, most_kw = (
        sent.device_kw[:-1],
        decision.demand.least_kw,
        decision.demand.most_kw,
    )
    assert ((power_kw >= least_kw - 1e-4) & (power_kw <= most_kw + 1e-4)).all()
    others_kw = fleet.sizes_kw[1:-1]
    assert (most_kw - 1e-4 <= [fleet.ev_power_kw * state.ev_plugged, *others_kw]).all()
    assert (least_kw[0] >= -fleet.ev_power_kw * fleet.ev_v2g).all()
    assert ((sent.pv_limit_kw >= -1e-9) & (sent.pv_limit_kw <= fleet.pv_kwp)).all()


@pytest.mark.parametrize(("sold_kw", "drawn_kw"), [(0.0, 0), (2.0, 3)])
def test_energy_that_backs_reserve_is_used_even_through_the_charges(sold_kw, drawn_kw):
    """An empty battery, and 3 kW that are bought. Left unused, they would pass for headroom."""
    fleet, terms = fleet_of(BATTERY), load_rules("de").on(date(2026, 3, 2))
    positions_kw = pd.DataFrame(0.0, GRID.times, list(PRODUCTS))
    positions_kw.loc[MIDNIGHT, ["day_ahead", "afrr_up"]] = 3.0, sold_kw
    paths = reserve_paths(GRID, price=np.where(GRID.times == MIDNIGHT, 150.0, 50.0))
    market = terms.continuous.planned()
    book = ReserveBook(("day-ahead", "secondary"), terms, paths, positions_kw, continuous=market)
    charges = charges_of(fleet, grid_eur_mwh=154)
    assets = Assets(fleet, scenarios_of(fleet), CALENDAR, charges=charges)
    prices = pd.DataFrame(paths, GRID.times)
    controller = Controller(assets, prices, positions_kw, 15, "economic", CONFIG, book, 25)
    decision = controller.decide(state_of(fleet, battery_kwh=0.0))
    sent = named(Regulator(decision, 3.0, fleet).set_points(0, 0), fleet)
    assert sent.battery_kw == approx([drawn_kw], abs=0.05)
