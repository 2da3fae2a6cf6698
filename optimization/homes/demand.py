"""What each device would draw in one step, at any price behind its meter."""

from dataclasses import dataclass, fields, replace
from typing import Self

import numpy as np

from domain.devices.stores import Stores
from domain.devices.types import PV
from optimization.homes.own import OwnPlan

# A block comes on over this range of prices, so that devices of equal worth share alike.
RAMP_EUR_MWH = 1.0
# What is put off comes after the plan's last step, and slowly, as the car is then nearly full.
LATE_STEPS, IDLE_KW = 2, 0.05
# A device's power is cut into this many blocks on each side of rest.
BLOCKS = 3
# Of stores with the same value, the one that is lower in its corridor goes first.
HEIGHT_EUR_MWH = 2.0
# Only reserve moves a device from what is promised to a grid operator.
PROMISED_EUR_MWH = 2e4
# What a device needs now because a grid limit will hold it back later comes before any price.
URGENT_EUR_MWH = 2e3
# No price curtails such PV, but a limit does.
NEVER_EUR_MWH = -1e7


@dataclass(frozen=True)
class Demand:
    """A device draws its least power, and each block that is worth more than the meter's price."""

    least_kw: np.ndarray
    """By slot and home. Any sum of blocks keeps a device in its corridor for the whole step."""
    size_kw: np.ndarray
    """By slot, block and home, like `worth_eur_mwh`."""
    worth_eur_mwh: np.ndarray
    curtails_eur_mwh: np.ndarray
    """By home, like the rest: the price under which PV gives way."""
    import_eur_mwh: np.ndarray
    export_eur_mwh: np.ndarray

    @classmethod
    def of(
        cls, plan: OwnPlan, step: int, now: Stores, promised_kw: np.ndarray | None = None
    ) -> Self:
        """`now` is that step of the plan's stores. `promised_kw` is NaN for those that are free."""
        meters, (least_kw, most_kw) = plan.meters, now.power_range_kw()
        promised_kw = np.full(len(now), np.nan) if promised_kw is None else promised_kw
        rest_kw = np.clip(np.nan_to_num(promised_kw), least_kw, most_kw)
        sides = np.repeat([rest_kw - least_kw, most_kw - rest_kw], BLOCKS, axis=0) / BLOCKS
        middle_kw = least_kw + sides.cumsum(axis=0) - sides / 2
        level_kwh = now.keep * now.start_kwh + now.inflow_kwh + now.change_kwh(middle_kw)
        value = plan.values_eur_mwh(step, level_kwh)
        given = np.maximum(value / now.eff_out, value * now.eff_in) + now.wear_eur_mwh
        worth = np.where(middle_kw > 0, value * now.eff_in, given)
        height = (level_kwh - now.level_min_kwh) / (now.level_max_kwh - now.level_min_kwh + 1e-9)
        worth += HEIGHT_EUR_MWH * (0.5 - height.clip(0, 1)) * ~meters.has_own_plan(plan.stores)
        dear, cheap = meters.import_eur_mwh[step], meters.export_eur_mwh[step]
        if meters.imposed_risks > 1:
            worth += (worth > dear[now.home] + RAMP_EUR_MWH) * _imposed_eur_mwh(plan, step)
        if not meters.sees_homes:
            worth -= (middle_kw > 0) * (dear - cheap)[now.home]
            dear = cheap
        if meters.bounds is not None:
            worth = np.maximum(worth, _urgency_eur_mwh(plan, step, now, middle_kw - sides / 2))
        kept = PROMISED_EUR_MWH * np.repeat([1, -1], BLOCKS)[:, None]
        worth = np.where(np.isnan(promised_kw), worth, kept)

        there, slots = np.flatnonzero(is_there(now)), len(meters.fleet.slots)
        kind, home = now.kind[there], now.home[there]
        blocks = np.zeros((2, slots, 2 * BLOCKS, len(dear)), np.float32)
        blocks[0, kind, :, home], blocks[1, kind, :, home] = sides.T[there], worth.T[there]
        own_kw = np.zeros((slots, len(dear)))
        own_kw[kind, home] = least_kw[there]
        curtails = np.where(meters.may_curtail, 0.0, NEVER_EUR_MWH)
        return cls(own_kw, blocks[0], blocks[1], curtails, dear, cheap)

    @classmethod
    def join(cls, parts: list[Self]) -> Self:
        return cls(*(np.concatenate([vars(p)[f.name] for p in parts], -1) for f in fields(cls)))

    @property
    def most_kw(self) -> np.ndarray:
        return self.least_kw + self.size_kw.sum(axis=1)

    def fixed(self, where: np.ndarray, power_kw: np.ndarray) -> Self:
        """With no choice `where`, but to draw that power. Both are by slot and home."""
        least_kw = np.where(where, power_kw, self.least_kw)
        return replace(self, least_kw=least_kw, size_kw=self.size_kw * ~where[:, None])

    def shifted(self, eur_mwh: np.ndarray) -> Self:
        """With each device's power worth so much more, by device and home."""
        return replace(
            self,
            worth_eur_mwh=self.worth_eur_mwh + eur_mwh[:PV, None].astype(np.float32),
            curtails_eur_mwh=self.curtails_eur_mwh + eur_mwh[PV],
        )


def _imposed_eur_mwh(plan: OwnPlan, step: int) -> np.ndarray:
    """By store: the further risk of a kWh that the fleet puts off until the plan's last is in."""
    stores, steps = plan.stores, len(plan.power_kw)
    ends = np.where(plan.power_kw > IDLE_KW, np.arange(steps)[:, None], step).max(axis=0)
    later = np.minimum(ends + LATE_STEPS, steps - 1), np.arange(len(stores))
    risk = stores.risk_eur_mwh
    return (plan.meters.imposed_risks - 1) * np.maximum(risk[later] - risk[step], 0)


def _urgency_eur_mwh(plan: OwnPlan, step: int, now: Stores, from_kw: np.ndarray) -> np.ndarray:
    """By block and store. It rises with the hours that a store lags behind its plan's floor."""
    level_kwh = now.keep * now.start_kwh + now.inflow_kwh + now.change_kwh(from_kw)
    floor_kwh = plan.stores.level_min_kwh[step]
    lag_h = (floor_kwh - level_kwh) / (now.charge_max_kw * now.eff_in + 1e-9)
    is_behind = (lag_h > 1e-6) & (floor_kwh > now.level_min_kwh + 1e-6)
    return np.where(is_behind, URGENT_EUR_MWH * (1 + np.minimum(lag_h, 3)), -np.inf)


def is_there(now: Stores) -> np.ndarray:
    """Of a car's several stays, only the running one has power."""
    return now.charge_max_kw[0] + now.discharge_max_kw[0] > 0
