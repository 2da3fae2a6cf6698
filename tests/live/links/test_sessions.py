"""Energy is booked once, whatever becomes of the messages."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from connectors.live.handover import Commitments
from connectors.live.homes import Homes
from connectors.live.links.ledger import LEDGERS, SESSIONS
from domain.devices.link import SetPoints
from domain.timegrid import STEP
from tasks.live.commit import commit
from tasks.live.controller import Service
from tasks.live.deadlines import Deadlines
from tasks.live.ledgers import store_sessions
from tasks.live.meter import store_steps
from tasks.world.live_fleet import known_at
from tests.homes import BATTERY, second
from tests.live.links.rig import WALLBOX, Charger
from tests.workspaces import exported, ingested
from warehouse import backup


@pytest.mark.parametrize("transaction", [None, -1, 77], ids=["its own id", "-1", "made up"])
def test_offline_messages_count_once_by_their_own_time_and_steer_nothing(site, transaction):
    charger = Charger(site).connect()
    for _ in range(2):
        charger.wh = 5000
        charger.start(ago_s=7200)
        charger.transaction = transaction or charger.transaction
        charger.wh = 9000
        charger.meter(ago_s=5400)
        site.command(0)
        assert np.isnan(site.seen("ev_kw"))
        charger.wh = 12_000
        charger.stop(ago_s=3600)
    site.wait(10)
    assert site.sessions() == [(60, 7)]
    assert (site.seen("ev_kw"), site.seen("ev_charge_kwh"), site.seen("ev_plugged")) == (0, 7, 0)


def test_an_old_reading_does_not_replace_a_newer_one(site):
    charger = Charger(site).connect().plug_in()
    charger.run(6.9, 30)
    charger.is_asleep, charger.wh = True, 5010
    charger.meter(ago_s=25)
    assert (site.seen("ev_kw"), site.seen("ev_charge_kwh")) == approx((6.9, 6.9 / 120))


def test_a_session_without_its_start_or_its_end_is_booked_from_the_meter(site):
    charger = Charger(site).connect().plug_in()
    site.wait(3600)
    # The end is lost, and the next start tells what the meter had reached.
    charger.wh = 9000
    charger.start()
    site.wait(1800)
    charger.wh = 10_000
    charger.stop()
    site.seen("ev_kw")
    site.wait(7200)
    charger.wh = 15_520
    for _ in range(2):
        charger.stop(transactionId=-1)
    assert site.sessions() == [(60, 4), (30, 1), (30, 5.52)]
    assert site.seen("ev_charge_kwh") == approx(10.52)


def test_a_car_that_charged_before_the_link_counts_from_its_first_reading(site):
    charger = Charger(site).connect()
    charger.status("Available")
    charger.transaction, charger.is_asleep = 41, True
    charger.meter()
    assert site.seen("ev_plugged") == 0
    charger.transaction, charger.is_asleep = None, False
    site.wait(60)
    charger.meter()
    assert charger.run(6.9, 600, 50) == 10
    charger.status("Available")
    charger.stop(transactionId=42)
    site.wait(2)
    charger.meter()
    assert (site.sessions(), site.seen("ev_plugged")) == ([(10, 1.15)], 0)


def test_a_start_that_comes_after_its_readings_makes_no_second_session(site):
    charger = Charger(site).connect()
    charger.wh, charger.transaction = 6000, -1
    charger.meter()
    charger.wh = 5000
    charger.start(ago_s=600)
    charger.wh = 6500
    charger.stop()
    assert [kwh for _, kwh in site.sessions()] == [1.5]


def test_meters_that_start_from_zero_or_glitch_are_counted_right(site):
    charger = Charger(site).connect()
    for start_wh, readings_wh, stop_wh in (
        (0, [1000, 9e8, 0], 2000),
        (0, [500], 0),
        (80_000, [1000], 81_500),
    ):
        charger.wh = start_wh
        charger.start()
        for charger.wh in readings_wh:
            site.wait(600)
            charger.meter()
        assert site.seen("ev_plugged") == 1
        charger.stop(meterStop=stop_wh)
        site.wait(60)
    assert site.sessions() == [(30, 2), (10, 0.5), (10, 1.5)]
    assert site.seen("ev_charge_kwh") == approx(4)


@pytest.mark.parametrize("killed_after", range(4))
def test_a_kill_after_any_message_loses_and_doubles_nothing(site, killed_after):
    charger = Charger(site).connect()
    for number, (wh, message) in enumerate(
        [(5000, charger.start), (6000, charger.meter), (7000, charger.meter), (7500, charger.stop)]
    ):
        site.wait(600)
        charger.wh = wh
        message()
        if number == killed_after:
            transaction = charger.transaction
            site.kill()
            site.start()
            charger.connect(boots=False)
            # Its answer may have been lost.
            message()
            assert charger.transaction == transaction
    assert (site.sessions(), site.seen("ev_charge_kwh")) == ([(30, 2.5)], 2.5)


def test_a_message_that_cannot_be_stored_is_not_confirmed(site):
    charger, blocked = Charger(site).connect().plug_in(), site.workspace.live / SESSIONS
    blocked.rename(blocked.with_name("aside"))
    blocked.touch()
    charger.wh += 300
    assert charger.stop() == "InternalError"
    assert "cannot be stored" in site.alerts()["sessions"]
    assert "currentTime" in charger.call("Heartbeat")
    blocked.unlink()
    assert (charger.stop(), site.sessions(), site.alerts()) == ({}, [(0, 0.3)], {})


@pytest.mark.parametrize("folder", [LEDGERS, SESSIONS])
def test_a_kill_between_the_writes_of_a_start_doubles_no_session(site, folder):
    charger, blocked = Charger(site).connect(), site.workspace.live / folder
    blocked.parent.mkdir(exist_ok=True)
    blocked.touch()
    told = {"connectorId": 1, "meterStart": 0, "timestamp": charger.now(-20).isoformat()}
    assert charger.call("StartTransaction", **told) == "InternalError"
    site.kill()
    blocked.unlink()
    site.wait(60)
    site.start()
    charger.connect(boots=False).call("StartTransaction", **told)
    assert site.sessions() == [(None, 0)]


def test_each_connector_is_its_own_device_and_a_further_one_counts_for_none(site_of):
    site = site_of(WALLBOX | second(WALLBOX))
    charger, ids = Charger(site, site.link(devices=("ev", "ev2"))).connect(), []
    for connector in (1, 2, 3):
        charger.start(connector=connector)
        ids.append(charger.transaction)
    site.command(6.9, device="ev2")
    assert [each["connectorId"] for each in charger.settle().asked("SetChargingProfile")] == [2]
    site.wait(600)
    for connector in (3, 2):
        charger.stop(transactionId=ids[connector - 1], meterStop=5000 + 100 * connector)
    assert site.sessions() == [(None, 0), (10, 0.2)]
    assert "connector 3" in site.hub.state()["refused"]


class Home:
    """The controller and the warehouse behind a site. Without control it draws 1 kW."""

    def __init__(self, site_of, empty, clock, **devices):
        ingested(empty, pd.DataFrame([{"customer_id": "h0", "annual_load_kwh": 8760} | devices]))
        self.start = clock.set("23:00")
        commit(Deadlines.of(empty))
        self.site = site = site_of(fleet=Commitments.read(empty.live).fleet)
        homes = Homes(site.wire, empty.config.mqtt, empty.inbox, site.hub)
        self.service, self.workspace = Service(empty.live, homes, 60), empty
        self.charger = Charger(site).connect()
        self.service.tick(self.start)

    def step(self, meter=None, **told):
        now = self.site.wait(900)
        if meter is not None:
            self.charger.wh += 1000 * meter
            self.charger.meter()
        if told:
            self.site.wire.deliver("telemetry/h0", now, **told)
        self.service.tick(now)

    def stored(self, table):
        store_steps(Deadlines.of(self.workspace))
        return exported(self.workspace, table)

    def left_alone(self):
        store_steps(Deadlines.of(self.workspace))
        fleet = self.site.fleet
        state = known_at(self.workspace, "live", fleet, self.site.wait(0)).steered
        return list(np.array(fleet.names)[state.flagged(fleet, "manual")[:, 0]])


def test_a_charger_alone_has_its_household_forecast_and_its_outage_booked_by_time(
    site_of, empty, clock, tmp_path
):
    home = Home(site_of, empty, clock, **WALLBOX)
    charger, site = home.charger, home.site
    home.step()
    charger.plug_in()
    home.step(2.5)
    charger.socket.close()
    for _ in range(2):
        home.step()
    site.wait(600)
    charger.connect(boots=False)
    for ago_s, wh in ((1500, 9500), (600, 10_000)):
        charger.wh = wh
        charger.meter(ago_s)
    charger.stop(ago_s=600)
    site.wait(-600)
    home.step()

    steps = home.stored("telemetry")
    assert list(steps["load_kw"]) == approx([1] * 5, abs=1e-3)
    assert (steps["ev_kw"][1], list(steps["silent"])) == (10, [True, False, True, True, True])
    meter = exported(empty, "meter")
    assert meter["load_kw"].isna().all()
    assert list(meter["net_kw"]) == approx([1 + 8, 1 + 2, 1], abs=1e-3)
    assert not store_sessions(Deadlines.of(empty))
    (session,) = exported(empty, "charging", parse_dates=["plug_in", "plug_out"]).itertuples()
    assert (session.plug_in, session.plug_out) == (home.start + STEP, home.start + 4 * STEP)
    assert session.energy_kwh == 5

    backup.back_up(empty, tmp_path / "backup.zip")
    backup.restore(tmp_path / "backup.zip", tmp_path / "restored")
    for name in ("links/links.json", "live/ledgers"):
        assert (tmp_path / "restored" / name).exists()


def test_a_charger_and_a_gateway_are_one_home_and_fall_silent_apart(site_of, empty, clock):
    home = Home(site_of, empty, clock, **WALLBOX, **BATTERY)
    charger, site = home.charger, home.site

    def gateway(step):
        # What it says of the charger's energy must not count beside the charger's own word.
        own = {"ev_kw": 3, "ev_charge_kwh": step, "ev_kwh": 20, "battery_kwh": 0}
        return own | {"load_kw": 2, "load_kwh": step / 2}

    charger.plug_in()
    home.step(2.5, **gateway(1))
    assert (site.seen("ev_kw"), site.seen("ev_kwh"), site.seen("load_kw")) == approx((11.04, 20, 2))
    set_points = SetPoints(np.nan_to_num(SetPoints.none(site.fleet).device_kw, nan=6.9))
    site.hub.send(site.fleet, set_points, site.wait(0), np.nan)
    told = site.wire.sent["set-points/h0"]
    assert (told["ev_kw"], told["battery_kw"], charger.settle().amps) == (None, 6.9, 10)

    home.step(1, **gateway(2))
    home.step(1)
    assert home.left_alone() == ["battery"]
    home.step(**gateway(4))
    assert home.left_alone() == ["ev"]
    home.step(3, **gateway(5))
    assert home.left_alone() == []

    steps, meter = home.stored("telemetry"), exported(empty, "meter").set_index("time")
    assert list(steps["ev_kw"][1:3]) == approx([4, 4])
    assert list(meter["load_kw"].dropna()) == approx([2, 2])
    net_kw = meter["net_kw"].reindex(steps["time"]).fillna(steps.set_index("time")["net_kw"])
    assert list(net_kw[1:]) == approx([2 + 4, 2 + 4, 2 + 6, 2 + 6], abs=1e-3)


def test_a_gateway_without_a_load_meter_is_heard(site):
    site.wire.deliver("telemetry/h0", site.wait(0), ev_kw=3)
    assert (site.seen("ev_kw"), np.isnan(site.seen("load_kw"))) == (3, True)
