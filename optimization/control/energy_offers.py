"""Offers of secondary reserve's energy for one quarter-hour, at what a call would cost."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from domain.markets.products import Reserve
from optimization.bidding.curves import Curve
from optimization.bidding.orders import ticks_below
from optimization.control.moves import Moves

# What is sold, and what is free, each get at most so many prices.
PARTS = 3


def asked_eur_mwh(
    reserve: Reserve, price: np.ndarray | float, premium: np.ndarray | float, most: float
) -> np.ndarray:
    """Received for upward energy and paid for downward, as in the ledger."""
    return np.clip(price - reserve.sign * premium, -most, most).round(2) + 0.0


@dataclass(frozen=True)
class EnergyOffers:
    moves: Moves
    schedules_kw: tuple[float, ...]
    """Each that the step may end up with, the expected one first."""
    price_eur_mwh: float
    """What energy is worth in the step."""
    recovery_eur_mwh: float
    """What it costs beyond that to make up for a call in the market."""
    most_eur_mwh: float
    tick_kw: float
    minimum_kw: float
    fee_share: float = 0.0

    def curve(
        self,
        reserve: Reserve,
        sold_kw: float,
        free_share: float = 0.0,
        gains: Callable[[float], bool] = lambda _: True,
    ) -> Curve:
        """All that is sold, and the rest of `free_share` of the headroom at prices that `gains`."""
        headroom_kw = min(self.moves.headroom_kw(reserve.sign, kw) for kw in self.schedules_kw)
        spare_kw = float(ticks_below(np.array(free_share * headroom_kw - sold_kw), self.tick_kw))
        sold_ends_kw = self._ends_kw(sold_kw)
        free_ends_kw = self._ends_kw(spare_kw * (spare_kw >= self.minimum_kw))
        ends_kw = np.append(sold_ends_kw, sold_kw + free_ends_kw)
        prices, count = self._prices(reserve, ends_kw), len(sold_ends_kw)
        while count < len(ends_kw) and gains(prices[count]):
            count += 1
        ends_kw, prices = ends_kw[:count], prices[:count]
        if not count:
            return Curve(*np.zeros((3, 1, 1)))
        is_last = np.append(np.diff(prices) != 0, True)
        return Curve(ends_kw[None, is_last], np.zeros((1, is_last.sum())), prices[None, is_last])

    def _ends_kw(self, total_kw: float) -> np.ndarray:
        """Of parts in whole ticks, each of the least size or more. The last takes what is left."""
        if total_kw <= 0:
            return np.zeros(0)
        size_kw = max(total_kw / PARTS, self.minimum_kw, self.tick_kw)
        size_kw = np.ceil(size_kw / self.tick_kw - 1e-6) * self.tick_kw
        ends_kw = size_kw * np.arange(1, PARTS)
        return np.append(ends_kw[total_kw - ends_kw > max(self.minimum_kw - 1e-6, 1e-6)], total_kw)

    def _prices(self, reserve: Reserve, ends_kw: np.ndarray) -> np.ndarray:
        most, sign = self.most_eur_mwh, reserve.sign
        cost = self.moves.cost_eur_mwh(sign, self.schedules_kw[0], ends_kw, most)
        premium = (cost + self.recovery_eur_mwh) / (1 - self.fee_share)
        return asked_eur_mwh(reserve, self.price_eur_mwh, premium, most)
