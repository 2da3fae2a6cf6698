"""Which earlier day, or which other home, stands in for one that is not known."""

from datetime import date

import numpy as np
from scipy.spatial import KDTree

from domain.timegrid import DAY, Calendar

# Homes mostly share a scenario's day, which carries over what moved them all on that day.
SHARED_DAY_SHARE = 0.7


def draw_like_days(
    day: date,
    history: list[date],
    observed: np.ndarray,
    calendar: Calendar,
    count: int,
    rng: np.random.Generator,
) -> np.ndarray:
    """Positions in `history`, by scenario and home. `observed` is by day and home.

    A like day is a workday or a day off like `day`, and if possible so is the day after it.
    Scenario 0 takes the latest like day, on the same weekday if there is one.
    """
    same = np.array([calendar.is_day_off(past) == calendar.is_day_off(day) for past in history])
    same_next = [calendar.is_day_off(p + DAY) == calendar.is_day_off(day + DAY) for p in history]
    likeness = np.where(observed, (1 + same + (same & same_next))[:, None], 0)
    eligible = likeness == likeness.max(axis=0)
    homes = np.arange(observed.shape[1])

    picks = (rng.random((count, len(homes))) * eligible.sum(axis=0)).astype(int)
    own = np.argsort(~eligible, axis=0, kind="stable")[picks, homes]
    votes = eligible.sum(axis=1)
    common = sorted(
        np.flatnonzero(2 * votes >= votes.max()),
        key=lambda i: (history[i].weekday() != day.weekday(), -i),
    )
    shared = np.resize(common, count)
    joins = rng.random(own.shape) < SHARED_DAY_SHARE
    joins[0] = True
    return np.where(joins & eligible[shared], shared[:, None], own)


def like_homes(traits: np.ndarray, has_history: np.ndarray) -> np.ndarray:
    """For each home itself, or if it has no history the one with the nearest traits that has."""
    donors = np.arange(len(has_history))
    known = np.flatnonzero(has_history)
    if 0 < len(known) < len(donors):
        scaled = traits / (traits.std(axis=0) + 1e-9)
        donors[~has_history] = known[KDTree(scaled[known]).query(scaled[~has_history])[1]]
    return donors


def name_some(customer_ids: np.ndarray) -> str:
    """`2 homes (a, b)`, shortened for long lists."""
    shown = ", ".join(customer_ids[:3]) + (", ..." if len(customer_ids) > 3 else "")
    return f"{len(customer_ids)} home{'s' * (len(customer_ids) != 1)} ({shown})"
