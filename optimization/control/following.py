"""Delivering reserve through a step, and the record of who did what."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import groupby
from time import perf_counter
from typing import Self

import numpy as np
import pandas as pd

from domain.devices.fleet import Fleet
from domain.devices.link import FleetLink, Mean, Reading, SetPoints
from domain.markets.products import (
    AFRR_DOWN,
    AFRR_UP,
    CONTROLS_PER_STEP,
    MFRR_DOWN,
    MFRR_UP,
    RESERVES,
    SLOT,
    Reserve,
)
from domain.timegrid import STEP
from optimization.control.evidence import tolerance_kw
from optimization.control.feedback import EXACT_KW, Feedback
from optimization.control.keeping import REVIEW_SLOTS
from optimization.control.regulator import NO_RAMP_KW, Decision, Regulator

TRACKED = [
    f"{name}_kw" for name in ("metered", "held_up", "held_down", *(r.name for r in RESERVES))
]
PARTS = ("held_up", "held_down", "up", "down")
# To be quick, a replay reads once a minute where nothing is under way. Without reserve it reads
# every three, and only if load or sun have been moving within steps.
STEADY_SLOTS, RESTLESS_SLOTS = 6, 18


@dataclass(frozen=True)
class Call:
    """What the operator asks for in ten seconds, in the order of RESERVES."""

    asked_kw: tuple[float, float, float, float]
    ramp_kw: float = 0.0
    """How far the programme that it counts from is above the step's schedule."""

    @classmethod
    def of(cls, at_stake_kw: dict[Reserve, float], signal: float, ramp_kw: float = 0.0) -> Self:
        """`at_stake_kw` is the secondary reserve sold and the tertiary reserve called."""
        up_kw, down_kw = at_stake_kw[AFRR_UP], at_stake_kw[AFRR_DOWN]
        tertiary_kw = at_stake_kw[MFRR_UP], at_stake_kw[MFRR_DOWN]
        return cls((up_kw * max(signal, 0), down_kw * max(-signal, 0), *tertiary_kw), ramp_kw)

    @property
    def up_down_kw(self) -> tuple[float, float]:
        return sum(self.asked_kw[0::2]), sum(self.asked_kw[1::2])


@dataclass(frozen=True)
class Tally:
    """A step's calls and what came of them. It holds arrays only, so that it can be saved."""

    rows_kw: np.ndarray
    """By ten seconds and TRACKED; NaN until booked."""
    parts_kw: np.ndarray
    """By PARTS, device and home."""
    rest_kw: np.ndarray
    """What each device draws without a call; NaN until a plan is followed."""
    held_kw: np.ndarray
    """Up and down from the schedule."""

    @classmethod
    def empty(cls, fleet: Fleet) -> Self:
        return cls(
            np.full((CONTROLS_PER_STEP, len(TRACKED)), np.nan),
            np.zeros((len(PARTS), len(fleet.names), len(fleet))),
            np.full((len(fleet.names), len(fleet)), np.nan),
            np.zeros(2),
        )

    def book(self, slots: range, call: Call, reading: Reading, regulator: Regulator | None) -> None:
        """`regulator` has seen the reading. Without one, nothing is held."""
        if regulator is None:
            self.rows_kw[slots] = (reading.net_kw.sum(), 0.0, 0.0, *call.asked_kw)
            return
        if np.isnan(self.rest_kw[0, 0]):
            self.rest_kw[:], (least_kw, most_kw) = regulator.at_rest_kw(), regulator.range_kw()
            self.parts_kw[:2] = self.rest_kw - least_kw, most_kw - self.rest_kw
            self.parts_kw[:2] *= regulator.counts
            flexible_kw = regulator.schedule_kw - reading.load_kw.sum()
            self.held_kw[:] = flexible_kw - least_kw.sum(), most_kw.sum() - flexible_kw
        up_kw, down_kw = call.up_down_kw
        if up_kw != down_kw:
            rest_kw = regulator.at_rest_kw(call.ramp_kw) if call.ramp_kw else self.rest_kw
            shed_kw = (rest_kw - reading.device_kw) * regulator.counts
            moved_kw = np.maximum(shed_kw * np.sign(up_kw - down_kw), 0)
            self.parts_kw[2 + (down_kw > up_kw)] += moved_kw * len(slots) / CONTROLS_PER_STEP
        held_kw = max(self.held_kw[0] + call.ramp_kw, 0), max(self.held_kw[1] - call.ramp_kw, 0)
        self.rows_kw[slots] = (reading.net_kw.sum(), *held_kw, *call.asked_kw)

    def tracking(self, time: pd.Timestamp, programme_kw: np.ndarray | float) -> pd.DataFrame:
        slots = pd.date_range(time, periods=CONTROLS_PER_STEP, freq=SLOT)
        rows = pd.DataFrame(self.rows_kw, columns=TRACKED)
        return rows.assign(time=slots.as_unit("us"), scheduled_kw=programme_kw)

    def contributions(self, fleet: Fleet) -> dict[str, np.ndarray]:
        return {
            f"{device}_{part}_kw": kw.clip(0).round(6)
            for part, by_device in zip(PARTS, self.parts_kw, strict=True)
            for device, kw in zip(fleet.names, by_device, strict=True)
        }


def hold(
    decision: Decision, fleet: Fleet, link: FleetLink, slots: int = CONTROLS_PER_STEP
) -> Reading:
    """A step without reserve. Homes are cleared on its first reading, and every `slots` after."""
    return _hold(decision, fleet, link, slots)[0]


