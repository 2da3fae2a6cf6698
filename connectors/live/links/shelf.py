"""Writing ledgers. All that wait go to disk together, so a rush costs few waits for it."""

import asyncio
import time
import uuid
from pathlib import Path
from typing import Any

from connectors.live import spool
from connectors.live.links.ledger import SESSIONS, Ledger, path_of
from domain.errors import cause_of

# What need not be saved at once waits this long, so that it holds up no command.
SOON_S = 3
MOST_AT_ONCE = 200


class Shelf:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.fault: str | None = None
        self._waiting: dict[int, tuple[Ledger, asyncio.Future[OSError | None]]] = {}
        self._soon: dict[int, Ledger] = {}
        self._writer: asyncio.Task[None] | None = None

    async def save(self, ledger: Ledger) -> None:
        """It goes on even if the caller is cancelled."""
        if error := await asyncio.shield(self._queued(ledger)):
            raise error

    def save_soon(self, ledger: Ledger) -> None:
        if not self._soon:
            asyncio.get_running_loop().call_later(SOON_S, self._queue_soon)
        self._soon[id(ledger)] = ledger

    def _queue_soon(self) -> None:
        while self._soon:
            self._queued(self._soon.popitem()[1])

    def _queued(self, ledger: Ledger) -> asyncio.Future[OSError | None]:
        if id(ledger) not in self._waiting:
            self._waiting[id(ledger)] = ledger, asyncio.get_running_loop().create_future()
        if self._writer is None or self._writer.done():
            self._writer = asyncio.create_task(self._write_all())
        return self._waiting[id(ledger)][1]

    async def _write_all(self) -> None:
        while self._waiting:
            batch = [self._waiting.pop(key) for key in list(self._waiting)[:MOST_AT_ONCE]]
            files = {path_of(self.folder, x.home, x.device): x.as_json() for x, _ in batch}
            counts, failure = [len(ledger.unsent) for ledger, _ in batch], None
            try:
                await asyncio.to_thread(self._write, [r for x, _ in batch for r in x.unsent], files)
            except OSError as error:
                failure = error
            self.fault = cause_of(failure) if failure else None
            for (ledger, done), count in zip(batch, counts, strict=True):
                if failure:
                    self.save_soon(ledger)
                else:
                    del ledger.unsent[:count]
                done.set_result(failure)

    def _write(self, sessions: list[dict[str, Any]], files: dict[Path, bytes]) -> None:
        """The ledgers hold the sessions too, so after a crash between they are told alike."""
        spool.write_files(files)
        if sessions:
            name = f"{time.time_ns()}-{uuid.uuid4().hex[:8]}.json"
            spool.write_json(self.folder / SESSIONS / name, {"sessions": sessions}, durable=True)
