"""Holding the fleet to its share of each reserve market, where awards and calls are simulated."""

import numpy as np
import pandas as pd

from domain.config import Workspace
from domain.markets import volumes
from domain.markets.gates import Gate
from domain.markets.products import Reserve, reserves_of
from domain.markets.series import period_means
from domain.strategies import Strategy
from domain.timegrid import Grid
from optimization.bidding.orders import ticks_below
from warehouse.inputs.view import LATEST, as_of


def within_share(
    workspace: Workspace, gate: Gate, bids: pd.DataFrame
) -> tuple[pd.DataFrame, list[str]]:
    """A gate's bids as far as they can be awarded, and notes on that."""
    if (share := workspace.config.reserve.market_share_in(gate.market)) is None:
        return bids, []
    published, notes = _published(workspace, gate.products, gate.delivery), []
    procured_mw = pd.DataFrame({p: volumes.procured_mw(published, p) for p in gate.products})
    for product in gate.products:
        notes += volumes.limit_notes(product, "capacity", share, procured_mw[product])
    most_mw = share * period_means(procured_mw, gate.minutes)
    most_mw = ticks_below(most_mw, workspace.rules.tick_mw(gate.day, gate.market))
    return volumes.cut_to(bids, most_mw), notes


def most_called_kw(
    workspace: Workspace, strategy: Strategy, grid: Grid, uses: pd.DataFrame, stretch: Grid
) -> tuple[dict[Reserve, np.ndarray], list[str]]:
    """By step of the grid, for the reserves whose share is limited, and notes on the stretch."""
    found, notes = {}, []
    for reserve in reserves_of(*strategy.markets):
        share = workspace.config.reserve.market_share_in(reserve.market)
        if share is not None and reserve.use in uses:
            published = _published(workspace, [reserve.name], grid)
            called_mw = volumes.activated_mw(published, reserve.name, uses[reserve.use])
            found[reserve] = 1000 * share * called_mw.to_numpy()
            notes += volumes.limit_notes(reserve.name, "energy", share, called_mw[: stretch.steps])
    return found, notes


def _published(workspace: Workspace, products: list[str], grid: Grid) -> pd.DataFrame:
    with as_of(workspace.database, LATEST) as view:
        return view.series(volumes.volume_series(products), grid)
