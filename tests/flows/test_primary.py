"""The FCR gate through the real flows, on simulated prices."""

import shutil
from datetime import date

import pandas as pd
import pytest
from pytest import approx

from domain.config import CONFIG_FILE, Workspace
from domain.markets.gates import gates_of
from flows.stages import gate_flow
from tasks.trading.market_share import within_share
from tests.workspaces import configured, exported, exported_text, ingested, rewritten, simulated

DAY, NAME = date(2026, 3, 4), ["energy+primary"]


@pytest.fixture(scope="module")
def fresh(tmp_path_factory):
    folder = tmp_path_factory.mktemp("primary")
    workspace = simulated(folder, "de", DAY, DAY, homes=6, history_days=9, preset="austria")
    return configured(workspace, scenarios=2, history_days=7)


def bid_in(workspace):
    gate_flow.fn(str(workspace.folder), DAY, NAME, "primary")
    return workspace


def copy_of(workspace, folder, reserve_setting):
    config = shutil.copytree(workspace.folder, folder) / CONFIG_FILE
    text = config.read_text("utf-8").replace("\n[reserve]\n", f"\n[reserve]\n{reserve_setting}\n")
    config.write_text(text, "utf-8")
    return Workspace.open(folder)


@pytest.fixture(scope="module")
def plain(fresh, tmp_path_factory):
    return bid_in(copy_of(fresh, tmp_path_factory.mktemp("plain") / "w", ""))


def test_nothing_published_after_the_gate_changes_the_bid(fresh, plain, tmp_path):
    (gate,) = gates_of(fresh.rules, DAY, ["primary"])
    changed = bid_in(rewritten(fresh, tmp_path / "changed", gate.cutoff))
    assert exported(plain, "bids")["quantity_mw"].any()
    assert exported_text(changed, "bids") == exported_text(plain, "bids")


def test_the_limits_allow_for_a_provider_s_fee(fresh, plain, tmp_path):
    dearer = bid_in(copy_of(fresh, tmp_path / "w", "provider_fee_share = { primary = 0.2 }"))
    limits = [exported(each, "bids").groupby("time")["price_eur"].max() for each in (plain, dearer)]
    assert limits[0].min() > 0
    assert list(limits[1]) == approx(list(limits[0] / 0.8), abs=0.02)


def test_no_more_is_awarded_than_the_fleet_s_share_of_the_market(plain, tmp_path):
    limited = copy_of(plain, tmp_path / "w", "market_share = { primary = 0.001 }")
    (gate,) = gates_of(plain.rules, DAY, ["primary"])
    ingested(limited, pd.DataFrame({"time": gate.delivery.times, "fcr_procured_mw": 2.0}))
    bids = exported(plain, "bids", parse_dates=["time"])
    assert bids.groupby("time")["quantity_mw"].sum().min() > 0.002
    kept_mw = within_share(limited, gate, bids)[0].groupby("time")["quantity_mw"].sum()
    assert list(kept_mw) == approx([0.002] * 96)
