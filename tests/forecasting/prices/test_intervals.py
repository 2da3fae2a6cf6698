from datetime import date

import numpy as np
import pandas as pd
from pytest import approx

from domain.markets.rules import load_rules
from domain.markets.series import DAY_AHEAD, INTRADAY, LONG, SHORT
from domain.timegrid import DAY
from forecasting.prices.intervals import error_levels, pass_through
from forecasting.prices.price_forecast import forecast_prices


def test_levels_follow_the_time_of_day_and_the_last_weeks_and_pass_over_gaps():
    rng = np.random.default_rng(0)
    errors = rng.normal(0, 1, (84, 96)) * np.where(np.arange(96) < 48, 1, 3)
    errors[-35:] *= 10
    errors[rng.random(errors.shape) < 0.3] = np.nan
    low, _, high = error_levels(errors)
    assert ((high - low) / 2 / 1.28)[[8, 88]] == approx([10, 30], rel=0.2)
    assert not error_levels(errors * np.nan).any()


def test_a_price_that_ignores_the_day_ahead_price_takes_none_of_its_error():
    prices = np.random.default_rng(0).normal(80, 20, (30, 24))
    shares = [pass_through(prices, 5 + (share - 1) * prices) for share in (0, 0.5, 1)]
    assert shares == approx([0, 0.5, 1], abs=1e-9)


def test_prices_that_swing_within_the_hour_are_covered_and_an_auctions_shape_is_forecast():
    rules, day, rng = load_rules("de"), date(2024, 9, 2), np.random.default_rng(0)
    grid, delivery = rules.grid(day - 60 * DAY, day), rules.grid(day)
    imbalance, saw = 80 + rng.normal(0, 100, grid.steps), np.resize([9, 3, -3, -9], grid.steps)
    columns = {DAY_AHEAD: 80.0, LONG: imbalance, SHORT: imbalance, INTRADAY[0]: 80.0 + saw}
    known = pd.DataFrame(columns, grid.times)
    known.loc[delivery.start :] = np.nan
    rows = forecast_prices(known, delivery, rules.market_calendar).frame.set_index("name")
    assert (rows["q90"] - rows["q10"])[SHORT].mean() == approx(2 * 128, rel=0.08)
    assert rows["mean"][INTRADAY[0]].to_numpy() == approx(80 + saw[:96], abs=0.01)
