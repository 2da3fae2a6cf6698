"""What late, weak and deaf fleets are paid and charged, against calculations by hand."""

from datetime import date

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from domain.config import CustomerSettings
from domain.markets.products import AFRR_DOWN, AFRR_UP, delivered_kw, positions_kw, reserves_of
from domain.markets.rules import load_rules, market_names
from domain.markets.terms import Penalty, Terms
from domain.schemas import check
from domain.timegrid import HOUR, Grid
from settlement.markets.day import Delivered, settle_day
from settlement.markets.obedience import Obedience
from settlement.markets.reserve import with_fees, with_reserve_prices
from settlement.markets.response import Response
from tests.builders import MIDNIGHT, reserve_paths
from tests.settlement.markets.test_reserve import table

GRID, SLOTS, SECONDARY = Grid(MIDNIGHT, 16), 1440, reserves_of("secondary")
TERMS = {name: load_rules(name).on(date(2026, 1, 12)) for name in market_names()}
# Two minutes up, two down.
SQUARE = np.resize(np.repeat([1.0, -1.0], 12), SLOTS)
WANDERING = np.sin(np.random.default_rng(1).normal(size=SLOTS).cumsum() / 4)
FOLLOWS = {"ev_set_point_kw": 5.0, "ev_kw": 5.0, "baseline_ev_kw": 0.0}
DEAF = FOLLOWS | {"ev_kw": 0.0}


def tracked(signal, shed_mw, start=MIDNIGHT, held_mw=1.0):
    """Of a fleet that has bought 2 MW, and sold 1 MW each way."""
    return table(
        "tracking",
        time=pd.date_range(start, periods=len(signal), freq="10s"),
        scheduled_kw=2000.0,
        metered_kw=2000 - 1000 * shed_mw,
        afrr_up_kw=1000 * signal.clip(0),
        afrr_down_kw=1000 * (-signal).clip(0),
        held_up_kw=1000 * held_mw,
        held_down_kw=1000 * held_mw,
    )


def late(values, slots):
    return np.concatenate([np.zeros(slots), values[:-slots]])


def settled(terms, tracking, homes=(FOLLOWS, FOLLOWS), earlier=None, up=200.0, down=-50.0, fee=0.0):
    """Four hours at 60 EUR/MWh, with capacity at 10 EUR/MW/h. The homes claim equal headroom."""
    orders = {"day_ahead": (2, 60), "afrr_up": (1, 10), "afrr_down": (1, 10)}
    awards = pd.DataFrame(
        [(time, name, *order) for name, order in orders.items() for time in GRID.times],
        columns=["time", "product", "quantity_mw", "price_eur"],
    ).assign(minutes=15, baseline_mw=0.0)
    rows = {"time": GRID.times.repeat(2), "customer_id": ["a", "b"] * GRID.steps}
    devices = {name: [home[name] for home in homes] * GRID.steps for name in FOLLOWS}
    net_kw = tracking["metered_kw"].to_numpy().reshape(GRID.steps, -1).mean(axis=1).repeat(2) / 2
    energy = {AFRR_UP.energy_price: up, AFRR_DOWN.energy_price: down}
    prices = pd.DataFrame(reserve_paths(GRID, price=60.0, **energy), GRID.times)
    parts = {f"ev_{part}_kw": 1.0 for part in ("held_up", "held_down", "up", "down")}
    day = Delivered(
        awards,
        table("telemetry", **rows, **devices, net_kw=net_kw),
        tracking,
        table("contributions", **rows, **parts),
        positions_kw(awards, GRID.times),
        with_fees(with_reserve_prices(prices, tracking, SECONDARY)[0], {"secondary": fee})[0],
        earlier_tracking=earlier,
    )
    books = settle_day(day, SECONDARY, terms, CustomerSettings())
    ledger = books["settlement"].drop(columns="time").sum()
    assert books["allocations"]["allocated_cost_eur"].sum() == ledger["net_cost_eur"]
    for line in ("capacity_cost_eur", "not_supplied_cost_eur"):
        assert books["earnings"][line].sum() == ledger[line]
    return ledger.astype(float), {name: check(name, frame) for name, frame in books.items()}


def lines(ledger):
    return [ledger[f"{n}_cost_eur"] for n in ("capacity", "reserve_energy", "not_supplied")]


