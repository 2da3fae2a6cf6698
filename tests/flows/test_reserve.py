import re
from datetime import date
from decimal import Decimal

import pytest
from pytest import approx

from domain.errors import InputError, SolverError
from domain.markets.gates import gates_of
from domain.markets.products import LEDGER_LINES
from domain.timegrid import HOUR
from flows.commands import replays
from flows.stages import day_ahead_flow, gate_flow, intraday_flow, settlement_flow
from optimization.model import solver
from reports.summary import summarise
from tasks.books.report import write_report
from tasks.trading import bid
from tests.workspaces import (
    FIRST,
    LAST,
    configured,
    exported,
    exported_text,
    replay,
    rewritten,
    simulated,
)
from warehouse.database import writing

NAMES = ["energy", "all-markets"]


def small(folder, *arguments, **settings):
    workspace = simulated(folder, *arguments, homes=8, history_days=12)
    return configured(workspace, **({"scenarios": 4, "pools": 8, "control_pools": 8} | settings))


@pytest.fixture(scope="module")
def traded(tmp_path_factory):
    workspace = small(tmp_path_factory.mktemp("traded"))
    replay(workspace, FIRST, LAST, NAMES)
    return workspace


def test_reserve_adds_to_the_saving_and_customers_stay_whole(traded):
    energy, every = summarise(traded, FIRST, LAST, NAMES)["strategies"].values()
    assert every["saving_eur"] > energy["saving_eur"]
    assert every["missed_departures"] == every["comfort_violations"] == every["fallbacks"] == 0
    assert 0 < every["reserve_not_supplied_mwh"] + 1e-9 < 0.1 * every["reserve_requested_mwh"]
    bids = exported(traded, "bids").query("strategy == 'all-markets' and quantity_mw != 0")
    assert bids["product"].nunique() == 6


def test_the_books_reconcile(traded):
    def exact(table):
        rows = exported(traded, table, dtype=str).query("strategy == 'all-markets'")
        return rows.filter(regex="_eur$|(?<!_eur)_[km]wh$").map(Decimal)

    ledger, reserve, earnings, discounts = map(
        exact, ("settlement", "reserve", "earnings", "discounts")
    )
    assert ledger["net_cost_eur"].sum() == discounts["allocated_cost_eur"].sum()
    assert ledger["net_cost_eur"].sum() == sum(
        ledger[f"{line}_cost_eur"].sum() for line in LEDGER_LINES
    )
    due = (
        ledger["day_ahead_mwh"]
        + ledger["intraday_mwh"]
        + ledger["reserve_down_mwh"]
        - ledger["reserve_up_mwh"]
    )
    assert (due - ledger["metered_mwh"] == ledger["imbalance_mwh"]).all()
    for line in ("capacity_cost_eur", "not_supplied_cost_eur"):
        assert ledger[line].sum() == reserve[line].sum() == earnings[line].sum()
    assert earnings.filter(like="_eur").sum().sum() == discounts["reserve_cost_eur"].sum()
    assert float(earnings["up_kwh"].sum()) == approx(
        1000 * float(ledger["reserve_up_mwh"].sum()), abs=0.1
    )


def test_every_bid_is_made_before_its_gate_and_tertiary_offers_are_updated(traded):
    bids = exported(traded, "bids", LAST, LAST, parse_dates=["time", "known_at"])
    bids = bids.query("strategy == 'all-markets'")
    for gate in gates_of(traded.rules, LAST, ["day-ahead", "intraday", "secondary"]):
        assert set(bids["known_at"][bids["auction"] == gate.name]) == {gate.cutoff}
    offers = bids.query("product == 'mfrr_up'")
    assert list((offers["time"] - offers["known_at"]).dt.total_seconds() / 3600) == [1] * 24


def test_the_report_shows_band_calls_tracking_and_what_is_simulated(traded):
    page = write_report(traded, FIRST, LAST).read_text("utf-8").split("<script>")[0]
    section = re.search(r'<h2 id="reserve">(.*?)<h2', page, re.DOTALL)[1]
    assert section.count('class="chart"') == 3
    assert re.search(r'class="basis">[^<]*The AGC signal is simulated', page)


def test_nothing_published_after_a_later_gate_changes_its_bid(tmp_path):
    workspace, name = small(tmp_path / "plain"), ["all-markets"]
    day_ahead_flow.fn(str(workspace.folder), FIRST, name)
    for gate in gates_of(workspace.rules, FIRST, ["intraday", "secondary", "tertiary"]):
        changed = rewritten(workspace, tmp_path / gate.name, gate.cutoff)
        for each in (workspace, changed):
            gate_flow.fn(str(each.folder), FIRST, name, gate.market)
        assert gate.name in exported_text(workspace, "bids")
        assert exported_text(changed, "bids") == exported_text(workspace, "bids")


