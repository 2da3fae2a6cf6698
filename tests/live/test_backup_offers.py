"""Spain's backup offers in `serve`, for made-up awards and prices."""

import shutil
from datetime import date, time

import pandas as pd
import pytest
from pytest import approx

from domain.config import Workspace
from domain.markets.gates import gates_of
from domain.markets.products import AFRR_DOWN, AFRR_UP
from domain.markets.rules import load_rules
from domain.strategies import served
from domain.timegrid import DAY, HOUR
from flows.live import flows
from tasks.live.watch import keep_watch
from tasks.trading.met_share import met_shares
from tests.live.rig import orders, sent, with_settings
from tests.workspaces import exported, ingested
from warehouse.database import writing
from warehouse.outputs.runs import Run, record

TODAY = date(2026, 3, 3)
EVE, BACKUP = TODAY - DAY, f"{TODAY}_secondary-energy"
TIMES = load_rules("es").grid(TODAY).times


def award(desk, mw, replaces=None):
    """Upward at 01:00 and downward at 15:00."""
    rows = pd.DataFrame({"product": ["afrr_up", "afrr_down"], "time": TIMES[[4, 60]]})
    fixed = {"auction": "secondary", "minutes": 15, "baseline_mw": 0.0, "price_eur": 9.0}
    run = Run("clear secondary", "live", TODAY, TIMES[0] - 7 * HOUR, {}, replaces=replaces)
    record(desk.database, run, {"awards": rows.assign(**fixed, quantity_mw=mw)})


@pytest.fixture(scope="module")
def _awarded(tmp_path_factory, _migrated):
    desk = Workspace.create(tmp_path_factory.mktemp("awarded"), "es")
    shutil.copyfile(_migrated, desk.database)
    desk = with_settings(desk, "serve", strategy="energy+secondary")
    prices = pd.DataFrame({"time": TIMES, "day_ahead_eur_mwh": 60.0})
    ingested(desk, "customer_id,annual_load_kwh\na,3000\n", prices, backdate=True)
    award(desk, [1.5, 2.0])
    for stage in ("day-ahead", "clear", "secondary"):
        record(desk.database, Run(stage, "live", TODAY, TIMES[0] - 9 * HOUR, {}), {})
    return desk


@pytest.fixture
def desk(_awarded, tmp_path, clock):
    clock.set("19:30", EVE)
    return Workspace.open(shutil.copytree(_awarded.folder, tmp_path / "desk"))


def offered(desk, name=BACKUP):
    return orders(desk, name)[["product", "quantity_mw", "energy_price_eur"]].to_numpy().tolist()


def own_runs(desk):
    runs = exported(desk, "runs", TODAY, TODAY)
    runs = runs[runs["stage"].isin(["secondary-energy", "late backup"])]
    return runs[["rung", "fallbacks"]].to_numpy().tolist()


# The day-ahead price, 50 EUR/MWh of wear and a margin of 25.
UP, DOWN = ["afrr_up", 1.5, 135.0], ["afrr_down", 2.0, -15.0]


def test_each_awarded_mw_is_offered_once_and_a_larger_award_anew(desk, clock):
    for _ in range(2):
        flows.bid_flow.fn(str(desk.folder), "secondary-energy")
        assert keep_watch(desk) == []
    assert (sent(desk), offered(desk)) == ([BACKUP], [UP, DOWN])
    assert own_runs(desk) == [["backup offer", 0]]
    award(desk, [1.0, 2.5], replaces=1)
    clock.set("21:00:07", EVE)
    assert keep_watch(desk) == []
    assert offered(desk, f"{BACKUP}_20260302-200007") == [["afrr_down", 2.5, -15.0]]


def test_without_the_stage_and_a_price_the_watch_offers_at_the_limit(desk, clock):
    with writing(desk.database) as connection:
        connection.execute("DELETE FROM series")
    clock.set("19:57", EVE)
    assert keep_watch(desk) == []
    most = desk.rules.on(TODAY).secondary.energy_bids.price_max_eur_mwh
    assert offered(desk) == [["afrr_up", 1.5, most], ["afrr_down", 2.0, -most]]
    assert own_runs(desk) == [["price limit", 1]]


def test_after_a_missed_gate_the_periods_that_are_still_open_get_their_offer(desk, clock):
    clock.set("00:40", TODAY)
    assert keep_watch(desk) == keep_watch(desk) == []
    (name,) = sent(desk)
    assert offered(desk, name) == [DOWN]
    assert own_runs(desk) == [["missed", 1], ["backup offer", 1]]


def test_without_an_award_nothing_is_sent(desk):
    award(desk, 0.0, replaces=1)
    flows.bid_flow.fn(str(desk.folder), "secondary-energy")
    assert (sent(desk), own_runs(desk)) == ([], [["no offer", 0]])


def test_plans_expect_the_calls_that_met_the_fleets_prices(desk, clock):
    used = {"afrr_up_used_ratio": 0.2, "afrr_down_used_ratio": 0.1}
    prices = {"afrr_up_energy_eur_mwh": [100, 140, 100, 100] * 24, "afrr_down_energy_eur_mwh": -20}
    ingested(desk, pd.DataFrame({"time": TIMES, **used, **prices}), backdate=True)
    after = TIMES[-1] + 2 * HOUR
    assert met_shares(desk, served(desk), after) == approx({AFRR_UP: 0.25, AFRR_DOWN: 1})
    flows.bid_flow.fn(str(desk.folder), "secondary-energy")
    assert met_shares(desk, served(desk), after) == approx({AFRR_UP: 0, AFRR_DOWN: 1})


@pytest.mark.parametrize(
    ("day", "times"),
    [
        (date(2024, 10, 1), [(time(16), time(16, 30))]),
        (date(2025, 6, 1), [(time(16), time(16, 30)), (time(20), None)]),
        (date(2027, 2, 1), [(time(17), time(17, 30)), (time(20), None)]),
    ],
)
def test_the_gates_are_dated_and_no_capacity_price_is_out_at_its_own(day, times):
    rules = load_rules("es")
    gates = gates_of(rules, day, ["secondary"])
    local = [
        [t and t.tz_convert("Europe/Madrid").time() for t in (g.closes, g.results)] for g in gates
    ]
    assert list(map(tuple, local)) == times
    start = pd.Series([gates[0].delivery.start])
    assert rules.known_at(AFRR_UP.capacity_price, start, pd.Series([15]))[0] >= gates[0].results
