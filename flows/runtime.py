"""The settings under which the command line runs flows, made before Prefect is imported."""

import os
import signal
import subprocess
import sys
import threading
from functools import cache
from subprocess import DEVNULL
from urllib.parse import urlsplit

from domain.config import Workspace
from domain.errors import FlexbidError


def prepare(workspace: Workspace) -> None:
    """With PREFECT_API_URL set, flows report to that server. Without, to one of their own."""
    configure(workspace)
    # Exiting in order stops the temporary server, which would otherwise outlive this process.
    if threading.current_thread() is threading.main_thread():
        signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    _require_server()


def configure(workspace: Workspace) -> None:
    defaults = {
        # The temporary server's database stays with the workspace, apart from any other's.
        "PREFECT_HOME": str(workspace.folder / ".prefect"),
        "PREFECT_SERVER_EPHEMERAL_ENABLED": "true",
        "PREFECT_SERVER_EPHEMERAL_STARTUP_TIMEOUT_SECONDS": "180",
        # Errors reach the user in plain words; the server still gets the full log.
        "PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL": "CRITICAL",
        "PREFECT_SERVER_LOGGING_LEVEL": "CRITICAL",
        # By itself Prefect clears only events, and keeps each run and its logs for ever.
        "PREFECT_SERVER_SERVICES_DB_VACUUM_ENABLED": "events,flow_runs",
        "PREFECT_TASKS_DEFAULT_NO_CACHE": "true",
    }
    for name, value in defaults.items():
        os.environ.setdefault(name, value)
    # A proxy cannot reach the temporary server on this machine's loopback.
    direct = os.environ.get("no_proxy") or os.environ.get("NO_PROXY")
    if direct != "*":
        os.environ["no_proxy"] = f"{direct},127.0.0.1" if direct else "127.0.0.1"


def server_fault(error: Exception) -> str:
    """Only the host and the kind of error are named, as a URL may hold a password."""
    from prefect.settings import get_current_settings

    status = getattr(getattr(error, "response", None), "status_code", None)
    cause = f"HTTP {status}" if status else type(error).__name__
    host = urlsplit(get_current_settings().api.url or "").netloc.rpartition("@")[2]
    return f"The Prefect server at {host!r} cannot be used ({cause})"


@cache
def _start_temporary_server() -> subprocess.Popen[bytes] | None:
    """With a small process that ends the server if this one is killed. The cache holds its pipe."""
    from prefect.server.api.server import SubprocessASGIServer
    from prefect.settings import get_current_settings

    if not get_current_settings().server.ephemeral.enabled:
        return None
    server = SubprocessASGIServer()
    server.start()
    assert server.server_process is not None
    script = f"import os; os.read(0, 1); os.kill({server.server_process.pid}, {signal.SIGTERM:d})"
    return subprocess.Popen(
        [sys.executable, "-I", "-c", script], stdin=subprocess.PIPE, stdout=DEVNULL, stderr=DEVNULL
    )


def _require_server() -> None:
    from prefect.client.orchestration import get_client
    from prefect.settings import get_current_settings

    if get_current_settings().api.url is None:
        _start_temporary_server()
        return
    try:
        get_client(sync_client=True).hello()
    except Exception as error:
        raise FlexbidError(
            f"{server_fault(error)}. Start it, correct PREFECT_API_URL, or unset that to run "
            "without a server."
        ) from None
