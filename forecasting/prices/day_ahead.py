"""Day-ahead prices for the days after the last auction."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from domain.outlook import QUANTILES
from forecasting.prices.blend import (
    RIDGE_FROM_DAYS,
    TREES_FROM_DAYS,
    Blend,
    known_days,
    without_model,
)
from forecasting.prices.day_table import Days, bridged
from forecasting.prices.features import Features, features_of
from forecasting.prices.learners import Networks, Trees
from forecasting.prices.regressions import KernelRidge, Ridge, RidgeTuning, error_quantiles
from forecasting.shared_fits import remembered

# Trees and networks are fitted on fixed days, and the window moves only then. So a process that
# starts on any day gets the models of one that has run all along.
REFIT_DAYS, WINDOW_DAYS = 28, 1260
NETWORKS_FROM_DAYS = 300
RIDGES = (RidgeTuning(300, penalty=15.0), RidgeTuning(60, penalty=40.0, shared_h=1.5))
WEIGHTS = {"lightgbm": 1.5, "networks": 1.0, "kernel": 1.0, "ridge": 0.6}
# Until there are networks. A kernel needs more history than a line.
EARLY_WEIGHTS = {"lightgbm": 1.5, "kernel": 0.7, "ridge": 1.8}
# Tomorrow may be unlike the last weeks. Without this, the 80% interval holds 77 to 79%.
WIDENING = 1.05
# A driver is used only if it is there for this share of the last year's days that have prices.
DRIVER_COVERAGE = 0.8


def forecast_day_ahead(
    prices: np.ndarray,
    drivers: dict[str, np.ndarray],
    days: Days,
    first: int,
    late: Collection[str] = (),
) -> dict[int, Blend]:
    """A forecast for each day from `first` on that lacks prices.

    Days are forecast in turn, each on top of the one before, with whichever drivers are out for
    it. Those that are due after the gate are `late`, and count if they reach the day before.
    Either way, the models learn from earlier days as they looked at the same point.
    """
    path, forecasts = prices.copy(), dict[int, Blend]()
    # On its first afternoon, a new workspace may know only tomorrow's prices.
    path[: _first_day(prices)] = bridged(prices)[: _first_day(prices)]
    for day in map(int, first + np.flatnonzero(np.isnan(prices[first:]).any(axis=1))):
        priced = known_days(prices[:day])
        lead_days = day - int(priced[-1]) if len(priced) else 1
        usual = {name: table for name, table in drivers.items() if _covers(table, priced[-365:])}
        reach = {name: _days_short(table, day) for name, table in usual.items()}
        usable = [table for name, table in usual.items() if reach[name] == 0]
        behind = [table for name, table in usual.items() if reach[name] == 1 and name in late]
        # Days that the drivers do not reach yet only end a plan, and get the cheap models.
        matters = usable or not usual or (behind and all(name in late for name in usual))
        refit_row = days.refit_row(day - lead_days + 1, REFIT_DAYS)
        start = max(0, refit_row - WINDOW_DAYS, *map(_first_day, (prices, *usable, *behind)))
        rows = slice(min(start, day), day + 1)
        fit = _last_day(
            prices[rows],
            path[rows],
            [table[rows] for table in usable],
            [table[rows] for table in behind],
            days[rows],
            refit_row - rows.start if matters else None,
            lead_days,
        )
        path[day] = np.where(np.isnan(prices[day]), fit.point, prices[day])
        forecasts[day] = fit
    return forecasts


def by_hour(prices: np.ndarray, fits: dict[int, Blend]) -> np.ndarray:
    """The mean and each quantile by day and hour: forecasts where there are any, else prices."""
    curves = np.array([prices] * (1 + len(QUANTILES)))
    for day, fit in fits.items():
        curves[:, day] = [fit.point, *fit.quantiles]
    return curves


def _covers(table: np.ndarray, rows: np.ndarray) -> bool:
    return len(known_days(table[rows])) >= max(DRIVER_COVERAGE * len(rows), 1)


def _days_short(table: np.ndarray, day: int) -> int:
    """How many days before `day` the table's last whole day is."""
    return day - int(known_days(table[: day + 1]).max(initial=-2))


