"""Day-ahead bids, with a ladder of fallbacks so that the gate is always met."""

import time
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from domain.config import BiddingSettings
from domain.errors import cause_of
from domain.link import FleetState
from domain.series import PRICES
from optimization import pooling
from optimization.assets import Assets
from optimization.horizon import Horizon
from optimization.plan import Prices, Problem, model_size, optimise

FEWER_SCENARIOS = 5
SAFE_RUNG = "uncontrolled forecast"


@dataclass(frozen=True)
class Auction:
    """What is known at a gate. Arrays and frames are on the grid of the scenarios."""

    assets: Assets
    state: FleetState
    horizon: Horizon
    prices: pd.DataFrame
    awarded_kw: np.ndarray
    delivery: np.ndarray
    """Which steps of the horizon are on offer."""
    tick_kw: float


@dataclass(frozen=True)
class Bid:
    quantity_kw: np.ndarray
    rung: str
    solver_status: str
    failures: tuple[str, ...] = ()
    """Why each higher rung gave no bid."""


def uncontrolled_kw(assets: Assets, state: FleetState, horizon: Horizon) -> np.ndarray:
    """The fleet's net power if nobody steers it, by scenario and step."""
    scenarios, plain = assets.scenarios, replace(assets, comfort_margin_c=0.0)
    devices_kw = [
        plain.stores(state, horizon, scenario).reaching().uncontrolled_kw().sum(axis=1)
        for scenario in range(len(scenarios))
    ]
    pv_kw = assets.fleet.total_pv_kw(scenarios.irradiance_w_m2)
    return np.array(devices_kw) + horizon.mean(scenarios.load_kw - pv_kw)


def to_ticks(quantity_kw: np.ndarray, tick_kw: float) -> np.ndarray:
    return np.round(quantity_kw / tick_kw) * tick_kw + 0.0


def problem_at(auction: Auction, settings: BiddingSettings) -> Problem:
    assets, horizon, scenarios = auction.assets, auction.horizon, auction.assets.scenarios
    awarded_kw = horizon.mean(auction.awarded_kw)
    # The rest of today is in the plan, so the levels at midnight follow from today's awards.
    # Without awards the fleet is not steered before midnight.
    today = int(auction.delivery.argmax())
    alone = today if np.isnan(awarded_kw[:today]).any() else 0
    pools, count = [], None if settings.pools == "exact" else model_size(settings.pools)
    for scenario in range(len(scenarios)):
        stores = assets.stores(auction.state, horizon, scenario).reaching().left_alone(alone)
        labels = pooling.assign(stores, settings.pools)
        pools.append(pooling.pool(stores, labels, count or len(stores)))
    prices = Prices(*horizon.mean(auction.prices[list(PRICES)].to_numpy().T))
    return Problem(
        horizon,
        pools if count else pooling.padded(pools, model_size(max(map(len, pools)))),
        horizon.mean(scenarios.load_kw),
        horizon.mean(assets.fleet.total_pv_kw(scenarios.irradiance_w_m2)),
        prices.without_speculation(settings.min_spread_eur_mwh),
        awarded_kw,
    )


def bid(auction: Auction, stochastic: bool, safe_kw: np.ndarray, settings: BiddingSettings) -> Bid:
    """The bid of the best model that solves in time, or else `safe_kw`."""
    scenarios = auction.assets.scenarios
    ladder = {"stochastic": scenarios} if stochastic else {}
    if stochastic and len(scenarios) > FEWER_SCENARIOS:
        ladder["fewer scenarios"] = scenarios.first(FEWER_SCENARIOS)
    ladder["deterministic"] = scenarios.central()

    deadline = time.monotonic() + settings.time_limit_s
    failures: list[str] = []
    for rung, futures in ladder.items():
        try:
            attempt = replace(auction, assets=replace(auction.assets, scenarios=futures))
            problem = problem_at(attempt, settings)
            # Each rung leaves a third of the remaining time to those below.
            left_s = max(deadline - time.monotonic(), 0) * (1 if rung == "deterministic" else 2 / 3)
            position_kw = optimise(problem, left_s).position_kw
        # Whatever goes wrong in a model, a bid must still go out.
        except Exception as error:
            failures.append(f"{rung}: {cause_of(error)}")
            continue
        least_kw, most_kw = problem.physical_range_kw()
        tick_kw = auction.tick_kw
        # Rounding must not take the bid beyond what the fleet can give or take.
        quantity_kw = np.clip(
            to_ticks(position_kw, tick_kw),
            np.minimum(np.ceil(least_kw / tick_kw), 0) * tick_kw,
            np.maximum(np.floor(most_kw / tick_kw), 0) * tick_kw,
        )
        return Bid(quantity_kw[auction.delivery] + 0.0, rung, "optimal", tuple(failures))
    return Bid(safe_kw, SAFE_RUNG, "failed", tuple(failures))
