import numpy as np
import pandas as pd
from pytest import approx
from scipy.signal import lfilter

from forecasting.prices import day_ahead
from forecasting.prices.day_table import (
    Days,
    fading_mean,
    interpolated,
    wide_fading_mean,
    without_skipped_hours,
)
from forecasting.prices.features import estimated, features_of
from forecasting.prices.learners import Trees
from forecasting.prices.regressions import KernelRidge
from forecasting.shared_fits import remembered


def test_the_learners_are_fitted_once_however_the_callers_history_slides(monkeypatch):
    monkeypatch.setattr(day_ahead, "WINDOW_DAYS", 130)
    monkeypatch.setattr(day_ahead, "NETWORKS_FROM_DAYS", 125)
    fitted, fit = [], Trees.fit
    monkeypatch.setattr(Trees, "fit", lambda *a, **k: fitted.append(1) or fit(*a, **k))
    rng, ordinal = np.random.default_rng(1), 28 * 26_000 + np.arange(200)
    driver = rng.normal(0, 1, (200, 1)) + rng.normal(0, 0.3, (200, 24))
    prices = 50 - 10 * driver
    prices[150, 18] = 3000
    for day, fits in ((168, 1), (195, 1), (196, 2)):
        rows = slice(day - 160, day + 2)
        known, out = prices[rows].copy(), driver[rows].copy()
        known[-2:], out[-1] = np.nan, np.nan
        days = Days(ordinal, ordinal % 7 == 0)[rows]
        near, far = day_ahead.forecast_day_ahead(known, {"any": out}, days, 159).values()
        assert len(fitted) == fits
        assert (near.model, far.model) == ("lightgbm+networks+kernel+ridge", "kernel+ridge")
        assert np.abs(near.point - prices[day]).mean() < 2
        assert np.ptp(far.quantiles, axis=0).mean() > 2 * np.ptp(near.quantiles, axis=0).mean()


def windy_days(count):
    """A wind that wanders on through midnight, and prices that fall with it."""
    rng, ordinal = np.random.default_rng(2), 738_000 + np.arange(count)
    wind = lfilter([1], [1, -0.97], rng.normal(0, 1, count * 24)).reshape(-1, 24)
    return wind, 80 - 5 * wind + rng.normal(0, 3, wind.shape), Days(ordinal, ordinal % 7 == 0)


def test_no_day_that_the_models_learn_from_sees_its_own_late_driver():
    wind, prices, days = windy_days(40)
    changed = wind.copy()
    changed[30] += np.arange(24)
    before, after = (features_of(prices, [], [table], days) for table in (wind, changed))
    for part in ("hourly", "context", "whole_day"):
        moved = (getattr(before, part) != getattr(after, part)).reshape(40, -1).any(axis=1)
        assert moved.argmax() == 31


def test_a_late_driver_helps_by_its_earlier_days_and_more_once_it_is_out():
    wind, prices, days = windy_days(100)

    def error(day, is_out, late):
        known, out = prices[: day + 1].copy(), wind[: day + 1].copy()
        known[day], out[day] = np.nan, out[day] if is_out else np.nan
        fits = day_ahead.forecast_day_ahead(known, {"wind": out}, days[: day + 1], day, late)
        return np.abs(fits[day].point - prices[day]).mean()

    assert error(99, False, ["wind"]) != error(99, False, [])
    assert error(99, True, ["wind"]) == error(99, True, []) < error(99, False, ["wind"]) / 2


def test_a_late_drivers_estimate_carries_on_from_the_evening_before():
    wind = windy_days(200)[0]
    errors = np.abs(estimated(wind, []) - wind)[50:].mean(axis=0)
    # The best that can be done for the first hour is 0.8, the mean size of a step.
    assert errors[0] < 1 and errors.mean() < 0.8 * np.abs(np.diff(wind, axis=0)).mean()
    assert np.abs(estimated(wind, [wind / 50]) - wind)[50:].mean() < 0.3


def test_the_two_fading_means_agree():
    table = np.random.default_rng(0).normal(size=(30, 4))
    for values in (table, np.where(table > 0, np.nan, table)):
        assert wide_fading_mean(values, 5) == approx(fading_mean(values, 5), nan_ok=True)


def test_the_kernels_errors_are_those_of_days_it_has_not_seen():
    rng = np.random.default_rng(0)
    vectors, noise = rng.normal(size=(150, 40)), rng.normal(size=(150, 24))
    kernel = KernelRidge.fit(vectors, noise, np.arange(150))
    assert (noise - kernel.predict(vectors)).std() < 0.5
    assert 1 < kernel.errors.std() < 1.3


def test_gaps_within_a_day_are_filled_as_pandas_does():
    rng = np.random.default_rng(0)
    table = np.where(rng.random((30, 24)) < np.linspace(0, 1, 30)[:, None], np.nan, rng.random(24))
    hours = pd.DataFrame(table.T)
    for fill, how in (
        (interpolated, {"limit_direction": "both"}),
        (without_skipped_hours, {"limit": 1, "limit_area": "inside"}),
    ):
        assert fill(table) == approx(hours.interpolate(**how).to_numpy().T, nan_ok=True)


def test_results_are_remembered_by_content():
    calls = []
    count = remembered(lambda *arguments: calls.append(1) or len(calls))
    table = np.arange(6).reshape(2, 3)
    same = [table, table.copy(), np.asfortranarray(table)]
    others = [table.reshape(3, 2), table.view(float), table + 1, Days(table, table), [table]]
    assert [count(value) for value in same + others] == [1, 1, 1, 2, 3, 4, 5, 6]
