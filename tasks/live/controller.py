"""The ten-second controller as a service: telemetry and calls in, set-points out."""

from dataclasses import dataclass, fields, replace
from pathlib import Path

import numpy as np
import pandas as pd

from connectors.live import handover, spool
from connectors.live.dimming import Signals
from connectors.live.handover import Commitments
from connectors.live.homes import Homes
from connectors.live.payloads import ALWAYS_SENT, messages_of
from domain.devices.dimming import DIM_LIMIT
from domain.devices.fleet import HOURS_PER_YEAR, Fleet
from domain.devices.link import Reading, SetPoints
from domain.devices.types import PV
from domain.markets.primary import CONTAINED, FREQUENCY, asked_share, contained_kw
from domain.markets.products import AFRR_DOWN, AFRR_UP, CONTROLS_PER_STEP, SLOT
from domain.timegrid import STEP
from optimization.control.evidence import tolerance_kw
from optimization.control.feedback import Feedback
from optimization.control.following import TRACKED, Call, Tally
from optimization.control.keeping import review_of
from optimization.control.regulator import Decision, Regulator
from optimization.homes.demand import NEVER_EUR_MWH

# The last plan is followed this far into the next step, while that one's is being made.
GRACE = pd.Timedelta(minutes=2)


@dataclass(frozen=True)
class _Tick:
    """What was asked and sent. Its answer comes with the next telemetry."""

    slot: pd.Timestamp
    call: Call | None
    plan: spool.Arrays | None
    regulator: Regulator | None
    sent_kw: np.ndarray
    slices_kw: np.ndarray
    """By battery and home."""


@dataclass
class _Step:
    time: pd.Timestamp
    fleet: Fleet
    tally: Tally
    sent_kw: np.ndarray
    """The sums and the counts of the set-points."""
    feedback: Feedback
    """It is handed on from step to step."""
    sent_at: pd.Timestamp
    contained_kw: np.ndarray
    """By CONTAINED and home, the step's means so far."""
    last: _Tick | None = None
    priced: tuple[object, ...] = ()
    """What `dearer_eur_mwh` was found for."""
    dearer_eur_mwh: float = 0.0


