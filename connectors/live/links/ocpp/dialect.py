"""What differs between the versions of OCPP, and what their messages share."""

from abc import ABC, abstractmethod
from collections.abc import Awaitable, Callable
from typing import ClassVar

from ocpp import exceptions

from connectors.live.links.ocpp.calls import Payload, Request
from connectors.live.links.ocpp.outlet import Outlet
from connectors.live.links.ocpp.steering import ABSOLUTE, KW_PER_A, Profile
from connectors.live.links.ocpp.values import ChargerClock, now_s, samples, written

HEARTBEAT_S = 60
# The ids of flexbid's profiles are this and the connector's number, so no other one is touched.
PROFILE_ID = 7100
UNITS, TOP_LEVEL, MEASURANDS, INTERVAL = "units", "top level", "measurands", "interval"
Caller = Callable[[str, Payload], Awaitable[Payload]]


class Dialect(ABC):
    subprotocol: ClassVar[str]
    noted: ClassVar[dict[str, Payload]]
    """The calls that need no more than these answers."""

    def __init__(
        self, outlets: dict[int, Outlet], clock: ChargerClock, complain: Callable[[str], None]
    ) -> None:
        self.outlets, self.clock, self.complain = outlets, clock, complain

    def answer(self, action: str, told: Payload) -> Payload:
        if action == "BootNotification":
            return {"status": "Accepted", "currentTime": written(now_s()), "interval": HEARTBEAT_S}
        if action == "Heartbeat":
            return {"currentTime": written(now_s())}
        if action == "DataTransfer":
            return {"status": "UnknownVendorId"}
        if action in self.noted:
            return self.noted[action]
        if (answer := self.take(action, told)) is None:
            raise exceptions.NotImplementedError(description="flexbid has no use for this call.")
        return answer

    @abstractmethod
    def take(self, action: str, told: Payload) -> Payload | None:
        """A status, readings or a transaction's message. None for any other."""

    @abstractmethod
    def model(self, boot: Payload) -> str: ...

    @abstractmethod
    async def settings(self, call: Caller) -> dict[str, str]:
        """Those of UNITS, TOP_LEVEL, MEASURANDS and INTERVAL that the charger tells."""

    @abstractmethod
    async def change(self, call: Caller, setting: str, value: str) -> bool: ...

    @abstractmethod
    def ask_status(self, number: int) -> Request: ...

    @abstractmethod
    def ask_reading(self, number: int) -> Request: ...

    @abstractmethod
    def limit(self, number: int, profile: Profile) -> Request: ...

    @abstractmethod
    def clear(self, number: int) -> Request: ...

    def outlet(self, number: float | None, key: str | None = None) -> Outlet | None:
        """By its number, or else by a transaction's id, or else the one that has a car."""
        if number:
            return self.outlets.get(int(number))
        own = list(self.outlets.values())
        return max(own, key=lambda o: (bool(o.ledger.find(key)), bool(o.ledger.running)))

    def meter(self, outlet: Outlet, key: str | None, meter_values: object) -> None:
        for sample in samples(meter_values):
            outlet.meter(key, self.clock.moment(sample.stamp, is_periodic=True), sample)

    def note_stranger(self, number: float | None) -> None:
        self.complain(f"connector {number or 0:g} has a session, and is no device of this link")


def shared(profile: Profile) -> tuple[Payload, Payload]:
    """The keys of a profile and of its schedule that both versions have."""
    way, period = profile.way, {"startPeriod": 0, "limit": profile.amps}
    if way.unit == "W":
        watts = round(1000 * profile.amps * KW_PER_A * profile.phases)
        period |= {"limit": watts, "numberPhases": profile.phases}
    schedule = {
        "duration": round(profile.end_s - profile.start_s),
        "chargingRateUnit": way.unit,
        "chargingSchedulePeriod": [period],
    }
    if way.kind == ABSOLUTE:
        schedule["startSchedule"] = written(profile.start_s)
    # Chargers differ in what a relative duration counts from, so the end is given twice.
    own = {"stackLevel": way.level, "validTo": written(profile.end_s)}
    return own | {"chargingProfilePurpose": way.purpose, "chargingProfileKind": way.kind}, schedule
