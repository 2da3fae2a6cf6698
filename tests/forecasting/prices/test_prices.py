from datetime import date

import numpy as np
import pytest
from pytest import approx

from connectors.simulated.market import germany, iberia, market_and_weather
from domain.errors import InputError
from domain.markets.rules import load_rules
from domain.markets.series import DAY_AHEAD, LONG, PRICES, SHORT, WEATHER_DRIVERS
from domain.schemas import check
from domain.timegrid import DAY, HOUR, Grid
from forecasting.prices.price_forecast import forecast_prices

RULES = load_rules("es")
DELIVERY = date(2026, 2, 12)


def market(day, history_days, climate=iberia):
    grid = RULES.grid(day - history_days * DAY, day + DAY)
    return (
        market_and_weather(grid, RULES, 1, climate)
        .set_index("time")
        .filter(regex="^(day_|imb)|_forecast_")
    )


def at_the_gate(table, day, late=()):
    """The forecast for `day`, by name, with the prices that are not out yet hidden."""
    known, delivery = table.copy(), RULES.grid(day)
    known.loc[delivery.start :, DAY_AHEAD] = np.nan
    known.loc[RULES.grid(day - 2 * DAY).start :, [LONG, SHORT]] = np.nan
    known.loc[delivery.end :] = np.nan
    grid = Grid.between(RULES.gate(day), delivery.end + 12 * HOUR)
    found = forecast_prices(known, grid, RULES.market_calendar, late)
    rows = check("forecasts", found.frame).set_index(["name", "time"])
    return {name: rows.loc[name].reindex(delivery.times) for name in PRICES}, found.notes


@pytest.mark.parametrize(
    ("days", "model"),
    [
        (200, "lightgbm+kernel+ridge"),
        (84, "kernel+ridge"),
        (10, "recent days' mean"),
        (1, "recent days' mean"),
    ],
)
def test_a_short_history_gets_a_simpler_model_that_is_named(days, model):
    table = market(DELIVERY, days)
    found, notes = at_the_gate(table, DELIVERY)
    assert set(found[DAY_AHEAD]["model"]) == {model}
    assert any(f"simpler model, {model}:" in note for note in notes) == (days < 120)
    assert found[DAY_AHEAD]["mean"].corr(table[DAY_AHEAD]) > 0.5


def test_the_forecast_beats_yesterdays_prices_and_its_interval_is_honest():
    table = market(DELIVERY, 170)
    errors, naive, inside = [], [], []
    for day in (DELIVERY - n * DAY for n in range(0, 36, 3)):
        found = at_the_gate(table[: RULES.grid(day + DAY).times[-1]], day)[0][DAY_AHEAD]
        actual = table[DAY_AHEAD][found.index]
        errors.append((found["mean"] - actual).abs().mean())
        naive.append((table[DAY_AHEAD].shift(96)[found.index] - actual).abs().mean())
        inside.append(actual.between(found["q10"], found["q90"]).mean())
    assert np.mean(errors) < 0.7 * np.mean(naive)
    assert 0.65 < np.mean(inside) < 0.95


def test_the_weathers_forecasts_help_a_gate_that_lacks_the_late_drivers():
    table, late = market(DELIVERY, 90, germany), ["wind_forecast_mw", "solar_forecast_mw"]

    def error(table, day):
        known = table[: RULES.grid(day + DAY).times[-1]].copy()
        known.loc[RULES.grid(day).start :, late] = np.nan
        found = at_the_gate(known, day, late)[0][DAY_AHEAD]
        return (found["mean"] - table[DAY_AHEAD]).abs().mean()

    days, blind = (
        [DELIVERY - n * DAY for n in (0, 3, 6, 9)],
        table.drop(columns=list(WEATHER_DRIVERS)),
    )
    assert sum(error(table, day) for day in days) < 0.95 * sum(error(blind, day) for day in days)


def test_training_runs_across_the_change_to_quarter_hours():
    day = date(2025, 10, 8)
    found = at_the_gate(market(day, 140), day)[0][DAY_AHEAD]
    assert set(found["model"]) == {"lightgbm+kernel+ridge"}
    assert found["mean"].nunique() > 90


@pytest.mark.parametrize("level", [0.0, -20.0])
def test_constant_prices_of_zero_or_less_are_forecast_as_such(level):
    table = market(DELIVERY, 130).assign(**dict.fromkeys(PRICES, level))
    for rows in at_the_gate(table, DELIVERY)[0].values():
        assert rows[["mean", "q10", "q90"]].to_numpy() == approx(level, abs=1e-6)


def test_missing_imbalance_prices_are_assumed_and_said_so():
    found, notes = at_the_gate(market(DELIVERY, 10).assign(**{LONG: np.nan}), DELIVERY)
    assert (found[LONG]["mean"] < found[DAY_AHEAD]["mean"]).all()
    assert any(f"No {LONG} is known" in note for note in notes)


def test_tomorrows_prices_alone_give_a_forecast_for_today_and_after():
    known, delivery = market(DELIVERY, 1), RULES.grid(DELIVERY)
    known[DAY_AHEAD] = known[DAY_AHEAD][delivery.times]
    grid = Grid.between(RULES.gate(DELIVERY), delivery.end + 12 * HOUR)
    found = check("forecasts", forecast_prices(known, grid, RULES.market_calendar).frame)
    assert found["mean"].notna().all()


def test_without_prices_the_error_names_the_column():
    with pytest.raises(InputError, match=DAY_AHEAD):
        at_the_gate(market(DELIVERY, 10).assign(**{DAY_AHEAD: np.nan}), DELIVERY)
