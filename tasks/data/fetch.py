"""Live data into the warehouse. Needs no Prefect, and may be repeated or killed at any time."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from datetime import date
from time import monotonic

from connectors.publishers.publication import Publication
from connectors.publishers.timing import dated
from connectors.services.gather import Answer, gather, unset_secrets
from connectors.services.service import Want
from domain import clock
from domain.config import Workspace
from domain.markets.series import ESTIMATES, MERIT_ORDER
from domain.markets.sources import FED, Source
from tasks.data.coverage import ESSENTIAL, LARGE, coverage
from tasks.data.deliveries import Delivery, store
from tasks.data.screen import notes_on, screened_series
from tasks.data.wants import feeds_of, series_from, wants_of
from warehouse.database import writing
from warehouse.inputs import facts, set_aside

CAUSES_SHOWN = 3
# Nothing needs these by their own name.
_OPTIONAL = (MERIT_ORDER, *ESTIMATES.values())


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


@dataclass
class _Tally:
    stored: list[facts.Stored] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    errors: list[str] = field(default_factory=list)
    answered: bool = False


def fetch(
    workspace: Workspace,
    first: date,
    last: date,
    sources: Sequence[str] | None = None,
    budget_s: float | None = None,
    again: bool = False,
    only: Collection[str] = FED,
    is_quick: bool = False,
) -> list[Fetched]:
    """Store what the sources have for these market days, and report on each source.

    Complete days that are past their recheck are asked for only with `again`. A quick fetch does
    without large downloads and spare feeds. A failure of a source is reported, not raised.
    """
    started, feeds = monotonic(), feeds_of(workspace, sources)
    usable = [feed for feed in feeds if not unset_secrets(feed.source)]
    names = [name for name in only if not (is_quick and name in LARGE)]
    tallies = {feed.source: _Tally() for feed in feeds}
    for spare in (False,) if is_quick else (False, True):
        own = [feed for feed in usable if feed.spare == spare]
        wants, leads = wants_of(workspace, own, names, first, last, again)
        answers = gather(wants, None if budget_s is None else budget_s - (monotonic() - started))
        _take_in(workspace, wants, leads, answers, tallies)
    return [_report(source, tally) for source, tally in tallies.items()]


def _take_in(
    workspace: Workspace,
    wants: list[Want],
    leads: list[set[str]],
    answers: dict[Source, Answer],
    tallies: dict[Source, _Tally],
) -> None:
    now, deliveries, doubtful, aside = clock.now(), [], [], []
    for source, answer in answers.items():
        tallies[source].errors += answer.errors
        tallies[source].answered |= bool(answer.parts)
    for want, led in zip(wants, leads, strict=True):
        source = want.feed.source
        parts = [part for w, part in answers[source].parts if w is want]
        whole = Publication.joined(parts)
        rows = whole.rows.drop_duplicates(["name", "time", "issued"], keep="last")
        rows, held_back = dated(rows, workspace.rules, now)
        rows, unsound = screened_series(rows)
        tallies[source].notes += [*whole.notes, *held_back, *notes_on(unsound)]
        aside += [(source, unsound)] * bool(len(unsound))
        orders = [part.merit_orders for part in parts if part.merit_orders is not None]
        deliveries.append(Delivery(source, rows[~rows["all_zero"]], led, orders))
        # A day of zeros counts only where no source has anything else.
        doubtful.append(Delivery(source, rows[rows["all_zero"]], ()))
    for source, stored in store(workspace, deliveries + doubtful, now):
        tallies[source].stored.append(stored)
    for source, unsound in aside:
        with writing(workspace.database) as connection:
            set_aside.keep(connection, unsound, source)


def shortfalls(workspace: Workspace, first: date, last: date, done: Sequence[Fetched]) -> list[str]:
    """What is needed and should be out but is still not stored after a fetch, with the causes."""
    reports = {fetched.source: fetched for fetched in done}
    offers: dict[str, dict[str, Fetched]] = {}
    for feed in feeds_of(workspace, list(reports)):
        for name in (name for name in series_from(feed) if name not in _OPTIONAL):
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


def _report(source: Source, tally: _Tally) -> Fetched:
    unset, stored, notes = unset_secrets(source), tally.stored, tally.notes
    if unset:
        notes = [f"Skipped, as {' and '.join(unset)} {'are' if unset[1:] else 'is'} not set."]
    causes = list(dict.fromkeys(error.rstrip(".") for error in tally.errors))
    more = [f"and {len(causes) - CAUSES_SHOWN} more"] * (len(causes) > CAUSES_SHOWN)
    return Fetched(
        source,
        sum(part.new for part in stored),
        sum(part.corrected for part in stored),
        list(dict.fromkeys(notes)),
        "; ".join(causes[:CAUSES_SHOWN] + more) or None,
        bool(unset),
        tally.answered,
    )
