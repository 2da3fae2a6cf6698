"""What the day-ahead models see. A day's row holds its drivers, and prices of earlier days only."""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import date
from functools import cache

import numpy as np
import pandas as pd

from forecasting.prices.day_table import (
    HOURS,
    Days,
    daily,
    fading_mean,
    lagged,
    stack,
    trailing_mean,
    wide_fading_mean,
)

LIMIT = 8.0
# The scale follows the last weeks this much, and the last year for the rest.
RECENT_SHARE = 0.3
USUAL_DAYS = 21
# Of a driver's moves, only the first say anything about an estimate.
LATE_MOVES = 2
TINY = 1e-9


@dataclass(frozen=True)
class Features:
    level: np.ndarray
    scale: np.ndarray
    naive: np.ndarray
    """Half yesterday and half the last week. The models predict its error."""
    hourly: np.ndarray
    """By day, hour and feature."""
    context: np.ndarray
    """The same, for what matters only in combination, and so is no use to a linear model."""
    whole_day: np.ndarray
    """One vector a day, weighted so that like days are near each other."""

    def errors(self, prices: np.ndarray) -> np.ndarray:
        # asinh tames spikes and, unlike a logarithm, takes negative prices.
        return np.arcsinh((prices - self.level) / self.scale) - self.naive

    def last_prices(self, errors: np.ndarray) -> np.ndarray:
        return self.level[-1] + self.scale[-1] * np.sinh(self.naive[-1] + errors)


def features_of(
    prices: np.ndarray, drivers: list[np.ndarray], late: list[np.ndarray], days: Days
) -> Features:
    """The tables have no gaps. What a driver means, and its unit, need not be known.

    `late` drivers come after the gate. So every day has an estimate in place of its own values.
    """
    level = daily(pd.DataFrame(lagged(prices, 1)).rolling(7, min_periods=1).median().to_numpy())
    recent = fading_mean(daily(np.abs(prices - level)), 14)
    scale = 2 * recent**RECENT_SHARE * fading_mean(recent, 365, 0) ** (1 - RECENT_SHARE) + 0.01
    unrest = np.log(scale / fading_mean(scale, 365, 0))
    # Earlier days are put on the scale of the day that they help to predict.
    ago = {n: np.arcsinh((lagged(prices, n) - level) / scale) for n in range(1, 29)}
    last, week, month, weekday_mean = (
        np.mean([ago[n] for n in lags], axis=0)
        for lags in ([1], range(1, 8), range(1, 29), (7, 14, 21, 28))
    )
    naive, calendar = (last + week) / 2, _calendar(days)
    hourly = [
        *(table - naive for table in (last, ago[2], ago[3], ago[7], month, last[:, -1:])),
        weekday_mean - month,
        naive - daily(naive),
        *(daily(table) for table in (last, ago[2], last - week, month)),
        *(last[:, [hour]] - week[:, [hour]] for hour in (4, 8, 12, 18, 21, 22, 23)),
        last[:, -1:] - last[:, -2:-1],
        last.min(axis=1, keepdims=True) - daily(last),
        last.max(axis=1, keepdims=True) - daily(last),
        (_hours_before(last, 1) + _hours_before(last, -1)) / 2 - last,
        *calendar,
        unrest,
    ]
    angle = 2 * np.pi * days.ordinal[:, None] / 365.2425
    season = [np.sin(angle), np.cos(angle)]
    context = [*season, np.arange(HOURS), days.weekday[:, None], level / scale, np.log(scale)]
    context += [last, week]
    whole_day = [last, 0.4 * ago[2], 0.3 * ago[7], 0.7 * week, 0.4 * month, 2 * last[:, -2:]]
    whole_day += [*calendar, *(0.7 * wave for wave in season), unrest]

    if drivers or late:
        effect_moves, effect_now, effect_before = [], [], []
        final, at_gate = [*drivers, *late], [*drivers, *(estimated(t, drivers) for t in late)]
        for driver, seen, slope in zip(final, at_gate, _slopes(prices, final, scale), strict=True):
            mean = daily(driver)
            spread = fading_mean(daily(np.abs(driver - trailing_mean(mean, 28))), 180) + TINY
            moves, both = _moves(seen, driver), np.array([seen, lagged(driver, 1)])
            hourly += list(moves[: None if seen is driver else LATE_MOVES] / spread)
            context.append(seen / (fading_mean(daily(np.abs(driver)), 365) + TINY))
            today, yesterday = (both - trailing_mean(mean, 7)) / spread
            whole_day += [0.25 * today, 0.2 * yesterday]
            today, yesterday = (both - trailing_mean(mean, 14)) * slope
            effect_moves.append(moves * slope)
            effect_now.append(today)
            effect_before.append(yesterday)
        now, before = np.sum(effect_now, axis=0), np.sum(effect_before, axis=0)
        hourly += list(np.sum(effect_moves, axis=0))
        # The merit order is steeper at both ends.
        hourly += [side(now, 0) ** 2 - side(before, 0) ** 2 for side in (np.maximum, np.minimum)]
        context.append(now)
        whole_day += [now, 0.7 * before]
    return Features(
        level,
        scale,
        naive,
        stack(*hourly).clip(-LIMIT, LIMIT),
        stack(*context).clip(-HOURS, HOURS),
        np.hstack(whole_day).clip(-LIMIT, LIMIT),
    )


