"""The most that a device draws, and that a battery holds.

What a device has done is a floor under its ceiling. Only a refusal shows the ceiling itself, and
control never asks for more than the fit, so from time to time it gets leave to try.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from domain.devices.arrays import given
from domain.devices.device_type import TOLERANCE_KWH, DeviceType
from domain.devices.dimming import DIM_LIMIT
from domain.devices.plausible import OVER_DATA_SHEET
from domain.devices.stays import ev_target_kwh
from domain.devices.types.battery import TYPE as BATTERY
from domain.devices.types.ev import UNPROVEN_SHARE
from domain.timegrid import STEP_H
from forecasting.homes.fits.evidence import Day, Fit, Learner, Steps

# Values within this share of each other are the same.
NEAR = 0.02
LEAST_REFUSALS = 2
# So many days after the last refusal, control may ask for the data sheet, or this much more.
TRIAL_AFTER_DAYS, TRIAL_SHARE = 7, 1.05
# Cars and batteries may charge more slowly above this share of their capacity.
TAPER_SHARE = 0.8
# Below this share of its data sheet, a device has stopped rather than shown its ceiling.
LEAST_SHARE = {True: 0.2, False: 0.6}
_SUMS = 5


class Ceiling(NamedTuple):
    """By home. Zero where nothing is known."""

    shown: np.ndarray
    refusals: np.ndarray
    """Steps in which it went no further, on the last day that had any."""
    error: np.ndarray
    days: np.ndarray
    """Since then."""
    hours: np.ndarray

    def add(self, values: np.ndarray, refused: np.ndarray) -> None:
        """`values` is by step and home, and zero where it is not known."""
        top = values.max(axis=0)
        refused = refused & (values >= (1 - NEAR) * top)
        count = refused.sum(axis=0)
        mean = (values * refused).sum(axis=0) / np.maximum(count, 1)
        spread = np.sqrt(((values - mean) ** 2 * refused).sum(axis=0)) / np.maximum(count, 1)
        is_found = count >= LEAST_REFUSALS
        has_risen = ~is_found & (top > (1 + NEAR) * self.shown)
        self.shown[:] = np.select([is_found, has_risen], [mean, top], self.shown)
        self.error[:] = np.where(is_found, spread, self.error)
        self.refusals[:] = np.where(is_found, count, self.refusals)
        self.days[:] = np.select([is_found, has_risen], [0, TRIAL_AFTER_DAYS], self.days + 1)
        self.hours[:] += STEP_H * (values > 0).sum(axis=0)

    def fits(self, name: str, trial: str, stated: np.ndarray) -> list[Fit]:
        is_known = (self.refusals > 0) | (self.shown >= (1 - NEAR) * stated)
        failed = self.shown > OVER_DATA_SHEET * stated
        value = np.where(is_known & ~failed, self.shown, np.nan)
        share = np.maximum(stated / value, TRIAL_SHARE)
        error = np.where(self.refusals > 0, self.error, np.nan)
        share = np.where(self.days >= TRIAL_AFTER_DAYS, share, np.nan)
        return [Fit(name, value, error, self.hours, failed), Fit(trial, share, np.nan, self.hours)]


def _power(device: DeviceType, day: Day, sums: np.ndarray) -> list[Fit]:
    name, rows, sheet, ceiling = device.name, day.rows, day.sheet, Ceiling(*sums.T)
    stated_kw, level = sheet[f"{name}_power_kw"], rows[device.level.name]
    drawn_kw = np.where(rows.measured == 1, np.maximum(rows[f"{name}_kw"], 0), 0)
    asked_kw = rows[f"{name}_set_point_kw"]
    if device.comes_and_goes:
        # Left alone it takes all that it can.
        asked_kw = np.where(np.isnan(asked_kw), np.inf, asked_kw)
        counts = (rows.ev_plugged == 1) & (rows.ev_leaves == 0)
        counts &= level < ev_target_kwh(sheet) - TOLERANCE_KWH
    else:
        # One that draws more than it is asked follows its own controls, and refuses nothing.
        counts = ~(drawn_kw > asked_kw + 0.1 * stated_kw).any(axis=0)
    refused = counts & (drawn_kw < (1 - NEAR) * asked_kw) & is_free(day, stated_kw)
    refused &= drawn_kw > LEAST_SHARE[device.comes_and_goes] * stated_kw
    if device.level.is_energy:
        # A taper falls from step to step, and stays below what the device has shown before.
        is_flat = np.abs(np.diff(drawn_kw, axis=0)) < NEAR / 2 * drawn_kw[1:]
        is_flat = np.pad(is_flat, ((1, 0), (0, 0))) | np.pad(is_flat, ((0, 1), (0, 0)))
        is_flat &= drawn_kw > np.maximum((1 - NEAR) * ceiling.shown, LEAST_SHARE[False] * stated_kw)
        refused &= is_flat | (level < TAPER_SHARE * day.fleet[f"{name}_capacity_kwh"])
    ceiling.add(drawn_kw, refused)
    power, trial = ceiling.fits(f"{name}_power_kw", f"{name}_trial_share", stated_kw)
    if not device.comes_and_goes:
        return [power, trial]
    power = power._replace(value=np.maximum(power.value, sheet.ev_min_power_kw))
    share = np.where(np.isnan(power.value), np.minimum(ceiling.shown / stated_kw, 1), 1)
    share = np.where(share > UNPROVEN_SHARE, share, np.nan)
    return [power, trial, Fit("ev_proven_share", share, np.nan, ceiling.hours)]


def is_free(day: Day, stated_kw: np.ndarray) -> np.ndarray:
    """Where neither dimming nor a limit at the meter can have held a device back."""
    sheet, net_kw = day.sheet, day.rows.net_kw
    has_room = (sheet.connection_kw == 0) | (net_kw < sheet.connection_kw - 0.1 * stated_kw)
    has_room = has_room & np.isnan(given(day.rows, DIM_LIMIT, np.nan))
    return has_room & ~(sheet.battery_no_grid_charging & (np.abs(net_kw) < 0.1 * stated_kw))


def _capacity(day: Day, sums: np.ndarray) -> list[Fit]:
    """A battery is full where it takes nothing although it is told to, or the home feeds in."""
    rows, sheet, ceiling = day.rows, day.sheet, Ceiling(*sums.T)
    level_kwh = np.nan_to_num(rows.estimated_battery_kwh) * ~Steps(day, BATTERY).froze
    asked_kw, small_kw = rows.battery_set_point_kw, NEAR * sheet.battery_power_kw
    is_wanted = np.where(np.isnan(asked_kw), rows.net_kw < -small_kw, asked_kw > 2 * small_kw)
    is_idle = np.abs(rows.battery_kw) < small_kw / 2
    # One that follows the meter also rests while it is told to charge from a surplus that fails.
    is_wanted &= (rows.net_kw < -small_kw) | (asked_kw > 0.5 * sheet.battery_power_kw)
    is_high = level_kwh > LEAST_SHARE[False] * sheet.battery_capacity_kwh
    refused = is_wanted & is_idle & is_high & is_free(day, sheet.battery_power_kw)
    ceiling.add(level_kwh * ~sheet.battery_virtual, refused)
    names = "battery_capacity_kwh", "battery_capacity_trial_share"
    return ceiling.fits(*names, sheet.battery_capacity_kwh)


def power_of(device: DeviceType) -> Learner:
    return Learner(_SUMS, partial(_power, device))


CAPACITY = Learner(_SUMS, _capacity)
