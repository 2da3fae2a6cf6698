"""regelleistung.net's overviews of capacity tenders, and its lists of aFRR energy bids."""

import re
from dataclasses import replace

import pandas as pd

from connectors.files.document import Document, UnrecognisedError, plain_name
from connectors.files.readers import Opened
from connectors.files.table import Table, read_table
from connectors.files.tenders import NO_PRODUCT, product_periods
from connectors.publishers.areas import area_of
from connectors.publishers.publication import Publication, values
from connectors.publishers.tabular import GERMAN_ZONE, numbers
from domain.markets.series import FCR_CAPACITY
from domain.timegrid import STEP_MINUTES

# By reserve and side, the series that each quantity is.
_SERIES = {
    **{
        ("afrr", side): {
            "marginal_capacity_price": f"afrr_{direction}_capacity_eur_mw_h",
            "average_capacity_price": f"afrr_{direction}_capacity_mean_eur_mw_h",
            "allocated_volume": f"afrr_{direction}_procured_mw",
        }
        for side, direction in (("pos", "up"), ("neg", "down"))
    },
    ("fcr", "negpos"): {"settlementcapacity_price": FCR_CAPACITY},
}
SERIES = tuple(name for names in _SERIES.values() for name in names.values())
_QUANTITIES = "|".join(quantity for names in _SERIES.values() for quantity in names)
_HEADING = re.compile(
    rf"(?!total|crossborder)(?P<area>\w+)_(?P<quantity>{_QUANTITIES})_"
    r"\[(?P<unit>mw|eur/mw|\(eur/mw\)/h)\]"
)
# The overviews of aFRR and of FCR name these two columns differently.
_KEYS = (("type_of_reserves", "product"), ("product_type", "productname"))
_BID_COLUMNS = {
    "delivery_date": "date",
    "date_from": "date",
    "energy_price_[eur/mwh]": "energy_price",
    "allocated_capacity_[mw]": "allocated_capacity",
}


def read(document: Document) -> Publication | None:
    def keys_in(names: list[str]) -> tuple[str, str] | None:
        return next((keys for keys in _KEYS if {"date_from", *keys} <= set(names)), None)

    header = document.header(keys_in)
    if header is None or (keys := keys_in(header.names)) is None:
        return None
    table, (kind, product) = read_table(document, header, habit=",."), keys
    reserve = _reserves(table, kind)
    table = table.without(reserve == "mfrr")
    headings = list(filter(None, map(_HEADING.fullmatch, header.names)))
    if not headings or table.cells.empty:
        raise UnrecognisedError(
            f"{table.source}: of regelleistung.net's files, flexbid reads the overviews of aFRR "
            "and FCR capacity and the list of aFRR energy bids, and this is another."
        )
    periods, notes = _periods(table, reserve[table.cells.index], product)
    found = numbers(table, (heading[0] for heading in headings)).loc[periods.index]
    # A later tender buys only what the first one left open.
    tender = numbers(table, ["tender_number"]).iloc[:, 0] if "tender_number" in table else None
    frames = []
    for heading in headings:
        # FCR, and aFRR in older files, have the price of the whole product.
        value = found[heading[0]] / (periods["minutes"] / 60 if heading["unit"] == "eur/mw" else 1)
        for (own, side), names in _SERIES.items():
            if name := names.get(heading["quantity"]):
                area = area_of(heading["area"])
                rows = values(name, periods["time"], periods["minutes"], value, area)
                rows["version"] = 0 if tender is None else -tender.fillna(1)
                frames.append(rows[(periods["reserve"] == own) & (periods["side"] == side)])
    return Publication.of(frames, notes)


def open_bids(document: Document) -> Opened | None:
    """The anonymous list of energy bids, under the names of our own."""
    header = document.header(lambda names: {"product", "energy_price_[eur/mwh]"} <= set(names))
    if header is None:
        return None
    table = read_table(document, header, habit=",.")
    if "type_of_reserves" in table:
        table = table.without(_reserves(table, "type_of_reserves") != "afrr")
    if table.cells.empty:
        raise UnrecognisedError(f"{table.source}: of energy bids, flexbid reads those for aFRR.")
    cells = table.cells.rename(columns=lambda name: _BID_COLUMNS.get(plain_name(name), name))
    return Opened(replace(table, cells=cells.loc[:, ~cells.columns.duplicated()]), [], [])


def _reserves(table: Table, column: str) -> pd.Series:
    reserve = table.text(column).str.lower()
    table.refuse(~reserve.isin(["afrr", "mfrr", "fcr"]), column, "is no reserve")
    return reserve


def _periods(table: Table, reserve: pd.Series, product: str) -> tuple[pd.DataFrame, list[str]]:
    """Of the rows that count. Bids are made for blocks, so those stand above quarter-hours."""
    periods = product_periods(table, "date_from", product, GERMAN_ZONE).assign(reserve=reserve)
    unknown, notes = ~periods.set_index(["reserve", "side"]).index.isin(list(_SERIES)), []
    if unknown.all():
        table.refuse(pd.Series(unknown, periods.index), product, NO_PRODUCT)
    if unknown.any():
        line = periods.index[unknown][0]
        notes.append(
            f"Warning: {unknown.sum()} rows are left out, from row {line} on: "
            f"{table.text(product)[line][:60]!r} {NO_PRODUCT}."
        )
    periods = periods[~unknown].sort_values(["time", "minutes"], ascending=[True, False])
    is_block = periods["minutes"] > STEP_MINUTES
    ends = (periods["time"] + pd.to_timedelta(periods["minutes"], unit="min")).where(is_block)
    block_end = ends.groupby([periods["reserve"], periods["side"]]).ffill()
    covered = ~is_block & (periods["time"] < block_end)
    notes += ["Quarter-hour products within a block are left out."] * bool(covered.any())
    return periods[~covered].sort_index(), notes
