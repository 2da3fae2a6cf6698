"""What to ask of each feed."""

from collections.abc import Collection, Sequence
from datetime import date
from fnmatch import fnmatch

from connectors.services.gather import SERVICES
from connectors.services.open_meteo import home_places
from connectors.services.service import Want
from domain import clock
from domain.config import Workspace
from domain.errors import InputError
from domain.markets.series import MERIT_ORDER, WEATHER
from domain.markets.sources import FED, SOURCES, Feed
from domain.timegrid import DAY
from tasks.data.coverage import coverage

# How far back the large downloads go. Price ladders draw on two weeks of merit orders.
MERIT_ORDER_DAYS, SPARE_DAYS = 16, 3


def feeds_of(workspace: Workspace, sources: Sequence[str] | None) -> list[Feed]:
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


def series_from(feed: Feed) -> list[str]:
    offered = [name for name in FED if name in SERVICES[feed.source].series]
    return [name for name in offered if any(fnmatch(name, pattern) for pattern in feed.series)]


def wants_of(
    workspace: Workspace,
    feeds: list[Feed],
    only: Collection[str],
    first: date,
    last: date,
    again: bool,
) -> tuple[list[Want], list[set[str]]]:
    """What to ask of each feed, and the series for which it is the first."""
    now, rules = clock.now(), workspace.rules
    names = list(dict.fromkeys(n for feed in feeds for n in series_from(feed) if n in only))
    covered, today = coverage(workspace, names, first, last, now), rules.market_calendar.day_of(now)
    wants, leads, unled = [], [], set(names)
    for feed in feeds:
        led, days = set() if feed.spare else unled & set(series_from(feed)), {}
        unled -= led
        for name in filter(covered.__contains__, series_from(feed)):
            state = covered[name]
            rechecked = (again | (state["fresh"] & (name not in WEATHER))) & (name in led)
            is_wanted = state["open"] | rechecked
            if feed.spare:
                is_wanted = state["missing"] & (state.index >= today - SPARE_DAYS * DAY)
            elif name == MERIT_ORDER:
                is_wanted = state["open"] & (
                    again | (state.index >= today - MERIT_ORDER_DAYS * DAY)
                )
            if wanted := list(state.index[is_wanted]):
                days[name] = wanted
        if days:
            wants.append(Want(feed, days, rules, workspace.config.sources, now))
            leads.append(led)
    return wants, leads
