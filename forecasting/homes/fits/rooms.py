"""A room's R, C, gains and trends, its comfort margin, and the heat pump's COP."""

import numpy as np

from domain.devices.arrays import Arrays, given
from domain.devices.fleet import parameters_of
from domain.devices.types.heat_pump import (
    GAINS,
    TREND_SHARES,
    TYPE,
    gain_weights,
    heat_kw,
    lasting_h,
)
from domain.timegrid import STEP_H, STEPS_PER_HOUR
from forecasting.homes.fits.evidence import Day, Fit, Learner, Steps, add
from forecasting.homes.fits.regression import independent, over, size_for, solve, sums_of

# The model is fitted to the room's change over these spans, each from every full hour.
SPANS_H = (1, 4, 12)
# They overlap, so that this many rows hold as much as one independent hour.
ROWS_PER_HOUR = 8
LEAST_HOURS = 12
# How far off a data sheet may be, and a guess: shares of 1 / RC and 1 / C.
STATED_SPREAD, GUESSED_SPREAD = 0.3, 1.5
# The same for the day's mean gain, the gain at each hour beside that, and a trend's share.
GAIN_SPREAD_C, SHAPE_SPREAD_C, TREND_SPREAD = 2.0, 3.0, 0.3
LEAST_ERROR_C = 0.01
# No room moves so fast. Its sensor was moved, or is faulty.
JUMP_C = 2.0
# A thermostat that holds the room this still hides its C.
STILL_C_H = 0.02
# The margin is so many errors of the next hour's temperature.
MARGIN_ERRORS, MARGIN_C = 2.0, (0.05, 1.0)
COP_SPREAD, COP_PER_C_SPREAD = 1.0, 0.1
_LIMITS = parameters_of()
_TERMS = 2 + len(GAINS) + len(TREND_SHARES)
_PARTS = np.cumsum([size_for(2), size_for(_TERMS), 2, 2])


def learn(day: Day, sums: np.ndarray) -> list[Fit]:
    steps = Steps(day, TYPE)
    cop_sums, room_sums, moves, misses, _ = np.split(sums, _PARTS, axis=1)
    cop = _cop(steps, cop_sums)
    now = {fit.name: np.where(np.isnan(fit.value), day.sheet[fit.name], fit.value) for fit in cop}
    spans = _spans(steps, Arrays(**now))
    add(room_sums, sums_of(np.concatenate(spans), 1 / ROWS_PER_HOUR))
    add(moves, _squares(spans[0][..., -1]))
    hours = moves[:, 0]

    is_still = moves[:, 1] < STILL_C_H**2 * hours
    solved = solve(room_sums, *_prior(day.sheet, is_still), LEAST_ERROR_C)
    add(misses, _squares(spans[0][..., -1] - (spans[0][..., :-1] * solved.value).sum(axis=2)))
    miss_c = np.sqrt(misses[:, 1] / np.maximum(hours, 1))

    (loss, warming, *others), errors = solved.value.T, solved.error.T
    slope = np.column_stack([-warming / loss**2, 1 / loss])
    resistance_error = np.einsum("hi,hij,hj->h", slope, solved.covariance[:, :2, :2], slope) ** 0.5
    found = {
        "room_resistance_c_kw": (warming / loss, resistance_error),
        "room_capacitance_kwh_c": (1 / warming, errors[1] / warming**2),
        "comfort_margin_c": (np.clip(MARGIN_ERRORS * miss_c, *MARGIN_C), miss_c),
    }
    for name, value, error in zip(
        (*GAINS, *TREND_SHARES.values()), others, errors[2:], strict=True
    ):
        found[name] = (value / loss, error / np.abs(loss)) if name in GAINS else (value, error)
    is_due = hours >= LEAST_HOURS
    failed = is_due & ~np.all([_LIMITS[n].holds(found[n][0]) for n in found if n in _LIMITS], 0)
    return cop + [
        Fit(name, np.where(is_due & ~failed, value, np.nan), error, hours, failed & (n == 0))
        for n, (name, (value, error)) in enumerate(found.items())
    ]


