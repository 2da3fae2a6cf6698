"""Between plans at the meters and orders at the busbars. The losses are made up."""

from dataclasses import replace
from datetime import date

import numpy as np
import pandas as pd
from pytest import approx

from connectors.live.handover import Commitments
from domain.config import Workspace
from domain.markets.bid_limits import LimitSettings
from domain.markets.busbars import Busbars
from domain.markets.gates import gates_of
from domain.markets.products import schedule_kw
from domain.markets.rules import load_rules
from domain.sample import Sample
from domain.strategies import served
from domain.timegrid import DAY, HOUR, Grid
from forecasting.homes.recent_days import reach_of
from optimization.bidding.check import Check
from optimization.bidding.curves import Curve
from optimization.bidding.guard import Guard
from tasks.data.busbars import busbars_at
from tasks.delivery.continuous_trades import ContinuousTrades
from tasks.live.commit import commit
from tasks.live.deadlines import Deadlines
from tasks.live.gates import bid_safely
from tasks.trading.busbar_orders import at_busbars
from tests.builders import fleet_of
from tests.workspaces import exported, ingested
from warehouse.outputs.runs import Run

TUESDAY, RULES = date(2026, 1, 13), load_rules("es")
GRID = Grid(RULES.grid(TUESDAY).start, 8)
BUSBARS = Busbars(Busbars.at_the_meters(GRID).values.assign(loss_ratio=0.25))
LARGE = {"battery_power_kw": 1000.0, "battery_capacity_kwh": 1000.0}


def guard(**limits):
    return Guard(reach_of(Sample(fleet_of(*[LARGE] * 4))), LimitSettings(**limits), RULES)


def held(day_ahead_kw):
    return BUSBARS.at_meters(
        pd.DataFrame({"day_ahead": day_ahead_kw, "intraday": np.nan}, GRID.times)
    )


def test_orders_are_raised_where_the_fleet_imports_and_then_meet_the_tick_and_the_limits():
    def sent_kw(planned_kw, positions_kw, **limits):
        check = at_busbars(Check(guard(**limits), "intraday", GRID, 30, positions_kw), BUSBARS)
        curves, excess = check.passed({"intraday": Curve.at_any_price(np.array(planned_kw))})
        return curves["intraday"].quantity_kw[:, 0].tolist(), excess

    assert sent_kw([800, -800, 130, 4000], None) == ([1000, -800, 200, 5000], None)
    # Of a sale, only what lowers imports spares losses.
    assert sent_kw([400, -400, -1000, 0], held(1000.0)) == ([500, -500, -1200, 0], None)
    orders_kw, excess = sent_kw([800, 700, 0, 0], None, buy_mw=0.9)
    assert orders_kw == [900, 900, 0, 0]
    assert excess.startswith("limits.buy_mw: intraday buys 1 MW")


def test_a_fill_gives_the_controller_what_it_asked_for():
    positions_kw, terms = held(-200.0), RULES.on(TUESDAY).continuous
    trades = ContinuousTrades(terms, positions_kw, guard(), 100, lambda _, mw, __: mw, BUSBARS)
    trades.trade(GRID.start, 600, Run("mpc", "live", TUESDAY, GRID.start, {}))
    assert trades.datasets()["fills"]["quantity_mw"].tolist() == [0.7]
    assert schedule_kw(positions_kw)[4] == approx(400)


def test_a_gate_expects_the_last_week_that_it_knows_and_other_markets_none(tmp_path):
    workspace, grid = Workspace.create(tmp_path, "es"), RULES.grid(TUESDAY)

    def expected(days_before, ratio):
        times = RULES.grid(TUESDAY - days_before * DAY).times
        ingested(workspace, pd.DataFrame({"time": times, "loss_ratio": ratio}))
        return set(busbars_at(workspace, TUESDAY, RULES.gate(TUESDAY), grid).loss_ratio(grid.times))

    # The day itself is not out yet.
    assert expected(0, 0.5) == {0.17}
    assert expected(4, 0.11) == {0.11}
    assert expected(14, 0.12) == {0.12}
    german = replace(workspace, rules=load_rules("de"))
    assert not busbars_at(german, TUESDAY, grid.end + 9 * DAY, grid).has_losses


def test_the_safe_bid_buys_the_losses_and_the_controller_is_told_what_is_left(tmp_path):
    workspace = Workspace.create(tmp_path, "es", "through-provider")
    ingested(workspace, "customer_id,annual_load_kwh\ntown,8760000\n")
    (gate,) = gates_of(RULES, TUESDAY, ["day-ahead"])
    deadlines = Deadlines(workspace, served(workspace), gate.cutoff, {})
    bid_safely(deadlines, gate, ["no stage ran"])
    bought_mw = exported(workspace, "bids")["quantity_mw"]
    commit(replace(deadlines, now=gate.delivery.start + HOUR))
    owed_kw = Commitments.read(workspace.live).at(gate.delivery.start + HOUR)[0]
    assert (bought_mw.mean(), 1.17 * owed_kw) == approx((1.17, 1000 * bought_mw[4]), rel=1e-3)
