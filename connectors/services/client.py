"""HTTP for every service: time and size limits, retries, and no token in anything shown."""

import logging
import threading
import time
from collections import Counter, deque
from collections.abc import Iterable, Iterator, Mapping
from contextlib import closing, contextmanager
from dataclasses import dataclass, field
from email.utils import parsedate_to_datetime
from functools import cache
from urllib.parse import quote_plus, urlsplit

import httpx
import tenacity

from connectors.network import is_loopback
from domain.errors import FlexbidError, cause_of
from domain.markets.sources import SourceSettings

MAX_REDIRECTS = 3
MAX_WAIT_S = 60.0
_OUT_OF_TIME = "the time for this fetch ran out"
_LOGGERS = ("httpx", "httpcore.http11")
_SECRETS: Counter[str] = Counter()
_HIDING = threading.Lock()
Parameters = Mapping[str, str | int | float]


class ServiceError(FlexbidError):
    """A request failed, which says nothing of the next one."""


class OutageError(ServiceError):
    """The service is down or busy, and may be back in a moment."""

    def __init__(self, text: str, wait_s: float = 0) -> None:
        super().__init__(text)
        self.wait_s = wait_s


class RefusedError(ServiceError):
    """No further request should be made for now."""


@dataclass(frozen=True)
class Reply:
    status: int
    body: bytes

    def __str__(self) -> str:
        said = redacted(self.body[:10_000].decode("utf-8", "replace"))
        words = "".join(filter(str.isprintable, " ".join(said.split())))[:200]
        return f"HTTP {self.status}" + (f" ({words})" if words and words[0] != "<" else "")


@dataclass(frozen=True)
class Pace:
    """The most that a service allows. All fetches of a process share it."""

    requests: int
    seconds: float
    _sent: dict[str, deque[float]] = field(default_factory=dict, compare=False)
    _lock: threading.Lock = field(default_factory=threading.Lock, compare=False)

    def wait(self, server: str, deadline: float) -> None:
        with self._lock:
            sent, now = self._sent.setdefault(server, deque(maxlen=self.requests)), time.monotonic()
            turn = max(now, sent[0] + self.seconds) if len(sent) == self.requests else now
            if turn >= deadline:
                raise RefusedError(_OUT_OF_TIME)
            sent.append(turn)
        time.sleep(turn - now)


