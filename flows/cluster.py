"""Dask clusters, through Prefect's task runner. Both are imported only when one is opened."""

import logging
import socket
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError, Future
from contextlib import ExitStack, contextmanager
from importlib import metadata
from typing import Any
from urllib.parse import urlsplit

import joblib

from domain.errors import FlexbidError, InputError

LOCAL, NONE = "local", "none"
VERSION = metadata.version("flexbid")
CONNECT_S, WORKER_WAIT_S, POLL_S = 5, 60, 0.05
Map = Callable[[Callable[[Any], Any], Iterable[Any]], list[Any]]
_DASK_SETTINGS = {
    "distributed.admin.large-graph-warning-threshold": "100GB",
    # A long solve is no sign of death, and sampling it only costs time.
    "distributed.scheduler.worker-ttl": None,
    "distributed.worker.profile.enabled": False,
    "distributed.admin.system-monitor.interval": "5s",
    "distributed.admin.system-monitor.gil.enabled": False,
    "distributed.admin.tick.interval": "1s",
    "distributed.nanny.pre-spawn-environ": {
        f"{library}_NUM_THREADS": 1 for library in ("OMP", "OPENBLAS", "MKL")
    },
}


class Cluster:
    """No cluster at all: this process is the one worker."""

    def workers(self) -> list[str]:
        return [NONE]

    def submit(self, function: Callable[..., Any], worker: str, name: str, *arguments: Any) -> Any:
        future: Future[Any] = Future()
        future.set_result(function(*arguments))
        return future

    def first_done(self, futures: Iterable[Any]) -> Any:
        return next(iter(futures))

    def result(self, future: Any) -> Any:
        return future.result()

    def map(self, function: Callable[[Any], Any], items: Iterable[Any]) -> list[Any]:
        return list(map(function, items))

    def on_each_worker(self, function: Callable[..., Any], *arguments: Any) -> None:
        function(*arguments)


class DaskCluster(Cluster):
    def __init__(self, client: Any, is_local: bool) -> None:
        self.client, self.is_local = client, is_local
        self._checked: set[str] = set()

    def workers(self) -> list[str]:
        """Waits for one if there is none, and refuses any that has another flexbid."""
        deadline = time.monotonic() + WORKER_WAIT_S
        with self._connected():
            while not (found := sorted(self.client.nthreads())):
                if time.monotonic() > deadline:
                    raise FlexbidError(f"The Dask cluster has had no worker for {WORKER_WAIT_S} s.")
                time.sleep(POLL_S)
            if new := [worker for worker in found if worker not in self._checked]:
                answers = self.client.run(
                    metadata.version, "flexbid", workers=new, on_error="return"
                )
                for worker, answer in answers.items():
                    # One that has just died cannot answer.
                    if not isinstance(answer, OSError):
                        require_version(
                            answer if isinstance(answer, str) else None, VERSION, worker
                        )
                        self._checked.add(worker)
        return found

    def submit(self, function: Callable[..., Any], worker: str, name: str, *arguments: Any) -> Any:
        """A Prefect task takes Prefect's settings and keys along, so only local workers get one."""
        from prefect import task
        from prefect.cache_policies import NO_CACHE
        from prefect.context import FlowRunContext
        from prefect.settings import PREFECT_API_URL, temporary_settings

        with self._connected(), ExitStack() as stack:
            if self.is_local and (flow := FlowRunContext.get()):
                # Without the temporary server's address, each worker would start one of its own.
                stack.enter_context(temporary_settings({PREFECT_API_URL: str(flow.client.api_url)}))
                function = task(task_run_name=name, cache_policy=NO_CACHE, persist_result=False)(
                    function
                )
            return self.client.submit(
                function, *arguments, workers=[worker], allow_other_workers=True, pure=False
            )

    def first_done(self, futures: Iterable[Any]) -> Any:
        from distributed import wait

        while True:
            try:
                with self._connected(), self.client.as_current():
                    return next(iter(wait(list(futures), CONNECT_S, "FIRST_COMPLETED").done))
            except TimeoutError:
                self.workers()

    def result(self, future: Any) -> Any:
        with self._connected():
            return future.result()

    def map(self, function: Callable[[Any], Any], items: Iterable[Any]) -> list[Any]:
        futures = self.client.map(function, list(items), pure=False)
        while waiting := [future for future in futures if not future.done()]:
            self.first_done(waiting)
        with self._connected():
            return self.client.gather(futures)

    def on_each_worker(self, function: Callable[..., Any], *arguments: Any) -> None:
        with self._connected():
            self.client.run(function, *arguments, on_error="ignore")

    @contextmanager
    def _connected(self) -> Iterator[None]:
        from distributed import KilledWorker
        from distributed.comm import CommClosedError

        try:
            yield
        except KilledWorker:
            raise FlexbidError("Several workers died on one job. They may lack memory.") from None
        except Exception as error:
            if self.client.status == "running" and not isinstance(
                error, CancelledError | CommClosedError
            ):
                raise
            raise FlexbidError("The connection to the Dask scheduler was lost.") from None


