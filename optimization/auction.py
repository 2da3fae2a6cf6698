"""What is known at a gate, and the problem that it poses."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from domain.config import Config
from domain.link import FleetState
from domain.products import RESERVES, Market, reserves_of, schedule_kw
from domain.series import DAY_AHEAD, LONG, SHORT
from domain.stores import Stores
from domain.terms import Terms
from optimization import pooling
from optimization.assets import Assets
from optimization.horizon import Horizon
from optimization.plan import Problem, model_size
from optimization.prices import Prices, by_direction, on_steps
from optimization.reserve import Holding, lots_of

# Below this share of its firm power at its peak, the fleet is too thin to offer reserve ahead.
THIN_SHARE = 0.3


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


def problem_at(auction: Auction, config: Config, market_scenarios: int = 1) -> Problem:
    """With `market_scenarios`, a single scenario of the fleet meets that many of the market."""
    assets, horizon, scenarios = auction.assets, auction.horizon, auction.assets.scenarios
    pools = _pools(auction, config) * market_scenarios
    paths = on_steps(auction.paths, horizon, len(pools))
    if _plans_tertiary(auction):
        paths = by_direction(paths)
    awarded_kw = horizon.mean(schedule_kw(auction.positions_kw))
    trades = auction.delivery & (not reserves_of(auction.market))
    price = np.where(trades, paths[auction.price_series], paths[DAY_AHEAD])
    lots = lots_of(auction.markets, auction.terms, _sold_kw(auction, pools))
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


def _sold_kw(auction: Auction, pools: list[Stores]) -> dict[str, np.ndarray]:
    """Each reserve by step: what is sold, zero where none will be, and NaN where some may be."""
    sold_kw = {
        r.name: auction.horizon.mean(auction.positions_kw[r.name].to_numpy()) for r in RESERVES
    }
    if auction.market == "tertiary":
        return sold_kw
    # A thin fleet's reserve earns less than it costs to keep the schedule within reach, and its
    # calls stand in the way of the imbalances that make up for the night.
    firm_kw = np.mean(
        [((p.charge_max_kw + p.discharge_max_kw) * p.firm_share).sum(axis=1) for p in pools], axis=0
    )
    thin = firm_kw < THIN_SHARE * firm_kw.max()
    sold_kw = {name: np.where(thin & np.isnan(kw), 0, kw) for name, kw in sold_kw.items()}
    if not _plans_tertiary(auction):
        sold_kw |= {r.name: np.nan_to_num(sold_kw[r.name]) for r in reserves_of("tertiary")}
    return sold_kw


def _plans_tertiary(auction: Auction) -> bool:
    """Scenarios see each call coming and overrate it. A band's pay is certain, so it goes first."""
    band_is_next = "secondary" in auction.markets and auction.market != "tertiary"
    return "tertiary" in auction.markets and not band_is_next
