"""Live data into the warehouse. Needs no Prefect, and may be repeated or killed at any time."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from datetime import date
from fnmatch import fnmatch
from time import monotonic

import pandas as pd

from connectors.publishers.publication import Publication
from connectors.publishers.timing import dated
from connectors.services.gather import SERVICES, Answer, gather, lacks_token
from connectors.services.open_meteo import home_places
from connectors.services.service import Want
from domain import clock
from domain.config import Workspace
from domain.errors import InputError
from domain.markets.series import RANGES, ROW_COLUMNS, WEATHER, means_over, span_of
from domain.markets.sources import SOURCES, Feed, Source
from tasks.data.coverage import ESSENTIAL, coverage, is_observed, observations
from tasks.data.reserve_use import derive_use
from tasks.data.screen import notes_on, screened_series
from warehouse.database import Connection, writing
from warehouse.inputs import facts, set_aside
from warehouse.inputs.view import View

CAUSES_SHOWN = 3
# Half of the last digit that publishers give. A smaller difference is rounding, not a correction.
ROUNDING_MW, ROUNDING = 0.5001, 0.005001


@dataclass(frozen=True)
class Fetched:
    source: str
    new: int
    corrected: int
    notes: list[str]
    error: str | None
    skipped: bool = False
    """It has no token, and so was not asked."""
    answered: bool = False
    """At least one request got a usable reply. None is made when nothing is wanted."""


@dataclass(frozen=True)
class _Delivery:
    source: Source
    rows: pd.DataFrame
    leads: Collection[str]
    """The series whose stored values it may correct."""


def fetch(
    workspace: Workspace,
    first: date,
    last: date,
    sources: Sequence[str] | None = None,
    budget_s: float | None = None,
    again: bool = False,
) -> list[Fetched]:
    """Store what the sources have for these market days, and report on each source.

    Complete days that are past their recheck are asked for only with `again`. A failure of a
    source is reported, not raised.
    """
    started, feeds = monotonic(), _feeds(workspace, sources)
    usable = [feed for feed in feeds if not lacks_token(feed.source)]
    wants, leads = _wants(workspace, usable, first, last, again)
    answers = gather(wants, None if budget_s is None else budget_s - (monotonic() - started))

    now, notes = clock.now(), {feed.source: list[str]() for feed in feeds}
    deliveries, doubtful, aside = [], [], []
    for want, led in zip(wants, leads, strict=True):
        source = want.feed.source
        whole = Publication.joined([part for w, part in answers[source].parts if w is want])
        rows = whole.rows.drop_duplicates(["name", "time", "issued"], keep="last")
        rows, held_back = dated(rows, workspace.rules, now)
        rows, unsound = screened_series(rows)
        notes[source] += [*whole.notes, *held_back, *notes_on(unsound)]
        aside += [(source, unsound)] * bool(len(unsound))
        deliveries.append(_Delivery(source, rows[~rows["all_zero"]], led))
        # A day of zeros counts only where no source has anything else.
        doubtful.append(_Delivery(source, rows[rows["all_zero"]], ()))
    stored = _store(workspace, deliveries + doubtful, now)
    for source, unsound in aside:
        with writing(workspace.database) as connection:
            set_aside.keep(connection, unsound, source)
    return [
        _report(source, answers.get(source, Answer()), stored.get(source, []), notes[source])
        for source in notes
    ]


def shortfalls(workspace: Workspace, first: date, last: date, done: Sequence[Fetched]) -> list[str]:
    """What is needed and should be out but is still not stored after a fetch, with the causes."""
    reports = {fetched.source: fetched for fetched in done}
    offers: dict[str, dict[str, Fetched]] = {}
    for feed in _feeds(workspace, list(reports)):
        for name in _series_of(feed):
            offers.setdefault(name, {})[feed.source] = reports[feed.source]
    by_cause: dict[str, list[str]] = {}
    for name, days in coverage(workspace, list(offers), first, last, clock.now()).items():
        asked = offers[name].values()
        failed = any(fetched.error for fetched in asked)
        in_order = any(not (fetched.error or fetched.skipped) for fetched in asked)
        if name not in ESSENTIAL and (in_order or not failed):
            continue
        # While nothing has failed, recent values may just be late.
        excused = days["fresh"] & (in_order and not failed)
        if len(lacking := days.index[days["missing"] & ~excused]):
            when = f"{lacking[0]}" + f" and {len(lacking) - 1} more days" * (len(lacking) > 1)
            causes = "; ".join(f"{fetched.source}: {_cause(fetched)}" for fetched in asked)
            by_cause.setdefault(f"for {when} ({causes})", []).append(name)
    return [f"No {', '.join(names)} {cause}." for cause, names in by_cause.items()]


def _cause(fetched: Fetched) -> str:
    return fetched.error or ("no token" if fetched.skipped else "it has none")


def _feeds(workspace: Workspace, sources: Sequence[str] | None) -> list[Feed]:
    feeds = list(workspace.rules.sources.feeds)
    if home_places(workspace.config.sources, workspace.rules.sources):
        feeds.append(Feed(source="open-meteo", series=WEATHER))
    if sources is None:
        return feeds
    chosen = [source.strip().lower() for source in sources]
    used = [source for source in SOURCES if any(feed.source == source for feed in feeds)]
    if strangers := [source for source in chosen if source not in used]:
        raise InputError(
            f"The market {workspace.rules.name} has no source {strangers[0]!r}. "
            f"Its sources are: {', '.join(used) or 'none'}."
        )
    return [feed for feed in feeds if feed.source in chosen]


def _series_of(feed: Feed) -> list[str]:
    offered = [name for name in RANGES if name in SERVICES[feed.source].series]
    return [name for name in offered if any(fnmatch(name, pattern) for pattern in feed.series)]


def _wants(
    workspace: Workspace, feeds: list[Feed], first: date, last: date, again: bool
) -> tuple[list[Want], list[set[str]]]:
    """What to ask of each feed, and the series for which it is the first."""
    now, names = clock.now(), list(dict.fromkeys(n for feed in feeds for n in _series_of(feed)))
    covered = coverage(workspace, names, first, last, now)
    wants, leads, unled = [], [], set(names)
    for feed in feeds:
        led, days = unled & set(_series_of(feed)), {}
        unled -= led
        for name in filter(covered.__contains__, _series_of(feed)):
            state = covered[name]
            rechecked = (again | (state["fresh"] & (name not in WEATHER))) & (name in led)
            if wanted := list(state.index[state["open"] | rechecked]):
                days[name] = wanted
        if days:
            wants.append(Want(feed, days, workspace.rules, workspace.config.sources, now))
            leads.append(led)
    return wants, leads


def _store(
    workspace: Workspace, deliveries: list[_Delivery], now: pd.Timestamp
) -> dict[Source, list[facts.Stored]]:
    """In one transaction and in order, so that each finds the gaps that those before it left."""
    stored: dict[Source, list[facts.Stored]] = {}
    if filled := [delivery for delivery in deliveries if len(delivery.rows)]:
        with writing(workspace.database) as connection:
            for delivery in filled:
                new, changed = _news(connection, delivery, now)
                rows = pd.concat([new, changed.assign(known_at=now)])[ROW_COLUMNS]
                if len(rows):
                    facts.add(connection, "series", rows, delivery.source, "as stated")
                    derived = derive_use(connection, rows, delivery.source, "corrections from now")
                    counts = stored.setdefault(delivery.source, [])
                    counts += [facts.Stored(len(new), len(changed)), derived]
    return stored


def _news(
    connection: Connection, delivery: _Delivery, now: pd.Timestamp
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The rows that fill a gap, and those that correct a stored value."""
    rows = delivery.rows
    grid, names = span_of(rows), list(rows["name"].unique())
    held = means_over(rows, View(connection, now).series(names, grid))
    # An observation is news whatever was forecast for its time, and no correction.
    seen = observations(connection, grid, now).set_index(["name", "time"]).index
    unseen = ~rows.set_index(["name", "time"]).index.isin(seen)
    is_new = held.isna() | (rows["name"].isin(WEATHER) & is_observed(rows) & unseen)
    rounding = rows["name"].str.endswith("_mw").map({True: ROUNDING_MW, False: ROUNDING})
    differs = ((rows["value"] - held).abs() > rounding) & rows["issued"].isna()
    return rows[is_new], rows[~is_new & differs & rows["name"].isin(delivery.leads)]


def _report(
    source: Source, answer: Answer, stored: list[facts.Stored], notes: list[str]
) -> Fetched:
    skipped = lacks_token(source)
    if skipped:
        notes = [f"Skipped, as {SERVICES[source].token_variable} is not set."]
    causes = list(dict.fromkeys(error.rstrip(".") for error in answer.errors))
    more = [f"and {len(causes) - CAUSES_SHOWN} more"] * (len(causes) > CAUSES_SHOWN)
    return Fetched(
        source,
        sum(part.new for part in stored),
        sum(part.corrected for part in stored),
        list(dict.fromkeys(notes)),
        "; ".join(causes[:CAUSES_SHOWN] + more) or None,
        skipped,
        bool(answer.parts),
    )
