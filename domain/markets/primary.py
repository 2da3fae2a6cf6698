"""Frequency containment (FCR): what the frequency asks, and what a battery sets aside for it."""

import numpy as np

# The continental grid's, by Regulation (EU) 2017/1485, annex V.
NOMINAL_HZ, DEAD_BAND_HZ, FULL_HZ = 50.0, 0.01, 0.2
# The grid's protection leaves no system running outside these.
FREQUENCY_HZ = (47.0, 53.0)
FREQUENCY = "frequency_hz"
SIMULATED_FREQUENCY = "The grid's frequency is simulated"
# By home in the telemetry: what its batteries stood for, and the means of what the frequency
# asked of that, and of their answers in each direction.
CONTAINED = ("fcr_held_kw", "fcr_asked_kw", "fcr_up_kw", "fcr_down_kw")


def asked_share(frequency_hz: np.ndarray) -> np.ndarray:
    """Of the power sold. It is positive for more consumption."""
    off_hz = frequency_hz - NOMINAL_HZ
    return np.clip(off_hz / FULL_HZ, -1, 1) * (np.abs(off_hz) > DEAD_BAND_HZ + 1e-6)


def contained_kw(held_kw: np.ndarray, share: np.ndarray, answer_kw: np.ndarray) -> np.ndarray:
    """By CONTAINED and home, from powers by battery and home. A wrong-way answer counts as none."""
    moved_kw = [np.maximum(answer_kw * way, 0) * (share * way > 0) for way in (-1, 1)]
    return np.sum([held_kw, held_kw * np.abs(share), *moved_kw], axis=1)
