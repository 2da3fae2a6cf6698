"""Where live data comes from: each market's feeds, and a workspace's settings for them."""

from fnmatch import filter as matching
from typing import Annotated, Literal, Self, get_args
from urllib.parse import urlsplit

from pydantic import AfterValidator, Field, model_validator

from domain.markets.places import Places
from domain.markets.series import MERIT_ORDER, RANGES
from domain.settings import Settings

Source = Literal[
    "entsoe", "omie", "esios", "smard", "regelleistung", "netztransparenz", "open-meteo"
]
SOURCES: tuple[Source, ...] = get_args(Source)
FED = (*RANGES, MERIT_ORDER)
"""All that a feed can name."""


def _url(text: str) -> str:
    parts = urlsplit(text)
    if parts.scheme not in ("http", "https") or not parts.hostname or parts.port == 0:
        raise ValueError("must be an address like https://example.org/api")
    if parts.query or parts.username:
        raise ValueError("must hold no query or password; tokens come from the environment")
    return text.rstrip("/")


def _series_pattern(pattern: str) -> str:
    if not matching(FED, pattern):
        raise ValueError(f"{pattern!r} matches no series")
    return pattern


Url = Annotated[str, AfterValidator(_url)]


class Site(Settings):
    """The place whose weather stands for the fleet's."""

    latitude: float | None = Field(default=None, ge=-90, le=90)
    longitude: float | None = Field(default=None, ge=-180, le=180)

    @model_validator(mode="after")
    def _both_or_neither(self) -> Self:
        if (self.latitude is None) != (self.longitude is None):
            raise ValueError("give both latitude and longitude")
        return self


class Feed(Settings):
    """Series that a market takes from one source."""

    source: Source
    series: tuple[Annotated[str, AfterValidator(_series_pattern)], ...] = Field(min_length=1)
    code: str | None = None
    """What the source calls the area."""
    query: dict[str, str] = Field(default_factory=dict)
    """Parameters that replace or add to the usual ones."""
    spare: bool = False
    """It takes many requests, and so is asked only for the last days that the others left empty."""

    @model_validator(mode="after")
    def _has_code(self) -> Self:
        if self.source in ("entsoe", "smard") and not self.code:
            raise ValueError(f"a feed from {self.source} needs the area's code")
        return self


class MarketSources(Site):
    area: str | None = None
    """By default the market's country."""
    feeds: tuple[Feed, ...] = ()
    """Of several feeds for a series the first leads, and the others fill its gaps."""
    wind: Places = ()
    solar: Places = ()


class SourceSettings(Site):
    places: Places = ()
    """Where the homes are. They take the place of a latitude and longitude."""
    tilt_deg: float = Field(default=35, ge=0, le=90)
    azimuth_deg: float = Field(default=0, ge=-180, le=180)
    timeout_s: float = Field(default=30, gt=0, le=600)
    attempts: int = Field(default=3, ge=1, le=10)
    backoff_s: float = Field(default=1, ge=0, le=60)
    max_reply_mb: int = Field(default=50, ge=1, le=500)
    recheck_h: float = Field(default=48, ge=0, le=24 * 366)
    past_forecasts: bool = True
    entsoe_url: Url = "https://web-api.tp.entsoe.eu/api"
    omie_url: Url = "https://www.omie.es/es/file-download"
    esios_url: Url = "https://api.esios.ree.es"
    smard_url: Url = "https://www.smard.de/app/chart_data"
    regelleistung_url: Url = "https://www.regelleistung.net/apps/crds/api/v2"
    netztransparenz_url: Url = "https://ds.netztransparenz.de/api/v1/data"
    netztransparenz_token_url: Url = "https://identity.netztransparenz.de/users/connect/token"
    open_meteo_url: Url = "https://api.open-meteo.com/v1/forecast"
    open_meteo_archive_url: Url = "https://archive-api.open-meteo.com/v1/archive"
    open_meteo_previous_runs_url: Url = "https://previous-runs-api.open-meteo.com/v1/forecast"
