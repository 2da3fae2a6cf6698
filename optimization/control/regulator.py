"""The ten-second controller, which clears each home on its readings and follows the calls."""

from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from typing import Any, Self

import numpy as np

from domain.devices.fleet import Fleet
from domain.devices.link import Reading, SetPoints
from domain.devices.types import DEVICES, PV
from domain.markets.products import CONTROLS_PER_STEP
from optimization.control import keeping
from optimization.control.feedback import Feedback
from optimization.control.stepping import in_steps
from optimization.homes.clearing import Clearing
from optimization.homes.confines import Confines
from optimization.homes.demand import Demand

# The changes of the price at which the homes are cleared. Between two, their answers are mixed.
RUNGS_EUR_MWH = (4.0, 12.0, 40.0, 120.0, 400.0, 1.5e4, 1e5)
# The most that homes pay for following a ramp. Assumed.
FOR_RAMP_EUR_MWH = 400.0
NO_RAMP_KW = np.zeros(CONTROLS_PER_STEP)


@dataclass(frozen=True)
class Decision:
    """A plan's first step."""

    demand: Demand
    load_kw: np.ndarray
    """By home as expected, like `sun_kw`, until the step's first reading is in."""
    sun_kw: np.ndarray
    offset_kw: float = 0.0
    """The imbalance that the plan takes on purpose; positive draws more than is due."""
    spare_eur_mwh: float = np.inf
    """The most that keeping to the schedule is worth while no call runs."""
    steers: tuple[str, ...] = DEVICES
    trade_kw: float = 0.0
    """To buy for the step whose continuous trading closes now."""
    sun_limit_kw: np.ndarray | float = np.inf
    """What is promised to a grid operator."""
    is_alone: np.ndarray | bool = False
    """By device and home, like `probe_kw`: those that are planned as they behave."""
    probe_kw: np.ndarray | float = np.nan
    is_silent: np.ndarray | bool = False
    """By home."""
    target_c: np.ndarray | float = np.nan
    """By device and home. A slow device counts as alone, and its command stands for a probe."""
    range_kw: np.ndarray | float = np.nan
    """Likewise, after the two ends."""
    keeps: bool = False
    """Whether the homes keep to the schedule even while no reserve is at stake."""
    primary_kw: np.ndarray | float = 0.0
    """By device and home, its slice of the FCR that is sold."""
    dim_kw: np.ndarray | float = np.nan
    """As in `Confines`, like the next two."""
    location_kw: np.ndarray | float = np.inf
    is_beyond: np.ndarray | bool = False
    backs: np.ndarray | bool = True
    """By home. The others are outside the pool's control area, and no call moves them."""
    beyond_call_kw: float = 0.0
    """By how much a call is overshot, so that noise at the meter is no shortfall."""

    def heard(self, reading: Reading) -> Reading:
        """With what the plan expects in place of what silent homes do not tell."""
        if not np.any(self.is_silent):
            return reading
        expected = (self.load_kw, np.vstack([self.demand.least_kw, -self.sun_kw]), self.sun_kw)
        told = (reading.load_kw, reading.device_kw, reading.pv_available_kw)
        load_kw, device_kw, sun_kw = (
            np.where(self.is_silent, *both) for both in zip(expected, told, strict=True)
        )
        return Reading(load_kw, device_kw, sun_kw, reading.outdoor_c)

    def arrays(self) -> dict[str, Any]:
        """For a file."""
        own = {name: values for name, values in vars(self).items() if name != "demand"}
        return own | vars(self.demand)

    @classmethod
    def of(cls, saved: Mapping[str, np.ndarray]) -> Self:
        demand = Demand(**{field.name: saved[field.name] for field in fields(Demand)})
        numbers = (float(saved[name]) for name in ("offset_kw", "spare_eur_mwh"))
        own = cls(demand, saved["load_kw"], saved["sun_kw"], *numbers)  # type: ignore[arg-type]
        # A plan of an earlier release lacks the last ones.
        names = (
            *("sun_limit_kw", "is_alone", "probe_kw", "is_silent", "target_c", "range_kw"),
            *("primary_kw", "dim_kw", "location_kw", "backs", "beyond_call_kw"),
        )
        given: dict[str, Any] = {name: saved[name] for name in names if name in saved}
        return replace(own, **given, keeps=bool(saved.get("keeps", False)))


