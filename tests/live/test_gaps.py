"""`serve` on Germany's services: series that stop coming, and binding prices that come late."""

import pytest
from pytest import approx

from connectors.live import handover
from connectors.services.client import Pace
from domain.markets.assumed import ASSUMED, ESTIMATED
from domain.markets.products import AFRR_UP, series_of
from domain.markets.series import ESTIMATES, LONG, TEMPERATURE
from domain.timegrid import DAY, HOUR, STEP
from flows.live import flows
from tasks.books.retention import thin
from tasks.live.commit import commit
from tasks.live.deadlines import Deadlines
from tasks.live.health import Health
from tasks.live.watch import raise_alerts
from tasks.world import SERVED
from tests.german_services import binding_at
from tests.live.rig import controller_of, orders, with_settings
from tests.services import TOKENS, german_services
from tests.workspaces import FIRST, configured, exported, simulated
from warehouse import retention
from warehouse.database import writing


@pytest.fixture
def german(tmp_path, clock, monkeypatch):
    """With nine days of history, but no calls, energy prices or imbalance prices."""
    monkeypatch.setattr(flows, "_fetch", lambda *_: None)
    desk = simulated(tmp_path / "desk", "de", homes=3, history_days=9, preset="austria")
    forget(desk, "imbalance.*|afrr.*(ratio|energy).*")
    desk = configured(desk, scenarios=1, history_days=7, pools=4, control_pools=4)
    return with_settings(desk, "exchange", awards="published")


def forget(desk, pattern):
    with writing(desk.database) as connection:
        connection.execute("DELETE FROM series WHERE name SIMILAR TO ?", [pattern])


def report(desk, end):
    commit(Deadlines.of(desk))
    service, wire = controller_of(desk)
    service.tick(end - STEP)
    for home in handover.Commitments.read(desk.live).fleet.customer_id:
        levels = {"battery_kwh": 6, "boiler_c": 60, "room_c": 21}
        wire.deliver(f"telemetry/{home}", end, load_kw=2, load_kwh=1, **levels)
    service.tick(end)


def test_capacity_is_sold_on_assumptions_and_held_after_its_market_drops_out(german, clock, hook):
    desk = with_settings(with_settings(german, "serve", strategy="all-markets"), "mqtt", host="x")
    report(desk, clock.set("08:00"))
    clock.set("08:30")
    flows.bid_flow.fn(str(desk.folder), "secondary")
    assert orders(desk, f"{FIRST}_secondary")["quantity_mw"].sum() > 0

    forget(desk, f"{AFRR_UP.capacity_price}|{TEMPERATURE}")
    clock.set("11:30")
    flows.bid_flow.fn(str(desk.folder), "day-ahead")
    report(desk, clock.set("08:00", FIRST))
    flows.mpc_flow.fn(str(desk.folder))
    assert handover.Commitments.read(desk.live).reserve_kw.any()
    now = clock.set("08:30", FIRST)
    flows.bid_flow.fn(str(desk.folder), "secondary")
    assert not orders(desk, f"{FIRST + DAY}_secondary")["quantity_mw"].any()

    runs = exported(desk, "runs").sort_values("run_id").dropna(subset="rung")
    assert list(runs["rung"]) == ["stochastic", "stochastic", "renewed", "mpc", "no offer"]
    assert list(runs["fallbacks"]) == [0, 0, 0, 0, 1]
    sold, energy, *_ = runs["notes"]
    assert ASSUMED in sold and "The secondary market drops out" in energy
    raise_alerts(desk, Health.of(desk).problems(), now)
    for name in {*series_of("secondary"), TEMPERATURE, LONG} - {"afrr_down_capacity_eur_mw_h"}:
        assert any(f"No {name} is stored" in text for text in hook.texts), name


def test_a_day_settles_on_estimates_and_again_when_the_binding_prices_come(
    german, clock, monkeypatch
):
    for name, token in TOKENS.items():
        monkeypatch.setenv(name, token)
    monkeypatch.setattr(Pace, "wait", lambda *_: None)
    with german_services(FIRST, FIRST) as services:
        desk, folder = services.point(german), str(german.folder)
        clock.set("11:30")
        flows.bid_flow.fn(folder, "day-ahead")
        clock.set("15:00", FIRST + DAY)
        flows.fetch(desk, FIRST, FIRST, ["netztransparenz"], only=ESTIMATES.values())
        flows.settle_flow.fn(folder)
        # Even a billed month keeps the rows that its new version will need.
        monkeypatch.setattr(retention, "first_unbilled", lambda *_: None)
        thin(configured(desk, detail_days=2), SERVED, Deadlines.of(desk).strategy, FIRST + 40 * DAY)
        for now in (binding_at(FIRST) - HOUR, binding_at(FIRST) + HOUR):
            clock.set(now)
            flows.late_data_flow.fn(folder)
            flows.settle_flow.fn(folder)
    first, second = exported(desk, "revisions").itertuples()
    assert ESTIMATED in first.notes and ESTIMATED not in second.notes
    assert "Settled again after netztransparenz" in second.notes
    dearer_eur_mwh = (services.table[LONG] - services.table[ESTIMATES[LONG]]).to_numpy()
    old, new = (rows for _, rows in exported(desk, "settlement-versions").groupby("version"))
    short_mwh = (new["metered_mwh"] - new["day_ahead_mwh"]).to_numpy()
    changes_eur = new["imbalance_cost_eur"].to_numpy() - old["imbalance_cost_eur"].to_numpy()
    assert changes_eur == approx(short_mwh * dearer_eur_mwh, abs=0.0101)
    assert changes_eur.any()
