"""A charger's sessions and its counter, from messages that may come late, twice or not at all.

The counter is the sum of the sessions, so a message that is repeated adds nothing, and a meter may
start from zero with each session. Times are in seconds, and registers in kWh.
"""

import hashlib
import json
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self

from connectors.live import spool
from domain.devices.plausible import LARGEST_CHARGER_KW, OVER_DATA_SHEET, SLACK_KWH

LEDGERS, SESSIONS = "ledgers", "sessions"
KEPT_SESSIONS, KEPT_MARKS, MARK_S = 100, 1000, 300
# For so long after a car has gone, the end of its session is waited for.
OVERDUE_S = 600
# A last reading may be stamped this long after its session's end.
LAST_WORD_S = 5
LONGEST_S = 60 * 86_400


@dataclass(frozen=True)
class Moment:
    stamp_s: float
    """As the charger wrote it, so it is the same in a repeated message."""
    true_s: float
    heard_s: float
    is_late: bool = False


@dataclass
class Session:
    key: str | None
    """The transaction's id, if it has one."""
    began_s: float
    """On the charger's clock, like `newest_s` and `ended_s`."""
    plug_in_s: float
    """It never changes, as the warehouse knows a session by it."""
    start_kwh: float | None
    newest_s: float
    has_start: bool
    energy_kwh: float = 0.0
    ended_s: float | None = None
    has_stop: bool = False


