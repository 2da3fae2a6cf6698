"""Boosted trees blended with ridge regressions, and quantiles from errors on days held out."""

from dataclasses import dataclass, field, replace

import numpy as np

from domain.outlook import QUANTILES
from forecasting.prices.day_table import HOURS
from forecasting.prices.learners import Trees
from forecasting.prices.regressions import Ridge, RidgeTuning, error_quantiles
from forecasting.shared_fits import remembered

TREES_FROM_DAYS = 120
RIDGE_FROM_DAYS = 28
# Every fourth day of the last 16 weeks is held out. The newest days stay in the training set.
HELD_OUT = slice(-4, -113, -4)
# Squared error throughout, as a plan needs the expected cost and not its median.
RIDGE = RidgeTuning(half_life_days=120, penalty=60.0, robust=False)
TREES = {"num_iterations": 50, "num_leaves": 8, "min_data_in_leaf": 48, "feature_fraction": 0.4}


@dataclass(frozen=True)
class Blend:
    model: str
    days: int
    point: np.ndarray
    quantiles: np.ndarray
    """By quantile, and then like `point`."""
    unseen: np.ndarray = field(default_factory=lambda: np.empty((0, HOURS)))
    """By day and hour, what each of the newest days is predicted as when it is left out."""


def blend(
    features: np.ndarray, target: np.ndarray, wanted: np.ndarray, refit_row: int, spread: bool
) -> Blend:
    """Predict `target` for the days `wanted`, with the richest model that the history supports.

    Without a model the prediction is zero, so `target` should be the error of a naive forecast.
    Trees learn from the days before `refit_row` only. Without `spread`, the quantiles are left
    for the caller to find from `unseen`.
    """
    known = known_days(target)
    if len(known) < RIDGE_FROM_DAYS:
        return replace(without_model(target[known], len(wanted)), unseen=0 * target)
    with_trees = len(known) >= TREES_FROM_DAYS
    end = refit_row if with_trees else known[-1] + 1
    trees, shifts = _checked(features[:end], target[:end], with_trees, spread)
    ridge = Ridge.fit(features, target, known, RIDGE)
    point, unseen = ridge.predict(features[wanted]), np.full(target.shape, np.nan)
    newest = known[-len(ridge.errors) :]
    unseen[newest] = target[newest] - ridge.errors
    if trees:
        point = (point + trees.predict(_with_hour(features[wanted]))) / 2
    model = "lightgbm+ridge" if trees else "ridge"
    return Blend(model, len(known), point, point + shifts[:, None], unseen)


def known_days(table: np.ndarray) -> np.ndarray:
    return np.flatnonzero(~np.isnan(table).any(axis=1))


def without_model(errors: np.ndarray, days_wanted: int) -> Blend:
    seen = errors if len(errors) else np.zeros(1)
    levels = np.quantile(seen - np.median(seen), list(QUANTILES.values()))
    zero = np.zeros((days_wanted, HOURS))
    return Blend("recent days' mean", len(errors), zero, zero + levels[:, None, None])


@remembered
def _checked(
    features: np.ndarray, target: np.ndarray, with_trees: bool, spread: bool
) -> tuple[Trees | None, np.ndarray]:
    """The trees, and the quantiles of the blend's errors on days that it has not seen."""
    known = known_days(target)
    held_out, trees = known[HELD_OUT], None
    rest = np.setdiff1d(known, held_out)
    if with_trees:
        inputs = _with_hour(features)
        trees = Trees.fit(inputs, target, rest, RIDGE.half_life_days, objective="l2", **TREES)
    if not spread:
        return trees, np.zeros((len(QUANTILES), HOURS))
    check = Ridge.fit(features, target, rest, RIDGE).predict(features[held_out])
    if trees:
        check = (check + trees.predict(inputs[held_out])) / 2
    return trees, error_quantiles(target[held_out] - check)


def _with_hour(features: np.ndarray) -> np.ndarray:
    return np.dstack([features, np.tile(np.arange(HOURS), (len(features), 1))])