def short_share(tracking, earlier=None, terms=TERMS["de"]):
    response = Response.of(tracking, earlier, terms)
    met_kw = sum(kw[tracking["time"]].sum() for kw in response.met_kw.values())
    return 1 - met_kw / tracking[["afrr_up_kw", "afrr_down_kw"]].to_numpy().sum()


@pytest.mark.parametrize("market", TERMS)
def test_a_fleet_ten_seconds_late_has_supplied_all(market):
    ledger, _ = settled(TERMS[market], tracked(SQUARE, late(SQUARE, 1)))
    assert lines(ledger) == approx([-80, -2 * 200 - 2 * 50, 0], abs=0.1)
    assert ledger["reserve_not_supplied_mwh"] == 0
    # The last ten seconds of the downward call are still on their way.
    assert ledger["imbalance_mwh"] == approx(1 / 360, abs=2e-5)


def test_the_tolerance_covers_mixed_lags_and_a_moving_schedule_and_ends_at_its_limit():
    assert short_share(tracked(WANDERING, (WANDERING + late(WANDERING, 3)) / 2)) == approx(0)
    schedule_mw = np.resize([0.0, 1.0], GRID.steps).repeat(90)
    moving = tracked(WANDERING, late(WANDERING + schedule_mw, 2))
    assert short_share(moving.assign(scheduled_kw=2000 - 1000 * schedule_mw)) == approx(0, abs=1e-9)
    # Of 12 slots, 5 are missed. Three are late, and count as far as the other nine are met.
    assert short_share(tracked(SQUARE, late(SQUARE, 5))) == approx((5 - 3 * 7 / 9) / 12, abs=0.005)


@pytest.mark.parametrize("shed_mw", [0 * WANDERING, WANDERING.clip(-0.4, 0.7), 0.8 * WANDERING])
def test_a_fleet_that_answers_at_once_or_never_gains_nothing_from_it(shed_mw):
    tracking = tracked(WANDERING, shed_mw)
    met_kw = Response.of(tracking, None, TERMS["es"]).met_kw
    assert all((met_kw[reserve] == kw).all() for reserve, kw in delivered_kw(tracking).items())


def test_a_late_fleet_that_stops_answering_is_not_excused_from_then_on():
    tracking = tracked(SQUARE, late(SQUARE, 1) * (np.arange(SLOTS) < 720))
    assert short_share(tracking) == approx(0.5)


def test_midnight_neither_ends_the_tolerance_nor_starts_it_anew():
    rows = tracked(WANDERING, late(WANDERING, 2))
    assert short_share(rows[720:], rows[:720]) == approx(0)
    # A call that has run since the day before is owed from the first second.
    signal = np.concatenate([np.ones(96), SQUARE])
    rows = tracked(signal, late(signal, 1) * (np.arange(len(signal)) != 96))
    today, before = rows[96:], rows[:96]
    assert short_share(today) == approx(0)
    assert short_share(today, before) > 0.99 / SLOTS


@pytest.mark.parametrize(
    ("market", "paid_eur", "charged_eur"),
    [
        # 57% of the calls are met, so 57 / 95 of 8 MW h are shown, and 3.2 are not.
        ("es", 48, 0.86 * (200 + 50) + 3.2 * 0.5 * 10),
        # Of those, 1.2 are beyond a quarter of the day's capacity.
        ("de", 48, 0.86 * (200 + 50) + 1.2 * 60),
        ("es-2015", 80, 2 * 0.86 * 1.5 * 10),
        ("de-2021", 80, 2 * 0.86 * 1.5 * 10),
    ],
)
def test_a_weak_fleet_is_paid_what_its_calls_show_whatever_it_claims(market, paid_eur, charged_eur):
    ledger, _ = settled(TERMS[market], tracked(SQUARE, 0.57 * SQUARE))
    assert lines(ledger) == approx([-paid_eur, -1.14 * 250, charged_eur], abs=0.15)


def test_headroom_that_the_controller_itself_lacks_is_not_paid():
    ledger, _ = settled(TERMS["es"], tracked(0.5 * SQUARE, 0.5 * SQUARE, held_mw=0.6))
    assert lines(ledger) == approx([-48, -250, 16], abs=0.1)


