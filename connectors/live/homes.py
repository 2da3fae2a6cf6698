"""The homes and the system operator, as the controller meets them over MQTT."""

import hashlib
import time
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import numpy as np
import pandas as pd
from pydantic import ValidationError

from connectors.live import payloads, spool
from connectors.live.broker import Broker
from connectors.live.payloads import ALWAYS_SENT, MAX_KW, Message, Messages, Signal, messages_of
from domain import clock
from domain.devices.device_type import AMPS, TEMPERATURE
from domain.devices.dimming import DIM_LIMIT
from domain.devices.fleet import Fleet
from domain.devices.link import SetPoints
from domain.devices.plausible import believable
from domain.errors import InputError
from domain.live_settings import MqttSettings

M = TypeVar("M", bound=Message)
FROM_BROKER = "mqtt-"


class _Enrolled(NamedTuple):
    """Replaced as one, since the broker's thread reads it."""

    fleet: Fleet | None
    messages: Messages
    places: dict[str, int]
    most: dict[str, np.ndarray]


class Homes:
    def __init__(self, broker: Broker, settings: MqttSettings, inbox: Path) -> None:
        self._broker, self._settings, self.inbox = broker, settings, inbox
        self._rows: dict[str, tuple[Messages, list[Any]]] = {}
        self._signal: Signal | None = None
        self._enrolled = _Enrolled(None, messages_of(), {}, {})
        broker.listen(f"{payloads.TELEMETRY}/+", self._on_telemetry)
        broker.listen(payloads.SIGNAL, self._on_signal)
        for topic in (payloads.AWARDS, payloads.ACTIVATIONS, payloads.DIMMING):
            broker.listen(topic, self._to_inbox, qos=1)

    def enrol(self, fleet: Fleet) -> None:
        if fleet is not self._enrolled.fleet:
            places = {home: place for place, home in enumerate(fleet.customer_id)}
            most = believable(fleet)
            self._enrolled = _Enrolled(fleet, messages_of(fleet.slots), places, most)

    def seen(self, fleet: Fleet, at: pd.Timestamp) -> spool.Arrays:
        """Each field of the telemetry by home, with times in seconds and NaN for silent homes.

        Counters are carried to the instant `at` with their powers. A battery's power is without
        its answer to the frequency.
        """
        messages = messages_of(fleet.slots)
        fields, rows = messages.fields, (self._rows.get(home) for home in fleet.customer_id)
        # A message that was read for other devices lacks keys, and the next one is near.
        silence = [None] * len(fields)
        values = np.array([r[1] if r and r[0] is messages else silence for r in rows], dtype=float)
        age_s = at.timestamp() - values[:, fields.index("time")]
        values[np.abs(age_s) > self._settings.silent_s] = np.nan
        seen = dict(zip(fields, values.T, strict=True))
        for unit in ("kw", "kwh"):
            available = seen[f"pv_available_{unit}"]
            seen[f"pv_available_{unit}"] = np.where(
                np.isnan(available), seen[f"pv_{unit}"], available
            )
        both_ways = {power for power, sign in messages.counters.values() if sign < 0}
        for counter, (power, sign) in messages.counters.items():
            seen[power] = seen[power] if power in both_ways else np.maximum(seen[power], 0)
            seen[counter] = seen[counter] + np.maximum(sign * seen[power], 0) * age_s / 3600
        for place, name in messages.slices.items():
            seen[messages.powers[place]] = seen[messages.powers[place]] - seen[name]
        return seen

    def signal(self, now: pd.Timestamp) -> float | None:
        """The AGC signal, unless it has expired."""
        last, life = self._signal, timedelta(seconds=self._settings.expiry_s)
        return last.signal if last and now - last.time <= life else None

    def send(
        self,
        fleet: Fleet,
        set_points: SetPoints,
        now: pd.Timestamp,
        dim_kw: np.ndarray | float = np.nan,
    ) -> None:
        messages, sent = messages_of(fleet.slots), now.to_pydatetime()
        expires = sent + timedelta(seconds=self._settings.expiry_s)
        ranges_kw = (set_points.follows_kw(place) for place in messages.ranges)
        others = _other_commands(fleet, set_points) | {DIM_LIMIT: dim_kw + np.zeros(len(fleet))}
        names = [*messages.commands, *others]
        slices_kw = (set_points.stands_for_kw(place) for place in messages.slices)
        rows = [set_points.device_kw, *ranges_kw, *slices_kw, *others.values()]
        powers_kw = np.vstack(rows).T.round(4) + 0.0
        # JSON has no infinity for an open end.
        powers_kw = np.nan_to_num(powers_kw, nan=np.nan, posinf=MAX_KW, neginf=-MAX_KW)
        for home, row_kw in zip(fleet.customer_id, powers_kw.tolist(), strict=True):
            if given := {n: kw for n, kw in zip(names, row_kw, strict=True) if not np.isnan(kw)}:
                named = dict.fromkeys(ALWAYS_SENT) | given
                message = messages.set_point(v=1, time=sent, expires=expires, **named)
                topic = payloads.home_topic(payloads.SET_POINTS, home)
                self._broker.publish(topic, message.model_dump_json(exclude_unset=True))

    def _on_telemetry(self, topic: str, payload: bytes) -> None:
        home, (_, messages, places, most) = payloads.home_of(topic), self._enrolled
        if home not in places:
            raise InputError("no such home is in the fleet")
        told = vars(self._current(messages.telemetry, payload))
        for name, bounds in most.items():
            if abs(told[name] or 0) > bounds[places[home]]:
                raise InputError(f"{name}: {told[name]:g} is beyond what this home can do")
        values = [told[name] for name in messages.fields]
        row = [each.timestamp() if isinstance(each, datetime) else each for each in values]
        if home not in self._rows or row[0] >= self._rows[home][1][0]:
            self._rows[home] = messages, row

    def _on_signal(self, _topic: str, payload: bytes) -> None:
        message = self._current(Signal, payload)
        if self._signal is None or message.time >= self._signal.time:
            self._signal = message

    def _current(self, kind: type[M], payload: bytes) -> M:
        message = parse(kind, payload)
        # One such message would otherwise outrank all that follow it.
        if (message.time - clock.now()).total_seconds() > self._settings.silent_s:
            raise InputError("time: in the future; check the sender's clock")
        return message

    def _to_inbox(self, _topic: str, payload: bytes) -> None:
        """On disk before the broker is told that it has arrived."""
        name = f"{FROM_BROKER}{time.time_ns()}-{hashlib.sha256(payload).hexdigest()[:8]}.json"
        spool.write_bytes(self.inbox / name, payload)


def _other_commands(fleet: Fleet, set_points: SetPoints) -> dict[str, np.ndarray]:
    """Amps, relays and temperatures by their keys, with NaN for the homes that take none."""
    found = {}
    for (place, kind), name in messages_of(fleet.slots).others.items():
        can, power_kw = fleet.abilities[place], set_points.device_kw[place]
        if (takes := can.takes(kind)).any():
            if kind == TEMPERATURE:
                values = set_points.holds_c(place)
            else:
                values = power_kw / can.kw_per_a if kind == AMPS else np.sign(power_kw)
            found[name] = np.where(takes, values, np.nan)
    return found


def parse(kind: type[M], payload: bytes) -> M:
    if len(payload) > payloads.MAX_DEVICE_BYTES:
        raise InputError(f"the message is larger than {payloads.MAX_DEVICE_BYTES} bytes")
    try:
        return kind.model_validate_json(payload)
    except ValidationError as error:
        raise InputError(payloads.fault_of(error)) from None
