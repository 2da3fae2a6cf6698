"""Home batteries, and the virtual battery of an industrial site."""

from functools import partial

import numpy as np

from domain.devices.arrays import Arrays, given
from domain.devices.device_type import (
    Ahead,
    DeviceType,
    Level,
    Measured,
    Parameter,
    Wish,
    flows_kwh,
    or_own,
)
from domain.devices.stores import Stores
from domain.timegrid import STEP_H

# Calls are uncertain, so bids keep a virtual battery this long at full power from its limits.
UNPLANNED_H = 12
# What a converter loses as long as it runs, as a share of its full power.
FIXED_LOSS = "battery_fixed_loss_share"
# The loss that grows with the square of the power, at full power, over that. From bslib 0.7's S2.
SQUARE_OVER_FIXED = 3.0
# Below this share of its power, a battery is taken to have rested for a part of the step.
RUNNING_SHARE = 0.01


class Battery(DeviceType):
    name, position, turn = "battery", 2, 5
    stems = ("battery",)
    shared = ("battery_virtual", "battery_no_grid_charging", "battery_no_grid_feeding")
    # Efficiencies and losses are those of Schwabeneder et al. 2021, appendix A.
    columns = {
        "battery_capacity_kwh": Parameter(0, 0, 1e7, "battery_power_kw", scales=1),
        "battery_power_kw": Parameter(0, 0, 1e6, "battery_capacity_kwh", scales=1),
        "battery_discharge_share": Parameter(1, 0.1, 2),
        "battery_efficiency_in": Parameter(0.944, 0.5, 1),
        "battery_efficiency_out": Parameter(0.922, 0.5, 1),
        "battery_loss_per_h": Parameter(0, 0, 0.1),
        "battery_min_share": Parameter(0, 0, 0.5),
        "battery_wear_eur_mwh": Parameter(50, 0, 10_000),
        "battery_measures_frequency": True,
        **dict.fromkeys(shared, False),
    }
    level = Level("battery_kwh", 0, 1e7, "In the battery, kWh", frozen_by=2)
    feeds_back = follows_meter = True
    fitted = tuple(
        f"battery_{n}" for n in ("power_kw", "capacity_kwh", "efficiency_in", "efficiency_out")
    )
    learnt = {"battery_capacity_trial_share": 1.0, "battery_size_share": 1.0, FIXED_LOSS: 0.0}

    def at_rest(self, fleet: Arrays) -> np.ndarray:
        return fleet.battery_capacity_kwh / 2

    def stores(self, fleet: Arrays, state: Arrays, ahead: Ahead) -> Stores:
        strain_eur_mwh_h = ahead.settings.strain_eur_mwh_h
        return battery_stores(fleet, state.battery_kwh, ahead.horizon.dt_h, strain_eur_mwh_h)

    def wish(self, fleet: Arrays, now: Arrays, sent_kw: np.ndarray, dt_h: float) -> Wish:
        """Left alone it takes up any surplus, and covers a deficit. A virtual battery rests."""

        def own_range_kw() -> np.ndarray:
            floor_kwh = fleet.battery_min_share * fleet.battery_capacity_kwh
            out_kw = np.maximum(now.battery_kwh - floor_kwh, 0) * _efficiencies(fleet)[1] / dt_h
            return np.array([-out_kw, fleet.battery_power_kw]) * ~fleet.battery_virtual

        return Wish(partial(_step, fleet, now.battery_kwh, dt_h), or_own(sent_kw, own_range_kw))

    def twin(self, fleet: Arrays, step: Measured) -> Wish:
        return self.wish(fleet, step.twin, np.array(np.nan), STEP_H)

    def moved(self, fleet: Arrays, start: Arrays, row: Arrays) -> np.ndarray:
        taken_kwh, given_kwh = flows_kwh(self.name, row)
        kept_kwh = start.battery_kwh * np.exp(-fleet.battery_loss_per_h * STEP_H)
        stored_kwh = taken_kwh * _efficiencies(fleet)[0]
        lost_kwh = _lost_kw(fleet, (taken_kwh + given_kwh) / STEP_H) * STEP_H
        return kept_kwh + stored_kwh - given_kwh / _efficiencies(fleet)[1] - lost_kwh

    def kwh_per_unit(self, fleet: Arrays, state: Arrays) -> np.ndarray:
        return 1 / _efficiencies(fleet)[0]

    def given_kw(self, fleet: Arrays) -> np.ndarray:
        return fleet.battery_power_kw * fleet.battery_discharge_share

    def wear_eur_mwh(self, fleet: Arrays, setting_eur_mwh: float) -> np.ndarray:
        return fleet.battery_wear_eur_mwh

    def traits(self, fleet: Arrays) -> list[np.ndarray]:
        return [fleet.battery_capacity_kwh]

    def describe(self, home: Arrays) -> str:
        return f"Battery: {home.battery_capacity_kwh:,.0f} kWh on {home.battery_power_kw:,.1f} kW."


