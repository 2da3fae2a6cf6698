"""`serve` on `de` and `fleet simulate` as an operator runs them, on a fast clock."""

import json
import os
import subprocess
from collections import Counter
from contextlib import ExitStack
from datetime import time
from decimal import Decimal
from time import sleep

import httpx
import numpy as np
import pandas as pd
import psutil
import pytest
from pytest import approx

from connectors.live import payloads, spool
from connectors.live.broker import Broker
from domain.clock import CLOCK_FILE
from domain.config import Workspace
from domain.markets.products import CONTINUOUS
from domain.markets.series import DAY_AHEAD, ESTIMATES, LONG
from domain.timegrid import DAY, STEP, Grid, at
from flows.live.flows import mpc_flow
from reports.summary import summarise
from tasks.books.report import write_report
from tests.german_services import binding_at
from tests.live.rig import (
    EVE,
    FLEXBID,
    PASSWORD,
    Clock,
    drop,
    eventually,
    free_port,
    orders,
    sent,
    with_settings,
)
from tests.services import TOKENS, german_services
from tests.workspaces import FIRST, configured, exported, flexbid, ingested, simulated
from warehouse.connections import lingering

SECOND, HOMES = pd.Timedelta(seconds=1), 6
GATES = ("primary", "secondary", "day-ahead", "intraday-1", "intraday-2", "intraday-3")


class Rehearsal:
    """Moves the clocks, and waits until every service has done what is due.

    A leap takes no time in which a message could travel. So the homes have a clock of their own,
    and each side moves only when the other's messages have passed the broker.
    """

    def __init__(self, clocks, workspaces, processes, listener):
        (self.desk_clock, self.homes_clock), (self.desk, self.homes) = clocks, workspaces
        self.processes, self.passed = processes, Counter()
        for topic in (payloads.TELEMETRY, payloads.SET_POINTS):
            listener.listen(f"{topic}/+", self.count)

    def count(self, topic, payload):
        self.passed[topic.partition("/")[0], pd.Timestamp(json.loads(payload)["time"])] += 1

    def homes_to(self, now):
        self.beat(self.homes, "homes", self.homes_clock.set(now))
        self.delivered(payloads.TELEMETRY, now, HOMES)

    def desk_to(self, *when):
        now = self.desk_clock.set(*when)
        self.beat(self.desk, "watch", now.floor("5s"))
        self.beat(self.desk, "scheduler", now)
        beat = self.beat(self.desk, "controller", (now - SECOND).floor("10s") + SECOND)
        assert "fault" not in beat
        if beat.get("has_plan"):
            self.delivered(payloads.SET_POINTS, pd.Timestamp(beat["time"]), HOMES - beat["silent"])

    def quarter(self, start, by_hand=False):
        """Homes report, the controller closes the step, the MPC plans, and set-points go out."""
        self.homes_to(start)
        self.desk_to(start + SECOND)
        self.desk_to(start + 3 * SECOND)
        if by_hand:
            with lingering():
                mpc_flow.fn(str(self.desk.folder))
        self.homes_to(start + 10 * SECOND)
        self.desk_to(start + 11 * SECOND)

    def beat(self, workspace, service, due):
        def has_passed():
            assert all(process.poll() is None for process in self.processes)
            beat = spool.read_json(workspace.live / f"{service}.json")
            return beat and pd.Timestamp(beat["time"]) >= due and beat

        return eventually(has_passed, 240)

    def delivered(self, topic, time, messages):
        eventually(lambda: self.passed[topic, time] >= messages)
        sleep(0.03)


class Trader:
    """A trading system that wins half of all reserve, and fills orders whole, half or not."""

    def __init__(self, desk, table, broker):
        self.desk, self.table, self.broker, self.awards = desk, table, broker, {}

    def answer(self):
        for name in sorted(set(sent(self.desk)) - self.awards.keys()):
            day, auction, *_ = name.split("_")
            if day == str(FIRST) and auction in (*GATES, CONTINUOUS):
                self.awards[name] = self._awarded(auction, orders(self.desk, name))
                self._report(name, auction)

    def _awarded(self, auction, rows):
        share = {"primary": 0.5, "secondary": 0.5, CONTINUOUS: len(self.awards) % 3 / 2}
        rows = rows.groupby(["delivery_id", "product", "time"], as_index=False)["quantity_mw"].sum()
        names = rows["product"].map(
            lambda p: DAY_AHEAD if p in ("day_ahead", "intraday") else f"{p}_capacity_eur_mw_h"
        )
        prices = [self.table[n][start] for n, start in zip(names, rows["time"], strict=True)]
        quantity_mw = (share.get(auction, 1) * rows["quantity_mw"]).round(6)
        return rows.assign(price_eur=prices, quantity_mw=quantity_mw)

    def _report(self, name, auction):
        if auction != "secondary":
            return drop(self.desk, f"{name}.csv", self.awards[name])
        message = {"v": 1, "delivery_id": name, "awards": self.awards[name].to_dict("records")}
        self.broker.publish(payloads.AWARDS, json.dumps(message))
        return eventually(lambda: list(self.desk.inbox.rglob("mqtt-*")))

    def total_mwh(self, product):
        rows = pd.concat(self.awards.values()).query("product == @product")
        return rows["quantity_mw"].sum() / (1 if product == "day_ahead" else 4)


