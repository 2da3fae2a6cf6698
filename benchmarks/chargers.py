"""Steer many made-up OCPP chargers from one controller on one core, and count their sessions.

    python benchmarks/chargers.py [--chargers 2000]

It starts the controller of `serve` on loopback, in a temporary workspace, and ends it within ten
minutes. The plans are made up. All connections break at once while sessions end and begin, and
then the controller is killed while they do so again.
"""

import argparse
import asyncio
import json
import os
import resource
import socket
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
from websockets import WebSocketException
from websockets.asyncio.client import connect
from websockets.headers import build_authorization_basic

from connectors.live import handover, spool
from connectors.live.links.ledger import waiting_sessions
from connectors.live.links.ocpp.values import written
from connectors.live.links.register import Link, Register
from domain import clock, machine
from domain.config import CONFIG_FILE, Workspace
from domain.timegrid import STEP
from optimization.control.regulator import Decision
from optimization.homes.demand import BLOCKS, NEVER_EUR_MWH, Demand
from tasks.data.ingest import ingest
from tasks.live.commit import commit
from tasks.live.deadlines import Deadlines
from tasks.live.ledgers import store_sessions
from warehouse import exports
from warehouse.database import reading

MOST_CHARGERS, MOST_S, SAMPLE_S = 5000, 600, 10
PLANS_A = (10, 0, 16, 8, 12)


class Charger:
    """It reports every ten seconds, and repeats a message until it has its answer."""

    def __init__(self, url: str, identity: str, secret: str, phase_s: float) -> None:
        self.url, self.phase_s = f"{url}/{identity}", phase_s
        self.headers = {"Authorization": build_authorization_basic(identity, secret)}
        self.amps, self.wh, self.transaction = 16.0, 0, None
        self.sessions_wh: list[int] = []
        self.repeats, self.socket, self.answer = 0, None, None
        self.is_up, self.turn = asyncio.Event(), asyncio.Lock()

    async def stay_connected(self) -> None:
        while True:
            with suppress(OSError, WebSocketException):
                options = {"proxy": None, "ping_interval": None, "open_timeout": 60}
                async with connect(
                    self.url, subprotocols=["ocpp1.6"], additional_headers=self.headers, **options
                ) as self.socket:
                    self.is_up.set()
                    async for text in self.socket:
                        await self.take(json.loads(text))
            self.is_up.clear()
            if self.answer and not self.answer.done():
                self.answer.set_result(None)
            await asyncio.sleep(1)

    async def take(self, message: list) -> None:
        if message[0] != 2:
            self.answer.set_result(message[2] if message[0] == 3 else None)
            return
        if message[2] == "SetChargingProfile":
            schedule = message[3]["csChargingProfiles"]["chargingSchedule"]
            self.amps = schedule["chargingSchedulePeriod"][0]["limit"]
        told = {} if message[2] == "GetConfiguration" else {"status": "Accepted"}
        await self.socket.send(json.dumps([3, message[1], told]))

    async def call(self, action: str, **payload: object) -> dict:
        async with self.turn:
            while True:
                await self.is_up.wait()
                self.answer = asyncio.get_running_loop().create_future()
                with suppress(WebSocketException):
                    await self.socket.send(json.dumps([2, "1", action, payload]))
                if (answer := await self.answer) is not None:
                    return answer
                self.repeats += "Transaction" in action

    async def plug_in(self) -> None:
        self.start_wh = self.wh
        told = {"connectorId": 1, "idTag": "car", "meterStart": self.wh}
        answer = await self.call("StartTransaction", **told, timestamp=written(time.time()))
        self.transaction = answer["transactionId"]
        await self.call("StatusNotification", connectorId=1, errorCode="NoError", status="Charging")

    async def leave(self) -> None:
        told, self.transaction = {"transactionId": self.transaction}, None
        self.wh += 1 + round(self.phase_s * 10)
        self.sessions_wh.append(self.wh - self.start_wh)
        await self.call(
            "StopTransaction", **told, meterStop=self.wh, timestamp=written(time.time())
        )

    async def change_cars(self) -> None:
        await self.leave()
        await self.plug_in()

    async def meter(self) -> None:
        await asyncio.sleep(self.phase_s)
        while True:
            if self.transaction:
                self.wh += round(690 * self.amps * SAMPLE_S / 3600)
                power = {"value": str(690 * self.amps), "measurand": "Power.Active.Import"}
                values = [{"value": str(self.wh)}, power]
                told = [{"timestamp": written(time.time()), "sampledValue": values}]
                own = {"connectorId": 1, "transactionId": self.transaction}
                await self.call("MeterValues", **own, meterValue=told)
            await asyncio.sleep(SAMPLE_S)


