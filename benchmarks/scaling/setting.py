"""The workspaces and clocks that all parts use."""

from collections.abc import Callable
from dataclasses import replace
from datetime import date
from pathlib import Path
from time import perf_counter
from typing import Any, TypeVar

from domain.config import Workspace
from tasks.ingest import ingest
from tasks.presets import generate

DELIVERY = date(2015, 12, 2)
T = TypeVar("T")


def workspace_of(data: Path, folder: Path, homes: int) -> Workspace:
    workspace = Workspace.create(folder, "es-2015")
    ingest(workspace, sorted(data.glob("*.csv")))
    generate(workspace, "porto", homes, seed=1)
    return workspace


def changed(workspace: Workspace, section: str, **values: Any) -> Workspace:
    settings = getattr(workspace.config, section).model_copy(update=values)
    return replace(workspace, config=workspace.config.model_copy(update={section: settings}))


def timed(function: Callable[..., T], *arguments: Any) -> tuple[T, float]:
    started = perf_counter()
    return function(*arguments), perf_counter() - started