def _spans(steps: Steps, heat_pump: Arrays) -> list[np.ndarray]:
    """For each of SPANS_H, the rows of: change = sum of (loss + heat + gain) + fading trends."""
    row, before = steps.row, steps.before
    is_sound = steps.is_sound & (np.abs(row.room_c - before.room_c) < JUMP_C)
    now, first = steps.start, STEPS_PER_HOUR - 1
    colder_c = row.outdoor_c - (before.estimated_room_c + row.estimated_room_c) / 2
    drives = np.stack([np.where(is_sound, colder_c, np.nan), heat_kw(heat_pump, now, row)], axis=2)
    trends = np.stack([before[name] for name in TREND_SHARES], axis=2)
    clock, found = gain_weights(now.time)[:, None], []
    for hours in SPANS_H:
        count = hours * STEPS_PER_HOUR
        own, gains = (
            over(each[first:], count, STEPS_PER_HOUR) * STEP_H for each in (drives, clock)
        )
        starts = first + STEPS_PER_HOUR * np.arange(len(own))
        change_c = row.room_c[starts + count - 1] - before.estimated_room_c[starts]
        change_c = np.where(np.isnan(own).any(axis=2), np.nan, change_c)
        gains = np.broadcast_to(gains, (*change_c.shape, len(GAINS)))
        terms = own, gains, trends[starts] * lasting_h(hours), change_c[..., None]
        found.append(np.concatenate(terms, axis=2) / np.sqrt(hours))
    return found


def _prior(sheet: Arrays, is_still: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    warming = 1 / sheet.room_capacitance_kwh_c
    loss = warming / sheet.room_resistance_c_kw
    share = np.where(sheet.room_is_guessed, GUESSED_SPREAD, STATED_SPREAD)
    spread = [share * loss, np.where(is_still, 1e-3, share) * warming]
    spread += [SHAPE_SPREAD_C * loss] * len(GAINS) + [TREND_SPREAD + 0 * loss] * len(TREND_SHARES)
    covariance, gains = independent(np.column_stack(spread)), slice(2, 2 + len(GAINS))
    covariance[:, gains, gains] += (GAIN_SPREAD_C * loss)[:, None, None] ** 2
    return np.column_stack([loss, warming, np.zeros((len(loss), _TERMS - 2))]), covariance


def _squares(values: np.ndarray) -> np.ndarray:
    return np.column_stack([np.isfinite(values).sum(axis=0), np.nansum(values**2, axis=0)])


def _cop(steps: Steps, sums: np.ndarray) -> list[Fit]:
    """Only a heat meter tells it. Without one, R and C make up for the data sheet's error."""
    row, sheet = steps.row, steps.day.sheet
    drawn_kw = np.where((row.measured == 1) & (row.cooling == 0), row.heat_pump_kw, np.nan)
    metered_kw = given(row, "heat_pump_heat_kw", np.nan * drawn_kw)
    terms = np.stack([drawn_kw, drawn_kw * row.outdoor_c, metered_kw], axis=2)
    rows = over(terms, STEPS_PER_HOUR, STEPS_PER_HOUR) * STEP_H
    rows[~(rows[..., 0] > 0.05 * sheet.heat_pump_power_kw)] = np.nan
    add(sums, sums_of(rows))
    prior = np.column_stack([sheet.heat_pump_cop, sheet.heat_pump_cop_per_c])
    spread = np.broadcast_to([COP_SPREAD, COP_PER_C_SPREAD], prior.shape)
    solved, hours = solve(sums, prior, independent(spread), 0.01), sums[:, 0]
    is_due, (cop, per_c) = hours >= LEAST_HOURS, solved.value.T
    failed = is_due & ~_LIMITS["heat_pump_cop"].holds(cop)
    cop, per_c = np.where(is_due & ~failed, [cop, np.maximum(per_c, 0)], np.nan)
    return [
        Fit("heat_pump_cop", cop, solved.error[:, 0], hours, failed),
        Fit("heat_pump_cop_per_c", per_c, solved.error[:, 1], hours),
    ]


ROOM = Learner(int(_PARTS[-1]), learn)
