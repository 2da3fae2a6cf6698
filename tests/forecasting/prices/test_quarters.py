import numpy as np
from pytest import approx

from forecasting.prices.quarters import by_quarter, quarter_hours, within_hours

RAMP = np.tile([-1.5, -0.5, 0.5, 1.5], 24)


def test_quarter_hours_follow_the_days_own_ramps_and_drivers():
    rng = np.random.default_rng(0)
    hourly, jitter = rng.normal(80, 20, (30, 24)), rng.normal(0, 300, (30, 24, 4))
    jitter = (jitter - jitter.mean(axis=2, keepdims=True)).reshape(30, 96)
    rise = np.diff(hourly.ravel(), prepend=80).reshape(30, 24)
    shape = 0.2 * by_quarter(rise) * RAMP - jitter / 100 + np.tile([4, 0, 0, -4], 24)
    prices = by_quarter(hourly) + shape
    prices[-1] = np.nan
    found = within_hours(prices, hourly, [5000 + jitter])[-1]
    assert np.abs(found - shape[-1]).mean() < 0.2
    assert found.reshape(24, 4).mean(axis=1) == approx(0, abs=1e-9)
    # A driver that is not out for the day is not learnt from.
    jitter[-1] = np.nan
    assert (within_hours(prices, hourly, [jitter]) == within_hours(prices, hourly, [])).all()


def test_the_first_day_of_quarter_hours_gives_the_next_its_shape():
    hourly = np.full((5, 24), 50.0)
    prices = by_quarter(hourly)
    prices[3:] = np.nan
    assert not within_hours(prices, hourly, []).any()
    prices[2] += RAMP
    assert within_hours(prices, hourly, [])[3:] == approx(np.array([RAMP, RAMP]))


def test_what_is_unknown_of_the_shape_widens_the_interval():
    hourly, noise = np.full((60, 24), 50.0), np.random.default_rng(0).normal(0, 8, (60, 24))
    prices = by_quarter(hourly) + by_quarter(noise) * np.tile([1, -1, -1, 1], 24)
    prices[-1] = np.nan
    curves = np.array([hourly + 1.28 * 6 * side for side in (0, -1, 0, 1)])
    low, _, high = quarter_hours(curves, prices, [])[1:, -1]
    assert (high - low).mean() == approx(2 * 1.28 * np.hypot(6, 8), rel=0.08)
