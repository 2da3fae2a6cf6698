"""The MQTT topics and messages, version 1. docs/links.md describes them."""

from dataclasses import dataclass
from datetime import datetime
from functools import cache, cached_property
from typing import Annotated, Any, Literal, Self, TypeVar
from urllib.parse import quote, unquote

from pydantic import (
    AwareDatetime,
    BaseModel,
    ConfigDict,
    Field,
    ValidationError,
    create_model,
    model_validator,
)

from domain import clock
from domain.devices.device_type import AMPS, SWITCH, TEMPERATURE
from domain.devices.plausible import NOISE_KW
from domain.devices.slots import FIRST, Slot
from domain.errors import InputError
from domain.markets.primary import FREQUENCY_HZ

TELEMETRY, SET_POINTS = "telemetry", "set-points"
SIGNAL, AWARDS, ACTIVATIONS = "operator/signal", "operator/awards", "operator/activations"
DIMMING = "operator/dimming"
MAX_DEVICE_BYTES = 4096
MAX_MESSAGE_BYTES = 2**20
# Version 1 began with these set-points, and every message still has them.
ALWAYS_SENT = ("ev_kw", "heat_pump_kw", "battery_kw", "boiler_kw", "pv_limit_kw")
MAX_KW = 2000
Power = Annotated[float, Field(ge=-NOISE_KW, le=MAX_KW)]
Counter = Annotated[float, Field(ge=0, le=1e10)]
DimLimit = Annotated[float, Field(ge=0, le=MAX_KW)]
Temperature = Annotated[float, Field(ge=-70, le=70)]
_ENDINGS = {AMPS: "a", SWITCH: "on", TEMPERATURE: "target_c"}
_REPORTED: dict[type, Any] = {bool: (bool, False), datetime: (AwareDatetime | None, None)}


