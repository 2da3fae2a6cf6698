"""The bid at one gate, with a ladder of fallbacks so that the gate is always met."""

import time
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from domain.config import Config
from domain.errors import cause_of
from domain.link import FleetState
from domain.products import RESERVES, Market, reserves_of, schedule_kw
from domain.series import DAY_AHEAD, LONG, SHORT
from domain.stores import Stores
from domain.terms import Terms
from optimization import curves, pooling
from optimization.assets import Assets
from optimization.curves import Curve
from optimization.horizon import Horizon
from optimization.plan import SIGNS, Plan, Problem, model_size, optimise
from optimization.prices import Prices, on_steps
from optimization.reserve import Holding, lots_of

FEWER_SCENARIOS = 5
THIN_SHARE = 0.3
SAFE_RUNG = "uncontrolled forecast"
NO_OFFER = "no offer"


@dataclass(frozen=True)
class Auction:
    """What is known at a gate. Paths and positions are on the grid of the scenarios."""

    assets: Assets
    state: FleetState
    horizon: Horizon
    paths: Mapping[str, np.ndarray]
    """Prices and used shares. A leading scenario axis is optional."""
    positions_kw: pd.DataFrame
    """By product; NaN where it is still to be traded."""
    delivery: np.ndarray
    """Which steps of the horizon are on offer."""
    terms: Terms
    tick_kw: float
    minimum_kw: float = 0.0
    market: Market = "day-ahead"
    markets: tuple[Market, ...] = ("day-ahead",)
    """All that the strategy trades in. Those that close later are planned for too."""
    price_series: str = DAY_AHEAD
    """What energy on offer will cost."""


@dataclass(frozen=True)
class Bid:
    curves: dict[str, Curve]
    """By product."""
    rung: str
    solver_status: str
    failures: tuple[str, ...] = field(default=())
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


def bid(auction: Auction, stochastic: bool, safe: Bid, config: Config) -> Bid:
    """The bid of the best model that solves in time, or else `safe`."""
    scenarios = auction.assets.scenarios
    ladder = {"stochastic": scenarios} if stochastic else {}
    if stochastic and len(scenarios) > FEWER_SCENARIOS:
        ladder["fewer scenarios"] = scenarios.first(FEWER_SCENARIOS)
    ladder["deterministic"] = scenarios.central()

    deadline = time.monotonic() + config.bidding.time_limit_s
    failures: list[str] = []
    for rung, futures in ladder.items():
        try:
            attempt = replace(auction, assets=replace(auction.assets, scenarios=futures))
            problem = problem_at(attempt, config)
            # Each rung leaves a third of the remaining time to those below.
            left_s = max(deadline - time.monotonic(), 0) * (1 if rung == "deterministic" else 2 / 3)
            found = best_curves(attempt, problem, config.bidding.price_steps, left_s)
        # Whatever goes wrong in a model, a bid must still go out.
        except Exception as error:
            failures.append(f"{rung}: {cause_of(error)}")
        else:
            return Bid(found, rung, "optimal", tuple(failures))
    return replace(safe, solver_status="failed", failures=tuple(failures))


def problem_at(auction: Auction, config: Config, market_scenarios: int = 1) -> Problem:
    """With `market_scenarios`, a single scenario of the fleet meets that many of the market."""
    assets, horizon, scenarios = auction.assets, auction.horizon, auction.assets.scenarios
    pools = _pools(auction, config) * market_scenarios
    paths = on_steps(auction.paths, horizon, len(pools))
    awarded_kw = horizon.mean(schedule_kw(auction.positions_kw))
    trades = auction.delivery & (not reserves_of(auction.market))
    price = np.where(trades, paths[auction.price_series], paths[DAY_AHEAD])
    sold_kw = {r.name: horizon.mean(auction.positions_kw[r.name].to_numpy()) for r in RESERVES}
    # Where the fleet is thin, a lot earns less than it costs to keep the schedule within reach
    # and to let its calls stand in the way of imbalances.
    if auction.market != "tertiary":
        firm_kw = np.mean(
            [((p.charge_max_kw + p.discharge_max_kw) * p.firm_share).sum(axis=1) for p in pools],
            axis=0,
        )
        thin = firm_kw < THIN_SHARE * firm_kw.max()
        sold_kw = {name: np.where(thin & np.isnan(kw), 0, kw) for name, kw in sold_kw.items()}
    # Scenarios know each call in advance and so overrate tertiary reserve. A band's pay is certain,
    # and comes first.
    if "secondary" in auction.markets and auction.market != "tertiary":
        sold_kw |= {r.name: np.nan_to_num(sold_kw[r.name]) for r in reserves_of("tertiary")}
    lots = lots_of(auction.markets, auction.terms, sold_kw)
    binding = dict.fromkeys(auction.markets, True)
    shape = (len(pools), len(horizon))
    return Problem(
        horizon,
        pools,
        np.broadcast_to(horizon.mean(scenarios.load_kw), shape),
        np.broadcast_to(horizon.mean(assets.fleet.total_pv_kw(scenarios.irradiance_w_m2)), shape),
        Prices(price, paths[LONG], paths[SHORT]).without_speculation(
            config.bidding.min_spread_eur_mwh
        ),
        np.where(trades, np.nan, awarded_kw),
        paid_kw=np.where(trades, np.nan_to_num(awarded_kw), 0),
        holding=Holding(lots, paths, auction.terms, config.reserve, binding) if lots else None,
        risk_weight=config.bidding.risk_weight if len(pools) > 1 else 0.0,
        risk_tail=config.bidding.risk_tail,
    )


