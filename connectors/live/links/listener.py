"""A WebSocket server that lets in the links of one protocol, and no more than each may send."""

import asyncio
import logging
import ssl
import threading
import time
from collections import defaultdict
from collections.abc import Awaitable, Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from http import HTTPStatus
from pathlib import Path
from typing import Any
from urllib.parse import unquote

from websockets import CloseCode, ConnectionClosed, InvalidHeader, Request, Response, Subprotocol
from websockets.asyncio.server import Server, ServerConnection, serve
from websockets.headers import build_www_authenticate_basic, parse_authorization_basic

from connectors.live.links.register import Link, Register
from connectors.network import authority, is_loopback
from domain.errors import InputError, cause_of
from domain.live_settings import ListenerSettings

# A charger may send all readings of a session with its end.
MAX_MESSAGE_BYTES = 2**18
# Messages beyond the rate wait, as after an outage. A peer that does not wait for them is cut off.
MESSAGES_S, MESSAGES_AT_ONCE, MOST_WAITING = 50, 200, 500
BYTES_S, BYTES_AT_ONCE = 2**17, 2**20
CONNECTS_S, CONNECTS_AT_ONCE = 0.2, 10
# So many more connections than links may be open without having shown a secret.
SPARE_HANDSHAKES = 256
HANDSHAKE_S, PING_S, CLOSE_S, LOOK_S = 15, 30, 2, 0.25
# The library would log the headers of a bad request, and with them a secret.
_UNHEARD = logging.Logger("listener", logging.CRITICAL + 1)


@dataclass
class _Allowance:
    per_s: float
    at_once: float
    _used: float = 0.0
    _at_s: float = field(default_factory=time.monotonic)

    def wait_s(self, amount: float) -> float:
        """Use so much, and return how long that is too early."""
        now_s = time.monotonic()
        self._used = max(self._used - (now_s - self._at_s) * self.per_s, 0) + amount
        self._at_s = now_s
        return max(self._used - self.at_once, 0) / self.per_s


class Peer(ServerConnection):
    """A connection. Once it is let in, it has its `link`."""

    link: Link

    def __init__(self, *given: Any, strangers: "_Strangers", **named: Any) -> None:
        super().__init__(*given, **named)
        self._strangers, self._bytes = strangers, _Allowance(BYTES_S, BYTES_AT_ONCE)
        self._messages = _Allowance(MESSAGES_S, MESSAGES_AT_ONCE)
        self._waiting: asyncio.Queue[str | bytes] = asyncio.Queue()
        self._waiting_bytes = 0
        self.flooded = False

    async def message(self) -> str | bytes:
        message = await self._waiting.get()
        self._waiting_bytes -= len(message)
        # Even without a wait, the other peers get their turn.
        await asyncio.sleep(self._messages.wait_s(1))
        return message

    async def read(self) -> None:
        """Until the connection ends."""
        with suppress(ConnectionClosed):
            async for message in self:
                self._waiting.put_nowait(message)
                self._waiting_bytes += len(message)
                if self._waiting.qsize() > MOST_WAITING or self._waiting_bytes > BYTES_AT_ONCE:
                    self.flooded = True
                    await self.dismiss("too many messages")
                    return

    async def dismiss(self, reason: str) -> None:
        """Without waiting for the peer to agree."""
        closing = asyncio.ensure_future(self.close(CloseCode.POLICY_VIOLATION, reason))
        await asyncio.wait([closing], timeout=LOOK_S)
        self.transport.abort()

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        super().connection_made(transport)
        self._strangers.add(self)

    def connection_lost(self, exc: Exception | None) -> None:
        self._strangers.remove(self)
        super().connection_lost(exc)

    def data_received(self, data: bytes) -> None:
        if self._bytes.wait_s(len(data)):
            self.flooded = True
            self.transport.abort()
        else:
            super().data_received(data)


class _Strangers:
    """The connections that have shown no secret yet. The oldest makes way, so none locks out."""

    def __init__(self) -> None:
        self.most = SPARE_HANDSHAKES
        self._peers: dict[Peer, None] = {}

    def add(self, peer: Peer) -> None:
        self._peers[peer] = None
        if len(self._peers) > self.most:
            self.remove(oldest := next(iter(self._peers)))
            oldest.transport.abort()

    def remove(self, peer: Peer) -> None:
        self._peers.pop(peer, None)