def on_the_eve(hour, minute):
    return at(EVE, "Europe/Berlin", time(hour, minute))


@pytest.fixture
def services(clock, monkeypatch):
    for name, token in TOKENS.items():
        monkeypatch.setenv(name, token)
    with german_services(FIRST - 12 * DAY, FIRST + 3 * DAY) as services:
        yield services


@pytest.fixture
def workspaces(tmp_path, services, mosquitto):
    """The desk has enrolled the homes, and has no data of them or of the market."""
    slow = {"expiry_s": 900, "silent_s": 900}
    homes = simulated(tmp_path / "homes", "de", homes=HOMES, history_days=12, preset="austria")
    desk = Workspace.create(tmp_path / "desk", "de", "through-provider")
    desk = configured(desk, scenarios=2, history_days=7, pools=8, control_pools=8)
    ingested(desk, exported(homes, "fleet"))
    desk = with_settings(desk, "serve", strategy="all-markets", prefect_port=free_port())
    desk = services.point(mosquitto.named_in(desk, **slow), recheck_h=0)
    return desk, mosquitto.named_in(homes, **slow)


def test_a_day_from_fetch_to_its_binding_settlement(workspaces, clock, services, hook, tmp_path):
    (desk, homes), log = workspaces, tmp_path / "log"
    del os.environ["PREFECT_HOME"]
    table, day = services.table, desk.rules.grid(FIRST)
    api = httpx.Client(
        base_url=f"http://127.0.0.1:{desk.config.serve.prefect_port}", trust_env=False
    )
    operator = Broker(desk.config.mqtt, desk.folder, "operator")
    homes_clock, trader = Clock(tmp_path / "homes-clock"), Trader(desk, table, operator)
    homes_clock.set(clock.set("06:30"))
    with ExitStack() as cleanup:
        output = cleanup.enter_context(log.open("w"))
        processes = [
            subprocess.Popen(
                [FLEXBID, "-w", *arguments], stderr=output, env=os.environ | {CLOCK_FILE: own.path}
            )
            for own, *arguments in (
                (clock, desk.folder, "serve"),
                (homes_clock, homes.folder, "fleet", "simulate"),
            )
        ]
        for process in processes:
            cleanup.callback(process.wait, 30)
            cleanup.callback(process.terminate)
        run = Rehearsal((clock, homes_clock), workspaces, processes, operator)
        operator.start()
        cleanup.callback(operator.stop)

        def completed():
            state = {"type": {"any_": ["COMPLETED"]}}
            return api.post("/api/flow_runs/count", json={"flow_runs": {"state": state}}).json()

        def switch(how, *names):
            flow_runs.append(completed())
            for each in (each for each in deployments if each["name"].startswith(names)):
                api.post(f"/api/deployments/{each['id']}/{how}_deployment").raise_for_status()

        run.desk_to("06:30")
        run.quarter(on_the_eve(6, 45))
        run.quarter(on_the_eve(7, 0))
        assert sent(desk) == []
        for hour, minute in ((7, 30), (8, 0), (8, 30), (11, 30), (14, 30), (21, 30)):
            run.quarter(on_the_eve(hour, minute))
            trader.answer()
        assert sent(desk) == sorted(f"{FIRST}_{name}" for name in GATES[:-1])

        # Prefect's records take most of a quarter's time, so most of the day goes without them.
        starts = list(Grid.between(day.start - 2 * STEP, day.end + STEP).times)
        paused, deployments = starts[4:-2], api.post("/api/deployments/filter").json()
        flow_runs, frequent = [0], ("data", "mpc", "settlement", "learning", "forecast")
        for start in starts:
            if start == paused[0]:
                switch("pause", *frequent, *(f"gate {name}" for name in GATES[:-1]))
            if start == starts[-2]:
                switch("resume", *frequent)
            signal = table["afrr_up_used_ratio"][start] - table["afrr_down_used_ratio"][start]
            message = {"v": 1, "time": (start - SECOND).isoformat(), "signal": signal}
            operator.publish(payloads.SIGNAL, json.dumps(message))
            run.quarter(start, by_hand=start in paused)
            trader.answer()
        assert exported(desk, "settlement").empty
        for when in ("14:50:05", "15:05:05"):
            run.desk_to(when, FIRST + DAY)
        status = flexbid("-w", desk.folder, "status").stdout
        estimated = exported(desk, "settlement", FIRST, FIRST)

        switch("pause", "data", "mpc", "learning", "forecast", "gate", "statements")
        for when in ("04:35:05", "05:05:05"):
            run.desk_to(when, binding_at(FIRST).date() + DAY)
        assert "<html" in api.get("/").text
        children = psutil.Process(processes[0].pid).children()
    assert [process.returncode for process in processes] == [0, 0]
    assert len(children) == 2
    assert not any(child.is_running() for child in children)

    crons = {d["name"].split(" (")[0]: d["schedules"][0]["schedule"] for d in deployments}
    assert crons.keys() == {*frequent, "late data", "statements", *(f"gate {g}" for g in GATES)}
    assert crons["gate day-ahead"]["cron"] == "30 11 * * *"
    assert crons["mpc"]["timezone"] == "Europe/Berlin"
    before, while_paused, after = np.diff(flow_runs)
    assert before > 8 > while_paused and after > 2
    assert not list((desk.inbox / "rejected").glob("*"))
    assert {name.split("_")[1] for name in trader.awards} == {*GATES, CONTINUOUS}
    assert any("_secondary-energy_" in name for name in sent(desk))

    totals = summarise(desk, FIRST, FIRST)["strategies"]["live"]
    assert [totals[key] for key in ("missed_departures", "comfort_violations")] == [0, 0]
    runs = exported(desk, "runs", FIRST, FIRST)
    assert not runs["fallbacks"].any()
    assert totals["reserve_not_supplied_mwh"] < 0.2 * totals["reserve_requested_mwh"]
    awards = pd.concat(trader.awards.values())
    for product, line in (("fcr", "primary_cost_eur"), ("afrr", "secondary_capacity_eur")):
        own = awards[awards["product"].str.startswith(product)]
        assert 0.7 < -totals[line] / (own.eval("quantity_mw * price_eur").sum() / 4) < 1.1
    ledger, discounts = (
        exported(desk, name, FIRST, FIRST, dtype=str) for name in ("settlement", "discounts")
    )
    assert sum(map(Decimal, ledger["net_cost_eur"])) == sum(
        map(Decimal, discounts["allocated_cost_eur"])
    )
    for product in ("day_ahead", "intraday"):
        assert estimated[f"{product}_mwh"].sum() == approx(trader.total_mwh(product), abs=1e-4)
    assert list(exported(desk, "revisions", FIRST, FIRST)["version"]) == [1, 2]
    for rows, name in ((estimated, ESTIMATES[LONG]), (ledger, LONG)):
        assert rows["imbalance_eur_mwh"].to_numpy(float) == approx(table[name][day.times])

    telemetry = exported(desk, "telemetry", FIRST, FIRST)
    steered = telemetry.dropna(subset="boiler_set_point_kw")
    assert (steered["boiler_kw"] - steered["boiler_set_point_kw"]).abs().quantile(0.9) < 0.1
    for name, column in (("meter", "load_kw"), ("charging", "energy_kwh")):
        measured, true = (exported(each, name, FIRST, FIRST)[column] for each in (desk, homes))
        assert measured.sum() == approx(true.sum(), rel=0.05)

    # Nobody moved the clock to the third day's gate, so it was missed.
    assert f"{FIRST + 2 * DAY}_day-ahead" not in sent(desk)
    assert "No bid went out before the gate closed" in status
    assert any("No bid went out" in text for text in hook.texts)
    assert "The devices are simulated" in write_report(desk, FIRST, FIRST).read_text("utf-8")
    kept = [log, *desk.folder.glob("flexbid.duckdb*"), *desk.folder.glob(".prefect/prefect.db*")]
    for secret in (*TOKENS.values(), PASSWORD, hook.url):
        assert not any(secret.encode() in path.read_bytes() for path in kept)
