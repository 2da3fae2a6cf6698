"""The process settings under which the command line runs flows. Call before Prefect is imported."""

import os
from collections.abc import Iterator
from contextlib import contextmanager

from domain.config import Workspace


@contextmanager
def prefect_for(workspace: Workspace) -> Iterator[None]:
    """With PREFECT_API_URL set, flows report to that server. Without, to one of their own."""
    defaults = {
        # The temporary server's database stays with the workspace, apart from any other's.
        "PREFECT_HOME": str(workspace.folder / ".prefect"),
        "PREFECT_SERVER_EPHEMERAL_ENABLED": "true",
        "PREFECT_SERVER_EPHEMERAL_STARTUP_TIMEOUT_SECONDS": "180",
        "PREFECT_SERVER_ANALYTICS_ENABLED": "false",
        "PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY": "false",
        "DO_NOT_TRACK": "1",
        # Errors reach the user in plain words; the server still gets the full log.
        "PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL": "CRITICAL",
        "PREFECT_SERVER_LOGGING_LEVEL": "CRITICAL",
        "PREFECT_TASKS_DEFAULT_NO_CACHE": "true",
    }
    for name, value in defaults.items():
        os.environ.setdefault(name, value)
    yield
