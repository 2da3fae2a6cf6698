"""`serve --once` on `es`, from an empty workspace to a settled day. All series are made up."""

from datetime import date
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from domain.config import Workspace
from domain.markets.rules import load_rules
from domain.timegrid import DAY, HOUR, STEP
from flows.live import flows
from flows.live.serve import serve
from reports.summary import summarise
from tasks.live.commit import commit
from tasks.live.deadlines import Deadlines
from tests.live.rig import controller_of, drop, market_table, orders, sent, with_settings
from tests.services import TOKENS, Services
from tests.workspaces import configured, exported, ingested

TODAY = date(2026, 3, 3)
EVE, SECOND = TODAY - DAY, pd.Timedelta(seconds=1)
HOMES, LOAD_KW = ["a", "b", "c"], 1.0
COUNTERS = ["load_kwh", "battery_charge_kwh", "battery_discharge_kwh"]
PRICES = {"day_ahead": "day_ahead_eur_mwh", "intraday": "intraday_eur_mwh"}
GATES = {
    "11:30": "day-ahead",
    "14:30": "intraday-1",
    "15:30": "secondary",
    "19:30": "secondary-energy",
    "21:30": "intraday-2",
    "22:30": "tertiary",
}


class Operation:
    """The desk, homes whose batteries do as told, and a trading system that wins all it bids."""

    def __init__(self, desk, clock, table):
        self.desk, self.clock, self.table, self.awards = desk, clock, table, {}
        self.service, self.wire = controller_of(desk)
        self.last, self.counted_kwh = table.index[0], pd.DataFrame(0.0, COUNTERS, HOMES)

    def serve(self, *when):
        self.clock.set(*when)
        serve(self.desk.folder, once=True)
        for name in sorted(set(sent(self.desk)) - self.awards.keys()):
            if name.split("_")[1] not in ("tertiary", "secondary-energy"):
                self._award(name)

    def tick(self, now):
        """Returns what the meters will show."""
        passed_h, self.last = (now - self.last) / HOUR, self.clock.set(now)
        for home, kw in zip(HOMES, self._told_kw(), strict=True):
            told = {"load_kw": LOAD_KW, "battery_kw": kw, "battery_kwh": 10}
            self.counted_kwh[home] += passed_h * np.maximum([LOAD_KW, kw, -kw], 0)
            counted = self.counted_kwh[home].to_dict()
            self.wire.deliver(f"telemetry/{home}", now, **told, **counted, simulated=True)
        self.service.tick(now)
        return LOAD_KW * len(HOMES) + sum(self._told_kw())

    def report(self, end):
        self.wire.sent.clear()
        commit(Deadlines.of(self.desk))
        self.service.tick(end - STEP)
        for now in (end - STEP, end):
            self.tick(now)

    def bought_kw(self):
        rows = pd.concat(self.awards.values())
        rows = rows[rows["product"].isin(list(PRICES))]
        kw = 1000 * rows.groupby(pd.to_datetime(rows["time"]))["quantity_mw"].sum()
        # At the meters, after the rules' losses.
        return kw.where(kw < 0, kw / 1.17)

    def _told_kw(self):
        return [self.wire.sent.get(f"set-points/{h}", {}).get("battery_kw") or 0 for h in HOMES]

    def _award(self, name):
        bids = orders(self.desk, name)
        rows = bids.groupby(["delivery_id", "product", "time"], as_index=False)["quantity_mw"].sum()
        names = rows["product"].map(lambda p: PRICES.get(p, f"{p}_capacity_eur_mw_h"))
        prices = [self.table[n][start] for n, start in zip(names, rows["time"], strict=True)]
        if "continuous" in name:
            prices = bids["price_eur"]
        elif name.endswith("secondary"):
            prices = np.divide(prices, 4)
        self.awards[name] = rows.assign(price_eur=prices)
        drop(self.desk, f"{name}.csv", self.awards[name])


@pytest.fixture
def services(clock, monkeypatch):
    for name, token in TOKENS.items():
        monkeypatch.setenv(name, token)
    monkeypatch.delenv("PREFECT_API_URL", raising=False)
    # Weeks of history would only take time.
    monkeypatch.setattr(flows, "BACKFILLED_DAYS", 3)
    monkeypatch.setattr(flows.ladders, "HISTORY_DAYS", 3)
    rules = load_rules("es")
    with Services(market_table(rules, TODAY, history_days=5), rules) as services:
        yield services


