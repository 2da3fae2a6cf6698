"""Market rules: dated terms and the publication calendar, read from TOML."""

import tomllib
from datetime import date, time
from fnmatch import fnmatch
from importlib import resources
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import holidays
import pandas as pd
from pydantic import AfterValidator, Field, field_validator, model_validator

from domain.errors import InputError
from domain.settings import Settings, Zone, read_toml, validated
from domain.timegrid import DAY, Calendar, Grid, at

Access = Literal["direct", "through-provider"]
PROVIDER_TICK_MW = 0.001


def _whole_hour(clock: time) -> time:
    if clock != time(clock.hour) or clock.hour == 0:
        raise ValueError("must be a whole hour after midnight")
    return clock


class Terms(Settings):
    """What holds for delivery from the day `since` on."""

    since: date
    gate: Annotated[time, AfterValidator(_whole_hour)]
    results: Annotated[time, AfterValidator(_whole_hour)]
    day_ahead_minutes: Literal[15, 30, 60]
    settlement_minutes: Literal[15, 30, 60]
    quantity_tick_mw: float = Field(gt=0)
    price_min_eur_mwh: float
    price_max_eur_mwh: float

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.results <= self.gate:
            raise ValueError("results must come after the gate")
        if self.settlement_minutes > self.day_ahead_minutes:
            raise ValueError("a settlement period cannot be longer than a day-ahead period")
        return self


class Publication(Settings):
    """When a value is out: at a clock time some days from its own, or a lag after its interval."""

    day: int = 0
    at: time | None = None
    lag_minutes: int = Field(default=0, ge=0)


class Rules(Settings):
    name: str
    description: str
    market_zone: Zone
    local_zone: Zone
    country: str
    access: Access
    terms: list[Terms] = Field(min_length=1)
    publication: dict[str, Publication]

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
            merged.append((merged[-1] if merged else {}) | change)
        return merged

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

    def tick_mw(self, day: date) -> float:
        return self.on(day).quantity_tick_mw if self.access == "direct" else PROVIDER_TICK_MW

    def known_at(self, name: str, times: pd.Series, minutes: pd.Series) -> pd.Series:
        """When the values of a series become public. Unlisted series are known once they end."""
        days = times.dt.tz_convert(self.market_zone).dt.date
        if name == "day_ahead_eur_mwh":
            return days.map({day: self.results(day) for day in days.unique()})
        matches = (rule for pattern, rule in self.publication.items() if fnmatch(name, pattern))
        rule = next(matches, Publication())
        if rule.at is None:
            return times + pd.to_timedelta(minutes + rule.lag_minutes, unit="min")
        return days.map(
            {day: at(day + rule.day * DAY, self.market_zone, rule.at) for day in days.unique()}
        )


def market_names() -> list[str]:
    files = resources.files("domain").joinpath("markets").iterdir()
    return sorted(file.name.removesuffix(".toml") for file in files if file.name.endswith(".toml"))


def load_rules(name: str, folder: Path = Path()) -> Rules:
    """A built-in market by name, or a user's own rules by the path of their file in `folder`."""
    if name.endswith(".toml"):
        return validated(Rules, read_toml(folder / name), str(folder / name))
    if name not in market_names():
        raise InputError(f"There is no market {name!r}. Choose from: {', '.join(market_names())}.")
    text = resources.files("domain").joinpath("markets", f"{name}.toml").read_text("utf-8")
    return Rules.model_validate(tomllib.loads(text))
