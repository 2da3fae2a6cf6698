"""The controller service and the metering behind it, followed by hand."""

import json

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from connectors.live import handover, payloads, spool
from connectors.live.homes import Homes
from connectors.live.metering import Surroundings, meter, state_at, unknown_devices
from connectors.live.simulator import Gateways
from domain.devices.link import SetPoints
from domain.errors import InputError
from domain.live_settings import MqttSettings
from domain.markets.products import SLOT
from domain.timegrid import DAY, HOUR, STEP
from flows.live import flows
from optimization.control.regulator import Decision
from tasks.live.commit import commit
from tasks.live.deadlines import Deadlines
from tasks.live.meter import store_steps
from tasks.live.watch import keep_watch
from tasks.world.live_fleet import known_at
from tests.builders import CALENDAR, GRID, MIDNIGHT, fleet_of
from tests.homes import BATTERY, homes_of, life_of, second
from tests.live.rig import Wire, controller_of, drop, orders, sent, with_settings
from tests.workspaces import FIRST, configured, exported, ingested, simulated
from warehouse.inputs.view import LATEST, as_of
from warehouse.outputs import runs

SECOND = pd.Timedelta(seconds=1)
ODD = "a/b#+ ñ"
CAR = {"ev_capacity_kwh": 40, "ev_power_kw": 10, "ev_v2g": True, "ev_efficiency": 1}
FLEET = pd.DataFrame({"customer_id": [ODD, "rui"], "annual_load_kwh": 8760, **CAR})


class Street:
    """Two homes that draw 1 kW and do as they are told, with cars that start half full."""

    def __init__(self, workspace, clock):
        self.workspace, self.clock = workspace, clock
        self.now = clock.set("23:45")
        self.homes = {
            home: {
                "load_kw": 1,
                "load_kwh": 0,
                "ev_kw": 0,
                "ev_charge_kwh": 0,
                "ev_discharge_kwh": 0,
                "ev_kwh": 20,
            }
            for home in (ODD, "rui")
        }
        self.silent, self.signal, self.plans, self.deaf = set(), None, True, set()
        commit(Deadlines.of(workspace))
        self.restart()

    def restart(self):
        self.service, self.wire = controller_of(self.workspace)
        self.service.tick(self.now)

    def told_kw(self, home):
        message = self.wire.sent.get(payloads.home_topic(payloads.SET_POINTS, home))
        return message["ev_kw"] if message and pd.Timestamp(message["expires"]) > self.now else None

    def run(self, minutes):
        for _ in range(6 * minutes):
            for home, values in self.homes.items():
                values["ev_kw"] = kw = (self.told_kw(home) or 0) * (home not in self.deaf)
                for name, change_kw in (
                    ("load", 1),
                    ("ev", kw),
                    ("ev_charge", max(kw, 0)),
                    ("ev_discharge", max(-kw, 0)),
                ):
                    values[f"{name}_kwh"] += change_kw / 360
            self.now = self.clock.set(self.now + 10 * SECOND)
            for home in self.homes.keys() - self.silent:
                topic = payloads.home_topic(payloads.TELEMETRY, home)
                leaves = "2016-01-12T08:00+01:00"
                self.wire.deliver(
                    topic, self.now, ev_plugged=True, ev_departure=leaves, **self.homes[home]
                )
            if self.signal is not None:
                self.wire.deliver(payloads.SIGNAL, self.now, signal=self.signal)
            self.details = self.service.tick(self.now)
            if self.now == self.now.floor(STEP) and self.plans:
                flows.mpc_flow.fn(str(self.workspace.folder))
                self.service.tick(self.now)


def street_of(tmp_path, clock, strategy="energy", fleet=FLEET, **sold_kw):
    workspace = configured(simulated(tmp_path / "street", homes=0, history_days=6), scenarios=3)
    ingested(workspace, fleet)
    workspace = with_settings(
        with_settings(workspace, "mqtt", host="broker"), "serve", strategy=strategy
    )
    hours = workspace.rules.grid(FIRST).times[::4]
    for gate in Deadlines.of(workspace).gates(FIRST):
        rows = pd.concat(
            pd.DataFrame(
                {"time": hours, "product": name, "quantity_mw": sold_kw.get(name, 0) / 1000}
            )
            for name in gate.products
        ).assign(auction=gate.name, minutes=60, baseline_mw=0.0, price_eur=0.0)
        rows = rows.assign(energy_price_eur=np.nan, known_at=gate.cutoff)
        run = runs.Run(gate.name, "live", FIRST, gate.cutoff, {}, rung="missed")
        runs.record(workspace.database, run, {"bids": rows.reset_index(drop=True)})
    return Street(workspace, clock)


