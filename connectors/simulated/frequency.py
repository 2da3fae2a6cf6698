"""The grid's frequency where none is recorded, and how a simulated battery answers it."""

import numpy as np

from connectors.simulated.signal import MEMORY_S, shape_at
from domain.markets.products import SECONDS_PER_CONTROL
from domain.timegrid import Grid

# Continental Europe's on 2024-10-01 to 04 (netztransparenz.de) had this spread, and a memory of
# about the AGC signal's.
SPREAD_HZ = 0.021
# The same process as that signal's, from a time so far off that the two are unrelated.
APART_STEPS = 10**8


def frequency_hz(grid: Grid, recorded_hz: np.ndarray) -> np.ndarray:
    """By step and ten seconds. Where `recorded_hz` is NaN, it is a random process."""
    if np.isnan(recorded_hz).any():
        shape = shape_at(int(grid.serials[0]) + APART_STEPS, grid.steps, np.array([]))
        made_hz = 50 + SPREAD_HZ * shape * np.sqrt(-np.expm1(-2 * SECONDS_PER_CONTROL / MEMORY_S))
        recorded_hz = np.where(np.isnan(recorded_hz), made_hz, recorded_hz)
    return recorded_hz.reshape(grid.steps, -1)


def droop(measured_hz: np.ndarray) -> float:
    """The mean share of its slice that a battery draws: none within 10 mHz, and all at 200."""
    off_mhz = np.round(1000 * (measured_hz - 50), 3)
    return float(np.where(np.abs(off_mhz) > 10, np.clip(off_mhz / 200, -1, 1), 0).mean())
