"""Each input of a bid is corrupted in turn, past the checks of `ingest`."""

import shutil
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from domain.config import CONFIG_FILE, Workspace
from domain.devices.fleet import with_defaults
from domain.markets.gates import gates_of
from domain.markets.series import DAY_AHEAD, IRRADIANCE
from domain.strategies import STRATEGIES
from domain.timegrid import DAY, EPOCH, HOUR, STEP, Grid
from optimization.bidding import orders
from optimization.bidding.curves import Curve
from optimization.control.reserve_book import ReserveBook
from tasks.delivery.control import planner
from tasks.live.health import Health, trouble
from tasks.trading.bid import bid, bidding_grid, clear
from tasks.trading.forecast import forecast
from tasks.world import REPLAYED
from tasks.world.simulation import Replayed
from tests.workspaces import FIRST, configured, simulated
from warehouse.connections import lingering
from warehouse.database import reading, writing
from warehouse.inputs import facts
from warehouse.outputs import results
from warehouse.outputs.runs import Run

# Together they draw 100 kW at most, and use 8 kW. The first has a car that comes every night.
HOMES = with_defaults(
    pd.DataFrame(
        {
            "customer_id": ["car", "sun"],
            "connection_kw": 50,
            "annual_load_kwh": 35_000,
            "ev_power_kw": [11, 0],
            "ev_capacity_kwh": [60, 0],
            "pv_kwp": [0, 20],
        }
    )
).assign(known_at=EPOCH)
NOON = pd.Timestamp("2016-01-11T11:00Z")


def add(workspace, dataset, rows):
    with writing(workspace.database) as connection:
        facts.add(connection, dataset, pd.DataFrame(rows), "test", "corrections backdated")


def readings(times, home="car", column="load_kw", kw=4.0):
    return {"customer_id": home, "time": times, column: kw, "known_at": times + STEP}


def sessions(starts, energy_kwh):
    ends = dict.fromkeys(("plug_out", "departure"), starts + 8 * HOUR)
    own = {"customer_id": "car", "plug_in": starts, "energy_kwh": energy_kwh, "charger": 1}
    return own | ends | {"known_at": starts}


def series(name, times, value):
    return {"name": name, "time": times, "minutes": 60, "value": value, "known_at": NOON - HOUR}


def limited(workspace, **limits):
    path, lines = workspace.folder / CONFIG_FILE, [f"{k} = {v}" for k, v in limits.items()]
    path.write_text(path.read_text("utf-8").replace("[limits]", "\n".join(["[limits]", *lines])))
    return Workspace.open(workspace.folder)


def outlook_at(workspace, gate, markets=("day-ahead",)):
    return forecast(workspace, bidding_grid(gate), gate.delivery.start, list(markets))


def bid_at(workspace, strategy="energy", market="day-ahead", world=REPLAYED):
    """The run, and the kW that it bids and takes as the baseline."""
    gate, strategy = gates_of(workspace.rules, FIRST, [market])[0], STRATEGIES[strategy]
    outlook = outlook_at(workspace, gate, {"day-ahead", market})
    strategy = replace(strategy, markets=tuple(dict.fromkeys(("day-ahead", market))))
    run = bid(workspace, world, gate, strategy, outlook, outlook)
    with reading(workspace.database) as connection:
        rows = results.dataset(connection, "bids", strategy.name, FIRST)
    rows = rows[rows["auction"] == gate.name]
    return run, 1000 * rows["quantity_mw"].to_numpy(), 1000 * rows["baseline_mw"].to_numpy()


@pytest.fixture(scope="module")
def _stocked(tmp_path_factory):
    workspace = simulated(tmp_path_factory.mktemp("stocked"), homes=0, history_days=8)
    workspace, times = configured(workspace, scenarios=2), Grid(NOON - 7 * DAY, 9 * 96).times
    with lingering():
        add(workspace, "homes", HOMES)
        for home in HOMES["customer_id"]:
            add(workspace, "readings", readings(times, home))
        add(workspace, "sessions", sessions(times[52::96], 30.0))
    return workspace


