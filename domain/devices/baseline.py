"""The baseline: what each home would have drawn without control, from what it reported.

A twin of the home makes the same trips, and its room feels what the real one felt. It is carried
as its distance from the real home, so a wrong data sheet errs only on that distance.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from domain.devices.arrays import ByName, given
from domain.devices.device_type import Measured
from domain.devices.estimates import Estimates
from domain.devices.fleet import Fleet
from domain.devices.limits import absent, step_homes
from domain.devices.link import FleetState
from domain.devices.types import PV

# A twin this close, in kWh or degrees, has caught up with its home.
ALIKE = 1e-3
Row = Mapping[str, Any]


@dataclass(frozen=True)
class Twin:
    fleet: Fleet
    lead: dict[str, np.ndarray]
    """By level, the twin's less the real home's."""
    estimates: Estimates
    """Of the real home's levels."""

    @classmethod
    def of(cls, fleet: Fleet, stored: ByName) -> Self:
        """From a row of telemetry for each home. One without a row starts like its home."""
        lead = {
            name: np.nan_to_num(np.asarray(stored[f"baseline_{name}"], dtype=float) - level)
            for name, level in _believed(fleet, stored).items()
        }
        return cls(fleet, lead, Estimates.of(fleet, stored))

    @classmethod
    def alike(cls, fleet: Fleet) -> Self:
        return cls(
            fleet, dict.fromkeys(fleet.levels, np.zeros(len(fleet))), Estimates.of(fleet, {})
        )

    def state(self, told: FleetState) -> FleetState:
        real = self.estimates.state(told)
        levels = {name: real[name] + lead for name, lead in self.lead.items()}
        return real.but(**{k: v.clip(0) if k.endswith("_kwh") else v for k, v in levels.items()})

    def follow(
        self, start: FleetState, row: Row, around: Row, read: Row | None = None
    ) -> dict[str, np.ndarray]:
        """The filter's and the baseline's columns of the step `row`, which began at `start`.

        `around` holds the step's `outdoor_c` and timetable. `read` says where the step is
        `measured`, and where each level was read. By default that is wherever homes are not silent.
        """
        fleet = self.fleet
        if not fleet.learns:
            return self._baseline(start, row, around)
        heard = ~given(start, "silent", np.zeros(len(fleet), bool))
        read = read or dict.fromkeys(("measured", *fleet.levels), heard)
        for slot in fleet.chargers.values():
            is_counted = given(slot.view(row), "ev_counted", np.False_)
            read = {**read, slot.level: read[slot.level] & ~is_counted}
        found = self.estimates.after(start.but(**around), row, read)
        found |= {"measured": read["measured"], "outdoor_c": around["outdoor_c"] + 0.0 * heard}
        believed = {**row, **_believed(fleet, {**row, **found})}
        return found | self._baseline(self.estimates.state(start), believed, around)

    def _baseline(self, start: FleetState, row: Row, around: Row) -> dict[str, np.ndarray]:
        drawn = {n: kw for n, kw in vars(self.estimates.last).items() if n.startswith("baseline_")}
        fleet, twin = self.fleet, self.state(start).but(**around, **drawn, begins=True)
        unsteered = np.isnan([row[name] for name in fleet.sent])
        alike = unsteered[:PV] & (np.abs([self.lead[name] for name in fleet.levels]) < ALIKE)
        # At its connection's limit, a device that is left alone does not show what it wants.
        least_kw = np.max([*fleet.least_kw.values(), np.zeros(len(fleet))], axis=0)
        free = row["net_kw"] < fleet.most_import_kw - least_kw - ALIKE
        wishes = []
        for n, slot in enumerate(fleet.slots):
            views = slot.view(start), slot.view(twin), slot.view(row)
            step = Measured(*views, self.lead[slot.level], unsteered[n] & free, alike[n] & free)
            wishes.append(
                slot.type.twin(slot.view(fleet), step)
                if fleet.is_present[n]
                else absent(fleet, n, row[slot.level])
            )
        device_kw, levels = step_homes(fleet, row["load_kw"], row["pv_available_kw"], wishes)

        batteries = [f"{fleet.names[n]}_kw" for n in fleet.followers]
        others_kw = row["load_kw"] + device_kw.sum(axis=0) - device_kw[fleet.followers].sum(axis=0)
        apart_kw = np.abs(row["net_kw"] - sum(row[name] for name in batteries) - others_kw)
        alone = alike.all(axis=0) & unsteered[PV]
        follows_alike = alone | (alike[fleet.followers].all(axis=0) & (apart_kw < ALIKE))
        found = {}
        for n, slot in enumerate(fleet.slots):
            same = follows_alike if slot.type.follows_meter else alone
            for name, value in ((f"{slot.name}_kw", device_kw[n]), (slot.level, levels[n])):
                found[f"baseline_{name}"] = np.where(same, row[name], value)
            if slot.type.comes_and_goes:
                found[f"baseline_{slot.name}_reachable_kwh"] = found[f"baseline_{slot.level}"]
        net_kw = others_kw + sum(found[f"baseline_{name}"] for name in batteries)
        after = self.of(fleet, {**row, **found})
        return found | {
            "baseline_net_kw": np.where(alone, row["net_kw"], net_kw),
            "stored_change_kwh": self._lead_kwh(start) - after._lead_kwh(start),
        }

    def _lead_kwh(self, state: FleetState) -> np.ndarray:
        """How much more grid energy the twin has stored than the real home."""
        parts_kwh = [
            self.lead[s.level] * s.type.kwh_per_unit(s.view(self.fleet), s.view(state))
            for s in self.fleet.slots
        ]
        return np.sum(parts_kwh, axis=0)


def _believed(fleet: Fleet, row: ByName) -> dict[str, np.ndarray]:
    """Each level's estimate, or else what is stored for it."""
    found = {}
    for name in fleet.levels:
        estimate = np.asarray(given(row, f"estimated_{name}", np.nan), dtype=float)
        found[name] = np.where(np.isnan(estimate), np.asarray(row[name], dtype=float), estimate)
    return found
