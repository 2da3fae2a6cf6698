"""Reserve as the model sees it: lots with a price, an expected call and a need for headroom."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from domain.config import ReserveSettings
from domain.horizon import Horizon
from domain.markets.ladder import Rungs
from domain.markets.penalties import penalty_of
from domain.markets.products import AFRR_DOWN, AFRR_UP, RESERVES, Market, Reserve, reserves_of
from domain.markets.series import DAY_AHEAD
from domain.markets.terms import ContinuousTerms, Terms
from optimization.model.prices import Prices

# Lacking headroom must cost something even where reserve earns nothing.
LEAST_GAIN_EUR_MWH = 2.0
# Reserve of this share of the fleet's widest range outweighs any imbalance that a plan takes.
LARGE_SHARE = 0.25


@dataclass(frozen=True)
class Lot:
    """One product, or a band of two in a fixed split."""

    shares: dict[Reserve, float]
    awarded_kw: np.ndarray
    """By step; NaN where it is still to be offered."""

    @property
    def market(self) -> Market:
        return next(iter(self.shares)).market

    def holds(self, sign: int) -> float:
        return sum(share for reserve, share in self.shares.items() if reserve.sign == sign)


@dataclass(frozen=True)
class Holding:
    """The reserve in a plan."""

    lots: list[Lot]
    paths: Mapping[str, np.ndarray]
    """Prices and used shares, by scenario and step."""
    terms: Terms
    settings: ReserveSettings
    binding: np.ndarray | bool = True
    """The steps in which reserve needs headroom."""
    least_lack_price_eur_mwh: np.ndarray | float = 0.0
    continuous: ContinuousTerms | None = None
    rungs: Mapping[Reserve, Rungs] = field(default_factory=dict)
    """The prices to choose from, where reserve is on offer that is paid as bid."""
    cycle_eur_mwh: np.ndarray = field(default_factory=lambda: np.zeros(2))
    """By direction (up, down): what it costs to move the stores by a MWh, and back."""
    rebate_eur_mwh: np.ndarray | float = 0.0
    """By how much the charges on downward reserve are reduced."""
    sold_share: float = 1.0
    """The part of the modelled headroom that counts."""
    sun_share: float = 1.0
    """The part of the PV that is in the pool's control area."""
    surprise_eur_mwh: np.ndarray | None = None
    """Where tertiary offers are only planned for: what it costs to make up for a call that comes
    against expectation, and for one that fails to.
    """

    @property
    def sustain_h(self) -> float:
        band = self.terms.secondary
        if self.continuous and band and any(lot.market == "secondary" for lot in self.lots):
            return band.sustain_h(self.continuous)
        return max(self.terms.reserve(lot.market).sustain_minutes for lot in self.lots) / 60

    def capacity_price(self, lot: Lot) -> np.ndarray:
        return np.sum([share * self._capacity(r) for r, share in lot.shares.items()], axis=0)

    def flow(self, lot: Lot) -> np.ndarray:
        return np.sum(
            [share * r.sign * self.paths[r.use] for r, share in lot.shares.items()], axis=0
        )

    def price(self, lot: Lot) -> np.ndarray:
        """The cost of a MW for an hour, with the energy that is called from it."""
        energy = [
            share * r.sign * self.paths[r.use] * self.paths[r.energy_price]
            for r, share in lot.shares.items()
        ]
        if lot.market == "tertiary" and self.surprise_eur_mwh is not None:
            chance = np.abs(self.flow(lot))
            energy.append(chance * (1 - chance) * self.surprise_eur_mwh)
        return np.sum(energy, axis=0) - self._kept(lot) * self.capacity_price(lot)

    def by_order(self, lot: Lot, clears: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """`price` and `flow` by scenario, step and price step."""
        price, flow = self.price(lot)[..., None] * clears, self.flow(lot)[..., None] * clears
        reserve = next(iter(lot.shares))
        if (rungs := self.rungs.get(reserve)) is None:
            return price, flow
        mean_use, is_open = rungs.used.mean(axis=0), np.isnan(lot.awarded_kw)[:, None]
        variance = mean_use * (1 - mean_use)
        surprise = {"friendly": 0, "neutral": variance, "averse": np.sqrt(variance) / 2}
        cycle, rebate = (
            np.reshape(eur, (-1, 1))
            for eur in (self.cycle_eur_mwh[int(reserve.sign > 0)], self.rebate_eur_mwh)
        )
        energy = reserve.sign * rungs.paid_eur_mwh - rebate * (reserve.sign > 0)
        own = rungs.used * energy + surprise[self.settings.risk] * cycle
        own = own - self._kept(lot) * rungs.capacity_eur_mw_h
        return (
            np.where(is_open, rungs.accepted * own, price),
            np.where(is_open, rungs.accepted * rungs.used * reserve.sign, flow),
        )

    def holds(self, sign: int) -> np.ndarray:
        """The headroom that a kW of each lot takes in one direction, by lot and step.

        Trading back a band's call in the other direction takes headroom in this one.
        """
        recovery = self.settings.recovery_share if self.continuous else 0
        return np.array(
            [
                (lot.holds(sign) + recovery * (lot.market == "secondary") * lot.holds(-sign))
                * self.binding
                * (lot.awarded_kw != 0)
                for lot in self.lots
            ]
        )

    def lack_price(self, sign: int, scenarios: int) -> np.ndarray:
        """So high that a last kW pays only if it is held in all but the tolerated scenarios."""
        gains = []
        for lot in self.lots:
            if lot.holds(sign):
                price, flow = self.by_order(lot, np.ones(1))
                gain = (flow * self.paths[DAY_AHEAD][..., None] - price).mean(axis=0).max(axis=-1)
                gains.append(gain / lot.holds(sign))
        tolerated = max(1 - self.settings.confidence, 0.5 / scenarios)
        price = (np.max(gains, axis=0).clip(0) + LEAST_GAIN_EUR_MWH) / tolerated
        return np.maximum(price, self.least_lack_price_eur_mwh)

    def with_penalties(self, prices: Prices, span_kw: np.ndarray, firm_kw: np.ndarray) -> Prices:
        """While a call runs, an imbalance against it is reserve not supplied and costs as much.

        No more than the call can be lost, so the penalty shrinks with the reserve at stake. For
        reserve that is not yet sold, the fleet's `firm_kw` of its `span_kw` stands in.
        """
        long, short = prices.long, prices.short
        for lot in self.lots:
            if lot.market == "tertiary" and self.surprise_eur_mwh is not None:
                continue
            likely_kw = firm_kw / 2 / sum(lot.shares.values())
            lot_kw = np.where(np.isnan(lot.awarded_kw), likely_kw, lot.awarded_kw)
            for reserve, share in lot.shares.items():
                size = np.minimum(share * lot_kw / (LARGE_SHARE * span_kw.max() + 1e-9), 1)
                energy = self.paths[reserve.energy_price]
                penalty = penalty_of(self.terms.reserve(lot.market), reserve).eur_mwh(
                    self._capacity(reserve), self.paths[DAY_AHEAD], energy
                )
                if lot.market == "secondary":
                    penalty = penalty + self._aversion_eur_mwh(reserve)
                called = self._called_share(reserve) * size
                if reserve.sign < 0:
                    short = short + called * np.maximum(energy + penalty - short, 0)
                else:
                    long = long - called * np.maximum(long - energy + penalty, 0)
        return Prices(prices.day_ahead, long, short)

    @property
    def bars_paper_headroom(self) -> bool:
        band, margin = self.terms.secondary, self.terms.imbalance_margin_eur_mwh
        return bool(band and band.proof and (margin or self.continuous))

    def without_paper_headroom(self, prices: Prices, scenarios: int) -> Prices:
        """Energy that is bought and not used would pass for upward reserve, and the reverse.

        Where reserve must be shown and no imbalance may or need be planned, that costs more than
        a lack, while offers are open or trades can avoid it.
        """
        if not self.bars_paper_headroom:
            return prices
        margin = self.terms.imbalance_margin_eur_mwh
        is_open = np.any([np.isnan(lot.awarded_kw) for lot in self.lots], axis=0) | bool(
            self.continuous
        )
        long, short = (
            (self.lack_price(sign, scenarios) + margin) * (is_open & self.holds(sign).any(axis=0))
            for sign in (-1, 1)
        )
        return Prices(
            prices.day_ahead,
            np.minimum(prices.long, prices.day_ahead - long),
            np.maximum(prices.short, prices.day_ahead + short),
        )

    def _kept(self, lot: Lot) -> float:
        return 1 - self.settings.provider_fee_in(lot.market)

    def _aversion_eur_mwh(self, reserve: Reserve) -> float:
        """It grows with the band's price, or a dear band would pay for any shortfall."""
        scaled = self.settings.not_supplied_multiple * self._capacity(reserve).mean()
        return max(self.settings.not_supplied_eur_mwh, scaled)

    def _called_share(self, reserve: Reserve) -> np.ndarray:
        """The share of the time with a call. An AGC signal always points one way or the other."""
        use = self.paths[reserve.use]
        if reserve.market == "tertiary":
            return use
        return use / (self.paths[AFRR_UP.use] + self.paths[AFRR_DOWN.use] + 0.01)

    def _capacity(self, reserve: Reserve) -> np.ndarray:
        name = reserve.capacity_price
        return self.paths[name] if name else np.zeros_like(self.paths[reserve.use])


def reserve_on_steps(positions_kw: pd.DataFrame, horizon: Horizon) -> dict[str, np.ndarray]:
    return {r.name: horizon.mean(positions_kw[r.name].to_numpy()) for r in RESERVES}


def lots_of(
    markets: tuple[Market, ...], terms: Terms, awarded_kw: Mapping[str, np.ndarray]
) -> list[Lot]:
    lots = {
        reserve: Lot({reserve: 1.0}, awarded_kw[reserve.name]) for reserve in reserves_of(*markets)
    }
    if AFRR_UP in lots and terms.secondary and (split := terms.secondary.up_per_down):
        # Rounding or a partial award may have broken the split; the larger side then binds.
        down_kw = np.maximum(lots.pop(AFRR_UP).awarded_kw / split, lots[AFRR_DOWN].awarded_kw)
        lots[AFRR_DOWN] = Lot({AFRR_UP: split, AFRR_DOWN: 1.0}, down_kw)
    return list(lots.values())
