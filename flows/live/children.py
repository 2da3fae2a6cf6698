"""The processes that `flexbid serve` keeps running: Prefect's server and the controller.

Each ends when its standard input closes, so none outlives `serve`, however that dies.
"""

import os
import subprocess
import sys
import time
from threading import Event, Thread

from domain import machine
from domain.config import Workspace
from domain.errors import cause_of

RESTART_PAUSE_S = 10
STOP_WAIT_S = 10


class Child:
    def __init__(self, role: str, argument: str) -> None:
        self.role, self._command = role, [sys.executable, "-P", "-m", __name__, role, argument]
        self._start()

    def revive(self) -> int | None:
        """Start it again if it has ended, and return the status that it ended with."""
        status = self._process.poll()
        if status is None or time.monotonic() - self._started_s < RESTART_PAUSE_S:
            return None
        self._start()
        return status

    def stop(self) -> None:
        try:
            self._process.communicate(timeout=STOP_WAIT_S)
        except subprocess.TimeoutExpired:
            self._process.kill()

    def _start(self) -> None:
        self._started_s = time.monotonic()
        self._process = subprocess.Popen(
            self._command, stdin=subprocess.PIPE, stdout=sys.stderr, start_new_session=True
        )


def _serve_prefect(port: str, stop: Event) -> None:
    import uvicorn
    from prefect.server.api.server import create_app

    config = uvicorn.Config(create_app(final=True), "127.0.0.1", int(port), log_level="error")
    server = uvicorn.Server(config)

    def end() -> None:
        stop.wait()
        server.should_exit = True

    Thread(target=end, daemon=True).start()
    server.run()


def _main(role: str, argument: str) -> None:
    stop = Event()

    def follow_parent() -> None:
        os.read(0, 1)
        stop.set()
        time.sleep(STOP_WAIT_S / 2)
        os._exit(0)

    Thread(target=follow_parent, daemon=True).start()
    if role == "server":
        _serve_prefect(argument, stop)
    else:
        from tasks.live.services import run_controller

        machine.tune()
        run_controller(Workspace.open(argument), stop)


if __name__ == "__main__":
    try:
        _main(*sys.argv[1:])
    except Exception as error:
        sys.exit(f"Error in the {sys.argv[1]}: {cause_of(error)}")
