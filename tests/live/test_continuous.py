"""Continuous orders and their fills, on two simulated German homes."""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from connectors.live import payloads
from connectors.live.handover import Commitments
from domain.clock import CLOCK_FILE
from domain.config import Workspace
from domain.markets.products import SLOT
from domain.strategies import served
from domain.timegrid import DAY, HOUR, STEP
from flows.live import flows
from tasks.live import awards, continuous, gates
from tasks.live.commit import commit
from tasks.live.deadlines import Deadlines
from tasks.live.health import Health
from tasks.live.watch import keep_watch
from tasks.world import SERVED
from tests.live.rig import Clock, controller_of, drop, orders, sent, with_settings
from tests.workspaces import FIRST, configured, exported, simulated
from warehouse.database import writing
from warehouse.inputs.view import LATEST, as_of

NOW = pd.Timestamp("2016-01-11T23:30Z")
TIME, ORDER = NOW + STEP, f"{FIRST}_continuous_20160111-2345"
HOMES = ("austria-0001", "austria-0002")
STATE = {"load_kwh": 1, "battery_kwh": 3, "boiler_c": 55, "room_c": 21}


def report(service, wire, time, load_kw=3):
    for home in HOMES:
        wire.deliver(f"telemetry/{home}", time, load_kw=load_kw, **STATE)
    service.tick(time)


def plan(desk, clock):
    clock.set(NOW)
    commit(Deadlines.of(desk))
    service, wire = controller_of(desk)
    service.tick(NOW - STEP)
    report(service, wire, NOW)
    clock.set(NOW + pd.Timedelta(seconds=3))
    flows.mpc_flow.fn(str(desk.folder))


def traded(desk, clock):
    """The day-ahead bid has won nothing, so all that the homes need is still to be bought."""
    clock.set("11:30")
    flows.bid_flow.fn(str(desk.folder), "day-ahead")
    bid = orders(desk, f"{FIRST}_day-ahead")
    drop(desk, "awards.csv", bid.assign(quantity_mw=0.0, price_eur=50.0))
    assert keep_watch(desk) == []
    return desk


@pytest.fixture(scope="module")
def _ordered(tmp_path_factory):
    folder = tmp_path_factory.mktemp("continuous")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(flows, "_fetch", lambda *_: None)
        patch.setenv(CLOCK_FILE, str((clock := Clock(folder / "clock")).path))
        clock.set("11:00")
        desk = simulated(folder / "desk", "de", homes=2, history_days=4, preset="austria")
        desk = configured(desk, scenarios=1, history_days=7, pools=8, host="x")
        desk = traded(with_settings(desk, "serve", strategy="energy+intraday"), clock)
        plan(desk, clock)
    return desk


@pytest.fixture
def ordered(_ordered, tmp_path, clock):
    clock.set(NOW + SLOT)
    return Workspace.open(shutil.copytree(_ordered.folder, tmp_path / "desk"))


def owed_kw(desk):
    return Commitments.read(desk.live).at(TIME)[0]


def fill(desk, share=1.0, **changes):
    row = orders(desk, ORDER)
    row["quantity_mw"] *= share
    drop(desk, "fill.csv", row.assign(**{"price_eur": 60.0} | changes))
    awards.take_in(deadlines := Deadlines.of(desk))
    commit(deadlines)
    return 1000 * row["quantity_mw"][0]


def test_an_order_has_a_limit_goes_out_once_and_counts_for_nothing(ordered, clock):
    content = json.loads((ordered.out / "bids" / ORDER / f"{ORDER}.json").read_text())
    (order,) = content["orders"]
    with as_of(ordered.database, LATEST) as view:
        prices = view.series(["day_ahead_eur_mwh"], ordered.rules.grid(FIRST))
    assert order["quantity_mw"] > 0
    assert order["price_eur"] == approx(prices.loc[TIME].item() + 100, abs=0.006)
    assert pd.Timestamp(content["closes"]) == TIME - pd.Timedelta(minutes=5)

    taken = (ordered.out / "bids" / ORDER).rename(ordered.out / "taken")
    flows.mpc_flow.fn(str(ordered.folder))
    assert sent(ordered) == [f"{FIRST}_day-ahead"]
    taken.rename(ordered.out / "bids" / ORDER)
    assert len(exported(ordered, "bids").query("auction == 'continuous'")) == 1
    assert owed_kw(ordered) == 0
    assert "fills" not in Health.of(ordered).problems()
    clock.set(TIME + STEP)
    assert ORDER in Health.of(ordered).problems()["fills"]
    fill(ordered, 0)
    assert "fills" not in Health.of(ordered).problems()


def test_fills_come_in_parts_again_and_by_mqtt(ordered):
    half_kw = fill(ordered, 0.5)
    assert owed_kw(ordered) == approx(half_kw)
    row = {"product": "intraday", "time": TIME.isoformat(), "quantity_mw": half_kw / 500}
    message = {"delivery_id": ORDER, "awards": [row | {"price_eur": 61}]}
    controller_of(ordered)[1].deliver(payloads.AWARDS, NOW, **message)
    assert keep_watch(ordered) == []
    assert owed_kw(ordered) == approx(2 * half_kw)
    fill(ordered, 0.5)
    assert owed_kw(ordered) == approx(2 * half_kw)
    assert list(exported(ordered, "fills")["price_eur"]) == [61]
    assert not (ordered.inbox / "rejected").exists()


