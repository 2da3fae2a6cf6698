"""The homes and the system operator, as the controller meets them."""

import hashlib
import time
from datetime import timedelta
from pathlib import Path

import numpy as np
import pandas as pd

from connectors.live import payloads, spool
from connectors.live.broker import Broker
from connectors.live.links.hub import USUAL, Hub
from connectors.live.links.mqtt.gateways import HomeGateways
from connectors.live.payloads import Signal
from domain.devices.fleet import Fleet
from domain.devices.link import SetPoints
from domain.live_settings import MqttSettings

FROM_BROKER = "mqtt-"


class Homes:
    def __init__(
        self, broker: Broker | None, settings: MqttSettings, inbox: Path, hub: Hub | None = None
    ) -> None:
        """Without a hub, all homes are behind the broker."""
        self._settings, self.inbox = settings, inbox
        self._signal: Signal | None = None
        self._hub = hub or Hub(
            {USUAL: HomeGateways(broker, settings)} if broker else {}, settings.silent_s
        )
        if broker:
            broker.listen(payloads.SIGNAL, self._on_signal)
            for topic in (payloads.AWARDS, payloads.ACTIVATIONS, payloads.DIMMING):
                broker.listen(topic, self._to_inbox, qos=1)

    def enrol(self, fleet: Fleet) -> None:
        self._hub.enrol(fleet)

    def seen(self, fleet: Fleet, at: pd.Timestamp) -> spool.Arrays:
        return self._hub.seen(fleet, at)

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
        self._hub.send(fleet, set_points, now, dim_kw)

    def _on_signal(self, _topic: str, payload: bytes) -> None:
        message = payloads.current(Signal, payload, self._settings.silent_s)
        if self._signal is None or message.time >= self._signal.time:
            self._signal = message

    def _to_inbox(self, _topic: str, payload: bytes) -> None:
        """On disk before the broker is told that it has arrived."""
        name = f"{FROM_BROKER}{time.time_ns()}-{hashlib.sha256(payload).hexdigest()[:8]}.json"
        spool.write_bytes(self.inbox / name, payload)
