"""Scenarios of prices and reserve calls, from their forecasts and a Gaussian copula over time."""

import numpy as np
import pandas as pd
from scipy.signal import lfilter
from scipy.special import ndtri

from domain.markets.products import RESERVES, reserves_of
from domain.markets.series import DAY_AHEAD, IDA, INTRADAY, LONG, SHORT
from domain.outlook import QUANTILES
from domain.timegrid import STEPS_PER_HOUR
from forecasting.prices.reserve import CAPACITY_PRICES

# How long a surprise lasts. Assumed; the autocorrelations of Spanish data are of this order.
MEMORY_H = {"energy": 8.0, "capacity": 6.0, "secondary": 1.5}


def market_paths(
    forecast: pd.DataFrame, count: int, seed: int, with_prices: bool
) -> dict[str, np.ndarray]:
    """By name, scenario and quarter-hour. Unless `with_prices`, each price keeps to its mean.

    Tertiary calls stay chances, as a scenario that had them would see them coming.
    """
    rows = dict(list(forecast.sort_values("time").groupby("name")))
    times = rows[DAY_AHEAD]["time"]
    rng = np.random.default_rng([seed, int(times.iloc[0].timestamp())])
    scores = {kind: _scores(count, len(times), hours, rng) for kind, hours in MEMORY_H.items()}
    paths = {name: part["mean"].to_numpy()[None] for name, part in rows.items()}
    for reserve in reserves_of("secondary"):
        if reserve.use in rows:
            used = np.clip(_at_scores(rows[reserve.use], -reserve.sign * scores["secondary"]), 0, 1)
            paths[reserve.use] = np.minimum(
                used * (paths[reserve.use] + 1e-9) / (used.mean(axis=0) + 1e-9), 1
            )
    if with_prices:

        def surprise(name: str, kind: str) -> np.ndarray:
            values = _at_scores(rows[name], scores[kind])
            return values - values.mean(axis=0)

        # Imbalance and reserve energy prices move with the day-ahead price.
        shift = surprise(DAY_AHEAD, "energy")
        for name in rows.keys() & {DAY_AHEAD, LONG, SHORT, *(r.energy_price for r in RESERVES)}:
            paths[name] = paths[name] + shift
        for name in rows.keys() & (INTRADAY + IDA):
            paths[name] = paths[name] + surprise(name, "energy")
        for name in rows.keys() & CAPACITY_PRICES:
            paths[name] = np.maximum(paths[name] + surprise(name, "capacity"), 0)
    return paths


def _scores(count: int, steps: int, memory_h: float, rng: np.random.Generator) -> np.ndarray:
    """Normal scores that change by the hour, and cover all quantiles evenly in each."""
    keep = np.exp(-1 / memory_h)
    kicks = rng.standard_normal((count, -(-steps // STEPS_PER_HOUR)))
    kicks[:, 0] /= np.sqrt(1 - keep**2)
    ranks = lfilter([1], [1, -keep], kicks).argsort(axis=0).argsort(axis=0)
    return ndtri((ranks + 0.5) / count).repeat(STEPS_PER_HOUR, axis=1)[:, :steps]


def _at_scores(rows: pd.DataFrame, scores: np.ndarray) -> np.ndarray:
    """Two half-normal curves through a forecast's quantiles."""
    low, median, high = (rows[name].to_numpy() for name in QUANTILES)
    return median + scores * np.where(scores > 0, high - median, median - low) / ndtri(
        QUANTILES["q90"]
    )
