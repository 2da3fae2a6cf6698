from datetime import date

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from connectors.simulated.exchange import OrderBook
from domain.markets.rules import load_rules
from domain.markets.terms import ContinuousTerms

TIMES = pd.date_range("2026-03-02", periods=2, freq="15min", tz="UTC")
PRICES = pd.DataFrame({"intraday_eur_mwh": [100, np.nan], "day_ahead_eur_mwh": 70.0}, TIMES)
TERMS = ContinuousTerms(lead_minutes=5, spread_eur_mwh=4, depth_mw=0.5)
BOOK = OrderBook.of(PRICES, TERMS, 0.1)


@pytest.mark.parametrize(
    ("mw", "limit_eur", "filled_mw"),
    [
        (2, 110, 2),
        (2, 103.5, 0.7),
        (2, 101.9, 0),
        (-2, 96, -1),
        (-2, 99, 0),
        (9000, 9999, 9000),
    ],
)
def test_an_order_takes_what_is_on_offer_up_to_its_limit(mw, limit_eur, filled_mw):
    assert BOOK.filled_mw(TIMES[0], mw, limit_eur) == approx(filled_mw)


def test_a_fill_pays_half_the_spread_and_its_mean_depth():
    assert list(BOOK.prices_eur(pd.Series([2, -1], TIMES))) == [100 + 2 + 2, 70 - 2 - 1]


@pytest.mark.parametrize(
    ("lead", "sending", "planned"), [(5, 0, 15), (5, 5, 15), (30, 0, 30), (30, 5, 45)]
)
def test_plans_trade_the_first_quarter_hour_that_an_order_reaches(lead, sending, planned):
    terms = ContinuousTerms(lead_minutes=lead, spread_eur_mwh=0)
    assert terms.planned(sending).lead_minutes == planned


def test_in_spain_the_last_auction_stands_in_for_the_index():
    terms, nan = load_rules("es").on(date(2026, 3, 2)).continuous, np.nan
    rows = [(1, 2, 3, 4, 5), (nan, 2, 3, 4, 5), (nan, nan, 3, 4, 5), (nan, nan, nan, nan, 5)]
    auctions = ["intraday_3_eur_mwh", "intraday_2_eur_mwh", "intraday_eur_mwh"]
    prices = pd.DataFrame(rows, columns=["continuous_eur_mwh", *auctions, "day_ahead_eur_mwh"])
    assert list(OrderBook.of(prices, terms, 0.1).index_eur_mwh) == [1, 2, 3, 5]
