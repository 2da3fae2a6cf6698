"""Open-Meteo's forecasts, recent weather and archive."""

from collections.abc import Iterator
from dataclasses import replace
from datetime import date
from functools import partial

from connectors.files.document import Document, UnrecognisedError
from connectors.publishers import open_meteo
from connectors.publishers.publication import Publication
from connectors.services.client import Client, ServiceError
from connectors.services.service import Request, Service, Want, spans
from domain.markets.places import Place, Places
from domain.markets.series import RADIATION, WEATHER, WEATHER_DRIVERS, WIND_RATIO
from domain.markets.sources import MarketSources, SourceSettings
from domain.timegrid import DAY

LONGEST_DAYS = 92
DAYS_AHEAD = 14
RECENT_DAYS = 30
PREVIOUS_RUNS_SINCE = date(2024, 1, 2)
_WEATHER = {
    variable: open_meteo.VARIABLES[variable] for variable in ("temperature_2m", open_meteo.TILTED)
}
# For the evening, the run of one day before is later than the gate at noon.
_KNOWN_AT_THE_GATE = "_previous_day2"


def home_places(settings: SourceSettings, market: MarketSources) -> Places:
    """The places whose weather stands for the fleet's."""
    for site in (settings, market):
        if not settings.places and site.latitude is not None and site.longitude is not None:
            return (Place(latitude=site.latitude, longitude=site.longitude),)
    return settings.places


def _requests(want: Want) -> Iterator[Request]:
    yield from _weather(want)
    yield from _drivers(want)


def _weather(want: Want) -> Iterator[Request]:
    settings, days = want.settings, want.days_of(WEATHER)
    places = home_places(settings, want.rules.sources)
    today = want.rules.market_calendar.day_of(want.now)
    recent = today - RECENT_DAYS * DAY
    past = [day for day in days if PREVIOUS_RUNS_SINCE <= day < today]
    for url, run, wanted in (
        (settings.open_meteo_url, "", [day for day in days if day >= recent]),
        (settings.open_meteo_archive_url, "", [day for day in days if day < recent]),
        (settings.open_meteo_previous_runs_url, _KNOWN_AT_THE_GATE, past * settings.past_forecasts),
    ):
        for first, last in spans(wanted, LONGEST_DAYS):
            yield partial(_ask, want, url, places, _WEATHER, run, first, last)


def _drivers(want: Want) -> Iterator[Request]:
    """The newest run until a day's gate, and after it only an earlier run, which fills gaps.

    So what is stored of a day stays what its gate could know, and the model learns from that.
    """
    settings, rules = want.settings, want.rules
    sites = {WIND_RATIO: rules.sources.wind, RADIATION: rules.sources.solar}
    for variable, name in open_meteo.DRIVER_VARIABLES.items():
        days = want.days_of([name]) if sites[name] else []
        ahead = [day for day in days if want.now <= rules.gate(day)]
        past = [day for day in days if day >= PREVIOUS_RUNS_SINCE and day not in ahead]
        for url, run, wanted in (
            (settings.open_meteo_url, "", ahead),
            (
                settings.open_meteo_previous_runs_url,
                _KNOWN_AT_THE_GATE,
                past * settings.past_forecasts,
            ),
        ):
            for first, last in spans(wanted, LONGEST_DAYS):
                yield partial(_ask, want, url, sites[name], {variable: name}, run, first, last)


def _ask(
    want: Want,
    url: str,
    places: Places,
    variables: dict[str, str],
    run: str,
    first: date,
    last: date,
    client: Client,
) -> Publication:
    settings, grid = want.settings, want.rules.grid(first, last)
    parameters = {
        "latitude": ",".join(str(place.latitude) for place in places),
        "longitude": ",".join(str(place.longitude) for place in places),
        "tilt": str(settings.tilt_deg),
        "azimuth": str(settings.azimuth_deg),
        "hourly": ",".join(variable + run for variable in variables),
        "timezone": "GMT",
        "start_date": str(grid.start.date()),
        # The last hour's radiation is stamped with its end.
        "end_date": str(grid.end.date()),
    }
    if open_meteo.HUB_WIND in variables:
        # By default a place at sea is moved to the land near it.
        parameters["cell_selection"] = "nearest"
    reply = client.get(url, parameters | ({"apikey": client.token} if client.token else {}))
    document, weights = Document.of_bytes("the reply", reply.body), [p.weight for p in places]
    try:
        publication = open_meteo.read_mean(document, weights, variables)
    except UnrecognisedError:
        raise ServiceError(f"the reply for {first} to {last} has no values") from None
    if publication is None:
        raise ServiceError("the reply is not Open-Meteo's")
    # A reply has whole days of UTC, and a driver's neighbouring days are due from another run.
    rows = publication.rows
    is_asked = rows["time"].between(grid.start, grid.end, "left")
    return replace(publication, rows=rows[is_asked | rows["name"].isin(WEATHER)])


SERVICE = Service(
    (*WEATHER, *WEATHER_DRIVERS),
    _requests,
    lambda settings: settings.open_meteo_url,
    "OPEN_METEO_TOKEN",
)