def best_curves(
    auction: Auction, problem: Problem, price_steps: int, time_limit_s: float
) -> dict[str, Curve]:
    """Solve, and round the orders on offer to what the market takes."""
    holding, is_reserve = problem.holding, bool(reserves_of(auction.market))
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
        return {auction.market.replace("-", "_"): Curve(quantity_kw, limits[0])}
    found: dict[str, Curve] = {}
    for number, limit in limits.items():
        held_kw = _held_kw(plan, holding, number)[auction.delivery]
        shares = lots[number - 1].shares
        lot_kw = _ticks_below(held_kw, auction.tick_kw)
        lot_kw *= lot_kw * min(shares.values()) >= auction.minimum_kw
        found |= {
            r.name: Curve(_ticks_below(share * lot_kw, auction.tick_kw), limit)
            for r, share in shares.items()
        }
    return found


def _pools(auction: Auction, config: Config) -> list[Stores]:
    # Only a band is sold so far ahead that its calls can pile up.
    recovery_h = config.reserve.recovery_h if "secondary" in auction.markets else 0.0
    assets, horizon = replace(auction.assets, recovery_h=recovery_h), auction.horizon
    wanted = config.reserve.pools if reserves_of(*auction.markets) else config.bidding.pools
    # The rest of today is in the plan, so the levels at midnight follow from today's awards.
    # Without awards the fleet is not steered before midnight.
    today = int(auction.delivery.argmax())
    alone = today if np.isnan(horizon.mean(schedule_kw(auction.positions_kw))[:today]).any() else 0
    pools, count = [], None if wanted == "exact" else model_size(wanted)
    for scenario in range(len(assets.scenarios)):
        stores = assets.stores(auction.state, horizon, scenario).reaching().left_alone(alone)
        pools.append(pooling.pool(stores, pooling.assign(stores, wanted), count or len(stores)))
    return pools if count else pooling.padded(pools, model_size(max(map(len, pools))))


def _energy_kw(plan: Plan, problem: Problem, tick_kw: float) -> np.ndarray:
    """What to add to the position. Rounding never leaves what the fleet can give or take."""
    least_kw, most_kw = (edge - problem.paid_kw for edge in problem.physical_range_kw())
    wanted_kw = to_ticks(plan.order_kw[0].cumsum(axis=1).T - problem.paid_kw, tick_kw)
    low, high = (
        np.minimum(np.ceil(least_kw / tick_kw), 0),
        np.maximum(np.floor(most_kw / tick_kw), 0),
    )
    return np.clip(wanted_kw, low * tick_kw, high * tick_kw).T + 0.0


def _held_kw(plan: Plan, holding: Holding, number: int) -> np.ndarray:
    """A lot's orders, cut back to what is held in all but the tolerated scenarios."""
    lot, wanted_kw = holding.lots[number - 1], plan.order_kw[number].cumsum(axis=1)
    tolerated = int((1 - holding.settings.confidence) * len(plan.lack_kw) + 1e-9)
    lack_kw = np.sort(plan.lack_kw, axis=0)[-1 - tolerated]
    # What is only planned for a later gate gives way first.
    unsold = np.array([np.isnan(o.awarded_kw) & (o.market != lot.market) for o in holding.lots])
    later_kw = plan.order_kw[1:].sum(axis=2) * unsold
    cuts_kw = [
        (lack_kw[way] - (holding.holds(sign) * later_kw).sum(axis=0)) / lot.holds(sign)
        for way, sign in enumerate(SIGNS)
        if lot.holds(sign)
    ]
    return np.minimum(wanted_kw, (wanted_kw[:, -1] - np.max(cuts_kw, axis=0))[:, None]).clip(0)


def _ticks_below(quantity_kw: np.ndarray, tick_kw: float) -> np.ndarray:
    return np.floor(quantity_kw / tick_kw + 1e-6) * tick_kw
