"""How far a heater's own thermostat runs beyond its goal, from the steps that nobody steered."""

from functools import partial

import numpy as np

from domain.devices.arrays import given
from domain.devices.device_type import TOLERANCE_C, DeviceType
from domain.timegrid import STEP_H
from forecasting.homes.fits.ceilings import is_free
from forecasting.homes.fits.evidence import Day, Fit, Learner, Steps, add

# Below this share of its power, a heater is off.
OFF_SHARE = 0.02
LEAST_STOPS = 2
# An overshoot counts once it is this many standard errors above none.
SURE = 2.0
# The standard deviation of a normal spread, over its median distance from the middle.
SPREAD_PER_MEDIAN = 1.48


def _learn(device: DeviceType, day: Day, sums: np.ndarray) -> list[Fit]:
    """From the level at the end of each step after which the heater is off."""
    steps, name, rows = Steps(day, device), device.name, day.rows
    full_kw = day.sheet[f"{name}_power_kw"]
    beyond_c, most_c = device.beyond_goal_c(day.sheet, rows)
    is_own = np.isnan(rows[f"{name}_set_point_kw"]) | (given(rows, f"{name}_manual", 0) == 1)
    is_own &= is_free(day, full_kw) & ~np.isnan(beyond_c)
    is_watched = is_own[:-1] & is_own[1:] & steps.is_sound
    is_on = rows[f"{name}_kw"] > OFF_SHARE * full_kw
    stops_c = np.ma.masked_array(beyond_c[:-1], ~(is_watched & is_on[:-1] & ~is_on[1:]))
    # Medians, as a shower or a sunny spell may fall into the same step.
    count, middle_c = stops_c.count(axis=0), np.ma.median(stops_c, axis=0)
    spread_c = SPREAD_PER_MEDIAN * np.ma.median(np.abs(stops_c - middle_c), axis=0)
    totals = (np.ma.filled(count * each, 0) for each in (middle_c, middle_c**2 + spread_c**2))
    add(sums, np.column_stack([count, *totals, is_watched.sum(axis=0) * STEP_H]))

    count, hours = sums[:, 0], sums[:, 3]
    mean_c, square_c2 = sums[:, 1] / count, sums[:, 2] / count
    error_c = np.sqrt(np.maximum(square_c2 - mean_c**2, TOLERANCE_C**2) / count)
    switches = (np.round(count) >= LEAST_STOPS) & (mean_c > np.maximum(SURE * error_c, TOLERANCE_C))
    value_c = np.where(switches, np.minimum(mean_c, most_c), np.nan)
    return [Fit(f"{name}_overshoot_c", value_c, error_c, hours)]


def thermostat_of(device: DeviceType) -> Learner:
    return Learner(4, partial(_learn, device))
