"""Awards, activations and dimming signals into the warehouse."""

from pathlib import Path

import numpy as np
import pandas as pd

from connectors.live import inbox
from connectors.live.price_units import per_hour, quoted_minutes
from domain.devices.grid_limits import DIMMINGS
from domain.errors import InputError
from domain.markets.products import CONTINUOUS, SECONDARY_ENERGY
from domain.strategies import SHADOW
from domain.timegrid import DAY, show
from tasks.live import continuous
from tasks.live.commit import commit
from tasks.live.deadlines import Deadlines
from tasks.live.services import log
from tasks.trading.bid import clear
from warehouse import live
from warehouse.database import reading, writing
from warehouse.inputs import facts
from warehouse.inputs.view import LATEST, as_of
from warehouse.outputs import results, runs

KEYS = ["product", "time"]
TOLERANCE_MW = 1e-6


def take_in(deadlines: Deadlines) -> bool:
    """Store each file of the inbox, or reject it whole. A file that comes twice counts once."""
    workspace = deadlines.workspace
    for path in (paths := inbox.waiting(workspace.inbox)):
        fault = None
        try:
            if inbox.holds_dimmings(path):
                _dim(deadlines, path)
            elif isinstance(content := inbox.read(path, workspace.rules.local_zone), inbox.Awards):
                _award(Deadlines.of(workspace), path, content)
            else:
                with writing(workspace.database) as connection:
                    rows = content.assign(known_at=deadlines.now)
                    facts.add(connection, "activations", rows, path.name, "corrections from now")
        except (InputError, PermissionError) as error:
            fault = str(error)
        inbox.put_away(path, fault)
        log(workspace, f"Rejected {fault}" if fault else f"Took in {path.name}.")
    return bool(paths)


def clear_published(deadlines: Deadlines) -> bool:
    """Clear at the published prices the bids that no file will come for."""
    workspace, strategy, now = deadlines.workspace, deadlines.strategy, deadlines.now
    by_prices = workspace.config.exchange.awards == "published" or strategy.name == SHADOW
    tried, days = False, sorted({*deadlines.unsettled, deadlines.today + DAY})
    for gate in (gate for day in days for gate in deadlines.uncleared(day)):
        is_nil = deadlines.runs[gate.day, gate.name].is_nil
        if gate.results and gate.results <= now and (by_prices or is_nil):
            # A later auction may have no price at all, which means no award.
            is_over = is_nil or now >= gate.delivery.end
            clear(workspace, gate, strategy, is_over and gate.market != "day-ahead")
            tried = True
    return continuous.fill_shadow_orders(deadlines) or tried


def _dim(deadlines: Deadlines, path: Path) -> None:
    workspace = deadlines.workspace
    with as_of(workspace.database, LATEST) as view:
        fleet = view.fleet()
    rows = inbox.dimmings(path, workspace.rules.local_zone, fleet)
    assert rows is not None
    with writing(workspace.database) as connection:
        rows = rows.assign(known_at=deadlines.now)
        facts.add(connection, DIMMINGS, rows, path.name, "corrections from now")
    # The controller has followed the file so far, and must have its signals before it goes.
    commit(deadlines)


def _award(deadlines: Deadlines, path: Path, awards: inbox.Awards) -> None:
    workspace, name, zone = (
        deadlines.workspace,
        deadlines.strategy.name,
        deadlines.workspace.rules.local_zone,
    )
    with reading(workspace.database) as connection:
        sent = live.delivery(connection, awards.delivery_id, name)
        if sent is None or sent["status"] == "late":
            raise InputError(f"{path.name}: no delivery {awards.delivery_id[:60]!r} was sent.")
        day = sent["day"].date()
        bids = live.bids_of(connection, int(sent["run_id"]))
        stored = results.dataset(connection, "awards", name, day)
    if sent["auction"] == "tertiary":
        raise InputError(f"{path.name}: tertiary offers get activations, not awards.")
    if sent["auction"] == CONTINUOUS:
        continuous.take_fill(deadlines, path.name, bids.iloc[0], awards.rows)
        return
    if sent["auction"] == SECONDARY_ENERGY:
        raise InputError(f"{path.name}: energy bids get the operator's signal, not awards.")
    gate = deadlines.gate(day, sent["auction"])
    offered = (
        bids.assign(low=bids["quantity_mw"].clip(upper=0), high=bids["quantity_mw"].clip(lower=0))
        .groupby(["auction", *KEYS, "minutes"], as_index=False)[["low", "high", "baseline_mw"]]
        .sum()
    )
    minutes = quoted_minutes(workspace.rules.on(day), workspace.config.exchange, sent["auction"])
    both = offered.merge(per_hour(awards.rows, minutes), on=KEYS, how="outer")
    within = both["quantity_mw"].between(both["low"] - TOLERANCE_MW, both["high"] + TOLERANCE_MW)
    for bad, cause in (
        (both["low"].isna(), "was not bid for"),
        (both["quantity_mw"].isna(), "is missing; give a quantity of 0 for no award"),
        (~within, "is not within the bid; energy bought is positive"),
    ):
        if bad.any():
            row = both[bad].iloc[0]
            raise InputError(f"{path.name}: {row['product']} at {show(row['time'], zone)} {cause}.")

    new = both.drop(columns=["low", "high"]).astype({"minutes": int})
    run = runs.Run(gate.clearing, name, day, deadlines.now, workspace.settings_for(day))
    if earlier := deadlines.runs.get((day, gate.clearing)):
        if _same(stored[stored["auction"] == gate.name], new):
            return
        run.replaces = int(earlier.run_id)
        run.notes.append(f"The awards of {gate.name} are corrected by {path.name}.")
    runs.record(workspace.database, run, {"awards": new})


def _same(old: pd.DataFrame, new: pd.DataFrame) -> bool:
    before, after = (rows.sort_values(KEYS)[["quantity_mw", "price_eur"]] for rows in (old, new))
    return np.allclose(before, after, rtol=0, atol=TOLERANCE_MW)
