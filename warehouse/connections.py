"""Holding the DuckDB file for as short as can be, and waiting while another process does."""

import os
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from functools import lru_cache
from pathlib import Path

import duckdb

from domain.errors import FlexbidError, InputError

Connection = duckdb.DuckDBPyConnection
LOCK_WAIT_S = 300.0
LINGER_S = 0.3
_SETTINGS = "USE flexbid; SET TimeZone = 'UTC'; SET enable_progress_bar = false"
_LOCKED = ("lock", "file handle conflict", "another process")
_HELD = (
    "Another program has it open, and even a read-only connection, as from a notebook, bars all "
    "writing. Close that, and read exports or a backup instead."
)
_THREADS = threading.RLock()


@contextmanager
def opened(path: Path, read_only: bool) -> Iterator[Connection]:
    """DuckDB's lock keeps other processes out, but would let two threads write at once."""
    if not _THREADS.acquire(timeout=LOCK_WAIT_S):
        raise FlexbidError(f"{path} stayed in use by another job for {LOCK_WAIT_S:g} s.")
    try:
        engine = _engine(path.resolve(), os.getpid())
        with (
            _LINGERER.keeping(engine, read_only),
            engine.attached(read_only),
            closing(engine.connection.cursor()) as cursor,
        ):
            yield cursor.execute(_SETTINGS)
    finally:
        _THREADS.release()


@contextmanager
def lingering(seconds: float = LINGER_S) -> Iterator[None]:
    """Within this, the file stays open for a moment, and so does what was read from it."""
    _LINGERER.scopes.append(seconds)
    try:
        yield
    finally:
        _LINGERER.scopes.pop()
        if not _LINGERER.scopes:
            _LINGERER.close()


def keep_to_one_thread(path: Path) -> None:
    _engine(path.resolve(), os.getpid()).connection.execute("SET threads = 1")


class _Engine:
    """Outlives its hold on the file, as starting DuckDB costs five times what attaching does."""

    def __init__(self, path: Path) -> None:
        self.path, self._users = path, 0
        self.connection = duckdb.connect(
            config={"autoinstall_known_extensions": False, "temp_directory": f"{path}.tmp"}
        )

    @contextmanager
    def attached(self, read_only: bool) -> Iterator[None]:
        if not self._users:
            self._attach(read_only)
        self._users += 1
        try:
            yield
        finally:
            self._users -= 1
            if not self._users:
                self.connection.execute("DETACH flexbid")

    def _attach(self, read_only: bool) -> None:
        name, deadline = str(self.path).replace("'", "''"), time.monotonic() + LOCK_WAIT_S
        while True:
            try:
                options = f"TYPE duckdb, READ_ONLY {read_only}"
                self.connection.execute(f"ATTACH '{name}' AS flexbid ({options})")
                return
            except (duckdb.IOException, duckdb.BinderException) as error:
                if not any(cause in str(error).replace(str(self.path), "") for cause in _LOCKED):
                    raise InputError(f"{self.path} cannot be opened: {error}") from None
                if time.monotonic() > deadline:
                    stayed = f"{self.path} stayed locked for {LOCK_WAIT_S:g} s"
                    raise FlexbidError(f"{stayed}. {_HELD} DuckDB says: {error}") from None
                time.sleep(0.1)


@lru_cache(maxsize=4)
def _engine(path: Path, _process: int) -> _Engine:
    """A forked process has none of its parent's threads, so it gets an engine of its own."""
    return _Engine(path)


class _Lingerer:
    """Holds the file between uses. Other processes get their turn in any longer pause."""

    def __init__(self) -> None:
        self.scopes: list[float] = []
        self._held: tuple[_Engine, bool] | None = None
        self._hold = ExitStack()
        self._timer: threading.Timer | None = None

    @contextmanager
    def keeping(self, engine: _Engine, read_only: bool) -> Iterator[None]:
        if self._held and (self._held[0] is not engine or self._held[1] > read_only):
            self.close()
        if self.scopes and not self._held:
            self._hold.enter_context(engine.attached(read_only))
            self._held = engine, read_only
        self._cancel()
        try:
            yield
        finally:
            self._cancel()
            if self._held:
                # Another thread's scope may have ended meanwhile.
                self._timer = threading.Timer(max(self.scopes, default=0), self.close)
                self._timer.daemon = True
                self._timer.start()

    def close(self) -> None:
        with _THREADS:
            self._held = None
            self._hold.close()

    def _cancel(self) -> None:
        if self._timer is not None:
            self._timer.cancel()


_LINGERER = _Lingerer()
