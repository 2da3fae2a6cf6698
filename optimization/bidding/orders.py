"""Solving for the orders on offer, and rounding them to what the market takes."""

from dataclasses import replace

import numpy as np

from domain.markets.products import Reserve, energy_product, reserves_of
from optimization.bidding import curves
from optimization.bidding.auction import Auction, least_in_block
from optimization.bidding.curves import Curve
from optimization.model.lots import Holding
from optimization.model.parameters import SIGNS
from optimization.model.plan import Plan, optimise
from optimization.model.prices import call_eur_mwh, on_steps
from optimization.model.problem import Problem

STANDING_PREMIUMS = 2


def best_curves(
    auction: Auction, problem: Problem, price_steps: int, time_limit_s: float
) -> dict[str, Curve]:
    """Solve, and round the orders on offer to what the market takes."""
    holding, is_reserve = problem.holding, bool(reserves_of(auction.market))
    if holding and holding.rungs:
        return _best_ladders(auction, problem, holding, time_limit_s)
    lots = holding.lots if holding else []
    prices = {0: problem.prices.day_ahead}
    if holding and is_reserve:
        prices = {
            n: holding.capacity_price(lot) / sum(lot.shares.values())
            for n, lot in enumerate(lots, 1)
            if lot.market == auction.market
        }
    steps = min(price_steps, auction.terms.price_steps, len(problem.pools))
    steps = 1 if auction.market == "tertiary" else steps
    clears = np.zeros((len(problem.pools), 1 + len(lots), len(auction.horizon), steps))
    limits = {}
    for number, price in prices.items():
        limit = curves.limits_eur(
            price,
            steps,
            auction.terms.price_tick_eur,
            auction.terms.price_bounds_eur(auction.market),
            is_reserve,
        )
        limit[~auction.delivery] = np.nan
        clears[:, number] = price[..., None] >= limit if is_reserve else price[..., None] <= limit
        limits[number] = limit[auction.delivery]
    clears[..., 0] = 1
    plan = optimise(replace(problem, clears=clears), time_limit_s)

    if not (holding and is_reserve):
        quantity_kw = _energy_kw(plan, problem, auction.tick_kw)[auction.delivery]
        return {energy_product(auction.market): Curve(quantity_kw, limits[0])}
    found: dict[str, Curve] = {}
    for number, limit in limits.items():
        shares, lot_kw = lots[number - 1].shares, offer_kw(auction, plan, holding, number)
        found |= {
            r.name: Curve(ticks_below(share * lot_kw, auction.tick_kw), limit, _asked(auction, r))
            for r, share in shares.items()
        }
    return found


def _asked(auction: Auction, reserve: Reserve) -> np.ndarray | None:
    """The energy price of a tertiary offer that must stand if no update comes. It is high, as
    nothing would then keep calls from piling up.
    """
    if reserve.market != "tertiary":
        return None
    paths = on_steps(auction.paths, auction.horizon, 1)
    return call_eur_mwh(paths, reserve, STANDING_PREMIUMS).T[auction.delivery].round(2) + 0.0


def _best_ladders(
    auction: Auction, problem: Problem, holding: Holding, time_limit_s: float
) -> dict[str, Curve]:
    """Any rung may be accepted, so all of them together need headroom in every scenario."""
    count = next(iter(holding.rungs.values())).energy_eur_mwh.shape[1]
    clears = np.zeros((1, 1 + len(holding.lots), len(auction.horizon), count))
    clears[..., 0] = clears[:, 1:, auction.delivery] = 1
    plan, found = optimise(replace(problem, clears=clears), time_limit_s), {}
    for number, (reserve,) in enumerate((lot.shares for lot in holding.lots), 1):
        rungs = holding.rungs[reserve]
        prices = rungs.capacity_eur_mw_h[auction.delivery], rungs.energy_eur_mwh[auction.delivery]
        found[reserve.name] = Curve(offer_kw(auction, plan, holding, number), *prices)
    return found


def to_ticks(quantity_kw: np.ndarray, tick_kw: float) -> np.ndarray:
    return np.round(quantity_kw / tick_kw) * tick_kw + 0.0


def _energy_kw(plan: Plan, problem: Problem, tick_kw: float) -> np.ndarray:
    """What to add to the position. Rounding never leaves what the fleet can give or take."""
    least_kw, most_kw = (edge - problem.paid_kw for edge in problem.physical_range_kw())
    wanted_kw = to_ticks(plan.order_kw[0].cumsum(axis=1).T - problem.paid_kw, tick_kw)
    low, high = (
        np.minimum(np.ceil(least_kw / tick_kw), 0),
        np.maximum(np.floor(most_kw / tick_kw), 0),
    )
    return np.clip(wanted_kw, low * tick_kw, high * tick_kw).T + 0.0


def offer_kw(auction: Auction, plan: Plan, holding: Holding, number: int) -> np.ndarray:
    held_kw = _held_kw(plan, holding, number)
    if auction.blocks is not None:
        held_kw = least_in_block(held_kw, auction.blocks)
    lot_kw = ticks_below(held_kw[auction.delivery], auction.tick_kw)
    return lot_kw * (lot_kw * min(holding.lots[number - 1].shares.values()) >= auction.minimum_kw)


def _held_kw(plan: Plan, holding: Holding, number: int) -> np.ndarray:
    """A lot's orders, cut back to what is held in all but the tolerated scenarios."""
    lot, wanted_kw = holding.lots[number - 1], plan.order_kw[number].cumsum(axis=1)
    tolerated = int((1 - holding.settings.confidence) * len(plan.lack_kw) + 1e-9)
    lack_kw = np.sort(plan.lack_kw, axis=0)[-1 - tolerated]
    cuts_kw = [lack_kw[way] / lot.holds(sign) for way, sign in enumerate(SIGNS) if lot.holds(sign)]
    return np.minimum(wanted_kw, (wanted_kw[:, -1] - np.max(cuts_kw, axis=0))[:, None]).clip(0)


def ticks_below(quantity_kw: np.ndarray, tick_kw: float) -> np.ndarray:
    return np.floor(quantity_kw / tick_kw + 1e-6) * tick_kw
