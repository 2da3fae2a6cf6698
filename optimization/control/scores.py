"""Each device's running score for following its commands."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from domain.devices.dimming import DIM_LIMIT
from domain.devices.fleet import Fleet
from domain.devices.link import FleetLink, FleetState, Mean, Reading, SetPoints
from domain.markets.products import CONTROLS_PER_STEP
from domain.timegrid import STEP, STEPS_PER_HOUR
from optimization.control.evidence import columns_of, verdicts

# Two misses in a row make a sound device stray, and two to four hits bring it back.
WEIGHT, STRAYS_BELOW, FOLLOWS_ABOVE = 1 / 3, 0.5, 0.75
# One that has just followed is tried again sooner. A step alone in between lets it show a move.
HOPEFUL_ABOVE, HOPEFUL_STEPS = 0.25, 2


@dataclass(frozen=True)
class Scores:
    """Arrays are by device and home, and change in place."""

    fleet: Fleet
    score: np.ndarray
    strays: np.ndarray
    last: dict[str, np.ndarray]
    """The telemetry of the newest step, by home."""

    @classmethod
    def untried(cls, fleet: Fleet) -> Self:
        shape = len(fleet.names), len(fleet)
        last = {name: np.full(len(fleet), np.nan) for name in columns_of(fleet)}
        return cls(fleet, np.ones(shape), np.zeros(shape, bool), last)

    def add(self, rows: Mapping[str, np.ndarray], homes: np.ndarray | None = None) -> None:
        """Take in the next steps of all homes, or of some. Arrays are by step and home."""
        fleet, own = (self.fleet, slice(None)) if homes is None else (self.fleet.only(homes), homes)
        before = {name: np.vstack([old[own], rows[name][:-1]]) for name, old in self.last.items()}
        score, strays = self.score[:, own], self.strays[:, own]
        for verdict in verdicts(fleet, rows, before).swapaxes(0, 1):
            score = np.where(np.isnan(verdict), score, score + WEIGHT * (verdict - score))
            strays = score < np.where(strays, FOLLOWS_ABOVE, STRAYS_BELOW)
        self.score[:, own], self.strays[:, own] = score, strays
        for name, old in self.last.items():
            old[own] = rows[name][-1]

    def marked(self, state: FleetState) -> FleetState:
        """With NAME_strays, and NAME_probed for those of them that get a command in this step."""
        if not self.strays.any():
            return state
        turn = state.time.value // STEP.value + np.arange(len(self.fleet))
        every = np.where(self.score > HOPEFUL_ABOVE, HOPEFUL_STEPS, STEPS_PER_HOUR)
        flags = {"strays": self.strays.copy(), "probed": self.strays & (turn % every == 0)}
        names = list(enumerate(self.fleet.names))
        return state.but(
            **{f"{name}_{flag}": each[n] for flag, each in flags.items() for n, name in names}
        )

    @property
    def straying_ids(self) -> np.ndarray:
        return self.fleet.customer_id[self.strays.any(axis=0)]

    def frame(self) -> pd.DataFrame:
        """A row for each device that a home has."""
        home, device = np.nonzero(np.transpose(self.fleet.sizes_kw) > 0)
        return pd.DataFrame(
            {
                "customer_id": self.fleet.customer_id[home],
                "device": np.array(self.fleet.names)[device],
                "score": self.score[device, home].round(3),
                "strays": self.strays[device, home],
            }
        )


class Scored:
    """A `FleetLink` that keeps the scores up to date with the steps that pass through it."""

    def __init__(self, link: FleetLink, scores: Scores) -> None:
        self._link, self._scores, self._mean = link, scores, Mean()
        self.strayed = scores.strays.any(axis=0)
        """The homes in which a device has strayed at any time."""

    def measure(self) -> FleetState:
        return self._link.measure()

    def apply(self, set_points: SetPoints | None, slots: int = CONTROLS_PER_STEP) -> Reading:
        if not self._mean.count:
            self._start = self.measure()
        reading = self._link.apply(set_points, slots)
        self._sent = set_points or SetPoints.none(self._scores.fleet)
        self._mean.add(slots, vars(reading) | {"sent_kw": self._sent.device_kw})
        if self._mean.count == CONTROLS_PER_STEP:
            self._finish_step()
        return reading

    def _finish_step(self) -> None:
        fleet, means, end = self._scores.fleet, self._mean.values(), self.measure()
        heard = ~self._start.is_silent
        row = dict(zip(fleet.sent, np.where(heard, means.pop("sent_kw"), np.nan), strict=True))
        for place, name in fleet.targets.items():
            row[name] = np.where(heard, self._sent.holds_c(place), np.nan)
            row |= {n: end[n] for n in fleet.slots[place].named(fleet.slots[place].type.reports)}
        reading = Reading(**means)
        row |= reading.powers_kw(fleet) | {name: end[name] for name in fleet.levels}
        row["net_kw"] = reading.net_kw
        row[DIM_LIMIT] = vars(self._start).get(DIM_LIMIT, np.full(len(fleet), np.nan))
        for slot in fleet.chargers.values():
            was, stays = (slot.view(state).ev_plugged for state in (self._start, end))
            row |= slot.named({"ev_plugged": was, "ev_leaves": was & ~stays})
        self._scores.add({name: values[None] for name, values in row.items()})
        self.strayed |= self._scores.strays.any(axis=0)
        self._mean = Mean()