def test_the_signal_is_followed_and_tracked_across_a_restart(tmp_path, clock):
    street = street_of(tmp_path, clock, "energy+secondary", day_ahead=8, afrr_up=8, afrr_down=4)
    street.signal = 0.5
    street.run(22)
    assert street.told_kw(ODD) + street.told_kw("rui") + 2 <= 8 - 4 + 1e-3
    street.restart()
    street.run(8)
    tracking = exported(street.workspace, "tracking")
    assert len(tracking) == 90
    # The restart costs the slot that was running, and the one in which no home had reported yet.
    met = (tracking["afrr_up_kw"] == 4) & (tracking["metered_kw"] <= 4.001)
    assert 88 <= met.sum() < 90
    metered_kw = exported(street.workspace, "telemetry", FIRST, FIRST)["net_kw"].sum()
    assert metered_kw == approx(tracking["metered_kw"].mean(), abs=0.15)

    street.signal = None
    street.run(2)
    assert street.details["lacks_signal"]


def test_a_day_is_learnt_from_once_it_is_over_and_only_once(tmp_path, clock):
    street = street_of(tmp_path, clock, day_ahead=22, fleet=FLEET.assign(ev_efficiency=0.9))
    street.run(45)
    for now in (street.now, MIDNIGHT + DAY + STEP, MIDNIGHT + DAY + HOUR):
        assert exported(street.workspace, "fits").empty == (clock.set(now) < MIDNIGHT + DAY + HOUR)
        flows.learning_flow.fn(str(street.workspace.folder))
    fits = exported(street.workspace, "fits").set_index(["name", "customer_id"])
    assert set(fits["day"]) == {str(FIRST)}
    # These cars lose nothing, whichever way the plan has sent them.
    efficiency, size = (fits["value"][name, "rui"] for name in ("ev_efficiency", "ev_size_share"))
    assert max(efficiency / size, efficiency * size) == approx(1, abs=0.03)


def test_what_the_meters_have_shown_outlasts_a_step_and_a_restart(tmp_path, clock):
    street = street_of(tmp_path, clock, "energy+secondary", day_ahead=8, afrr_up=4, afrr_down=2)
    street.signal, street.deaf = -1, {"rui"}
    street.run(18)
    assert street.told_kw(ODD) == approx(8 + 2 - 2, abs=1e-3)
    assert street.told_kw("rui") > 2
    street.run(12)
    street.restart()
    street.run(1)
    assert street.told_kw(ODD) == approx(8, abs=1e-3)
    street.run(15)
    assert street.details["straying"] == 1


def test_a_silent_home_drops_out_and_its_counters_make_up_for_the_gap(tmp_path, clock):
    street = street_of(tmp_path, clock, day_ahead=12)
    street.run(20)
    assert street.told_kw("rui") is not None
    street.silent = {"rui"}
    street.run(3)
    assert (street.told_kw("rui"), street.details["silent"]) == (None, 1)
    street.run(10)
    plan = spool.read_arrays(street.workspace.live / handover.PLAN)
    # It is expected to charge at once, and the other car to make room for that.
    demand = Decision.of(plan).demand
    assert demand.least_kw[0, 1] == demand.most_kw[0, 1] == approx(10)
    assert not plan["steered"][:, 1].any()
    assert list(exported(street.workspace, "devices").query("silent")["customer_id"]) == ["rui"]

    street.silent = set()
    street.run(13)
    assert street.told_kw("rui") is not None
    made_up = exported(street.workspace, "meter").dropna(subset="net_kw")
    assert list(made_up["customer_id"]) == ["rui"] * 2
    assert made_up["net_kw"].sum() / 4 == approx(0.5 + street.homes["rui"]["ev_kwh"] - 20, abs=0.2)


