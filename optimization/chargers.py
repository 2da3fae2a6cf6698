"""Set-points for chargers that cannot run below a minimum power."""

import numpy as np

TOLERANCE_KW = 1e-6


def off_or_running(
    power_kw: np.ndarray, least_kw: np.ndarray, most_kw: np.ndarray, minimum_kw: np.ndarray
) -> np.ndarray:
    """Powers by device type (cars first) and home, with each charger off or at its minimum.

    Enough chargers are switched on to keep the total, and running devices take up the rest. A car
    that must charge gets the minimum even if it needs less.
    """
    ev_kw = power_kw[0]
    too_low = (np.abs(ev_kw) > TOLERANCE_KW) & (np.abs(ev_kw) < minimum_kw - TOLERANCE_KW)
    if not too_low.any():
        return power_kw
    result_kw = power_kw.copy()
    result_kw[0, too_low] = 0.0
    must_charge = too_low & (least_kw[0] > TOLERANCE_KW)
    result_kw[0, must_charge] = minimum_kw[must_charge]

    for sign, limit_kw in ((1, most_kw[0]), (-1, -least_kw[0])):
        own = too_low & (sign * ev_kw > 0)
        owed_kw = sign * (ev_kw - result_kw[0])[own].sum()
        able = np.flatnonzero(own & ~must_charge & (limit_kw >= minimum_kw))
        queue = able[np.argsort(-sign * ev_kw[able] / minimum_kw[able], kind="stable")]
        started = queue[np.cumsum(minimum_kw[queue]) - minimum_kw[queue] / 2 <= owed_kw]
        result_kw[0, started] = sign * minimum_kw[started]

    low_kw, high_kw = least_kw.copy(), most_kw.copy()
    charges, feeds = result_kw[0] > TOLERANCE_KW, result_kw[0] < -TOLERANCE_KW
    is_bound = minimum_kw > 0
    low_kw[0] = np.where(is_bound & ~feeds, np.maximum(low_kw[0], minimum_kw * charges), low_kw[0])
    high_kw[0] = np.where(
        is_bound & ~charges, np.minimum(high_kw[0], -minimum_kw * feeds), high_kw[0]
    )
    gap_kw = power_kw.sum() - result_kw.sum()
    room_kw = np.maximum(high_kw - result_kw if gap_kw > 0 else result_kw - low_kw, 0)
    return result_kw + room_kw * np.clip(gap_kw / (room_kw.sum() + 1e-12), -1, 1)
