"""Quantiles from a forecast's latest errors. Curves are a mean, and then each quantile."""

import numpy as np

from domain.outlook import QUANTILES
from domain.timegrid import STEPS_PER_HOUR
from forecasting.prices.day_table import HOURS
from forecasting.prices.regressions import TINY, fading_weights
from forecasting.shared_fits import remembered

LEVELS = np.array(list(QUANTILES.values()))
MEDIAN = len(LEVELS) // 2
# The errors' size follows the last days, and its pattern over the day the last weeks.
HALF_LIFE_DAYS, PATTERN_HALF_LIFE_DAYS = 7, 28
SHARED_H = 1.0


@remembered
def error_levels(errors: np.ndarray) -> np.ndarray:
    """By quantile and quarter-hour, from errors by day and quarter-hour that may have gaps."""
    errors = errors[~np.isnan(errors).all(axis=1)]
    day, quarter = np.nonzero(~np.isnan(errors))
    if not len(day):
        return np.zeros((len(LEVELS), errors.shape[1]))
    values, hour = errors[day, quarter], quarter // STEPS_PER_HOUR
    sizes = np.abs(values - np.median(values))
    sizes = np.minimum(sizes, np.quantile(sizes, 0.95))
    weights = fading_weights(day, PATTERN_HALF_LIFE_DAYS)
    shares = np.exp(-np.abs(np.arange(HOURS)[:, None] - np.arange(HOURS)) / SHARED_H)
    total, count = (shares @ np.bincount(hour, w, HOURS) for w in (weights * sizes, weights))
    scale = total / count + 0.1 * sizes.mean() + TINY
    weights = fading_weights(day, HALF_LIFE_DAYS)
    levels = np.quantile(values / scale[hour], LEVELS, weights=weights, method="inverted_cdf")
    return np.outer(levels, scale.repeat(STEPS_PER_HOUR))


def pass_through(day_ahead: np.ndarray, premium: np.ndarray) -> float:
    """The share of a day-to-day move in the day-ahead price that is left with the premium on it."""
    moves = np.diff([day_ahead, premium], axis=1).reshape(2, -1)
    own, added = moves[:, ~np.isnan(moves).any(axis=0)]
    # Signs in place of sizes keep a spike from deciding it.
    return float(np.clip(1 + np.sign(own) @ added / (np.abs(own).sum() + TINY), 0, 2))


def around(mean: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """Curves by day and quarter-hour."""
    return np.array([mean, *(mean + level for level in levels)])


def sum_of_independent(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """The curves of a sum: medians add, and the distances from them add in squares."""
    total, middle = first + second, 1 + MEDIAN
    distance = np.hypot(first[1:] - first[middle], second[1:] - second[middle])
    total[1:] = total[middle] + (distance.T * np.sign(LEVELS - 0.5)).T
    return total
