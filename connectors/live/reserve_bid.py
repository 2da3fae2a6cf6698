"""Reserve offers as a ReserveBid_MarketDocument of IEC 62325-451-7, version 7.4.

It is a neutral export. No system operator is known to accept it as it is.
"""

import uuid
from xml.etree.ElementTree import Element, SubElement, indent, tostring

import pandas as pd

from connectors.live.whole_bids import WholeBids
from domain.live_settings import ExchangeSettings
from domain.markets.products import FCR, RESERVES

NAMESPACE = "urn:iec62325.351:tc57wg16:451-7:reservebiddocument:7:4"
EIC = {"codingScheme": "A01"}
PROCESSES = {"primary": "A52", "secondary": "A51", "tertiary": "A47"}
DIRECTIONS = {r.name: "A01" if r.sign < 0 else "A02" for r in RESERVES} | {FCR: "A03"}
MARKETS = {reserve.name: reserve.market for reserve in RESERVES} | {FCR: "primary"}
RESERVE_BID, OFFER, DIVISIBLE, PROVIDER, ALLOCATOR = "A37", "B74", "A01", "A46", "A34"


def document(
    delivery_id: str,
    orders: pd.DataFrame,
    created: pd.Timestamp,
    parties: ExchangeSettings,
    whole: WholeBids | None = None,
) -> bytes:
    """A time series for each order. An update keeps the ids of the orders that it replaces.

    Those that make up one of the `whole` bids are linked.
    """
    market = MARKETS[orders["product"].iloc[0]]
    ends = orders["time"] + pd.to_timedelta(orders["minutes"], unit="min")
    root = Element("ReserveBid_MarketDocument", xmlns=NAMESPACE)
    _add(root, "mRID", _id(parties.sender_id, delivery_id))
    _add(root, "revisionNumber", "1")
    _add(root, "type", RESERVE_BID)
    _add(root, "process.processType", PROCESSES[market])
    for party, code, role in (
        ("sender", parties.sender_id, PROVIDER),
        ("receiver", parties.receiver_id, ALLOCATOR),
    ):
        _add(root, f"{party}_MarketParticipant.mRID", code, EIC)
        _add(root, f"{party}_MarketParticipant.marketRole.type", role)
    _add(root, "createdDateTime", f"{created:%Y-%m-%dT%H:%M:%SZ}")
    _interval(root, "reserveBid_Period.timeInterval", orders["time"].min(), ends.max())
    _add(root, "domain.mRID", parties.area_id, EIC)

    orders = orders.assign(end=ends, step=orders.groupby(["product", "time"]).cumcount())
    orders["bid_id"] = whole.ids(orders) if whole else None
    connecting_id = (whole and whole.area_code) or parties.area_id
    # An energy bid must not take the id of its capacity bid.
    kind = ("energy",) if whole and orders["price_eur"].isna().all() else ()
    # A tertiary offer of zero is kept, as it may withdraw an earlier one.
    for order in orders[(orders["quantity_mw"] > 0) | (market == "tertiary")].itertuples():
        series = SubElement(root, "Bid_TimeSeries")
        _add(series, "mRID", _id(parties.sender_id, order.product, order.time, order.step, *kind))
        _add(series, "businessType", OFFER)
        _add(series, "acquiring_Domain.mRID", parties.area_id, EIC)
        _add(series, "connecting_Domain.mRID", connecting_id, EIC)
        _add(series, "quantity_Measurement_Unit.name", "MAW")
        _add(series, "currency_Unit.name", "EUR")
        if whole and pd.notna(order.price_eur):
            _add(series, "price_Measurement_Unit.name", "MAW")
        _add(series, "divisible", DIVISIBLE)
        if whole:
            _add(series, "linkedBidsIdentification", _id(parties.sender_id, order.bid_id))
        _add(series, "flowDirection.direction", DIRECTIONS[order.product])
        if whole and "energy_price_eur" in orders:
            _add(series, "energyPrice_Measurement_Unit.name", "MWH")
        period = SubElement(series, "Period")
        _interval(period, "timeInterval", order.time, order.end)
        _add(period, "resolution", f"PT{order.minutes}M")
        point = SubElement(period, "Point")
        _add(point, "position", "1")
        _add(point, "quantity.quantity", f"{order.quantity_mw:.3f}")
        if pd.notna(order.price_eur):
            _add(point, "price.amount", f"{order.price_eur:.2f}")
        if "energy_price_eur" in orders:
            _add(point, "energy_Price.amount", f"{order.energy_price_eur:.2f}")
    indent(root)
    return tostring(root, "utf-8", xml_declaration=True) + b"\n"


def _add(parent: Element, name: str, text: str, attributes: dict[str, str] | None = None) -> None:
    SubElement(parent, name, attributes or {}).text = text


def _interval(parent: Element, name: str, start: pd.Timestamp, end: pd.Timestamp) -> None:
    interval = SubElement(parent, name)
    _add(interval, "start", f"{start:%Y-%m-%dT%H:%MZ}")
    _add(interval, "end", f"{end:%Y-%m-%dT%H:%MZ}")


def _id(*parts: object) -> str:
    return str(uuid.uuid5(uuid.NAMESPACE_OID, "/".join(map(str, parts))))
