"""Sending bids, and what is left to do when a gate's stage has not made one."""

import threading
from dataclasses import replace
from datetime import date
from typing import Any

import pandas as pd

from connectors.live.outbox import Delivery, Outbox
from connectors.live.price_units import quoted_minutes
from connectors.live.whole_bids import WholeBids
from domain import clock
from domain.markets.control_areas import PoolArea, areas_of
from domain.markets.gates import Gate
from domain.markets.products import CONTINUOUS, LATE_BACKUP, SECONDARY_ENERGY
from domain.strategies import LIVE
from domain.timegrid import DAY, STEP, Grid, show
from optimization.bidding.best_bid import Bid, fallback_note
from optimization.bidding.curves import order_rows
from tasks.live import continuous
from tasks.live.deadlines import LAST_MOMENT, MISSED, Deadlines
from tasks.live.services import log
from tasks.trading.backup import backup_offers
from tasks.trading.safe_bid import stored_bid
from warehouse import live
from warehouse.database import reading, writing
from warehouse.inputs.view import LATEST, View
from warehouse.outputs import runs

_SENDING = threading.Lock()


def bid_safely(deadlines: Deadlines, gate: Gate, causes: list[str]) -> None:
    """The fleet's usual use at the day-ahead gate, the backup offer at its own, else nothing."""
    if gate.is_backup:
        run = _run(deadlines, gate.name, gate.day, gate.cutoff)
        offers = backup_offers(deadlines.workspace, run, gate.delivery, LATEST)
        _record_fallback(deadlines, run, offers, causes)
        return
    is_day_ahead = gate.market == "day-ahead"
    found = stored_bid(deadlines.workspace, gate) if is_day_ahead else _nothing(deadlines, gate)
    found = replace(found, failures=(*causes, *found.failures))
    _record(deadlines, gate, found, str(found.note))


def give_up(deadlines: Deadlines, gate: Gate) -> None:
    closed = show(gate.closes, deadlines.workspace.rules.local_zone)
    found = replace(_nothing(deadlines, gate), rung=MISSED)
    _record(deadlines, gate, found, f"No bid went out before the gate closed at {closed}.")


def cover_awards(deadlines: Deadlines) -> bool:
    """After the backup offer's turn, send one for the open periods that have too small an offer."""
    now, any_sent = deadlines.now.floor("s"), False
    for day in (day for day in (deadlines.today, deadlines.today + DAY) if day in deadlines.traded):
        for gate in deadlines.gates(day):
            if not (gate.is_backup and (day, gate.name) in deadlines.runs):
                continue
            lead = pd.Timedelta(minutes=_update_minutes(deadlines, day, gate.name))
            # The period before is left to this step's renewal, which may be under way.
            first = max((now.floor(STEP) + lead).ceil(STEP) + STEP, gate.delivery.start)
            if first >= gate.delivery.end:
                continue
            run = _run(deadlines, LATE_BACKUP, day, now)
            periods = Grid.between(first, gate.delivery.end)
            if offers := backup_offers(deadlines.workspace, run, periods, LATEST):
                _record_fallback(deadlines, run, offers, ["awards had no energy offer"])
                any_sent = send(deadlines)
    return any_sent


def send(deadlines: Deadlines) -> bool:
    """Deliver each stored bid exactly once, or withdraw it if its gate has closed."""
    workspace, name = deadlines.workspace, deadlines.strategy.name
    outbox = Outbox(workspace.out / ("bids" if name == LIVE else name))
    with _SENDING:
        with reading(workspace.database) as connection:
            unsent = list(live.unsent(connection, name).itertuples())
        for run in unsent:
            _send(Deadlines.of(workspace), outbox, run)
    return bool(unsent)


