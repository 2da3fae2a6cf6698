"""An AGC signal whose upward and downward parts average to each period's published used ratios."""

import numpy as np
import pandas as pd
from scipy.signal import lfilter

from connectors.simulated.noise import Noise
from domain.markets.products import CONTROLS_PER_STEP, SECONDS_PER_CONTROL, Reserve
from domain.timegrid import STEPS_PER_HOUR, Grid

# Fits the autocorrelation within hours of the German set-point of 2025-05-01 (netztransparenz.de).
MEMORY_S = 200.0
BISECTIONS = 50


def shape_at(first_serial: int, steps: int, recorded: np.ndarray) -> np.ndarray:
    """A recording, looped from a fixed start, or without one a mean-reverting random process."""
    count, first = steps * CONTROLS_PER_STEP, first_serial * CONTROLS_PER_STEP
    if len(recorded):
        return recorded[(first + np.arange(count)) % len(recorded)]
    # One generator per step and a run-up make the process the same over any range.
    serials = range(first_serial - 16, first_serial + steps)
    kicks = np.concatenate(
        [np.random.default_rng(s).normal(size=CONTROLS_PER_STEP) for s in serials]
    )
    return lfilter([1], [1, -np.exp(-SECONDS_PER_CONTROL / MEMORY_S)], kicks)[-count:].round(9)


def assumed_use(grid: Grid, reserve: Reserve, mean_share: float) -> pd.Series:
    """Made-up used ratios with this mean, of a system that leans one way for about an hour."""
    short = Noise.of(["system"]).smooth("assumed calls", grid.serials, STEPS_PER_HOUR)[:, 0]
    shares = mean_share * np.sqrt(2 * np.pi) * np.maximum(-reserve.sign * short, 0)
    return pd.Series(shares.clip(max=1), grid.times)


def with_ratios(shape: np.ndarray, up: np.ndarray, down: np.ndarray) -> np.ndarray:
    """Shift and stretch each period's row of `shape`. Ratios that add up to over 1 are scaled."""
    count, total = shape.shape[1], np.maximum(up + down, 1e-12)
    up, down = up / np.maximum(total, 1), down / np.maximum(total, 1)
    # The signal is up for a share of the time that matches its share of the energy.
    ups = np.round(count * up / np.minimum(total, 1))
    ups = np.minimum(
        np.maximum(ups, np.ceil(count * up - 1e-9)), count - np.ceil(count * down - 1e-9)
    )
    # A slight tilt breaks ties, so that a flat recording still has a higher and a lower part.
    shape = shape + np.linspace(0, 1e-6, count) * (1 + np.abs(shape).max())
    ordered = np.sort(shape, axis=1)
    padded = np.hstack([ordered[:, :1] - 1e-6, ordered, ordered[:, -1:] + 1e-6])
    cut = (count - ups).astype(int)[:, None]
    level = (np.take_along_axis(padded, cut, 1) + np.take_along_axis(padded, cut + 1, 1)) / 2
    return _stretched(shape - level, up) - _stretched(level - shape, down)


def _stretched(part: np.ndarray, ratio: np.ndarray) -> np.ndarray:
    low, high = np.full(len(ratio), -40.0), np.full(len(ratio), 40.0)
    for _ in range(BISECTIONS):
        middle = (low + high) / 2
        too_much = np.clip(np.exp(middle)[:, None] * part, 0, 1).mean(axis=1) > ratio
        low, high = np.where(too_much, low, middle), np.where(too_much, middle, high)
    return np.clip(np.exp(low)[:, None] * part, 0, 1) * (ratio > 0)[:, None]