@pytest.fixture(scope="module")
def sound(_stocked, tmp_path_factory):
    copy = shutil.copytree(_stocked.folder, tmp_path_factory.mktemp("sound") / "copy")
    run, bid_kw, baseline_kw = bid_at(Workspace.open(copy))
    assert (run.rung, run.fallbacks) == ("stochastic", 0)
    return bid_kw, baseline_kw


@pytest.fixture
def workspace(_stocked, tmp_path):
    with lingering():
        yield Workspace.open(shutil.copytree(_stocked.folder, tmp_path / "copy"))


SPIKE = Grid(NOON - 3 * HOUR, 4).times
NIGHT = pd.DatetimeIndex([NOON + 14 * HOUR])


@pytest.mark.parametrize(
    ("strategy", "facts_added", "cause"),
    [
        ("energy", {"readings": readings(SPIKE, kw=21_500.0)}, "stochastic: physical check"),
        ("timer", {"readings": readings(SPIKE - 3 * DAY, kw=21_500.0)}, "after car read 21,500 kW"),
        (
            "inflexible",
            {
                "readings": readings(SPIKE, kw=21_500.0),
                "homes": HOMES.assign(connection_kw=1e6),
                "sessions": sessions(NIGHT - 3 * DAY - HOUR, 21_500.0),
            },
            "uncontrolled forecast: recent-days check",
        ),
        ("energy", {"series": series(IRRADIANCE, NIGHT, 1200.0)}, "irradiance of 1,200 W/m²"),
    ],
    ids=[
        "reading",
        "reading-that-lowers-the-forecast",
        "reading-connection-and-session",
        "weather",
    ],
)
def test_a_corrupt_forecast_gives_way_to_the_usual_day(
    workspace, sound, strategy, facts_added, cause
):
    for dataset, rows in facts_added.items():
        add(workspace, dataset, rows)
    run, bid_kw, baseline_kw = bid_at(workspace, strategy)
    assert (run.rung, run.fallbacks) == ("stored data", 1)
    assert list(bid_kw) == list(baseline_kw)
    assert np.abs(bid_kw - sound[1]).mean() < 1.5
    assert np.abs(bid_kw - sound[1]).max() < 6
    (troubled,) = Health.of(workspace).troubled.itertuples()
    assert cause in trouble(troubled)


def test_net_readings_and_readings_after_the_gate_change_nothing(workspace, sound):
    add(workspace, "net_readings", readings(SPIKE, column="net_kw", kw=21_500.0))
    add(workspace, "readings", readings(Grid(NOON, 96).times, kw=21_500.0))
    run, bid_kw, _ = bid_at(workspace)
    assert (run.fallbacks, list(bid_kw)) == (0, list(sound[0]))


@pytest.mark.parametrize(
    ("dataset", "rows"),
    [
        ("sessions", sessions(Grid(NIGHT[0] - 7 * DAY - HOUR, 7 * 96).times[::96], 21_500.0)),
        ("series", series(DAY_AHEAD, NIGHT - DAY + 2 * HOUR, 99_999.0)),
    ],
    ids=["session", "price"],
)
def test_what_can_only_move_the_car_moves_the_bid_by_no_more(workspace, sound, dataset, rows):
    add(workspace, dataset, rows)
    assert 0 < np.abs(bid_at(workspace)[1] - sound[0]).max() <= 11 + 1


def test_a_wrong_annual_load_of_a_home_without_readings_is_held_to_its_connection(workspace):
    with writing(workspace.database) as connection:
        connection.execute("DELETE FROM readings")
    add(workspace, "homes", HOMES.assign(annual_load_kwh=[35_000, 35e6]))
    run, bid_kw, _ = bid_at(workspace, "inflexible")
    assert (run.rung, bid_kw.max()) == ("stored data", approx(4 + 50 + 11, abs=1))


def test_a_battery_in_watts_is_stopped_by_the_operators_limits(workspace):
    battery = {"battery_power_kw": [0, 5e3], "battery_capacity_kwh": [0, 1e4]}
    add(workspace, "homes", HOMES.assign(connection_kw=0.0, battery_wear_eur_mwh=0.0, **battery))
    run, bid_kw, _ = bid_at(limited(workspace, buy_mw=0.04, sell_mw=0.02))
    assert (run.fallbacks, bid_kw.max(), bid_kw.min()) == (1, 40, -20)


