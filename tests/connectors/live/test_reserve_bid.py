import json
from datetime import date

import pandas as pd
import pytest
from lxml import etree

from connectors.live.outbox import Delivery, Outbox
from connectors.live.whole_bids import WholeBids
from domain.live_settings import ExchangeSettings
from domain.markets.rules import load_rules
from tests.workspaces import FIRST

START = pd.Timestamp("2016-01-11T23:00Z")
SCHEMA = "samples/reservebid/xsd/iec62325-451-7-reservebiddocument_v7_4.xsd"


def written(folder, auction, prefix, quantities_mw, energy_eur=None):
    bids = pd.DataFrame(
        {
            "product": [f"{prefix}_up", f"{prefix}_up", f"{prefix}_down"],
            "time": START,
            "minutes": 15,
            "quantity_mw": quantities_mw,
            "price_eur": [0.0, 12.5, 0.0],
            "energy_price_eur": energy_eur,
        }
    )
    outbox, delivery = Outbox(folder / "bids"), Delivery(auction, FIRST, auction, START)
    outbox.stage(delivery, bids, START, ExchangeSettings(area_id="10YES-REE------0"))
    assert not outbox.folder.exists() or not (outbox.folder / auction).exists()
    outbox.release(delivery)
    return etree.parse(outbox.folder / auction / f"{auction}.xml")


def test_each_order_becomes_a_time_series(tmp_path):
    def texts(tree, name):
        return [element.text for element in tree.iter(f"{{*}}{name}")]

    band = written(tmp_path, "secondary", "afrr", [1.5, 0.2, 0.0])
    assert texts(band, "quantity.quantity") == ["1.500", "0.200"]
    assert texts(band, "price.amount") == ["0.00", "12.50"]
    assert set(texts(band, "end")) == {"2016-01-11T23:15Z"}
    offers = written(tmp_path, "tertiary", "mfrr", [1.5, 0.2, 0.0])
    assert texts(offers, "flowDirection.direction") == ["A01", "A01", "A02"]
    assert (texts(offers, "process.processType"), texts(offers, "price.amount")) == (["A47"], [])


@pytest.mark.parametrize(("auction", "prefix"), [("secondary", "afrr"), ("tertiary", "mfrr")])
@pytest.mark.parametrize("quantities_mw", [[1.5, 0.2, 0.001], [0.0] * 3])
def test_the_document_is_valid(real_data, tmp_path, auction, prefix, quantities_mw):
    schema = etree.XMLSchema(etree.parse(real_data / SCHEMA))
    schema.assertValid(written(tmp_path, auction, prefix, quantities_mw))
    laddered = written(tmp_path / "other", auction, prefix, quantities_mw, [250.0, 300.5, -20.0])
    schema.assertValid(laddered)


def test_a_block_is_one_bid_beside_orders_that_stay_as_they_were(real_data, tmp_path):
    rules, day = load_rules("de"), date(2026, 10, 25)
    grid, code = rules.grid(day), "10YDE-EON------1"
    rungs = [
        ("afrr_up", 1.0, 9.5, 250.0),
        ("afrr_down", 2.0, 4.0, 30.0),
        ("afrr_down", 1.0, 6.0, -20.0),
    ]
    bids = pd.DataFrame(
        [(time, *rung) for time in grid.times[:20] for rung in rungs],
        columns=["time", "product", "quantity_mw", "price_eur", "energy_price_eur"],
    ).assign(minutes=15)

    def files(name, **terms):
        band = rules.on(day).secondary.model_copy(update=terms)
        band = band if band.is_bid_in_blocks else None
        whole = WholeBids("id", grid, rules.market_calendar, band, code) if terms else None
        outbox, delivery = Outbox(tmp_path / name), Delivery("id", day, "secondary", START)
        outbox.stage(delivery, bids, START, ExchangeSettings(), whole)
        outbox.release(delivery)
        return [
            (tmp_path / name / "id" / f"id.{kind}").read_bytes() for kind in ("csv", "json", "xml")
        ]

    old, (table, content, xml) = files("old"), files("new", quarter_hour_bids=False)
    content, tree = json.loads(content), etree.fromstring(xml)
    up, down, negative = content.pop("bids")
    assert (table, content) == (old[0], json.loads(old[1]))
    assert (up["productName"], up["minutes"], up["connectingZone"]) == ("POS_00_04", 300, code)
    assert up["prices"][0] == {"amount": 9.5, "unit": "EUR/MW/h"}
    assert [tuple(each["prices"][1].values()) for each in (up, down, negative)] == [
        (250, "EUR/MWh", "GRID_TO_PROVIDER"),
        (30, "EUR/MWh", "PROVIDER_TO_GRID"),
        (20, "EUR/MWh", "GRID_TO_PROVIDER"),
    ]
    assert len({each.text for each in tree.iter("{*}linkedBidsIdentification")}) == 3
    assert {each.text for each in tree.iter("{*}connecting_Domain.mRID")} == {code}
    etree.XMLSchema(etree.parse(real_data / SCHEMA)).assertValid(tree)
    quarters = json.loads(files("quarters", quarter_hour_bids=True)[1])["bids"]
    assert (len(quarters), quarters[-1]["productName"]) == (60, "NEG_020")