def cores() -> int:
    return joblib.cpu_count()


def choose(asked: str | None, helps: bool) -> str:
    return asked or (LOCAL if helps and cores() > 1 else NONE)


def checked(choice: str) -> str:
    """`local`, `none` or an address that answers. A faulty one may be secret, and is not shown."""
    if (word := choice.strip().lower()) in (LOCAL, NONE):
        return word
    if "@" in choice:
        raise InputError("--cluster takes no user or password, as Dask has none. Use tls://.")
    try:
        url = urlsplit(choice.strip() if "://" in choice else f"tcp://{choice.strip()}")
        is_bare = not (url.path.strip("/") or url.query or url.fragment)
        if not (
            url.scheme in ("tcp", "tls", "ws", "wss") and url.hostname and url.port and is_bare
        ):
            raise ValueError
        socket.create_connection((url.hostname, url.port), CONNECT_S).close()
    except ValueError:
        raise InputError("--cluster must be local, none or like tcp://HOST:8786.") from None
    except OSError as error:
        raise _unusable(url.netloc, error.strerror or "no answer") from None
    return f"{url.scheme}://{url.netloc}"


def require_version(found: str | None, wanted: str, worker: str = "A worker") -> None:
    if found != wanted:
        has = f"flexbid {found}" if found else "no flexbid"
        raise InputError(f"{worker} has {has}. Install flexbid {wanted} on every Dask worker.")


@contextmanager
def opened(choice: str, most_workers: int | None = None) -> Iterator[Cluster]:
    """`choice` is what --cluster takes. A local cluster lasts as long as the context."""
    if (choice := checked(choice)) == NONE:
        yield Cluster()
        return
    import dask
    from prefect_dask import DaskTaskRunner

    if choice == LOCAL:
        runner = DaskTaskRunner(cluster_kwargs=_local(min(most_workers or cores(), cores())))
    else:
        runner = DaskTaskRunner(address=choice, client_kwargs={"timeout": CONNECT_S})
    with dask.config.set(_DASK_SETTINGS), runner:
        try:
            cluster = DaskCluster(runner.client, choice == LOCAL)
        except Exception as error:
            raise _unusable(choice, str(error) or type(error).__name__) from None
        cluster.workers()
        yield cluster


@contextmanager
def mapping(choice: str, most_workers: int | None = None) -> Iterator[Map]:
    """A `map(function, items)` that returns a list, in the order of the items."""
    with opened(choice, most_workers) as cluster:
        yield cluster.map


def _local(workers: int) -> dict[str, Any]:
    return {
        "n_workers": workers,
        "threads_per_worker": 1,
        "processes": True,
        "memory_limit": 0,
        "host": "127.0.0.1",
        "dashboard_address": None,
        # Without a dashboard the scheduler still answers health checks, by default to anyone.
        "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"},
        "silence_logs": logging.CRITICAL,
    }


def _unusable(address: str, cause: str) -> FlexbidError:
    return FlexbidError(
        f"The Dask scheduler at {address!r} cannot be used ({cause}). "
        "Start it, or correct --cluster."
    )
