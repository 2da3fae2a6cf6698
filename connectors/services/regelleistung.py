"""The data centre of regelleistung.net, which gives a workbook for each tender and day."""

from collections.abc import Iterator
from dataclasses import replace
from datetime import date
from functools import partial

from connectors.files.containers import unpack
from connectors.files.document import Document
from connectors.files.merit import merit_orders
from connectors.publishers import regelleistung
from connectors.publishers.publication import Publication
from connectors.services.client import Client, ServiceError
from connectors.services.service import Request, Service, Want, has_rows
from domain.markets.series import MERIT_ORDER

_TENDERS = {
    tender: [name for name in regelleistung.SERIES if name.startswith(tender.lower())]
    for tender in ("aFRR", "FCR")
}
# A workbook unzips to many times its size, and a day has some 100,000 bids.
_UNZIPPED = 4


def _requests(want: Want) -> Iterator[Request]:
    """Newest first, and the long lists of bids last, so that a short fetch gets the prices."""
    for day in reversed(want.days_of(regelleistung.SERIES)):
        for tender, names in _TENDERS.items():
            if day in want.days_of(names):
                yield partial(_overview, want, tender, day)
    for day in reversed(want.days_of([MERIT_ORDER])):
        yield partial(_bids, want, day)


def _overview(want: Want, tender: str, day: date, client: Client) -> Publication:
    sheet = _sheet(want, client, "aggregated", tender, "CAPACITY", day)
    if sheet is None:
        return Publication.of([])
    if (publication := regelleistung.read(sheet)) is None:
        raise ServiceError(f"{sheet.source} is not an overview of results")
    return publication


def _bids(want: Want, day: date, client: Client) -> Publication:
    sheet = _sheet(want, client, "anonymous", "aFRR", "ENERGY", day)
    if sheet is None:
        return Publication.of([])
    if (opened := regelleistung.open_bids(sheet)) is None:
        raise ServiceError(f"{sheet.source} is not a list of bids")
    return replace(Publication.of([]), merit_orders=merit_orders(opened.table, want.rules))


def _sheet(
    want: Want, client: Client, results: str, tender: str, market: str, day: date
) -> Document | None:
    """None for a day without results, which gets a 404 or a sheet without rows."""
    parameters = {"productType": tender, "market": market, "exportFormat": "xlsx"}
    reply = client.get(
        f"{want.settings.regelleistung_url}/tenders/results/{results}",
        parameters | want.feed.query | {"deliveryDate": str(day)},
        expected=(204, 404),
    )
    if reply.status != 200:
        return None
    source = f"the reply for {tender} {market.lower()}"
    if not reply.body.startswith(b"PK"):
        raise ServiceError(f"{source} is not a workbook")
    sheets = unpack(source, reply.body, _UNZIPPED * client.max_bytes).documents
    return next(filter(has_rows, sheets), None)


SERVICE = Service(
    {*regelleistung.SERIES, MERIT_ORDER}, _requests, lambda settings: settings.regelleistung_url
)
