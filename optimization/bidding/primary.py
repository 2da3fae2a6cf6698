"""The FCR bid. All are paid the cleared price, so each step is offered at its cost."""

from dataclasses import replace

import numpy as np

from domain.config import Config
from domain.devices.stores import Stores
from domain.markets.products import FCR
from domain.markets.series import DAY_AHEAD
from optimization.bidding.auction import Auction, problem_at
from optimization.bidding.curves import Curve, Curves
from optimization.bidding.orders import best_curves, ticks_below
from optimization.homes.meters import Meters
from optimization.homes.own import plan_homes
from optimization.pools.primary import SPARE, Slices
from optimization.pools.unsteered import as_they_behave, unsteered

STEPS = 3
# A battery that holds its meter at zero sends its answers through it. That is about half the time.
AT_ZERO_SHARE = 0.5
FINE_KW = 1e-3


def primary_curves(auction: Auction, config: Config, futures: int, time_limit_s: float) -> Curves:
    """On one scenario of the fleet, and so many `futures` of the market."""
    assets, slices, blocks = auction.assets, auction.assets.slices, auction.blocks
    assert slices is not None
    assert blocks is not None
    is_alone = (
        unsteered(assets.fleet, auction.state) | ~assets.fleet.is_among(assets.steers)[:, None]
    )
    is_alone = is_alone if assets.silent is None else is_alone | assets.silent
    able_kw = (slices.most_kw(assets.fleet) * ~is_alone).sum() / SPARE
    able_kw *= config.reserve.sold_share(auction.reliability)
    sizes_kw = np.unique(ticks_below(able_kw * np.arange(1, STEPS + 1) / STEPS, auction.tick_kw))
    sizes_kw = sizes_kw[(sizes_kw > 0) & (sizes_kw >= auction.minimum_kw)]
    if not len(sizes_kw):
        return {FCR: Curve.at_any_price(np.zeros(auction.delivery.sum()))}

    offered = blocks[auction.delivery]
    in_block = auction.delivery & (blocks == np.unique(offered)[:, None])
    costs_eur = _own_plans_eur(auction, slices, is_alone, in_block, sizes_kw)
    if "secondary" in auction.markets and auction.terms.secondary:
        each_s = time_limit_s / (len(sizes_kw) + 1)
        gains_eur = [
            _secondary_eur(auction, config, slices, kw, futures, each_s) for kw in (0, *sizes_kw)
        ]
        costs_eur += in_block @ (gains_eur[0] - np.array(gains_eur[1:])).T
    steps_mw_h = np.diff(sizes_kw, prepend=0) / 1000 * (in_block @ auction.horizon.dt_h)[:, None]
    limit_eur = (np.diff(costs_eur, prepend=0) / steps_mw_h).clip(0) + _cycling_eur_mw_h(
        auction, slices
    )
    limit_eur /= 1 - config.reserve.provider_fee_in("primary")
    limit_eur = np.maximum.accumulate(limit_eur, axis=1).round(2)
    # Steps at one price are one order.
    is_last = np.diff(limit_eur, append=np.inf) > 0
    quantity_kw = np.maximum.accumulate(sizes_kw * is_last, axis=1)
    rows = offered - offered[0]
    return {FCR: Curve(quantity_kw[rows], limit_eur[rows])}


def _own_plans_eur(
    auction: Auction,
    slices: Slices,
    is_alone: np.ndarray,
    in_block: np.ndarray,
    sizes_kw: np.ndarray,
) -> np.ndarray:
    """By block and size: what the homes lose, each at its own meter, by the slices."""
    assets, horizon = auction.assets, auction.horizon
    fleet, price = assets.fleet, _price_eur_mwh(auction)
    stores = as_they_behave(assets.stores(auction.state, horizon), is_alone, assets, horizon)
    meters = assets.meters(horizon, *assets.homes_kw(horizon), price)
    plan, is_battery = plan_homes(stores, meters), np.isin(stores.kind, fleet.followers)
    # Batteries plan last, so the rest of each home stays as it is.
    others_kw = stores.by_home(plan.power_kw * stores.presence * ~is_battery, len(fleet))
    meters, batteries = replace(meters, load_kw=meters.load_kw + others_kw), stores.only(is_battery)
    free_eur, end_eur_mwh = _bill_eur(batteries, meters)
    shares = replace(slices, sold_kw=sizes_kw).shares
    cuts = ((slices.cut_from(batteries, fleet, s * own) for s in shares) for own in in_block)
    return (
        np.array([[_bill_eur(c, meters, end_eur_mwh)[0] for c in row] for row in cuts]) - free_eur
    )


