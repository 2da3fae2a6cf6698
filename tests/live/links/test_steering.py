"""Chargers with the faults that their users report, each steered all the same."""

import json
import threading
from datetime import datetime

import numpy as np
import pytest
from pytest import approx

from tests.live.links.rig import WALLBOX, Charger

UNIT, LEVEL = "ChargingScheduleAllowedChargingRateUnit", "ChargeProfileMaxStackLevel"


def profiles(charger):
    return [each["csChargingProfiles"] for each in charger.asked("SetChargingProfile")]


def unit(profile):
    return profile["chargingSchedule"]["chargingRateUnit"]


def test_a_charger_that_tells_nothing_gets_amps_at_level_0_and_only_on_change(site):
    charger = Charger(site).connect().plug_in()
    charger.accepts = lambda p: (unit(p), p["stackLevel"]) == ("A", 0)
    assert charger.run(6.9, 60) == 10
    assert charger.run(7.0, 20) == 10
    assert charger.run(5.06) == 7.3
    assert [p["chargingProfilePurpose"] for p in profiles(charger)] == ["TxDefaultProfile"] * 2
    assert (site.seen("ev_kw"), site.seen("ev_plugged")) == approx((7.3 * 0.69, 1))
    assert site.seen("ev_charge_kwh") == approx((charger.wh - 5000) / 1000)


def test_a_charger_that_takes_only_power_gets_watts(site):
    charger = Charger(site, **{UNIT: "Power"}).connect().plug_in()
    assert charger.run(6.9) == 10
    assert list(map(unit, profiles(charger))) == ["W"]


@pytest.mark.parametrize("told", [3, 2], ids=["currents", "only power"])
def test_the_phases_are_learnt_from_the_meter(site, told):
    charger = Charger(site).connect()
    charger.phases, charger.measurands = 1, Charger.measurands[:told]
    charger.plug_in().run(6.9, 40)
    assert charger.run(2.3) == 10


def test_below_6_a_it_pauses_with_0_and_never_stops_the_transaction(site):
    charger = Charger(site).connect().plug_in()
    assert [charger.run(kw) for kw in (4.14, 4.1, -3, 11.04)] == [6, 0, 0, 16]
    assert not any("Stop" in action or "Reset" in action for action, _ in charger.calls)


def test_a_car_takes_some_current_before_its_first_pause(site):
    charger = Charger(site).connect()
    charger.start()
    site.command(0)
    assert charger.settle().amps == 6
    assert charger.run(0, 20) == 0


def test_a_rejected_stack_level_is_lowered_and_remembered_past_a_restart(site):
    charger = Charger(site, **{LEVEL: "3"}).connect().plug_in()
    charger.accepts = lambda p: p["stackLevel"] < 2
    assert (charger.run(6.9), charger.run(0)) == (10, 0)
    charger.stop()
    site.kill()
    site.start()
    assert charger.connect(boots=False).plug_in().run(4.14) == 6
    assert [p["stackLevel"] for p in profiles(charger)] == [3, 2, 1, 1, 1]


def test_a_profile_that_is_accepted_and_ignored_gives_way_to_the_other_purpose(site):
    charger = Charger(site).connect().plug_in()
    charger.obeys = lambda p: p.get("transactionId") == charger.transaction
    assert charger.run(6.9, 50) == 16
    assert charger.run(6.9, 30) == 10
    assert site.alerts() == {}


@pytest.mark.parametrize(("flaw", "alert"), [("obeys", "ignores"), ("accepts", "refuses")])
def test_one_that_follows_no_profile_raises_an_alert_and_is_not_counted_on(site, flaw, alert):
    charger = Charger(site).connect().plug_in()
    setattr(charger, flaw, lambda _: False)
    charger.run(6.9, 180, 30)
    assert charger.credentials[0] in site.alerts()[f"charger {alert}"]
    assert (site.seen("ev_manual"), charger.profiles) == (1, {})
    tried = len(charger.calls)
    charger.run(6.9, 30)
    assert len(charger.calls) == tried


