"""Against npm's ocpp-rpc in strict mode, which shares no code with flexbid or its library."""

import json
import os
import re
import shlex
import shutil
import subprocess
from contextlib import ExitStack, chdir
from pathlib import Path

import pandas as pd
import pytest
from typer.testing import CliRunner

from connectors.live import handover, spool
from connectors.live.links.ledger import waiting_sessions
from domain.config import Workspace
from flows.cli import app
from tests.live.links.rig import WALLBOX
from tests.live.rig import FLEXBID, eventually, free_port, with_settings
from tests.workspaces import FIRST, configured, ingested
from warehouse.outputs import runs

DOCS = Path(__file__).resolve().parents[3] / "docs"


@pytest.fixture
def started():
    """Starts a process that ends with the test."""
    probe = ["node", "-e", "require.resolve('ocpp-rpc')"]
    if not shutil.which("node") or subprocess.run(probe, capture_output=True, cwd="/").returncode:
        pytest.skip("needs Node.js and npm's ocpp-rpc on NODE_PATH, as .ci/run installs them")
    with ExitStack() as exits:

        def started(*command, **options):
            process = exits.enter_context(subprocess.Popen(command, text=True, **options))
            exits.callback(process.terminate)
            return process

        yield started


def test_version_2_0_1_passes_the_peer_s_schemas(site, started, tmp_path):
    identity, password = site.link()
    link = tmp_path / "link.json"
    link.write_text(json.dumps({"url": site.url, "identity": identity, "password": password}))
    peer = started("node", DOCS / "charger.js", link, "ocpp2.0.1", stdout=subprocess.PIPE)
    eventually(lambda: site.seen("ev_kw") > 0 or peer.poll(), pause_s=0.1)
    site.command(5.06)
    told = peer.communicate(timeout=60)[0]
    assert (peer.returncode, "Limited to 7.3 A" in told) == (0, True)
    assert site.sessions() == [(0, int(re.search(r"(\d+) Wh", told)[1]) / 1000)]


def test_five_commands_lead_to_a_steered_charger(tmp_path, clock, services, server, started):
    workspace = Workspace.create(tmp_path / "desk", "es-2015")
    workspace = services.point(configured(workspace, scenarios=1, history_days=7))
    workspace = with_settings(workspace, "ocpp", port=free_port())
    ingested(workspace, pd.DataFrame([{"customer_id": "ana"} | WALLBOX | {"ev_power_kw": 11}]))
    midnight, folder = workspace.rules.grid(FIRST).start, workspace.folder
    runs.record(
        workspace.database, runs.Run("day-ahead", "live", FIRST, clock.set("11:30"), {}), {}
    )
    shutil.copy(DOCS / "charger.js", folder)
    page = (DOCS / "connect.md").read_text("utf-8")
    script = "".join(re.findall(r"(?ms)^```sh\n(.*?)^```$", page))
    add, serve, node, status, export = map(shlex.split, script.splitlines())

    def output(command):
        """In this process, which saves a start of Python each time."""
        assert command[0] == "flexbid"
        with chdir(folder):
            return CliRunner().invoke(app, command[1:], catch_exceptions=False).stdout

    def at(seconds):
        """Returns the controller's heartbeat once it has ticked."""
        now = clock.set(midnight + pd.Timedelta(seconds=seconds)).isoformat()
        path = workspace.live / "controller.json"
        eventually(lambda: (spool.read_json(path) or {}).get("time") == now, 180, 0.05)
        return spool.read_json(path)

    clock.set(midnight - pd.Timedelta(seconds=39))
    assert add[-2] == ">"
    (folder / add[-1]).write_text(output(add[:-2]))
    assert (serve[0], serve[-1]) == ("flexbid", "&")
    started(FLEXBID, *serve[1:-1], cwd=folder, env=os.environ | {"PREFECT_API_URL": server})
    eventually((workspace.live / handover.COMMITMENTS).exists, 180, 0.1)
    at(-19)
    charger = started(*node, cwd=folder, stdout=subprocess.PIPE)
    told = charger.stdout.readline()
    eventually(lambda: spool.read_json(workspace.live / "scheduler.json"), 180, 0.1)
    assert (at(-9)["silent"], at(1)["silent"]) == (0, 0)
    at(11)
    eventually((workspace.live / handover.PLAN).exists, 180, 0.1)
    at(21)
    told += charger.communicate(timeout=60)[0]
    assert charger.returncode == 0
    assert told.startswith(re.search(r"(?s)```text\n(.*)\.\.\.\n```", page)[1])

    assert "1 of 1 homes report, follows a plan" in output(status)
    at(61)
    eventually(lambda: not waiting_sessions(workspace.live))
    header, session = output(export).splitlines()
    session = dict(zip(header.split(","), session.split(","), strict=True))
    assert session["plug_out"]
    assert float(session["energy_kwh"]) == int(re.search(r"(\d+) Wh", told)[1]) / 1000