def test_without_a_new_plan_the_set_points_expire(tmp_path, clock):
    street = street_of(tmp_path, clock, day_ahead=12)
    street.run(16)
    street.plans = False
    street.run(15)
    assert street.told_kw(ODD) is not None
    street.run(2)
    assert (street.told_kw(ODD), street.details["has_plan"]) == (None, False)


def test_a_home_is_cleared_on_its_newest_reading_within_its_export_limit(tmp_path, clock):
    home = {"customer_id": "ana", "annual_load_kwh": 8760, "pv_kwp": 10, "export_limit_kw": 2}
    fleet = pd.DataFrame([home | {"battery_capacity_kwh": 10, "battery_power_kw": 3}])
    street = street_of(tmp_path, clock, fleet=fleet, day_ahead=1)
    midnight, folder = street.now + STEP, street.workspace.folder

    def told(slot, load_kw=1, pv_kw=0):
        now = clock.set(midnight + slot * SLOT)
        street.wire.sent.clear()
        street.wire.deliver(
            "telemetry/ana", now, load_kw=load_kw, load_kwh=0, pv_kw=pv_kw, battery_kwh=5
        )
        street.service.tick(now)
        return street.wire.sent.get("set-points/ana")

    assert told(0) is None
    flows.mpc_flow.fn(str(folder))
    # The plan was made for a dark night. The battery takes what it can, and the rest is curtailed.
    for slot, load_kw in ((1, 1), (2, 2.5)):
        sunny = told(slot, load_kw, pv_kw=9)
        assert (sunny["battery_kw"], sunny["pv_limit_kw"]) == approx((3, load_kw + 3 + 2), abs=1e-3)
    dark = told(3)
    assert dark["pv_limit_kw"] == 10
    assert -3 <= dark["battery_min_kw"] <= dark["battery_kw"] <= dark["battery_max_kw"] <= 3

    # The release before this one wrote the set-points themselves into the plan.
    path, zeros = street.workspace.live / handover.PLAN, np.zeros((5, 1))
    plan = {key: spool.read_arrays(path)[key] for key in ("time", "customer_id", "steered")}
    plan |= {"set_points": zeros, "least_kw": zeros[:4], "most_kw": zeros[:4], "sun_kw": zeros[0]}
    spool.write_arrays(path, plan | {"offset_kw": 0.0, "load_kw": 1.0})
    assert told(4) is None
    flows.mpc_flow.fn(str(folder))
    assert told(5) is not None


def test_in_shadow_mode_no_set_point_is_published(tmp_path, clock):
    street = street_of(tmp_path, clock, day_ahead=12)
    street.run(16)
    commit(Deadlines.of(with_settings(street.workspace, "serve", shadow=True)))
    street.wire.sent.clear()
    street.run(1)
    assert (street.wire.sent, street.details["has_plan"]) == ({}, True)


def test_an_activation_is_delivered_at_once_and_offers_are_updated_in_time(tmp_path, clock):
    street = street_of(tmp_path, clock, "energy+tertiary", day_ahead=12, mfrr_up=6)
    workspace, midnight = street.workspace, street.now + STEP
    street.run(20)
    call = {"product": "mfrr_up", "time": midnight.isoformat(), "minutes": 60, "quantity_mw": 0.009}
    drop(workspace, "call.json", json.dumps({"v": 1, "activations": [call]}))
    assert keep_watch(workspace) == []
    street.run(25)
    tracking = exported(workspace, "tracking")[35:]
    assert set(tracking["mfrr_up_kw"]) == {6}
    assert (tracking["metered_kw"] <= 12 - 6 + 1e-3).all()

    (update,) = sent(workspace)
    assert set(pd.to_datetime(orders(workspace, update)["time"])) == {midnight + 2 * HOUR}
    assert pd.Timestamp(exported(workspace, "deliveries")["closes"][0]) == midnight + HOUR


