"""Orders against bounds that can be followed by hand."""

from dataclasses import replace
from datetime import date

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from domain.devices.reach import Powers, Reach
from domain.markets.bid_limits import LimitSettings
from domain.markets.products import PRODUCTS
from domain.markets.rules import load_rules
from domain.timegrid import Grid
from optimization.bidding.check import Check, UnsoundBidError
from optimization.bidding.curves import Curve
from optimization.bidding.guard import Guard
from tasks.delivery.continuous_trades import ContinuousTrades
from tests.builders import fleet_of
from warehouse.outputs.runs import Run

# It draws 300 kW and feeds 100 kW at most, and can move its meter by 200 kW.
SITE = {"connection_kw": 300, "battery_power_kw": 100, "battery_capacity_kwh": 200}
DAY = date(2021, 6, 30)


def check_of(market="day-ahead", rules="de-2021", hours=2, held=None, site=SITE, **limits):
    rules = load_rules(rules)
    grid = Grid(rules.grid(DAY).start, 4 * hours)
    reach = Reach(Powers.by_home(fleet_of(site)).total())
    guard = Guard(reach, LimitSettings(**limits), rules, pd.Series(100.0, grid.times))
    positions_kw = pd.DataFrame(held or {}, grid.times, dtype=float).reindex(columns=PRODUCTS)
    return Check(guard, market, grid, 60, positions_kw)


def flat(*kw, product="day_ahead"):
    return {product: Curve.at_any_price(np.array(kw, float))}


def stepped(*kw, limit_eur=50.0, product="day_ahead"):
    limits = np.tile([np.nan, *[limit_eur] * (len(kw) - 1)], (2, 1))
    return {product: Curve(np.tile(np.array(kw, float), (2, 1)), limits)}


def quantities(curves):
    return {name: curve.quantity_kw[:, -1].tolist() for name, curve in curves.items()}


@pytest.mark.parametrize(
    ("home", "draw_kw", "feed_kw"),
    [
        ({"connection_kw": 11, "ev_power_kw": 22, "pv_kwp": 30}, 11, 11),
        ({"connection_kw": 30, "pv_kwp": 10, "export_limit_kw": 0}, 30, 0),
        ({"connection_kw": 30, "pv_kwp": 10, "battery_power_kw": 5, "inverter_kw": 8}, 30, 8),
        ({"annual_load_kwh": 8760, "ev_power_kw": 7, "ev_v2g": True}, 44 + 10 + 7, 7),
        ({"annual_load_kwh": 0, "ev_power_kw": 7, "pv_kwp": 10}, 44 + 7, 10 * 0.8 * 1.4),
    ],
)
def test_the_physical_bound_follows_the_fleet_table(home, draw_kw, feed_kw):
    most = Powers.by_home(fleet_of(home)).total()
    assert (most.draw_kw, most.feed_kw) == approx((draw_kw, feed_kw))


@pytest.mark.parametrize(
    ("curves", "cause"),
    [
        (
            flat(0, 301),
            "physical check: day_ahead buys 0.301 MW at 2021-06-30 01:00 CEST, above 0.3",
        ),
        (flat(-101, -102), r"sells 0.102 MW at .* 01:00 CEST, above 0.1 MW \(the worst of 2"),
        (stepped(10, 400), "buys 0.4 MW"),
        (stepped(-150, 10), "sells 0.15 MW"),
        (stepped(200, 0, 200), "buys 0.4 MW"),
        (flat(1, np.nan), "format check: day_ahead at 2021-06-30 01:00 CEST has a quantity of nan"),
        (flat(np.inf, 1), "a quantity of inf"),
        (stepped(1, 2, limit_eur=3001), "a price of 3001 EUR, outside -500 to 3000"),
        (stepped(1, 2, limit_eur=np.nan), "a price of nan"),
    ],
)
def test_an_unsound_bid_is_refused_with_its_period_quantity_and_bound(curves, cause):
    with pytest.raises(UnsoundBidError, match=cause):
        check_of().passed(curves)


def test_a_bid_at_the_bounds_passes_untouched():
    for curves in (flat(300, -100), stepped(-100, 300)):
        assert check_of(buy_mw=0.3, sell_mw=0.1, bid_eur=60).passed(curves) == (curves, None)


def test_rounding_to_the_exchanges_tick_passes_but_a_cut_stays_inside():
    check = check_of(rules="de", site={"connection_kw": 260})
    assert check.fault(flat(300, 0)) is None
    assert "buys 0.4 MW" in check.fault(flat(400, 0))
    assert quantities(check.cut(flat(400, np.nan))) == {"day_ahead": [200, 0]}


