"""The loops of the long-running services, and the heartbeats that show that they run."""

import hashlib
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from threading import Event
from typing import Any

import pandas as pd
from filelock import FileLock, Timeout

from connectors.live import handover, spool
from connectors.live.broker import Broker
from connectors.live.homes import Homes
from connectors.live.links.hub import Hub
from domain import clock
from domain.config import CONFIG_FILE, Workspace
from domain.errors import FlexbidError, InputError, cause_of
from domain.timegrid import show
from tasks import progress
from tasks.live.controller import Service

SECOND = pd.Timedelta(seconds=1)
# Homes report on the full ten seconds, and their messages need a moment.
CONTROL_DELAY = SECOND
SET_CLOCK_POLL_S, NEWS_S = 0.02, 0.1


def ticks(
    period: pd.Timedelta | Callable[[], pd.Timedelta],
    delay: pd.Timedelta,
    stop: Event,
    news: Path | None = None,
) -> Iterator[pd.Timestamp]:
    """The time, at once and then `delay` after each multiple of `period`. None is made up for.

    It also comes when the file `news` changes, unless the clock is set and so moves all by hand.
    """
    last = None
    while not stop.is_set():
        now, period_s = clock.now(), (period() if callable(period) else period).total_seconds()
        number, passed_s = divmod(now.timestamp() - delay.total_seconds(), period_s)
        version = spool.version_of(news) if news and not clock.is_set() else None
        if (number, version) != last:
            last = number, version
            yield now
        else:
            left_s = period_s - passed_s
            stop.wait(SET_CLOCK_POLL_S if clock.is_set() else min(left_s, NEWS_S if news else 1))


def beat(workspace: Workspace, service: str, now: pd.Timestamp, **details: Any) -> None:
    values = {"time": now.isoformat(), "written_s": time.time(), **details}
    spool.write_json(workspace.live / f"{service}.json", values)


def log(workspace: Workspace, text: str) -> None:
    progress.console.print(f"{show(clock.now(), workspace.rules.local_zone)}  {text}")


@contextmanager
def alone(workspace: Workspace, service: str, wait_s: float = 0) -> Iterator[None]:
    """The lock goes with the process, however that ends."""
    workspace.live.mkdir(exist_ok=True)
    try:
        lock = FileLock(workspace.live / f"{service}.lock").acquire(timeout=wait_s)
    except Timeout:
        raise FlexbidError(f"`{service}` runs already in {workspace.folder}.") from None
    with lock:
        yield


def broker_for(workspace: Workspace, role: str) -> Broker:
    settings = workspace.config.mqtt
    if not settings.host:
        raise InputError(f"Name the broker first, as mqtt.host in {CONFIG_FILE}.")
    own = hashlib.sha256(f"{workspace.folder} {settings.prefix}".encode()).hexdigest()[:8]
    return Broker(settings, workspace.folder, f"flexbid-{role}-{own}")


def run_controller(workspace: Workspace, stop: Event) -> None:
    settings = workspace.config.mqtt
    broker = broker_for(workspace, "controller") if settings.host else None
    hub = Hub.of(workspace, broker)
    homes = Homes(broker, settings, workspace.inbox, hub)
    service = Service(workspace.live, homes, settings.expiry_s)
    with alone(workspace, "controller", wait_s=15), hub:
        for now in ticks(
            lambda: service.period, CONTROL_DELAY, stop, workspace.live / handover.PLAN
        ):
            try:
                details: dict[str, Any] = service.tick(now)
            # The next tick may well succeed, and until then the set-points hold or expire.
            except Exception as error:
                details = {"fault": cause_of(error)}
            beat(workspace, "controller", now, **hub.state(), **details)