def estimated(late: np.ndarray, drivers: list[np.ndarray]) -> np.ndarray:
    """Each day of `late`, from how the day before ended and from the drivers that are out."""
    usual, hours = trailing_mean(late, USUAL_DAYS), np.arange(1, HOURS + 1)
    before = lagged(late, 1) - usual
    end, trend = before[:, -1:], before[:, -1:] - before[:, -3:-2]
    signals = [before, end * np.exp(-hours / 8), end * np.exp(-hours / 40)]
    signals += [trend * hours * np.exp(-hours / memory_h) for memory_h in (4, 16)]
    for driver in drivers:
        own = trailing_mean(driver, USUAL_DAYS)
        signals += [driver - own, lagged(driver, 1) - own]
    stacked = np.stack(signals, axis=1)
    slopes = _running_slopes(stacked, late - usual, lambda t: wide_fading_mean(t, 180), 0.01)
    guess = usual + (slopes * stacked).sum(axis=1)
    # The first days' slopes rest on next to nothing.
    least = np.minimum.accumulate(late.min(axis=1, keepdims=True))
    most = np.maximum.accumulate(late.max(axis=1, keepdims=True))
    return guess.clip(lagged(least, 1), lagged(most, 1))


def _slopes(prices: np.ndarray, drivers: list[np.ndarray], scale: np.ndarray) -> np.ndarray:
    """How the scaled price has lately moved with each driver, from one day to the next."""
    moved = np.clip(prices - lagged(prices, 1), -3 * scale, 3 * scale)
    changes = np.stack([driver - lagged(driver, 1) for driver in drivers], axis=1)
    slopes = _running_slopes(changes, moved, lambda t: fading_mean(t, 60), 0.05)
    return slopes.transpose(1, 0, 2) / scale


def _running_slopes(
    signals: np.ndarray,
    target: np.ndarray,
    earlier_mean: Callable[[np.ndarray], np.ndarray],
    shrinkage: float,
) -> np.ndarray:
    """For each day, a regression on the days before it. `signals` are by day, signal and hour."""
    products = signals @ signals.transpose(0, 2, 1)
    gram = earlier_mean(products.reshape(len(target), -1)).reshape(products.shape)
    moments = earlier_mean((signals @ target[..., None])[..., 0])
    unit = np.eye(signals.shape[1])
    return np.linalg.solve(gram * (1 + shrinkage * unit) + TINY * unit, moments[..., None])


def _moves(seen: np.ndarray, driver: np.ndarray) -> np.ndarray:
    """How each day, as `seen` at its gate, differs from the driver's earlier days and in itself."""
    yesterday = lagged(driver, 1)
    change, unusual = seen - yesterday, seen - trailing_mean(driver, 7)
    bases = [yesterday[:, -1:], daily(seen), trailing_mean(daily(driver), 28)]
    bases += [lagged(driver, 2), lagged(driver, 7)]
    bases += [np.hstack([yesterday[:, -1:], seen[:, :-1]]), _hours_before(seen, -2)]
    moves = [change, unusual, daily(change), daily(unusual), *(seen - base for base in bases)]
    return np.array(np.broadcast_arrays(*moves))


def _hours_before(table: np.ndarray, hours: int) -> np.ndarray:
    """It reaches back into the day before, but never forward into the next."""
    if hours > 0:
        return np.hstack([lagged(table, 1)[:, -hours:], table[:, :-hours]])
    return table[:, np.minimum(np.arange(HOURS) - hours, HOURS - 1)]


def _calendar(days: Days) -> list[np.ndarray]:
    years = range(
        date.fromordinal(days.ordinal[0]).year, date.fromordinal(days.ordinal[-1]).year + 1
    )
    feast = np.isin(days.ordinal, [day for year in years for day in _feasts(year)])
    holiday = feast | (days.off & (days.weekday < 5))
    flags = [days.off, lagged(days.off, 1), holiday, lagged(holiday, 1)]
    flags += [days.weekday == number for number in (0, 4, 5, 6)]
    return [flag[:, None] for flag in flags]


@cache
def _feasts(year: int) -> list[int]:
    """Days that many countries keep. The models learn whether this market does."""
    easter = (pd.Timestamp(year, 1, 1) + pd.offsets.Easter()).toordinal()
    fixed = [(1, 1), (5, 1), (12, 24), (12, 25), (12, 26), (12, 31)]
    return [date(year, *day).toordinal() for day in fixed] + [easter + n for n in (-2, 1, 39)]