def _hold(
    decision: Decision,
    fleet: Fleet,
    link: FleetLink,
    slots: int,
    schedule_kw: float = np.nan,
    ramp_kw: np.ndarray = NO_RAMP_KW,
) -> tuple[Reading, bool]:
    """Also whether load or sun have moved within the step."""
    mean, regulator = Mean(), Regulator(decision, schedule_kw, fleet)
    metered_kw = np.zeros(CONTROLS_PER_STEP)

    def apply(count: int) -> Reading:
        dearer_eur_mwh = regulator.keeping_eur_mwh(metered_kw[: mean.count], ramp_kw)
        reading = link.apply(regulator.standing(dearer_eur_mwh), count)
        metered_kw[mean.count :] = decision.heard(reading).net_kw.sum()
        mean.add(count, vars(reading))
        return reading

    first = reading = apply(1)
    while left := CONTROLS_PER_STEP - mean.count:
        regulator.observe(reading)
        reading = apply(min(slots, left))
    return Reading(**mean.values()), _differ(first, reading)


class Follower:
    """Runs a replay's steps. It knows of the fleet only what the readings show."""

    def __init__(
        self, fleet: Fleet, link: FleetLink, meter: Callable[[], Reading] | None = None
    ) -> None:
        """`meter` tells what really flowed in the last reading, for the stored tracking alone."""
        self._meter, self._metered_kw = meter, np.zeros(CONTROLS_PER_STEP)
        self._fleet, self._link, self._slack_kw = fleet, link, tolerance_kw(fleet)
        self._feedback, self._is_restless = Feedback.empty(fleet), False
        self._tracking: list[pd.DataFrame] = []
        self._times: list[pd.Timestamp] = []
        self._contributions: list[dict[str, np.ndarray]] = []
        self.controller_s = 0.0

    def hold(
        self, decision: Decision, schedule_kw: float = np.nan, ramp_kw: np.ndarray = NO_RAMP_KW
    ) -> Reading:
        slots = RESTLESS_SLOTS if self._is_restless else CONTROLS_PER_STEP
        slots = REVIEW_SLOTS if decision.keeps else slots
        reading, self._is_restless = _hold(
            decision, self._fleet, self._link, slots, schedule_kw, ramp_kw
        )
        return reading

    def follow(
        self,
        time: pd.Timestamp,
        decision: Decision | None,
        schedule_kw: float,
        at_stake_kw: dict[Reserve, float],
        signal: Iterator[float],
        ramp_kw: np.ndarray = NO_RAMP_KW,
    ) -> tuple[Reading, pd.DataFrame]:
        """The step's mean reading and its rows of tracking.

        Without a decision the devices follow their own controls, and the calls go unanswered.
        """
        tally = Tally.empty(self._fleet)
        calls = map(partial(Call.of, at_stake_kw), signal, ramp_kw.tolist())
        if decision is None:
            reading = self._apply(None, range(CONTROLS_PER_STEP))
            for slots, call in _runs(calls):
                tally.book(slots, call, reading, None)
        else:
            if self._times[-1:] != [time - STEP]:
                self._feedback = Feedback.empty(self._fleet)
            self._feedback.next_step()
            reading = self._regulate(decision, schedule_kw, calls, tally)
            self._times.append(time)
            self._contributions.append(tally.contributions(self._fleet))
        tracking = tally.tracking(time, schedule_kw + ramp_kw)
        self._tracking.append(tracking.assign(metered_kw=self._metered_kw.copy()))
        return reading, tracking

    def datasets(self) -> dict[str, pd.DataFrame]:
        found = {"tracking": pd.concat(self._tracking, ignore_index=True)} if self._tracking else {}
        if self._times:
            found["contributions"] = self._fleet.by_step_and_home(self._times, self._contributions)
        return found

    def _regulate(
        self, decision: Decision, schedule_kw: float, calls: Iterator[Call], tally: Tally
    ) -> Reading:
        mean, feedback, last = Mean(), self._feedback, None
        regulator = Regulator(decision, schedule_kw, self._fleet, feedback=feedback)
        for run, call in _runs(calls):
            while left := run.stop - mean.count:
                started = perf_counter()
                set_points, due_kw = regulator.commands(*call.up_down_kw, call.ramp_kw)
                self.controller_s += perf_counter() - started
                count = min(self._slots(due_kw, last, decision), left) if left > 1 else 1
                slots = range(mean.count, mean.count + count)
                reading = self._apply(set_points, slots)
                feedback.sent(due_kw, count)
                feedback.metered(reading, self._slack_kw)
                regulator.observe(reading)
                tally.book(slots, call, reading, regulator)
                mean.add(count, vars(reading))
                self._is_restless |= last is not None and _differ(last, reading)
                last = reading
        return Reading(**mean.values())

    def _apply(self, set_points: SetPoints | None, slots: range) -> Reading:
        reading = self._link.apply(set_points, len(slots))
        self._metered_kw[slots] = (self._meter() if self._meter else reading).net_kw.sum()
        return reading

    def _slots(self, due_kw: np.ndarray, last: Reading | None, decision: Decision) -> int:
        """For how long commands may stand without a reading, as none would bring news."""
        feedback = self._feedback
        is_same = np.array_equal(due_kw.astype(np.float32), feedback.recent_kw[0], equal_nan=True)
        if last is None or self._is_restless or not is_same:
            return 1
        if not feedback.has_arrived(last):
            return STEADY_SLOTS if feedback.is_steady() else 1
        return STEADY_SLOTS if np.any(decision.is_alone) else CONTROLS_PER_STEP


def _differ(one: Reading, other: Reading) -> bool:
    moved_kw = one.load_kw - other.load_kw, one.pv_available_kw - other.pv_available_kw
    return bool(np.abs(moved_kw).max() > EXACT_KW)


def _runs(calls: Iterator[Call]) -> Iterator[tuple[range, Call]]:
    """The slots through which a call stays the same."""
    start = 0
    for call, run in groupby(calls):
        yield range(start, start := start + len(list(run))), call