def test_what_a_plan_overshoots_behind_a_tight_connection_is_cut_without_an_alert():
    check = check_of(site={"connection_kw": 100, "ev_power_kw": 110})
    curves, excess = check.passed(flat(109, 50))
    assert (quantities(curves), excess) == ({"day_ahead": [100, 50]}, None)
    assert "buys 0.13 MW" in check.fault(flat(130, 50))


def test_positions_count_and_may_be_undone_unless_they_are_impossible():
    def passed(held_kw, kw, **limits):
        check = check_of("intraday", "es-2015", held={"day_ahead": held_kw}, **limits)
        curves, excess = check.passed(flat(kw, 0, product="intraday"))
        return quantities(curves)["intraday"][0], excess and excess.partition(":")[0]

    assert passed(250, -350) == (-350, None)
    assert passed(250, -20, buy_mw=0.1) == (-20, None)
    assert passed(80, 50, buy_mw=0.1) == (20, "limits.buy_mw")
    with pytest.raises(UnsoundBidError, match=r"buys 0.06 MW .* 0.31 MW with what is held"):
        passed(250, 60)
    with pytest.raises(UnsoundBidError, match=r"sells 6.7 MW"):
        passed(6700, -6700)


def test_recent_days_leave_room_for_devices_and_for_the_sun_by_day():
    check = check_of(site=SITE | {"pv_kwp": 100})
    reach = replace(check.guard.reach, recent_kw=10.0, is_dark=np.arange(96) < 92)
    check = replace(check, guard=replace(check.guard, reach=reach))
    assert check.fault(flat(3 * 10 + 100, -200)) is None
    assert "recent-days check: day_ahead buys 0.131 MW" in check.fault(flat(131, 0))
    assert "recent-days check: day_ahead sells 0.2 MW" in check.fault(flat(-200, 0))
    wrong = replace(check.guard, load_kw=pd.Series(31.0, check.delivery.times))
    assert "household load of 0.031 MW" in replace(check, guard=wrong).fault(flat(31, 31))


def test_purchases_are_scaled_to_the_limit_in_eur():
    curves, excess = check_of(hours=3, bid_eur=15).passed(flat(200, 100, -50))
    assert "cost 30.00 EUR, above 15.00 EUR" in excess
    assert quantities(curves) == {"day_ahead": [100, 50, -50]}


def test_reserve_adds_to_that_of_other_markets_and_replaces_its_own():
    check = check_of("tertiary", "es-2015", held={"afrr_up": 150, "mfrr_up": 50})
    assert check.fault(flat(50, 0, product="mfrr_up") | flat(200, 0, product="mfrr_down")) is None
    assert "0.201 MW with what is held" in check.fault(flat(51, 0, product="mfrr_up"))
    assert "quantity of -0.001 MW" in check.fault(flat(-1, 0, product="mfrr_up"))
    unpriced = Curve(np.ones((2, 1)), np.ones((2, 1)), np.full((2, 1), np.nan))
    assert "energy price of nan" in check.fault({"mfrr_up": unpriced})


def test_cut_reserve_keeps_its_split_its_blocks_and_the_minimum():
    band = flat(120, 40, product="afrr_up") | flat(60, 20, product="afrr_down")
    curves, _ = check_of("secondary", "es-2015", reserve_mw=0.051).passed(band)
    assert quantities(curves) == {"afrr_up": [50, 40], "afrr_down": [25, 20]}

    held = {"mfrr_up": np.arange(32) == 5}
    blocks = check_of("secondary", hours=8, held=held, reserve_mw=0.05)
    curves, _ = blocks.passed(flat(*[60] * 8, product="afrr_up"))
    assert quantities(curves) == {"afrr_up": [49] * 4 + [50] * 4}

    large = check_of("secondary", "de", site={"battery_power_kw": 5000}, reserve_mw=0.9)
    assert quantities(large.passed(flat(2000, 2000, product="afrr_up"))[0]) == {"afrr_up": [0, 0]}


def test_continuous_trades_are_dropped_or_cut_and_each_counts():
    check = check_of(held={"day_ahead": 100, "afrr_down": 30}, buy_mw=0.15)
    terms, run = check.guard.rules.on(DAY), Run("intraday", "test", DAY, check.delivery.start, {})
    held_kw = check.positions_kw
    trades = ContinuousTrades(terms.continuous, held_kw, check.guard, 1.0, lambda _, mw, __: mw)
    for now, wanted_kw in zip(held_kw.index, [40, 6700, np.nan, 80, -230, -231], strict=False):
        trades.trade(now, wanted_kw, run)
    assert list(trades.datasets()["bids"]["quantity_mw"]) == [0.04, 0.05, -0.23]
    assert list(held_kw["intraday"].dropna()) == [40, 50, -230]
    assert run.fallbacks == 4
    assert [note.split(":")[0:2] for note in run.notes] == [
        ["Fell back to no trade. Failed", " physical check"],
        ["Fell back to a trade within the limits. Failed", " limits.buy_mw"],
    ]