def test_a_failed_call_speaks_for_the_hour_around_it_also_past_midnight():
    signal = np.zeros(SLOTS)
    signal[-180:] = SQUARE[:180]
    failed = tracked(np.ones(90), np.zeros(90), MIDNIGHT - HOUR / 2)
    _, books = settled(TERMS["es"], tracked(signal, signal), earlier=failed)
    not_held_mw = books["reserve"].query("product == 'afrr_up'")["not_held_mw"]
    assert list(not_held_mw) == approx([1 - 0.01 / 1.01 / 0.95] * 3 + [0] * 13)


@pytest.mark.parametrize("signal", [SQUARE.clip(0), np.ones(SLOTS), np.zeros(SLOTS)])
def test_a_deaf_fleet_that_drifts_the_right_way_or_is_never_called_earns_nothing(signal):
    ledger, _ = settled(TERMS["es"], tracked(signal, np.ones(SLOTS)), (DEAF, DEAF))
    assert lines(ledger) == approx([0, 0, 4 * signal.mean() * 200 + 8 * 5], abs=0.1)
    assert ledger["imbalance_mwh"] == approx(4)


def test_a_deaf_home_earns_nothing_and_bears_what_its_headroom_explains():
    _, books = settled(TERMS["es"], tracked(SQUARE, SQUARE / 2), (FOLLOWS, DEAF))
    by_home = books["earnings"].groupby("customer_id").sum(numeric_only=False)
    assert lines(by_home.loc["a"]) == approx([-40, -250, 0], abs=0.1)
    assert list(map(float, lines(by_home.loc["b"]))) == approx([0, 0, 250 + 4 * 5], abs=0.1)
    assert list(by_home["sold_kwh"] - by_home["not_held_kwh"]) == approx([4000, 0])


@pytest.mark.parametrize(
    ("columns", "trust"),
    [
        ({"ev_set_point_kw": 10.0, "ev_kw": 8.5}, 1),
        ({"ev_set_point_kw": [4.0, 0, 0, 0], "ev_kw": [1.5, 0, 0, 0]}, 1),
        ({"ev_set_point_kw": np.nan, "ev_kw": 7.0}, 1),
        ({"ev_kw": 7.0, "baseline_ev_kw": 7.0}, 0),
        ({"battery_set_point_kw": -1.0, "battery_kw": -3.0, "baseline_battery_kw": -3.0}, 1),
        ({"battery_set_point_kw": 2.0, "battery_kw": -3.0, "baseline_battery_kw": -3.0}, 0),
        ({"pv_limit_kw": 1.0, "pv_available_kw": 5.0, "pv_kw": 5.0}, 0),
        ({"pv_limit_kw": 1.0, "pv_available_kw": 5.0, "pv_kw": 0.5}, 1),
    ],
)
def test_a_device_is_judged_by_its_meter_and_an_idle_one_by_its_home(columns, trust):
    telemetry = table("telemetry", time=GRID.times[:4], customer_id="a", **columns)
    assert set(Obedience.of(telemetry).trust.loc["a"]) == {trust}


@pytest.mark.parametrize("market", ["de", "es", "pt"])
def test_failure_is_not_free_without_a_published_price(market):
    _, books = settled(TERMS[market], tracked(SQUARE, SQUARE / 2), up=np.nan, down=np.nan)
    assert set(books["reserve"]["not_supplied_eur_mwh"]) == {100}


def test_rules_without_the_new_keys_settle_as_they_did():
    terms = TERMS["de"].model_dump()
    terms["secondary"] = {
        k: v for k, v in terms["secondary"].items() if k not in ("proof", "response_s")
    }
    terms["secondary"]["not_supplied"] = Penalty(capacity=1.5)
    ledger, _ = settled(Terms(**terms), tracked(SQUARE, late(SQUARE, 1)), (DEAF, DEAF))
    assert lines(ledger) == approx([-80, -500 * 11 / 12, 15 * 4 / 12], abs=0.15)


def test_a_provider_keeps_its_share_of_capacity_and_of_the_gain_on_energy():
    tracking, terms = tracked(SQUARE, SQUARE), TERMS["de"]
    whole, _ = settled(terms, tracking)
    net, _ = settled(terms, tracking, fee=0.25)
    # 2 MWh go each way: upward at 140 above the day-ahead price, and downward at 110 below.
    assert lines(net - whole) == approx([0.25 * 80, 0.25 * 2 * (140 + 110), 0], abs=0.2)
