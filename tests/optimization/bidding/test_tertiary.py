"""Tertiary reserve by hand: its limit prices, its calls, and its place in the day-ahead bid."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from connectors.simulated.operator import SimulatedOperator
from domain.config import Config, CustomerSettings
from domain.horizon import Horizon
from domain.markets.products import MFRR_DOWN, MFRR_UP, PRODUCTS
from domain.markets.terms import ContinuousTerms
from domain.timegrid import HOUR, Grid
from optimization.bidding.auction import problem_at
from optimization.bidding.orders import best_curves
from optimization.control.reserve_book import ReserveBook
from optimization.pools.assets import Assets
from tests.builders import (
    CALENDAR,
    CAR,
    GATE_GRID,
    GRID,
    MIDNIGHT,
    TERMS,
    auction_of,
    fleet_of,
    reserve_paths,
    scenarios_of,
    state_of,
)

MARKETS = ("day-ahead", "tertiary")
CONFIG = Config(market={"name": "es-2015"})
LOSSLESS = CAR | {"ev_efficiency": 1.0}
PRICES = {"mfrr_up_energy_eur_mwh": 60.0, "mfrr_down_energy_eur_mwh": 40.0}


def upward_offer(chance, car=LOSSLESS, wear_eur_mwh=0.0, continuous=None, minimum_kw=0.0):
    """For 01:00, when 3 kW are bought at 50. The car leaves at 08:00, and calls pay 10 on top."""
    fleet = fleet_of(car)
    bought_kw = np.pad([0, 3, 3, 4], (0, 44)).repeat(4).astype(float)
    positions_kw = pd.DataFrame(0.0, GRID.times, list(PRODUCTS)).assign(day_ahead=bought_kw)
    paths = reserve_paths(GRID, mfrr_up_active=chance, **PRICES)
    book = ReserveBook(MARKETS, TERMS, paths, positions_kw, continuous=continuous)
    assets = Assets(fleet, scenarios_of(fleet), CALENDAR, wear_eur_mwh=wear_eur_mwh)
    state, closing = state_of(fleet, ev_kwh=30.0, ev_departure_h=8.0), book.closing_steps(0)
    config = CONFIG.model_copy(update={"customers": CustomerSettings(wear_eur_mwh=wear_eur_mwh)})
    curve = book.best_offers(assets, state, closing, (0.1, minimum_kw), config)["mfrr_up"]
    assert curve.energy_eur[0] == approx([52.5, 60, 70])
    return curve.quantity_kw[0]


def test_a_call_must_pay_more_the_likelier_it_is_that_buying_back_is_dear_too():
    assert upward_offer(chance=0.1) == approx([3, 3, 3], abs=0.1)
    assert upward_offer(chance=0.95) == approx([0, 3, 3], abs=0.1)


def test_a_continuous_market_makes_buying_back_cheap():
    market = ContinuousTerms(lead_minutes=60, spread_eur_mwh=5)
    assert upward_offer(chance=0.95, continuous=market)[0] > 1


def test_feeding_back_is_offered_only_at_a_price_that_covers_its_wear():
    car = LOSSLESS | {"ev_v2g": True}
    assert upward_offer(0.1, car, wear_eur_mwh=15) == approx([3, 3, 10], abs=0.1)
    assert upward_offer(0.1, car, wear_eur_mwh=50) == approx([3, 3, 3], abs=0.1)
    assert upward_offer(0.1, car, 15, minimum_kw=4) == approx([0, 0, 10], abs=0.1)


def test_control_trades_back_the_part_that_is_called_and_no_call_that_may_come():
    positions_kw = pd.DataFrame(0.0, GRID.times, list(PRODUCTS)).assign(mfrr_up=8.0)
    paths = reserve_paths(GRID, mfrr_up_active=0.9, **PRICES)
    market = ContinuousTerms(lead_minutes=60, spread_eur_mwh=5)
    book = ReserveBook(MARKETS, TERMS, paths, positions_kw, continuous=market)
    book.note_calls(0, {MFRR_UP: np.full(4, 0.25), MFRR_DOWN: np.zeros(4)})
    holding = book.holding(Horizon.in_periods(0, 12, 60), CONFIG, 200)
    assert book.at_stake_kw(0)[MFRR_UP] == 2
    assert list(holding.lots[0].awarded_kw) == [2, 8, 0]
    assert list(holding.flow(holding.lots[0])[0]) == [-1, 0, 0]


def test_the_operator_calls_the_steps_whose_limit_its_price_meets():
    grid, hours = Grid(MIDNIGHT, 12), [MIDNIGHT + n * HOUR for n in range(3)]
    uses = pd.DataFrame({MFRR_UP.use: 1.0, MFRR_DOWN.use: 1.0}, grid.times)

    def offers(product, time, quantity_mw, limits):
        rows = pd.DataFrame({"quantity_mw": quantity_mw, "energy_price_eur": limits})
        return rows.assign(product=product, time=time, minutes=60, auction="tertiary")

    standing = [
        offers("mfrr_up", time, [1], [limit])
        for time, limit in zip(hours, (np.nan, 61, 61), strict=True)
    ]
    operator = SimulatedOperator(grid, np.zeros((12, 90)), uses, TERMS)
    operator = operator.by_limit(pd.DataFrame(PRICES, grid.times), pd.concat(standing))
    operator.take(offers("mfrr_up", hours[2], [1, 2, 1], [55, 60, 65]))
    operator.take(offers("mfrr_down", hours[2], [1, 3], [45, 39]))
    assert [operator.calls(time)[MFRR_UP][0] for time in hours] == [1, 0, 0.75]
    assert list(operator.calls(hours[2])[MFRR_DOWN]) == [0.25] * 4


@pytest.mark.parametrize(("chance", "bought_kwh"), [(0.3, 10), (0.95, 0.5)])
def test_the_day_ahead_bid_leaves_energy_to_downward_calls_only_if_they_are_likely(
    chance, bought_kwh
):
    """A car that needs 10 kWh by 08:00. Every scenario expects the calls, and none sees them."""
    fleet = fleet_of(LOSSLESS)
    is_tomorrow = GATE_GRID.times >= MIDNIGHT
    paths = reserve_paths(GATE_GRID, mfrr_down_active=chance, **PRICES)
    paths["day_ahead_eur_mwh"] = np.where(is_tomorrow, 50.0, 500.0)
    state = state_of(fleet, GATE_GRID.start, ev_kwh=30.0, ev_departure_h=20.0)
    auction = auction_of(fleet, scenarios_of(fleet, grid=GATE_GRID), state, paths, tick_kw=0.01)
    positions_kw = auction.positions_kw.assign(day_ahead=np.where(is_tomorrow, np.nan, 0))
    auction = replace(auction, markets=MARKETS, positions_kw=positions_kw)
    (curve,) = best_curves(auction, problem_at(auction, CONFIG), 1, 60).values()
    assert curve.quantity_kw.sum() == approx(bought_kwh, abs=0.6)
