"""A valid bid goes out before the gate whatever is taken away, and never after it."""

import json
import threading
from datetime import date

import pandas as pd
import pytest
from prefect.settings import PREFECT_API_URL, temporary_settings
from pytest import approx

from domain.errors import FlexbidError, SolverError
from domain.timegrid import DAY, STEP, Grid
from flows.commands.status import status
from flows.live import flows
from flows.live.scheduler import Scheduler
from flows.live.serve import _Watch, serve
from optimization.model import solver
from tasks.data.presets import live_through
from tasks.live import gates
from tasks.live.deadlines import Deadlines
from tasks.live.health import Health
from tasks.live.services import alone
from tasks.live.watch import keep_watch, raise_alerts
from tests.live.rig import drop, free_port, orders, sent, with_settings
from tests.services import SOURCES, TOKENS
from tests.workspaces import FIRST, configured, exported, exported_text, ingested
from warehouse.database import writing
from warehouse.inputs import facts

DAY_AHEAD = f"{FIRST}_day-ahead"


def valid_bid(workspace):
    rows = orders(workspace, DAY_AHEAD)
    assert list(pd.to_datetime(rows["time"])) == list(workspace.rules.grid(FIRST).times[::4])
    assert rows["price_eur"].between(0, 180.3).all()
    assert (1000 * rows["quantity_mw"]).to_numpy() == approx((1000 * rows["quantity_mw"]).round())
    assert 0.01 < rows["quantity_mw"].abs().max() < 6 * 0.011
    assert list(rows["quantity_mw"]) == list(exported(workspace, "bids")["quantity_mw"])
    (delivery,) = exported(workspace, "deliveries").itertuples()
    assert (delivery.status, delivery.changed_at < delivery.closes) == ("sent", True)
    return exported(workspace, "runs").query("stage == 'day-ahead' and status == 'done'").iloc[0]


def shown(workspace, capsys):
    capsys.readouterr()
    return status(workspace.folder, as_json=False), capsys.readouterr().out


@pytest.mark.parametrize(
    "faults",
    [
        {"omie": "404"},
        {"entsoe": "503"},
        {"esios": "garbage"},
        {"open-meteo": "503"},
        dict.fromkeys(SOURCES, "503"),
    ],
    ids=lambda faults: "+".join(faults),
)
def test_without_a_source_the_bid_is_on_time_and_flagged(stocked, services, hook, capsys, faults):
    services.faults |= faults
    serve(stocked.folder, once=True)
    run, log = valid_bid(stocked), capsys.readouterr().err
    assert run["rung"] == "stochastic"
    is_well, text = shown(stocked, capsys)
    assert not is_well
    for source in faults.keys() - {"smard", "regelleistung", "netztransparenz"}:
        for place in (run["notes"], text, " ".join(hook.texts)):
            assert f"The source {source} failed" in place
    # Today's prices came from a second source, unless all were down.
    assert ("day_ahead_eur_mwh ends at" in text) == (len(faults) > 1)
    everything = log + text + " ".join(hook.texts) + exported_text(stocked, "runs")
    assert not any(token in everything for token in TOKENS.values())


def test_with_no_data_at_all_the_safe_bid_comes_from_the_fleets_records(
    desk, services, clock, capsys
):
    services.faults |= dict.fromkeys(SOURCES, "503")
    clock.set("11:30")
    serve(desk.folder, once=True)
    assert valid_bid(desk)["rung"] == "stored data"
    evening_mw, noon_mw = orders(desk, DAY_AHEAD)["quantity_mw"][[20, 11]]
    assert evening_mw > 2 * noon_mw
    assert (
        "Fell back to stored data. Failed: The fleet needs temperature_c" in shown(desk, capsys)[1]
    )


def test_without_the_solver_the_uncontrolled_forecast_is_bid(
    stocked, clock, monkeypatch, hook, capsys
):
    def fail(*_):
        raise SolverError("HiGHS: Solve error")

    monkeypatch.setattr(solver, "solve", fail)
    serve(configured(stocked, scenarios=7).folder, once=True)
    assert valid_bid(stocked)["rung"] == "uncontrolled forecast"
    cause = "stochastic: HiGHS: Solve error; fewer scenarios: HiGHS: Solve error; deterministic"
    assert cause in shown(stocked, capsys)[1]
    raise_alerts(stocked, Health.of(stocked).problems(), clock.set("11:40"))
    assert [cause in text for text in hook.texts] == [True]


