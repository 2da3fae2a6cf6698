"""Delivering reserve through a step, and the record of who did what."""

from collections.abc import Iterator
from time import perf_counter

import numpy as np
import pandas as pd

from domain.fleet import Fleet
from domain.link import FleetLink, Mean, Reading
from domain.products import (
    AFRR_DOWN,
    AFRR_UP,
    CONTROLS_PER_STEP,
    DEVICES,
    MFRR_DOWN,
    MFRR_UP,
    RESERVES,
    Reserve,
)
from domain.timegrid import STEP
from optimization.regulator import Decision, Regulator


class Follower:
    def __init__(self, fleet: Fleet, link: FleetLink) -> None:
        self._fleet, self._link = fleet, link
        self._tracking: list[pd.DataFrame] = []
        self._times: list[pd.Timestamp] = []
        self._contributions: list[dict[str, np.ndarray]] = []
        self.controller_s = 0.0

    def follow(
        self,
        time: pd.Timestamp,
        decision: Decision | None,
        schedule_kw: float,
        at_stake_kw: dict[Reserve, float],
        signal: Iterator[float],
    ) -> tuple[Reading, pd.DataFrame]:
        """The step's mean reading and its rows of tracking.

        `at_stake_kw` is the secondary reserve sold and the tertiary reserve called. Without a
        decision the devices follow their own controls, and the calls go unanswered.
        """
        calls = (
            {
                AFRR_UP: at_stake_kw[AFRR_UP] * max(value, 0),
                AFRR_DOWN: at_stake_kw[AFRR_DOWN] * max(-value, 0),
                MFRR_UP: at_stake_kw[MFRR_UP],
                MFRR_DOWN: at_stake_kw[MFRR_DOWN],
            }
            for value in signal
        )
        if decision is None:
            reading = self._link.apply(None)
            rows = [(reading.net_kw.sum(), 0.0, 0.0, *call.values()) for call in calls]
        else:
            reading, rows = self._regulate(time, decision, schedule_kw, calls)
        names = ("metered", "held_up", "held_down", *(reserve.name for reserve in RESERVES))
        tracking = pd.DataFrame(rows, columns=[f"{name}_kw" for name in names]).assign(
            time=pd.date_range(time, periods=len(rows), freq=STEP / len(rows), unit="us"),
            scheduled_kw=schedule_kw,
        )
        self._tracking.append(tracking)
        return reading, tracking

    def datasets(self) -> dict[str, pd.DataFrame]:
        found = {"tracking": pd.concat(self._tracking, ignore_index=True)} if self._tracking else {}
        if self._times:
            found["contributions"] = self._fleet.by_step_and_home(self._times, self._contributions)
        return found

    def _regulate(
        self,
        time: pd.Timestamp,
        decision: Decision,
        schedule_kw: float,
        calls: Iterator[dict[Reserve, float]],
    ) -> tuple[Reading, list[tuple[float, ...]]]:
        regulator = Regulator(decision, schedule_kw, self._fleet.pv_kwp)
        mean, rows, moved_kw = Mean(), [], np.zeros((2, len(DEVICES), len(self._fleet)))
        for call in calls:
            up_kw, down_kw = call[AFRR_UP] + call[MFRR_UP], call[AFRR_DOWN] + call[MFRR_DOWN]
            started = perf_counter()
            set_points = regulator.set_points(up_kw, down_kw)
            self.controller_s += perf_counter() - started
            reading = self._link.apply(set_points, CONTROLS_PER_STEP)
            regulator.observe(reading)
            if mean.count == 0:
                rest_kw, (least_kw, most_kw) = regulator.at_rest_kw(), regulator.range_kw()
                flexible_kw = schedule_kw - reading.load_kw.sum()
                held_kw = max(flexible_kw - least_kw.sum(), 0), max(most_kw.sum() - flexible_kw, 0)
            shed_kw = rest_kw - np.array([reading.ev_kw, reading.heat_pump_kw, -reading.pv_kw])
            if up_kw != down_kw:
                moved_kw[int(down_kw > up_kw)] += np.maximum(shed_kw * np.sign(up_kw - down_kw), 0)
            mean.add(**vars(reading))
            rows.append((reading.net_kw.sum(), *held_kw, *call.values()))
        parts = {
            "held_up": rest_kw - least_kw,
            "held_down": most_kw - rest_kw,
            "up": moved_kw[0] / mean.count,
            "down": moved_kw[1] / mean.count,
        }
        self._times.append(time)
        self._contributions.append(
            {
                f"{device}_{part}_kw": kw[n].clip(0).round(6)
                for part, kw in parts.items()
                for n, device in enumerate(DEVICES)
            }
        )
        return Reading(**mean.values()), rows
