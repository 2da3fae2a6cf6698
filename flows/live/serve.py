"""`flexbid serve`: start all that live operation needs, and keep it running."""

import os
import signal
import socket
import time
from contextlib import ExitStack, suppress
from pathlib import Path
from threading import Event, Thread

import pandas as pd

from connectors.live import inbox
from connectors.live.links.adapter import protocols
from connectors.live.links.hub import is_linked
from connectors.live.links.register import Register
from domain import clock
from domain.config import Workspace
from domain.errors import FlexbidError, cause_of
from flows import runtime
from flows.live.children import Child
from tasks.live.deadlines import Deadlines
from tasks.live.services import SECOND, alone, beat, broker_for, log, ticks
from tasks.replay.agenda import require_fleet
from warehouse.connections import lingering

WATCH_PERIOD = 5 * SECOND
# For so long, services that are starting and data that is being fetched raise no alert.
STARTING_S, AT_START = 60, ("service", "data")


def serve(folder: Path, once: bool) -> None:
    workspace = _checked(folder)
    workspace.inbox.mkdir(exist_ok=True)
    with alone(workspace, "serve"), ExitStack() as cleanup:
        runtime.configure(workspace)
        os.environ["PREFECT_SERVER_EPHEMERAL_ENABLED"] = "false"
        # A flow must not wait for minutes on a server that is gone.
        os.environ.setdefault("PREFECT_CLIENT_MAX_RETRIES", "3")
        os.environ.setdefault("PREFECT_API_REQUEST_TIMEOUT", "15")
        if once:
            _once(workspace)
            return
        _check_links(workspace)
        stop, children = stopped_by_signal(), list[Child]()
        if not os.environ.get("PREFECT_API_URL"):
            children.append(_own_server(workspace))
        cleanup.callback(_stop, children)
        _start_controller(workspace, children)
        if not is_linked(workspace):
            log(workspace, "There is no link and no mqtt.host, so no device is steered.")
        _run(workspace, children, stop)
    # Prefect would try to drain its queues to the server that has just stopped. Any job may be cut.
    os._exit(0)


def stopped_by_signal() -> Event:
    stop = Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: stop.set())
    return stop


def _checked(folder: Path) -> Workspace:
    workspace = Workspace.open(folder)
    require_fleet(workspace)
    deadlines = Deadlines.of(workspace)
    deadlines.gates(deadlines.today)
    if workspace.config.mqtt.host:
        broker_for(workspace, "controller")
    return workspace


def _check_links(workspace: Workspace) -> None:
    """Only at a start: no slip in their settings may cost a gate later."""
    for name in {link.protocol for link in Register(workspace.folder).standing()}:
        protocols()[name].address(workspace)


def _start_controller(workspace: Workspace, children: list[Child]) -> None:
    """Once there is anything to steer."""
    if is_linked(workspace) and not any(child.role == "controller" for child in children):
        children.append(Child("controller", str(workspace.folder)))


def _stop(children: list[Child]) -> None:
    for child in reversed(children):
        child.stop()


def _own_server(workspace: Workspace) -> Child:
    port, address = workspace.config.serve.prefect_port, "127.0.0.1"
    deadline = time.monotonic() + 6
    # The server of a `serve` that was killed takes a moment to follow it.
    while True:
        try:
            socket.create_server((address, port)).close()
            break
        except OSError as error:
            if time.monotonic() > deadline:
                raise FlexbidError(
                    f"Port {port} is not free for Prefect ({os.strerror(error.errno or 0)}). "
                    "Change serve.prefect_port, or name a server with PREFECT_API_URL."
                ) from None
            time.sleep(0.5)
    os.environ["PREFECT_API_URL"] = f"http://{address}:{port}/api"
    os.environ.setdefault("PREFECT_UI_STATIC_DIRECTORY", str(workspace.folder / ".prefect" / "ui"))
    os.environ.setdefault("PREFECT_SERVER_UI_SHOW_PROMOTIONAL_CONTENT", "false")
    # By default any web page in the operator's browser could pause a deployment.
    origins = f"http://{address}:{port},http://localhost:{port}"
    os.environ.setdefault("PREFECT_SERVER_CORS_ALLOWED_ORIGINS", origins)
    log(workspace, f"Prefect's UI: http://{address}:{port}")
    return Child("server", str(port))


def _once(workspace: Workspace) -> None:
    from flows.live.scheduler import Scheduler

    watch = _Watch(workspace, starting_s=0)
    watch.do_duties()
    has_server = bool(os.environ.get("PREFECT_API_URL"))
    failures = Scheduler(workspace, with_prefect=has_server).catch_up()
    watch.do_duties()
    watch.alert()
    if faults := [*failures, *watch.faults]:
        raise FlexbidError(" ".join(faults))


def _run(workspace: Workspace, children: list[Child], stop: Event) -> None:
    from flows.live.scheduler import Scheduler

    settings, watch = workspace.config.serve, _Watch(workspace, STARTING_S)
    log(workspace, f"Serving {settings.strategy}{' in shadow mode' * settings.shadow}.")
    if clock.is_set():
        log(workspace, f"This is a rehearsal: the time comes from {clock.CLOCK_FILE}.")
    scheduler, minute = Thread(), None
    for now in ticks(WATCH_PERIOD, pd.Timedelta(0), stop):
        if now.floor("min") != minute or inbox.waiting(workspace.inbox):
            minute = now.floor("min")
            with lingering():
                watch.do_duties()
                watch.alert()
        if not scheduler.is_alive():
            scheduler = Thread(target=Scheduler(watch.workspace).run, args=[stop], daemon=True)
            scheduler.start()
        _start_controller(watch.workspace, children)
        for child in children:
            if (status := child.revive()) is not None:
                log(
                    workspace, f"The {child.role} ended with status {status}, and is started again."
                )
        beat(workspace, "watch", now, fault=" ".join(watch.faults))
    beat(workspace, "watch", clock.now(), stopped=True)
    log(workspace, "Stopped.")


class _Watch:
    def __init__(self, workspace: Workspace, starting_s: float) -> None:
        self.workspace, self._started_s = workspace, time.monotonic() + starting_s
        self.faults: list[str] = []
        self._unstored: str | None = None

    def do_duties(self) -> None:
        """On the last settings that were sound, so that a slip in the file costs no gate."""
        from tasks.live.watch import keep_watch

        self.faults = []
        try:
            if Workspace.open(self.workspace.folder) != self.workspace:
                self.workspace = _checked(self.workspace.folder)
        except Exception as error:
            self.faults.append(cause_of(error))
        self.faults = list(dict.fromkeys(self.faults + keep_watch(self.workspace)))

    def alert(self) -> None:
        from tasks.live.health import Health
        from tasks.live.watch import post, raise_alerts

        try:
            problems = Health.of(self.workspace).problems()
            if time.monotonic() < self._started_s:
                problems = {
                    key: text for key, text in problems.items() if not key.startswith(AT_START)
                }
            self.faults += filter(None, [raise_alerts(self.workspace, problems, clock.now())])
            self._unstored = None
        # Without the warehouse an alert cannot wait its turn, so it goes out directly.
        except Exception as error:
            self.faults.append(cause := cause_of(error))
            if cause != self._unstored:
                log(self.workspace, f"Alert: {cause}")
                with suppress(FlexbidError):
                    post(self.workspace, "warehouse", cause, clock.now())
                    self._unstored = cause