class Listener:
    """It runs in a thread of its own, and listens once its protocol has had a link."""

    def __init__(
        self,
        name: str,
        settings: ListenerSettings,
        folder: Path,
        register: Register,
        talk: Callable[[Peer], Awaitable[None]],
        subprotocols: Sequence[str] = (),
    ) -> None:
        self._name, self._settings, self._folder = name, settings, folder
        self._register, self._talk = register, talk
        self._subprotocols = [Subprotocol(each) for each in subprotocols]
        self._peers: dict[str, Peer] = {}
        self._connects: dict[str, _Allowance] = defaultdict(
            lambda: _Allowance(CONNECTS_S, CONNECTS_AT_ONCE)
        )
        self._strangers, self._stopping = _Strangers(), threading.Event()
        self._links: dict[str, Link] = {}
        self._dismissals: set[asyncio.Task[None]] = set()
        self.fault: str | None = None
        self.refused: str | None = None

    def start(self) -> None:
        self.loop = asyncio.new_event_loop()
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._thread.start()

    def stop(self) -> None:
        self._stopping.set()
        self._thread.join(2 * CLOSE_S)

    def _run(self) -> None:
        with asyncio.Runner(loop_factory=lambda: self.loop) as runner:
            runner.run(self._watch())

    async def _watch(self) -> None:
        server = None
        while not self._stopping.is_set():
            try:
                self._follow_register()
                if server is None and any(x.protocol == self._name for x in self._links.values()):
                    server = await self._listen()
                self.fault = None
            except (InputError, OSError) as error:
                self.fault = cause_of(error)
            await asyncio.sleep(LOOK_S)
        if server:
            server.close()
            with suppress(TimeoutError):
                await asyncio.wait_for(server.wait_closed(), CLOSE_S)

    async def _listen(self) -> Server:
        _allow_many_files()
        return await serve(
            self._meet,  # type: ignore[arg-type]
            self._settings.host,
            self._settings.port,
            ssl=tls_of(self._name, self._settings, self._folder),
            subprotocols=self._subprotocols or None,
            process_request=self._admit,  # type: ignore[arg-type]
            create_connection=lambda *a, **k: Peer(*a, strangers=self._strangers, **k),  # type: ignore[arg-type]
            compression=None,
            server_header=None,
            open_timeout=HANDSHAKE_S,
            ping_interval=PING_S,
            ping_timeout=PING_S,
            close_timeout=CLOSE_S,
            max_size=MAX_MESSAGE_BYTES,
            logger=_UNHEARD,
            backlog=4096,
        )

    def _follow_register(self) -> None:
        if (links := self._register.links()) is not self._links:
            self._links, self._strangers.most = links, len(links) + SPARE_HANDSHAKES
            for identity, peer in self._peers.items():
                if links.get(identity) != peer.link:
                    self._dismiss(peer, "the link is revoked")

    def _dismiss(self, peer: Peer, reason: str) -> None:
        self._dismissals.add(task := asyncio.create_task(peer.dismiss(reason)))
        task.add_done_callback(self._dismissals.discard)

    def _admit(self, peer: Peer, request: Request) -> Response | None:
        with suppress(InputError, OSError):
            self._follow_register()
        try:
            identity, secret = parse_authorization_basic(request.headers["Authorization"])
        except (LookupError, InvalidHeader, ValueError):
            identity = secret = ""
        link = self._links.get(identity)
        named = unquote(request.path.partition("?")[0].rstrip("/").rpartition("/")[2])
        if link is None or link.protocol != self._name:
            cause = "a peer gave no known identity as its user name"
        elif not link.opens_with(secret):
            cause = f"{identity}: the password is wrong"
        elif link.revoked_at:
            cause = f"{identity}: the link is revoked"
        elif named not in (identity, self._name):
            cause = f"{identity}: the address must end in this identity"
        elif self._connects[identity].wait_s(1):
            # An attempt that is refused does not count, so a peer that keeps trying gets in again.
            self._connects[identity].wait_s(-1)
            self.refused = f"{identity}: it connects too often"
            return peer.respond(HTTPStatus.TOO_MANY_REQUESTS, "Too many connections.\n")
        else:
            peer.link = link
            self._strangers.remove(peer)
            return None
        self.refused = cause
        response = peer.respond(HTTPStatus.UNAUTHORIZED, "Unknown identity or password.\n")
        response.headers["WWW-Authenticate"] = build_www_authenticate_basic("flexbid")
        return response

    async def _meet(self, peer: Peer) -> None:
        identity = peer.link.identity
        if self._links.get(identity) != peer.link:
            return
        # The old one may be dead without our knowing.
        if old := self._peers.get(identity):
            self._dismiss(old, "a newer connection has this identity")
        self._peers[identity] = peer
        tasks = [asyncio.ensure_future(each) for each in (peer.read(), self._talk(peer))]
        try:
            for task in (await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED))[0]:
                task.result()
        except ConnectionClosed:
            pass
        except Exception as error:
            self.refused = f"{identity}: {cause_of(error)}"
        finally:
            for task in tasks:
                task.cancel()
            if self._peers.get(identity) is peer:
                del self._peers[identity]
            sent = peer.protocol.close_sent
            if peer.flooded or (sent and sent.code == CloseCode.MESSAGE_TOO_BIG):
                self.refused = f"{identity}: it sent too much, and was cut off"


def url_of(name: str, settings: ListenerSettings, folder: Path) -> str:
    scheme = "wss" if tls_of(name, settings, folder) else "ws"
    own = f"{scheme}://{authority(settings.host, settings.port)}/{name}"
    return settings.public_url.rstrip("/") or own


def tls_of(name: str, settings: ListenerSettings, folder: Path) -> ssl.SSLContext | None:
    if not settings.tls:
        if not is_loopback(settings.host):
            raise InputError(f"{name}.host is not local, so it needs {name}.tls = true.")
        return None
    if not settings.cert_file:
        raise InputError(f"{name}.tls needs {name}.cert_file and {name}.key_file.")
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    # OCPP's security profiles also name these two, and some chargers know no other.
    context.set_ciphers("ECDHE+AESGCM:ECDHE+CHACHA20:AES128-GCM-SHA256:AES256-GCM-SHA384")
    key = folder / settings.key_file if settings.key_file else None
    try:
        context.load_cert_chain(folder / settings.cert_file, key, password="")
    except OSError as error:
        names = ", ".join(filter(None, (settings.cert_file, settings.key_file)))
        raise InputError(f"The files for {name}.tls ({names}) cannot be used: {error}.") from None
    return context


def _allow_many_files() -> None:
    """Many systems start a process with room for a thousand."""
    with suppress(ImportError, ValueError, OSError):
        import resource

        most = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
        resource.setrlimit(resource.RLIMIT_NOFILE, (most, most))
