"""Times and meter values, read as chargers write them rather than as the schemas have them."""

import math
import time
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any

from connectors.live.links.ledger import Moment
from domain import clock

ENERGY, POWER, CURRENT = "Energy.Active.Import.Register", "Power.Active.Import", "Current.Import"
_MEASURANDS = {name.lower(): name for name in (ENERGY, POWER, CURRENT)}
_PHASES = ("L1", "L2", "L3")
# A clock this little off is left alone. One before this time has never been set.
SKEW_S, EARLIEST_S = 30, 1e9
# Readings at least this far apart that come at their own pace, give or take, are not from a queue.
PACE_S, JITTER_S = 5, 2


def now_s() -> float:
    return clock.now().timestamp()


def written(seconds: float) -> str:
    return datetime.fromtimestamp(seconds, UTC).strftime("%Y-%m-%dT%H:%M:%SZ")


def fields(value: Any) -> dict[str, Any]:
    """With keys in lower case, which not all chargers spell alike."""
    return {str(k).lower(): v for k, v in value.items()} if isinstance(value, dict) else {}


def listed(value: Any) -> list[dict[str, Any]]:
    return [fields(each) for each in (value if isinstance(value, list) else [value]) if each]


def word(value: Any) -> str:
    return value.strip().lower()[:100] if isinstance(value, str) else ""


def number(value: Any) -> float | None:
    try:
        found = float(value.replace(",", ".") if isinstance(value, str) else value)
    except (TypeError, ValueError, OverflowError):
        return None
    return found if math.isfinite(found) and abs(found) < 1e12 else None


@dataclass(frozen=True)
class Sample:
    stamp: Any
    kwh: float | None
    kw: float | None
    amps: tuple[float, ...]
    """By phase, or one value where the charger names none."""
    is_by_phase: bool


def samples(meter_values: Any) -> list[Sample]:
    """Those that tell anything of energy, power or current."""
    found = []
    for each in listed(meter_values):
        told: dict[str, dict[str, float]] = {ENERGY: {}, POWER: {}, CURRENT: {}}
        # What is measured at the outlet comes last, and so counts.
        values = listed(each.get("sampledvalue"))
        for value in sorted(values, key=lambda v: word(v.get("location")) in ("", "outlet")):
            name = _MEASURANDS.get(word(value.get("measurand")) or ENERGY.lower())
            if name and (amount := number(value.get("value"))) is not None:
                told[name][word(value.get("phase")).upper()[:2]] = amount * _scale(name, value)
        by_phase = tuple(told[CURRENT][phase] for phase in _PHASES if phase in told[CURRENT])
        amps = by_phase or tuple(told[CURRENT][key] for key in told[CURRENT].keys() & {""})
        kwh, kw = _total(told[ENERGY]), _total(told[POWER])
        if kwh is not None or kw is not None or amps:
            kwh = kwh if kwh is not None and kwh >= 0 else None
            found.append(Sample(each.get("timestamp"), kwh, kw, amps, bool(by_phase)))
    return found


def _scale(name: str, value: dict[str, Any]) -> float:
    """To kWh, kW or A."""
    measure = fields(value.get("unitofmeasure")) or value
    power = min(max(number(measure.get("multiplier")) or 0, -9), 9)
    is_kilo = word(measure.get("unit")).startswith("k")
    return 10**power / (1 if is_kilo or name == CURRENT else 1000)


def _total(by_phase: dict[str, float]) -> float | None:
    parts = [by_phase[phase] for phase in _PHASES if phase in by_phase]
    return by_phase.get("", sum(parts) if parts else None)


class ChargerClock:
    """It tells a clock that is off from messages that are late."""

    def __init__(self, late_s: float) -> None:
        self._late_s, self.ahead_s = late_s, 0.0
        self._last: tuple[float, float, float] | None = None

    def moment(self, stamp: Any, is_periodic: bool = False) -> Moment:
        heard_s = now_s()
        if (stamp_s := _seconds(stamp)) is None:
            return Moment(heard_s + self.ahead_s, heard_s, heard_s)
        is_live = is_periodic and self._keeps_pace(stamp_s, heard_s)
        if is_live or stamp_s - self.ahead_s > heard_s + SKEW_S:
            self.ahead_s = (stamp_s - heard_s) * (abs(stamp_s - heard_s) > SKEW_S)
        true_s = min(stamp_s - self.ahead_s, heard_s)
        true_s = true_s if true_s > EARLIEST_S else heard_s
        return Moment(stamp_s, true_s, heard_s, heard_s - true_s > self._late_s)

    def _keeps_pace(self, stamp_s: float, heard_s: float) -> bool:
        # A real charger runs on while the clock of a rehearsal stands still.
        last, now = self._last, (stamp_s, heard_s, time.monotonic())
        if last and 0 <= stamp_s - last[0] < PACE_S:
            return False
        self._last = now
        if last is None:
            return False
        own_s, *ours_s = (new - old for new, old in zip(now, last, strict=True))
        return own_s > 0 and any(abs(own_s - each_s) <= JITTER_S for each_s in ours_s)


def _seconds(stamp: Any) -> float | None:
    """A time without an offset is in UTC."""
    try:
        found = datetime.fromisoformat(stamp.strip().upper())
        seconds = (found if found.tzinfo else found.replace(tzinfo=UTC)).timestamp()
    except (AttributeError, ValueError, OverflowError):
        return None
    return seconds if -1e5 < seconds < 7e9 else None
