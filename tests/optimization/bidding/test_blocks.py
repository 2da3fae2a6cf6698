"""Reserve in blocks that is paid as bid, on batteries that can be followed by hand."""

from dataclasses import replace
from datetime import date

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from connectors.simulated.fleet import SimulatedFleet, at_rest
from connectors.simulated.life import Life
from connectors.simulated.operator import SimulatedOperator
from domain.config import Config
from domain.markets.bid_limits import LimitSettings
from domain.markets.ladder import Awarded
from domain.markets.products import PRODUCTS, RESERVES, delivered_kw
from domain.markets.rules import load_rules
from domain.markets.series import DAY_AHEAD, LONG, SHORT
from domain.outlook import Records
from domain.sample import Sample
from forecasting.homes.recent_days import reach_of
from optimization.bidding.auction import problem_at
from optimization.bidding.guard import Guard
from optimization.bidding.orders import best_curves
from optimization.control.following import Follower
from optimization.control.mpc import Controller
from optimization.control.reserve_book import ReserveBook
from optimization.model.plan import optimise
from optimization.pools.assets import Assets
from tasks.delivery.continuous_trades import ContinuousTrades
from tasks.delivery.control import steer
from tasks.delivery.reserve_desk import Desk
from tests.builders import (
    CALENDAR,
    GATE_GRID,
    GRID,
    MIDNIGHT,
    auction_of,
    fleet_of,
    ladders_from,
    reserve_paths,
    scenarios_of,
    state_of,
)
from warehouse.outputs.runs import Run

RULES, DAY = load_rules("de-2021"), date(2016, 1, 12)
TERMS = RULES.on(DAY)
BATTERY = {"battery_power_kw": 10.0, "battery_capacity_kwh": 20.0, "battery_wear_eur_mwh": 0.0}
BATTERY |= {"battery_efficiency_in": 1.0, "battery_efficiency_out": 1.0}
SMELTER = BATTERY | {"battery_capacity_kwh": 1000.0, "battery_virtual": True}
PRICES = np.resize(np.repeat([30.0, 90.0], 48), GATE_GRID.steps)


def config(**reserve):
    return Config(market={"name": "de-2021"}, reserve={"headroom_share": 1} | reserve)


def gate(home=BATTERY, market="secondary", history=None, paths=None, load_kw=(0.0,), **changes):
    fleet, ladders = fleet_of(home), ladders_from(RULES, DAY, **(history or {}))
    known = reserve_paths(GATE_GRID, **(paths or {}))
    nothing = Awarded(*np.zeros((2, GATE_GRID.steps, 1)))
    for ladder in ladders.values():
        known |= ladder.paths(nothing, GATE_GRID, 1)
    scenarios = scenarios_of(fleet, load_kw, grid=GATE_GRID)
    auction = auction_of(
        fleet, scenarios, state_of(fleet, GATE_GRID.start), known, 0.01, terms=TERMS
    )
    blocks = np.arange(len(auction.horizon)) // 4 if market == "secondary" else None
    return replace(
        auction,
        market=market,
        markets=("day-ahead", "secondary"),
        ladders=ladders,
        blocks=blocks,
        **changes,
    )


def curves(auction, **reserve):
    return best_curves(auction, problem_at(auction, config(**reserve)), 1, 20)


def offers_kw(auction, **reserve):
    return np.array([curve.quantity_kw[:, -1] for curve in curves(auction, **reserve).values()])


def test_intraday_recovery_lets_a_battery_offer_far_more_than_it_could_hold():
    alone, recovering = (offers_kw(gate(continuous=terms)) for terms in (None, TERMS.continuous))
    # Four hours of either call must fit into 20 kWh. With recovery, 10 kW back a call and a trade.
    assert alone.sum(axis=0) == approx(5, abs=0.05)
    assert recovering.sum(axis=0).min() >= 10 - 0.05


@pytest.mark.parametrize("continuous", [None, TERMS.continuous])
def test_each_rung_is_constant_within_a_block(continuous):
    swinging = {DAY_AHEAD: 50 + 25 * np.sin(np.arange(GATE_GRID.steps) / 7)}
    history = {"marginal": np.arange(33) % 11 + 8, "used": 0.1}
    found = curves(gate(history=history, paths=swinging, continuous=continuous))
    for curve in found.values():
        for values in vars(curve).values():
            assert not np.ptp(values.reshape(6, 4, -1), axis=1).any()
    assert np.ptp([curve.quantity_kw[:, -1] for curve in found.values()], axis=1).any()


