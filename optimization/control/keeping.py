"""Keeping to the schedule within a quarter-hour, by one change of the price for all homes."""

from collections.abc import Callable

import numpy as np
from scipy.optimize import brentq

from domain.markets.products import CONTROLS_PER_STEP

# The price is set at the start, on the first reading, and then every three minutes.
REVIEW_SLOTS = 18
TOLERANCE_EUR_MWH = 0.05


def review_of(slot: int) -> int:
    """The number of the price that holds in a slot of a step."""
    return -(-slot // REVIEW_SLOTS)


def target_kw(schedule_kw: float, metered_kw: np.ndarray) -> float:
    """What evens out the step. `metered_kw` has its slots so far, with NaN for those unknown."""
    left = max(CONTROLS_PER_STEP - len(metered_kw), REVIEW_SLOTS // 2)
    return schedule_kw + float(np.nansum(schedule_kw - metered_kw)) / left


def dearer_eur_mwh(excess_kw: Callable[[float], float], most_eur_mwh: float) -> float:
    """The change of price that leaves no excess, or `most_eur_mwh` in its direction."""
    sign = float(np.sign(excess_kw(0.0)))
    if sign * excess_kw(sign * most_eur_mwh) >= 0:
        return sign * most_eur_mwh
    return brentq(excess_kw, *sorted((0.0, sign * most_eur_mwh)), xtol=TOLERANCE_EUR_MWH)