class Regulator:
    """Powers are consumption, by device and home."""

    def __init__(
        self,
        decision: Decision,
        schedule_kw: float,
        fleet: Fleet,
        reading: Reading | None = None,
        feedback: Feedback | None = None,
    ) -> None:
        """`feedback` outlives the regulator, which only reads it."""
        self._decision, self.schedule_kw, self._fleet = decision, schedule_kw, fleet
        self._feedback, shape = feedback, (len(fleet.names), len(fleet))
        self._is_alone = np.broadcast_to(
            ~fleet.is_among(decision.steers)[:, None] | decision.is_alone, shape
        )
        is_beyond = self._is_alone | decision.is_beyond
        self._confines = Confines(fleet, decision.dim_kw, decision.location_kw, is_beyond)
        self._beyond_kw = 0.0
        self._seen_kw: tuple[np.ndarray, np.ndarray] | None = None
        if reading is None:
            self._clear(decision.demand, decision.load_kw, decision.sun_kw)
        else:
            self.observe(reading)

    def observe(self, reading: Reading) -> None:
        reading = self._decision.heard(reading)
        seen_kw, demand = (reading.load_kw, reading.pv_available_kw), self._decision.demand
        is_news = self._seen_kw is None or not all(map(np.array_equal, seen_kw, self._seen_kw))
        if self._is_alone[:PV].any():
            drawn_kw, is_alone = reading.device_kw[:PV], self._is_alone[:PV]
            # Behind a location's limit, the others must make way for them.
            is_news |= self._confines.limits
            if is_news:
                demand = demand.fixed(is_alone, drawn_kw)
            # What the other devices draw beyond that counts as load.
            known_kw = (demand if is_news else self._clearing.demand).least_kw
            self._beyond_kw = (drawn_kw - known_kw)[is_alone].sum()
        if is_news:
            self._seen_kw = seen_kw
            self._clear(demand, *seen_kw)

    def standing(self, dearer_eur_mwh: float = 0.0) -> SetPoints:
        """Where no reserve is at stake, each home answers a price and nothing else."""
        return self._as_taken(self._as_sent(self._clearing.standing(dearer_eur_mwh)))

    def keeping_eur_mwh(self, metered_kw: np.ndarray, ramp_kw: np.ndarray = NO_RAMP_KW) -> float:
        """The change of price that ends the step on its programme, given its slots so far."""
        if not self._decision.keeps or np.isnan(self.schedule_kw):
            return 0.0
        target_kw = keeping.target_kw(self.schedule_kw, metered_kw - ramp_kw[: len(metered_kw)])
        target_kw += ramp_kw[len(metered_kw) :][: keeping.REVIEW_SLOTS].mean()
        target_kw -= self._load_kw + self._beyond_kw
        return keeping.dearer_eur_mwh(
            lambda eur_mwh: self._answer(eur_mwh, None)[1] - target_kw,
            self._decision.spare_eur_mwh,
        )

    def set_points(self, up_kw: float, down_kw: float) -> SetPoints:
        return self.commands(up_kw, down_kw)[0]

    def commands(
        self, up_kw: float, down_kw: float, ramp_kw: float = 0.0
    ) -> tuple[SetPoints, np.ndarray]:
        """Meet the target with the devices that it costs least to move.

        Beside the set-points comes what feedback may hold each device to, or NaN.
        """
        power_kw = self._meeting_kw(up_kw, down_kw, ramp_kw, self._feedback)
        if self._feedback is not None and (is_stuck := self._feedback.is_stuck).any():
            # They are told what they would be told anyway, so nothing winds up against them.
            power_kw = np.where(is_stuck, self._meeting_kw(up_kw, down_kw, ramp_kw), power_kw)
        sent = self._as_sent(self._clearing.set_points(power_kw))
        # A car that needs less than its charger's minimum stops when it likes.
        due_kw = np.where(np.abs(sent.device_kw - power_kw) < 1e-3, power_kw, np.nan)
        due_kw[PV] = -sent.device_kw[PV]
        return self._as_taken(sent), np.where(self._is_alone, np.nan, due_kw)

    @property
    def counts(self) -> np.ndarray:
        """The devices that back reserve now."""
        is_stuck = self._feedback is not None and self._feedback.is_stuck
        return ~(self._is_alone | is_stuck) & self._decision.backs

    def at_rest_kw(self, ramp_kw: float = 0.0) -> np.ndarray:
        """What each device would draw without a call."""
        return self._meeting_kw(0, 0, ramp_kw, self._feedback)

    def range_kw(self) -> tuple[np.ndarray, np.ndarray]:
        most, feedback = RUNGS_EUR_MWH[-1], self._feedback
        return self._answer(most, feedback)[0], self._answer(-most, feedback)[0]

    def _clear(self, demand: Demand, load_kw: np.ndarray, sun_kw: np.ndarray) -> None:
        sun_kw = np.minimum(sun_kw, self._decision.sun_limit_kw)
        self._clearing = Clearing(demand, self._fleet, load_kw, sun_kw, self._confines)
        self._load_kw = load_kw.sum()
        self._answers: dict[float, tuple[np.ndarray, float]] = {}

    def _answer(self, dearer_eur_mwh: float, feedback: Feedback | None) -> tuple[np.ndarray, float]:
        if dearer_eur_mwh not in self._answers:
            power_kw = self._clearing.answer_kw(dearer_eur_mwh)
            if dearer_eur_mwh and not np.all(self._decision.backs):
                power_kw = np.where(self._decision.backs, power_kw, self._answer(0.0, None)[0])
            self._answers[dearer_eur_mwh] = power_kw, power_kw.sum()
        if feedback is None or not (is_stuck := feedback.is_stuck).any():
            return self._answers[dearer_eur_mwh]
        power_kw = np.where(is_stuck, feedback.stuck_kw, self._answers[dearer_eur_mwh][0])
        return power_kw, power_kw.sum()

    def _meeting_kw(
        self, up_kw: float, down_kw: float, ramp_kw: float, feedback: Feedback | None = None
    ) -> np.ndarray:
        # Delivery is measured from the schedule, so an offset against a call has to wait.
        offset_kw = self._decision.offset_kw
        offset_kw *= not (up_kw if offset_kw > 0 else down_kw)
        target_kw = self.schedule_kw + offset_kw + down_kw - up_kw - self._load_kw - self._beyond_kw
        beyond_kw = self._decision.beyond_call_kw
        target_kw += np.clip(down_kw - up_kw, -beyond_kw, beyond_kw)
        target_kw += ramp_kw - (feedback.excess_kw[0] if feedback else 0.0)
        near_kw, near_total_kw = self._answer(0.0, feedback)
        sign = 1 if near_total_kw > target_kw else -1
        most = np.inf if (up_kw if sign > 0 else down_kw) else self._decision.spare_eur_mwh
        if sign * ramp_kw < 0 and most < FOR_RAMP_EUR_MWH:
            # The ramp is worth more than the schedule, but only by its own size.
            furthest_kw = self._answer(sign * most, feedback)[1] + ramp_kw
            target_kw, most = sign * max(sign * target_kw, sign * furthest_kw), FOR_RAMP_EUR_MWH
        for rung in RUNGS_EUR_MWH:
            far_kw, far_total_kw = self._answer(sign * min(rung, most), feedback)
            if sign * (far_total_kw - target_kw) < 0:
                apart_kw = far_total_kw - near_total_kw
                mixed_kw = self._mixed_kw(near_kw, far_kw, target_kw - near_total_kw, apart_kw)
                return self._clearing.held_kw(mixed_kw)
            near_kw, near_total_kw = far_kw, far_total_kw
        return near_kw

    def _mixed_kw(
        self, near_kw: np.ndarray, far_kw: np.ndarray, wanted_kw: float, apart_kw: float
    ) -> np.ndarray:
        change_kw, share = far_kw - near_kw, wanted_kw / apart_kw
        if not (chargers := self._fleet.least_kw):
            return near_kw + share * change_kw
        # A charger cannot start in part, so such homes change over whole, one after the other.
        starts = [(np.sign(near_kw[n]) != np.sign(far_kw[n])) & (chargers[n] > 0) for n in chargers]
        homes = np.flatnonzero(np.any(starts, axis=0))
        steps_kw = change_kw[:, homes].sum(axis=0)
        goes = np.abs(steps_kw.cumsum() - steps_kw / 2) < share * np.abs(steps_kw.sum())
        rest_kw = apart_kw - steps_kw.sum()
        share = (wanted_kw - steps_kw @ goes) / rest_kw if abs(rest_kw) > 1e-9 else 0.0
        shares = np.full(len(self._fleet), np.clip(share, 0, 1))
        shares[homes] = goes
        return near_kw + shares * change_kw

    def _as_taken(self, sent: SetPoints) -> SetPoints:
        decision, fleet, sent = self._decision, self._fleet, in_steps(sent, self._fleet)
        if np.ndim(held_kw := np.asarray(decision.primary_kw)):
            sent = replace(sent, primary_kw={n: held_kw[n] for n in fleet.followers})
        if not np.ndim(decision.target_c):
            return sent
        target_c, slow_kw = np.asarray(decision.target_c), np.asarray(decision.range_kw)
        range_kw = {
            n: np.where(fleet.is_slow[n], slow_kw[:, n], sent.follows_kw(n))
            for n in fleet.followers
        }
        return replace(sent, range_kw=range_kw, target_c={n: target_c[n] for n in fleet.targets})

    def _as_sent(self, sent: SetPoints) -> SetPoints:
        """Devices that are left alone get a probe or nothing, and PV keeps to what is promised."""
        decision, sent_kw = self._decision, sent.device_kw
        if np.any(decision.is_alone):
            is_alone = np.broadcast_to(decision.is_alone, sent_kw.shape)
            np.copyto(sent_kw, decision.probe_kw, where=is_alone)
            sent_kw[PV, is_alone[PV]] *= -1
            for place, range_kw in sent.range_kw.items():
                range_kw[:, is_alone[place]] = np.nan
        sent_kw[PV] = np.minimum(sent_kw[PV], decision.sun_limit_kw)
        if np.any(decision.is_alone) and self._confines.dims:
            self._dim(sent)
        return sent

    def _dim(self, sent: SetPoints) -> None:
        """In place. Probes and the commands of slow devices have passed no clearing."""
        clearing, sent_kw = self._clearing, sent.device_kw[:PV]
        stores_kw = np.where(np.isnan(sent_kw), clearing.least_kw[:PV], sent_kw)
        asked_kw = np.vstack([stores_kw, -np.fmin(sent.device_kw[PV], clearing.sun_kw)])
        left_kw = self._confines.dimmed_kw(clearing.load_kw, asked_kw, clearing.least_kw)[:PV]
        is_cut = (left_kw < sent_kw - 1e-3) & ~np.isnan(self._decision.dim_kw)
        np.copyto(sent_kw, left_kw, where=is_cut)
        for place, range_kw in sent.range_kw.items():
            np.minimum(range_kw, np.where(is_cut[place], left_kw[place], np.inf), out=range_kw)