def test_sessions_are_recorded_and_a_counter_that_is_reset_adds_nothing(tmp_path, clock):
    street = street_of(tmp_path, clock)
    workspace, start = street.workspace, street.now
    reports = [
        {"load_kwh": 900.0},
        {"load_kwh": 900.5, "ev_plugged": True, "ev_kwh": 31, "ev_charge_kwh": 1},
        {"load_kwh": 0.1, "ev_plugged": True, "ev_kwh": 33},
        {"load_kwh": 0.4, "ev_kwh": 34, "ev_charge_kwh": 1},
    ]
    for number, values in enumerate(reports, start=1):
        now = clock.set(start + number * STEP)
        street.wire.deliver("telemetry/rui", now, load_kw=0, **values)
        street.service.tick(now)
        store_steps(Deadlines.of(workspace))
        if number == 3:
            with as_of(workspace.database, LATEST) as view:
                fleet = view.fleet()
            state = known_at(workspace, Deadlines.of(workspace).strategy.name, fleet, now).steered
            assert state.ev_departure_h == approx([0, np.nan], nan_ok=True)
            assert state.ev_stay_h == approx([0, 0.25])
    own = exported(workspace, "telemetry").query("customer_id == 'rui'")
    assert list(own["load_kw"]) == approx([1, 2, 2, 1.2], abs=1e-3)
    assert list(own["ev_leaves"]) == [False, False, False, True]
    assert list(exported(workspace, "meter")["load_kw"]) == approx([2, 1.2], abs=1e-3)
    (session,) = exported(workspace, "charging", parse_dates=["plug_in", "plug_out"]).itertuples()
    assert (session.plug_in, session.plug_out) == (start + 2 * STEP, start + 4 * STEP)
    assert session.energy_kwh == approx(10)
    assert pd.isna(session.departure)
    assert not own["ev_departure_h"].any()


def test_a_counter_that_leaps_is_set_aside_and_a_slightly_negative_load_is_heard(tmp_path, clock):
    street = street_of(tmp_path, clock)
    for number, kwh in enumerate([900.0, 900.5, 1300.0, 901.5, 902.0], start=1):
        now = clock.set(street.now + number * STEP)
        street.wire.deliver("telemetry/rui", now, load_kw=-0.02, load_kwh=kwh)
        street.service.tick(now)
    store_steps(Deadlines.of(street.workspace))
    assert list(exported(street.workspace, "meter")["load_kw"]) == approx([2, 2], abs=1e-3)
    assert exported(street.workspace, "telemetry")["load_kw"].max() == approx(2, abs=1e-3)
    (leap,) = exported(street.workspace, "set-aside").itertuples()
    assert (leap.customer_id, leap.name, leap.value) == ("rui", "load_kwh", 399.5)


def test_a_silent_home_keeps_its_limits_and_for_a_day_its_unannounced_car():
    fleet = fleet_of(*[CAR | {"connection_kw": 5}] * 3, {"pv_kwp": 9, "export_limit_kw": 2})
    never = pd.NaT
    before = unknown_devices(fleet, MIDNIGHT).assign(
        heard_at=[MIDNIGHT - HOUR, MIDNIGHT - DAY, MIDNIGHT - DAY, never],
        ev_plugged=[True, True, True, False],
        plug_in=MIDNIGHT - 30 * HOUR,
        announced=[never, never, MIDNIGHT + 2 * HOUR, never],
        # An earlier release stored its guess here.
        departure=MIDNIGHT - HOUR,
        ev_kwh=[20.0, 20, 20, 0],
        baseline_ev_kwh=[20.0, 20, 20, 0],
    )
    assert state_at(fleet, before, MIDNIGHT).ev_departure_h == approx(
        [np.nan, np.nan, 2, 0], nan_ok=True
    )

    silence, zeros = (
        pd.DataFrame(np.nan, fleet.index, [*payloads.messages_of().fields, *fleet.sent]),
        np.zeros(4),
    )
    timetable = {name: each[0] for name, each in fleet.timetable(GRID, CALENDAR).items()}
    around = Surroundings(zeros + 1, np.array([0, 0, 0, 8.0]), 10.0, timetable)
    step = meter(fleet, MIDNIGHT, before, silence, around)
    assert step.row["net_kw"] == approx([5, 5, 5, -2])
    assert step.row["baseline_net_kw"] == approx([5, 5, 5, -2])
    assert step.row["ev_reachable_kwh"] == approx([21, 21, 21, 0])
    assert (step.row["pv_kw"][3], step.row["pv_available_kw"][3]) == approx((3, 8))
    assert list(step.after["ev_plugged"]) == [True, False, True, False]
    assert list(step.after["departure"].notna()) == [False, False, True, False]


