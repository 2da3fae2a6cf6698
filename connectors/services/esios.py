"""Red Eléctrica's ESIOS."""

from collections import defaultdict
from collections.abc import Iterator
from datetime import date
from functools import partial

from connectors.files.document import Document
from connectors.publishers import esios
from connectors.publishers.publication import Publication
from connectors.services.client import Client, ServiceError
from connectors.services.service import Request, Service, Want, spans

LONGEST_DAYS = 14
_ACCEPT = "application/json; application/vnd.esios-api-v1+json"


def _requests(want: Want) -> Iterator[Request]:
    days_by_id = defaultdict(set)
    for name, days in want.days.items():
        for day in days:
            chosen = next(i for i in esios.INDICATORS if i.series == name and i.holds_on(day))
            days_by_id[chosen.id].add(day)
    for number, wanted in days_by_id.items():
        for first, last in spans(wanted, LONGEST_DAYS):
            yield partial(_ask, want, number, first, last)


def _ask(want: Want, number: int, first: date, last: date, client: Client) -> Publication:
    # No time_trunc: it would add up the prices of an hour.
    parameters = {"start_date": f"{first}T00:00", "end_date": f"{last}T23:59"}
    if want.feed.code:
        parameters["geo_ids[]"] = want.feed.code
    reply = client.get(
        f"{want.settings.esios_url}/indicators/{number}",
        parameters | want.feed.query,
        {"x-api-key": client.token, "Accept": _ACCEPT},
    )
    document = Document.of_bytes(f"the reply for indicator {number}", reply.body)
    publication = esios.read(document)
    if publication is None:
        raise ServiceError(f"{document.source} is not an indicator")
    return publication


SERVICE = Service(
    {indicator.series for indicator in esios.INDICATORS},
    _requests,
    lambda settings: settings.esios_url,
    "ESIOS_TOKEN",
    needs_token=True,
)
