"""Each quarter-hour's distance from its hour's mean. Tables are by day and quarter-hour."""

import numpy as np

from domain.timegrid import STEPS_PER_HOUR
from forecasting.prices.day_table import HOURS, bridged, hourly_means, lagged, wide_fading_mean
from forecasting.prices.intervals import around, error_levels, sum_of_independent
from forecasting.prices.regressions import ERROR_DAYS, fading_weights

HALF_LIFE_DAYS, USUAL_HALF_LIVES_DAYS = 28, (10, 2)
# It counts as so many quarter-hours, and keeps the first days near the usual shape.
PENALTY = 20.0
FLAT = 1e-6


def by_quarter(hourly: np.ndarray) -> np.ndarray:
    return hourly.repeat(STEPS_PER_HOUR, axis=-1)


def quarter_hours(curves: np.ndarray, prices: np.ndarray, drivers: list[np.ndarray]) -> np.ndarray:
    """The mean and quantiles by quarter-hour, from `curves` that are by day and hour."""
    shape, curves = within_hours(prices, curves[0], drivers), by_quarter(curves)
    if len(days := _days_with_quarters(prices)):
        rows = slice(days[-1] + 1, None)
        levels = error_levels(_from_hour(prices[days]) - shape[days])
        curves[:, rows] = sum_of_independent(curves[:, rows], around(shape[rows], levels))
    return curves


def within_hours(series: np.ndarray, hourly: np.ndarray, drivers: list[np.ndarray]) -> np.ndarray:
    """Expected for the newest days of `series` and all after them. Zero in an hourly market.

    A regression corrects the usual shape by how the `hourly` day-ahead prices, cleared or forecast,
    and the drivers' quarter-hours differ from their own usual shapes.
    """
    shape = np.zeros(series.shape)
    if not len(days := _days_with_quarters(series)):
        return shape
    rows = slice(days[0], None)
    target = _from_hour(series[rows])
    is_out = [not np.isnan(table[days[-1] + 1 :][:1]).all() for table in drivers]
    causes = [table[rows] for table, out in zip(drivers, is_out, strict=True) if out]
    causes = [*_ramps(bridged(hourly[rows])), *map(_from_hour, causes)]
    usual, latest = (_usual(target, half_life) for half_life in USUAL_HALF_LIVES_DAYS)
    signals = [usual, latest - usual]
    for cause in causes:
        expected = _usual(cause, USUAL_HALF_LIVES_DAYS[0])
        signals += [expected, np.nan_to_num(cause - expected)]
    design = np.stack(signals, axis=-1)
    shape[rows] = usual + design @ _slopes(design[1:], (target - usual)[1:])
    return shape


def _days_with_quarters(series: np.ndarray) -> np.ndarray:
    """Among the newest days that have values."""
    days = np.flatnonzero(~np.isnan(series).all(axis=1))[-ERROR_DAYS:]
    return days[(np.abs(_from_hour(series[days])) > FLAT).any(axis=1)]


def _from_hour(table: np.ndarray) -> np.ndarray:
    return table - by_quarter(hourly_means(table))


def _usual(table: np.ndarray, half_life_days: float) -> np.ndarray:
    return np.nan_to_num(wide_fading_mean(table, half_life_days))


def _ramps(hourly: np.ndarray) -> list[np.ndarray]:
    """The steps from the hour before and to the next, on each quarter-hour of the hour apart."""
    before = np.hstack([lagged(hourly, 1)[:, -1:], hourly[:, :-1]])
    after = np.hstack([hourly[:, 1:], 2 * hourly[:, -1:] - hourly[:, -2:-1]])
    forms = np.tile([[-1.5, -0.5, 0.5, 1.5], [1, -1, -1, 1]], HOURS)
    return [by_quarter(step) * form for step in (hourly - before, after - hourly) for form in forms]


def _slopes(design: np.ndarray, target: np.ndarray) -> np.ndarray:
    """A ridge regression in which large errors count by their size, and not its square."""
    slopes, known = np.zeros(design.shape[-1]), ~np.isnan(target)
    if not known.any():
        return slopes
    fading = fading_weights(np.arange(len(target)), HALF_LIFE_DAYS)[np.nonzero(known)[0]]
    inputs, wanted = design[known], target[known]
    penalty = np.diag(PENALTY * np.square(inputs).mean(axis=0) + FLAT)
    for _ in range(3):
        sizes = np.abs(wanted - inputs @ slopes) + FLAT
        weighted = inputs.T * fading * np.minimum(1, 2 * np.median(sizes) / sizes)
        slopes = np.linalg.solve(weighted @ inputs + penalty, weighted @ wanted)
    return slopes
