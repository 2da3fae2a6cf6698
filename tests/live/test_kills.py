"""Each stage is killed again and again, and must end as if it had never been disturbed."""

import re
import shutil
import subprocess
import sys
from pathlib import Path
from subprocess import PIPE

import numpy as np
import pandas as pd
import pytest

from connectors.live import handover, spool
from domain.config import Workspace
from domain.timegrid import DAY
from flows.live.serve import serve
from tests.live.rig import drop, orders, reported, sent, with_settings
from tests.workspaces import FIRST, exported, exported_text

TABLES = ("market", "bids", "awards", "telemetry", "tracking", "settlement", "discounts", "reserve")


@pytest.fixture
def killed_until_done(services, tmp_path):
    command = [sys.executable, "-m", "tests.live.killed", tmp_path / "kills"]
    command += ["-w", tmp_path / "shaken", "serve", "--once"]
    with subprocess.Popen(
        command, 0, stdin=PIPE, stdout=PIPE, cwd=Path(__file__).parents[2]
    ) as own:

        def run():
            own.stdin.write(b"\n")
            assert own.stdout.readline() == b"0\n"

        yield run


def results(workspace):
    files = {
        path.relative_to(workspace.folder): path.read_bytes()
        for folder in (workspace.out / "bids", workspace.inbox)
        for path in folder.rglob("*")
        if path.is_file()
    }
    runs = exported(workspace, "runs").query("status != 'unchanged'")
    stages = sorted(runs[["stage", "day", "cutoff", "status"]].itertuples(index=False))
    tables = {name: exported_text(workspace, name) for name in TABLES}
    return tables, files, stages, list(exported(workspace, "deliveries")["status"])


def test_killed_stages_end_as_undisturbed_ones(
    killed_until_done, stocked, clock, services, tmp_path
):
    calm = with_settings(stocked, "serve", strategy="energy+secondary")
    calm = with_settings(calm, "mqtt", host="127.0.0.1")
    shaken = Workspace.open(shutil.copytree(calm.folder, tmp_path / "shaken"))

    def both(*when):
        clock.set(*when)
        serve(calm.folder, once=True)
        killed_until_done()
        assert results(shaken) == results(calm)

    def award(auction, price_eur):
        for workspace in (calm, shaken):
            rows = orders(workspace, f"{FIRST}_{auction}").assign(price_eur=price_eur)
            drop(workspace, f"{auction}.csv", rows)

    def report(time, day):
        for workspace in (calm, shaken):
            reported(workspace, clock.set(time, day))

    both("11:30")
    award("day-ahead", 40.0)
    report("19:00", FIRST - DAY)
    both("19:15")
    assert sent(shaken) == [f"{FIRST}_day-ahead", f"{FIRST}_secondary"]
    assert orders(shaken, f"{FIRST}_secondary")["quantity_mw"].any()

    award("secondary", 20.0)
    report("00:15", FIRST)
    both("00:15:03", FIRST)
    np.testing.assert_equal(*(spool.read_arrays(w.live / handover.PLAN) for w in (calm, shaken)))

    both("15:00", FIRST + DAY)
    assert len(exported(shaken, "settlement")) == 24

    hour = pd.Timestamp(f"{FIRST} 12:00", tz="UTC")
    services.table.loc[
        hour : hour + pd.Timedelta(minutes=45), services.table.columns.str.startswith("imb")
    ] += 500
    for workspace in (calm, shaken):
        services.point(workspace, recheck_h=48)
    both("15:05", FIRST + DAY)
    assert list(exported(shaken, "revisions")["version"]) == [1, 2]

    kills = (tmp_path / "kills").read_text()
    for stage in ("_take_in", "bid", "_send", "_award", "store_steps", "plan", "clear", "settle"):
        assert re.search(rf"before.* {stage}:", kills), stage
        assert re.search(rf"after.* {stage}:", kills), stage
