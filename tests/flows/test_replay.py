from datetime import date
from decimal import Decimal

import numpy as np
import pytest
from pytest import approx

from domain.errors import InputError
from domain.strategies import parse_strategies
from flows import stages
from flows.commands import replays
from flows.replay import replay_flow
from reports.summary import summarise
from tasks.replay.agenda import Agenda
from tests.workspaces import FIRST, LAST, configured, exported, exported_text, replay, simulated
from warehouse.exports import QUERIES

NAMES = ["inflexible", "energy", "perfect"]
pytestmark = pytest.mark.usefixtures("server")


def test_control_saves_money_and_serves_the_customers(replayed):
    alone, energy, perfect = summarise(replayed, FIRST, LAST, NAMES)["strategies"].values()
    assert alone["saving_eur"] == 0
    assert alone["net_cost_eur"] == alone["baseline_cost_eur"]
    for steered in (energy, perfect):
        assert steered["baseline_cost_eur"] == approx(alone["net_cost_eur"], rel=0.005)
    assert 0.05 * alone["net_cost_eur"] < energy["saving_eur"] < perfect["saving_eur"]
    for totals in (alone, energy, perfect):
        assert totals["missed_departures"] == totals["comfort_violations"] == 0
        assert totals["fallbacks"] == 0


def test_under_the_timer_cars_wait_for_the_night_and_the_bid_follows(replayed):
    replay(replayed, FIRST, LAST, ["timer"])

    def by_hour(table, column):
        rows = exported(replayed, table, parse_dates=["time"])
        # No car waits in the first night, as the evening before it was not replayed.
        rows = rows[rows["time"] >= f"{FIRST} 12:00Z"]
        hour = rows["time"].dt.tz_convert("Europe/Madrid").dt.hour
        return rows.groupby([hour, "strategy"])[column].sum().unstack()

    cars_kwh, bids_kwh = by_hour("telemetry", "ev_kw") / 4, 1000 * by_hour("bids", "quantity_mw")
    rows = exported(replayed, "telemetry", parse_dates=["time"]).query("strategy == 'timer'")
    rows = rows.set_index(rows["time"].dt.tz_convert("Europe/Madrid"))
    evening = rows[f"{FIRST} 15:45" : f"{LAST} 00:45"].pivot(columns="customer_id")
    came = evening["ev_plugged"].iloc[-1] & ~evening["ev_plugged"].iloc[0]
    assert came.sum() > 5
    assert not evening["ev_kw"].loc[:, came].to_numpy().any()
    assert (rows.loc[f"{LAST} 01:00+01:00"].set_index("customer_id")["ev_kw"][came] > 0).all()
    for hours in (slice(17, 23), slice(1, 3)):
        moved_kwh, bid_kwh = (
            kwh.loc[hours].eval("timer - inflexible").sum() for kwh in (cars_kwh, bids_kwh)
        )
        assert abs(moved_kwh) > 20
        assert bid_kwh == approx(moved_kwh, rel=0.5)


def test_the_exports_reconcile(replayed):
    money = {"converters": {"net_cost_eur": Decimal, "allocated_cost_eur": Decimal}}
    ledger, discounts = (exported(replayed, name, **money) for name in ("settlement", "discounts"))
    owed = ledger.groupby("strategy")["net_cost_eur"].sum()
    assert discounts.groupby("strategy")["allocated_cost_eur"].sum().equals(owed)

    assert ledger["day_ahead_mwh"].to_numpy() == approx(exported(replayed, "bids")["quantity_mw"])
    telemetry = exported(replayed, "telemetry")
    used_kw = telemetry.eval("load_kw + ev_kw + heat_pump_kw - pv_kw")
    by_hour = used_kw.groupby([telemetry["strategy"], telemetry["time"].str[:13]]).sum() / 4000
    assert ledger["metered_mwh"].to_numpy() == approx(by_hour.to_numpy(), abs=1e-6)
    market = exported(replayed, "market")
    hourly = market.groupby(market["time"].str[:13] + ":00:00+00:00").mean(numeric_only=True)
    paired = ledger.merge(hourly, left_on="time", right_index=True, suffixes=("_used", ""))
    is_long = paired["imbalance_mwh"] > 0
    price = paired["imbalance_long_eur_mwh"].where(is_long, paired["imbalance_short_eur_mwh"])
    by_hand = paired.eval("day_ahead_mwh * day_ahead_eur_mwh") - paired["imbalance_mwh"] * price
    assert paired["net_cost_eur"].to_numpy(float) == approx(by_hand, abs=0.011)


