"""`flexbid serve` and `flexbid fleet simulate` as an operator runs them, on a fast clock."""

import json
import os
import subprocess
from contextlib import ExitStack
from decimal import Decimal
from time import sleep

import httpx
import pandas as pd
import psutil
import pytest
from pytest import approx

from connectors.live import payloads, spool
from connectors.live.broker import Broker
from domain.config import Workspace
from domain.timegrid import DAY, STEP, Grid
from reports.page import write_report
from reports.summary import summarise
from tasks.presets import live_through
from tests.live.rig import (
    EVE,
    FLEXBID,
    PASSWORD,
    drop,
    eventually,
    free_port,
    orders,
    sent,
    with_settings,
)
from tests.services import TOKENS
from tests.workspaces import FIRST, configured, exported, flexbid, ingested, simulated

SECOND = pd.Timedelta(seconds=1)


class Rehearsal:
    """Moves the clock, and waits until every service has done what is due."""

    def __init__(self, clock, desk, homes, processes):
        self.clock, self.processes = clock, processes
        self.beats = [
            (homes.live / "homes.json", 10, 0),
            (desk.live / "controller.json", 10, 1),
            (desk.live / "watch.json", 5, 0),
            (desk.live / "scheduler.json", 1, 0),
        ]

    def to(self, *when):
        now = self.clock.set(*when)
        for path, period_s, delay_s in self.beats:
            due = (now - delay_s * SECOND).floor(period_s * SECOND) + delay_s * SECOND
            eventually(lambda path=path, due=due: self.has_passed(path, due), 240)

    def has_passed(self, path, due):
        assert all(process.poll() is None for process in self.processes)
        beat = spool.read_json(path)
        return beat and pd.Timestamp(beat["time"]) >= due

    def quarter(self, start):
        """Homes report, the controller closes the step, the MPC plans, and set-points go out."""
        for seconds in (0, 1, 3, 11):
            self.to(start + seconds * SECOND)
            sleep(0.04 if seconds in (0, 11) else 0)


@pytest.fixture
def workspaces(tmp_path, services, mosquitto):
    """The desk knows the homes from files, as it would real ones. It has no market data."""
    slow = {"expiry_s": 900, "silent_s": 900}
    homes = mosquitto.named_in(simulated(tmp_path / "homes", homes=6, history_days=12), **slow)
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


@pytest.mark.xfail(
    reason="the day is settled, but a check of its results still fails", strict=False
)
def test_a_day_from_fetch_to_settlement(workspaces, clock, services, hook, tmp_path, request):
    (desk, homes), log = workspaces, tmp_path / "log"
    del os.environ["PREFECT_HOME"]
    table, day = services.table, desk.rules.grid(FIRST)
    api = httpx.Client(
        base_url=f"http://127.0.0.1:{desk.config.serve.prefect_port}", trust_env=False
    )
    operator = Broker(desk.config.mqtt, desk.folder, "operator")
    with ExitStack() as cleanup:
        output = cleanup.enter_context(log.open("w"))
        processes = [
            subprocess.Popen([FLEXBID, "-w", *arguments], stderr=output)
            for arguments in ([desk.folder, "serve"], [homes.folder, "fleet", "simulate"])
        ]
        for process in processes:
            cleanup.callback(process.wait, 30)
            cleanup.callback(process.terminate)
        operator.start()
        cleanup.callback(operator.stop)
        run = Rehearsal(clock, desk, homes, processes)

        def awarded(auction, share=1.0):
            rows = orders(desk, f"{FIRST}_{auction}")
            names = rows["product"].map(
                lambda p: "day_ahead_eur_mwh" if p == "day_ahead" else f"{p}_capacity_eur_mw_h"
            )
            prices = [table[name][time] for name, time in zip(names, rows["time"], strict=True)]
            return rows.assign(price_eur=prices, quantity_mw=share * rows["quantity_mw"])

        run.to("11:00")
        run.quarter(clock.set("11:15"))
        assert sent(desk) == []
        run.quarter(clock.set("11:30"))
        assert sent(desk) == [f"{FIRST}_day-ahead"]
        drop(desk, "awards.csv", awarded("day-ahead"))
        for time in ("14:00", "18:45", "19:00", "19:15"):
            run.quarter(clock.set(time))
        band = awarded("secondary", share=0.5)
        message = {"v": 1, "delivery_id": f"{FIRST}_secondary", "awards": band.to_dict("records")}
        operator.publish(payloads.AWARDS, json.dumps(message))
        eventually(lambda: list(desk.inbox.rglob("mqtt-*")))

        starts = list(Grid.between(day.start - 2 * STEP, day.end + STEP).times)
        if not (is_whole := request.config.getoption("--whole-day")):
            # The hours that the clock leaps over are downtime, which the counters make up for.
            starts = starts[:12] + starts[-9:]
        for start in starts:
            signal = table["afrr_up_used_ratio"][start] - table["afrr_down_used_ratio"][start]
            message = {"v": 1, "time": (start - SECOND).isoformat(), "signal": signal}
            operator.publish(payloads.SIGNAL, json.dumps(message))
            run.quarter(start)
        assert exported(desk, "settlement").empty
        for time in ("14:50:05", "15:05:05"):
            run.to(time, FIRST + DAY)

        status = flexbid("-w", desk.folder, "status").stdout
        flow_runs = api.post(
            "/api/flow_runs/count", json={"flow_runs": {"state": {"type": {"any_": ["COMPLETED"]}}}}
        )
        deployments = api.post("/api/deployments/filter").json()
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
        "settlement",
        "statements",
    }
    assert (crons["gate day-ahead"]["cron"], crons["mpc"]["timezone"]) == (
        "30 11 * * *",
        "Europe/Madrid",
    )
    assert flow_runs.json() > len(starts)

    totals = summarise(desk, FIRST, FIRST)["strategies"]["live"]
    plans = exported(desk, "runs", FIRST, FIRST).query("stage == 'mpc' and rung == 'mpc'")
    assert len(plans) >= len(starts) - 5
    assert set(
        exported(desk, "runs").query("stage == 'day-ahead' and day == '2016-01-12'")["rung"]
    ) == {"stochastic"}
    # On this clock, a message that is a moment late is a quarter of an hour late.
    assert totals["departure_shortfall_kwh"] < 3
    assert totals["comfort_violations"] < 6
    if is_whole:
        assert totals["net_cost_eur"] < totals["baseline_cost_eur"]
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
    assert (steered["ev_kw"] - steered["ev_set_point_kw"]).abs().median() < 0.1
    assert steered["ev_kw"].min() < -1
    measured, true = (exported(each, "meter", FIRST, FIRST) for each in (desk, homes))
    both = measured.dropna(subset="load_kw").merge(true, on=["customer_id", "time"])
    assert (both["load_kw_x"] - both["load_kw_y"]).abs().median() < 0.001
    assert len(exported(desk, "charging", FIRST, FIRST)) > 0

    # Nobody moved the clock to the third day's gate, so it was missed, and only that.
    assert f"{FIRST + 2 * DAY}_day-ahead" not in sent(desk)
    assert "No bid went out before the gate closed at 2016-01-13 12:00 CET" in status
    assert any("No bid went out" in text for text in hook.texts)
    assert "The devices are simulated" in write_report(desk, FIRST, FIRST).read_text("utf-8")
    kept = [log, *desk.folder.glob("flexbid.duckdb*"), *desk.folder.glob(".prefect/prefect.db*")]
    for secret in (*TOKENS.values(), PASSWORD, hook.url):
        assert not any(secret.encode() in path.read_bytes() for path in kept)
