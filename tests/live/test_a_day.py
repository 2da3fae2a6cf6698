"""`flexbid serve` and `flexbid fleet simulate` as an operator runs them, on a fast clock."""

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
from domain.timegrid import DAY, STEP, Grid, at
from flows.live.flows import mpc_flow
from reports.summary import summarise
from tasks.books.report import write_report
from tasks.data.presets import live_through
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
from tests.services import TOKENS
from tests.workspaces import FIRST, configured, exported, flexbid, ingested, simulated

SECOND, HOMES = pd.Timedelta(seconds=1), 6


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


def on_the_eve(hour, minute):
    return at(EVE, "Europe/Madrid", time(hour, minute))


@pytest.fixture
def workspaces(tmp_path, services, mosquitto):
    """The desk knows the homes from files, as it would real ones. It has no market data."""
    slow = {"expiry_s": 900, "silent_s": 900}
    homes = mosquitto.named_in(simulated(tmp_path / "homes", homes=HOMES, history_days=12), **slow)
    start = homes.rules.grid(EVE).start
    live_through(homes, Grid.between(start - 8 * DAY, start))
    desk = Workspace.create(tmp_path / "desk", "es-2015")
    desk = configured(desk, scenarios=6, history_days=7, pools=8, control_pools=8)
    past = (EVE - 8 * DAY, EVE - DAY)
    ingested(
        desk, exported(homes, "fleet"), *(exported(homes, t, *past) for t in ("meter", "charging"))
    )
    desk = with_settings(desk, "serve", strategy="energy+secondary", prefect_port=free_port())
    return services.point(mosquitto.named_in(desk, **slow), recheck_h=0), homes


