"""Commands for slow devices: one a quarter-hour at most, and only such as they can take."""

from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from typing import Self

import numpy as np

from domain.devices.abilities import Abilities
from domain.devices.fleet import Fleet
from domain.devices.link import FleetState, SetPoints
from domain.devices.types import PV
from domain.timegrid import STEP_H
from optimization.control.corridors import Corridor
from optimization.control.regulator import Decision, Regulator
from optimization.control.stepping import towards_zero_kw
from optimization.control.thermostats import Thermostats

OFF_KW = 1e-3
# A device that has to run on does so at this share of its size, if it can modulate.
RUNNING_SHARE = 0.2
# A battery with few writes is taken over only for so much change, and more as they run out.
WORTH_KW = 0.2
# So much of a day's writes may be used in a row. The rest come back evenly.
BURST_SHARE = 0.25


@dataclass(frozen=True)
class Command:
    """By home. Where `kw` is NaN, the device is under its own controls."""

    kw: np.ndarray
    """For a thermostat, what it is expected to draw."""
    target_c: np.ndarray
    least_kw: np.ndarray
    """With `most_kw`, the range of a battery that follows the meter. For others both are `kw`."""
    most_kw: np.ndarray

    def where(self, chosen: np.ndarray, other: Self | None = None) -> Self:
        """With `other` where `chosen`, or with no command."""
        own = vars(self).items()
        return type(self)(
            *(np.where(chosen, vars(other)[n] if other else np.nan, v) for n, v in own)
        )

    @property
    def is_free(self) -> np.ndarray:
        return np.isnan(self.kw)

    @property
    def runs(self) -> np.ndarray:
        return np.abs(self.kw) > OFF_KW


_KEPT = (*(each.name for each in fields(Command)), "switched_h", "writes", "time_h")


class Pace:
    """Remembers each slow device's last command, when it last switched, and its spare writes."""

    def __init__(self, fleet: Fleet, memory: Mapping[str, np.ndarray] | None = None) -> None:
        """`memory` is an earlier one's, with NaN for a home of which nothing is known."""
        self._fleet, unknown = fleet, np.full(len(fleet), np.nan)
        self._places = np.flatnonzero(fleet.is_slow.any(axis=1)).tolist()
        names = (f"{fleet.names[place]} {name}" for place in self._places for name in _KEPT)
        self.memory = {name: (memory or {}).get(name, unknown) for name in names}

    def paced(self, decision: Decision, corridors: np.ndarray, state: FleetState) -> Decision:
        """With the slow devices' commands fixed, so that the others are cleared around them."""
        if not self._places:
            return decision
        fleet, wanted = self._fleet, Regulator(decision, np.nan, self._fleet).standing()
        is_slow, demand = fleet.is_slow, decision.demand
        orders = np.full((len(fields(Command)), *is_slow.shape), np.nan)
        others_kw = np.nansum(np.delete(wanted.device_kw[:PV], fleet.followers, axis=0), axis=0)
        surplus_kw = decision.sun_kw - decision.load_kw - others_kw
        for place in self._places:
            slot = _Slot(self, fleet, place, state, Corridor.of(corridors, place))
            own_kw = np.clip(surplus_kw, demand.least_kw[place], demand.most_kw[place])
            orders[:, place] = list(vars(slot.next(wanted, own_kw)).values())
        sent_kw = np.where(is_slow, orders[0], decision.probe_kw)
        # One that is handed back draws what its store needs, as far as a plan can tell.
        drawn_kw = np.where(np.isnan(sent_kw[:PV]), demand.least_kw, sent_kw[:PV])
        return replace(
            decision,
            demand=demand.fixed(is_slow[:PV], drawn_kw),
            is_alone=is_slow | decision.is_alone,
            probe_kw=sent_kw,
            target_c=orders[1],
            range_kw=orders[2:],
        )