def _bill_eur(
    batteries: Stores, meters: Meters, end_eur_mwh: np.ndarray | None = None
) -> tuple[float, np.ndarray]:
    """Of the batteries' best plan, less what they hold at its end. Beside it, that kWh's worth."""
    plan = plan_homes(batteries, meters)
    power_kw, value = np.concatenate([each.follow() for each in plan.curves.values()], axis=-1)
    end_eur_mwh = value[-1] if end_eur_mwh is None else end_eur_mwh
    net_kw = meters.load_kw - meters.sun_kw + batteries.by_home(power_kw, len(meters.fleet))
    sold = np.where(meters.may_curtail, meters.export_eur_mwh.clip(0), meters.export_eur_mwh)
    eur_per_h = (net_kw * np.where(net_kw > 0, meters.import_eur_mwh, sold)).sum(axis=1)
    eur_per_h += np.maximum(-power_kw, 0) @ batteries.wear_eur_mwh
    held_kwh = replace(plan, power_kw=power_kw).level_kwh[-1]
    return float(eur_per_h @ batteries.dt_h[:, 0] - held_kwh @ end_eur_mwh) / 1000, end_eur_mwh


def _secondary_eur(
    auction: Auction, config: Config, slices: Slices, size_kw: float, futures: int, limit_s: float
) -> np.ndarray:
    """By step: what the secondary bid is expected to gain beside so much FCR in every block."""
    horizon, sold_kw = auction.horizon, slices.sold_kw.copy()
    sold_kw[horizon.edges[:-1][auction.delivery][0] : horizon.edges[1:][auction.delivery][-1]] = (
        size_kw
    )
    assets = replace(auction.assets, slices=replace(slices, sold_kw=sold_kw))
    later = replace(auction, assets=assets, market="secondary", tick_kw=FINE_KW, minimum_kw=0.0)
    problem = replace(problem_at(later, config, futures), risk_weight=0.0)
    curves, holding = best_curves(later, problem, 1, limit_s), problem.holding
    assert holding is not None
    found_eur = np.zeros(len(horizon))
    for lot in (lot for lot in holding.lots if lot.market == "secondary"):
        reserve, share = next(iter(lot.shares.items()))
        price, flow = holding.by_order(lot, np.ones(1))
        gain = (flow * holding.paths[DAY_AHEAD][..., None] - price).mean(axis=0)[auction.delivery]
        steps_kw = np.diff(curves[reserve.name].quantity_kw, prepend=0) / share
        found_eur[auction.delivery] += (steps_kw * gain).sum(axis=1) / 1000
    return found_eur * horizon.dt_h


def _cycling_eur_mw_h(auction: Auction, slices: Slices) -> float:
    """Wear, losses and charges on what the frequency moves in and out."""
    assets = auction.assets
    fleet, weights = assets.fleet, slices.most_kw(assets.fleet)
    price, charges = _price_eur_mwh(auction).clip(0), assets.charges_eur_mwh(auction.horizon)[0]
    found = 0.0
    for place in fleet.followers:
        own = fleet.slots[place].view(fleet)
        lost_share = 1 / (own.battery_efficiency_in * own.battery_efficiency_out) - 1
        cycle = own.battery_wear_eur_mwh + lost_share * (price + charges).mean()
        found += (cycle + AT_ZERO_SHARE * charges.mean()) @ weights[place] / weights.sum()
    return found * slices.terms.used_share / 2


def _price_eur_mwh(auction: Auction) -> np.ndarray:
    return auction.horizon.mean(np.atleast_2d(auction.paths[DAY_AHEAD]).mean(axis=0))