def _send(deadlines: Deadlines, outbox: Outbox, run: Any) -> None:
    workspace, name = deadlines.workspace, deadlines.strategy.name
    with reading(workspace.database) as connection:
        bids = live.bids_of(connection, run.run_id)
        delivery = _delivery(deadlines, run, bids)
        earlier = live.delivery(connection, delivery.delivery_id, name)

    def note(status: str) -> None:
        with writing(workspace.database) as connection:
            row = {"strategy": name, "run_id": int(run.run_id), "changed_at": clock.now()}
            live.set_delivery(connection, **vars(delivery), **row, status=status)
            if status == "late":
                runs.supersede(connection, int(run.run_id))

    if earlier is None or earlier["run_id"] != run.run_id:
        whole = _whole_bids(deadlines, delivery)
        exchange = workspace.config.exchange
        minutes = quoted_minutes(workspace.rules.on(delivery.day), exchange, delivery.auction)
        outbox.stage(delivery, bids, clock.now(), exchange, whole, minutes)
        note("staged")
    if outbox.is_staged(delivery):
        if clock.now() >= delivery.closes - LAST_MOMENT:
            note("late")
            outbox.drop(delivery)
            return
        outbox.release(delivery)
    note("sent")
    log(workspace, f"Wrote out/{outbox.folder.name}/{delivery.delivery_id} ({run.rung}).")


def _delivery(deadlines: Deadlines, run: Any, bids: pd.DataFrame) -> Delivery:
    rules, first = deadlines.workspace.rules, bids["time"].min()
    day, auction = rules.market_calendar.day_of(first), bids["auction"].iloc[0]
    name = f"{day}_{auction}"
    if auction == CONTINUOUS:
        closes = continuous.closes(deadlines, first)
        return Delivery(f"{name}_{first:%Y%m%d-%H%M}", day, auction, closes)
    if run.stage not in runs.IN_PARTS:
        return Delivery(name, day, auction, deadlines.gate(day, auction).closes)
    closes = first - pd.Timedelta(minutes=_update_minutes(deadlines, day, auction))
    seconds = f"{run.cutoff:%S}" if run.stage == LATE_BACKUP else ""
    return Delivery(f"{name}_{run.cutoff:%Y%m%d-%H%M}{seconds}", day, auction, closes)


def _update_minutes(deadlines: Deadlines, day: date, auction: str) -> int:
    terms = deadlines.workspace.rules.on(day)
    energy = terms.secondary.energy_bids if terms.secondary else None
    offers = terms.tertiary if auction == "tertiary" else energy
    assert offers is not None
    return offers.update_minutes


def _whole_bids(deadlines: Deadlines, delivery: Delivery) -> WholeBids | None:
    workspace, rules = deadlines.workspace, deadlines.workspace.rules
    terms, grid = rules.on(delivery.day), rules.grid(delivery.day)
    by_gate = {"primary": terms.in_blocks("primary"), "secondary": terms.in_blocks("secondary")}
    blocks = by_gate.get(delivery.auction)
    if delivery.auction != SECONDARY_ENERGY and not (
        delivery.auction in by_gate and (blocks or areas_of(rules))
    ):
        return None
    with reading(workspace.database) as connection:
        of_homes = View(connection, deadlines.now).supplied(grid.start).control_area
    area = PoolArea.of(rules, workspace.config.reserve.control_area, of_homes)
    return WholeBids(delivery.delivery_id, grid, rules.market_calendar, blocks, area.code)


def _nothing(deadlines: Deadlines, gate: Gate) -> Bid:
    return Bid.nothing(gate, deadlines.workspace.rules.on(gate.day).day_ahead_minutes)


def _record(deadlines: Deadlines, gate: Gate, found: Bid, note: str) -> None:
    workspace, baseline_kw = deadlines.workspace, found.curves[gate.products[0]].quantity_kw[:, 0]
    run = _run(deadlines, gate.name, gate.day, gate.cutoff)
    run.rung, run.solver_status, run.fallbacks, run.notes = found.rung, "failed", 1, [note]
    orders = order_rows(gate, workspace.rules.on(gate.day), found.curves, baseline_kw)
    runs.record(workspace.database, run, {} if gate.is_backup else {"bids": orders})


def _record_fallback(
    deadlines: Deadlines, run: runs.Run, offers: dict[str, pd.DataFrame], causes: list[str]
) -> None:
    run.fallbacks = 1
    run.notes.append(fallback_note(str(run.rung), causes))
    runs.record(deadlines.workspace.database, run, offers)


def _run(deadlines: Deadlines, stage: str, day: date, cutoff: pd.Timestamp) -> runs.Run:
    settings = deadlines.workspace.settings_for(day)
    return runs.Run(stage, deadlines.strategy.name, day, cutoff, settings)