def test_a_solver_that_hangs_is_overtaken_by_the_safe_bid(stocked, clock, monkeypatch):
    started, released, solve = threading.Event(), threading.Event(), solver.solve
    limits_s = []

    def hang(program, time_limit_s):
        limits_s.append(time_limit_s)
        started.set()
        released.wait()
        return solve(program, time_limit_s)

    monkeypatch.setattr(solver, "solve", hang)
    clock.set("11:53")
    stage = threading.Thread(target=flows.bid_flow.fn, args=(str(stocked.folder), "day-ahead"))
    stage.start()
    started.wait(120)
    keep_watch(stocked)
    assert sent(stocked) == []
    clock.set("11:55")
    keep_watch(stocked)
    released.set()
    stage.join()
    assert limits_s[0] < 120
    run = valid_bid(stocked)
    assert run["rung"] == "stored data"
    assert "no bid 5 minutes before the gate" in run["notes"]


def test_the_watchs_bid_leaves_out_a_spike_keeps_to_the_limit_and_raises_an_alert(
    stocked, clock, hook
):
    now, settings = clock.set("11:55"), stocked.folder / "flexbid.toml"
    settings.write_text(settings.read_text().replace("[limits]", "[limits]\nbuy_mw = 0.012"))
    workspace, time = stocked.open(stocked.folder), now.floor("h") - DAY
    live_through(workspace, Grid(time, 1))
    spike = {
        "customer_id": ["porto-0001"],
        "time": time,
        "load_kw": 21500.0,
        "known_at": time + STEP,
    }
    with writing(workspace.database) as connection:
        facts.add(connection, "readings", pd.DataFrame(spike), "test", "corrections backdated")
    assert keep_watch(workspace) == []
    assert valid_bid(workspace)["rung"] == "stored data"
    bid_mw = orders(workspace, DAY_AHEAD)["quantity_mw"]
    assert (bid_mw.max(), bid_mw[11] < 0.006) == (0.012, True)
    raise_alerts(workspace, Health.of(workspace).problems(), now)
    (text,) = (text for text in hook.texts if "limits.buy_mw: day_ahead buys" in text)
    assert "1 home (porto-0001) of up to 21,500 kW" in text


def test_a_dead_prefect_server_costs_no_gate(stocked):
    with temporary_settings({PREFECT_API_URL: f"http://127.0.0.1:{free_port()}/api"}):
        assert Scheduler(stocked).catch_up() == []
    assert valid_bid(stocked)["rung"] == "stochastic"


def test_a_bid_that_is_ready_too_late_is_withdrawn_and_never_sent(
    stocked, clock, monkeypatch, capsys
):
    with monkeypatch.context() as patch:
        patch.setattr(gates, "send", lambda _: False)
        flows.bid_flow.fn(str(stocked.folder), "day-ahead")
    assert exported(stocked, "bids")["quantity_mw"].any()
    for time in ("11:59:59", "12:01"):
        clock.set(time)
        assert keep_watch(stocked) == []
    assert sent(stocked) == []
    assert not exported(stocked, "bids")["quantity_mw"].any()
    assert f"{DAY_AHEAD} was too late for its gate" in shown(stocked, capsys)[1]


def test_after_downtime_settlement_catches_up_and_no_late_bid_goes_out(stocked, clock, capsys):
    stocked = with_settings(stocked, "exchange", awards="published")
    serve(stocked.folder, once=True)
    clock.set("15:00", FIRST + 2 * DAY)
    serve(stocked.folder, once=True)
    assert sent(stocked) == [DAY_AHEAD]
    ledger = exported(stocked, "settlement")
    bought, used = (ledger.groupby("day")[name].sum() for name in ("day_ahead_mwh", "metered_mwh"))
    assert list(bought) == approx([orders(stocked, DAY_AHEAD)["quantity_mw"].sum(), 0])
    assert (used > 0.02).all()
    is_well, text = shown(stocked, capsys)
    assert not is_well
    assert "No bid went out before the gate closed at 2016-01-14 12:00 CET" in text


def test_a_delivery_that_was_collected_is_not_written_again(offered):
    stocked, _ = offered
    folder = stocked.out / "bids" / DAY_AHEAD
    content = json.loads((folder / f"{DAY_AHEAD}.json").read_text())
    assert content["orders"] == orders(stocked, DAY_AHEAD).drop(columns="delivery_id").to_dict(
        "records"
    )
    folder.rename(stocked.folder / "collected")
    flows.bid_flow.fn(str(stocked.folder), "day-ahead")
    assert sent(stocked) == []


def test_shadow_mode_does_everything_but_send_up_to_the_monthly_statement(stocked, clock):
    stocked = with_settings(stocked, "serve", shadow=True)
    serve(stocked.folder, once=True)
    clock.set("06:20", date(2016, 2, 1))
    serve(stocked.folder, once=True)
    assert (sent(stocked), sent(stocked, "shadow")) == ([], [DAY_AHEAD])
    ledger = exported(stocked, "settlement")
    assert list(ledger["strategy"]) == ["shadow"] * 24

    market = exported(stocked, "accounting").query("account == 'market'")
    assert -market["amount_eur"].sum() == approx(ledger["net_cost_eur"].sum())
    issued = {path: path.read_bytes() for path in stocked.out.glob("statements/2016-01/shadow/*")}
    assert len(issued) == 6 * 3
    min(issued).unlink()
    ingested(stocked, "customer_id,time,net_kw\nporto-0001,2016-01-12T12:00Z,90\n")
    for flow in (flows.settle_flow, flows.statements_flow):
        flow.fn(str(stocked.folder))
    assert {path: path.read_bytes() for path in issued} == issued


