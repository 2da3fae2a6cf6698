"""All that is known at a gate, gathered for the optimiser."""

from dataclasses import replace

import numpy as np

from domain.config import Workspace
from domain.devices.link import FleetState
from domain.markets.gates import Gate
from domain.markets.products import is_reserve, reserves_of
from domain.markets.series import DAY_AHEAD
from domain.strategies import Strategy
from domain.timegrid import DAY, Grid
from forecasting.prices import weeks_ahead
from forecasting.prices.market_paths import market_paths
from optimization.bidding.auction import Auction
from optimization.pools.primary import Slices
from tasks.trading.forecast import Outlook
from tasks.world import World
from warehouse.inputs.view import as_of


def auction_at(
    workspace: Workspace, world: World, gate: Gate, strategy: Strategy, outlook: Outlook
) -> tuple[Auction, FleetState]:
    """The auction as the steered fleet meets it, and the twins of the homes that it rests on."""
    config, sample, known_by = workspace.config, outlook.sample, world.known_by(gate.cutoff)
    # For energy a short fault is taken to be mended by delivery. Being wrong costs only imbalance.
    heard_since = gate.cutoff if is_reserve(gate.market) else gate.cutoff - DAY
    seen = world.fleet_at(workspace, strategy.name, sample.chosen, gate.cutoff, heard_since)
    near, paths, strain_eur_mwh_h = outlook.scenarios.grid, {}, None
    if strategy.controls:
        count, bidding = len(outlook.scenarios), config.bidding
        priced = strategy.stochastic and (bidding.price_steps > 1 or bidding.risk_weight > 0)
        paths = market_paths(outlook.forecast_for(strategy), count, config.forecast.seed, priced)
        paths |= outlook.ladder_paths(workspace, strategy, known_by, count)
        if outlook.fleet.is_virtual.any():
            outlook, paths, strain_eur_mwh_h = _looking_ahead(workspace, gate, outlook, paths)
    with as_of(workspace.database, known_by) as view:
        positions_kw = view.positions_kw(strategy.name, outlook.scenarios.grid)
    markets = strategy.markets
    for market in filter(outlook.gaps.drops, strategy.markets):
        # No more of it will be sold, but what is sold already must still be held.
        products = [reserve.name for reserve in reserves_of(market)]
        positions_kw[products] = positions_kw[products].fillna(0)
        if not positions_kw[products].any(axis=None):
            markets = tuple(other for other in markets if other != market)
    assets = outlook.assets(workspace, strategy, seen.silent)
    slices = Slices.sold(
        sample.whole,
        workspace.rules.on(gate.day),
        positions_kw,
        gate.market == "primary",
        assets.area,
    )
    assets = replace(assets, strain_eur_mwh_h=strain_eur_mwh_h, slices=slices)
    auction = replace(
        Auction.at(gate, workspace.rules, assets, sample.state(seen.steered), near, positions_kw),
        paths=paths,
        markets=markets,
        ladders=outlook.ladders if "secondary" in strategy.markets else {},
        continuous=outlook.continuous_for(workspace, world, strategy, gate.day),
        split=strategy.split,
    )
    return auction, seen.alone


def _looking_ahead(
    workspace: Workspace, gate: Gate, outlook: Outlook, paths: dict[str, np.ndarray]
) -> tuple[Outlook, dict[str, np.ndarray], float]:
    """For a virtual battery: the outlook over the next weeks, and the penalty on its level."""
    settings, near = workspace.config.virtual_battery, outlook.scenarios.grid
    history = Grid.between(near.start - weeks_ahead.HISTORY_DAYS * DAY, near.start)
    with as_of(workspace.database, gate.cutoff) as view:
        past = view.series([DAY_AHEAD], history)[DAY_AHEAD]
    end = gate.delivery.start + settings.look_ahead_days * DAY
    steps, longer = weeks_ahead.extended(paths, past, near, end)
    scale = weeks_ahead.restlessness(past) if settings.penalty == "volatility" else 1.0
    scenarios, charges = outlook.scenarios.at(steps), outlook.charges and outlook.charges.at(steps)
    outlook = replace(outlook, scenarios=scenarios, charges=charges)
    return outlook, longer, scale * settings.penalty_eur_mwh_h
