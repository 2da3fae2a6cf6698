"""A hub on loopback, and a charger that holds all that it is sent against the schemas."""

import json
import uuid
from contextlib import ExitStack
from datetime import datetime

import numpy as np
import pandas as pd
from ocpp.messages import Call, CallResult, _validate_payload
from websockets.headers import build_authorization_basic
from websockets.sync.client import connect

from connectors.live import spool
from connectors.live.links.hub import Hub
from connectors.live.links.ledger import waiting_sessions
from connectors.live.links.register import Link, Register
from domain import clock as present
from domain.devices.link import SetPoints
from tests.live.rig import Wire, eventually, free_port, with_settings

WALLBOX = {"ev_capacity_kwh": 60, "ev_power_kw": 11.04, "ev_takes": "amps"}


class Broker(Wire):
    fault = message_fault = None
    start = stop = faults = dict


class Site:
    """The controller's side, without a plan: the test says what each device is to draw."""

    def __init__(self, workspace, clock, fleet, **settings):
        self.workspace = with_settings(workspace, "ocpp", port=free_port(), **settings)
        self.clock, self.fleet, self.exits = clock, fleet, ExitStack()
        self.url = f"ws://127.0.0.1:{self.workspace.config.ocpp.port}/ocpp"
        self.start()

    def start(self):
        self.wire = Broker()
        self.hub = Hub.of(self.workspace, self.wire).__enter__()
        self.hub.enrol(self.fleet)

    def kill(self):
        """Nothing more is said or saved."""
        self.hub._adapters["ocpp"]._listener.stop()

    def link(self, home="h0", devices=("ev",), protocol="ocpp"):
        link, secret = Link.new(home, protocol, devices)
        with Register(self.workspace.folder).changing() as links:
            links[link.identity] = link
        self.hub.enrol(self.fleet)
        return link.identity, secret

    def dial(self, identity, secret, path=None, version="1.6", **options):
        def attempt():
            try:
                return connect(
                    f"{self.url}/{identity if path is None else path}",
                    subprotocols=[f"ocpp{version}"],
                    additional_headers=headers,
                    proxy=None,
                    close_timeout=0.1,
                    **options,
                )
            except ConnectionRefusedError:
                return None

        headers = {"Authorization": build_authorization_basic(identity, secret)} if secret else {}
        return self.exits.enter_context(eventually(attempt, 10))

    def wait(self, seconds):
        return self.clock.set(present.now() + pd.Timedelta(seconds=seconds))

    def command(self, kw, dim_kw=np.nan, device="ev"):
        set_points = SetPoints.none(self.fleet)
        set_points.device_kw[self.fleet.names.index(device)] = kw
        self.hub.send(self.fleet, set_points, present.now(), dim_kw)

    def seen(self, key, home=0):
        return self.hub.seen(self.fleet, present.now())[key][home]

    def alerts(self):
        return self.hub.state()["links"]

    def sessions(self):
        """The last word on each, as minutes of stay and kWh."""
        paths = waiting_sessions(self.workspace.live)
        rows = (row for path in paths for row in spool.read_json(path)["sessions"])
        last = {(row["device"], row["plug_in"]): row for row in rows}.values()
        return [
            (
                r["plug_out"] and round((r["plug_out"] - r["plug_in"]) / 60),
                round(r["energy_kwh"], 3),
            )
            for r in last
        ]