def test_a_slip_in_the_settings_costs_no_gate(stocked, clock):
    watch = _Watch(stocked, starting_s=0)
    (stocked.folder / "flexbid.toml").write_text("[serve")
    clock.set("11:55")
    watch.do_duties()
    assert valid_bid(stocked)["rung"] == "stored data"
    assert "flexbid.toml" in watch.faults[0]


def test_a_workspace_is_served_once_at_a_time(desk):
    with alone(desk, "serve"), pytest.raises(FlexbidError, match="runs already"):
        serve(desk.folder, once=True)


def test_an_alert_waits_for_a_webhook_that_is_down(stocked, services, hook, capsys):
    services.faults["omie"], hook.status = "503", 500
    with pytest.raises(FlexbidError, match="webhook did not take an alert: HTTP 500") as error:
        serve(stocked.folder, once=True)
    assert hook.url not in str(error.value) + capsys.readouterr().err
    del services.faults["omie"]
    hook.status = 200
    serve(stocked.folder, once=True)
    assert ["The source omie failed" in text for text in hook.texts] == [True]
    assert shown(stocked, capsys)[0]


@pytest.fixture
def offered(stocked, clock):
    clock.set("11:55")
    keep_watch(stocked)
    return stocked, orders(stocked, DAY_AHEAD).assign(price_eur=40.5)


def test_awards_count_once_in_any_spelling_and_a_correction_keeps_the_old_rows(offered):
    workspace, awards = offered
    half = awards.assign(quantity_mw=awards["quantity_mw"] / 2)
    local = (
        pd.to_datetime(awards["time"]).dt.tz_convert("Europe/Madrid").dt.strftime("%d.%m.%Y %H:%M")
    )
    spelt = (
        awards.assign(time=local)
        .rename(columns=str.upper)
        .to_csv(index=False, sep=";", decimal=",")
    )
    message = {"v": 1, "delivery_id": DAY_AHEAD, "awards": half.to_dict("records")}
    for name, content, wanted, versions in (
        ("a.csv", awards, awards, 1),
        ("a.csv", f"Résultats\n\n{spelt}".encode("utf-16"), awards, 1),
        ("b.json", json.dumps(message), half, 2),
    ):
        drop(workspace, name, content)
        assert keep_watch(workspace) == []
        assert exported(workspace, "awards")["quantity_mw"].to_numpy() == approx(
            wanted["quantity_mw"]
        )
        assert len(exported(workspace, "runs").query("stage == 'clear'")) == versions
    assert len(list((workspace.inbox / "done").iterdir())) == 3


def test_a_bad_file_is_rejected_whole_with_its_cause(offered, capsys):
    workspace, awards = offered
    call = {"product": "mfrr_up", "time": "2016-01-12T03:00Z", "minutes": 60, "quantity_mw": 0.01}
    cases = [
        (awards[:-1], "day_ahead at 2016-01-12 23:00 CET is missing"),
        (awards.assign(quantity_mw=awards["quantity_mw"] * 2), "is not within the bid"),
        (awards.assign(product="intraday"), "was not bid for"),
        (awards.assign(delivery_id="../other"), "no delivery '../other' was sent"),
        (awards.assign(price_eur="free"), "column price_eur: 'free' is not a number"),
        (awards.drop(columns="delivery_id"), "awards need a delivery_id"),
        (json.dumps({"v": 2, "activations": [call]}), 'no object with "v": 1'),
        (
            json.dumps({"v": 1, "activations": [call | {"time": "2016-01-12T03:07Z"}]}),
            "starts no quarter",
        ),
        (
            json.dumps({"v": 1, "activations": [call, call | {"time": "2016-01-12T03:30Z"}]}),
            "overlap",
        ),
        ('{"v": 1, "awards": [', "not valid JSON"),
        ("x" * 2**21, "larger than 1 MB"),
    ]
    for number, (content, _) in enumerate(cases):
        drop(workspace, f"{number}.txt", content)
    assert keep_watch(workspace) == []
    for number, (_, cause) in enumerate(cases):
        assert cause in (workspace.inbox / "rejected" / f"{number}.txt.why").read_text()
    assert exported(workspace, "awards").empty
    assert exported(workspace, "activations").empty
    assert "Rejected 0.txt" in shown(workspace, capsys)[1]
    assert Deadlines.of(workspace).uncleared(FIRST)