class Service:
    def __init__(self, folder: Path, homes: Homes, expiry_s: int) -> None:
        self._folder, self._homes, self._expiry = folder, homes, pd.Timedelta(seconds=expiry_s)
        self._step: _Step | None = None
        self._signals, self._limits = Signals(folder, homes.inbox), b""
        self.period = SLOT

    def tick(self, now: pd.Timestamp) -> dict[str, int | bool]:
        """Once in `period`. A slot is booked with its last tick. Returns what the status shows."""
        if (owed := Commitments.read(self._folder)) is None:
            return {}
        slot, step = now.floor(SLOT), self._step or self._resumed(owed.fleet, now)
        self._book(step, slot)
        if slot >= step.time + STEP:
            self._close(step)
            step = _following(step, owed.fleet, slot)
        self._step, fleet = step, step.fleet
        self._homes.enrol(fleet)
        self.period = pd.Timedelta(seconds=owed.set_point_s)
        step.feedback = step.feedback.every(owed.set_point_s)

        seen, signal = self._homes.seen(fleet, slot), self._homes.signal(now)
        (schedule_kw, at_stake_kw), plan = owed.at(slot), self._plan(fleet, slot)
        call, regulator = Call.of(at_stake_kw, signal or 0.0, owed.ramp_kw(slot)), None
        sent_kw = due_kw = SetPoints.none(fleet).device_kw
        is_kept = False
        slices_kw = np.zeros((len(fleet.followers), len(fleet)))
        self._feed_back(step, seen, slot)
        signalled_kw = self._signals.limit_kw(owed, fleet, slot)
        dim_kw = np.fmin(signalled_kw, seen[DIM_LIMIT])
        if plan is not None:
            decision, steered = _within_reach(fleet, plan, seen)
            is_beyond = ~np.array([*steered, ~np.isnan(seen["pv_kw"])])
            decision = replace(decision, dim_kw=dim_kw, is_beyond=is_beyond)
            reading = _reading(fleet, seen, plan)
            each = Regulator(decision, np.nan_to_num(schedule_kw), fleet, reading, step.feedback)
            is_ramped = owed.ramp_minutes and not np.isnan(schedule_kw)
            regulator = each if is_ramped or any(at_stake_kw.values()) else None
            is_kept = decision.keeps and not np.isnan(schedule_kw)
            if regulator:
                set_points, due_kw = regulator.commands(*call.up_down_kw, call.ramp_kw)
            else:
                set_points = each.standing(_keeping(step, slot, plan, each) if is_kept else 0.0)
            reached = ~is_beyond & _are_addressed(fleet)
            sent_kw = np.where(reached, set_points.device_kw, np.nan)
            due_kw = np.where(reached & owed.sends, due_kw, np.nan)
            if owed.sends:
                set_points = replace(set_points, device_kw=sent_kw)
                self._homes.send(fleet, set_points, now, signalled_kw)
                slices_kw = np.nan_to_num([set_points.stands_for_kw(n) for n in fleet.followers])
        elif owed.sends and not np.isnan(signalled_kw).all():
            self._homes.send(fleet, SetPoints.none(fleet), now, signalled_kw)
        # Just after a restart no home is heard, and the earlier commands still stand.
        if not np.isnan(seen["time"]).all():
            step.feedback.sent(due_kw)
            step.sent_at = slot
            self._recount(step, dim_kw)
        is_booked = is_kept or any(at_stake_kw.values())
        step.last = _Tick(slot, call if is_booked else None, plan, regulator, sent_kw, slices_kw)
        saved = _saved(step) | vars(step.feedback) | {"sent_at": handover.seconds(step.sent_at)}
        saved["limits"] = np.frombuffer(self._limits, np.uint8)
        spool.write_arrays(self._folder / handover.OPEN_STEP, saved, durable=False)
        return {
            "homes": len(fleet),
            "silent": int(np.isnan(seen["time"]).sum()),
            "straying": int(plan.get("straying", 0)) if plan else 0,
            "dimmed": int((~np.isnan(dim_kw)).sum()),
            "has_plan": plan is not None,
            "lacks_signal": signal is None and bool(at_stake_kw[AFRR_UP] or at_stake_kw[AFRR_DOWN]),
        }

    def _recount(self, step: _Step, dim_kw: np.ndarray) -> None:
        """With a change of the limits, the reserve that is held is counted anew."""
        limits = b"" if np.isnan(dim_kw).all() else dim_kw.tobytes()
        if limits != self._limits:
            step.tally.rest_kw[:], self._limits = np.nan, limits

    def _feed_back(self, step: _Step, seen: spool.Arrays, slot: pd.Timestamp) -> None:
        if slot - step.sent_at > self._expiry:
            step.feedback.lapse()
        # An older message may answer commands that are forgotten.
        is_fresh = seen["time"] >= (slot - SLOT).timestamp()
        reading = Reading.of(step.fleet, seen, np.nan)
        fresh = replace(reading, device_kw=np.where(is_fresh, reading.device_kw, np.nan))
        step.feedback.metered(fresh, tolerance_kw(step.fleet))

    def _book(self, step: _Step, slot: pd.Timestamp) -> None:
        if (last := step.last) is None:
            return
        until = min(slot, last.slot + self._expiry, step.time + STEP)
        held = range((last.slot - step.time) // SLOT, (until - step.time) // SLOT)
        step.sent_kw += len(held) * np.array([np.nan_to_num(last.sent_kw), ~np.isnan(last.sent_kw)])
        if last.slices_kw.any():
            self._book_answers(step, last.slices_kw, slot, len(held))
        if last.call is not None:
            seen = self._homes.seen(step.fleet, slot)
            reading = _reading(step.fleet, seen, last.plan)
            if held:
                step.tally.book(held, last.call, reading, last.regulator)

    def _book_answers(self, step: _Step, held_kw: np.ndarray, at: pd.Timestamp, slots: int) -> None:
        """The frequency is the median of the homes'. What it asks counts as commanded."""
        seen, fleet = self._homes.seen(step.fleet, at), step.fleet
        if np.isnan(seen[FREQUENCY]).all():
            return
        share = asked_share(np.nanmedian(seen[FREQUENCY]))
        answer_kw = np.nan_to_num([seen[n] for n in messages_of(fleet.slots).slices.values()])
        step.contained_kw += contained_kw(held_kw, share, answer_kw) * slots / CONTROLS_PER_STEP
        step.sent_kw[0, fleet.followers] += slots * share * held_kw

    def _close(self, step: _Step) -> None:
        seen = self._homes.seen(step.fleet, step.time + STEP)
        sums_kw, counts = step.sent_kw
        means_kw = np.where(counts > 0, sums_kw / np.maximum(counts, 1), np.nan)
        path = handover.step_path(self._folder, step.time)
        plan = step.last.plan if step.last else None
        target_c = np.broadcast_to(plan.get("target_c", np.nan) if plan else np.nan, means_kw.shape)
        sent = SetPoints(means_kw, target_c=dict(enumerate(target_c))).columns(step.fleet)
        spool.write_arrays(path, _saved(step) | seen | sent)

    def _resumed(self, fleet: Fleet, now: pd.Timestamp) -> _Step:
        saved = spool.read_arrays(self._folder / handover.OPEN_STEP)
        if saved is None or not handover.is_for(saved, fleet):
            return _opened(fleet, now)
        time = handover.instant(saved["start"])
        if time > now:
            return _opened(fleet, now)
        tally = Tally(**{field.name: saved[field.name] for field in fields(Tally)})
        step = replace(_opened(fleet, time), tally=tally, sent_kw=saved["sent_kw"])
        if CONTAINED[0] in saved:
            step.contained_kw = np.array([saved[name] for name in CONTAINED])
        # One of an earlier release has no feedback.
        if "sent_at" in saved:
            step.feedback = Feedback(**{each.name: saved[each.name] for each in fields(Feedback)})
            step.sent_at = handover.instant(saved["sent_at"])
        self._limits = bytes(saved.get("limits", b""))
        is_closed = handover.step_path(self._folder, time).exists()
        return _following(step, fleet, now) if is_closed else step

    def _plan(self, fleet: Fleet, slot: pd.Timestamp) -> spool.Arrays | None:
        plan = spool.read_unless_same(self._folder / handover.PLAN)
        # One from an earlier release has no demand, and is made anew within a step.
        if plan is None or "size_kw" not in plan:
            return None
        if not handover.is_for(plan, fleet):
            return None
        start = handover.instant(plan["time"])
        if not start <= slot < start + STEP + GRACE:
            return None
        # What a device that is left alone is sent says nothing of what it will draw.
        is_alone = np.broadcast_to(plan.get("is_alone", False), (len(fleet.names), len(fleet)))
        planned_kw = np.where(is_alone[:PV], plan["least_kw"], plan["planned_kw"])
        return {**plan, "planned_kw": planned_kw, "is_alone": is_alone}


def _keeping(step: _Step, slot: pd.Timestamp, plan: spool.Arrays, regulator: Regulator) -> float:
    """The change of price that keeps the schedule. A new plan or fill changes it at once."""
    done = (slot - step.time) // SLOT
    if step.priced != (priced := (review_of(done), int(plan["time"]), regulator.schedule_kw)):
        metered_kw = step.tally.rows_kw[:done, TRACKED.index("metered_kw")]
        step.priced, step.dearer_eur_mwh = priced, regulator.keeping_eur_mwh(metered_kw)
    return step.dearer_eur_mwh


def _opened(fleet: Fleet, now: pd.Timestamp) -> _Step:
    sent_kw = np.zeros((2, len(fleet.names), len(fleet)))
    empty = Tally.empty(fleet), sent_kw, Feedback.empty(fleet)
    return _Step(now.floor(STEP), fleet, *empty, now, np.zeros((len(CONTAINED), len(fleet))))


def _following(step: _Step, fleet: Fleet, now: pd.Timestamp) -> _Step:
    if fleet.names != step.fleet.names or not fleet.index.equals(step.fleet.index):
        return _opened(fleet, now)
    step.feedback.next_step()
    return replace(_opened(fleet, now), feedback=step.feedback, sent_at=step.sent_at)


def _are_addressed(fleet: Fleet) -> np.ndarray:
    """By device and home. Keys beyond the first five go only to homes that have the device."""
    is_common = np.isin(messages_of(fleet.slots).powers, ALWAYS_SENT) & fleet.is_present
    return is_common[:, None] | (np.array(fleet.sizes_kw) > 0)


def _saved(step: _Step) -> dict[str, object]:
    own = {"start": handover.seconds(step.time), "sent_kw": step.sent_kw}
    own |= dict(zip(CONTAINED, step.contained_kw, strict=True))
    own["devices"] = np.array(step.fleet.names)
    return {**own, "customer_id": step.fleet.customer_id, **vars(step.tally)}


def _within_reach(
    fleet: Fleet, plan: spool.Arrays, seen: spool.Arrays
) -> tuple[Decision, np.ndarray]:
    """The plan without the devices that have fallen silent, left or come since it was made."""
    heard = ~np.isnan(seen["pv_kw"])
    steered = plan["steered"] & [slot.type.can_be_steered(slot.view(seen)) for slot in fleet.slots]
    # A customer's override does not wait for the next plan.
    steered &= [seen[f"{slot.name}_manual"] != 1 for slot in fleet.slots]
    decision, drawn_kw = Decision.of(plan), np.array([seen[f"{s.name}_kw"] for s in fleet.slots])
    demand = decision.demand.fixed(
        ~steered, np.where(np.isnan(drawn_kw), plan["planned_kw"], drawn_kw)
    )
    curtails = np.where(heard, demand.curtails_eur_mwh, NEVER_EUR_MWH)
    return replace(decision, demand=replace(demand, curtails_eur_mwh=curtails)), steered


def _reading(fleet: Fleet, seen: spool.Arrays, plan: spool.Arrays | None) -> Reading:
    """A silent home counts with what the plan expects of it, or else with its mean load."""
    sun_kw = plan["sun_kw"] if plan else 0
    expected_kw = {
        "load_kw": plan["load_kw"] if plan else fleet.annual_load_kwh / HOURS_PER_YEAR,
        **{f"{s.name}_kw": plan["planned_kw"][n] if plan else 0 for n, s in enumerate(fleet.slots)},
        "pv_kw": sun_kw,
        "pv_available_kw": sun_kw,
    }
    powers_kw = {
        name: np.where(np.isnan(seen[name]), kw, seen[name]) for name, kw in expected_kw.items()
    }
    return Reading.of(fleet, powers_kw, np.nan)
