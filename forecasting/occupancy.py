"""When people will be at home, from each home's own like days."""

import numpy as np

from domain.outlook import Records
from domain.timegrid import STEPS_PER_DAY, Calendar, Grid
from forecasting.like_days import draw_like_days


def sample_occupancy(
    records: Records, grid: Grid, calendar: Calendar, count: int, rng: np.random.Generator
) -> np.ndarray:
    """By scenario, step and home. Without records only the thermostat's programme counts."""
    history, homes = calendar.days(records.grid), records.occupied.shape[1]
    by_clock = np.full((len(history), STEPS_PER_DAY, homes), np.nan, dtype=np.float32)
    by_clock[calendar.day_numbers(records.grid), calendar.quarters(records.grid)] = records.occupied
    observed = np.isnan(by_clock).mean(axis=1) < 0.1
    present = (by_clock > 0.5).transpose(0, 2, 1)

    numbers, quarters = calendar.day_numbers(grid), calendar.quarters(grid)
    parts = []
    for number, day in enumerate(calendar.days(grid)):
        drawn = draw_like_days(day, history, observed, calendar, count, rng)
        parts.append(present[drawn, np.arange(homes)][:, :, quarters[numbers == number]])
    return np.ascontiguousarray(np.concatenate(parts, axis=2).transpose(0, 2, 1))
