"""Each series in turn is absent or stale, and only its own market suffers."""

from datetime import date
from functools import cache

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from connectors.simulated.market import market_and_weather
from domain.markets.gates import gates_of
from domain.markets.products import AFRR_DOWN, AFRR_UP, series_of
from domain.markets.rules import load_rules
from domain.markets.series import DAY_AHEAD, INTRADAY, IRRADIANCE, TEMPERATURE, WEATHER
from domain.strategies import parse_strategies
from domain.timegrid import DAY
from forecasting.homes.weather_gaps import whole_history
from forecasting.prices.gaps import Gaps
from forecasting.prices.price_forecast import as_published

TODAY = date(2026, 3, 2)
GATES = {
    DAY_AHEAD: "day-ahead",
    INTRADAY[0]: "intraday-1",
    **{name: market for market in ("secondary", "tertiary") for name in series_of(market)},
}


@cache
def world(market):
    rules = load_rules(market)
    table = market_and_weather(rules.grid(TODAY - 20 * DAY, TODAY), rules, 1).set_index("time")
    return rules, table, rules.grid(TODAY).start


def ended(market, name, days):
    """The gaps when a series ended so many days ago, the table, and the markets' gates."""
    rules, table, now = world(market)
    known = table.assign(**{name: table[name].mask(table.index >= now - days * DAY)})
    markets = parse_strategies(["all-markets"], rules)[0].markets
    gaps = Gaps.of(known, markets, rules.on(TODAY), now)
    return gaps, known, gates_of(rules, TODAY, markets)


@pytest.mark.parametrize(("name", "gate"), GATES.items())
def test_only_its_own_gate_is_lost_and_plans_still_get_every_series(name, gate):
    rules, _, now = world("es")
    for days in (99, 15)[: 1 + (name != DAY_AHEAD)]:
        gaps, known, gates = ended("es", name, days)
        assert [each.name for each in gates if gaps.causes_at(each)] == [gate]
        (note,) = gaps.notes(gaps.notes_by_market)
        assert "drops out" in note and name in note
    filled, reserve = gaps.filled(known, rules.on(TODAY), now), ["secondary", "tertiary"]
    rows = gaps.stand_ins(as_published(filled[now - DAY : now].iloc[:-1]), reserve)
    assert {*rows["name"]} >= {*series_of(gate)} - {*INTRADAY}
    assert np.isfinite(rows["mean"]).all()


@pytest.mark.parametrize("name", series_of("secondary"))
def test_germany_assumes_calls_and_energy_prices_but_no_capacity_price(name):
    rules, table, now = world("de")
    gaps, known, _ = ended("de", name, 15)
    assert gaps.drops("secondary") == ("capacity" in name)
    expected = {AFRR_UP.use: 0.035, AFRR_DOWN.use: 0.035}
    price = table[DAY_AHEAD][now - DAY]
    expected |= {AFRR_UP.energy_price: price + 20, AFRR_DOWN.energy_price: price - 20}
    filled = gaps.filled(known, rules.on(TODAY), now)[name]
    assert filled[now - DAY] == approx(expected.get(name, np.nan), nan_ok=True)
    assert filled[now:].isna().all()
    assert ended("de-2021", name, 15)[0].drops("secondary")


def test_a_late_series_gets_a_note_and_a_few_stray_values_do_not_revive_a_stale_one():
    name, (rules, _, now) = AFRR_UP.capacity_price, world("de")
    gaps = ended("de", name, 5)[0]
    assert (gaps.lacking, gaps.notes(["secondary"])) == ({}, [f"The newest {name} is 5 days old."])
    known = ended("de", name, 15)[1]
    known.loc[now - DAY, name] = 9.0
    assert Gaps.of(known, ["secondary"], rules.on(TODAY), now).drops("secondary")


def test_weather_that_has_stopped_repeats_its_last_day_and_leaves_the_future_open():
    rules, table, now = world("de")
    weather = table[list(WEATHER)].mask(pd.Series(table.index >= now, table.index), axis=0)
    assert whole_history(weather, now, rules.local_calendar)[1] == ()
    weather.loc[now - 6 * DAY :, TEMPERATURE], weather[IRRADIANCE] = np.nan, np.nan
    whole, notes = whole_history(weather, now, rules.local_calendar)
    assert whole[TEMPERATURE][now - DAY] == table[TEMPERATURE][now - 7 * DAY]
    assert whole[IRRADIANCE][now - DAY :].iloc[[0, 50]].tolist() == approx([0, 300])
    assert whole[now:].isna().all(axis=None)
    assert len(notes) == 2