def test_a_car_that_lags_behind_falling_limits_is_not_taken_to_ignore_them(site):
    charger = Charger(site).connect().plug_in()
    for amps in (14, 11, 8, 6, 0):
        charger.meter()
        site.wait(20)
        charger.meter()
        site.command(amps * 0.69)
        charger.settle()
    assert {p["chargingProfilePurpose"] for p in profiles(charger)} == {"TxDefaultProfile"}


def test_a_profile_that_was_dropped_in_a_rest_comes_again_when_charging_resumes(site):
    charger = Charger(site).connect().plug_in()
    charger.status("SuspendedEV")
    charger.is_asleep = True
    charger.run(6.9)
    charger.profiles.clear()
    charger.is_asleep = False
    charger.status("Charging")
    assert charger.settle().amps == 10


def test_a_profile_starts_a_minute_back_and_still_lasts_its_whole_expiry(site):
    charger = Charger(site).connect().plug_in()
    charger.ahead_s = -25
    sent_at = site.wait(0)
    assert charger.run(0) == 0
    schedule = profiles(charger)[0]["chargingSchedule"]
    assert (sent_at - datetime.fromisoformat(schedule["startSchedule"])).seconds == 60
    assert schedule["duration"] == 60 + 900


@pytest.mark.parametrize("ahead_s", [3600, -7200])
def test_a_clock_that_is_hours_off_gets_profiles_in_its_own_time(site, ahead_s):
    charger = Charger(site).connect()
    charger.ahead_s = ahead_s
    assert charger.plug_in().run(6.9, 30) == 10
    assert site.seen("ev_kw") == approx(6.9)
    site.wait(900)
    assert charger.amps == 16


@pytest.mark.parametrize("models", [["acme h*"], []], ids=["by setting", "by rejection"])
def test_a_model_that_needs_it_gets_relative_profiles_that_expire_too(site_of, models):
    site = site_of(relative_models=models)
    charger = Charger(site).connect().plug_in()
    charger.accepts = lambda p: bool(models) or p["chargingProfileKind"] == "Relative"
    site.wait(7200)
    assert charger.run(0) == 0
    assert "startSchedule" not in profiles(charger)[-1]["chargingSchedule"]
    site.wait(890)
    assert charger.amps == 16


def test_a_car_that_does_not_wake_raises_an_alert_and_is_never_paused_again(site):
    charger = Charger(site).connect().plug_in()
    charger.run(0)
    assert charger.run(6.9, 400, 50) == 10
    assert (charger.run(0), site.alerts()) == (0, {})
    charger.is_asleep = True
    charger.run(6.9, 350, 50)
    assert ("charger sleeps" in site.alerts(), charger.profiles) == (True, {})
    charger.stop()
    charger.is_asleep = False
    site.wait(60)
    assert (charger.plug_in().run(0, 100, 50), site.alerts()) == (6, {})


def test_only_energy_power_and_current_are_asked_for_and_not_again_after_a_reboot(site):
    charger = Charger(site, MeterValueSampleInterval="5").connect().connect()
    (change,) = charger.asked("ChangeConfiguration")
    assert change == {"key": "MeterValuesSampledData", "value": ",".join(Charger.measurands)}


def test_payloads_off_the_schema_are_read_and_the_connection_stays(site):
    charger = Charger(site).connect()
    for junk in ("", "{", "[]", "[2]", '[3,"nobody",{}]', "[" * 5000, b"\xff", '[9,"a","b",{}]'):
        charger.socket.send(junk)
    assert charger.call("Frobnicate") == "NotImplemented"
    charger.socket.send(json.dumps([2, "null", "StatusNotification", None]))
    assert json.loads(charger.socket.recv(10)) == [3, "null", {}]
    told = {"ConnectorId": "1", "idTag": "x" * 99, "meterStart": "1000.0", "color": "red"}
    charger.call("StartTransaction", **told, timestamp="yesterday")
    now = site.wait(600).tz_localize(None)
    values = [
        {"value": "2,5", "unit": "kwh", "context": "Other!"},
        *({"value": 2.3, "measurand": "power.active.import", "unit": "kW", "phase": phase}
          for phase in ("L1-N", "L2-N", "L3-N")),
        {"value": "NaN", "measurand": "Current.Import"},
        {"value": "A1B2", "format": "SignedData"},
        None,
    ]  # fmt: skip
    reading = {"timestamp": str(now), "sampledValue": values}
    assert charger.call("MeterValues", connectorId=1, meterValue=reading) == {}
    assert (site.seen("ev_kw"), site.seen("ev_charge_kwh")) == approx((6.9, 1.5))


