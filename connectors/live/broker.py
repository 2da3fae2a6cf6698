"""The connection to the MQTT broker. It comes back by itself, and says why it is down."""

import os
import socket
import ssl
import sys
import threading
import time
from collections import deque
from collections.abc import Callable
from pathlib import Path
from typing import Any

from paho.mqtt.client import Client, MQTTMessage, MQTTMessageInfo
from paho.mqtt.enums import CallbackAPIVersion, MQTTProtocolVersion
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties
from paho.mqtt.subscribeoptions import SubscribeOptions

from connectors.live.payloads import MAX_MESSAGE_BYTES, SET_POINTS
from connectors.network import is_loopback
from domain.errors import InputError, cause_of
from domain.live_settings import MQTT_PASSWORD_VARIABLE, MQTT_USER_VARIABLE, MqttSettings

KEEP_ALIVE_S = 20
# For so long the broker keeps awards and activations for a controller that is down.
SESSION_S = 86_400
# A receipt is asked for each home's set-points this often, and for no more of them at a time.
RECEIPT_S, RECEIPTS_AT_ONCE = 60, 10
Handler = Callable[[str, bytes], None]


class Broker:
    """Topics are given and returned without the prefix and version."""

    def __init__(self, settings: MqttSettings, folder: Path, client_id: str) -> None:
        self._settings, self._root = settings, f"{settings.prefix}/v1/"
        self._topics: dict[str, int] = {}
        self.fault: str | None = "not connected yet"
        self.message_fault: str | None = None
        self._unstored: deque[tuple[Handler, MQTTMessage]] = deque()
        self._storing, self._faults = threading.Lock(), dict[str, str]()
        self._receipts = _Receipts()
        version = MQTTProtocolVersion.MQTTv5
        client = Client(CallbackAPIVersion.VERSION2, client_id, protocol=version, manual_ack=True)
        if settings.tls:
            client.tls_set_context(_tls(settings, folder))
        if user := os.environ.get(MQTT_USER_VARIABLE):
            if not settings.tls and not is_loopback(settings.host):
                raise InputError("A password needs mqtt.tls = true, unless the broker is local.")
            client.username_pw_set(user, os.environ.get(MQTT_PASSWORD_VARIABLE))
        client.on_connect, client.on_disconnect = self._connected, self._disconnected
        client.on_connect_fail, client.on_subscribe = self._failed, self._subscribed
        client.on_publish = lambda _client, _data, mid, reason, _: self._receipts.note(mid, reason)
        client.on_message = self._unasked
        client.on_socket_open = lambda _client, _data, link: _send_at_once(link)
        client.reconnect_delay_set(1, 10)
        self._client = client

    def listen(self, topic: str, handler: Handler, qos: int = 0) -> None:
        """With QoS 1, a message is acknowledged once its handler has raised no `OSError`."""

        def receive(_client: Client, _data: Any, message: MQTTMessage) -> None:
            if qos:
                self._unstored.append((handler, message))
                self._store()
            else:
                self._handle(handler, message)

        self._topics[self._root + topic] = qos
        self._client.message_callback_add(self._root + topic, receive)

    def faults(self) -> dict[str, str]:
        """What goes wrong though the connection stands. It tries again what was not stored."""
        self._store()
        return self._faults | self._receipts.faults()

    def start(self) -> None:
        terms = Properties(PacketTypes.CONNECT)
        terms.SessionExpiryInterval, terms.MaximumPacketSize = SESSION_S, MAX_MESSAGE_BYTES
        host, port = self._settings.host, self._settings.port
        self._client.connect_async(host, port, KEEP_ALIVE_S, clean_start=False, properties=terms)
        self._client.loop_start()

    def stop(self) -> None:
        self._client.disconnect()
        self._client.loop_stop()

    def publish(self, topic: str, payload: str) -> None:
        """At most once: what cannot go now would be stale later."""
        if topic.startswith(SET_POINTS) and self.fault is None and self._receipts.is_due(topic):
            terms = Properties(PacketTypes.PUBLISH)
            terms.MessageExpiryInterval = self._settings.expiry_s
            sent = self._client.publish(self._root + topic, payload, 1, properties=terms)
            self._receipts.expect(topic, sent)
        else:
            self._client.publish(self._root + topic, payload)

    def _handle(self, handler: Handler, message: MQTTMessage, *passed: type[Exception]) -> None:
        try:
            handler(message.topic.removeprefix(self._root), bytes(message.payload))
        except passed:
            raise
        # An error here would end the network's thread.
        except Exception as error:
            self.message_fault = f"{message.topic[:100]!r}: {cause_of(error)}"

    def _store(self) -> None:
        """In their order, so that none overtakes the one that it corrects."""
        with self._storing:
            while self._unstored:
                handler, message = self._unstored[0]
                try:
                    self._handle(handler, message, OSError)
                except OSError as error:
                    cause = f"A message on {message.topic} cannot be stored: {cause_of(error)}."
                    self._faults["inbox"] = cause
                    return
                self._client.ack(message.mid, message.qos)
                self._unstored.popleft()
            self._faults.pop("inbox", None)

    def _connected(self, client: Client, _data: Any, flags: Any, reason: Any, _: Any) -> None:
        self.fault = f"refused: {reason}" if reason.is_failure else None
        if reason.is_failure:
            return
        with self._storing:
            # A session that has lasted brings them again. Otherwise these are the only copies.
            again = flags.session_present
            for each in list(self._unstored):
                if again and each[1].qos:
                    self._unstored.remove(each)
                each[1].qos = 0
        if self._topics:
            # A retained message would come at every start, and undo its correction.
            never = SubscribeOptions.RETAIN_DO_NOT_SEND
            topics = self._topics.items()
            client.subscribe([(t, SubscribeOptions(q, retainHandling=never)) for t, q in topics])

    def _unasked(self, client: Client, _data: Any, message: MQTTMessage) -> None:
        client.ack(message.mid, message.qos)

    def _subscribed(self, _client: Client, _data: Any, _mid: int, reasons: Any, _: Any) -> None:
        self._faults.pop("topics", None)
        for (topic, qos), reason in zip(self._topics.items(), reasons, strict=False):
            if reason.is_failure or reason.value < qos:
                self._faults["topics"] = f"The MQTT broker does not grant {topic}: {reason}."

    def _disconnected(self, _client: Client, _data: Any, _flags: Any, reason: Any, _: Any) -> None:
        self.fault = self.fault or f"connection lost: {reason}"

    def _failed(self, _client: Client, _data: Any) -> None:
        # The library passes no cause, but calls this while it handles the error.
        error = sys.exception()
        self.fault = cause_of(error) if isinstance(error, Exception) else "no connection"


