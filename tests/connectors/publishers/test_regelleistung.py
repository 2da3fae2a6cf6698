"""regelleistung.net's layouts, with made-up values."""

import pandas as pd
import pytest

from connectors.files.document import Document
from connectors.publishers.formats import read_publication
from domain.errors import InputError
from domain.markets.series import FCR_CAPACITY
from tests.connectors.publishers.small_files import AUTUMN, SPRING, read, series, starts
from tests.workspaces import ingested

UP = "afrr_up_capacity_eur_mw_h"


def overview(*rows, day="2026-03-02", unit="(EUR/MW)/h"):
    header = f"DATE_FROM,TYPE_OF_RESERVES,PRODUCT,GERMANY_MARGINAL_CAPACITY_PRICE_[{unit}]"
    return "\n".join([header, *(f"{day},aFRR,{row}" for row in rows)])


@pytest.mark.parametrize("area", ["DE", "GERMANY"])
def test_fcr_is_priced_by_the_hours_of_its_block_in_the_first_tender(area):
    text = (
        f"DATE_FROM,PRODUCT_TYPE,TENDER_NUMBER,PRODUCTNAME,{area}_SETTLEMENTCAPACITY_PRICE_[EUR/MW]\n"
        f"{SPRING},FCR,2,NEGPOS_00_04,0\n{SPRING},FCR,1,NEGPOS_00_04,60\n"
        f"{SPRING},FCR,1,NEGPOS_04_08,60\n{SPRING},FCR,2,NEGPOS_04_08,-\n"
    )
    assert series(text, area="DE") == {FCR_CAPACITY: [20, 15]}


def test_quarter_hours_count_from_midnight_and_yield_to_their_block():
    text = overview(
        "POS_020,9", "POS_00_04,50", "POS_021,3", "POS_100,4", day=AUTUMN, unit="EUR/MW"
    )
    rows = read(text)
    assert list(zip(rows["minutes"], rows["value"], strict=True)) == [(300, 10), (15, 12), (15, 16)]
    assert starts(rows)[1:] == [pd.Timestamp(f"{AUTUMN}T{t}Z") for t in ("03:00", "22:45")]
    assert read(overview("POS_0015_0030,7")).equals(read(overview("POS_002,7")))


def test_an_unknown_product_costs_only_its_row():
    text = overview("POS_00_04,5", "POS_097,6", "POS_HT,7")
    assert series(text) == {UP: [5]}
    (note,) = read_publication(Document("file", text)).notes
    assert "2 rows are left out, from row 3 on: 'POS_097' is not a block" in note
    with pytest.raises(InputError, match="row 2, column product: 'POS_HT' is not a block"):
        read(overview("POS_HT,7"))


def test_energy_bids_of_another_reserve_or_country_are_refused(empty):
    text = (
        "DELIVERY_DATE,TYPE_OF_RESERVES,PRODUCT,ENERGY_PRICE_[EUR/MWh],ALLOCATED_CAPACITY_[MW],"
        "COUNTRY\n2026-03-02,aFRR,POS_001,80,5,DE\n"
    )
    with pytest.raises(InputError, match="none of its bids is from ES"):
        ingested(empty, text)
    with pytest.raises(InputError, match="reads those for aFRR"):
        ingested(empty, text.replace("aFRR", "mFRR"))
    with pytest.raises(InputError, match="'aFRR x' is no reserve"):
        ingested(empty, text.replace("aFRR", "aFRR x"))