def test_a_device_state_that_is_no_number_costs_no_gate(workspace, sound):
    class Broken(Replayed):
        def fleet_at(self, *arguments):
            seen = super().fleet_at(*arguments)
            state = seen.steered.but(battery_kwh=np.full(2, np.nan))
            return replace(seen, steered=state, alone=state)

    add(workspace, "homes", HOMES.assign(battery_power_kw=5.0, battery_capacity_kwh=10.0))
    run, bid_kw, _ = bid_at(workspace, world=Broken())
    assert (run.rung, run.fallbacks) == ("stored data", 1)
    assert np.abs(bid_kw - sound[1]).mean() < 1.5


@pytest.mark.parametrize(
    ("factors", "rung"), [([1000], "deterministic"), ([np.nan, -1000], "uncontrolled forecast")]
)
def test_each_solvers_output_is_checked(workspace, sound, monkeypatch, factors, rung):
    left, real = [*factors], orders._energy_kw
    monkeypatch.setattr(orders, "_energy_kw", lambda *a: real(*a) * (left.pop() if left else 1))
    run, bid_kw, baseline_kw = bid_at(workspace)
    assert (run.rung, run.fallbacks, list(baseline_kw)) == (rung, 1, list(sound[1]))
    assert bid_kw.sum() == approx(sound[0].sum(), rel=0.1)


def test_a_tight_limit_moves_the_energy_to_other_hours(workspace, sound):
    assert sound[0].max() > 15
    run, bid_kw, baseline_kw = bid_at(limited(workspace, buy_mw=0.013))
    assert (run.rung, run.fallbacks, bid_kw.max(), baseline_kw.max()) == ("stochastic", 1, 13, 13)
    assert bid_kw.sum() > np.minimum(sound[0], 13).sum() + 3
    assert "to stochastic within the limits. Failed: stochastic: limits.buy_mw" in str(run.notes)


def test_a_bid_without_a_price_forecast_is_costed_at_recent_prices(workspace, sound):
    run, bid_kw, _ = bid_at(limited(workspace, bid_eur=4), "inflexible")
    assert "limits.bid_eur" in str(run.notes)
    assert 0.1 < bid_kw.sum() / sound[1].sum() < 0.7


def test_an_impossible_award_is_not_traded_back(workspace):
    bid_at(workspace)
    clear(workspace, gates_of(workspace.rules, FIRST, ["day-ahead"])[0], STRATEGIES["energy"], True)
    with writing(workspace.database) as connection:
        connection.execute("UPDATE awards SET quantity_mw = 6.7 WHERE time = ?", [NIGHT[0]])
    run, bid_kw, _ = bid_at(workspace, market="intraday")
    assert (run.rung, run.fallbacks, bid_kw.any()) == ("no offer", 1, False)
    assert "physical check: intraday sells 6.6" in str(run.notes)


def test_hourly_tertiary_updates_are_checked(workspace, monkeypatch):
    workspace, strategy = limited(workspace, reserve_mw=0.005), STRATEGIES["energy+tertiary"]
    outlook = forecast(workspace, Grid(NOON, 96), NOON, list(strategy.markets))
    _, book, (offers,) = planner(workspace, REPLAYED, FIRST - DAY, strategy, outlook, NOON)
    state = REPLAYED.fleet_at(workspace, strategy.name, outlook.fleet, NOON, NOON).steered
    run = Run("mpc", strategy.name, FIRST - DAY, NOON, {})
    for kw, wanted_kw in ((4, [4]), (9, [5]), (9000, [])):
        found = {"mfrr_up": Curve.at_any_price(np.full(4, float(kw)))}
        monkeypatch.setattr(ReserveBook, "best_offers", lambda *_, found=found: found)
        rows = offers.renew(state, run)
        assert [1000 * each["quantity_mw"].max() for each in rows] == wanted_kw
    assert (run.fallbacks, book.positions_kw["mfrr_up"].max()) == (2, 5)
    assert "standing tertiary offers. Failed: physical check: mfrr_up offers 9 MW" in run.notes[-1]
