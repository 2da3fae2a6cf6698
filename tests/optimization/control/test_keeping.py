"""Trading and keeping the schedule, on one home whose battery can be followed by hand."""

from datetime import date

import numpy as np
import pandas as pd
from pytest import approx

from connectors.simulated.exchange import OrderBook
from connectors.simulated.fleet import SimulatedFleet, at_rest
from connectors.simulated.life import Life
from domain.config import Config
from domain.markets.bid_limits import LimitSettings
from domain.markets.products import schedule_kw
from domain.markets.rules import load_rules
from domain.outlook import Records
from domain.sample import Sample
from forecasting.homes.recent_days import reach_of
from optimization.bidding.guard import Guard
from optimization.control import keeping
from optimization.control.mpc import Controller
from optimization.pools.assets import Assets
from tasks.delivery.continuous_trades import ContinuousTrades
from tasks.delivery.control import steer
from tests.builders import CALENDAR, GRID, MIDNIGHT, bought, fleet_of, prices_of, scenarios_of
from warehouse.outputs.runs import Run

RULES, DAY, STEPS = load_rules("de"), date(2016, 1, 12), 6
TERMS = RULES.on(DAY).continuous.planned()
BATTERY = {"battery_power_kw": 10.0, "battery_capacity_kwh": 40.0, "battery_wear_eur_mwh": 10.0}


def delivered(index_eur_mwh, load_kw=2.0, home=BATTERY, tick_kw=0.001):
    """Nothing is bought for an expected load of 2 kW. Returns the orders, fills and imbalances."""
    fleet, ones = fleet_of(home), np.ones((GRID.steps, 1))
    weather = pd.DataFrame({"temperature_c": 10.0, "irradiance_w_m2": 0.0}, GRID.times)
    never = pd.Series(dtype="datetime64[us, UTC]")
    sessions = pd.DataFrame(dict.fromkeys(("plug_in", "plug_out", "departure"), never))
    load = np.resize(load_kw, ones.shape)
    records = Records(GRID, load, 0 * ones, weather, sessions.assign(home=0, energy_kwh=0.0))
    link = SimulatedFleet(fleet, Life.of(fleet, records, GRID, CALENDAR), MIDNIGHT, at_rest(fleet))
    assets, held_kw = Assets(fleet, scenarios_of(fleet, (2.0,)), CALENDAR), bought(0.0)
    config, prices = Config(market={"name": "de"}), prices_of(50.0, 0, 0)
    controller = Controller(assets, prices, held_kw, 15, "economic", config, balancing=TERMS)
    metered_kw, observe = [], controller.observe
    controller.observe = lambda time, reading, kw: (
        metered_kw.append(reading.net_kw.sum()),
        observe(time, reading, kw),
    )
    guard = Guard(reach_of(Sample(fleet)), LimitSettings(), RULES, prices.iloc[:, 0])
    index = pd.Series(np.resize(index_eur_mwh, GRID.steps), GRID.times)
    book = OrderBook(index, TERMS, tick_kw / 1000)
    trades = ContinuousTrades(TERMS, held_kw, guard, tick_kw, book.filled_mw)
    steer(link, controller, None, STEPS, Run("intraday", "", DAY, MIDNIGHT, {}), trades=trades)
    stored = trades.datasets()
    return stored["bids"], stored["fills"], metered_kw - schedule_kw(held_kw)[:STEPS]


def test_what_is_foreseen_is_bought_but_not_in_a_spike():
    orders, fills, short_kw = delivered([50, 50, 50, 900, 50, 50], home={})
    assert list(orders["quantity_mw"]) == approx([0.002] * STEPS)
    assert list(orders["price_eur"]) == [50 + TERMS.limit_eur_mwh] * STEPS
    assert list(fills["quantity_mw"]) == approx([0.002, 0.002, 0, 0.002, 0.002, 0.002])
    assert short_kw == approx([2, 0, 0, 2, 0, 0], abs=1e-3)


def test_no_order_knows_of_a_spike_and_a_battery_covers_the_one_that_is_not_filled():
    calm, (orders, fills, short_kw) = delivered(50)[0], delivered([50, 50, 50, 900, 50, 50])
    before = orders["time"] <= GRID.times[3]
    pd.testing.assert_frame_equal(orders[before], calm[calm["time"] <= GRID.times[3]])
    assert orders.set_index("time")["quantity_mw"][GRID.times[3]] > 0
    assert fills.set_index("time")["quantity_mw"][GRID.times[3]] == 0
    assert short_kw == approx(0, abs=0.05)


def test_a_battery_makes_up_for_surprises_and_for_the_tick():
    assert delivered(50, [2, 3.3, 0.4, 2.6], tick_kw=1.5)[2] == approx(0, abs=0.05)


def test_the_rest_of_a_step_evens_out_its_start():
    metered_kw = np.array([13.0] * 30 + [np.nan] * 30)
    assert keeping.target_kw(10, metered_kw) == approx(7)


def test_no_home_pays_more_than_keeping_is_worth():
    assert keeping.dearer_eur_mwh(lambda eur_mwh: 8 - eur_mwh, 25) == approx(8, abs=0.1)
    assert keeping.dearer_eur_mwh(lambda eur_mwh: -80 - eur_mwh, 25) == -25
    assert keeping.dearer_eur_mwh(lambda _: 0.0, 25) == 0