def test_running_any_stage_again_changes_nothing(replayed):
    before = {table: exported_text(replayed, table) for table in QUERIES}
    assert all(
        before[table].count("\n") > 1 for table in ("bids", "telemetry", "discounts", "runs")
    )
    for flow in stages.FLOWS.values():
        flow(str(replayed.folder), FIRST, NAMES)
    replay_flow(str(replayed.folder), FIRST, LAST, NAMES)
    assert {table: exported_text(replayed, table) for table in QUERIES} == before


def test_changed_settings_are_not_mixed_into_stored_results(replayed):
    workspace = configured(replayed, aggregator_share=0.5)
    with pytest.raises(InputError, match=r"customers\.aggregator_share = 0.*--restart"):
        replays.replay(workspace.folder, FIRST, LAST, ["energy"])
    replays.replay(workspace.folder, LAST, LAST, ["energy"], restart=True)
    first, last = (summarise(workspace, day, day)["strategies"]["energy"] for day in (FIRST, LAST))
    assert first["aggregator_share_eur"] == 0
    assert last["aggregator_share_eur"] == approx(last["discount_eur"], abs=0.011)


def test_each_run_is_on_record_and_in_prefect(replayed):
    runs = exported(replayed, "runs").query("stage == 'day-ahead' and strategy == 'energy'")
    assert list(runs["cutoff"]) == [f"2016-01-{day}T11:00:00+00:00" for day in (11, 12)]
    assert set(runs["solver_status"]) == {"optimal"}
    assert runs["config"].str.contains('"forecast.scenarios": 7').all()
    assert runs["timings_s"].str.contains('"bid"').all()
    keys = set((replayed.folder / "artifacts.txt").read_text("utf-8").split())
    assert keys >= {"day-ahead", "intraday", "settlement", "replay"}


def test_forecasts_are_stored_with_quantiles_and_scored(replayed):
    scores = (
        exported(replayed, "scores").query("strategy == 'energy'").groupby("name")["mae"].mean()
    )
    forecasts = exported(replayed, "forecasts").query("strategy == 'energy'")
    assert set(scores.index) == set(forecasts["name"])
    at_gate = forecasts.query("name == 'day_ahead_eur_mwh' and model != 'published'")
    both = at_gate.merge(exported(replayed, "market"), on="time")
    assert (both["q10"] < both["q90"]).all()
    assert scores["day_ahead_eur_mwh"] == approx(
        np.abs(both["mean"] - both["day_ahead_eur_mwh"]).mean()
    )


@pytest.mark.parametrize(
    ("market", "first", "periods"),
    [
        ("es", date(2026, 3, 28), [96, 92]),
        ("pt", date(2026, 10, 24), [96, 100]),
        ("es-2015", date(2016, 10, 29), [24, 25]),
    ],
)
def test_a_clock_change_is_bid_controlled_and_settled_in_full(tmp_path, market, first, periods):
    last = date.fromordinal(first.toordinal() + 1)
    workspace = simulated(tmp_path, market, first, last, homes=4, history_days=12)
    replay(workspace, first, last, ["energy"])
    for table in ("bids", "settlement"):
        assert list(exported(workspace, table).groupby("day")["time"].nunique()) == periods
    steered = exported(workspace, "telemetry").dropna(subset="ev_set_point_kw")
    assert len(steered) == 4 * workspace.rules.grid(first, last).steps
    totals = summarise(workspace, first, last)["strategies"]["energy"]
    assert totals["missed_departures"] == totals["comfort_violations"] == totals["fallbacks"] == 0


def test_hourly_bids_are_settled_by_the_quarter_hour_across_the_change_of_period(tmp_path):
    first, last = date(2025, 9, 30), date(2025, 10, 1)
    workspace = simulated(tmp_path, "es", first, last, homes=4, history_days=12)
    replay(workspace, first, last, ["deterministic"])
    bids, ledger = (exported(workspace, table) for table in ("bids", "settlement"))
    assert (len(bids), len(ledger)) == (24 + 96, 192)
    assert ledger["day_ahead_mwh"].sum() == approx(bids.eval("quantity_mw * minutes / 60").sum())


def test_results_from_before_a_term_was_added_can_be_resumed(replayed):
    def changes(secondary):
        agenda = Agenda.of(replayed, FIRST, LAST)
        for config in agenda.finished["config"]:
            config["market.secondary"] = secondary
        return agenda.changed_settings(parse_strategies(["energy"]))

    assert changes({"up_per_down": 2.0}) is changes(None) is None
    assert "up_per_down" in changes({"up_per_down": 1.0})
