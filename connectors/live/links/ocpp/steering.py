"""From a power to the profile that this charger obeys, as far as its meter shows."""

import math
from collections.abc import Awaitable, Callable
from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

from connectors.live.links.ledger import Session
from connectors.live.links.ocpp.outlet import Outlet, Power
from domain.devices.abilities import LEAST_AMPS, VOLTS
from domain.devices.gauge import IDLE_KW

DEFAULT, OF_SESSION = "TxDefaultProfile", "TxProfile"
ABSOLUTE, RELATIVE = "Absolute", "Relative"
KW_PER_A = VOLTS / 1000
MOST_AMPS = 32
# A smaller rise is not worth a write to the charger's flash.
LEAST_RISE_A = 0.5
# A charger's clock may be behind, and a profile that starts in its future does nothing yet.
BACKDATED_S = 60
# A car gets so long to take some current before a pause, to follow a limit, and to wake again.
GREETING_S, FOLLOWING_S, WAKING_S = 60, 60, 300
OVER_SHARE, OVER_KW = 1.15, 0.3
# A charger that has refused every profile is left alone for so long.
RESPITE_S = 900
# A profile from before a restart may stay until the controller has had time to replace it.
LEFTOVER_S = 30
REFUSES, IGNORES, SLEEPS = "refuses", "ignores", "sleeps"


class Way(NamedTuple):
    unit: str
    kind: str
    purpose: str
    level: int


class Order(NamedTuple):
    """The controller's last word."""

    kw: float
    until_s: float
    phases: int
    """By the fleet file."""


@dataclass(frozen=True)
class Profile:
    way: Way
    amps: float
    phases: int
    start_s: float
    """On the charger's clock, like `end_s`."""
    end_s: float
    session: str | None


@dataclass
class Keys:
    """What a charger says of itself. Most take amps and level 0, whatever they leave unsaid."""

    units: tuple[str, ...] = ("A", "W")
    top_level: int = 0
    is_relative: bool = False