def _efficiencies(fleet: Arrays) -> tuple[np.ndarray, np.ndarray]:
    """In and out, on the scale of its level. A gauge may reckon with the stated capacity."""
    size_share = given(fleet, "battery_size_share", 1.0)
    return fleet.battery_efficiency_in / size_share, fleet.battery_efficiency_out * size_share


def part_load_kw(fleet: Arrays, flow_kw: np.ndarray) -> np.ndarray:
    """Times FIXED_LOSS, what it loses beyond its efficiency. None at rest and at full power."""
    full_kw = fleet.battery_power_kw
    load = np.minimum(np.abs(flow_kw) / np.maximum(full_kw, 1e-9), 1)
    running_kw = full_kw * np.minimum(load / RUNNING_SHARE, 1) * ~fleet.battery_virtual
    return running_kw * (1 - load) * (1 - SQUARE_OVER_FIXED * load)


def _lost_kw(fleet: Arrays, flow_kw: np.ndarray) -> np.ndarray | float:
    """On the scale of its level. It never gains more than its efficiency has taken."""
    if (share := given(fleet, FIXED_LOSS, None)) is None:
        return 0.0
    least_kw = np.abs(flow_kw) * (fleet.battery_efficiency_in - 1)
    return np.maximum(share * part_load_kw(fleet, flow_kw), least_kw) / fleet.battery_size_share


def _step(
    fleet: Arrays, level_kwh: np.ndarray, dt_h: float, wanted_kw: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Only the hardware's limits apply."""
    kept_kwh = level_kwh * np.exp(-fleet.battery_loss_per_h * dt_h)
    eff_in, eff_out = _efficiencies(fleet)
    room_kwh = np.maximum(fleet.battery_capacity_kwh - kept_kwh, 0)
    most_kw = np.minimum(room_kwh / eff_in / dt_h, fleet.battery_power_kw)
    out_kw = fleet.battery_power_kw * fleet.battery_discharge_share
    flow_kw = np.clip(wanted_kw, -np.minimum(kept_kwh * eff_out / dt_h, out_kw), most_kw)
    stored_kw = np.where(flow_kw > 0, flow_kw * eff_in, flow_kw / eff_out)
    # One that fills up does so whatever it loses.
    fills = flow_kw >= room_kwh / eff_in / dt_h
    level_kwh = kept_kwh + (stored_kw - _lost_kw(fleet, flow_kw) * ~fills) * dt_h
    return flow_kw + 0.0, np.maximum(level_kwh, 0)


def battery_stores(
    fleet: Arrays, level_kwh: np.ndarray, dt_h: np.ndarray, strain_eur_mwh_h: float | None = None
) -> Stores:
    """With a price for strain, a virtual battery is drawn to half full, and ends the plan so."""
    home = np.flatnonzero(fleet.battery_power_kw > 0)
    capacity_kwh, power_kw = fleet.battery_capacity_kwh[home], fleet.battery_power_kw[home]
    is_drawn = fleet.battery_virtual[home] & (strain_eur_mwh_h is not None)
    balanced = is_drawn & (np.arange(len(dt_h)) == len(dt_h) - 1)[:, None]
    spare_share = is_drawn * np.minimum(UNPLANNED_H * power_kw / capacity_kwh, 0.25)
    floor_share = np.maximum(fleet.battery_min_share[home], spare_share)
    tried_share = given(fleet, "battery_capacity_trial_share", np.ones_like(level_kwh))[home]
    return Stores.of(
        dt_h,
        keep=np.exp(-dt_h[:, None] * fleet.battery_loss_per_h[home]),
        inflow_kwh=0.0,
        eff_in=_efficiencies(fleet)[0][home],
        eff_out=_efficiencies(fleet)[1][home],
        charge_max_kw=power_kw,
        discharge_max_kw=power_kw * fleet.battery_discharge_share[home],
        level_min_kwh=np.where(balanced, 0.5, floor_share) * capacity_kwh,
        level_max_kwh=np.where(balanced, 0.5, tried_share - spare_share) * capacity_kwh,
        home=home,
        start_kwh=level_kwh[home],
        wear_eur_mwh=fleet.battery_wear_eur_mwh[home],
        eager=False,
        nominal_kwh=capacity_kwh / 2,
        strain_eur_mwh_h=is_drawn * (strain_eur_mwh_h or 0.0),
    ).needing()


TYPE = Battery()
