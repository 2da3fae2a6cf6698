"""Market rules: dated terms and the publication calendar, read from TOML."""

import tomllib
from collections.abc import Iterable, Sequence
from datetime import date, time
from fnmatch import fnmatch
from importlib import resources
from pathlib import Path
from typing import Any, Literal

import holidays
import pandas as pd
from pydantic import Field, field_validator

from domain.errors import InputError
from domain.markets.products import Market, is_reserve
from domain.markets.series import DAY_AHEAD, SLOPE
from domain.markets.sources import MarketSources
from domain.markets.terms import Terms
from domain.settings import Settings, Zone, read_toml, validated
from domain.timegrid import DAY, Calendar, Grid, at

Access = Literal["direct", "through-provider"]
PROVIDER_TICK_MW = 0.001


class Publication(Settings):
    """When a value is out: at a clock time some days from its own, or a lag after its interval."""

    day: int = 0
    at: time | None = None
    lag_minutes: int = Field(default=0, ge=0)


class Starting(Settings):
    """What a new workspace begins with. It has no say in one that exists."""

    tariff: str | None = None
    """The name of a file in markets/tariffs. Without one, homes pay the wholesale cost alone."""
    wear_eur_mwh: float = Field(default=0.0, ge=0)
    scenarios: int | None = Field(default=None, ge=1, le=200)
    world: Literal["ideal", "field"] = "ideal"


class Rules(Settings):
    name: str
    description: str
    market_zone: Zone
    local_zone: Zone
    country: str
    access: Access
    terms: list[Terms] = Field(min_length=1)
    publication: dict[str, Publication]
    sources: MarketSources = MarketSources()
    starting: Starting = Starting()
    trade_intraday: bool = False
    """A workspace's consent to the orders that release f3fae53 did not send."""

    @field_validator("country")
    @classmethod
    def _has_holidays(cls, country: str) -> str:
        try:
            holidays.country_holidays(country)
        except NotImplementedError:
            raise ValueError(f"{country!r} is not a known country code") from None
        return country

    @field_validator("terms", mode="before")
    @classmethod
    def _inherit(cls, changes: Any) -> Any:
        """Each entry names only what changed since the one before."""
        if not isinstance(changes, list) or not all(isinstance(c, dict) for c in changes):
            return changes
        merged: list[dict[str, Any]] = []
        for change in changes:
            merged.append(_updated(merged[-1] if merged else {}, change))
        return merged

    @property
    def area(self) -> str:
        """Whose values are taken from publishers."""
        return self.sources.area or self.country

    @property
    def market_calendar(self) -> Calendar:
        return Calendar(self.market_zone, self.country)

    @property
    def local_calendar(self) -> Calendar:
        return Calendar(self.local_zone, self.country)

    def on(self, day: date) -> Terms:
        """The terms for a delivery day. The oldest also cover any day before them."""
        ordered = sorted(self.terms, key=lambda terms: terms.since)
        return next((terms for terms in reversed(ordered) if terms.since <= day), ordered[0])

    def grid(self, day: date, last: date | None = None) -> Grid:
        return Grid.of_days(day, last or day, self.market_zone)

    def gate(self, day: date) -> pd.Timestamp:
        return at(day - DAY, self.market_zone, self.on(day).gate)

    def results(self, day: date) -> pd.Timestamp:
        """When the day-ahead prices and awards for `day` are out."""
        return at(day - DAY, self.market_zone, self.on(day).results)

    def tick_mw(self, day: date, market: Market = "day-ahead") -> float:
        if self.access != "direct":
            return PROVIDER_TICK_MW
        terms = self.on(day)
        return (terms.sizes(market) if is_reserve(market) else terms).quantity_tick_mw

    def minimum_mw(self, day: date, market: Market) -> float:
        is_bound = self.access == "direct" and is_reserve(market)
        return self.on(day).sizes(market).minimum_mw if is_bound else 0.0

    def late(self, names: Iterable[str], day: date) -> list[str]:
        """Those of the series whose values for `day` are due after its day-ahead gate."""
        start, minutes = pd.Series([at(day, self.market_zone)]), pd.Series([0])
        return [name for name in names if self.known_at(name, start, minutes)[0] > self.gate(day)]

    def known_at(self, name: str, times: pd.Series, minutes: pd.Series) -> pd.Series:
        """When the values of a series become public. Unlisted series are known once they end."""
        days = times.dt.tz_convert(self.market_zone).dt.date
        if name in (DAY_AHEAD, SLOPE):
            return days.map({day: self.results(day) for day in days.unique()})
        matches = (rule for pattern, rule in self.publication.items() if fnmatch(name, pattern))
        rule = next(matches, Publication())
        if rule.at is None:
            return times + pd.to_timedelta(minutes + rule.lag_minutes, unit="min")
        return days.map(
            {day: at(day + rule.day * DAY, self.market_zone, rule.at) for day in days.unique()}
        )


def _updated(old: Any, new: Any) -> Any:
    if not (isinstance(old, dict) and isinstance(new, dict)):
        return new
    return old | {key: _updated(old.get(key), value) for key, value in new.items()}


def market_names() -> list[str]:
    files = resources.files("domain").joinpath("markets").iterdir()
    return sorted(file.name.removesuffix(".toml") for file in files if file.name.endswith(".toml"))


def load_rules(name: str, folder: Path = Path()) -> Rules:
    """A built-in market by name, or a user's own rules by the path of their file in `folder`."""
    return validated(Rules, *_written(name, folder))


def changed_rules(name: str, folder: Path, changes: Sequence[dict[str, Any]], source: str) -> Rules:
    """With more dated terms, each of which holds until a later entry changes the same key."""
    rules = load_rules(name, folder)
    if not changes:
        return rules
    if any(type(change.get("since")) is not date for change in changes):
        raise InputError(f"{source}: each of market.terms needs a day, like since = 2026-10-28.")
    written, _ = _written(name, folder)
    first = min(terms.since for terms in rules.terms)
    own = [
        each | {"since": terms.since}
        for each, terms in zip(written["terms"], rules.terms, strict=True)
    ]
    added = [change | {"since": max(change["since"], first)} for change in changes]
    terms = sorted(own + added, key=lambda each: each["since"])
    return validated(Rules, written | {"terms": terms}, f"{source}, with market.terms")


def _written(name: str, folder: Path) -> tuple[dict[str, Any], str]:
    if name.endswith(".toml"):
        return read_toml(folder / name), str(folder / name)
    if name not in market_names():
        raise InputError(f"There is no market {name!r}. Choose from: {', '.join(market_names())}.")
    text = resources.files("domain").joinpath("markets", f"{name}.toml").read_text("utf-8")
    return tomllib.loads(text), name
