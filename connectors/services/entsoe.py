"""ENTSO-E's Transparency Platform."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial

from connectors.files.containers import unpack
from connectors.files.document import Document
from connectors.publishers import entsoe
from connectors.publishers.areas import area_of
from connectors.publishers.entsoe_xml import TimeSeries, series_count
from connectors.publishers.publication import Publication
from connectors.services.client import Client, Pace, ServiceError
from connectors.services.service import Request, Service, Want, spans
from domain.markets.series import DAY_AHEAD, ESTIMATES, IDA, INTRADAY

LONGEST_DAYS = 28
_BIDS = "A15"
# Accepted bids are paged beyond the documented 4,800: a German day has had some 7,000.
_LAST_OFFSETS = {"A44": 4800, "A81": 4800, _BIDS: 20_000}


@dataclass(frozen=True)
class _Query:
    series: tuple[str, ...]
    document: str
    area_parameters: tuple[str, ...]
    parameters: dict[str, str]

    @property
    def last_offset(self) -> int:
        return _LAST_OFFSETS.get(self.document, 0)


def _both(*patterns: str) -> tuple[str, ...]:
    return tuple(pattern.format(direction) for pattern in patterns for direction in ("up", "down"))


_ZONES, _CONTROL_AREA = ("in_Domain", "out_Domain"), ("controlArea_Domain",)
_CONTRACT, _DAY_AHEAD = "contract_MarketAgreement.type", {"processType": "A01"}
_QUERIES = (
    _Query((DAY_AHEAD,), "A44", _ZONES, {_CONTRACT: "A01"}),
    _Query((*ESTIMATES, *ESTIMATES.values()), "A85", _CONTROL_AREA, {}),
    _Query(("load_forecast_mw",), "A65", ("outBiddingZone_Domain",), _DAY_AHEAD),
    _Query(("wind_forecast_mw", "solar_forecast_mw"), "A69", ("in_Domain",), _DAY_AHEAD),
    *(
        _Query(names, "A44", _ZONES, {_CONTRACT: "A07", entsoe.SEQUENCE: str(number)})
        for number, names in enumerate(zip(INTRADAY, IDA, strict=True), start=1)
    ),
    _Query(
        _both("afrr_{}_capacity_eur_mw_h", "afrr_{}_procured_mw"),
        "A81",
        _CONTROL_AREA,
        {"businessType": "B95", "processType": "A51", "type_MarketAgreement.Type": "A01"},
    ),
    _Query(
        _both("afrr_{}_capacity_eur_mw_h", "afrr_{}_capacity_mean_eur_mw_h", "afrr_{}_procured_mw"),
        _BIDS,
        ("area_Domain",),
        {"processType": "A51"},
    ),
    *(
        _Query(
            _both(f"{reserve}_{{}}_energy_eur_mwh"),
            "A84",
            _CONTROL_AREA,
            {"processType": "A16", "businessType": business},
        )
        for reserve, business in (("afrr", "A96"), ("mfrr", "A97"))
    ),
    *(
        _Query(
            _both(f"{reserve}_{{}}_activated_mw"), "A24", ("area_Domain",), {"processType": code}
        )
        for reserve, code in (("afrr", "A51"), ("mfrr", "A47"))
    ),
)


def _requests(want: Want) -> Iterator[Request]:
    lists_bids = want.feed.query.get("documentType") == _BIDS
    for query in (query for query in _QUERIES if (query.document == _BIDS) == lists_bids):
        for first, last in spans(want.days_of(query.series), 1 if lists_bids else LONGEST_DAYS):
            grid = want.rules.grid(first, last)
            parameters = {
                "documentType": query.document,
                **dict.fromkeys(query.area_parameters, want.feed.code or ""),
                **query.parameters,
                **want.feed.query,
                "periodStart": f"{grid.start:%Y%m%d%H%M}",
                "periodEnd": f"{grid.end:%Y%m%d%H%M}",
            }
            yield partial(_ask, want, query, parameters)


def _ask(want: Want, query: _Query, parameters: dict[str, str], client: Client) -> Publication:
    source = f"the reply for {query.document}"
    documents = _pages(want, query, parameters, client, source)
    if query.document == _BIDS:
        bids: list[TimeSeries] = []
        with suppress(entsoe.NoDataError):
            for document in documents:
                bids += entsoe.series_of(document)[1]
        whole = entsoe.read_bids(source, bids)
    else:
        parts = []
        with suppress(entsoe.NoDataError):
            for document in documents:
                parts += [part.named_for(want.rules) for part in [entsoe.read(document)] if part]
        whole = Publication.joined(parts)
    # The feed's code may be that of a control area, which then stands for the market.
    own = area_of(want.feed.code or "")
    return replace(whole, rows=whole.rows.replace({"area": {own: want.rules.area}}))


def _pages(
    want: Want, query: _Query, parameters: dict[str, str], client: Client, source: str
) -> Iterator[Document]:
    """Up to the first page that is not full, which may be an acknowledgement."""
    for offset in range(0, query.last_offset + 1, entsoe.PAGE):
        paged = parameters | ({"offset": str(offset)} if query.last_offset else {})
        # In a header, the token stays out of the logs of proxies too.
        reply = client.get(
            want.settings.entsoe_url, paged, {"SECURITY_TOKEN": client.token}, expected=(400,)
        )
        if reply.status == 400 and b"Acknowledgement" not in reply.body:
            raise ServiceError(f"{reply} for {query.document}")
        documents = unpack(source, reply.body, client.max_bytes).documents
        if not documents or not all(document.starts_with("<") for document in documents):
            raise ServiceError(f"{source} is not XML")
        yield from documents
        if not query.last_offset or sum(map(series_count, documents)) < entsoe.PAGE:
            return
    raise ServiceError(f"{source} has more pages than can be asked for")


SERVICE = Service(
    {name for query in _QUERIES for name in query.series},
    _requests,
    lambda settings: settings.entsoe_url,
    "ENTSOE_TOKEN",
    needs_token=True,
    # Over 400 requests a minute bring a ban.
    pace=Pace(requests=380, seconds=60),
)