class Message(BaseModel):
    """Unknown keys are ignored, so that a sender may add some without a new version."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False)
    v: Literal[1]
    time: AwareDatetime


class Telemetry(Message):
    """Energy comes as counters, so a message that is lost loses none."""

    load_kw: Power | None = None
    load_kwh: Counter | None = None
    pv_kw: Power = 0
    pv_kwh: Counter = 0
    pv_available_kw: Power | None = None
    pv_available_kwh: Counter | None = None
    outdoor_c: Temperature | None = None
    frequency_hz: float | None = Field(default=None, ge=FREQUENCY_HZ[0], le=FREQUENCY_HZ[1])
    occupied: bool | None = None
    simulated: bool = False
    dim_limit_kw: DimLimit | None = None

    @model_validator(mode="after")
    def _is_whole(self) -> Self:
        if (self.load_kw is None) != (self.load_kwh is None):
            raise ValueError("load_kw and load_kwh come together, or not at all")
        return self


class SetPoint(Message):
    """None leaves a device to its own controls, as does the time `expires`."""

    expires: AwareDatetime
    pv_limit_kw: float | None
    dim_limit_kw: DimLimit | None = None


@dataclass(frozen=True)
class Messages:
    """Both messages of a home, with the keys of these devices."""

    slots: tuple[Slot, ...]

    @cached_property
    def counters(self) -> dict[str, tuple[str, int]]:
        """Each one with the power that drives it, and that power's sign."""
        found = {"load_kwh": ("load_kw", 1)}
        for slot in self.slots:
            ways = {"_charge": 1, "_discharge": -1} if slot.type.feeds_back else {"": 1}
            found |= {f"{slot.name}{way}_kwh": (f"{slot.name}_kw", s) for way, s in ways.items()}
        return found | {f"{name}_kwh": (f"{name}_kw", 1) for name in ("pv", "pv_available")}

    @cached_property
    def powers(self) -> list[str]:
        """The set-points by device."""
        return [*(f"{slot.name}_kw" for slot in self.slots), "pv_limit_kw"]

    @cached_property
    def ranges(self) -> dict[int, tuple[str, str]]:
        """By a battery's place. With both, it holds the meter at zero within them."""
        return {
            place: (f"{slot.name}_min_kw", f"{slot.name}_max_kw")
            for place, slot in enumerate(self.slots)
            if slot.type.follows_meter
        }

    @cached_property
    def slices(self) -> dict[int, str]:
        """By a battery's place: the FCR that it is to stand for, and in telemetry its answer."""
        return {place: f"{self.slots[place].name}_fcr_kw" for place in self.ranges}

    @cached_property
    def commands(self) -> list[str]:
        """The powers, the ends of the ranges, and the slices of FCR."""
        ends = (name for pair in self.ranges.values() for name in pair)
        return [*self.powers, *ends, *self.slices.values()]

    @cached_property
    def others(self) -> dict[tuple[int, str], str]:
        """By place and kind, the keys of the commands that are no powers."""
        return {
            (place, kind): f"{slot.name}_{_ENDINGS[kind]}"
            for place, slot in enumerate(self.slots)
            for kind in slot.type.takes[1:]
        }

    @cached_property
    def fields(self) -> list[str]:
        return [name for name in self.telemetry.model_fields if name != "v"]

    @cached_property
    def parts(self) -> dict[str, list[str]]:
        """The household, each device and PV, with their fields. Each may be silent alone."""
        names = ("load", *(slot.name for slot in self.slots), "pv")
        return {part: [key for key in self.fields if self.part_of(key) == part] for part in names}

    def part_of(self, key: str) -> str:
        """For a key of either message. It is empty for those of the whole home."""
        for slot in self.slots:
            if key.startswith(f"{slot.name}_") or key in self._states[slot]:
                return slot.name
        return next((part for part in ("load", "pv") if key.startswith(f"{part}_")), "")

    @cached_property
    def _states(self) -> dict[Slot, set[str]]:
        return {slot: {slot.level, *slot.named(slot.type.reports)} for slot in self.slots}

    @cached_property
    def telemetry(self) -> type[Telemetry]:
        own = [name for name in self.counters if name not in Telemetry.model_fields]
        keys: dict[str, Any] = dict.fromkeys(own, (Counter, 0))
        for slot in self.slots:
            level, least_kw = slot.type.level, -MAX_KW if slot.type.feeds_back else -NOISE_KW
            keys[f"{slot.name}_kw"] = float, Field(default=0, ge=least_kw, le=MAX_KW)
            keys[slot.level] = float | None, Field(default=None, ge=level.low, le=level.high)
            keys |= {name: _REPORTED[kind] for name, kind in slot.named(slot.type.reports).items()}
            keys[f"{slot.name}_manual"] = _REPORTED[bool]
            keys |= {slot.key(name): (Counter | None, None) for name in slot.type.meters}
        for name in self.slices.values():
            keys[name] = float, Field(default=0, ge=-MAX_KW, le=MAX_KW)
        return create_model("Telemetry", __base__=Telemetry, **keys)

    @cached_property
    def set_point(self) -> type[SetPoint]:
        names = [name for name in self.commands if name not in SetPoint.model_fields]
        keys: dict[str, Any] = dict.fromkeys(names, (float | None, None))
        for (_, kind), name in self.others.items():
            keys[name] = (bool if kind == SWITCH else float) | None, None
        return create_model("SetPoint", __base__=SetPoint, **keys)


@cache
def messages_of(slots: tuple[Slot, ...] = FIRST) -> Messages:
    return Messages(slots)


class Signal(Message):
    signal: float = Field(ge=-1, le=1)


def home_topic(kind: str, customer_id: str) -> str:
    """Percent-encoding keeps a `/`, `+` or `#` in an id from becoming part of the topic's tree."""
    return f"{kind}/{quote(customer_id, safe='')}"


def home_of(topic: str) -> str:
    return unquote(topic.rpartition("/")[2])


M = TypeVar("M", bound=Message)


def parse(kind: type[M], payload: bytes) -> M:
    if len(payload) > MAX_DEVICE_BYTES:
        raise InputError(f"the message is larger than {MAX_DEVICE_BYTES} bytes")
    try:
        return kind.model_validate_json(payload)
    except ValidationError as error:
        raise InputError(fault_of(error)) from None


def current(kind: type[M], payload: bytes, most_ahead_s: float) -> M:
    message = parse(kind, payload)
    # One such message would otherwise outrank all that follow it.
    if (message.time - clock.now()).total_seconds() > most_ahead_s:
        raise InputError("time: in the future; check the sender's clock")
    return message


def fault_of(error: ValidationError) -> str:
    fault = error.errors()[0]
    return f"{'.'.join(map(str, fault['loc'])) or 'the message'}: {fault['msg']}"
