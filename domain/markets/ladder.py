"""Reserve that is paid as bid: which prices are accepted, and which are called.

Prices follow the ledger: received for upward energy and paid for downward. An *ask* is a price
with the sign under which lower comes first in the merit order.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from domain.markets.products import Reserve
from domain.markets.terms import PrimaryTerms, SecondaryTerms
from domain.timegrid import STEPS_PER_HOUR, Calendar, Grid

# Where a merit order is kept. Most calls reach only its first third.
SHARES = np.concatenate([np.arange(0, 60) / 200, np.arange(15, 51) / 50])
CAPACITY_QUANTILES = (0.0, 0.15, 0.3, 0.5, 0.7)
ENERGY_QUANTILES = (0.1, 0.5, 0.9, 1.0)
LEVEL_DAYS = 7


def blocks_of_day(
    grid: Grid, calendar: Calendar, terms: PrimaryTerms | SecondaryTerms
) -> np.ndarray:
    """For each step. Blocks follow the clock, so a change of it makes one shorter or longer."""
    return calendar.quarters(grid) // (STEPS_PER_HOUR * max(terms.block_hours, 1))


@dataclass(frozen=True)
class Calls:
    """How the operator called one direction, by quarter-hour."""

    reserve: Reserve
    used: np.ndarray
    used_opposite: np.ndarray
    price_eur_mwh: np.ndarray
    merit_eur_mwh: np.ndarray
    """By quarter-hour and SHARES; NaN where the bids are not known."""

    def at(self, steps: slice | np.ndarray) -> Self:
        by_step = {name: each[steps] for name, each in vars(self).items() if name != "reserve"}
        return replace(self, **by_step)

    def ahead(self, price_eur_mwh: np.ndarray | float) -> np.ndarray:
        """The share of all capacity that is called before a bid. NaN without a merit order."""
        margin = self.reserve.sign * (self.merit_eur_mwh - np.reshape(price_eur_mwh, (-1, 1)))
        share = np.append(SHARES, 1)[(margin > 0).sum(axis=1)]
        return np.where(np.isnan(self.merit_eur_mwh[:, 0]), np.nan, share)

    def is_met(self, price_eur_mwh: np.ndarray | float) -> np.ndarray:
        return self.reserve.sign * (price_eur_mwh - self.price_eur_mwh) >= 0

    def called(self, price_eur_mwh: np.ndarray, signal: np.ndarray) -> np.ndarray:
        """The called share of a bid, for the system's signal by quarter-hour and ten seconds.

        In a merit order it is called in full once demand passes it. Without one it gets the
        system's share, in the quarter-hours whose published price meets its own.
        """
        demand, ahead = (
            np.maximum(-self.reserve.sign * signal, 0),
            self.ahead(price_eur_mwh)[:, None],
        )
        return np.where(
            np.isnan(ahead), demand * self.is_met(price_eur_mwh)[:, None], demand > ahead
        )

    def mean_called(self, price_eur_mwh: np.ndarray | float) -> np.ndarray:
        """The same from the used ratios alone, for a demand that is Rayleigh distributed."""
        both, ahead = self.used + self.used_opposite + 1e-9, self.ahead(price_eur_mwh)
        passed = self.used / both * np.exp(-np.pi / 4 * (ahead / both) ** 2) * (ahead < 1)
        return np.where(np.isnan(ahead), self.used * self.is_met(price_eur_mwh), passed)


@dataclass(frozen=True)
class Awarded:
    """One direction's accepted offers, by quarter-hour and in their merit order."""

    kw: np.ndarray
    energy_eur_mwh: np.ndarray

    @classmethod
    def of(cls, rungs: pd.DataFrame, reserve: Reserve, grid: Grid) -> Self:
        """`rungs` has the columns product, time, quantity_mw and energy_price_eur."""
        own = rungs[rungs["product"] == reserve.name]
        summed = own.groupby(["time", "energy_price_eur"], as_index=False)["quantity_mw"].sum()
        summed = summed.sort_values("energy_price_eur", ascending=reserve.sign < 0)
        rank = summed.groupby("time").cumcount().to_numpy(int)
        kw, price = np.zeros((2, grid.steps, rank.max(initial=0) + 1))
        if len(summed):
            cells = grid.floor(summed["time"]), rank
            kw[cells], price[cells] = 1000 * summed["quantity_mw"], summed["energy_price_eur"]
        return cls(kw, price)

    @property
    def shares(self) -> np.ndarray:
        return self.kw / np.maximum(self.kw.sum(axis=1, keepdims=True), 1e-9)

    def at_least(self, reserve: Reserve, marginal_eur_mwh: np.ndarray) -> Self:
        """With each offer paid the better of its own price and any marginal one."""
        own = np.where(self.kw > 0, self.energy_eur_mwh, np.nan)
        better = np.fmax if reserve.sign < 0 else np.fmin
        return replace(self, energy_eur_mwh=np.nan_to_num(better(own, marginal_eur_mwh[:, None])))

    def mean_price_eur_mwh(self, step: np.ndarray, delivered_kw: np.ndarray) -> np.ndarray:
        """By quarter-hour, for deliveries in those steps. The first offers fill up first."""
        before_kw = (self.kw.cumsum(axis=1) - self.kw)[step]
        filled_kw = np.clip(delivered_kw[:, None] - before_kw, 0, self.kw[step])
        paid, energy = (
            np.bincount(step, values.sum(axis=1), len(self.kw))
            for values in (filled_kw * self.energy_eur_mwh[step], filled_kw)
        )
        return np.where(energy > 0, paid / np.maximum(energy, 1e-12), self.energy_eur_mwh[:, 0])