@dataclass(frozen=True, repr=False)
class Client:
    http: httpx.Client
    settings: SourceSettings
    token: str
    deadline: float
    """On the monotonic clock."""
    pace: Pace | None = None

    @property
    def max_bytes(self) -> int:
        return self.settings.max_reply_mb * 2**20

    def get(
        self,
        url: str,
        parameters: Parameters | None = None,
        headers: Mapping[str, str] | None = None,
        expected: tuple[int, ...] = (),
    ) -> Reply:
        """A reply with status 200 or one of the `expected`, after as many attempts as allowed."""
        request = self.http.build_request("GET", url, params=parameters or None, headers=headers)
        return self._send(request, expected)

    def post(self, url: str, form: Mapping[str, str], expected: tuple[int, ...] = ()) -> Reply:
        return self._send(self.http.build_request("POST", url, data=form), expected)

    def _send(self, request: httpx.Request, expected: tuple[int, ...]) -> Reply:
        backoff = tenacity.wait_exponential(self.settings.backoff_s, max=MAX_WAIT_S)
        jitter = tenacity.wait_random(0, self.settings.backoff_s / 2)

        def wait_s(state: tenacity.RetryCallState) -> float:
            error = state.outcome.exception() if state.outcome else None
            return max(backoff(state) + jitter(state), getattr(error, "wait_s", 0))

        retrying = tenacity.Retrying(
            retry=tenacity.retry_if_exception_type(OutageError),
            wait=wait_s,
            stop=tenacity.stop_after_attempt(self.settings.attempts)
            | tenacity.stop_before_delay(self.deadline - time.monotonic()),
            reraise=True,
        )
        try:
            return retrying(self._attempt, request, expected)
        except OutageError as error:
            if error.wait_s:
                raise RefusedError(f"{error}, and a request to wait {error.wait_s:.0f} s") from None
            raise

    def _attempt(self, request: httpx.Request, expected: tuple[int, ...]) -> Reply:
        if self.pace:
            self.pace.wait(request.url.netloc.decode(), self.deadline)
        allowed_s = min(self.settings.timeout_s, self.deadline - time.monotonic())
        if allowed_s <= 0:
            raise RefusedError(_OUT_OF_TIME)
        try:
            response, body = self._exchange(request, allowed_s)
        except httpx.TimeoutException:
            raise OutageError(f"no answer within {allowed_s:.3g} s") from None
        except httpx.HTTPError as error:
            raise OutageError(redacted(cause_of(error))) from None
        status = response.status_code
        if status == httpx.codes.OK or status in expected:
            return Reply(status, body)
        text = str(Reply(status, body))
        if status in (401, 403):
            raise RefusedError(f"{text}; check the token" if self.token else text)
        if status in (404, 408, 429) or status >= 500:
            wait_s = _retry_after_s(response)
            if wait_s > MAX_WAIT_S:
                raise RefusedError(f"{text}, and a request to wait {wait_s:.0f} s")
            raise OutageError(text, wait_s)
        raise ServiceError(text)

    def _exchange(self, request: httpx.Request, allowed_s: float) -> tuple[httpx.Response, bytes]:
        ends = time.monotonic() + allowed_s
        for _ in range(MAX_REDIRECTS + 1):
            request.extensions["timeout"] = httpx.Timeout(allowed_s).as_dict()
            with closing(self.http.send(request, stream=True)) as response:
                if response.next_request is None:
                    return response, self._body(response, ends)
            old, new = request.url, response.next_request.url
            # httpx would pass the headers, and so the token, on to any host.
            if (old.scheme, old.host, old.port) != (new.scheme, new.host, new.port):
                raise RefusedError(
                    f"a redirect to {new.scheme}://{new.netloc.decode()} was not followed. "
                    "If the service has moved, set its address in [sources]"
                )
            request = response.next_request
        raise ServiceError(f"more than {MAX_REDIRECTS} redirects")

    def _body(self, response: httpx.Response, ends: float) -> bytes:
        body = bytearray()
        for chunk in response.iter_bytes():
            body += chunk
            if len(body) > self.max_bytes:
                raise ServiceError(f"a reply is larger than {self.settings.max_reply_mb} MB")
            # httpx limits each read, which a reply that trickles in never exceeds.
            if time.monotonic() > ends:
                raise httpx.ReadTimeout("")
        return bytes(body)


@contextmanager
def connect(
    url: str, settings: SourceSettings, deadline: float, pace: Pace | None = None
) -> Iterator[Client]:
    """A client without a token."""
    # A proxy cannot reach this machine's own ports.
    agent, is_remote = {"User-Agent": "flexbid"}, not is_loopback(urlsplit(url).hostname)
    with httpx.Client(headers=agent, trust_env=is_remote, verify=_tls_context()) as http:
        yield Client(http, settings, "", deadline, pace)


# Loading the authorities takes longer than most requests.
_tls_context = cache(httpx.create_ssl_context)


@contextmanager
def hiding(secrets: Iterable[str]) -> Iterator[None]:
    """Within this, they are struck from the HTTP library's logs and from all that is `redacted`."""
    own = Counter(filter(None, secrets))
    for name in _LOGGERS:
        logging.getLogger(name).addFilter(_redact_record)
    with _HIDING:
        _SECRETS.update(own)
    try:
        yield
    finally:
        with _HIDING:
            _SECRETS.subtract(own)
            for secret in [secret for secret in own if not _SECRETS[secret]]:
                del _SECRETS[secret]


def redacted(text: str) -> str:
    with _HIDING:
        # The longest first, as one may be part of another.
        secrets = sorted(_SECRETS, key=len, reverse=True)
    for secret in secrets:
        text = text.replace(secret, "***").replace(quote_plus(secret), "***")
    return text


def _redact_record(record: logging.LogRecord) -> bool:
    record.msg, record.args = redacted(record.getMessage()), ()
    return True


def _retry_after_s(response: httpx.Response) -> float:
    text = response.headers.get("Retry-After", "")
    try:
        wait_s = (
            int(text) if text.isdigit() else parsedate_to_datetime(text).timestamp() - time.time()
        )
    except ValueError:
        return 0
    return min(max(wait_s, 0), 86_400)
