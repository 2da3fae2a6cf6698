"""One connector of a charger: what it has told, and what follows from that."""

from typing import NamedTuple

from connectors.live.links.ledger import OVERDUE_S, Ledger, Moment
from connectors.live.links.ocpp.values import Sample
from connectors.live.links.shelf import Shelf
from domain.devices.abilities import VOLTS
from domain.devices.gauge import IDLE_KW
from domain.devices.plausible import LARGEST_CHARGER_KW, OVER_DATA_SHEET

CHARGING, RESTING, FREE = "charging", "resting", "free"
# After a late message, more are expected for so long.
QUEUE_S = 10


class Power(NamedTuple):
    time_s: float
    kw: float
    sample: Sample | None = None


class Outlet:
    def __init__(self, shelf: Shelf, home: str, device: str) -> None:
        self._shelf, self.ledger = shelf, Ledger.read(shelf.folder, home, device)
        self.state: str | None = None
        self.power: Power | None = None
        self.resumes = 0
        """How often it has begun to charge."""
        self._state_at: Moment | None = None
        self._late_s = -float("inf")

    @property
    def is_plugged(self) -> bool:
        return self.ledger.running is not None and self.state != FREE

    def reading(self, now_s: float) -> Power | None:
        """Its power while the counter is up to date. The charger must be connected."""
        if now_s - self._late_s < QUEUE_S:
            return None
        if self.ledger.running is None or self.state == RESTING:
            return Power(now_s, 0.0)
        return self.power and (Power(self.power.time_s, 0.0) if self.state == FREE else self.power)

    def note_state(self, state: str, at: Moment) -> None:
        if state == self.state:
            return
        if state == CHARGING and self.state == RESTING and not at.is_late:
            self.power = Power(at.true_s, 0.0)
        self.resumes += state == CHARGING
        self.state, self._state_at = state, at
        if (session := self.ledger.running) and state != CHARGING:
            # A resting charger may send no reading by which a restart could catch up.
            self.save_soon()
            if state == FREE and session.key is None:
                self.ledger.abandon(at)

    def begin(self, key: str, at: Moment, kwh: float | None) -> None:
        before = self.ledger.running
        self.ledger.begin(key, at, kwh)
        if self._is_current(at) and self.ledger.running not in (before, None):
            self.power = Power(at.true_s, 0.0)
            self.state = None if self.state == FREE else self.state

    def end(self, key: str | None, at: Moment, kwh: float | None) -> None:
        self.ledger.end(key, at, kwh)
        self._is_current(at)

    def meter(self, key: str | None, at: Moment, sample: Sample) -> None:
        kw = self._power_kw(at, sample)
        is_drawing = kw is not None and kw >= IDLE_KW
        # An idle charger may go on naming its last transaction.
        is_named = key is not None and (self.state != FREE or at.is_late)
        before = self.ledger.running
        self.ledger.sample(key, at, sample.kwh, kw, is_drawing or is_named)
        if self.ledger.running is not before:
            self.save_soon()
        if self._is_current(at) and not (self.power and at.true_s < self.power.time_s):
            known_kw = kw if kw is not None else self.power.kw if self.power else 0.0
            self.power, self._late_s = Power(at.true_s, known_kw, sample), -float("inf")
            since_s = self._state_at.true_s if self._state_at else 0
            # The meter knows better than a status that was lost. A mean lags, though.
            if is_drawing and self.ledger.running and at.true_s - since_s > 2 * QUEUE_S:
                self.note_state(CHARGING, at)

    def tidy(self, now_s: float) -> None:
        at = self._state_at
        if self.state == FREE and at and self.ledger.running and now_s - at.heard_s > OVERDUE_S:
            self.ledger.abandon(Moment(at.stamp_s, at.true_s, now_s))
        if self.ledger.unsent:
            self.save_soon()

    async def save(self) -> None:
        await self._shelf.save(self.ledger)

    def save_soon(self) -> None:
        self._shelf.save_soon(self.ledger)

    def _is_current(self, at: Moment) -> bool:
        if at.is_late:
            self._late_s = at.heard_s
            self.save_soon()
        return not at.is_late

    def _power_kw(self, at: Moment, sample: Sample) -> float | None:
        """As told, or else from the currents, or else from the rise of the register."""
        kw, register = sample.kw, self.ledger.register
        if kw is None and sample.is_by_phase:
            kw = sum(sample.amps) * VOLTS / 1000
        if kw is None and sample.kwh is not None and register and at.true_s - register[0] >= 1:
            kw = (sample.kwh - register[1]) * 3600 / (at.true_s - register[0])
        most_kw = OVER_DATA_SHEET * max(self.ledger.rated_kw, LARGEST_CHARGER_KW)
        return None if kw is None or kw > most_kw else max(kw, 0.0)