class Steering:
    def __init__(self, outlet: Outlet, expiry_s: float) -> None:
        self._outlet, self._notes, self._expiry_s = outlet, outlet.ledger.notes, expiry_s
        self.order: Order | None = None
        self.trouble: str | None = None
        self.held: Profile | None = None
        self._session: Session | None = None
        self._sent_s = self._changed_s = self._respite_s = self._began_s = 0.0
        self._leftover_s: float | None = None
        self._sent_for: object = None
        self._judged: Power | None = None
        self._has_drawn = self._was_drawing = False
        self._over: tuple[float, float] | None = None
        """Since when it draws more than any of its limits, and the highest of them in kW."""
        self._paused_a_draw = False
        self._woken_s: float | None = None
        self._ignored: set[str] = set()

    @property
    def is_given_up(self) -> bool:
        return self.trouble in (REFUSES, IGNORES)

    def doubt(self, now_s: float) -> None:
        """After a new connection or a boot, nobody knows which profile the charger has."""
        self._leftover_s = now_s + LEFTOVER_S * (self.held is None)
        self.held, self._over = None, None

    async def act(
        self,
        now_s: float,
        ahead_s: float,
        keys: Keys,
        send: Callable[[Profile], Awaitable[str]],
        clear: Callable[[], Awaitable[object]],
    ) -> None:
        """`send` returns the charger's answer."""
        self._follow_session(now_s)
        self._judge(now_s)
        amps, held = self._due_a(now_s), self.held
        is_left = self._leftover_s is not None and now_s >= self._leftover_s
        if (amps is None and (held or is_left)) or (held and held.way.purpose in self._ignored):
            await self._hand_back(now_s, clear)
        if amps is None or self._session is None:
            return
        # Some drop a profile that comes while the car rests.
        context = self._session.key, self._outlet.resumes, round(ahead_s / BACKDATED_S)
        if (held := self.held) and context == self._sent_for and held.phases == self._phases:
            is_same = 0 <= amps - held.amps < LEAST_RISE_A
            if is_same and 0 <= now_s - self._sent_s < self._expiry_s * 2 / 3:
                return
        # Should no answer come, the profile may hold all the same.
        self._leftover_s = now_s
        for way in self._ways(keys):
            start_s = now_s + ahead_s - BACKDATED_S
            start_s = min(self._session.began_s, start_s) if way.kind == RELATIVE else start_s
            end_s = now_s + ahead_s + self._expiry_s
            profile = Profile(way, amps, self._phases, start_s, end_s, self._session.key)
            if (answer := await send(profile)) == "accepted":
                self._note_limit(now_s, amps)
                self.held, self._sent_s, self._sent_for = profile, now_s, context
                self._remember("way", list(way))
                return
            if answer in ("notimplemented", "notsupported"):
                break
        self.trouble, self._respite_s = REFUSES, now_s + RESPITE_S
        await self._hand_back(now_s, clear)

    async def _hand_back(self, now_s: float, clear: Callable[[], Awaitable[object]]) -> None:
        await clear()
        self._note_limit(now_s, math.inf)
        self.held = self._leftover_s = self._over = None

    @property
    def _phases(self) -> int:
        if phases := self._notes.get("phases"):
            return int(phases)
        stated = self.order.phases if self.order else 3
        return stated if self._outlet.ledger.rated_kw >= LEAST_AMPS * KW_PER_A * stated else 1

    def _due_a(self, now_s: float) -> float | None:
        order, outlet = self.order, self._outlet
        if self.trouble == REFUSES and now_s >= self._respite_s:
            self.trouble = None
        # Even a car that sleeps has its best chance without any profile.
        if order is None or now_s > order.until_s or not outlet.is_plugged or self.trouble:
            return None
        most_a = max(MOST_AMPS, outlet.ledger.rated_kw / (3 * KW_PER_A))
        amps = math.floor(10 * min(order.kw / (KW_PER_A * self._phases), most_a) + 0.01) / 10
        if amps >= LEAST_AMPS:
            return amps
        # On more phases than were planned with, the least current is nearer than none.
        is_meant = order.kw >= LEAST_AMPS * KW_PER_A * order.phases - 1e-3
        is_new = not self._has_drawn and now_s - self._began_s < GREETING_S
        return LEAST_AMPS if is_meant or is_new or self._notes.get("no_pause") else 0

    def _ways(self, keys: Keys) -> list[Way]:
        """The one that worked last comes first."""
        kinds = (RELATIVE, ABSOLUTE) if keys.is_relative else (ABSOLUTE, RELATIVE)
        purposes = [DEFAULT, OF_SESSION] if self._session and self._session.key else [DEFAULT]
        purposes = [each for each in purposes if each not in self._ignored]
        levels = sorted({max(keys.top_level - n, 0) for n in range(3)} | {0}, reverse=True)
        ways = [Way(*each) for each in product(keys.units, kinds, purposes, levels)]
        known = Way(*self._notes["way"]) if "way" in self._notes else None
        if known and keys.is_relative:
            known = known._replace(kind=RELATIVE)
        return sorted(ways, key=lambda way: way != known)

    def _follow_session(self, now_s: float) -> None:
        if (session := self._outlet.ledger.running) is not self._session:
            self._session, self._began_s, self._ignored = session, now_s, set()
            self._has_drawn = bool(session and session.energy_kwh > 0)
            self._paused_a_draw = self._was_drawing = False
            self._over = self._woken_s = self.trouble = None
            # It was meant for the car before.
            self.order = self.order if session else None

    def _note_limit(self, now_s: float, amps: float) -> None:
        if self.held is None or amps != self.held.amps:
            self._changed_s = now_s
        if amps == 0:
            self._paused_a_draw |= self._was_drawing
            self._woken_s = None
        elif self._paused_a_draw and self._woken_s is None:
            self._woken_s = now_s

    def _judge(self, now_s: float) -> None:
        """An answer of "Accepted" proves nothing."""
        power = self._outlet.power
        if power and power.sample and power is not self._judged and self._session:
            self._judged, self._was_drawing = power, power.kw >= IDLE_KW
            if self._was_drawing:
                self._has_drawn = True
                self._learn_phases(power)
                if self._woken_s is not None and power.time_s >= self._woken_s:
                    self._woken_s, self._paused_a_draw = None, False
                    self.trouble = None if self.trouble == SLEEPS else self.trouble
            self._check_limit(power)
        reading = self._outlet.reading(now_s)
        if self._woken_s is not None and reading and reading.time_s - self._woken_s > WAKING_S:
            self.trouble = SLEEPS
            self._remember("no_pause", True)

    def _check_limit(self, power: Power) -> None:
        if self.held is None:
            return
        since_s, limit_kw = self._over or (power.time_s, 0.0)
        limit_kw = max(limit_kw, self.held.amps * KW_PER_A * self._phases)
        self._over = (since_s, limit_kw) if power.kw > OVER_SHARE * limit_kw + OVER_KW else None
        if self._over and power.time_s - since_s >= FOLLOWING_S:
            self._ignored.add(self.held.way.purpose)
            if len(self._ignored) > 1 or self.held.session is None:
                self.trouble = IGNORES

    def _learn_phases(self, power: Power) -> None:
        """From the currents, or else from how the power stands to the limit."""
        assert power.sample is not None
        amps, choices = power.sample.amps, [1, 2, 3]
        if power.sample.is_by_phase and len(amps) == 3:
            if phases := sum(each > LEAST_AMPS / 3 for each in amps):
                self._remember("phases", phases)
            return
        if amps and max(amps) >= 3 * LEAST_AMPS - 1 and not power.sample.is_by_phase:
            # Some add the phases up.
            choices.remove(1)
        elif not amps and self.held and power.time_s - self._changed_s >= FOLLOWING_S / 2:
            amps, choices = (self.held.amps,), [1, 3] * (self.held.way.unit == "A")
        if amps and max(amps) >= LEAST_AMPS - 1:
            for phases in choices:
                if abs(power.kw / (max(amps) * KW_PER_A * phases) - 1) < 0.12:
                    self._remember("phases", phases)

    def _remember(self, name: str, value: object) -> None:
        if self._notes.get(name) != value:
            self._notes[name] = value
            self._outlet.save_soon()
