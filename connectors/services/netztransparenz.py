"""The web API of netztransparenz.de, which takes OAuth2 client credentials."""

import json
import re
from collections.abc import Iterator
from datetime import date
from functools import partial

from connectors.files.document import Document
from connectors.publishers import netztransparenz
from connectors.publishers.publication import Publication
from connectors.services.client import Client, Pace, RefusedError, ServiceError
from connectors.services.service import Request, Service, Want, has_rows, spans
from domain.markets.series import ESTIMATES, INTRADAY

LONGEST_DAYS = 31
CLIENT_ID, CLIENT_SECRET = "NETZTRANSPARENZ_CLIENT_ID", "NETZTRANSPARENZ_CLIENT_SECRET"
_RESOURCES = {
    "NrvSaldo/AepSchaetzer/Betrieblich": tuple(ESTIMATES.values()),
    "NrvSaldo/AktivierteSRL/Betrieblich": ("afrr_up_activated_mw", "afrr_down_activated_mw"),
    "IdAep": INTRADAY[:1],
    "NrvSaldo/reBAP/Qualitaetsgesichert": tuple(ESTIMATES),
}


def _sign_in(client: Client, client_id: str, secret: str) -> str:
    """The access token. It lasts an hour, and so for the whole fetch."""
    form = {"grant_type": "client_credentials", "client_id": client_id, "client_secret": secret}
    reply = client.post(client.settings.netztransparenz_token_url, form, expected=(400, 401))
    if reply.status != 200:
        raise RefusedError(f"{reply} at sign-in; check {CLIENT_ID} and {CLIENT_SECRET}")
    try:
        return re.fullmatch(r"[!-~]+", json.loads(reply.body)["access_token"])[0]  # type: ignore[index]
    # Nothing of this reply is shown, as it may hold the token.
    except (ValueError, KeyError, TypeError):
        raise RefusedError("the reply at sign-in holds no access token") from None


def _requests(want: Want) -> Iterator[Request]:
    for resource, names in _RESOURCES.items():
        for first, last in spans(want.days_of(names), LONGEST_DAYS):
            yield partial(_ask, want, resource, first, last)


def _ask(want: Want, resource: str, first: date, last: date, client: Client) -> Publication:
    grid = want.rules.grid(first, last)
    start, end = (f"{edge:%Y-%m-%dT%H:%M:%S}" for edge in (grid.start, grid.end))
    reply = client.get(
        f"{want.settings.netztransparenz_url}/{resource}/{start}/{end}",
        want.feed.query,
        {"Authorization": f"Bearer {client.token}"},
        expected=(204,),
    )
    if not reply.body.strip():
        return Publication.of([])
    document = Document.of_bytes(f"the reply for {resource.replace('/', ' ')}", reply.body)
    if document.starts_with("Datum") and not has_rows(document):
        return Publication.of([])
    if (publication := netztransparenz.read(document)) is None:
        raise ServiceError(f"{document.source} is not one of its tables")
    # What an estimate is need not be said at every fetch.
    notes = (note for note in publication.notes if note != netztransparenz.ESTIMATE_NOTE)
    return Publication.of([publication.rows], notes)


SERVICE = Service(
    {name for names in _RESOURCES.values() for name in names},
    _requests,
    lambda settings: settings.netztransparenz_url,
    (CLIENT_ID, CLIENT_SECRET),
    needs_token=True,
    sign_in=_sign_in,
    # It blocks an address for two hours that keeps asking more than twice a second.
    pace=Pace(requests=1, seconds=0.55),
)
