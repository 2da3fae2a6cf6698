"""German secondary reserve in `serve`: whole blocks, and energy bids until 25 minutes before."""

import json

import pandas as pd
from pytest import approx

from connectors.live.handover import Commitments
from domain.markets.products import AFRR_DOWN, AFRR_UP
from domain.timegrid import DAY, STEP
from flows.live import flows
from optimization.control.mpc import Controller
from tasks.live.commit import commit
from tasks.live.deadlines import Deadlines
from tasks.live.watch import keep_watch
from tests.live.rig import controller_of, drop, orders, sent, with_settings
from tests.workspaces import FIRST, configured, exported, ingested, simulated
from warehouse.inputs.view import LATEST, as_of

TENNET = "10YDE-EON------1"


def whole_bids(desk, name):
    return json.loads((desk.out / "bids" / name / f"{name}.json").read_text())["bids"]


def test_blocks_go_out_whole_and_their_energy_is_bid_anew(tmp_path, clock, monkeypatch):
    monkeypatch.setattr(flows, "_fetch", lambda *_: None)
    desk = simulated(tmp_path / "desk", "de", homes=4, history_days=9, preset="austria")
    desk = configured(
        desk, scenarios=1, history_days=7, pools=8, control_pools=8, control_area="TenneT"
    )
    desk = with_settings(
        configured(desk, prior_reliability=1), "serve", strategy="energy+secondary"
    )
    desk = with_settings(desk, "mqtt", host="127.0.0.1")
    times = desk.rules.grid(FIRST - 9 * DAY, FIRST).times
    dear = {"afrr_up_energy_eur_mwh": 900, "afrr_down_energy_eur_mwh": -900}
    ingested(desk, pd.DataFrame({"time": times} | dear), backdate=True)

    def report(*when):
        end = clock.set(*when)
        commit(Deadlines.of(desk))
        service, wire = controller_of(desk)
        for time in (end - STEP, end):
            service.tick(time - STEP)
            for number in range(1, 5):
                levels = {"battery_kwh": 6, "boiler_c": 60, "room_c": 21}
                wire.deliver(
                    f"telemetry/austria-{number:04}", time, load_kw=1, load_kwh=1, **levels
                )
        service.tick(end)
        return end

    report("08:00")
    clock.set("08:30")
    flows.bid_flow.fn(str(desk.folder), "secondary")
    ladder, blocks = orders(desk, name := f"{FIRST}_secondary"), whole_bids(desk, name)
    assert {(each["minutes"], each["connectingZone"]) for each in blocks} == {(240, TENNET)}
    assert 16 * sum(each["quantity_mw"] for each in blocks) == approx(ladder["quantity_mw"].sum())
    awards = ladder.groupby(["delivery_id", "product", "time"], as_index=False)["quantity_mw"].sum()
    drop(desk, "awards.csv", awards.assign(quantity_mw=awards["quantity_mw"] / 8, price_eur=9.0))
    assert keep_watch(desk) == []
    clock.set("11:30")
    flows.bid_flow.fn(str(desk.folder), "day-ahead")

    def at_stake_and_sold_kw(time):
        commit(Deadlines.of(desk))
        with as_of(desk.database, LATEST) as view:
            sold_kw = view.positions_kw("live", desk.rules.grid(FIRST), free_bids=False).loc[time]
        at_stake_kw = Commitments.read(desk.live).at(time)[1]
        return [(at_stake_kw[r], sold_kw[r.name]) for r in (AFRR_UP, AFRR_DOWN)]

    now = report("00:30", FIRST)
    flows.mpc_flow.fn(str(desk.folder))
    (name,) = (each for each in sent(desk) if "secondary-energy" in each)
    energy = orders(desk, name)
    assert set(energy["time"]) == {(now + 2 * STEP).isoformat()}
    assert energy["price_eur"].isna().all()
    assert {each["productName"][3:] for each in whole_bids(desk, name)} == {"_005"}
    stake_kw, sold_kw = zip(*at_stake_and_sold_kw(now + 2 * STEP), strict=True)
    bid_kw = [
        1000 * energy["quantity_mw"][energy["product"] == r.name].sum()
        for r in (AFRR_UP, AFRR_DOWN)
    ]
    assert stake_kw == approx(bid_kw)
    assert all(stake >= sold for stake, sold in zip(stake_kw, sold_kw, strict=True))
    assert sum(stake_kw) > sum(sold_kw) > 0
    assert exported(desk, "runs")["fallbacks"].sum() == 0

    now = report("00:45", FIRST)
    monkeypatch.setattr(Controller, "moves", lambda *_: 1 / 0)
    flows.mpc_flow.fn(str(desk.folder))
    assert sum("secondary-energy" in each for each in sent(desk)) == 1
    assert all(stake == sold for stake, sold in at_stake_and_sold_kw(now + 2 * STEP))
    runs = exported(desk, "runs").groupby("stage").last()
    assert runs.loc["mpc", "rung"] == "mpc"
    assert "standing energy bids" in runs.loc["renew secondary", "notes"]