class Charger:
    """OCPP 1.6 with a car that takes 16 A. Tests replace `accepts` and `obeys`."""

    version, phases, ahead_s, is_asleep = "1.6", 3, 0, False
    measurands = ("Energy.Active.Import.Register", "Power.Active.Import", "Current.Import")

    def __init__(self, site, credentials=None, **keys):
        self.site, self.credentials, self.keys = site, credentials or site.link(), keys
        self.calls, self.profiles, self.wh, self.transaction = [], {}, 5000.0, None
        self.accepts = self.obeys = lambda profile: True

    def connect(self, boots=True):
        self.socket = self.site.dial(*self.credentials, version=self.version)
        if boots:
            self.call("BootNotification", chargePointVendor="Acme", chargePointModel="Home 11")
        return self.settle()

    def now(self, ago_s=0):
        return present.now() + pd.Timedelta(seconds=self.ahead_s - ago_s)

    def call(self, action, **payload):
        self.socket.send(json.dumps([2, key := uuid.uuid4().hex, action, payload]))
        while (message := json.loads(self.socket.recv(10)))[0] == 2:
            self._check(Call(*message[1:]))
            self.calls.append(message[2:])
            self.socket.send(json.dumps([3, message[1], self.answer(*message[2:])]))
        assert message[1] == key
        if message[0] == 4:
            return message[2]
        self._check(CallResult(key, message[2], action))
        return message[2]

    def _check(self, message):
        _validate_payload(message, self.version)

    def settle(self):
        """Until flexbid has nothing more to say."""
        quiet = 0
        while quiet < 3:
            before = len(self.calls)
            self.call("Heartbeat")
            quiet = (quiet + 1) * (len(self.calls) == before)
        return self

    def answer(self, action, payload):
        if action == "GetConfiguration":
            known = [{"key": k, "readonly": False, "value": v} for k, v in self.keys.items()]
            return {"configurationKey": known, "vendorExtra": 1}
        if action == "ClearChargingProfile":
            return {"status": "Accepted" if self.profiles.pop(payload["id"], None) else "Unknown"}
        if action == "SetChargingProfile":
            if not self.accepts(profile := payload["csChargingProfiles"]):
                return {"status": "Rejected"}
            self.profiles[profile["chargingProfileId"]] = profile
        return {"status": "Accepted"}

    def asked(self, action):
        return [payload for name, payload in self.calls if name == action]

    @property
    def amps(self):
        """By its profiles and its own clock."""
        limits, now = [16], self.now()
        for profile in filter(self.obeys, self.profiles.values()):
            schedule = profile["chargingSchedule"]
            start = datetime.fromisoformat(schedule.get("startSchedule") or self.began)
            if 0 <= (now - start).total_seconds() < schedule["duration"]:
                per_a = 230 * self.phases if schedule["chargingRateUnit"] == "W" else 1
                limits.append(schedule["chargingSchedulePeriod"][0]["limit"] / per_a)
        return 0 if self.is_asleep else min(limits)

    def status(self, status, connector=1):
        self.call("StatusNotification", connectorId=connector, errorCode="NoError", status=status)

    def start(self, ago_s=0, connector=1):
        self.began = self.now(ago_s).isoformat()
        told = {"idTag": "x", "meterStart": round(self.wh), "timestamp": self.began}
        answer = self.call("StartTransaction", connectorId=connector, **told)
        self.transaction = answer["transactionId"]

    def plug_in(self):
        self.start()
        self.status("Charging")
        self.meter()
        return self

    def stop(self, ago_s=0, **changes):
        told = {"meterStop": round(self.wh), "timestamp": self.now(ago_s).isoformat()}
        return self.call("StopTransaction", **{"transactionId": self.transaction} | told | changes)

    def meter(self, ago_s=0, **changes):
        energy, power, current = Charger.measurands
        values = [
            {"measurand": energy, "value": str(self.wh)},
            {"measurand": power, "value": str(self.amps * 230 * self.phases), "unit": "W"},
            *(
                {
                    "measurand": current,
                    "phase": f"L{n}",
                    "value": str(self.amps * (n <= self.phases)),
                }
                for n in (1, 2, 3)
            ),
        ]
        values = [each for each in values if each["measurand"] in self.measurands]
        reading = [{"timestamp": self.now(ago_s).isoformat(), "sampledValue": values}]
        told = {"connectorId": 1, "transactionId": self.transaction, "meterValue": reading}
        self.call("MeterValues", **told | changes)

    def run(self, kw, seconds=10, every_s=10):
        """Under a command that the controller keeps sending. Returns the current at the end."""
        for _ in range(seconds // every_s):
            self.site.command(kw)
            self.settle()
            self.wh += self.amps * 230 * self.phases * every_s / 3600
            self.site.wait(every_s)
            self.meter()
        self.settle()
        return self.amps
