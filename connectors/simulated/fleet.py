"""The simulated fleet. It follows set-points like a real one and keeps the future to itself."""

from collections.abc import Mapping
from dataclasses import replace
from importlib import import_module
from math import ceil

import numpy as np
import pandas as pd

from connectors.simulated.chance import LOAD_PARTS, Chance
from connectors.simulated.commands import STEP_S, Commands
from connectors.simulated.control_box import ControlBox
from connectors.simulated.devices import as_built
from connectors.simulated.devices.device import ROUNDING_KW, Device, Spell
from connectors.simulated.frequency import droop
from connectors.simulated.life import Life
from connectors.simulated.sensors import Sensors
from connectors.simulated.wiring import flows_kw
from domain.devices.fleet import Fleet
from domain.devices.link import FleetState, Reading, SetPoints
from domain.devices.simulation import IDEAL, SimulationSettings
from domain.devices.types import PV
from domain.markets.products import CONTROLS_PER_STEP
from domain.timegrid import STEP, STEP_H

# The stores' true levels, by name.
Levels = dict[str, np.ndarray]
# What a car would hold had it taken all the power that was free since it arrived.
REACHABLE = "ev_reachable_kwh"
SLOT_S, LOAD_PART_S = STEP_S / CONTROLS_PER_STEP, STEP_S / LOAD_PARTS
# A battery answers the frequency's mean over this long, which is the time that the rules allow.
ANSWER_S = 30


def at_rest(fleet: Fleet) -> Levels:
    levels = fleet.at_rest()
    return levels | {slot.key(REACHABLE): levels[slot.level] for slot in fleet.chargers.values()}


