"""What is known at a gate, and the problem that it poses."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from domain.config import Config
from domain.devices import Recovery
from domain.link import FleetState
from domain.products import Market, reserves_of, schedule_kw
from domain.series import DAY_AHEAD, LONG, SHORT
from domain.stores import Stores
from domain.terms import Terms
from optimization import pooling
from optimization.assets import Assets
from optimization.horizon import Horizon
from optimization.plan import Problem, model_size
from optimization.prices import Prices, by_direction, on_steps
from optimization.reserve import Holding, lots_of, reserve_on_steps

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
    """All that the strategy trades in."""
    price_series: str = DAY_AHEAD
    """What energy on offer will cost."""

    @property
    def planned(self) -> tuple[Market, ...]:
        """The markets in the model. Tertiary reserve counts at its own gates only.

        Scenarios see each call coming, so a plan would buy energy for calls that then fail.
        """
        return tuple(m for m in self.markets if m != "tertiary" or m == self.market)


def problem_at(auction: Auction, config: Config, market_scenarios: int = 1) -> Problem:
    """With `market_scenarios`, a single scenario of the fleet meets that many of the market."""
    assets, horizon, scenarios = auction.assets, auction.horizon, auction.assets.scenarios
    pools = _pools(auction, config) * market_scenarios
    paths = on_steps(auction.paths, horizon, len(pools))
    if auction.market == "tertiary":
        paths = by_direction(paths)
    awarded_kw = horizon.mean(schedule_kw(auction.positions_kw))
    trades = auction.delivery & (not reserves_of(auction.market))
    price = np.where(trades, paths[auction.price_series], paths[DAY_AHEAD])
    lots = lots_of(auction.planned, auction.terms, _sold_kw(auction, pools))
    load_kw, pv_kw = (
        np.broadcast_to(horizon.mean(kw), (len(pools), len(horizon)))
        for kw in assets.with_sun(
            scenarios.load_kw, assets.fleet.total_pv_kw(scenarios.irradiance_w_m2)
        )
    )
    return Problem(
        horizon,
        pools,
        load_kw,
        pv_kw,
        Prices(price, paths[LONG], paths[SHORT]).without_speculation(
            config.bidding.min_spread_eur_mwh
        ),
        np.where(trades, np.nan, awarded_kw),
        paid_kw=np.where(trades, np.nan_to_num(awarded_kw), 0),
        holding=Holding(lots, paths, auction.terms, config.reserve) if lots else None,
        risk_weight=config.bidding.risk_weight if len(pools) > 1 else 0.0,
        risk_tail=config.bidding.risk_tail,
    )


def _pools(auction: Auction, config: Config) -> list[Stores]:
    # Only a band is sold so far ahead that its calls can pile up.
    assets, horizon = auction.assets, auction.horizon
    if "secondary" in auction.markets:
        share = config.reserve.recovery_power_share
        assets = replace(assets, recovery=Recovery(config.reserve.recovery_h, share))
    wanted = config.reserve.pools if reserves_of(*auction.planned) else config.bidding.pools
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
    sold_kw = reserve_on_steps(auction.positions_kw, auction.horizon)
    if auction.market == "tertiary":
        return sold_kw
    # A thin fleet's reserve earns less than it costs to keep the schedule within reach, and its
    # calls stand in the way of the imbalances that make up for the night.
    firm_kw = np.mean(
        [((p.charge_max_kw + p.discharge_max_kw) * p.firm_share).sum(axis=1) for p in pools], axis=0
    )
    thin = firm_kw < THIN_SHARE * firm_kw.max()
    return {name: np.where(thin & np.isnan(kw), 0, kw) for name, kw in sold_kw.items()}
