from datetime import date

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from connectors.simulated.market import market_and_weather
from domain.errors import InputError
from domain.markets.rules import load_rules
from domain.markets.series import WEATHER
from domain.schemas import check
from domain.timegrid import DAY, STEP, Grid
from forecasting.prices.direction import BASE_RATE, Directions
from forecasting.prices.market_paths import market_paths
from forecasting.prices.price_forecast import forecast_prices

RULES = load_rules("es-2015")
DELIVERY = date(2016, 5, 12)
GATE = RULES.gate(DELIVERY)


def market(days):
    table = market_and_weather(RULES.grid(DELIVERY - days * DAY, DELIVERY), RULES, 2)
    return table.set_index("time").drop(columns=list(WEATHER))


def known_at(table, cutoff):
    times, minutes = table.index.to_series(), pd.Series(15, table.index)
    return table.where(
        pd.DataFrame({n: RULES.known_at(n, times, minutes) <= cutoff for n in table})
    )


def forecast(table):
    grid = Grid.between(GATE, RULES.grid(DELIVERY).end)
    found = forecast_prices(known_at(table, GATE), grid, RULES.market_calendar)
    check("forecasts", found.frame)
    return found


@pytest.fixture(scope="module")
def trained():
    table = market(100)
    return table, forecast(table)


def test_every_series_is_forecast_within_its_range(trained):
    table, found = trained
    means = found.frame.pivot(index="time", columns="name", values="mean")
    assert set(means) == {name for name in table if not name.endswith("_forecast_mw")}
    assert means.filter(regex="ratio|active").stack().between(0, 1).all()
    assert (means["mfrr_up_energy_eur_mwh"] > means["mfrr_down_energy_eur_mwh"]).all()
    assert 5 < means["afrr_up_capacity_eur_mw_h"].mean() < 30


def test_chances_of_a_persistent_direction_are_calibrated_and_fade_to_the_base_rate():
    # Each hour keeps the direction of the one before with a chance of 90%.
    grid, rng = Grid(GATE - 250 * DAY, 252 * 96), np.random.default_rng(0)
    up = (np.cumsum(rng.random(grid.steps // 4) < 0.1) % 2).repeat(4).astype(float)
    calls = pd.DataFrame({"mfrr_up_active": up, "mfrr_down_active": 1 - up}, grid.times)
    directions = Directions.fit(calls, pd.Series(50.0, grid.times), GATE)
    near, far = [], []
    for now in pd.date_range(GATE - 200 * DAY, GATE, freq="5D"):
        known = calls[: now - STEP]
        chance = directions.probabilities(known, Grid(now, 36 * 4))["mfrr_up_active"]
        stays = chance if known.iloc[-1, 0] else 1 - chance
        near.append(stays.iloc[4])
        far.append(stays.iloc[-1])
    assert (np.mean(near), np.mean(far)) == approx((0.5 + 0.8**2 / 2, 0.5), abs=0.06)


def test_scenarios_keep_the_forecasts_means_and_chances(trained):
    frame = trained[1].frame
    means = frame.pivot(index="time", columns="name", values="mean")
    paths = market_paths(frame, 50, 0, with_prices=True)
    for name, slack in (
        ("afrr_down_used_ratio", 0.02),
        ("day_ahead_eur_mwh", 1e-6),
    ):
        assert paths[name].mean(axis=0) == approx(means[name].to_numpy(), abs=slack)
        assert paths[name][:, -1].std() > 0
    assert paths["mfrr_up_active"] == approx(means["mfrr_up_active"].to_numpy()[None])
    assert len(market_paths(frame, 50, 0, with_prices=False)["day_ahead_eur_mwh"]) == 1


def test_a_short_history_gives_the_base_rate_and_none_names_the_column():
    table = market(10)
    assert {c.name for c in forecast(table).directions.classifiers.values()} == {BASE_RATE}
    with pytest.raises(InputError, match="needs afrr_up_used_ratio"):
        forecast(table.assign(afrr_up_used_ratio=np.nan))
