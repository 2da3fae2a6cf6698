"""What each type of document of ENTSO-E's Transparency Platform means."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace

import pandas as pd

from connectors.files.document import Document, UnrecognisedError
from connectors.publishers.entsoe_xml import TimeSeries, fields_of, local_name, root_of, time_series
from connectors.publishers.publication import Publication, summed
from domain.errors import InputError
from domain.markets.series import (
    DAY_AHEAD,
    ESTIMATES,
    INTRADAY,
    LOAD_ACTUAL,
    LONG,
    SHORT,
    SYSTEM_IMBALANCE,
)

PAGE = 100
_COUPLED_IN_QUARTERS = pd.Timestamp("2025-09-30T22:00Z")
SEQUENCE = "classificationSequence_AttributeInstanceComponent.position"
_STANDARD = "standard_MarketProduct.marketProductType"
_SLOT = ["name", "area", "time", "minutes", "version"]
_OTHER_ROOTS = {
    "schema": "an XML schema, which describes documents and holds no data",
    "ReserveBid_MarketDocument": "a reserve bid, which is a message to a system operator",
    "html": "a web page",
}


class NoDataError(UnrecognisedError):
    """The platform has nothing for the query."""


def read(document: Document) -> Publication | None:
    if not document.starts_with("<"):
        return None
    kind, series = series_of(document)
    with _reading(document.source):
        publication = _READERS[kind](series)
    if publication.rows.empty and not publication.notes:
        return Publication.of([], [f"An {kind} document has none of flexbid's series."])
    return publication


def read_bids(source: str, pages: Sequence[TimeSeries]) -> Publication:
    """All pages of an A15 query together, as one block's bids may be on several."""
    with _reading(source):
        return _capacity(list(pages), is_whole=True)


def series_of(document: Document) -> tuple[str, list[TimeSeries]]:
    """An XML document's type and series."""
    root = root_of(document)
    kind, fields = local_name(root), fields_of(root)
    if kind == "Acknowledgement_MarketDocument":
        reasons = [fields_of(reason).get("text", "") for reason in root.iterfind(".//{*}Reason")]
        text = " ".join(" ".join(reasons).split())[:300].rstrip(".")
        error = NoDataError if text.startswith("No matching data") else UnrecognisedError
        raise error(
            f"{document.source}: this is an acknowledgement, which holds no data. "
            f"It says: {text or 'nothing more'}."
        )
    if kind in _OTHER_ROOTS or fields.get("type") not in _READERS:
        other = f"XML of the kind {kind} {fields.get('type', '')}".strip()[:100]
        raise UnrecognisedError(
            f"{document.source}: this is {_OTHER_ROOTS.get(kind, other)}. "
            f"Of XML, flexbid reads ENTSO-E's documents {', '.join(_READERS)}."
        )
    with _reading(document.source):
        return fields["type"], list(time_series(root, fields))


@contextmanager
def _reading(source: str) -> Iterator[None]:
    try:
        yield
    except (KeyError, ValueError, OverflowError) as error:
        cause = f"it lacks {error}" if isinstance(error, KeyError) else str(error)[:200]
        raise InputError(f"{source}: this document cannot be read: {cause}.") from None


def _prices(document: list[TimeSeries]) -> Publication:
    """The coupled day-ahead auction. Intraday auctions count only in a document of their own."""
    intraday = [s for s in document if s["contract_MarketAgreement.type"] == "A07"]
    if len(intraday) == len(document):
        names = dict(zip("123", INTRADAY, strict=True))
        auctions = Publication.of(
            s.values(names[s[SEQUENCE]], "price.amount") for s in intraday if s[SEQUENCE] in names
        )
        return replace(auctions, is_of_auctions=True)
    coupled = [
        series
        for series in document
        if series["contract_MarketAgreement.type"] in ("", "A01") and series[SEQUENCE] in ("", "1")
    ]
    rows = Publication.of(series.values(DAY_AHEAD, "price.amount") for series in coupled).rows
    # Old replies tell a local auction from the coupled one by its finer resolution alone.
    hours = rows["time"][(rows["minutes"] == 60) & (rows["time"] < _COUPLED_IN_QUARTERS)]
    local = (rows["minutes"] < 60) & rows["time"].dt.floor("h").isin(hours)
    others = len(coupled) < len(document) or bool(local.any())
    note = "Prices of auctions other than the coupled day-ahead auction are left out."
    return Publication.of([rows[~local]], [note] * others)


def _load(document: list[TimeSeries]) -> Publication:
    names = {"A01": "load_forecast_mw", "A16": LOAD_ACTUAL}
    return Publication.of(
        series.values(name, "quantity")
        for series in document
        if (name := names.get(series["process.processType"]))
    )


