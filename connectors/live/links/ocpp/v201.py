"""OCPP 2.0.1. It follows the schemas; no real charger has obeyed it."""

from typing import ClassVar

from connectors.live.links.ocpp import dialect
from connectors.live.links.ocpp.calls import Payload, Request
from connectors.live.links.ocpp.dialect import PROFILE_ID, Caller, Dialect, shared
from connectors.live.links.ocpp.outlet import CHARGING, FREE, RESTING
from connectors.live.links.ocpp.steering import OF_SESSION, Profile
from connectors.live.links.ocpp.values import fields, listed, number, samples, word

_VARIABLES = {
    dialect.UNITS: ("SmartChargingCtrlr", "RateUnit"),
    dialect.TOP_LEVEL: ("SmartChargingCtrlr", "ProfileStackLevel"),
    dialect.MEASURANDS: ("SampledDataCtrlr", "TxUpdatedMeasurands"),
    dialect.INTERVAL: ("SampledDataCtrlr", "TxUpdatedInterval"),
}
_STATES = {
    "charging": CHARGING,
    **dict.fromkeys(("evconnected", "suspendedev", "suspendedevse"), RESTING),
    "idle": FREE,
}
_WELCOME = {"idTokenInfo": {"status": "Accepted"}}
_NOTED = (
    *("NotifyEvent", "NotifyReport", "NotifyChargingLimit", "ClearedChargingLimit"),
    *("ReportChargingProfiles", "NotifyMonitoringReport", "ReservationStatusUpdate"),
    *(f"{name}Notification" for name in ("FirmwareStatus", "LogStatus", "SecurityEvent")),
)


class Ocpp201(Dialect):
    subprotocol = "ocpp2.0.1"
    noted: ClassVar[dict[str, Payload]] = {"Authorize": _WELCOME, **{name: {} for name in _NOTED}}

    def take(self, action: str, told: Payload) -> Payload | None:
        if action == "TransactionEvent":
            self._transaction(told)
            return _WELCOME if told.get("idtoken") else {}
        outlet = self.outlets.get(int(number(told.get("evseid")) or 0))
        if action == "StatusNotification":
            if outlet and word(told.get("connectorstatus")) == "available":
                outlet.note_state(FREE, self.clock.moment(told.get("timestamp")))
            return {}
        if action == "MeterValues":
            if outlet:
                self.meter(outlet, None, told.get("metervalue"))
            return {}
        return None

    def _transaction(self, told: Payload) -> None:
        about, evse = (
            fields(told.get("transactioninfo")),
            number(fields(told.get("evse")).get("id")),
        )
        key, event = str(about.get("transactionid", ""))[:36] or None, word(told.get("eventtype"))
        notes = self.outlets[1].ledger.notes
        # Only a transaction's first event need name its place.
        if evse and evse not in self.outlets:
            notes["strangers"] = list(dict.fromkeys([*notes.get("strangers", ())[-9:], key]))
            self.note_stranger(evse)
        if key in notes.get("strangers", ()) or (outlet := self.outlet(evse, key)) is None:
            return
        at, readings = self.clock.moment(told.get("timestamp")), samples(told.get("metervalue"))
        registers_kwh = [each.kwh for each in readings if each.kwh is not None]
        if event == "started" and key:
            outlet.begin(key, at, min(registers_kwh, default=None))
        if event == "ended":
            for each in readings:
                outlet.ledger.sample(key, self.clock.moment(each.stamp), each.kwh, 0, True)
            outlet.end(key, at, max(registers_kwh, default=None))
            return
        self.meter(outlet, key, told.get("metervalue"))
        state, session = _STATES.get(word(about.get("chargingstate"))), outlet.ledger.running
        if state and session and session.key == key:
            outlet.note_state(state, at)

    def model(self, boot: Payload) -> str:
        station = fields(boot.get("chargingstation"))
        return f"{word(station.get('vendorname'))} {word(station.get('model'))}"

    async def settings(self, call: Caller) -> dict[str, str]:
        found = {}
        # One at a time, as a station may take no more in a message.
        for setting in _VARIABLES:
            answer = await call("GetVariables", {"getVariableData": [_variable(setting)]})
            for each in listed(answer.get("getvariableresult")):
                if word(each.get("attributestatus")) == "accepted":
                    found[setting] = str(each.get("attributevalue", ""))
        return found

    async def change(self, call: Caller, setting: str, value: str) -> bool:
        data = [_variable(setting) | {"attributeValue": value}]
        answer = await call("SetVariables", {"setVariableData": data})
        results = (word(x.get("attributestatus")) for x in listed(answer.get("setvariableresult")))
        return any(each in ("accepted", "rebootrequired") for each in results)

    def ask_status(self, number: int) -> Request:
        return "TriggerMessage", {"requestedMessage": "TransactionEvent", "evse": {"id": number}}

    def ask_reading(self, number: int) -> Request:
        return self.ask_status(number)

    def limit(self, number: int, profile: Profile) -> Request:
        own, schedule = shared(profile)
        key = {"id": PROFILE_ID + number}
        own |= key | {"chargingSchedule": [key | schedule]}
        if profile.way.purpose == OF_SESSION:
            own["transactionId"] = profile.session
        return "SetChargingProfile", {"evseId": number, "chargingProfile": own}

    def clear(self, number: int) -> Request:
        return "ClearChargingProfile", {"chargingProfileId": PROFILE_ID + number}


def _variable(setting: str) -> Payload:
    component, variable = _VARIABLES[setting]
    return {"component": {"name": component}, "variable": {"name": variable}}
