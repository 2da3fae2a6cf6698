"""Red Eléctrica's ESIOS."""

import io
import zipfile
from collections import defaultdict
from collections.abc import Iterator
from datetime import date
from functools import partial

import pandas as pd

from connectors.files.document import Document
from connectors.publishers import esios, liquicomun
from connectors.publishers.publication import Publication
from connectors.services.client import Client, ServiceError
from connectors.services.service import Request, Service, Want, spans
from domain.markets.busbars import BUSBAR_SERIES
from domain.timegrid import month_of

LONGEST_DAYS = 14
_ACCEPT = "application/json; application/vnd.esios-api-v1+json"
# The common files of the settlements C2, A2 and A1. The first two come after their month.
ARCHIVES = (8, 3, 2)
NO_ARCHIVE = (204, 404, 422)


def _requests(want: Want) -> Iterator[Request]:
    days_by_id = defaultdict(set)
    for name, days in want.days.items():
        for day in days if name not in BUSBAR_SERIES else ():
            chosen = next(i for i in esios.INDICATORS if i.series == name and i.holds_on(day))
            days_by_id[chosen.id, *chosen.plus].add(day)
    for numbers, wanted in days_by_id.items():
        for first, last in spans(wanted, LONGEST_DAYS):
            yield partial(_ask, want, numbers, first, last)
    for month in sorted({month_of(day) for day in want.days_of(BUSBAR_SERIES)}, reverse=True):
        yield partial(_ask_settlement, want, *month)


def _ask(
    want: Want, numbers: tuple[int, ...], first: date, last: date, client: Client
) -> Publication:
    """The parts of a sum come in one request, so that none is stored without the others."""
    found: dict[int, pd.DataFrame] = {}
    for number in numbers:
        found |= _indicator(want, number, first, last, client)
    return esios.added_up(found)


def _indicator(
    want: Want, number: int, first: date, last: date, client: Client
) -> dict[int, pd.DataFrame]:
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
    if (found := esios.read_parts(document)) is None:
        raise ServiceError(f"{document.source} is not an indicator")
    return found


def _ask_settlement(want: Want, first: date, last: date, client: Client) -> Publication:
    """A month's latest settlement, of those that come within weeks."""
    is_over = last < want.rules.market_calendar.day_of(want.now)
    for archive in ARCHIVES if is_over else ARCHIVES[-1:]:
        # Noon, as a day's edge may fall into the month beside it.
        days = {"start_date": f"{first}T12:00:00+00:00", "end_date": f"{last}T12:00:00+00:00"}
        reply = client.get(
            f"{want.settings.esios_url}/archives/{archive}/download",
            days | {"date_type": "datos"},
            {"x-api-key": client.token},
            NO_ARCHIVE,
        )
        if reply.status in NO_ARCHIVE:
            continue
        documents = _members(f"archive {archive}", reply.body, client.max_bytes)
        if parts := [part for each in documents if (part := liquicomun.read(each))]:
            return Publication.joined(parts)
    return Publication.of([])


def _members(source: str, data: bytes, max_bytes: int, depth: int = 0) -> Iterator[Document]:
    """Of its hundreds of files, only ours are unpacked. Several editions come as a zip of zips."""
    try:
        archive = zipfile.ZipFile(io.BytesIO(data))
    except zipfile.BadZipFile:
        raise ServiceError(f"the reply for {source} is not a zip file") from None
    for name in sorted(archive.namelist()):
        is_zip = name.lower().endswith(".zip") and not depth
        if is_zip or liquicomun.is_wanted(name.rpartition("/")[2]):
            with archive.open(name) as file:
                member = file.read(max_bytes)
            if is_zip:
                yield from _members(f"{source}/{name}", member, max_bytes, depth + 1)
            else:
                yield Document.of_bytes(f"{source}/{name}", member)


SERVICE = Service(
    {*(indicator.series for indicator in esios.INDICATORS), *BUSBAR_SERIES},
    _requests,
    lambda settings: settings.esios_url,
    "ESIOS_TOKEN",
    needs_token=True,
)