def test_a_battery_s_range_reaches_its_gateway_and_only_announced_departures_return(tmp_path):
    fleet, wire = fleet_of(*[CAR | BATTERY] * 3), Wire()
    stays = [(0, -1, 9, 7, 0), (1, -1, 9, np.nan, 0)]
    homes = homes_of(fleet, life_of(fleet, stays, load_kw=2.0))
    gateways = Gateways(wire, fleet, MIDNIGHT)
    set_points = SetPoints(
        SetPoints.none(fleet).device_kw, {2: np.array([[-np.inf, -1.5, np.nan], [0, 0, np.nan]])}
    )
    set_points.device_kw[2] = -1.0
    Homes(wire, MqttSettings(), tmp_path).send(fleet, set_points, MIDNIGHT)
    assert wire.sent["set-points/h2"].keys() == {"v", "time", "expires", *payloads.ALWAYS_SENT}
    assert wire.sent["set-points/h1"].keys() - wire.sent["set-points/h2"].keys() == {
        "battery_min_kw",
        "battery_max_kw",
    }
    for topic, message in wire.sent.items():
        wire.handlers["set-points"](topic, json.dumps(message).encode())

    for slots, battery_kw in ((1, [-2, -1.5, -1]), (7, [-2, -2, -2])):
        gateways.run(homes, MIDNIGHT + slots * SLOT)
        gateways.report(homes)
        reports = [wire.sent[f"telemetry/{home}"] for home in fleet.customer_id]
        assert [report["battery_kw"] for report in reports] == approx(battery_kw)
    assert [report["ev_departure"] for report in reports] == ["2016-01-12T06:00:00Z", None, None]


@pytest.mark.parametrize(
    ("home", "changes", "cause"),
    [
        ("nobody", {}, "no such home"),
        ("rui", {"v": 2}, "v: Input should be 1"),
        ("rui", {"load_kw": float("nan")}, "load_kw"),
        ("rui", {"time": "2016-01-11T22:45:00"}, "timezone"),
        ("rui", {"time": "2016-01-12T22:45:00Z"}, "in the future"),
        ("rui", {"load_kw": 1500}, "load_kw: 1500 is beyond what this home can do"),
        ("rui", {"ev_kwh": 900}, "ev_kwh: 900 is beyond"),
        ("rui", {"remark": "x" * 5000}, "larger than 4096 bytes"),
    ],
)
def test_a_bad_message_is_refused_with_its_cause(empty, clock, home, changes, cause):
    now = clock.set("23:45")
    service, wire = controller_of(empty)
    fleet = fleet_of(CAR).but(customer_id=np.array(["rui"]))
    service._homes.enrol(fleet)
    message = {"v": 1, "time": now.isoformat(), "load_kw": 1, "load_kwh": 5} | changes
    with pytest.raises(InputError, match=cause):
        wire.handlers["telemetry"](f"telemetry/{home}", json.dumps(message).encode())
    assert np.isnan(service._homes.seen(fleet, now)["load_kw"]).all()


def test_a_second_car_is_steered_metered_and_recorded_under_its_own_keys(tmp_path, clock):
    fleet = FLEET.assign(**{name: [None, value] for name, value in second(CAR).items()})
    street = street_of(tmp_path, clock, fleet=fleet, day_ahead=22)
    own = {"ev2_plugged": True, "ev2_kwh": 5, "ev2_departure": "2016-01-12T02:00+01:00"}
    street.homes["rui"] |= own | {"ev2_kw": 8, "ev2_charge_kwh": 0}
    for _ in range(31):
        street.homes["rui"]["ev2_charge_kwh"] += 8 / 60
        street.run(1)
    assert street.wire.sent["set-points/rui"]["ev2_kw"] == 10
    assert "ev2_kw" not in street.wire.sent[payloads.home_topic(payloads.SET_POINTS, ODD)]
    row = exported(street.workspace, "telemetry").query("customer_id == 'rui'").iloc[-1]
    assert (row["ev2_kw"], row["net_kw"] - row["ev_kw"]) == approx((8, 9), abs=0.01)
    sessions = exported(street.workspace, "charging").query("customer_id == 'rui'")
    assert sorted(sessions["charger"]) == [1, 2]
    assert exported(street.workspace, "devices")["ev2_plugged"].tolist() == [False, True]
