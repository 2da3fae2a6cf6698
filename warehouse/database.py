"""Opening the DuckDB file: short connections, waiting for the lock, and migrations."""

import threading
import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, closing, contextmanager
from decimal import Decimal
from functools import cache
from importlib import resources
from pathlib import Path
from typing import Any

import duckdb
import pandas as pd

from domain.errors import FlexbidError, InputError

Connection = duckdb.DuckDBPyConnection
LOCK_WAIT_S = 300.0
LINGER_S = 0.3
_SETTINGS = "SET TimeZone = 'UTC'; SET enable_progress_bar = false"
_THREADS = threading.RLock()
# Results that a later version has replaced stay stored, but do not count.
STANDING = "run_id NOT IN (SELECT run_id FROM runs WHERE status = 'superseded')"
# An offer that is updated replaces the earlier one.
NEWEST_BIDS = (
    "QUALIFY known_at = max(known_at) OVER (PARTITION BY strategy, auction, product, time)"
)


@contextmanager
def reading(path: Path) -> Iterator[Connection]:
    if path.exists():
        with _opened(path, read_only=True) as connection:
            if _version(connection, path) == len(migrations()):
                yield connection
                return
    with writing(path):
        pass
    with _opened(path, read_only=True) as connection:
        yield connection


@contextmanager
def writing(path: Path) -> Iterator[Connection]:
    """One transaction: all that is written inside is stored, or nothing."""
    with _opened(path, read_only=False) as connection:
        version = _version(connection, path)
        for number, script in list(enumerate(migrations(), start=1))[version:]:
            connection.begin()
            connection.execute("CREATE TABLE IF NOT EXISTS schema_versions (version INTEGER)")
            connection.execute(script)
            connection.execute("INSERT INTO schema_versions VALUES (?)", [number])
            connection.commit()
        connection.begin()
        yield connection
        connection.commit()


@cache
def migrations() -> tuple[str, ...]:
    """The scripts that lead to each schema version. A released one is never edited."""
    files = resources.files("warehouse").joinpath("migrations").iterdir()
    scripts = sorted((file for file in files if file.name.endswith(".sql")), key=lambda f: f.name)
    return tuple(script.read_text("utf-8") for script in scripts)


def query(connection: Connection, sql: str, *values: Any) -> pd.DataFrame:
    frame = connection.execute(sql, list(values)).df()
    zoned = [name for name in frame if isinstance(frame[name].dtype, pd.DatetimeTZDtype)]
    return frame.assign(**{name: frame[name].dt.tz_convert("UTC") for name in zoned})


def scalar(connection: Connection, sql: str, *values: Any) -> Any:
    return connection.execute(sql, list(values)).fetchall()[0][0]


def newest(key: str) -> str:
    """The clause that keeps, of all versions of a fact, the one that became known last."""
    order = "known_at DESC, batch_id DESC"
    return f"QUALIFY row_number() OVER (PARTITION BY {key} ORDER BY {order}) = 1"


def register(connection: Connection, name: str, frame: pd.DataFrame) -> None:
    """Make a frame readable from SQL. Decimals travel as text, so that they stay exact."""
    exact = [c for c in frame if len(frame) and isinstance(frame[c].iloc[0], Decimal)]
    connection.register(name, frame.astype(dict.fromkeys(exact, str)))


def insert(connection: Connection, table: str, frame: pd.DataFrame) -> None:
    if len(frame):
        register(connection, "incoming", frame)
        connection.execute(f"INSERT INTO {table} BY NAME SELECT * FROM incoming")
        connection.unregister("incoming")


@contextmanager
def lingering(seconds: float = LINGER_S) -> Iterator[None]:
    """Within this, a connection stays open for a moment, as opening costs more than a query."""
    _LINGERER.scopes.append(seconds)
    try:
        yield
    finally:
        _LINGERER.scopes.pop()
        if not _LINGERER.scopes:
            _LINGERER.close()


def keep_to_one_thread(path: Path) -> None:
    """For as long as the connection lingers."""
    with writing(path) as connection:
        connection.execute("SET threads = 1")


class _Lingerer:
    """Holds the file open between uses. Other processes get their turn in any longer pause."""

    def __init__(self) -> None:
        self.scopes: list[float] = []
        self._held: tuple[Path, bool, Connection] | None = None
        self._timer: threading.Timer | None = None
        self._users = 0

    @contextmanager
    def cursor(self, path: Path, read_only: bool) -> Iterator[Connection]:
        if self._timer is not None:
            self._timer.cancel()
        if self._held and (self._held[0] != path or self._held[1] > read_only):
            self.close()
        self._held = self._held or (path, read_only, _connect(path, read_only))
        self._users += 1
        try:
            with closing(self._held[2].cursor()) as cursor:
                yield cursor.execute(_SETTINGS)
        finally:
            self._users -= 1
            # Another thread's scope may have ended meanwhile.
            if not self._users:
                self._timer = threading.Timer(max(self.scopes, default=0), self.close)
                self._timer.daemon = True
                self._timer.start()

    def close(self) -> None:
        with _THREADS:
            if self._held is not None:
                (_, _, connection), self._held = self._held, None
                connection.close()


_LINGERER = _Lingerer()


@contextmanager
def _opened(path: Path, read_only: bool) -> Iterator[Connection]:
    """DuckDB's lock keeps other processes out, but would let two threads write at once."""
    if not _THREADS.acquire(timeout=LOCK_WAIT_S):
        raise FlexbidError(f"{path} stayed in use by another job for {LOCK_WAIT_S:g} s.")
    try:
        opened = _LINGERER.cursor if _LINGERER.scopes else _alone
        with opened(path, read_only) as connection:
            yield connection
    finally:
        _THREADS.release()


def _alone(path: Path, read_only: bool) -> AbstractContextManager[Connection]:
    return closing(_connect(path, read_only))


def _connect(path: Path, read_only: bool) -> Connection:
    deadline = time.monotonic() + LOCK_WAIT_S
    while True:
        try:
            connection = duckdb.connect(
                str(path), read_only=read_only, config={"autoinstall_known_extensions": False}
            )
        except (duckdb.IOException, duckdb.ConnectionException, duckdb.BinderException) as error:
            causes = ("lock", "different configuration", "file handle conflict", "another process")
            if not any(cause in str(error) for cause in causes):
                raise InputError(f"{path} cannot be opened: {error}") from None
            if time.monotonic() > deadline:
                raise FlexbidError(f"{path} stayed locked for {LOCK_WAIT_S:g} s: {error}") from None
            time.sleep(0.1)
        else:
            connection.execute(_SETTINGS)
            return connection


def _version(connection: Connection, path: Path) -> int:
    try:
        version = scalar(connection, "SELECT max(version) FROM schema_versions") or 0
    except duckdb.CatalogException:
        return 0
    if version > len(migrations()):
        raise InputError(
            f"{path} has schema version {version}, and this flexbid knows up to "
            f"{len(migrations())}. Upgrade flexbid; the file is unchanged."
        )
    return version