class SimulatedFleet:
    """A `FleetLink` that lives through a `Life`.

    `measure` and `apply` answer with what the homes report. `truth`, `levels` and `metered`, which
    is the last `apply` as it really was, are for the books alone. So is `steered`, which is that
    without the batteries' answers to the frequency, and `answers_kw`.
    """

    metered: Reading
    steered: Reading
    frequency_hz: np.ndarray | None = None
    """By step and ten seconds."""
    answers_kw: np.ndarray | None = None
    """In the last `apply`, if any battery stood for FCR: up and down, by battery and home."""

    def __init__(
        self,
        fleet: Fleet,
        life: Life,
        time: pd.Timestamp,
        levels: Levels,
        world: SimulationSettings = IDEAL,
    ) -> None:
        built, chance = as_built(fleet, world), Chance(fleet, world)
        self._fleet, self.life, self.levels, self.world = built, life, levels, world
        self._devices: list[Device] = [
            import_module(f"{__package__}.devices.{s.type.name}").DEVICE(
                s, fleet, built, life, world
            )
            for s in fleet.slots
        ]
        self._chance, self._commands = chance, Commands(built, world, chance)
        self._sensors = Sensors(built, self._devices, world, chance)
        self.box = ControlBox(fleet, life.dim_kw)
        self._sun_share = built.pv_yield_ratio / fleet.pv_yield_ratio
        self.step, self._part = life.grid.floor(time), 0
        self._first_serial = int(life.grid.serials[0])
        self.is_exact = world.is_ideal and fleet.cars.ev_reports_level.all() and not fleet.targets
        """Whether its reports are the truth, and it carries nothing but its levels."""
        self._manual_in: tuple[int, dict[int, np.ndarray]] | None = None

    def measure(self) -> FleetState:
        return self._sensors.state(self.truth(), self._serial, begins=not self._part)

    def truth(self) -> FleetState:
        step, state = self.step, {"occupied": self.life.around["occupied"][self.step]}
        for device in self._devices:
            slot, level = device.slot, self.levels[device.slot.level]
            state[slot.level] = level if self._part else device.opening(step, level)
            state |= slot.named(device.reports(step))
        state |= {f"{self._fleet.names[n]}_manual": each for n, each in self._manual().items()}
        return FleetState(self.life.grid.start + step * STEP, **state, **self.box.reports(step))

    def apply(self, set_points: SetPoints | None, slots: int = CONTROLS_PER_STEP) -> Reading:
        if not self._part:
            self._begin_step()
        at_s, end_s = self._part * SLOT_S, (self._part + slots) * SLOT_S
        self._commands.send(set_points, self._serial, at_s, end_s)
        spells = []
        while at_s < end_s:
            order, until_s = self._commands.acting(at_s)
            part = int(at_s // LOAD_PART_S) if self.world.load_swing else 0
            until_s = min(until_s, end_s, (part + 1) * STEP_S / len(self._loads_kw))
            share = 0.0
            if self.frequency_hz is not None and (self._commands.slices_kw(order) > 0).any():
                until_s = min(until_s, (at_s // ANSWER_S + 1) * ANSWER_S)
                share = droop(
                    self.frequency_hz[self.step, int(at_s // SLOT_S) : ceil(until_s / SLOT_S)]
                )
            spell = Spell(self.step, STEP_H * (until_s - at_s) / STEP_S, begins=not at_s)
            spells.append((until_s - at_s, self._live(spell, self._loads_kw[part], order, share)))
            at_s = until_s
        self.steered = self.metered = self._mean_of(spells)
        self._take_out_answers(spells)
        reading = self._sensors.reading(self.steered, self._serial)
        self._part = (self._part + slots) % CONTROLS_PER_STEP
        if not self._part:
            self.step += 1
            self._commands.next_step()
        return reading

    def run_alone(self, until: pd.Timestamp) -> None:
        while self.step < self.life.grid.floor(until):
            self.apply(None)

    def silent_since(self, time: pd.Timestamp) -> np.ndarray | None:
        """The homes that have been silent from then until now, in a world that has any."""
        if not self._chance.has_silence:
            return None
        first = self._first_serial + self.life.grid.floor(time)
        return np.all([self._chance.silent(n) for n in range(first, self._serial + 1)], axis=0)

    def measured_hz(self, slots: int) -> np.ndarray | None:
        """In the slots that have just passed."""
        if self.frequency_hz is None:
            return None
        end = self.step * CONTROLS_PER_STEP + self._part
        return self.frequency_hz.ravel()[end - slots : end]

    def reported_levels(self) -> Levels:
        """At the end of the step that has just ended."""
        return self._sensors.closing(self.levels, self._serial - 1)

    def memory(self) -> dict[str, np.ndarray]:
        """All but the levels that the homes carry from one step into the next."""
        running = {f"running {each.slot.name}": each.is_running for each in self._devices}
        return running | self._commands.memory() | self._sensors.memory()

    def recall(self, memory: Mapping[str, np.ndarray]) -> None:
        """A home of which nothing is known has NaN."""
        for device in self._devices:
            device.is_running = memory.get(f"running {device.slot.name}", device.is_running) == 1
        self._commands.recall(memory)
        self._sensors.recall(memory)

    @property
    def _serial(self) -> int:
        return self._first_serial + self.step

    def _manual(self) -> dict[int, np.ndarray]:
        """By place, the devices that their owners have put back on their own controls."""
        if not self.world.override_share:
            return {}
        if self._manual_in is None or self._manual_in[0] != self.step:
            found = {
                each.place: self._chance.overridden(each.slot, self._serial)
                & each.is_there(self.step)
                for each in self._devices
            }
            self._manual_in = self.step, found
        return self._manual_in[1]

    def _begin_step(self) -> None:
        fleet, life, step = self._fleet, self.life, self.step
        if self._chance.has_silence:
            self._sensors.begin(self.truth(), self._serial)
        self._loads_kw, self._sun_kw = life.load_kw[step][None], life.pv_kw[step]
        if self.world.load_swing:
            self._loads_kw = self._loads_kw * self._chance.load_shares(self._serial)
        if self.world.sheet_error_share:
            self._sun_kw = np.minimum(self._sun_kw * self._sun_share, fleet.pv_kwp)
        opened = {d.slot.level: d.opening(step, self.levels[d.slot.level]) for d in self._devices}
        self.levels = self.levels | opened
        self.levels |= {s.key(REACHABLE): self._reachable_kwh(n) for n, s in fleet.chargers.items()}

    def _live(
        self, spell: Spell, load_kw: np.ndarray, order: np.ndarray, share: float
    ) -> dict[str, np.ndarray]:
        """`share` is what the frequency asks of each slice of FCR."""
        fleet, levels = self._fleet, dict(self.levels)
        sent_kw = [d.understood_kw(self._commands.sent_kw(order, d.place)) for d in self._devices]
        for place in fleet.targets:
            target_c = self._commands.target_c(order, place)
            self._devices[place].target_c = np.where(self._manual().get(place, 0), np.nan, target_c)
        for place, is_manual in self._manual().items():
            sent_kw[place] = np.where(is_manual, np.nan, sent_kw[place])
        sun_kw = np.fmin(np.maximum(order[len(fleet.slots)], 0), self._sun_kw)
        wanted_kw = self._wanted_kw(spell, levels, sent_kw)
        device_kw = flows_kw(fleet, load_kw, sun_kw, wanted_kw, self.box.dimmer(spell.step))
        found = {"load_kw": load_kw, "device_kw": device_kw}
        if share:
            asked_kw = share * np.nan_to_num(self._commands.slices_kw(order))
            found["answer_kw"] = self._answer_kw(spell, device_kw, asked_kw)
            device_kw[fleet.followers] += found["answer_kw"]
        for place in np.flatnonzero(fleet.is_present[:PV]).tolist():
            device, name = self._devices[place], fleet.levels[place]
            levels[name] = device.level_after(spell, levels[name], device_kw[place])
            if place not in fleet.followers:
                is_flat_out = wanted_kw[place] > device.full_kw - ROUNDING_KW
                device.is_running = is_flat_out & np.isnan(sent_kw[place])
        self.levels = levels
        return found

    def _answer_kw(self, spell: Spell, device_kw: np.ndarray, asked_kw: np.ndarray) -> np.ndarray:
        """By battery and home. It comes on top of its other power, as far as its cells allow."""
        found_kw = []
        for place, kw in zip(self._fleet.followers, asked_kw, strict=True):
            battery, kw = self._devices[place], kw * ~self._manual().get(place, np.False_)
            both_kw = np.array([device_kw[place] + kw] * 2)
            total_kw = battery.wanted_kw(spell, self.levels[battery.slot.level], both_kw)[0]
            found_kw.append((total_kw - device_kw[place]) * (kw != 0))
        return np.array(found_kw)

    def _take_out_answers(self, spells: list[tuple[float, dict[str, np.ndarray]]]) -> None:
        total_s, self.answers_kw = sum(seconds for seconds, _ in spells), None
        if parts_kw := [s / total_s * own["answer_kw"] for s, own in spells if "answer_kw" in own]:
            self.answers_kw = np.array(
                [np.maximum(w * np.array(parts_kw), 0).sum(0) for w in (-1, 1)]
            )
            device_kw = self.metered.device_kw.copy()
            device_kw[self._fleet.followers] -= self.answers_kw[1] - self.answers_kw[0]
            self.steered = replace(self.metered, device_kw=device_kw)

    def _wanted_kw(
        self, spell: Spell, levels: Levels, sent_kw: list[np.ndarray]
    ) -> list[np.ndarray]:
        return [
            device.wanted_kw(spell, levels[device.slot.level], kw)
            if self._fleet.is_present[device.place]
            else np.zeros_like(kw)
            for device, kw in zip(self._devices, sent_kw, strict=True)
        ]

    def _mean_of(self, spells: list[tuple[float, dict[str, np.ndarray]]]) -> Reading:
        (_, means), total_s = spells[0], sum(seconds for seconds, _ in spells)
        if len(spells) > 1:
            # As changes from the first, so that what stood still comes out to the last digit.
            means = {
                name: first + sum(s / total_s * (each[name] - first) for s, each in spells[1:])
                for name, first in means.items()
                if name != "answer_kw"
            }
        outdoor_c = float(self.life.outdoor_c[self.step])
        return Reading(means["load_kw"], means["device_kw"], self._sun_kw, outdoor_c)

    def _reachable_kwh(self, place: int) -> np.ndarray:
        """At the end of the step that begins, in a home that is left to its own controls."""
        fleet, step, now, car = self._fleet, self.step, self.levels, self._devices[place]
        name, whole = car.slot.level, Spell(step, STEP_H, begins=True)
        arrives = self.life.stays[place].arrives[step]
        best_kwh = np.where(arrives, now[name], now[car.slot.key(REACHABLE)])
        power_kw = car.wanted_kw(whole, best_kwh, self._commands.none[place])
        if (dimmer := self.box.dimmer(step)) or (fleet.connection_kw * power_kw).any():
            # The batteries would have spent themselves first on what the car is ahead by.
            best = now | {name: best_kwh}
            ahead_kwh = np.maximum(best_kwh - now[name], 0) / car.built.ev_efficiency
            for battery in (self._devices[n] for n in fleet.followers):
                level, efficiency = battery.slot.level, battery.built.battery_efficiency_out
                best[level] = np.maximum(now[level] - ahead_kwh / efficiency, 0)
                ahead_kwh = np.maximum(ahead_kwh - now[level] * efficiency, 0)
            unsent = [self._commands.sent_kw(self._commands.none, d.place) for d in self._devices]
            wanted_kw = self._wanted_kw(whole, best, unsent)
            load_kw = self.life.load_kw[step]
            power_kw = flows_kw(fleet, load_kw, self._sun_kw, wanted_kw, dimmer)[place]
        return car.level_after(whole, best_kwh, power_kw)