def _wind_and_solar(document: list[TimeSeries]) -> Publication:
    def forecast(name: str, kind: str) -> pd.DataFrame:
        wanted = (
            s for s in document if (s["MktPSRType"], s["process.processType"]) == (kind, "A01")
        )
        return Publication.of(series.values(name, "quantity") for series in wanted).rows

    solar = forecast("solar_forecast_mw", "B16")
    offshore, onshore = (forecast("wind_forecast_mw", kind) for kind in ("B18", "B19"))
    if onshore.empty and len(offshore):
        return Publication.of([solar], ["Offshore wind is left out, as onshore wind is missing."])
    return Publication.of([solar, summed([onshore, offshore])])


def _imbalance_prices(document: list[TimeSeries]) -> Publication:
    """A price without a category holds for both directions. An intermediate one is an estimate."""
    frames = []
    for series in document:
        category = series.points.reindex(columns=["imbalance_Price.category"]).iloc[:, 0]
        for name, code in ((LONG, "A04"), (SHORT, "A05")):
            own = ESTIMATES[name] if series["docStatus"] == "A01" else name
            rows = series.values(own, "imbalance_Price.amount")
            frames.append(rows[category.isna() | (category == code)])
    return Publication.of(frames)


def _imbalance_volumes(document: list[TimeSeries]) -> Publication:
    frames = []
    for series in document:
        rows = series.values(SYSTEM_IMBALANCE, "quantity")
        frames.append(
            rows.assign(value=rows["value"] * (-1 if series.directions == ["down"] else 1))
        )
    return Publication.of(_combined(frames, "sum"))


def _by_direction(document: list[TimeSeries], pattern: str, element: str) -> list[pd.DataFrame]:
    return [
        series.values(pattern.format(f"{series.reserve}_{direction}"), element)
        for series in document
        for direction in series.directions
        if series.reserve
    ]


def _combined(frames: list[pd.DataFrame], how: str) -> list[pd.DataFrame]:
    """One value for each time, from several bids or products."""
    groups = Publication.of(frames).rows.groupby(_SLOT)
    return [groups["value"].agg(how).reset_index()]


def _capacity(document: list[TimeSeries], is_whole: bool = False) -> Publication:
    """A81 gives the results of a tender, and A15 each accepted bid."""
    afrr = [series for series in document if series.reserve == "afrr"]
    prices = _by_direction(afrr, "{}_capacity_eur_mw_h", "procurement_Price.amount")
    volumes = _by_direction(afrr, "{}_procured_mw", "quantity")
    frames, notes = _combined(prices, "max"), ["Capacity prices are taken as per MW and hour."]
    lists_bids = any(series["type"] == "A15" for series in afrr)
    if lists_bids:
        bids = pd.concat(p.assign(mw=v["value"]) for p, v in zip(prices, volumes, strict=True))
        bids = bids.dropna().assign(
            name=lambda f: f["name"].str.replace("capacity", "capacity_mean"),
            cost=lambda f: f["value"] * f["mw"],
        )
        sums = bids.groupby(_SLOT)[["cost", "mw"]].sum()
        frames.append((sums["cost"] / sums["mw"]).round(4).rename("value").reset_index())
    if lists_bids and len(document) == PAGE and not is_whole:
        notes.append(
            f"It lists exactly {PAGE} bids, so it is likely one page of several. The prices are "
            "those of these bids alone, and the volume is left out."
        )
    else:
        frames += _combined(volumes, "sum")
    return Publication.of(frames, notes if afrr else [])


def _activation_prices(document: list[TimeSeries]) -> Publication:
    """Local products count only for a reserve that has no standard one."""
    standard = {series.reserve for series in document if series[_STANDARD]}
    kept = [series for series in document if series[_STANDARD] or series.reserve not in standard]
    frames = _by_direction(kept, "{}_energy_eur_mwh", "activation_Price.amount")
    # In a zip, each product may have a document of its own.
    return Publication.of(
        rows.assign(version=rows["version"] + bool(standard) / 2) for rows in frames
    )


def _activation(element: str) -> Callable[[list[TimeSeries]], Publication]:
    return lambda document: Publication.of(
        _combined(_by_direction(document, "{}_activated_mw", element), "sum")
    )


_READERS: dict[str, Callable[[list[TimeSeries]], Publication]] = {
    "A15": _capacity,
    "A24": _activation("secondaryQuantity"),
    "A44": _prices,
    "A65": _load,
    "A69": _wind_and_solar,
    "A81": _capacity,
    "A83": _activation("quantity"),
    "A84": _activation_prices,
    "A85": _imbalance_prices,
    "A86": _imbalance_volumes,
}
