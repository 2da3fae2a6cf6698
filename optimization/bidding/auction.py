"""What is known at a gate, and the problem that it poses."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from domain.config import Config
from domain.devices.link import FleetState
from domain.devices.stores import Stores
from domain.horizon import Horizon
from domain.markets.gates import Gate
from domain.markets.ladder import Ladder, blocks_of_day
from domain.markets.products import RESERVES, Market, Reserve, reserves_of, schedule_kw
from domain.markets.rules import Rules
from domain.markets.series import DAY_AHEAD, LONG, SHORT
from domain.markets.terms import ContinuousTerms, Terms
from domain.timegrid import Grid
from optimization.model.impact import Impact
from optimization.model.lots import Holding, Lot, lots_of, reserve_on_steps
from optimization.model.plan import model_size
from optimization.model.prices import Prices, Trading, by_direction, on_steps, premium_eur_mwh
from optimization.model.problem import Problem
from optimization.pools import pooling
from optimization.pools.assets import Assets
from optimization.pools.leeway import Costs, Leeway
from optimization.pools.pooling import Group
from optimization.pools.unsteered import as_they_behave, uncurtailed, unsteered

# Below this share of its firm power at its peak, the fleet is too thin to offer reserve ahead.
THIN_SHARE = 0.3
# More than any spread between hours, and so as good as a constraint.
STRICT_MARGIN_EUR_MWH = 1000.0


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
    ladders: Mapping[Reserve, Ladder] = field(default_factory=dict)
    blocks: np.ndarray | None = None
    """For each step of the horizon, if reserve is on offer in blocks."""
    continuous: ContinuousTerms | None = None
    split: float | None = None
    impact: Impact | None = None
    reliability: float | None = None
    """As measured, if it is."""

    @classmethod
    def at(
        cls,
        gate: Gate,
        rules: Rules,
        assets: Assets,
        state: FleetState,
        near: Grid,
        awarded_kw: pd.DataFrame,
    ) -> "Auction":
        """Without prices. Beyond `near`, the steps are long."""
        grid, terms, positions_kw = assets.scenarios.grid, rules.on(gate.day), awarded_kw.copy()
        before, sold = grid.times < gate.delivery.start, [reserve.name for reserve in RESERVES]
        positions_kw.loc[before, sold] = positions_kw.loc[before, sold].fillna(0)
        # Today's tertiary offers will be made anew before they close.
        for reserve in reserves_of("tertiary"):
            positions_kw[reserve.name] = np.where(before, 0.0, np.nan)
        horizon = Horizon.for_bidding(near, gate.delivery, terms.day_ahead_minutes)
        horizon, blocks = horizon.until(grid.steps), None
        if in_blocks := terms.in_blocks(gate.market):
            of_day = blocks_of_day(grid, rules.market_calendar, in_blocks)[horizon.edges[:-1]]
            blocks = np.cumsum(np.diff(of_day, prepend=of_day[0]) != 0)
        return cls(
            assets,
            state,
            horizon,
            {},
            positions_kw,
            horizon.starts(grid).isin(gate.delivery.times),
            terms,
            1000 * rules.tick_mw(gate.day, gate.market),
            1000 * rules.minimum_mw(gate.day, gate.market),
            gate.market,
            price_series=gate.energy_series,
            blocks=blocks,
        )

    @property
    def planned(self) -> tuple[Market, ...]:
        """The markets in the model. Beside a band, which earns far more for the same headroom,
        tertiary reserve gets what is left at its own gates.
        """
        is_planned = self.market == "tertiary" or "secondary" not in self.markets
        return tuple(m for m in self.markets if m != "tertiary" or is_planned)


def problem_at(auction: Auction, config: Config, market_scenarios: int = 1) -> Problem:
    """With `market_scenarios`, a single scenario of the fleet meets that many of the market."""
    horizon, count = auction.horizon, len(auction.assets.scenarios)
    paths = on_steps(auction.paths, horizon, count * market_scenarios)
    found = _pools(auction, config, paths[DAY_AHEAD]) * market_scenarios
    pools = [each.stores for each in found]
    costs = [each.costs or Costs.free(each.stores) for each in found if any(e.costs for e in found)]
    if auction.market == "tertiary":
        paths = by_direction(paths)
    awarded_kw = horizon.mean(schedule_kw(auction.positions_kw))
    trades = auction.delivery & (not reserves_of(auction.market))
    price = np.where(trades, paths[auction.price_series], paths[DAY_AHEAD])
    lots = lots_of(auction.planned, auction.terms, _sold_kw(auction, pools))
    return Problem(
        horizon,
        pools,
        np.array([each.fixed_kw for each in found]),
        np.array([each.pv_kw for each in found]),
        Prices(price, paths[LONG], paths[SHORT]).without_speculation(_margin(auction, config)),
        np.where(trades, np.nan, awarded_kw),
        paid_kw=np.where(trades, np.nan_to_num(awarded_kw), 0),
        holding=_holding(auction, config, lots, paths, found) if lots else None,
        risk_weight=config.bidding.risk_weight if len(pools) > 1 else 0.0,
        risk_tail=config.bidding.risk_tail,
        blocks=auction.blocks,
        costs=costs or None,
        trading=Trading.of(auction.continuous, horizon) if auction.continuous else None,
        split=auction.split,
        impact=auction.impact,
    )


def _margin(auction: Auction, config: Config) -> np.ndarray:
    usual = max(config.bidding.min_spread_eur_mwh, auction.terms.imbalance_margin_eur_mwh)
    is_near = np.arange(len(auction.horizon)) <= np.flatnonzero(auction.delivery).max(initial=0)
    return np.where(is_near & auction.assets.fleet.is_virtual.any(), STRICT_MARGIN_EUR_MWH, usual)


def _holding(
    auction: Auction,
    config: Config,
    lots: list[Lot],
    paths: Mapping[str, np.ndarray],
    pools: list[Leeway],
) -> Holding:
    holding = Holding(lots, paths, auction.terms, config.reserve, continuous=auction.continuous)
    sold_share = config.reserve.sold_share(auction.reliability)
    holding = replace(holding, sold_share=sold_share, sun_share=auction.assets.backing_sun_share)
    if auction.ladders and len(pools) * (1 - config.reserve.confidence) < 1:
        # With too few scenarios to tolerate a miss, no price may tempt a bid off what is sold.
        is_sold = np.any([lot.awarded_kw > 0 for lot in lots], axis=0)
        holding = replace(holding, least_lack_price_eur_mwh=is_sold * STRICT_MARGIN_EUR_MWH)
    if "tertiary" in auction.planned and auction.market != "tertiary":
        surprise = sum(_recovery_eur_mwh(auction, paths, r) for r in reserves_of("tertiary"))
        cycle = np.mean([_cycle_eur_mwh(each, paths[DAY_AHEAD].mean(axis=0)) for each in pools], 0)
        return replace(holding, surprise_eur_mwh=surprise + cycle.mean(axis=0))
    if not (auction.ladders and auction.market == "secondary"):
        return holding
    horizon, price = auction.horizon, paths[DAY_AHEAD].mean(axis=0)
    regular, reduced = auction.assets.charges_eur_mwh(horizon)
    spread = auction.continuous.spread_eur_mwh if auction.continuous else 0
    grid, steps = auction.assets.scenarios.grid, horizon.edges[:-1]
    return replace(
        holding,
        rungs={r: ladder.rungs(grid, steps, len(pools)) for r, ladder in auction.ladders.items()},
        cycle_eur_mwh=np.mean([_cycle_eur_mwh(each, price) for each in pools], axis=0) + spread,
        rebate_eur_mwh=regular - reduced,
    )


def _recovery_eur_mwh(
    auction: Auction, paths: Mapping[str, np.ndarray], reserve: Reserve
) -> np.ndarray:
    """What making up for a tertiary call costs in the market, while its direction lasts."""
    premium = premium_eur_mwh(paths, reserve)
    return 0 * premium + auction.continuous.spread_eur_mwh / 2 if auction.continuous else premium


def _cycle_eur_mwh(leeway: Leeway, price: np.ndarray) -> np.ndarray:
    """By direction (up, down) and step: what an unexpected call of all the power costs.

    It takes stores off their own plans, and cycles those that can feed back. Others just wait.
    """
    pools = leeway.stores
    half_span_kw = (pools.charge_max_kw + pools.discharge_max_kw).sum(axis=1) / 2 + 1e-9
    losses = (1 / (pools.eff_in * pools.eff_out) - 1) * np.maximum(price, 0)[:, None]
    cycled = ((pools.wear_eur_mwh + losses) * pools.discharge_max_kw).sum(axis=1) / half_span_kw
    if leeway.costs is None:
        return np.array([cycled, cycled])
    band_kw, is_own = leeway.costs.band_kw, pools.group == Group.OWN_PLAN
    market = np.multiply.outer([1, -1], price)[:, None, :, None] * band_kw * is_own
    moved = (leeway.costs.band_eur_mwh_kw + market).sum(axis=(1, 3))
    return cycled + (moved / (band_kw.sum(axis=(1, 3)) + 1e-9))[::-1]


def _pools(auction: Auction, config: Config, prices: np.ndarray) -> list[Leeway]:
    # Only a band is sold so far ahead that its calls can pile up.
    assets, horizon = auction.assets, auction.horizon
    if "secondary" in auction.markets:
        share = config.reserve.recovery_power_share
        recovery = replace(assets.recovery, hours=config.reserve.recovery_h, power_share=share)
        assets = replace(assets, recovery=recovery)
    wanted = config.reserve.pools if reserves_of(*auction.planned) else config.bidding.pools
    # The rest of today is in the plan, so the levels at midnight follow from today's awards.
    # Without awards the fleet is not steered before midnight.
    today = int(auction.delivery.argmax())
    alone = today if np.isnan(horizon.mean(schedule_kw(auction.positions_kw))[:today]).any() else 0
    # For energy a short fault is taken to be mended by delivery. Being wrong costs only imbalance.
    is_alone = unsteered(assets.fleet, auction.state, for_now=bool(reserves_of(auction.market)))
    pools = []
    for scenario in range(len(assets.scenarios)):
        stores = assets.stores(auction.state, horizon, scenario)
        stores = as_they_behave(stores, is_alone, assets, horizon, scenario)
        if alone:
            tight = stores.reaching()
            path_kwh = assets.own_path_kwh(tight, horizon, scenario)
            stores = tight.pinned(np.arange(len(horizon))[:, None] < alone, path_kwh)
        if auction.blocks is not None and config.bidding.aggregation in ("single", "local"):
            # On its own, a car cannot hand a block over to another.
            stores = replace(stores, firm_share=least_in_block(stores.firm_share, auction.blocks))
        meters = assets.meters(horizon, *assets.homes_kw(horizon, scenario), prices[scenario])
        leeway = Leeway.of(stores, uncurtailed(meters, is_alone))
        labels = pooling.assign(leeway.stores, wanted)
        pools.append(leeway.pooled(labels, model_size(int(labels.max(initial=0)) + 1)))
    count = max(len(each.stores) for each in pools)
    return [each.padded(count) for each in pools]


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
    if auction.ladders:
        # Tomorrow's offers rest on prices that are yet to be chosen.
        thin |= ~auction.delivery | (auction.market != "secondary")
    if auction.blocks is not None:
        thin = ~least_in_block(~thin, auction.blocks)
    return {name: np.where(thin & np.isnan(kw), 0, kw) for name, kw in sold_kw.items()}


def least_in_block(values: np.ndarray, blocks: np.ndarray) -> np.ndarray:
    """For values with the steps first."""
    return np.minimum.reduceat(values, np.unique(blocks, return_index=True)[1])[blocks]