def test_a_limit_is_renewed_while_it_is_wanted_and_ends_by_itself_once_flexbid_dies(site):
    charger = Charger(site).connect().plug_in()
    assert charger.run(0, 1000, 50) == 0
    assert len(profiles(charger)) == 2
    site.kill()
    site.wait(900)
    assert charger.amps == 16


def test_the_charger_is_handed_back_without_a_command_a_car_or_a_controller(site):
    charger = Charger(site).connect().plug_in()
    assert (charger.run(0), charger.run(np.nan), charger.run(0)) == (0, 16, 0)
    site.wait(61)
    assert charger.settle().amps == 16
    charger.run(0)
    charger.stop()
    assert charger.settle().profiles == {}

    charger.plug_in().run(0)
    (stopping := threading.Thread(target=site.hub.__exit__)).start()
    assert json.loads(charger.socket.recv(10))[2] == "ClearChargingProfile"
    stopping.join()


def test_a_profile_from_before_a_restart_is_cleared_unless_it_is_replaced(site):
    charger = Charger(site).connect().plug_in()
    charger.run(0)
    site.kill()
    site.start()
    assert charger.connect(boots=False).amps == 0
    site.wait(30)
    assert charger.settle().amps == 16


def test_a_dimming_reaches_a_charger_without_a_plan(site_of):
    site = site_of(WALLBOX | {"dimmable": True})
    charger = Charger(site).connect().plug_in()
    site.command(np.nan, dim_kw=4.2)
    assert charger.settle().amps == 6


class Station(Charger):
    version = "2.0.1"

    def answer(self, action, payload):
        if action == "GetVariables":
            (asked,) = payload["getVariableData"]
            value = {"RateUnit": "W", "ProfileStackLevel": "4"}.get(asked["variable"]["name"], "")
            told = {"attributeStatus": "Accepted", "attributeValue": value}
            return {"getVariableResult": [asked | told]}
        return {"status": "Rejected" if "TxDefault" in json.dumps(payload) else "Accepted"}

    def event(self, kind, kwh, **more):
        value = {"value": kwh, "unitOfMeasure": {"unit": "Wh", "multiplier": 3}}
        time, about = self.now().isoformat(), {"transactionId": "t-1", "chargingState": "Charging"}
        readings = [{"timestamp": time, "sampledValue": [value]}]
        told = {"eventType": kind, "timestamp": time, "meterValue": readings}
        self.call("TransactionEvent", **told, transactionInfo=about, **more)


def test_version_2_0_1_is_metered_and_steered_within_its_schemas(site):
    station = Station(site).connect()
    station.event("Started", 70, evse={"id": 1}, idToken={"idToken": "x", "type": "Local"})
    site.wait(360)
    station.event("Updated", 71)
    assert (site.seen("ev_kw"), site.seen("ev_charge_kwh")) == approx((10, 1))
    site.command(6.9)
    profile = station.settle().asked("SetChargingProfile")[-1]["chargingProfile"]
    assert (profile["transactionId"], profile["stackLevel"]) == ("t-1", 4)
    assert profile["chargingSchedule"][0]["chargingSchedulePeriod"][0]["limit"] == 6900
    site.wait(240)
    for _ in range(2):
        station.event("Ended", 71.5)
    assert station.settle().asked("ClearChargingProfile")
    assert site.sessions() == [(10, 1.5)]