@dataclass
class Ledger:
    home: str
    device: str
    total_kwh: float = 0.0
    sessions: list[Session] = field(default_factory=list)
    register: tuple[float, float] | None = None
    """The time and the value of the meter's newest reading."""
    marks: list[tuple[float, float]] = field(default_factory=list)
    """The counter at the times of late messages, which tells when an outage's energy flowed."""
    rated_kw: float = LARGEST_CHARGER_KW
    notes: dict[str, Any] = field(default_factory=dict)
    """What the adapter has learnt of the charger."""
    unsent: list[dict[str, Any]] = field(default_factory=list)
    """Sessions that have begun or ended, and may not be on their way to the warehouse yet."""

    @classmethod
    def read(cls, folder: Path, home: str, device: str) -> Self:
        if (saved := spool.read_json(path_of(folder, home, device))) is None:
            return cls(home, device)
        saved["sessions"] = [Session(**each) for each in saved["sessions"]]
        saved["marks"] = [tuple(each) for each in saved["marks"]]
        return cls(**saved)

    def as_json(self) -> bytes:
        sessions = [vars(each) for each in self.sessions]
        return json.dumps(vars(self) | {"sessions": sessions}).encode()

    @property
    def running(self) -> Session | None:
        last = self.sessions[-1] if self.sessions else None
        return last if last and last.ended_s is None else None

    def find(self, key: str | None) -> Session | None:
        return next((each for each in self.sessions[::-1] if key and each.key == key), None)

    def begin(self, key: str, at: Moment, kwh: float | None) -> None:
        session = self.find(key) or next(
            (s for s in self.sessions if not s.has_start and self._may_start(s, at)), None
        )
        if session is None:
            self._opened(key, at, kwh, has_start=True)
        elif not session.has_start:
            session.key, session.has_start = key, True
            if kwh is not None and session.start_kwh is not None:
                self._book(session, max(session.energy_kwh + session.start_kwh - kwh, 0), None)
            session.start_kwh = session.start_kwh if kwh is None else kwh
            self._tell(session, at)
        self._note_register(at, kwh)

    def sample(
        self, key: str | None, at: Moment, kwh: float | None, kw: float | None, is_live: bool
    ) -> None:
        """`is_live` says that a session runs, even if none is known."""
        session = self.find(key) or self._around(at)
        if session is None and is_live:
            session = self._adopted(key, at, kwh)
        if session and not session.has_stop:
            before_kwh = session.energy_kwh
            if kwh is None:
                hours = min(max(at.stamp_s - session.newest_s, 0), MARK_S) / 3600
                self._book(session, session.energy_kwh + (kw or 0) * hours, at)
            elif (drawn_kwh := self._drawn_kwh(session, at, kwh)) is None:
                return
            else:
                self._book(session, max(drawn_kwh, session.energy_kwh), at)
            session.newest_s = max(at.stamp_s, session.newest_s)
            if session.ended_s is not None and session.energy_kwh != before_kwh:
                self._tell(session, at)
        self._note_register(at, kwh)

    def end(self, key: str | None, at: Moment, kwh: float | None) -> None:
        session = (
            self.find(key)
            or next((s for s in self.sessions if s.has_stop and s.ended_s == at.stamp_s), None)
            or self._around(at, OVERDUE_S)
            or self._adopted(key, at, kwh)
        )
        if not session.has_stop:
            # The meter's last word stands, unless it has none or was reset.
            if kwh and session.start_kwh is not None and kwh >= session.start_kwh:
                self._book(session, kwh - session.start_kwh, at)
            session.has_stop = True
            self._close(session, at)
            self._note_register(at, kwh or None)

    def abandon(self, at: Moment) -> None:
        """The car has gone without a word. Should its end still come, that corrects it."""
        if session := self.running:
            self._close(session, at)

    def _may_start(self, session: Session, at: Moment) -> bool:
        """Whether a start is the one that a session has lacked."""
        between = (s for s in self.sessions if at.stamp_s <= s.began_s < session.began_s)
        reaches_s = session.began_s if session.ended_s is None else session.ended_s - 1
        return at.stamp_s <= max(reaches_s, session.began_s) and not any(between)

    def _around(self, at: Moment, overdue_s: float = 0) -> Session | None:
        """The session at that time, for a message with an id that was made up offline."""
        for each in self.sessions[::-1]:
            if each.began_s <= at.stamp_s:
                latest_s = at.stamp_s - (LAST_WORD_S if each.has_stop else overdue_s)
                return each if each.ended_s is None or latest_s <= each.ended_s else None
        return None if at.is_late else self.running

    def _adopted(self, key: str | None, at: Moment, kwh: float | None) -> Session:
        """A session whose start is lost began at the meter's last value, as late as it can have."""
        since_s, start_kwh = self.register or (at.true_s, kwh)
        if [each.start_kwh for each in self.sessions[-2:]] == [0, 0]:
            start_kwh = 0.0
        room_s = max(at.true_s - since_s, 0)
        drawn_kwh = 0.0 if kwh is None or start_kwh is None else kwh - start_kwh
        if not 0 < drawn_kwh <= self._most_kwh(room_s):
            start_kwh, drawn_kwh = kwh, 0.0
        before_s = min(round(3600 * drawn_kwh / self.rated_kw), room_s)
        began = Moment(at.stamp_s - before_s, at.true_s - before_s, at.heard_s, at.is_late)
        return self._opened(key, began, start_kwh, has_start=False)

    def _opened(self, key: str | None, at: Moment, kwh: float | None, has_start: bool) -> Session:
        before, plug_in_s = self.running, float(round(at.true_s))
        is_past = bool(before and at.is_late and at.stamp_s < before.began_s)
        if before and not is_past:
            if kwh and (drawn_kwh := self._drawn_kwh(before, at, kwh)):
                self._book(before, max(drawn_kwh, before.energy_kwh), at)
            self._close(before, at)
        while any(each.plug_in_s == plug_in_s for each in self.sessions):
            plug_in_s += 1
        session = Session(key, at.stamp_s, plug_in_s, kwh, at.stamp_s, has_start)
        self.sessions.insert(len(self.sessions) - is_past, session)
        del self.sessions[:-KEPT_SESSIONS]
        self._book(session, 0.0, at)
        self._tell(session, at)
        return session

    def _close(self, session: Session, at: Moment) -> None:
        session.ended_s = at.stamp_s
        self._tell(session, at)

    def _drawn_kwh(self, session: Session, at: Moment, kwh: float) -> float | None:
        """None for a value that the charger cannot have reached."""
        if session.start_kwh is None:
            session.start_kwh = kwh - session.energy_kwh
        # Some count a session from zero, though they began it with the meter's total.
        drawn_kwh = kwh - session.start_kwh if kwh >= session.start_kwh - SLACK_KWH else kwh
        stay_s = max(at.stamp_s - session.began_s, at.true_s - session.plug_in_s)
        return drawn_kwh if drawn_kwh <= self._most_kwh(stay_s) else None

    def _most_kwh(self, seconds: float) -> float:
        most_kw = OVER_DATA_SHEET * max(self.rated_kw, LARGEST_CHARGER_KW)
        return most_kw * seconds / 3600 + SLACK_KWH

    def _book(self, session: Session, energy_kwh: float, at: Moment | None) -> None:
        self.total_kwh += energy_kwh - session.energy_kwh
        session.energy_kwh = energy_kwh
        if at and at.is_late:
            # Of those within a few minutes, the first and the last are enough.
            if len(self.marks) > 1 and 0 <= at.true_s - self.marks[-2][0] <= MARK_S:
                self.marks.pop()
            self.marks = [*self.marks[1 - KEPT_MARKS :], (at.true_s, self.total_kwh)]

    def _note_register(self, at: Moment, kwh: float | None) -> None:
        if kwh is not None and (self.register is None or at.true_s >= self.register[0]):
            self.register = at.true_s, kwh

    def _tell(self, session: Session, at: Moment) -> None:
        # Nothing shows that such a one ever was.
        if not session.has_start and not session.energy_kwh:
            return
        plug_out_s = None
        if session.ended_s is not None:
            stay_s = session.ended_s - session.began_s
            # A clock that was set meanwhile tells nothing of the stay.
            stay_s = stay_s if 0 <= stay_s <= LONGEST_S else max(at.true_s - session.plug_in_s, 0)
            plug_out_s = session.plug_in_s + stay_s
        times = {"plug_in": session.plug_in_s, "plug_out": plug_out_s, "known_at": at.heard_s}
        where = {"customer_id": self.home, "device": self.device}
        self.unsent.append(where | times | {"energy_kwh": round(session.energy_kwh, 6)})


def waiting_sessions(folder: Path) -> list[Path]:
    """The files that the warehouse may not have yet, oldest first."""
    return sorted((folder / SESSIONS).glob("[!.]*.json"))


def path_of(folder: Path, home: str, device: str) -> Path:
    return folder / LEDGERS / f"{hashlib.sha256(home.encode()).hexdigest()[:24]}-{device}.json"