def test_nothing_published_later_changes_an_hourly_offer_or_a_set_point(tmp_path):
    workspace, name = small(tmp_path / "plain"), ["energy+tertiary"]
    day_ahead_flow.fn(str(workspace.folder), FIRST, name)
    noon = workspace.rules.grid(FIRST).start + 12 * HOUR
    both = [workspace, rewritten(workspace, tmp_path / "changed", noon - 6 * HOUR)]
    for each in both:
        intraday_flow.fn(str(each.folder), FIRST, name, noon.to_pydatetime())
    # Calls are published two hours after they start, so those from 05:00 on have changed.
    last = (noon - 8 * HOUR).isoformat()
    for table in ("bids", "telemetry"):
        plain, changed = (exported(each, table) for each in both)
        assert not plain.equals(changed)
        known = [rows[rows["known_at"] <= last].to_csv(index=False) for rows in (plain, changed)]
        assert known[0] == known[1]
    assert exported(workspace, "bids").query("auction == 'tertiary'")["quantity_mw"][:5].any()


def test_a_partial_award_a_nil_award_and_a_failed_gate_are_carried_through(tmp_path, monkeypatch):
    workspace, name, clear = small(tmp_path), ["all-markets"], bid.exchange.clear
    folder = str(workspace.folder)

    def stingy(bids, *prices):
        awards = clear(bids, *prices)
        share = (awards["time"].dt.hour % 2 / 2).where(awards["auction"] == "secondary", 1)
        return awards.assign(quantity_mw=awards["quantity_mw"] * share)

    def fail(*_):
        raise SolverError("HiGHS: Solve error")

    monkeypatch.setattr(bid.exchange, "clear", stingy)
    day_ahead_flow.fn(folder, FIRST, name)
    with monkeypatch.context() as patch:
        patch.setattr(solver, "solve", fail)
        gate_flow.fn(folder, FIRST, name, "intraday")
    intraday_flow.fn(folder, FIRST, name)
    settlement_flow.fn(folder, FIRST, name)
    offered, sold = (
        exported(workspace, t).query("product == 'afrr_up'") for t in ("bids", "reserve")
    )
    assert sold["sold_mw"].to_numpy() == approx(offered["quantity_mw"].to_numpy() * ([0.5, 0] * 12))
    assert sold["sold_mw"].sum() > 0
    assert (sold["requested_mwh"] <= sold["sold_mw"]).all()
    run = exported(workspace, "runs").query("stage == 'intraday-1'").iloc[0]
    assert (run["rung"], run["fallbacks"]) == ("no offer", 1)
    assert not exported(workspace, "settlement")["intraday_mwh"].any()


def test_todays_rules_with_price_curves_on_the_day_that_the_clocks_go_back(tmp_path):
    day = date(2026, 10, 25)
    workspace = small(tmp_path, "pt", day, day, price_steps=3, risk_weight=0.2)
    with writing(workspace.database) as connection:
        connection.execute("DELETE FROM series WHERE name = 'intraday_2_eur_mwh'")
    replay(workspace, day, day, ["all-markets"])
    bids = exported(workspace, "bids")
    periods = bids.groupby("auction")["time"].nunique().to_dict()
    assert 0 < periods.pop("continuous") <= 100
    assert periods == dict.fromkeys(
        ["day-ahead", "intraday-1", "intraday-2", "secondary", "tertiary"], 100
    ) | {"intraday-3": 48}
    assert bids.groupby(["auction", "product", "time"]).size().max() > 1
    assert len(exported(workspace, "awards").query("auction == 'secondary'")) == 2 * 100
    summary = summarise(workspace, day, day)
    totals = summary["strategies"]["all-markets"]
    assert totals["missed_departures"] == totals["comfort_violations"] == totals["fallbacks"] == 0
    assert any("intraday-2 is not traded" in note["note"] for note in summary["notes"])


def test_a_missing_market_or_column_is_named_before_anything_runs(tmp_path):
    german = simulated(tmp_path / "de", "de-2021", homes=1, history_days=4)
    with pytest.raises(InputError, match="de-2021 have no tertiary market"):
        replays.replay(german.folder, FIRST, FIRST, ["energy+tertiary"])
    spanish = small(tmp_path / "es")
    with writing(spanish.database) as connection:
        connection.execute("DELETE FROM series WHERE name = 'mfrr_down_active'")
    with pytest.raises(InputError, match="needs mfrr_down_active"):
        replays.replay(spanish.folder, FIRST, FIRST, ["energy+tertiary"])
    assert exported(spanish, "runs").empty
