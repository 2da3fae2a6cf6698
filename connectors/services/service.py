"""What a service is asked for, and what each must be able to do."""

from collections.abc import Callable, Collection, Iterable, Iterator
from dataclasses import dataclass
from datetime import date

import pandas as pd

from connectors.files.document import Document
from connectors.publishers.publication import Publication
from connectors.services.client import Client, Pace
from domain.markets.rules import Rules
from domain.markets.sources import Feed, SourceSettings
from domain.timegrid import DAY

Request = Callable[[Client], Publication]


@dataclass(frozen=True)
class Want:
    feed: Feed
    days: dict[str, list[date]]
    """The market days that are wanted of each series."""
    rules: Rules
    settings: SourceSettings
    now: pd.Timestamp

    def days_of(self, names: Iterable[str]) -> list[date]:
        return sorted({day for name in names for day in self.days.get(name, [])})


@dataclass(frozen=True)
class Service:
    series: Collection[str]
    requests: Callable[[Want], Iterator[Request]]
    url: Callable[[SourceSettings], str]
    secrets: str | tuple[str, ...] = ()
    """The environment variable with its token, or those whose values `sign_in` takes."""
    needs_token: bool = False
    sign_in: Callable[..., str] | None = None
    """From a client and the secrets to the token."""
    pace: Pace | None = None

    @property
    def variables(self) -> tuple[str, ...]:
        return (self.secrets,) if isinstance(self.secrets, str) else self.secrets


def has_rows(document: Document) -> bool:
    """Whether anything stands below its header."""
    return "\n" in document.text.strip()


def spans(days: Iterable[date], longest: int) -> list[tuple[date, date]]:
    """The first and last of each run of consecutive days, newest first, as those matter most."""
    runs: list[tuple[date, date]] = []
    for day in sorted(days, reverse=True):
        if runs and runs[-1][0] - DAY == day and (runs[-1][1] - day).days < longest:
            runs[-1] = (day, runs[-1][1])
        else:
            runs.append((day, day))
    return runs
