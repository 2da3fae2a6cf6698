"""When a car that announced no departure is taken to leave."""

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view

from domain.timegrid import EPOCH, Calendar

HABIT_DAYS = 28
HABIT_HOURS = 2
HABIT_FROM_SESSIONS = 3
CAUTIOUS_QUANTILE = 0.1
BLOCK_SESSIONS = 2048
DAY_MINUTES = 24 * 60


def seconds(times: pd.Series | pd.DatetimeIndex) -> np.ndarray:
    """Since 1970, and NaN where there is no time."""
    return (times.to_numpy("datetime64[us]") - np.datetime64(0, "us")) / np.timedelta64(1, "s")


def with_departures(
    sessions: pd.DataFrame, calendar: Calendar, since: pd.Timestamp = EPOCH
) -> pd.DataFrame:
    """Give each session from `since` on without an announced departure a cautious guess.

    The guess is a low quantile of when the home left after plugging in around that time of day,
    in sessions that had ended by then. With too few of them the car charges at once.
    """
    if not sessions["departure"].isna().any():
        return sessions
    unknown = (sessions["departure"].isna() & (sessions["plug_in"] >= since)).to_numpy()
    if not unknown.any():
        return sessions
    home, plug_in = sessions["home"].to_numpy(int), seconds(sessions["plug_in"])
    order = np.flatnonzero(~np.isnan(plug_in))
    order = order[np.lexsort((plug_in[order], home[order]))]
    plug_out, asked = seconds(sessions["plug_out"])[order], np.flatnonzero(unknown[order])
    minutes = np.full(len(sessions), np.nan)
    minutes[order[asked]] = _stays_min(home[order], plug_in[order], plug_out, asked, calendar)
    guess = sessions["plug_in"] + minutes.astype("timedelta64[m]")
    return sessions.assign(departure=sessions["departure"].fillna(guess))


def _stays_min(
    home: np.ndarray,
    plug_in: np.ndarray,
    plug_out: np.ndarray,
    asked: np.ndarray,
    calendar: Calendar,
) -> np.ndarray:
    """Sessions are in order of home and time, so those that count lie just before each asked."""
    reach = HABIT_DAYS * DAY_MINUTES * 60
    keys = home * (np.ptp(plug_in) + 2 * reach) + plug_in
    sizes = asked + 1 - np.searchsorted(keys, keys[asked] - reach)
    clock, widest = _clock_min(plug_in, calendar), sizes.max()
    clocks, ends, stays = (
        sliding_window_view(np.pad(values, (widest - 1, 0)), widest)
        for values in (clock, plug_out, ((plug_out - plug_in) / 60).astype(np.float32))
    )
    guesses = np.zeros(len(asked))
    for start in range(0, len(asked), BLOCK_SESSIONS):
        block = slice(start, start + BLOCK_SESSIONS)
        rows, width = asked[block], sizes[block].max()
        later = clocks[rows, -width:] - clock[rows, None]
        later -= DAY_MINUTES * np.rint(later / DAY_MINUTES)
        alike = np.arange(width, 0, -1) <= sizes[block, None]
        alike &= (ends[rows, -width:] <= plug_in[rows, None]) & (np.abs(later) <= HABIT_HOURS * 60)
        ordered = np.sort(np.where(alike, stays[rows, -width:] + later, np.inf), axis=1)
        counts = alike.sum(axis=1)
        enough = np.flatnonzero(counts >= HABIT_FROM_SESSIONS)
        part, rank = np.modf(CAUTIOUS_QUANTILE * (counts[enough] - 1))
        low, high = (ordered[enough, rank.astype(int) + above] for above in (0, 1))
        guesses[start + enough] = low + part * (high - low)
    return np.floor(np.maximum(guesses, 0) + 1e-6)


def _clock_min(instants_s: np.ndarray, calendar: Calendar) -> np.ndarray:
    """Minutes on the local clock. Only one instant per quarter-hour goes through the zone."""
    quarter, minute = np.divmod(instants_s.astype(np.int64) // 60, 15)
    codes, distinct = pd.factorize(quarter)
    local = pd.to_datetime(distinct * 900, unit="s", utc=True).tz_convert(calendar.zone)
    return ((local.hour * 60 + local.minute).to_numpy()[codes] + minute).astype(np.float32)