def _first_day(table: np.ndarray) -> int:
    return int(np.isnan(table).all(axis=1).argmin())


@remembered
def _last_day(
    prices: np.ndarray,
    path: np.ndarray,
    drivers: list[np.ndarray],
    late: list[np.ndarray],
    days: Days,
    refit_row: int | None,
    lead_days: int,
) -> Blend:
    """`path` is `prices` with the forecasts for the days before the last."""
    features = features_of(bridged(path), [*map(bridged, drivers)], [*map(bridged, late)], days)
    target = features.errors(prices)
    # The first day has no day before it.
    target[0] = np.nan
    known = known_days(target)
    if len(known) < RIDGE_FROM_DAYS:
        fit = without_model(target[known], 1)
    else:
        fit = _blended(features, target, known, refit_row)
    quantiles = fit.point + (fit.quantiles - fit.point) * np.sqrt(lead_days)
    return replace(
        fit,
        point=features.last_prices(fit.point[0]),
        quantiles=features.last_prices(quantiles[:, 0]),
    )


def _blended(
    features: Features, target: np.ndarray, known: np.ndarray, refit_row: int | None
) -> Blend:
    seen, members = slice(known[-1] + 1), {}
    if refit_row is not None and len(known) >= TREES_FROM_DAYS:
        inputs = np.dstack([features.hourly, features.context])
        learners = _learners(inputs[:refit_row], target[:refit_row])
        members = {name: learner.predict(inputs[-1:]) for name, learner in learners.items()}
    kernel, ridges, shifts = _regressions(
        features.hourly[seen], features.whole_day[seen], target[seen], refit_row is not None
    )
    members["kernel"] = kernel.predict(features.whole_day[-1:])
    members["ridge"] = np.mean([ridge.predict(features.hourly[-1:]) for ridge in ridges], axis=0)
    weights = WEIGHTS if len(known) >= NETWORKS_FROM_DAYS else EARLY_WEIGHTS
    point = np.average(list(members.values()), axis=0, weights=[weights[n] for n in members])
    # sinh would blow up a wild guess, such as one from a driver that is far off.
    point = point.clip(target[known].min(), target[known].max())
    return Blend("+".join(members), len(known), point, point + shifts[:, None])


@remembered
def _regressions(
    hourly: np.ndarray, whole_day: np.ndarray, target: np.ndarray, by_time_of_day: bool
) -> tuple[KernelRidge, list[Ridge], np.ndarray]:
    """With them, how far each quantile is from the median."""
    known = known_days(target)
    kernel = KernelRidge.fit(whole_day, target, known)
    ridges = [Ridge.fit(hourly, target, known, tuning) for tuning in RIDGES]
    # The early days of a short history were predicted from too little to be a guide.
    errors = (kernel.errors + ridges[0].errors)[-(len(known) // 3) :] / 2
    shifts = error_quantiles(errors) if by_time_of_day else without_model(errors, 1).quantiles[:, 0]
    return kernel, ridges, WIDENING * (shifts - shifts[len(shifts) // 2])


@remembered
def _learners(inputs: np.ndarray, target: np.ndarray) -> dict[str, Trees | Networks]:
    known = known_days(target)
    trees = Trees.fit(
        inputs,
        target,
        known,
        half_life_days=800,
        objective="huber",
        alpha=max(0.4 * float(target[known].std()), 1e-6),
        num_iterations=min(100 + len(known) // 2, 700),
        num_leaves=40,
        min_data_in_leaf=40,
        feature_fraction=0.25,
        extra_trees=True,
    )
    if len(known) < NETWORKS_FROM_DAYS:
        return {"lightgbm": trees}
    return {"lightgbm": trees, "networks": Networks.fit(inputs, target, known)}