class Controller:
    def __init__(self, workspace: Workspace, core: int) -> None:
        command = [sys.executable, "-m", "flows.live.children", "controller", workspace.folder]
        # It ends when its input closes, so it cannot outlive this process.
        self.process = psutil.Popen(command, stdin=subprocess.PIPE)
        self.process.cpu_affinity([core])

    def cpu_s(self) -> float:
        return sum(self.process.cpu_times()[:2])

    def peak_gb(self) -> float:
        status = Path(f"/proc/{self.process.pid}/status").read_text()
        return int(status.partition("VmHWM:")[2].split()[0]) * 1024 / 1e9


def prepared(folder: Path, count: int) -> tuple[Workspace, list[tuple[str, str, str, float]]]:
    Workspace.create(folder, "de")
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    settings = folder / CONFIG_FILE
    settings.write_text(settings.read_text().replace("port = 9000", f"port = {port}"))
    workspace, homes = Workspace.open(folder), [f"h{n:05}" for n in range(count)]
    car = {"ev_capacity_kwh": 60, "ev_power_kw": 11.04, "ev_takes": "amps"}
    pd.DataFrame({"customer_id": homes, **car}).to_csv(folder / "fleet.csv", index=False)
    ingest(workspace, [folder / "fleet.csv"])
    commit(Deadlines.of(workspace))
    made = [Link.new(home, "ocpp", ("ev",)) for home in homes]
    with Register(folder).changing() as links:
        links |= {link.identity: link for link, _ in made}
    url = f"ws://127.0.0.1:{port}/ocpp"
    return workspace, [(url, x.identity, s, SAMPLE_S * n / count) for n, (x, s) in enumerate(made)]


def write_plan(workspace: Workspace, amps: float) -> None:
    fleet = handover.Commitments.read(workspace.live).fleet
    zeros, power_kw = np.zeros(len(fleet)), np.zeros((len(fleet.slots), len(fleet)))
    power_kw[0], blocks = (
        0.69 * amps + 1e-3 * bool(amps),
        np.zeros((len(fleet.slots), 2 * BLOCKS, len(fleet))),
    )
    demand = Demand(power_kw, blocks, blocks, zeros + NEVER_EUR_MWH, zeros + 100, zeros + 100)
    own = {"planned_kw": power_kw, "steered": power_kw >= 0, "devices": np.array(fleet.names)}
    own |= {"time": handover.seconds(clock.now().floor(STEP)), "customer_id": fleet.customer_id}
    plan = Decision(demand, zeros, zeros).arrays() | own
    spool.write_arrays(workspace.live / handover.PLAN, plan)


async def until(condition, pause_s: float = 0.05) -> None:
    while not condition():
        await asyncio.sleep(pause_s)