def test_the_capacity_price_is_the_one_that_earns_most_on_average():
    found = curves(
        gate(history={"marginal": [1, 1, 1, *range(1, 31)]}, continuous=TERMS.continuous)
    )
    for curve in found.values():
        added_kw = np.diff(curve.quantity_kw, prepend=0)
        assert set(curve.limit_eur[added_kw > 0.05]) <= {15}
    assert sum(curve.quantity_kw[:, -1] for curve in found.values()).min() > 0


def test_the_fear_of_unexpected_calls_lowers_the_offers():
    worn = BATTERY | {"battery_wear_eur_mwh": 50.0}
    totals_kw = {
        (risk, price): offers_kw(
            gate(
                worn, history={"marginal": [price] * 33, "used": 0.1}, continuous=TERMS.continuous
            ),
            risk=risk,
        ).mean()
        for risk in ("friendly", "neutral", "averse")
        for price in (3, 7.5)
    }
    assert [key for key, kw in totals_kw.items() if kw > 1] == [
        ("friendly", 3),
        ("friendly", 7.5),
        ("neutral", 7.5),
    ]


@pytest.mark.parametrize("continuous", [None, TERMS.continuous])
@pytest.mark.parametrize("single_eur_mwh", [-900.0, 2000.0])
def test_no_bid_bets_on_the_single_imbalance_price(single_eur_mwh, continuous):
    def bid_kw(imbalance):
        paths = {DAY_AHEAD: PRICES, LONG: imbalance, SHORT: imbalance}
        auction = gate(market="day-ahead", paths=paths, load_kw=(4.0,), continuous=continuous)
        plan = optimise(problem_at(auction, config()), 20)
        used_kw = 4 + (plan.charge_kw - plan.discharge_kw).sum(axis=2)[0]
        assert plan.position_kw == approx(used_kw, abs=1e-6)
        return plan.position_kw[auction.delivery]

    assert bid_kw(single_eur_mwh) @ PRICES[48:144:4] == approx(bid_kw(PRICES) @ PRICES[48:144:4])


def delivered(sold_kw, signal, continuous, **paths):
    """Eight hours of one battery that has bought nothing. Returns the tracking and the trades."""
    fleet, zeros = fleet_of(BATTERY), np.zeros((GRID.steps, 1))
    weather = pd.DataFrame({"temperature_c": 10.0, "irradiance_w_m2": 0.0}, GRID.times)
    never = pd.Series(dtype="datetime64[us, UTC]")
    sessions = pd.DataFrame(dict.fromkeys(("plug_in", "plug_out", "departure"), never))
    sessions = sessions.assign(home=0, energy_kwh=0.0)
    life = Life.of(fleet, Records(GRID, zeros, zeros, weather, sessions), GRID, CALENDAR)
    link = SimulatedFleet(fleet, life, MIDNIGHT, at_rest(fleet))
    positions_kw = pd.DataFrame(0.0, GRID.times, list(PRODUCTS)).assign(**sold_kw)
    known = reserve_paths(GRID, **paths)
    book = ReserveBook(
        ("day-ahead", "secondary"), TERMS, known, positions_kw, continuous=continuous
    )
    assets, prices = Assets(fleet, scenarios_of(fleet), CALENDAR), pd.DataFrame(known, GRID.times)
    controller = Controller(assets, prices, positions_kw, 15, "economic", config(), book, 25)
    agc = np.pad(np.repeat(signal, 4), (0, GRID.steps - 32))[:, None] * np.ones(90)
    operator = SimulatedOperator(GRID, agc, pd.DataFrame(), TERMS)
    guard = Guard(reach_of(Sample(fleet)), LimitSettings(), load_rules("de-2021"))
    trades = continuous and ContinuousTrades(
        continuous, positions_kw, guard, 0.001, lambda _time, mw, _limit: mw
    )
    desk = Desk(GRID, book, operator, Follower(fleet, link))
    run = Run("intraday", "test", DAY, MIDNIGHT, {})
    steer(link, controller, desk, 32, run, trades=trades)
    assert run.fallbacks == 0
    return desk.datasets()["tracking"], trades and trades.datasets().get("bids")


def share_met(tracking):
    asked_kw = sum(tracking[f"{reserve.name}_kw"].sum() for reserve in RESERVES)
    return sum(kw.sum() for kw in delivered_kw(tracking).values()) / asked_kw


