"""Telemetry from the homes' gateways, and set-points to them."""

from datetime import datetime, timedelta
from typing import Any, NamedTuple

import numpy as np

from connectors.live import payloads
from connectors.live.broker import Broker
from connectors.live.links.adapter import Adapter, Commands, Share
from connectors.live.payloads import ALWAYS_SENT, Messages, messages_of
from connectors.live.spool import Arrays
from domain.devices.plausible import believable
from domain.errors import InputError
from domain.live_settings import MqttSettings


class _Enrolled(NamedTuple):
    """Replaced as one, since the broker's thread reads it."""

    messages: Messages
    places: dict[str, int]
    is_open: np.ndarray
    most: Arrays


class HomeGateways(Adapter):
    def __init__(self, broker: Broker, settings: MqttSettings) -> None:
        self._broker, self._settings = broker, settings
        self._rows: dict[str, tuple[Messages, list[Any]]] = {}
        self._enrolled = _Enrolled(messages_of(), {}, np.zeros(0, bool), {})
        broker.listen(f"{payloads.TELEMETRY}/+", self._on_telemetry)

    @property
    def refused(self) -> str | None:
        return self._broker.message_fault

    def start(self) -> None:
        self._broker.start()

    def stop(self) -> None:
        self._broker.stop()

    def faults(self) -> dict[str, str]:
        down = self._broker.fault
        return self._broker.faults() | ({"broker": down} if down else {})

    def enrol(self, share: Share) -> None:
        fleet, is_open = share.fleet, share.homes
        places = {home: place for place, home in enumerate(fleet.customer_id)}
        self._enrolled = _Enrolled(messages_of(fleet.slots), places, is_open, believable(fleet))

    def readings(self) -> Arrays:
        messages, places, is_open, _ = self._enrolled
        # A message that was read for other devices lacks keys, and the next one is near.
        silence, rows = [None] * len(messages.fields), map(self._rows.get, places)
        values = np.array([r[1] if r and r[0] is messages else silence for r in rows], dtype=float)
        values[~is_open] = np.nan
        return dict(zip(messages.fields, values.T, strict=True))

    def send(self, commands: Commands) -> None:
        messages, places, *_ = self._enrolled
        sent, names = commands.time.to_pydatetime(), list(commands.values)
        expires = sent + timedelta(seconds=self._settings.expiry_s)
        rows = np.array(list(commands.values.values())).T.tolist()
        for home, row in zip(places, rows, strict=True):
            if given := {n: each for n, each in zip(names, row, strict=True) if not np.isnan(each)}:
                named = dict.fromkeys(ALWAYS_SENT) | given
                message = messages.set_point(v=1, time=sent, expires=expires, **named)
                topic = payloads.home_topic(payloads.SET_POINTS, home)
                self._broker.publish(topic, message.model_dump_json(exclude_unset=True))

    def _on_telemetry(self, topic: str, payload: bytes) -> None:
        home, (messages, places, is_open, most) = payloads.home_of(topic), self._enrolled
        if home not in places:
            raise InputError("no such home is in the fleet")
        if not is_open[places[home]]:
            raise InputError("this home's link is revoked")
        told = vars(payloads.current(messages.telemetry, payload, self._settings.silent_s))
        for name, bounds in most.items():
            if abs(told[name] or 0) > bounds[places[home]]:
                raise InputError(f"{name}: {told[name]:g} is beyond what this home can do")
        values = [told[name] for name in messages.fields]
        row = [each.timestamp() if isinstance(each, datetime) else each for each in values]
        if home not in self._rows or row[0] >= self._rows[home][1][0]:
            self._rows[home] = messages, row