class _Receipts:
    """A broker drops a forbidden message in silence, unless it is asked for a receipt."""

    def __init__(self) -> None:
        self._asked_s: dict[str, float] = {}
        self._open: dict[str, MQTTMessageInfo] = {}
        self._refusals: dict[int, str] = {}
        self._dropped: dict[str, str] = {}

    def is_due(self, topic: str) -> bool:
        self._collect()
        is_old = time.monotonic() - self._asked_s.get(topic, -RECEIPT_S) >= RECEIPT_S
        has_room = topic not in self._open and len(self._open) < RECEIPTS_AT_ONCE
        return has_room and (is_old or topic in self._dropped)

    def expect(self, topic: str, sent: MQTTMessageInfo) -> None:
        if not sent.rc:
            self._open[topic], self._asked_s[topic] = sent, time.monotonic()

    def note(self, mid: int, reason: Any) -> None:
        """From the network's thread."""
        if reason.is_failure:
            self._refusals[mid] = str(reason)

    def faults(self) -> dict[str, str]:
        self._collect()
        since_s = time.monotonic() - 2 * RECEIPT_S
        self._dropped = {t: why for t, why in self._dropped.items() if self._asked_s[t] > since_s}
        if not self._dropped:
            return {}
        topic, why = min(self._dropped.items())
        return {"set-points": f"The MQTT broker drops set-points, such as on {topic}: {why}."}

    def _collect(self) -> None:
        for topic, sent in list(self._open.items()):
            if sent.rc or sent.is_published():
                del self._open[topic]
                self._dropped.pop(topic, None)
                if why := self._refusals.pop(sent.mid, None):
                    self._dropped[topic] = why


def _send_at_once(link: Any) -> None:
    link.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)


def _tls(settings: MqttSettings, folder: Path) -> ssl.SSLContext:
    def file(name: str) -> Path | None:
        return folder / name if name else None

    try:
        context = ssl.create_default_context(cafile=file(settings.ca_file))
        if settings.cert_file:
            context.load_cert_chain(folder / settings.cert_file, file(settings.key_file))
    except OSError as error:
        names = ", ".join(filter(None, (settings.ca_file, settings.cert_file, settings.key_file)))
        raise InputError(f"The files for mqtt.tls ({names}) cannot be used: {error}.") from None
    return context