@pytest.mark.parametrize("signal", [[1.0] * 8, [-1.0] * 8, [1.0] * 4 + [-1.0] * 4])
def test_offers_outlast_full_calls_only_because_these_are_traded_back(signal):
    sold_kw = {"afrr_up": 5.0, "afrr_down": 5.0}
    tracking, trades = delivered(sold_kw, np.array(signal), TERMS.continuous)
    assert share_met(tracking) > 0.99
    assert (trades["time"] - trades["known_at"] == pd.Timedelta(minutes=30)).all()
    assert share_met(delivered(sold_kw, np.array(signal), None)[0]) < 0.8


@pytest.mark.parametrize("single_eur_mwh", [-900.0, 2000.0])
def test_control_does_not_bet_on_it_either(single_eur_mwh):
    paths = {LONG: single_eur_mwh, SHORT: single_eur_mwh}
    tracking, _ = delivered({"afrr_up": 1.0}, np.zeros(8), TERMS.continuous, **paths)
    assert (tracking["metered_kw"] - tracking["scheduled_kw"]).abs().max() < 0.01


def smelter(strain_eur_mwh_h, **changes):
    auction = gate(SMELTER, paths={DAY_AHEAD: PRICES}, load_kw=(10.0,), **changes)
    auction.positions_kw.loc[auction.positions_kw.index < MIDNIGHT, "day_ahead"] = 10.0
    return replace(auction, assets=replace(auction.assets, strain_eur_mwh_h=strain_eur_mwh_h))


def test_a_virtual_battery_ends_balanced_and_a_penalty_keeps_it_near():
    def levels_kwh(strain_eur_mwh_h):
        plan = optimise(problem_at(smelter(strain_eur_mwh_h, market="day-ahead"), config()), 20)
        return 500 + (plan.charge_kw - plan.discharge_kw)[0, :, 0].cumsum()

    free_kwh, held_kwh = levels_kwh(0.0), levels_kwh(10.0)
    assert (free_kwh[-1], held_kwh[-1]) == approx((500, 500))
    assert np.abs(free_kwh - 500).max() == approx(120)
    assert 0 < np.abs(held_kwh - 500).max() < 60


def test_a_fixed_split_is_kept_and_never_beats_the_free_one():
    def planned(split):
        auction = smelter(0.1, split=split)
        problem = problem_at(auction, config())
        every_rung = np.ones((1, 3, len(auction.horizon), 20))
        every_rung[:, 0, :, 1:] = 0
        return optimise(replace(problem, clears=every_rung), 20)

    free = planned(None)
    for split in (0.0, 0.4, 1.0):
        plan = planned(split)
        assert plan.order_kw[1:].sum(axis=2).max() == approx(10 * split, abs=1e-6)
        assert np.abs(plan.position_kw - 10).max() == approx(10 * (1 - split), abs=1e-6)
        assert plan.expected_cost_eur > free.expected_cost_eur


def test_the_day_ahead_bid_leaves_room_for_reserve_that_is_sold():
    auction = smelter(0.1, market="day-ahead")
    auction.positions_kw.loc[GRID.times[:16], "afrr_up"] = 16.0
    plan = optimise(problem_at(auction, config()), 20)
    # The dear hours tempt the site to buy nothing, but it has to be able to shed 16 kW.
    assert plan.position_kw[auction.delivery][:5] == approx([16, 16, 16, 16, 0], abs=1e-5)


def test_no_price_makes_reserve_of_energy_that_is_bought_and_not_used():
    dear = gate(history={"marginal": [200.0] * 33}, load_kw=(5.0,), continuous=TERMS.continuous)
    today = replace(dear, terms=load_rules("de").on(DAY))
    problem = problem_at(today, config(recovery_share=0))
    found = best_curves(today, problem, 1, 20)
    assert 5 <= found["afrr_up"].quantity_kw[:, -1].mean() <= 10.01
    sold_kw = np.where(today.delivery, 14.0, 0.0)
    lots = [replace(lot, awarded_kw=sold_kw * (lot.holds(-1) > 0)) for lot in problem.holding.lots]
    plan = optimise(replace(problem, holding=replace(problem.holding, lots=lots, rungs={})), 20)
    net_kw = 5 + (plan.charge_kw - plan.discharge_kw).sum(axis=2)
    assert np.abs(plan.due_kw - net_kw)[0, today.delivery].max() < 0.05
