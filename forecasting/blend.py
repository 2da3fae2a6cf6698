"""Boosted trees blended with ridge regressions, and quantiles from errors on days held out."""

import warnings
from dataclasses import dataclass

import lightgbm
import numpy as np
from statsmodels.regression.linear_model import WLS
from statsmodels.regression.quantile_regression import QuantReg

from domain.outlook import QUANTILES
from forecasting.day_table import HOURS, stack

TREES_FROM_DAYS = 120
RIDGE_FROM_DAYS = 28
BEST_MODEL = "lightgbm+ridge"
# Every fourth day of the last 16 weeks is held out. The newest days stay in the training set.
HELD_OUT = slice(-4, -113, -4)
HALF_LIFE_DAYS = 120


@dataclass(frozen=True)
class Tuning:
    objective: str
    trees: int
    leaves: int
    ridge_penalty: float


@dataclass(frozen=True)
class Blend:
    model: str
    days: int
    point: np.ndarray
    quantiles: np.ndarray
    """By quantile, day and hour."""


def blend(features: np.ndarray, target: np.ndarray, wanted: np.ndarray, tuning: Tuning) -> Blend:
    """Predict `target` for the days `wanted`, with the richest model that the history supports.

    Without a model the prediction is zero, so `target` should be the error of a naive forecast.
    """
    known = np.flatnonzero(~np.isnan(target).any(axis=1))
    if len(known) < RIDGE_FROM_DAYS:
        errors = target[known] if len(known) else np.zeros(1)
        levels = np.quantile(errors - np.median(errors), list(QUANTILES.values()))
        zero = np.zeros((len(wanted), HOURS))
        return Blend("recent days' mean", len(known), zero, zero + levels[:, None, None])

    held_out = known[HELD_OUT]
    rest = np.setdiff1d(known, held_out)
    check = _ridge(features, target, rest, held_out, tuning)
    point = _ridge(features, target, known, wanted, tuning)
    model = "ridge"
    if len(known) >= TREES_FROM_DAYS:
        trees = _trees(features, target, rest, np.concatenate([held_out, wanted]), tuning)
        check, point = (check + trees[: len(held_out)]) / 2, (point + trees[len(held_out) :]) / 2
        model = BEST_MODEL
    return Blend(model, len(known), point, _quantiles(check, target[held_out], point))


def _weights(days: np.ndarray) -> np.ndarray:
    return 0.5 ** ((days.max() - days) / HALF_LIFE_DAYS)


def _ridge(
    features: np.ndarray, target: np.ndarray, train: np.ndarray, wanted: np.ndarray, tuning: Tuning
) -> np.ndarray:
    """One regression for each hour of the day."""
    weights = _weights(train)
    centre = np.average(features[train], axis=0, weights=weights)
    # Scaling over all hours keeps a feature that is nearly constant at night from blowing up.
    scale = (features[train] - centre).std(axis=(0, 1)) + 1e-9
    scaled = (features - centre) / scale
    level = np.average(target[train], axis=0, weights=weights)
    penalty = tuning.ridge_penalty / len(train)
    columns = []
    for hour in range(HOURS):
        model = WLS(target[train, hour] - level[hour], scaled[train, hour], weights, hasconst=False)
        columns.append(scaled[wanted, hour] @ model.fit_regularized(alpha=penalty, L1_wt=0).params)
    return np.column_stack(columns) + level


def _trees(
    features: np.ndarray, target: np.ndarray, train: np.ndarray, wanted: np.ndarray, tuning: Tuning
) -> np.ndarray:
    def rows(days: np.ndarray) -> np.ndarray:
        hours = np.tile(np.arange(HOURS), len(days))
        return np.column_stack([features[days].reshape(len(hours), -1), hours])

    settings = {
        "objective": tuning.objective,
        "alpha": max(0.5 * float(target[train].std()), 1e-6),
        "learning_rate": 0.07,
        "num_leaves": tuning.leaves,
        "min_data_in_leaf": 48,
        "feature_fraction": 0.4,
        "max_bin": 63,
        "num_threads": 1,
        "deterministic": True,
        "force_col_wise": True,
        "verbosity": -1,
    }
    data = lightgbm.Dataset(
        rows(train), target[train].ravel(), weight=_weights(train).repeat(HOURS)
    )
    booster = lightgbm.train(settings, data, tuning.trees)
    return np.reshape(booster.predict(rows(wanted), num_threads=1), (-1, HOURS))


def _quantiles(predicted: np.ndarray, actual: np.ndarray, point: np.ndarray) -> np.ndarray:
    """Quantile regression of held-out errors on the time of day."""
    angle = 2 * np.pi * np.arange(HOURS) / HOURS
    by_hour = stack(np.ones(HOURS), np.cos(angle), np.sin(angle))
    errors = (actual - predicted).ravel()
    if np.ptp(errors) < 1e-9:
        return np.array([point] * len(QUANTILES))
    regression = QuantReg(errors, np.tile(by_hour, (len(actual), 1)))
    with warnings.catch_warnings():
        # Its standard errors warn on tied values; only the coefficients are used.
        warnings.simplefilter("ignore")
        shifts = [by_hour @ regression.fit(q, p_tol=1e-4).params for q in QUANTILES.values()]
    return point + np.sort(shifts, axis=0)[:, None, :]
