"""The homes as control finds them: pools for the fleet's model, and each device's demand now."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from domain.config import Pools
from domain.devices.fleet import Fleet
from domain.devices.link import FleetState
from domain.devices.stores import Stores
from domain.devices.types import PV
from domain.horizon import Horizon
from optimization.control.corridors import corridors_of
from optimization.control.probes import probes_kw
from optimization.control.promises import Promises
from optimization.homes.clearing import Clearing, share_on
from optimization.homes.demand import Demand, is_there
from optimization.homes.meters import Meters
from optimization.homes.own import OwnPlan, plan_homes
from optimization.homes.shifts import Answers
from optimization.model.plan import model_size
from optimization.pools import pooling
from optimization.pools.assets import Assets
from optimization.pools.leeway import Leeway
from optimization.pools.pooling import Group
from optimization.pools.unsteered import as_they_behave, out_of_reach, uncurtailed, unsteered

# How long the error of the last step is expected to last.
ERROR_MEMORY_H = {"load": 2.0, "home": 1.0, "pv": 2.0, "temperature": 8.0}
# Stores are told apart mostly by the next hours, as only the first step is carried out.
POOLING_MEMORY_H = 8.0
NO_POOL = -1


@dataclass(frozen=True)
class Lately:
    """What the last step showed of the forecasts."""

    step: int = 0
    load_kw: np.ndarray | None = None
    """By home, as measured."""
    sun_share: float = 0.0
    warmer_c: float = 0.0

    def only(self, homes: np.ndarray | slice, weights: np.ndarray | float = 1.0) -> Self:
        return (
            self if self.load_kw is None else replace(self, load_kw=self.load_kw[homes] * weights)
        )


@dataclass(frozen=True)
class Situation:
    """Some homes at the start of a plan, on forecasts that are corrected by what is measured."""

    assets: Assets
    state: FleetState
    horizon: Horizon
    lately: Lately
    price_eur_mwh: np.ndarray
    promises: Promises | None = None

    @cached_property
    def is_alone(self) -> np.ndarray:
        return unsteered(self.assets.fleet, self.state)

    @cached_property
    def stores(self) -> Stores:
        return as_they_behave(self.free, self.is_alone, self.assets, self.horizon)

    @cached_property
    def free(self) -> Stores:
        warmer_c = self.lately.warmer_c * self.horizon.fading(ERROR_MEMORY_H["temperature"])
        return self.assets.stores(self.state, self.horizon, warmer_c=warmer_c)

    @cached_property
    def homes_kw(self) -> tuple[np.ndarray, np.ndarray]:
        """Load and available PV, by step and home."""
        lately, (load_kw, sun_kw) = self.lately, self.assets.homes_kw(self.horizon)
        shared, own, sun = (
            self.horizon.fading(ERROR_MEMORY_H[name])[:, None] for name in ("load", "home", "pv")
        )
        if lately.load_kw is not None:
            passed = Horizon(lately.step + np.arange(2), np.zeros(1, dtype=int))
            error_kw = lately.load_kw - self.assets.homes_kw(passed)[0][0]
            shares = (load_kw + 1e-9) / (load_kw + 1e-9).sum(axis=1, keepdims=True)
            load_kw = load_kw + own * error_kw + (shared - own) * error_kw.sum() * shares
        sun_kw = sun_kw * (1 + lately.sun_share * sun)
        if self.promises is not None:
            sun_kw = sun_kw - self.promises.curtailed_kw(self.horizon, sun_kw.shape[1])
        return np.maximum(load_kw, 0), np.maximum(sun_kw, 0)

    def meters(self) -> Meters:
        return uncurtailed(self._meters, self.is_alone)

    def probes_kw(self, own_kw: np.ndarray) -> np.ndarray:
        fleet, state = self.assets.fleet, self.state
        is_probed = state.flagged(fleet, "probed") & ~out_of_reach(fleet, state)
        if not is_probed.any():
            return np.full(is_probed.shape, np.nan)
        now = self.free.at(0, self.free.start_kwh)
        sun_kw = self.homes_kw[1][0] * self._meters.may_curtail
        return probes_kw(fleet, is_probed, now, own_kw, sun_kw)

    @cached_property
    def _meters(self) -> Meters:
        return self.assets.meters(self.horizon, *self.homes_kw, self.price_eur_mwh)

    def planned(self) -> tuple[OwnPlan, np.ndarray]:
        """The homes' own plans, and by step and store what is promised; NaN where nothing is."""
        return self._planned

    @cached_property
    def _planned(self) -> tuple[OwnPlan, np.ndarray]:
        stores, meters = self.stores, self.meters()
        if self.promises is None:
            return plan_homes(stores, meters), np.broadcast_to(np.nan, stores.keep.shape)
        left, promised_kw = self.promises.imposed(stores, self.horizon)
        load_kw = meters.load_kw + stores.by_home(promised_kw, len(meters.fleet))
        is_bound = left.charge_max_kw < stores.charge_max_kw
        return plan_homes(left, replace(meters, load_kw=load_kw)), np.where(
            is_bound, promised_kw, np.nan
        )


