"""LEAR, after its description by Lago, Marcjasz, De Schutter and Weron (2021).

For each hour, a lasso on the prices of 1, 2, 3 and 7 days before, each driver on the day itself and
1 and 7 days before, and the weekday. All but the weekday pass through asinh. Least-angle regression
and Akaike's criterion choose the penalty, and coordinate descent then fits with it. The forecast is
the mean over several calibration windows.
"""

import warnings
from collections.abc import Collection
from dataclasses import dataclass, field

import numpy as np
from scipy.stats import median_abs_deviation
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import Lasso, lars_path

PRICE_LAGS, DRIVER_LAGS, WEEK = (1, 2, 3, 7), (0, 1, 7), 7
# The criterion's minimum comes well before so many steps.
LARS_STEPS = 90


@dataclass
class Lear:
    """Tables are by day and hour. Of `late` drivers it gets the days before only."""

    prices: np.ndarray
    drivers: dict[str, np.ndarray]
    late: Collection[str]
    windows_days: tuple[int, ...]
    penalty_days: int = 1
    """The lassos are fitted for every forecast, and their penalties chosen this often."""
    _lassos: dict[int, list[Lasso]] = field(default_factory=dict)
    _chosen_on: float = -np.inf

    def forecast(self, row: int) -> np.ndarray:
        """Call it for rows in rising order."""
        inputs = self._inputs(row)
        whole = np.flatnonzero(~np.isnan(np.hstack([inputs, self.prices[: row + 1]])[:row]).any(1))
        if chooses := row - self._chosen_on >= self.penalty_days:
            self._chosen_on = row
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ConvergenceWarning)
            members = [self._member(inputs, whole[-n:], n, chooses) for n in self.windows_days]
        return np.mean(members, axis=0)

    def _inputs(self, row: int) -> np.ndarray:
        lags = [(self.prices, lag) for lag in PRICE_LAGS]
        for name, table in self.drivers.items():
            lags += [(table, lag) for lag in DRIVER_LAGS if lag or name not in self.late]
        padding = np.full((WEEK, self.prices.shape[1]), np.nan)
        return np.hstack([np.vstack([padding[:lag], table])[: row + 1] for table, lag in lags])

    def _member(
        self, inputs: np.ndarray, rows: np.ndarray, window: int, chooses: bool
    ) -> np.ndarray:
        days = np.append(rows, len(inputs) - 1)
        centre, scale = _centre_and_scale(inputs[rows])
        design = np.hstack([np.arcsinh((inputs[days] - centre) / scale), np.eye(WEEK)[days % WEEK]])
        design -= design[:-1].mean(axis=0)
        past, gram = np.asfortranarray(design[:-1]), design[:-1].T @ design[:-1]
        centre, scale = _centre_and_scale(self.prices[rows])
        targets = np.arcsinh((self.prices[rows] - centre) / scale).T
        lassos = self._lassos.setdefault(
            window,
            [Lasso(fit_intercept=False, warm_start=True, tol=1e-3, max_iter=2500) for _ in targets],
        )
        found = []
        for lasso, target in zip(lassos, targets, strict=True):
            wanted = np.ascontiguousarray(target - target.mean())
            if chooses:
                lasso.alpha = _penalty(past, wanted)
            lasso.precompute = gram if len(past) > len(gram) else False
            lasso.fit(past, wanted, check_input=False)
            found.append(target.mean() + design[-1] @ lasso.coef_)
        return centre + scale * np.sinh(found)


def _centre_and_scale(table: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A column that hardly varies, as the sun at dawn, is scaled by a tenth of the usual one."""
    scale = median_abs_deviation(table, scale="normal")
    blocks = scale.reshape(-1, 24)
    least = 0.1 * blocks.mean(axis=1, keepdims=True) + 1e-9
    return np.median(table, axis=0), np.maximum(blocks, least).ravel()


def _penalty(past: np.ndarray, wanted: np.ndarray) -> float:
    """On columns of unit length, and with the target's variance as the noise."""
    unit = past / (np.linalg.norm(past, axis=0) + 1e-12)
    alphas, _, slopes = lars_path(unit, wanted, method="lasso", max_iter=LARS_STEPS)
    misfit = np.square(wanted[:, None] - unit @ slopes).sum(axis=0) / wanted.var()
    return float(alphas[np.argmin(misfit + 2 * np.count_nonzero(slopes, axis=0))])
