"""The telemetry of a simulated fleet."""

from dataclasses import replace

import numpy as np
import pandas as pd

from connectors.simulated.fleet import SimulatedFleet
from connectors.simulated.stored import written
from domain.devices.arrays import ByName
from domain.devices.baseline import Row, Twin
from domain.devices.dimming import DIM_LIMIT, under
from domain.devices.gauge import Gauge
from domain.devices.link import FleetState, Mean, Reading, SetPoints
from domain.devices.types import PV
from domain.markets.primary import CONTAINED, asked_share
from domain.markets.products import CONTROLS_PER_STEP
from domain.schemas.delivery import MEMORY, TRUE
from domain.timegrid import STEP


class Recorder:
    """A `FleetLink` that books the true powers, and the baseline that follows from the reports."""

    def __init__(
        self,
        steered: SimulatedFleet,
        twin: Twin,
        gauge: Gauge | None = None,
        last: ByName | None = None,
    ) -> None:
        """`last` is the telemetry of the step before, from which the `gauge` counts on."""
        self._gauge, self._last = gauge or Gauge.of(twin.fleet), {} if last is None else last
        self._fleet, self._steered, self._twin = twin.fleet, steered, twin
        self._times: list[pd.Timestamp] = []
        self._rows: list[dict[str, np.ndarray]] = []
        self._givers = [n for n, slot in enumerate(twin.fleet.slots) if slot.type.feeds_back]
        self._contained_kw = np.zeros((len(CONTAINED), len(twin.fleet)))
        self._mean, self._is_exact = Mean(), steered.is_exact

    def measure(self) -> FleetState:
        return self._twin.estimates.state(self._told())

    def _told(self) -> FleetState:
        return self._gauge.state(self._steered.measure(), self._last)

    def apply(self, set_points: SetPoints | None, slots: int = CONTROLS_PER_STEP) -> Reading:
        steered = self._steered
        if self._mean.count == 0:
            self._truth, self._step = steered.truth(), steered.step
            self._state = self._truth if self._is_exact else self._told()
        reading = steered.apply(set_points, slots)
        self._sent = set_points or SetPoints.none(self._fleet)
        sent_kw = self._sent.device_kw
        given_kw = np.maximum(-steered.metered.device_kw[self._givers], 0)
        if self._sent.primary_kw and (frequency_hz := steered.measured_hz(slots)) is not None:
            sent_kw, given_kw = self._book_answers(frequency_hz, given_kw)
        self._mean.add(slots, vars(steered.metered) | {"sent_kw": sent_kw, "given_kw": given_kw})
        if self._mean.count == CONTROLS_PER_STEP:
            self._finish_step()
        return reading

    def telemetry(self) -> pd.DataFrame:
        steps = list(self._rows)
        if not self._is_exact:
            everyone = np.ones(len(self._fleet), dtype=bool)
            steps[-1] = steps[-1] | {MEMORY: written(self._steered.memory(), everyone)}
        rows = self._fleet.by_step_and_home(self._times, steps)
        return rows.assign(known_at=rows["time"] + STEP)

    def _book_answers(
        self, frequency_hz: np.ndarray, given_kw: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """What the frequency asks counts as commanded, and each answer upward as a discharge."""
        places, steered, share = self._fleet.followers, self._steered, asked_share(frequency_hz)
        held_kw = np.nan_to_num([self._sent.stands_for_kw(place) for place in places])
        up_kw, down_kw = (
            0 * np.array([held_kw] * 2) if steered.answers_kw is None else steered.answers_kw
        )
        parts_kw = np.sum([held_kw, held_kw * np.abs(share).mean(), up_kw, down_kw], axis=1)
        self._contained_kw += parts_kw * len(share) / CONTROLS_PER_STEP
        sent_kw, rows = self._sent.device_kw.copy(), [self._givers.index(n) for n in places]
        sent_kw[places] += held_kw * share.mean()
        own_kw = steered.steered.device_kw[places]
        given_kw[rows] = np.maximum(given_kw[rows], up_kw - np.maximum(own_kw, 0))
        return sent_kw, given_kw

    def _finish_step(self) -> None:
        fleet, steered, truth, means = self._fleet, self._steered, self._truth, self._mean.values()
        levels, after = steered.levels, steered.truth()
        around = {name: each[self._step] for name, each in steered.life.timetable.items()}
        row = dict(zip(fleet.sent, means.pop("sent_kw"), strict=True)) | levels
        row |= {name: self._sent.holds_c(place) for place, name in fleet.targets.items()}
        for place, kw in zip(self._givers, means.pop("given_kw"), strict=True):
            row[f"{fleet.names[place]}_discharge_kw"] = kw
        reading, known = Reading(**means), vars(truth) | around
        row |= reading.powers_kw(fleet) | {name: known[name] for name in fleet.flags}
        row |= steered.box.reports(self._step)
        for slot in fleet.chargers.values():
            car, later = slot.view(truth), slot.view(after)
            # A car that has announced no departure is due at any time.
            row[slot.key("ev_departure_h")] = np.nan_to_num(car.ev_departure_h)
            # A car that is back within the step shows by what its trip has used.
            has_gone = ~later.ev_plugged | (later.ev_kwh < levels[slot.level])
            row[slot.key("ev_leaves")] = car.ev_plugged & has_gone
        row["net_kw"] = row["load_kw"] + reading.device_kw[:PV].sum(axis=0) - row["pv_kw"]
        if not self._is_exact:
            row |= steered.reported_levels()
            row |= self._gauge.counted(self._state, row)
        row |= self._baseline(row, around | {"outdoor_c": reading.outdoor_c})
        row |= self._gauge.corrections(self._state, row)
        if not self._is_exact:
            row |= {TRUE + name: levels[name] for name in fleet.levels}
            row |= {name: each for name, each in known.items() if name.endswith("_manual")}
            # A gate within the stage must find what a silent home said last.
            row[MEMORY] = written(steered.memory(), row.get("silent", np.zeros(len(fleet), bool)))
        if steered.frequency_hz is not None:
            row |= dict(zip(CONTAINED, self._contained_kw, strict=True))
            self._contained_kw = 0 * self._contained_kw
        self._times.append(truth.time)
        self._rows.append(row)
        self._last = row
        self._twin, self._mean = Twin.of(self._fleet, row), Mean()

    def _baseline(self, row: dict[str, np.ndarray], around: Row) -> dict[str, np.ndarray]:
        """A silent home's twin draws what its meter shows, and keeps its distance."""
        fleet, told, seen = self._fleet, vars(self._state), dict(row)
        for slot, sent in zip(fleet.slots, fleet.sent, strict=False):
            if (is_manual := told.get(f"{slot.name}_manual")) is not None:
                seen[sent] = np.where(is_manual, np.nan, row[sent])
        twin = replace(self._twin, fleet=under(fleet, row.get(DIM_LIMIT)))
        found = twin.follow(self._state, seen, around)
        if (silent := told.get("silent")) is None:
            return found
        held = {f"baseline_{name}_kw": row[f"{name}_kw"] for name in (*fleet.names[:PV], "net")}
        for slot in fleet.slots:
            level = row[slot.level] + self._twin.lead[slot.level]
            held[f"baseline_{slot.level}"] = level.clip(0) if slot.type.level.is_energy else level
        for slot in fleet.chargers.values():
            held[f"baseline_{slot.name}_reachable_kwh"] = held[f"baseline_{slot.level}"]
        held["stored_change_kwh"] = np.zeros(len(fleet))
        kept = {name: np.where(silent, each, found[name]) for name, each in held.items()}
        return found | kept | {"silent": silent}
