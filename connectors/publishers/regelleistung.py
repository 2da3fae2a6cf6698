"""The overviews of capacity tenders from regelleistung.net."""

import re

import pandas as pd

from connectors.files.document import Document, UnrecognisedError
from connectors.files.table import read_table
from connectors.files.times import read_clocks
from connectors.publishers.areas import area_of
from connectors.publishers.publication import Publication, values
from connectors.publishers.tabular import GERMAN_ZONE, numbers
from domain.timegrid import HOUR

_QUANTITIES = {
    "marginal_capacity_price": "capacity_eur_mw_h",
    "average_capacity_price": "capacity_mean_eur_mw_h",
    "allocated_volume": "procured_mw",
}
_HEADING = re.compile(
    rf"(?!total)(?P<area>\w+)_(?P<quantity>{'|'.join(_QUANTITIES)})_"
    r"\[(?P<unit>mw|eur/mw|\(eur/mw\)/h)\]"
)
_PRODUCT = r"^(POS|NEG)_([01]\d|2[0-3])_([01]\d|2[0-4])$"


def read(document: Document) -> Publication | None:
    header = document.header(
        lambda names: {"date_from", "type_of_reserves", "product"} <= set(names)
    )
    if header is None:
        return None
    table = read_table(document, header, habit=",.")
    reserve = table.text("type_of_reserves").str.lower()
    table.refuse(~reserve.isin(["afrr", "mfrr", "fcr"]), "type_of_reserves", "is no reserve")
    table = table.without(reserve != "afrr")
    headings = list(filter(None, map(_HEADING.fullmatch, header.names)))
    if not headings or table.cells.empty:
        raise UnrecognisedError(
            f"{table.source}: of regelleistung.net's files, flexbid reads the overview of aFRR "
            "capacity, and this is another."
        )
    product = table.text("product").str.upper().str.extract(_PRODUCT)
    table.refuse(~(product[1] < product[2]), "product", "is not a block like POS_00_04")
    day = read_clocks(table, "date_from")[0].dt.normalize()
    table.refuse(day.isna(), "date_from", "is not a date")
    start, end = (
        (day + pd.to_timedelta(product[edge].astype(int), unit="h")).dt.tz_localize(
            GERMAN_ZONE, ambiguous="NaT", nonexistent="NaT"
        )
        for edge in (1, 2)
    )
    table.refuse(start.isna() | end.isna(), "product", "starts or ends as the clocks change")
    hours, found = (end - start) / HOUR, numbers(table, (heading[0] for heading in headings))
    frames = []
    for heading in headings:
        # Older files give the price of the whole block.
        value = found[heading[0]] / (hours if heading["unit"] == "eur/mw" else 1)
        for sign, direction in (("POS", "up"), ("NEG", "down")):
            name = f"afrr_{direction}_{_QUANTITIES[heading['quantity']]}"
            rows = values(name, start, 60 * hours, value, area_of(heading["area"]))
            frames.append(rows[product[0] == sign])
    return Publication.of(frames)