async def run(workspace: Workspace, links: list[tuple], controllers: list[Controller]) -> None:
    cores, chargers = sorted(os.sched_getaffinity(0)), [Charger(*each) for each in links]
    os.sched_setaffinity(0, cores[1:] or cores)
    controllers.append(Controller(workspace, cores[0]))

    def beat() -> dict:
        return spool.read_json(workspace.live / "controller.json") or {}

    async def timed(name: str, work) -> None:
        last = controllers[-1]
        wall_s, cpu_s = time.monotonic(), last.cpu_s()
        await work
        cpu_s = controllers[-1].cpu_s() - cpu_s * (controllers[-1] is last)
        print(f"{name:<44}{time.monotonic() - wall_s:6.2f} s, CPU {cpu_s:5.2f} s", flush=True)

    async def everyone(action) -> None:
        await asyncio.gather(*map(action, chargers))

    async def arrive(charger: Charger) -> None:
        await charger.call("BootNotification", chargePointVendor="made", chargePointModel="up")
        await charger.plug_in()

    async def steered(amps: float) -> None:
        write_plan(workspace, amps)
        await until(lambda: all(each.amps == amps for each in chargers), 0.02)

    async def disturbed(done: int, kills: bool) -> None:
        changes = asyncio.ensure_future(everyone(Charger.change_cars))
        await until(lambda: any(each.transaction and each.sessions_wh[done:] for each in chargers))
        if kills:
            print(f"{'Peak memory before the kill':<44}{controllers[-1].peak_gb():6.2f} GB")
            controllers[-1].process.kill()
            controllers.append(Controller(workspace, cores[0]))
        for charger in chargers:
            charger.socket.transport.abort()
        await changes
        await everyone(lambda charger: charger.call("Heartbeat"))

    await until(beat)
    tasks = [asyncio.create_task(c) for x in chargers for c in (x.stay_connected(), x.meter())]
    await timed("All connect, boot and start a session", everyone(arrive))
    await asyncio.sleep(SAMPLE_S)
    await until(lambda: beat().get("silent") == 0)
    await timed("Metering for 20 s", asyncio.sleep(20))
    for amps in PLANS_A:
        await timed(f"From a plan to the last charger's {amps} A", steered(amps))
        await asyncio.sleep(3.3)
    for done, name in enumerate(("All connections break", "The controller is killed")):
        await timed(f"{name}, until all is told", disturbed(done, kills=done > 0))
        await asyncio.sleep(3)
    await everyone(Charger.leave)
    for task in tasks:
        task.cancel()
    print(f"{'Peak memory after it':<44}{controllers[-1].peak_gb():6.2f} GB")
    check_sessions(workspace, chargers)


def check_sessions(workspace: Workspace, chargers: list[Charger]) -> None:
    store_sessions(Deadlines.of(workspace))
    assert not waiting_sessions(workspace.live)
    path, today = workspace.folder / "charging.csv", clock.now().date()
    with reading(workspace.database) as connection:
        days = (today + pd.Timedelta(days=n) for n in (-2, 2))
        exports.write_csv(connection, "charging", workspace.rules, *days, path)
    rows = pd.read_csv(path)
    stored = (1000 * rows["energy_kwh"]).round().groupby(rows["customer_id"]).agg(list)
    wrong = sum(stored.get(f"h{n:05}") != each.sessions_wh for n, each in enumerate(chargers))
    made, repeats = (
        sum(map(f, chargers)) for f in (lambda c: len(c.sessions_wh), lambda c: c.repeats)
    )
    print(f"Sessions: {made:,} made and {len(rows):,} stored, with {repeats:,} messages repeated.")
    if wrong or rows["plug_out"].isna().any():
        sys.exit(f"The sessions of {wrong:,} chargers differ, or one is still open.")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--chargers", type=int, default=2000)
    count, controllers = parser.parse_args().chargers, []
    if not 1 <= count <= MOST_CHARGERS:
        parser.error(f"--chargers is from 1 to {MOST_CHARGERS}")
    machine.tune()
    resource.setrlimit(resource.RLIMIT_NOFILE, (resource.getrlimit(resource.RLIMIT_NOFILE)[1],) * 2)
    with tempfile.TemporaryDirectory() as scratch:
        workspace, links = prepared(Path(scratch, "desk"), count)
        try:
            asyncio.run(asyncio.wait_for(run(workspace, links, controllers), MOST_S))
        finally:
            for controller in controllers:
                controller.process.communicate()


if __name__ == "__main__":
    main()