def test_a_day_from_fetch_through_every_duty_to_its_settlement(tmp_path, clock, services):
    desk = Workspace.create(tmp_path / "desk", "es", "through-provider")
    desk = configured(desk, scenarios=2, history_days=7, pools=3, control_pools=3)
    batteries = {"battery_capacity_kwh": 20, "battery_power_kw": 5, "annual_load_kwh": 8760}
    ingested(desk, pd.DataFrame({"customer_id": HOMES, **batteries}))
    desk = with_settings(desk, "serve", strategy="all-markets")
    desk = services.point(with_settings(desk, "mqtt", host="127.0.0.1"), recheck_h=0)
    run = Operation(desk, clock, services.table)

    for number, opens in enumerate(GATES, start=1):
        run.report(clock.set(opens, EVE).floor(HOUR))
        run.serve(opens, EVE)
        assert sent(desk) == sorted(f"{TODAY}_{name}" for name in [*GATES.values()][:number])
    assert {each.source for each in services.requests} == {"omie", "esios", "entsoe", "open-meteo"}
    keys = ["product", "time"]
    sold_mw = run.awards[f"{TODAY}_secondary"].set_index(keys)["quantity_mw"]
    backup = orders(desk, f"{TODAY}_secondary-energy").set_index(keys)
    assert backup["quantity_mw"].to_dict() == approx(sold_mw[sold_mw > 0].to_dict())

    for hour in ("09:00", "09:30"):
        run.report(clock.set(hour, TODAY))
    run.serve("09:30", TODAY)
    assert f"{TODAY}_intraday-3" in sent(desk)

    # Of the quarter-hours with upward reserve, one is followed: that with the steepest ramp.
    sold_kw = 1000 * sold_mw["afrr_up"].rename(pd.Timestamp)
    start = run.bought_kw().diff().abs()[sold_kw > 1][clock.set("11:00", TODAY) :][:-2].idxmax()
    run.report(start)
    run.serve(start + 3 * SECOND)
    update = orders(desk, f"{TODAY}_secondary-energy_{start:%Y%m%d-%H%M}")
    assert set(update["time"]) == {(start + 2 * STEP).isoformat()}
    assert update["quantity_mw"].sum() == approx(sold_mw[:, update["time"][0]].sum())

    # The signal changes every four seconds, and so do the set-points.
    assert run.service.period == 4 * SECOND
    instants = pd.date_range(start + 5 * SECOND, start + STEP + SECOND, freq="4s")
    signals, metered_kw = 0.2 + 0.1 * (-1) ** np.arange(len(instants)), []
    for now, signal in zip(instants, signals, strict=True):
        run.wire.deliver("operator/signal", clock.set(now), signal=signal)
        metered_kw.append(run.tick(now))
    up_kw, level = sold_kw[start], slice(80, 140)
    assert np.diff(metered_kw[level]) == approx(-up_kw * np.diff(signals[level]), abs=0.01)

    run.serve("14:05", TODAY + DAY)
    tracking = exported(desk, "tracking", TODAY, TODAY, parse_dates=["time"]).set_index("time")
    followed = tracking[start + 10 * SECOND : start + STEP - SECOND]
    ramp = np.array([-5, 5, 10, 20]) * 60
    corners_kw = run.bought_kw()[[start - STEP, start, start, start + STEP]]
    programme_kw = np.interp((followed.index - start) / SECOND + 5, ramp, corners_kw)
    assert np.ptp(programme_kw) > 1.5
    assert followed["scheduled_kw"].to_numpy() == approx(programme_kw, abs=1e-3)
    due_kw = followed["scheduled_kw"] - followed["afrr_up_kw"]
    assert followed["metered_kw"].to_numpy() == approx(due_kw.to_numpy(), abs=0.03 * up_kw + 0.1)

    ledger, discounts = (
        exported(desk, name, TODAY, TODAY, dtype=str) for name in ("settlement", "discounts")
    )
    assert len(ledger) == 96
    assert sum(map(Decimal, ledger["net_cost_eur"])) == sum(
        map(Decimal, discounts["allocated_cost_eur"])
    )
    summary = summarise(desk, TODAY, TODAY)
    totals = summary["strategies"]["live"]
    assert totals["reserve_requested_mwh"] == approx(0.2 * up_kw / 4000, rel=0.1)
    assert totals["reserve_not_supplied_mwh"] < 0.05 * totals["reserve_requested_mwh"]
    assert totals["capacity_cost_eur"] < 0 == totals["missing_offers_cost_eur"]
    assert totals["system_services_cost_eur"] > 0
    assert ledger["intraday_mwh"].astype(float).any()
    assert not exported(desk, "runs", TODAY, TODAY)["fallbacks"].any()
    assert not list((desk.inbox / "rejected").glob("*"))