def test_a_fill_that_the_order_cannot_have_had_is_rejected(ordered):
    for changes, cause in (
        ({"share": 2}, "not within the order"),
        ({"share": -1}, "not within the order"),
        ({"price_eur": 5000}, "past the order's limit"),
        ({"time": NOW.isoformat()}, "takes one row, for intraday at 2016-01-12 00:45"),
    ):
        fill(ordered, **changes)
        assert cause in (ordered.inbox / "rejected" / "fill.csv.why").read_text()
        shutil.rmtree(ordered.inbox / "rejected")
    assert exported(ordered, "fills").empty


def test_the_ledger_has_fills_alone_and_a_late_one_makes_a_new_version(ordered, clock):
    clock.set("15:00", FIRST + DAY)
    flows.settle_flow.fn(str(ordered.folder))
    unfilled = exported(ordered, "settlement")
    assert not unfilled["intraday_mwh"].any()
    filled_mwh = fill(ordered, price_eur=-400) / 4000
    flows.settle_flow.fn(str(ordered.folder))
    ledger = exported(ordered, "settlement")
    assert (ledger["imbalance_mwh"] - unfilled["imbalance_mwh"]).sum() == approx(filled_mwh)
    assert ledger["intraday_cost_eur"].sum() == approx(-400 * filled_mwh)
    assert "late fills" in exported(ordered, "revisions")["notes"].iloc[-1]


class Killed(BaseException):
    pass


@pytest.mark.parametrize(("renames", "minutes", "goes"), [(0, 1, 1), (1, 1, 1), (0, 10, 0)])
def test_a_kill_while_sending_neither_loses_nor_doubles_an_order(
    ordered, clock, monkeypatch, renames, minutes, goes
):
    class Trades:
        closing = staticmethod(lambda now: now + STEP)
        trade = staticmethod(lambda *_: None)

        def datasets(self):
            bids = exported(ordered, "bids", parse_dates=["time", "known_at"])
            rows = bids.query("auction == 'continuous'").drop(columns=["strategy", "day"])
            return {"bids": rows.assign(time=TIME + STEP)}

    def rename(path, target, plain=Path.rename):
        if path.is_dir():
            _ = renames and plain(path, target)
            raise Killed
        return plain(path, target)

    clock.set(TIME)
    continuous.place(Deadlines.of(ordered), Trades(), 1.0)
    with monkeypatch.context() as patch, pytest.raises(Killed):
        patch.setattr(Path, "rename", rename)
        gates.send(Deadlines.of(ordered))
    clock.set(TIME + pd.Timedelta(minutes=minutes))
    continuous.place(Deadlines.of(ordered), Trades(), 1.0)
    gates.send(Deadlines.of(ordered))
    assert sent(ordered).count(f"{FIRST}_continuous_20160112-0000") == goes
    assert list(exported(ordered, "deliveries")["status"]).count("sent") == 2 + goes


def test_the_controller_makes_up_for_what_the_step_has_drawn_so_far(ordered, clock):
    def told_kw(load_kw):
        (ordered.live / "open-step.npz").unlink()
        service, wire = controller_of(ordered)
        service.tick(clock.set(NOW))
        for slot in range(0, 37, 6):
            report(service, wire, clock.set(NOW + slot * SLOT), load_kw)
        report(service, wire, clock.set(NOW + 37 * SLOT), 1)
        told = [wire.sent[payloads.home_topic(payloads.SET_POINTS, home)] for home in HOMES]
        return np.sum([[each["battery_kw"], each["boiler_kw"]] for each in told])

    commitments = Commitments.read(ordered.live)
    Commitments(**vars(commitments) | {"schedule_kw": commitments.schedule_kw + 4}).write(
        ordered.live
    )
    assert told_kw(0) > told_kw(4) + 0.5


def test_no_order_is_sent_unasked_or_without_a_way_back_for_fills(tmp_path):
    new = with_settings(Workspace.create(tmp_path, "de"), "serve", strategy="all-markets")
    assert "intraday" in served(new).markets
    assert SERVED.trades_continuously(new)
    assert not SERVED.trades_continuously(with_settings(new, "exchange", awards="published"))
    for market, has_auctions in (("de", False), ("es", True)):
        settings = f'[market]\nname = "{market}"\n[serve]\nstrategy = "all-markets"'
        (tmp_path / "flexbid.toml").write_text(settings)
        released = Workspace.open(tmp_path)
        assert ("intraday" in served(released).markets) == has_auctions
        assert not SERVED.trades_continuously(released)


def test_shadow_orders_stay_here_and_are_filled_once_the_index_is_out(ordered, clock):
    with writing(ordered.database) as connection:
        for table in ("runs", "bids", "awards"):
            connection.execute(f"UPDATE {table} SET strategy = 'shadow'")
        connection.execute("DELETE FROM deliveries WHERE auction = 'continuous'")
        connection.execute("UPDATE series SET value = 0 WHERE name = 'intraday_eur_mwh'")
    shutil.rmtree(ordered.out / "bids")
    desk = with_settings(ordered, "serve", shadow=True)
    gates.send(Deadlines.of(desk))
    assert not awards.clear_published(Deadlines.of(desk))
    assert (sent(desk), sent(desk, "shadow")) == ([], [ORDER])
    assert exported(desk, "fills").empty
    clock.set(TIME + STEP + HOUR)
    assert awards.clear_published(Deadlines.of(desk))
    wanted_mw = exported(desk, "bids").query("auction == 'continuous'")["quantity_mw"].item()
    assert exported(desk, "fills")["quantity_mw"].item() == wanted_mw