class _Slot:
    """One step of one slot's slow devices."""

    def __init__(
        self, pace: Pace, fleet: Fleet, place: int, state: FleetState, corridor: Corridor
    ) -> None:
        slot, self._corridor, self._place = fleet.slots[place], corridor, place
        self._can: Abilities = fleet.abilities[place]
        self._type, self._full_kw = slot.type, fleet.sizes_kw[place]
        self._lowest_kw = fleet.least_kw.get(place, 0.0)
        self._memory, self._name = pace.memory, slot.name
        self._now_h = state.time.timestamp() / 3600
        self._is_away = slot.type.comes_and_goes and ~slot.view(state).ev_plugged
        self._thermostats = None
        if self._can.is_thermostat.any():
            self._thermostats = Thermostats(self._can, slot.view(state), corridor, self._full_kw)

    def next(self, wanted: SetPoints, own_kw: np.ndarray) -> Command:
        """`own_kw` is what a battery would do by itself."""
        standing, writes = self._recalled()
        new = self._command(wanted, standing)
        standing_kw = self._drawn_kw(standing, new)
        is_unsafe, is_rationed = self._is_unsafe(standing), self._can.writes_day < 24 / STEP_H
        # The fewer writes are left, the more a change must bring.
        spent = np.where(is_rationed, 1 - writes / self._burst, 0)
        is_worth = np.abs(new.kw - standing_kw) >= spent * self._full_kw / 2
        if self._type.follows_meter:
            # Its own control needs no writes, and goes on being right as load and sun change.
            off_kw = np.abs(new.kw - own_kw)
            is_unsafe = np.abs(new.kw - standing_kw) > off_kw + OFF_KW
            least_kw = np.where(standing.is_free | is_unsafe, WORTH_KW * (1 + 4 * spent), 0)
            new = new.where(is_rationed & (off_kw < least_kw))
        differs = self._differs(new, standing)
        is_unsafe &= differs
        is_due = standing.is_free | is_unsafe | (differs & is_worth)
        # The last write is kept to hand the device back.
        goes = is_due & ~new.is_free & (writes >= 2)
        ends = ~standing.is_free & ~goes & (new.is_free | is_unsafe)
        held = replace(standing, kw=np.where(self._can.is_thermostat, standing_kw, standing.kw))
        sent = held.where(goes, new).where(ends | ~self._can.is_slow)
        has_switched = (sent.runs != standing.runs) | (sent.is_free != standing.is_free)
        switched_h = np.where(has_switched, self._now_h, self._kept("switched_h"))
        left = np.where(np.isinf(writes), np.nan, writes - (goes | ends))
        values = (*vars(sent).values(), switched_h, left, np.full(len(left), self._now_h))
        self._memory |= {f"{self._name} {n}": v for n, v in zip(_KEPT, values, strict=True)}
        return sent

    def _recalled(self) -> tuple[Command, np.ndarray]:
        """After a step without a plan the command has expired, which was a write too."""
        standing = Command(*(self._kept(each.name) for each in fields(Command)))
        passed_h, per_day = self._now_h - self._kept("time_h"), self._can.writes_day
        has_lapsed = ~standing.is_free & (passed_h > 1.5 * STEP_H)
        regained = np.where(np.isinf(per_day), 0, per_day - self._burst) * passed_h / 24
        writes = self._kept("writes") - has_lapsed + regained
        writes = np.where(np.isinf(per_day), np.inf, np.fmin(writes, self._burst))
        return standing.where(has_lapsed), writes

    def _command(self, wanted: SetPoints, standing: Command) -> Command:
        can, kw = self._can, wanted.device_kw[self._place]
        kw = np.where(can.is_switch & ~np.isnan(kw), self._full_kw * self._is_on(kw), kw)
        kw = towards_zero_kw(self._in_its_spell(kw, standing), can.step_kw, self._lowest_kw)
        target_c = np.full(len(kw), np.nan)
        if self._thermostats is not None:
            target_c = np.where(can.is_thermostat, self._thermostats.target_c(kw), np.nan)
            kw = np.where(can.is_thermostat, self._thermostats.drawn_kw(target_c), kw)
        range_kw = wanted.follows_kw(self._place)
        return Command(kw, target_c, *np.where(np.isnan(range_kw), kw, range_kw))

    def _is_on(self, kw: np.ndarray) -> np.ndarray:
        corridor = self._corridor
        room_kw = (corridor.ceiling_kwh - corridor.drift_kwh) / corridor.kwh_per_kw
        is_wanted = (kw > OFF_KW) & (2 * kw >= np.minimum(self._full_kw, room_kw))
        return (is_wanted & self._may_run(STEP_H)) | (corridor.idle_h < STEP_H)

    def _in_its_spell(self, kw: np.ndarray, standing: Command) -> np.ndarray:
        """No spell begins that its store could not see through, and none is cut short.

        A device that can neither pause nor run on is handed back, for a whole spell.
        """
        can, idle_h = self._can, self._corridor.idle_h
        age_h = np.nan_to_num(self._now_h - self._kept("switched_h"), nan=np.inf) + 1e-6
        was_off, is_off = np.abs(standing.kw) <= OFF_KW, np.abs(kw) <= OFF_KW
        must_run = standing.runs & (age_h < can.least_run_h)
        runs_on = is_off & (must_run | (~was_off & (idle_h < self._pause_h)))
        runs_on &= ~can.is_thermostat | must_run
        too_long = can.is_switch & ~self._may_run(can.least_run_h) & (idle_h >= STEP_H)
        waits = (np.abs(kw) > OFF_KW) & was_off & ((age_h < can.least_pause_h) | too_long)
        running_kw = np.maximum(RUNNING_SHARE * self._full_kw, self._lowest_kw) + can.step_kw
        running_kw = np.where(can.is_switch, self._full_kw, np.minimum(running_kw, self._full_kw))
        kw = np.select([runs_on, waits], [running_kw, 0.0], kw)
        is_free = runs_on & ~must_run & self._overflows(running_kw)
        is_free |= standing.is_free & (age_h < np.maximum(can.least_run_h, can.least_pause_h))
        return np.where(is_free | self._is_away, np.nan, kw)

    def _drawn_kw(self, standing: Command, new: Command) -> np.ndarray:
        """What the standing command would bring about in this step."""
        kw = np.clip(new.kw, standing.least_kw, standing.most_kw)
        if self._thermostats is None:
            return kw
        return np.where(self._can.is_thermostat, self._thermostats.drawn_kw(standing.target_c), kw)

    def _differs(self, new: Command, standing: Command) -> np.ndarray:
        moved_kw = np.abs([new.least_kw - standing.least_kw, new.most_kw - standing.most_kw])
        is_beyond = moved_kw.max(axis=0) >= np.maximum(self._can.dead_band_kw, OFF_KW)
        moved_c = np.abs(new.target_c - standing.target_c)
        return np.where(self._can.is_thermostat, moved_c > 1e-6, is_beyond)

    def _is_unsafe(self, standing: Command) -> np.ndarray:
        """Where the standing command leaves the corridor."""
        corridor = self._corridor
        needed_kw = (corridor.floor_kwh - corridor.drift_kwh) / corridor.kwh_per_kw
        is_low = standing.kw < np.minimum(needed_kw, self._full_kw - self._can.step_kw) - OFF_KW
        found = is_low | self._overflows(standing.kw)
        if self._thermostats is None:
            return found
        return np.where(self._can.is_thermostat, self._thermostats.strays(standing.target_c), found)

    def _may_run(self, hours: np.ndarray | float) -> np.ndarray:
        """A store of energy stops by itself when it is full, and a heater does not."""
        return self._type.level.is_energy | (self._corridor.full_h >= hours)

    def _overflows(self, kw: np.ndarray) -> np.ndarray:
        corridor = self._corridor
        end_kwh = corridor.drift_kwh + kw * corridor.kwh_per_kw
        is_over = (kw > OFF_KW) & (end_kwh > corridor.ceiling_kwh + OFF_KW)
        return is_over & (corridor.idle_h >= STEP_H) & (not self._type.level.is_energy)

    @property
    def _pause_h(self) -> np.ndarray:
        """With a step to spare, as a store may empty faster than planned."""
        return self._can.least_pause_h + STEP_H * (self._can.least_pause_h > 0)

    @property
    def _burst(self) -> np.ndarray:
        return np.maximum(BURST_SHARE * np.nan_to_num(self._can.writes_day, posinf=1e9), 2)

    def _kept(self, name: str) -> np.ndarray:
        return self._memory[f"{self._name} {name}"]
