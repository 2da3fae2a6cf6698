"""What it would cost the homes, at their own meters, to move the fleet in a step soon to come."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from domain.devices.stores import Stores
from optimization.homes.clearing import Clearing
from optimization.homes.confines import Confines
from optimization.homes.demand import Demand, is_there
from optimization.homes.own import OwnPlan

# The changes of the price at which the homes are cleared. Between two, the cost is a line.
_RISES_EUR_MWH = np.array([6.0, 20, 50, 100, 160, 240, 400, 1500])
DEARER_EUR_MWH = np.concatenate([-_RISES_EUR_MWH[::-1], [0], _RISES_EUR_MWH])
SLICES = 64


@dataclass(frozen=True)
class Moves:
    """A store's value holds its recovery: the charges, wear and losses of making up later."""

    net_kw: np.ndarray
    """The fleet's meter at each of DEARER_EUR_MWH. It never rises."""
    firm_kw: tuple[float, float]
    """The least and the most that it can draw for the whole sustain time."""

    @classmethod
    def of(cls, plan: OwnPlan, step: int, sustain_h: float, backs: np.ndarray) -> Self:
        """Only devices that are there now can move, and only in the homes that `backs` marks."""
        tight, meters = plan.stores.reaching(), plan.meters
        path_kwh = np.where(meters.has_own_plan(tight), plan.level_kwh, tight.start_kwh)
        path_kwh = np.clip(path_kwh, tight.level_min_kwh, tight.level_max_kwh)
        planned_kw = tight.along_kw(path_kwh)[step]
        is_firm = (tight.firm_share[step] > 0) & is_there(plan.stores)
        drawn_kw = planned_kw * tight.presence[step] * ~is_firm
        load_kw = meters.load_kw[step] + tight.by_home(drawn_kw[None], len(meters.fleet))[0]

        then = plan.stores.at(step, path_kwh[step - 1] if step else tight.start_kwh)
        then = _between(then, -then.discharge_max_kw * is_firm, then.charge_max_kw * is_firm)
        confines = Confines.of(meters.fleet, meters.bounds, step, np.array(False))
        clearing, lasting = (
            Clearing(
                Demand.of(plan, step, stores), meters.fleet, load_kw, meters.sun_kw[step], confines
            )
            for stores in (then, _lasting(then, path_kwh[step], sustain_h))
        )
        usual_kw = clearing.answer_kw().sum(axis=0)

        def net_kw(homes: Clearing, dearer_eur_mwh: float) -> float:
            answer_kw = np.where(backs, homes.answer_kw(dearer_eur_mwh).sum(axis=0), usual_kw)
            return float(load_kw.sum() + answer_kw.sum())

        return cls(
            np.minimum.accumulate([net_kw(clearing, dearer) for dearer in DEARER_EUR_MWH]),
            (net_kw(lasting, DEARER_EUR_MWH[-1]), net_kw(lasting, DEARER_EUR_MWH[0])),
        )

    def headroom_kw(self, sign: int, schedule_kw: float) -> float:
        """`sign` is what a call does to consumption."""
        return max(sign * (self.firm_kw[sign > 0] - schedule_kw), 0)

    def cost_eur_mwh(
        self, sign: int, schedule_kw: float, ends_kw: np.ndarray, lacking_eur_mwh: float
    ) -> np.ndarray:
        """The mean cost of each part of a call, for parts that end so far from the schedule.

        It comes on top of the market's price. What no device can give costs `lacking_eur_mwh`.
        """
        sizes_kw = np.diff(ends_kw, prepend=0)
        moved_kw = ends_kw[:, None] - sizes_kw[:, None] * (np.arange(SLICES) + 0.5) / SLICES
        reached_kw, cost = (sign * each[::-sign] for each in (self.net_kw, -DEARER_EUR_MWH))
        wanted_kw = sign * schedule_kw + moved_kw
        return np.interp(wanted_kw, reached_kw, cost, right=lacking_eur_mwh).clip(0).mean(axis=1)


def _between(now: Stores, least_kw: np.ndarray, most_kw: np.ndarray) -> Stores:
    return replace(now, charge_max_kw=most_kw, discharge_max_kw=-least_kw)


def _lasting(now: Stores, end_kwh: np.ndarray, sustain_h: float) -> Stores:
    """With the corridor of one step so narrow that each swing could go on for `sustain_h`."""
    share = min(float(now.dt_h[0, 0]) / sustain_h, 1)
    return replace(
        now,
        level_min_kwh=end_kwh - share * (end_kwh - now.level_min_kwh),
        level_max_kwh=end_kwh + share * (now.level_max_kwh - end_kwh),
    )
