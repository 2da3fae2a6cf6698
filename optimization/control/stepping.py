"""Set-points in the steps that devices take, such as whole amps."""

from dataclasses import replace

import numpy as np

from domain.devices.fleet import Fleet
from domain.devices.link import SetPoints
from optimization.homes.demand import Demand

# A power this close under a step counts as that step.
_SLACK = 1e-3


def towards_zero_kw(
    power_kw: np.ndarray, step_kw: np.ndarray, lowest_kw: np.ndarray | float = 0.0
) -> np.ndarray:
    """Rounding then breaks no limit. A charger that runs keeps at least its lowest power."""
    size_kw, per_kw = np.abs(power_kw), 1 / np.maximum(step_kw, 1e-9)
    steps = np.maximum(np.floor(size_kw * per_kw + _SLACK), np.ceil(lowest_kw * per_kw - _SLACK))
    return np.where((step_kw > 0) & (size_kw > 0), np.sign(power_kw) * steps * step_kw, power_kw)


def with_whole_floors(demand: Demand, fleet: Fleet) -> Demand:
    """What a device must draw is raised to a step, so that no rounding takes it under that."""
    if not fleet.step_kw:
        return demand
    least_kw, size_kw = demand.least_kw.copy(), demand.size_kw.copy()
    for place, step_kw in fleet.step_kw.items():
        steps = np.ceil(least_kw[place] / np.maximum(step_kw, 1e-9) - _SLACK)
        whole_kw = np.minimum(steps * step_kw, fleet.sizes_kw[place])
        raised_kw = np.where((step_kw > 0) & (steps > 0), whole_kw - least_kw[place], 0).clip(0)
        least_kw[place] += raised_kw
        size_kw[place] = np.clip(size_kw[place].cumsum(axis=0) - raised_kw, 0, size_kw[place])
    return replace(demand, least_kw=least_kw, size_kw=size_kw)


def in_steps(sent: SetPoints, fleet: Fleet) -> SetPoints:
    """In place. Under reserve, feedback makes up for what the rounding takes off."""
    for place, step_kw in fleet.step_kw.items():
        lowest_kw = fleet.least_kw.get(place, 0.0)
        sent.device_kw[place] = towards_zero_kw(sent.device_kw[place], step_kw, lowest_kw)
        if place in sent.range_kw:
            sent.range_kw[place][:] = towards_zero_kw(sent.range_kw[place], step_kw)
    return sent
