"""Tertiary offers that close now, as curves: each step asks what its recovery would cost."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from domain.config import Config
from domain.markets.products import reserves_of
from domain.markets.series import DAY_AHEAD
from domain.timegrid import STEP_H, STEP_MINUTES
from optimization.bidding.auction import Auction, problem_at
from optimization.bidding.curves import Curve, Curves
from optimization.bidding.orders import offer_kw
from optimization.model.plan import optimise
from optimization.model.prices import call_eur_mwh

# As multiples of the premium that a call usually has: each step's limit, and the mean of the
# premiums from there to the next limit, if they are spread exponentially.
LIMITS = np.array([0.25, 1.0, 2.0])
MEANS = np.array([0.58, 1.42, 3.0])
# How long the direction and the premium of a call are expected to last.
CALL_MEMORY_H = 3.0
DIRECTIONS = reserves_of("tertiary")


def closing_curves(auction: Auction, called_until: int, config: Config) -> Curves:
    """For the steps on offer. Calls are known for the quarter-hours before `called_until`.

    An offer that is not called costs nothing, so only the futures with its call decide it. There
    is one for each direction and step, and no later offer is counted on.
    """
    horizon, usual = auction.horizon, auction.paths
    until = horizon.edges[1:][auction.delivery][-1]
    # A call that is not supplied costs many times its premium, and a car may well be late.
    recovery = replace(auction.assets.recovery, soonest_h=(until - horizon.edges[0]) * STEP_H)
    auction = replace(
        auction,
        assets=replace(auction.assets, recovery=recovery),
        paths={**usual, **_futures(usual, called_until, until)},
    )
    sure = config.model_copy(
        update={"reserve": config.reserve.model_copy(update={"confidence": 1})}
    )
    count = len(DIRECTIONS) * len(LIMITS)
    problem = problem_at(auction, sure, count)
    holding, trading = problem.holding, problem.trading
    assert holding is not None
    if trading and auction.continuous:
        # A trade that had to be made before the calls are known would see them coming.
        ahead_minutes = STEP_MINUTES * (horizon.edges[:-1] - until + 1)
        trading = replace(trading, is_open=ahead_minutes >= auction.continuous.lead_minutes)
    numbers = {r: n for n, lot in enumerate(holding.lots, 1) for r in lot.shares if r in DIRECTIONS}
    steps, offered = len(LIMITS), np.flatnonzero(auction.delivery)
    clears = np.zeros((count, 1 + len(holding.lots), len(horizon), steps))
    clears[..., 0] = 1
    for reserve, is_its in zip(DIRECTIONS, np.eye(len(DIRECTIONS)), strict=True):
        clears[:, numbers[reserve], offered] = np.kron(is_its[:, None], np.tri(steps))[:, None]
    problem = replace(
        problem, clears=clears, trading=trading, risk_weight=0.0, shares_first_step=True
    )
    plan, found = optimise(problem, config.control.time_limit_s), {}
    for reserve, number in numbers.items():
        quantity_kw = _whole_steps(offer_kw(auction, plan, holding, number), auction.minimum_kw)
        limits = horizon.mean(call_eur_mwh(usual, reserve, LIMITS[:, None])).T[auction.delivery]
        found[reserve.name] = Curve(quantity_kw, np.zeros(limits.shape), limits.round(2) + 0.0)
    return found


def _futures(
    paths: Mapping[str, np.ndarray], called_until: int, until: int
) -> dict[str, np.ndarray]:
    """Calls up to the quarter-hour `until`. Later ones stay chances, so none is seen coming."""
    steps = np.arange(len(paths[DAY_AHEAD]))
    after_h = np.maximum(steps + 1 - until, 0) * STEP_H
    lasting, found = np.exp(-after_h / CALL_MEMORY_H) * (steps >= called_until), {}
    for reserve, is_its in zip(DIRECTIONS, np.eye(len(DIRECTIONS)), strict=True):
        called, chance = is_its.repeat(len(LIMITS))[:, None], paths[reserve.use]
        found[reserve.use] = chance + lasting * (called - chance)
        multiples = 1 + lasting * called * (np.tile(MEANS, len(DIRECTIONS))[:, None] - 1)
        found[reserve.energy_price] = call_eur_mwh(paths, reserve, multiples)
    return found


def _whole_steps(quantity_kw: np.ndarray, minimum_kw: float) -> np.ndarray:
    """A step under the market's least size waits for the next price."""
    kept_kw, last_kw = quantity_kw.copy(), np.zeros(len(quantity_kw))
    for own_kw in kept_kw.T:
        own_kw[:] = last_kw = np.where(own_kw - last_kw >= minimum_kw - 1e-6, own_kw, last_kw)
    return kept_kw