@dataclass(frozen=True)
class Survey:
    pools: Leeway
    demand: Demand
    labels: np.ndarray
    """Each device's pool by slot and home, or NO_POOL."""
    load_kw: np.ndarray
    """By home, as expected in the first step, like `sun_kw`."""
    sun_kw: np.ndarray
    decides: np.ndarray
    probe_kw: np.ndarray
    """By device and home."""
    corridors: np.ndarray

    @classmethod
    def of(cls, situation: Situation, pools: Pools) -> Self:
        (plan, promised_kw), stores = situation.planned(), situation.stores
        leeway = Leeway.of(plan.stores, plan.meters, plan)
        weights = situation.horizon.fading(POOLING_MEMORY_H)
        used, labels = np.unique(pooling.assign(leeway.stores, pools, weights), return_inverse=True)
        now, (load_kw, sun_kw) = stores.at(0, stores.start_kwh), situation.homes_kw
        demand = Demand.of(plan, 0, now, promised_kw[0])
        return cls(
            leeway.pooled(labels, model_size(len(used))),
            demand,
            by_device(now, np.where(np.isnan(promised_kw[0]), labels, NO_POOL), plan.meters.fleet),
            load_kw[0],
            sun_kw[0],
            plan.meters.decides,
            situation.probes_kw(demand.least_kw),
            corridors_of(plan.meters.fleet, situation.free),
        )


def by_device(now: Stores, labels: np.ndarray, fleet: Fleet) -> np.ndarray:
    found, there = np.full((len(fleet.slots), len(fleet)), NO_POOL, np.int32), is_there(now)
    found[now.kind[there], now.home[there]] = labels[there]
    return found


class Steering:
    """Finds the prices at which the homes, each at its own meter, do what the pools should."""

    def __init__(
        self, clearing: Clearing, labels: np.ndarray, pools: Stores, decides: np.ndarray
    ) -> None:
        self._clearing, self._count, self._decides = clearing, len(pools), decides
        # After the pools come PV, and the devices that are in none.
        self._labels = np.where(labels == NO_POOL, self._count + 1, labels)
        self._labels = np.vstack([self._labels, np.full(labels.shape[1], self._count)])
        self._answers = Answers(clearing, self._labels, self._count + 2)
        self.is_own = pools.group == Group.OWN_PLAN
        taken_kw = self._answers.taken_kw(np.zeros(self._count + 2))
        least_kw = np.bincount(self._labels.ravel(), clearing.least_kw.ravel(), len(taken_kw))
        self.usual_kw = least_kw + taken_kw + self._answers.forced_kw
        """At the market's price: what each pool draws, then PV, then the rest."""

    def given_kw(self) -> float:
        """The PV that the model starts from. Where no meter decides, it curtails by itself."""
        clearing = self._clearing
        curtails = share_on(clearing.demand.curtails_eur_mwh - clearing.demand.export_eur_mwh)
        return (clearing.sun_kw * curtails) @ ~self._decides - self.usual_kw[-2]

    def shifted(self, pool_kw: np.ndarray, pv_kw: float, worth_eur_mwh: np.ndarray) -> Demand:
        """The demand with which the pools draw `pool_kw`, and PV gives `pv_kw`.

        Homes with plans of their own go only as far as drawing less, or more, is worth.
        """
        more_kw = np.append(pool_kw, -pv_kw) - self.usual_kw[:-1]
        shift = self._answers.shift_eur_mwh(np.append(more_kw, 0))[self._labels]
        is_own = np.append(self.is_own, [False, False])[self._labels]
        is_own[PV] = self._decides
        bounded = np.clip(shift, -worth_eur_mwh[0], worth_eur_mwh[1])
        return self._clearing.demand.shifted(np.where(is_own, bounded, shift))
