"""The twin of a thermostat that switches: flat out from one level to another, and then off.

Heaters start out as modulating. A fit of NAME_overshoot_c above zero makes their twins switch.
"""

import numpy as np

from domain.devices.arrays import Arrays, given
from domain.devices.device_type import Measured

# A twin that is this near to where its thermostat stops has got there.
REACHED_C = 1e-3


def overshoot_c(name: str, fleet: Arrays) -> np.ndarray | float:
    """How far beyond its goal the device's own thermostat runs on."""
    return given(fleet, f"{name}_overshoot_c", 0.0)


def switched_kw(
    name: str,
    fleet: Arrays,
    step: Measured,
    levels_c: tuple[np.ndarray, np.ndarray, np.ndarray],
    starts_c: np.ndarray,
    stops_c: np.ndarray,
    warmed_c_kw: np.ndarray,
) -> np.ndarray:
    """The step's mean power, for levels that move evenly through it.

    `levels_c` are the twin's at the start, its own after a step without power, and the real
    home's at the end. `warmed_c_kw` is negative for cooling.
    """
    (start_c, idle_c, real_c), way = levels_c, np.sign(warmed_c_kw)
    runs = (given(step.twin, f"baseline_{name}_kw", 0.0) > 0) | ((starts_c - start_c) * way > 0)
    runs &= (stops_c - start_c) * way > REACHED_C
    late_share = (starts_c - idle_c) * way / np.maximum((start_c - idle_c) * way, 1e-9)
    most_kw = fleet[f"{name}_power_kw"] * np.where(runs, 1, np.clip(late_share, 0, 1))
    own_kw = np.minimum((stops_c - idle_c) / warmed_c_kw, most_kw)
    # Two cycles would never meet, so the twin takes up that of a device that is left alone.
    joins = step.shows & ((stops_c - real_c) * way > -REACHED_C) & ((real_c - starts_c) * way > 0)
    return np.where(joins, (real_c - idle_c) / warmed_c_kw, own_kw)
