"""OCPP 1.6J."""

import zlib
from typing import Any, ClassVar

from connectors.live.links.ocpp import dialect
from connectors.live.links.ocpp.calls import Payload, Request
from connectors.live.links.ocpp.dialect import PROFILE_ID, Caller, Dialect, shared
from connectors.live.links.ocpp.outlet import CHARGING, FREE, RESTING
from connectors.live.links.ocpp.steering import OF_SESSION, Profile
from connectors.live.links.ocpp.values import listed, number, samples, word

_KEYS = {
    dialect.UNITS: "ChargingScheduleAllowedChargingRateUnit",
    dialect.TOP_LEVEL: "ChargeProfileMaxStackLevel",
    dialect.MEASURANDS: "MeterValuesSampledData",
    dialect.INTERVAL: "MeterValueSampleInterval",
}
_STATES = {
    "charging": CHARGING,
    **dict.fromkeys(("preparing", "suspendedev", "suspendedevse", "faulted"), RESTING),
    **dict.fromkeys(("available", "finishing", "reserved", "unavailable"), FREE),
}
# The link's secret is what lets a charger in. Who may plug in there is its owner's matter.
_WELCOME = {"idTagInfo": {"status": "Accepted"}}
# A stop names no connector, so one that is not linked gets an id by which to know it.
_IDS, _STRANGER = 2**30, 2**30 + 1
_NOTIFICATIONS = ("DiagnosticsStatus", "FirmwareStatus", "SignedFirmwareStatus", "LogStatus")


class Ocpp16(Dialect):
    subprotocol = "ocpp1.6"
    noted: ClassVar[dict[str, Payload]] = {
        "Authorize": _WELCOME,
        **{f"{name}Notification": {} for name in (*_NOTIFICATIONS, "SecurityEvent")},
    }

    def take(self, action: str, told: Payload) -> Payload | None:
        connector, key = number(told.get("connectorid")), _key(told.get("transactionid"))
        outlet = self.outlet(connector, key)
        if action == "StatusNotification":
            if outlet and connector != 0 and (state := _STATES.get(word(told.get("status")))):
                outlet.note_state(state, self.clock.moment(told.get("timestamp")))
            return {}
        if action == "MeterValues":
            # Connector 0 is the meter of the whole station.
            if outlet and (connector != 0 or key):
                self.meter(outlet, key, told.get("metervalue"))
            return {}
        if action == "StartTransaction":
            return self._start(connector, told)
        if action == "StopTransaction":
            if outlet and key != str(_STRANGER):
                at, readings = self.clock.moment(told.get("timestamp")), told.get("transactiondata")
                for sample in samples(readings):
                    outlet.ledger.sample(key, self.clock.moment(sample.stamp), sample.kwh, 0, True)
                outlet.end(key, at, _kwh(told.get("meterstop")))
            return _WELCOME if told.get("idtag") else {}
        return None

    def _start(self, connector: float | None, told: Payload) -> Payload:
        """The id follows from the message, so one that is repeated gets the same."""
        outlet, at = self.outlet(connector), self.clock.moment(told.get("timestamp"))
        home = next(iter(self.outlets.values())).ledger.home
        seed = repr((home, connector, at.stamp_s, told.get("meterstart")))
        key = 1 + zlib.crc32(seed.encode(errors="replace")) % _IDS
        if outlet:
            outlet.begin(str(key), at, _kwh(told.get("meterstart")))
        else:
            self.note_stranger(connector)
        return _WELCOME | {"transactionId": key if outlet else _STRANGER}

    def model(self, boot: Payload) -> str:
        return f"{word(boot.get('chargepointvendor'))} {word(boot.get('chargepointmodel'))}"

    async def settings(self, call: Caller) -> dict[str, str]:
        answer = await call("GetConfiguration", {"key": list(_KEYS.values())})
        # Some take only so many keys at once.
        answer = await call("GetConfiguration", {}) if "status" in answer else answer
        told = {word(x.get("key")): x.get("value") for x in listed(answer.get("configurationkey"))}
        return {own: str(told[key.lower()]) for own, key in _KEYS.items() if key.lower() in told}

    async def change(self, call: Caller, setting: str, value: str) -> bool:
        answer = await call("ChangeConfiguration", {"key": _KEYS[setting], "value": value})
        return word(answer.get("status")) in ("accepted", "rebootrequired")

    def ask_status(self, number: int) -> Request:
        return "TriggerMessage", {"requestedMessage": "StatusNotification", "connectorId": number}

    def ask_reading(self, number: int) -> Request:
        return "TriggerMessage", {"requestedMessage": "MeterValues", "connectorId": number}

    def limit(self, number: int, profile: Profile) -> Request:
        own, schedule = shared(profile)
        own |= {"chargingProfileId": PROFILE_ID + number, "chargingSchedule": schedule}
        if profile.way.purpose == OF_SESSION and (key := _key(profile.session)):
            own["transactionId"] = int(key)
        return "SetChargingProfile", {"connectorId": number, "csChargingProfiles": own}

    def clear(self, number: int) -> Request:
        return "ClearChargingProfile", {"id": PROFILE_ID + number}


def _key(value: Any) -> str | None:
    """A charger that has had no answer to its start gives -1, or 0."""
    found = number(value)
    return str(int(found)) if found and found > 0 else None


def _kwh(value: Any) -> float | None:
    wh = number(value)
    return None if wh is None or wh < 0 else wh / 1000