def test_a_day_from_fetch_to_settlement(workspaces, clock, services, hook, tmp_path):
    (desk, homes), log = workspaces, tmp_path / "log"
    del os.environ["PREFECT_HOME"]
    table, day = services.table, desk.rules.grid(FIRST)
    api = httpx.Client(
        base_url=f"http://127.0.0.1:{desk.config.serve.prefect_port}", trust_env=False
    )
    operator = Broker(desk.config.mqtt, desk.folder, "operator")
    homes_clock = Clock(tmp_path / "homes-clock")
    homes_clock.set("11:00")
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

        def awarded(auction, share=1.0):
            rows = orders(desk, f"{FIRST}_{auction}")
            names = rows["product"].map(
                lambda p: "day_ahead_eur_mwh" if p == "day_ahead" else f"{p}_capacity_eur_mw_h"
            )
            prices = [table[name][start] for name, start in zip(names, rows["time"], strict=True)]
            return rows.assign(price_eur=prices, quantity_mw=share * rows["quantity_mw"])

        run.desk_to("11:00")
        run.quarter(on_the_eve(11, 15))
        assert sent(desk) == []
        run.quarter(on_the_eve(11, 30))
        assert sent(desk) == [f"{FIRST}_day-ahead"]
        drop(desk, "awards.csv", awarded("day-ahead"))
        for hour, minute in ((14, 0), (18, 45), (19, 0), (19, 15)):
            run.quarter(on_the_eve(hour, minute))
        band = awarded("secondary", share=0.5)
        message = {"v": 1, "delivery_id": f"{FIRST}_secondary", "awards": band.to_dict("records")}
        operator.publish(payloads.AWARDS, json.dumps(message))
        eventually(lambda: list(desk.inbox.rglob("mqtt-*")))

        def completed():
            state = {"type": {"any_": ["COMPLETED"]}}
            return api.post("/api/flow_runs/count", json={"flow_runs": {"state": state}}).json()

        # Prefect's records take most of a quarter's time, so most of the day goes without them.
        starts = list(Grid.between(day.start - 2 * STEP, day.end + STEP).times)
        paused, deployments = starts[8:-2], api.post("/api/deployments/filter").json()
        switches, flow_runs = {paused[0]: "pause", starts[-2]: "resume"}, [completed()]
        for start in starts:
            if start in switches:
                flow_runs.append(completed())
                for each in deployments:
                    if each["name"].startswith(("data", "mpc", "settlement", "learning")):
                        url = f"/api/deployments/{each['id']}/{switches[start]}_deployment"
                        api.post(url).raise_for_status()
            signal = table["afrr_up_used_ratio"][start] - table["afrr_down_used_ratio"][start]
            message = {"v": 1, "time": (start - SECOND).isoformat(), "signal": signal}
            operator.publish(payloads.SIGNAL, json.dumps(message))
            run.quarter(start, by_hand=start in paused)
        assert exported(desk, "settlement").empty
        for when in ("14:50:05", "15:05:05"):
            run.desk_to(when, FIRST + DAY)

        status = flexbid("-w", desk.folder, "status").stdout
        flow_runs.append(completed())
        assert "<html" in api.get("/").text
        children = psutil.Process(processes[0].pid).children()
    assert [process.returncode for process in processes] == [0, 0]
    assert len(children) == 2
    assert not any(child.is_running() for child in children)

    crons = {d["name"].split(" (")[0]: d["schedules"][0]["schedule"] for d in deployments}
    assert crons.keys() == {
        "data",
        "gate day-ahead",
        "gate secondary",
        "forecast",
        "mpc",
        "late data",
        "settlement",
        "statements",
        "learning",
    }
    assert (crons["gate day-ahead"]["cron"], crons["mpc"]["timezone"]) == (
        "30 11 * * *",
        "Europe/Madrid",
    )
    before, while_paused, after = np.diff(flow_runs)
    assert before > 8 > while_paused and after > 2

    totals = summarise(desk, FIRST, FIRST)["strategies"]["live"]
    assert (totals["missed_departures"], totals["comfort_violations"], totals["fallbacks"]) == (
        0,
        0,
        0,
    )
    assert totals["saving_eur"] > 0
    assert totals["reserve_not_supplied_mwh"] < 0.1 * totals["reserve_requested_mwh"]
    assert totals["capacity_cost_eur"] == approx(
        -band.eval("quantity_mw * price_eur").sum(), abs=0.2
    )
    ledger, discounts = (
        exported(desk, name, FIRST, FIRST, dtype=str) for name in ("settlement", "discounts")
    )
    assert sum(map(Decimal, ledger["net_cost_eur"])) == sum(
        map(Decimal, discounts["allocated_cost_eur"])
    )
    assert ledger["day_ahead_mwh"].to_numpy(float) == approx(awarded("day-ahead")["quantity_mw"])

    telemetry = exported(desk, "telemetry", FIRST, FIRST)
    steered = telemetry.dropna(subset="ev_set_point_kw")
    assert (steered["ev_kw"] - steered["ev_set_point_kw"]).abs().quantile(0.9) < 0.1
    assert steered["ev_kw"].min() < -1
    for name, column in (("meter", "load_kw"), ("charging", "energy_kwh")):
        measured, true = (exported(each, name, FIRST, FIRST)[column] for each in (desk, homes))
        assert measured.sum() == approx(true.sum(), rel=0.05)

    # Nobody moved the clock to the third day's gate, so it was missed, and only that.
    assert f"{FIRST + 2 * DAY}_day-ahead" not in sent(desk)
    assert "No bid went out before the gate closed at 2016-01-13 12:00 CET" in status
    assert any("No bid went out" in text for text in hook.texts)
    assert "The devices are simulated" in write_report(desk, FIRST, FIRST).read_text("utf-8")
    kept = [log, *desk.folder.glob("flexbid.duckdb*"), *desk.folder.glob(".prefect/prefect.db*")]
    for secret in (*TOKENS.values(), PASSWORD, hook.url):
        assert not any(secret.encode() in path.read_bytes() for path in kept)
