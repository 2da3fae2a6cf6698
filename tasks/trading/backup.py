"""Backup offers: an energy offer for each awarded MW, which stands until it is renewed."""

import numpy as np
import pandas as pd

from domain.config import Workspace
from domain.markets.gates import Gate
from domain.markets.products import SECONDARY_ENERGY, Reserve, reserves_of
from domain.markets.series import DAY_AHEAD
from domain.markets.terms import Terms
from domain.strategies import Strategy
from domain.timegrid import STEP_MINUTES, Grid
from optimization.bidding.best_bid import NO_OFFER, fallback_note
from optimization.control.energy_offers import asked_eur_mwh
from tasks.running import running, step
from tasks.world import World
from warehouse.inputs.view import as_of
from warehouse.outputs.runs import Run, record

BACKUP_RUNG, LIMIT_RUNG = "backup offer", "price limit"
# Stored quantities have six decimals.
TOLERANCE_MW = 1e-5


@step
def back_up(workspace: Workspace, world: World, gate: Gate, strategy: Strategy) -> Run:
    with running(workspace, gate.name, strategy, gate.day, gate.cutoff) as run:
        offers = backup_offers(workspace, run, gate.delivery, world.known_by(gate.cutoff))
        record(workspace.database, run, offers)
    return run


def backup_offers(
    workspace: Workspace, run: Run, periods: Grid, known_by: pd.Timestamp
) -> dict[str, pd.DataFrame]:
    """The `bids` for those of the periods whose offers fall short of what is sold, if any do.

    They need no forecast, solver or state, so the watch can make them too.
    """
    terms, parts = workspace.rules.on(run.day), []
    with as_of(workspace.database, known_by) as view:
        sold_mw = view.positions_kw(run.strategy, periods, free_bids=False) / 1000
        standing = view.rungs(run.strategy, periods)
        day_ahead = view.series([DAY_AHEAD], periods)[DAY_AHEAD].to_numpy()
    for reserve in reserves_of("secondary"):
        own = standing[standing["product"] == reserve.name].groupby("time")["quantity_mw"].sum()
        mw = sold_mw[reserve.name].round(6)
        rows = pd.DataFrame({"product": reserve.name, "time": periods.times}).assign(
            quantity_mw=mw.to_numpy(),
            energy_price_eur=backup_prices_eur_mwh(workspace, terms, reserve, day_ahead),
            is_priced=~np.isnan(day_ahead),
        )
        parts.append(rows[(mw > own.reindex(mw.index).fillna(0) + TOLERANCE_MW).to_numpy()])
    rows = pd.concat(parts, ignore_index=True)
    run.rung, run.solver_status = BACKUP_RUNG if len(rows) else NO_OFFER, "not needed"
    if not rows.pop("is_priced").all():
        run.rung, run.fallbacks = LIMIT_RUNG, 1
        run.notes.append(fallback_note(LIMIT_RUNG, [f"no {DAY_AHEAD} is stored for {run.day}"]))
    fixed = {"auction": SECONDARY_ENERGY, "minutes": STEP_MINUTES, "known_at": run.cutoff}
    return {"bids": rows.assign(**fixed, price_eur=0.0, baseline_mw=0.0)} if len(rows) else {}


def backup_prices_eur_mwh(
    workspace: Workspace, terms: Terms, reserve: Reserve, day_ahead_eur_mwh: np.ndarray
) -> np.ndarray:
    """What a call costs in wear and imbalance. Without a day-ahead price, the limit."""
    assert terms.secondary is not None
    assert terms.secondary.energy_bids is not None
    most, config = terms.secondary.energy_bids.price_max_eur_mwh, workspace.config
    cost_eur_mwh = config.customers.wear_eur_mwh + terms.imbalance_margin_eur_mwh
    premium = cost_eur_mwh / (1 - config.reserve.provider_fee_in("secondary"))
    price = asked_eur_mwh(reserve, day_ahead_eur_mwh, premium, most)
    return np.nan_to_num(price, nan=-reserve.sign * most)