@dataclass(frozen=True)
class Rungs:
    """Each pair of a capacity and an energy price, by step and rung."""

    capacity_eur_mw_h: np.ndarray
    energy_eur_mwh: np.ndarray
    paid_eur_mwh: np.ndarray
    accepted: np.ndarray
    """With a leading scenario axis, like `used`."""
    used: np.ndarray


@dataclass(frozen=True)
class Ladder:
    """One direction's recent history. Each of its days is a scenario."""

    terms: SecondaryTerms
    calendar: Calendar
    marginal_eur_mw_h: np.ndarray
    """By day and block: past prices, or a forecast with each past day's error."""
    calls: Calls
    day_and_block: tuple[np.ndarray, np.ndarray]
    """Of each quarter-hour of `calls`. Days count from zero."""
    day_ahead_eur_mwh: np.ndarray | None = None
    """Likewise."""

    def rungs(self, grid: Grid, steps: np.ndarray, scenarios: int) -> Rungs:
        block = blocks_of_day(grid, self.calendar, self.terms)[steps]
        marginal = self.marginal_eur_mw_h
        levels = np.quantile(marginal, CAPACITY_QUANTILES, axis=0, method="lower").T
        levels, energy = np.floor(100 * levels + 1e-6) / 100, self._energy_levels()
        accepted = _over(np.asarray(marginal[..., None] >= levels - 1e-9, dtype=float), scenarios)
        used, paid = (np.stack(each, axis=-1) for each in zip(*map(self._use, energy), strict=True))
        return Rungs(
            levels[block].repeat(len(energy), axis=-1),
            np.tile(energy, (len(block), len(CAPACITY_QUANTILES))),
            np.tile(paid[block], len(CAPACITY_QUANTILES)),
            accepted[:, block].repeat(len(energy), axis=-1),
            np.tile(_over(used, scenarios)[:, block], len(CAPACITY_QUANTILES)),
        )

    def paths(self, awarded: Awarded, grid: Grid, scenarios: int) -> dict[str, np.ndarray]:
        """What to expect of the awards. Without one, the market's usual figures stand in."""
        block, reserve = blocks_of_day(grid, self.calendar, self.terms), self.calls.reserve
        usual_eur_mwh, is_bare = np.median(self._energy_levels()), awarded.kw.sum(axis=1) == 0
        prices = np.where(is_bare[:, None], usual_eur_mwh, awarded.energy_eur_mwh)
        shares = np.where(is_bare[:, None], 1 / prices.shape[1], awarded.shares)
        used, paid = np.zeros((scenarios, grid.steps)), np.zeros(grid.steps)
        for price in np.unique(prices[shares > 0]):
            share, (own_use, own_paid) = (shares * (prices == price)).sum(axis=1), self._use(price)
            own_use = share * (_over(own_use, scenarios)[:, block] + 1e-9)
            used, paid = used + own_use, paid + own_use.mean(axis=0) * own_paid[block]
        return {
            reserve.use: used,
            reserve.energy_price: (paid / used.mean(axis=0))[None],
            str(reserve.capacity_price): self.marginal_eur_mw_h.mean(axis=0)[None, block],
        }

    def gain_eur_mw_h(
        self, time: pd.Timestamp, price_eur_mwh: float, day_ahead_eur_mwh: float, kept: float
    ) -> float:
        """What a bid at its cost would have gained in this block of the past days, as far from
        their day-ahead prices as it is from today's. Of its calls it delivers the share `kept`.
        """
        own = self.day_and_block[1] == blocks_of_day(Grid(time, 1), self.calendar, self.terms)[0]
        calls, then = self.calls.at(own), self.day_ahead_eur_mwh
        shift = 0.0 if then is None else np.nan_to_num(then[own] - day_ahead_eur_mwh)
        bid = price_eur_mwh + shift
        margin = np.where(calls.is_met(bid), np.abs(calls.price_eur_mwh - bid), 0)
        penalty = self.terms.not_supplied.eur_mwh(
            0, day_ahead_eur_mwh, price_eur_mwh - calls.reserve.sign * margin
        )
        gains = calls.mean_called(bid) * (kept * margin - (1 - kept) * penalty)
        return float(gains.sum() / max(len(gains), 1))

    def _energy_levels(self) -> np.ndarray:
        """From often called to hardly ever, among the prices that were last paid."""
        calls, day = self.calls, self.day_and_block[0]
        is_priced = ~np.isnan(calls.price_eur_mwh)
        recent = is_priced & (day > day[is_priced].max() - LEVEL_DAYS)
        asks = -calls.reserve.sign * calls.price_eur_mwh[recent]
        return (-calls.reserve.sign * np.quantile(asks, ENERGY_QUANTILES)).round(2) + 0.0

    def _use(self, price_eur_mwh: float) -> tuple[np.ndarray, np.ndarray]:
        """A bid's called share by day and block, and what it is paid for that by block."""
        calls, (day, block) = self.calls, self.day_and_block
        share, shape = (
            calls.mean_called(price_eur_mwh),
            (day.max() + 1, self.marginal_eur_mw_h.shape[1]),
        )
        extra = np.zeros(len(share))
        if self.terms.energy_pricing == "marginal":
            extra = np.where(calls.is_met(price_eur_mwh), calls.price_eur_mwh - price_eur_mwh, 0)
        steps, shares, extras = (
            np.bincount(day * shape[1] + block, values, np.prod(shape)).reshape(shape)
            for values in (np.ones(len(share)), share, share * extra)
        )
        paid = price_eur_mwh + extras.sum(axis=0) / (shares.sum(axis=0) + 1e-9)
        return shares / np.maximum(steps, 1), paid


def _over(by_day: np.ndarray, scenarios: int) -> np.ndarray:
    """The days dealt out to the scenarios, and scaled so that their mean is that of all days."""
    picked = by_day[np.linspace(0, len(by_day), scenarios, endpoint=False).astype(int)]
    mean, found = by_day.mean(axis=0), picked.mean(axis=0)
    scale = mean / np.maximum(found, 1e-12)
    # A share cannot pass one, so where they must rise it is their distance from it that shrinks.
    return np.where(scale <= 1, picked * scale, 1 - (1 - picked) * (1 - mean) / (1 - found + 1e-12))
