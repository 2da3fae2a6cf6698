"""Split each pool's power over its devices, inside every device's own corridor."""

import numpy as np

from domain.stores import Kind, Stores

BISECTIONS = 30


def power_range_kw(tight: Stores) -> tuple[np.ndarray, np.ndarray]:
    """The least and the most power in the first step that keep each store in its corridor."""
    drift_kwh = tight.keep[:1] * tight.start_kwh + tight.inflow_kwh[:1]
    least, most = (
        np.clip(
            tight.power_kw(edge[:1] - drift_kwh),
            -tight.discharge_max_kw[:1],
            tight.charge_max_kw[:1],
        )[0]
        for edge in (tight.level_min_kwh, tight.level_max_kwh)
    )
    return least, most


def split(
    stores: Stores,
    tight: Stores,
    labels: np.ndarray,
    pool_kw: np.ndarray,
    rest_kw: np.ndarray | float = 0.0,
) -> np.ndarray:
    """Power for each store in the first step.

    A pool's members are brought towards one relative height in their corridors, as water fills
    vessels. All move from `rest_kw` the way their pool does, so none feeds another.
    Limits hold whatever `pool_kw` asks for. `stores` are `tight` before the forward pass.
    """
    least_kw, most_kw = power_range_kw(tight)
    idle_kw = np.clip(rest_kw, least_kw, most_kw)

    def totals(power_kw: np.ndarray) -> np.ndarray:
        return np.bincount(labels, power_kw, len(pool_kw))

    rising = (pool_kw >= totals(idle_kw))[labels]
    least_kw, most_kw = np.where(rising, idle_kw, least_kw), np.where(rising, most_kw, idle_kw)
    drift_kwh = stores.keep[0] * stores.start_kwh + stores.inflow_kwh[0]
    floor_kwh = stores.level_min_kwh[0]
    width_kwh = stores.level_max_kwh[0] - floor_kwh

    def power_at(height: np.ndarray) -> np.ndarray:
        change_kwh = floor_kwh + height[labels] * width_kwh - drift_kwh
        return np.clip(stores.power_kw(change_kwh[None])[0], least_kw, most_kw)

    low, high = np.zeros(len(pool_kw)), np.ones(len(pool_kw))
    for _ in range(BISECTIONS):
        middle = (low + high) / 2
        too_much = totals(power_at(middle)) > pool_kw
        low, high = np.where(too_much, low, middle), np.where(too_much, middle, high)
    power_kw = power_at((low + high) / 2)
    return np.clip(power_kw.round(5), least_kw, most_kw)


def split_by_home(
    stores: Stores, tight: Stores, labels: np.ndarray, pool_kw: np.ndarray, residual_kw: np.ndarray
) -> np.ndarray:
    """The same with the least imports, for each home's load less PV.

    Devices start from where they would bring their own meter to zero, and batteries go last.
    """
    (least_kw, most_kw), homes = power_range_kw(tight), len(residual_kw)
    rest_kw, left_kw = np.zeros(len(stores)), residual_kw
    for kind in (Kind.HEAT_PUMP, Kind.BOILER, Kind.EV):
        own_kw = np.clip(-left_kw[stores.home], least_kw, most_kw) * (stores.kind == kind)
        rest_kw, left_kw = rest_kw + own_kw, left_kw + np.bincount(stores.home, own_kw, homes)
    power_kw, is_battery = (
        split(stores, tight, labels, pool_kw, rest_kw),
        stores.kind == Kind.BATTERY,
    )
    if not is_battery.any():
        return power_kw
    left_kw = residual_kw + np.bincount(stores.home, power_kw * ~is_battery, homes)
    return split(
        stores, tight, labels, pool_kw, np.where(is_battery, -left_kw[stores.home], rest_kw)
    )
