"""Energy that is planned at the homes' meters, as orders at the busbars."""

from dataclasses import dataclass, fields, replace

import numpy as np

from domain.markets.busbars import Busbars, raised_kw
from domain.markets.products import ENERGY_PRODUCTS, is_reserve
from optimization.bidding.check import Check
from optimization.bidding.curves import Curves
from optimization.bidding.orders import to_ticks

# A plan is rounded to the watt, so that the market's tick is applied once, after the losses.
PLANNED_TICK_KW = 1e-3


def at_busbars(check: Check, busbars: Busbars) -> Check:
    """The same check, if there are no losses or the orders are for reserve."""
    if is_reserve(check.market) or not busbars.has_losses:
        return check
    own = {each.name: getattr(check, each.name) for each in fields(Check)}
    return _Raising(**own, loss_ratio=busbars.loss_ratio(check.delivery.times))


def planned_tick_kw(check: Check, tick_kw: float) -> float:
    return PLANNED_TICK_KW if isinstance(check, _Raising) else tick_kw


@dataclass(frozen=True, kw_only=True)
class _Raising(Check):
    """Takes curves and positions at the meters, and gives curves at the busbars.

    The fleet's bounds hold for the first, and the operator's limits for what is sent.
    """

    loss_ratio: np.ndarray

    def passed(self, curves: Curves) -> tuple[Curves, str | None]:
        plain = self._plain()
        curves, excess = plain.passed(curves)
        orders, beyond = self._raised(curves)
        return orders, beyond or excess

    def cut(self, curves: Curves) -> Curves:
        return self._raised(self._plain().cut(curves))[0]

    def _plain(self) -> Check:
        return Check(**{each.name: getattr(self, each.name) for each in fields(Check)})

    def _raised(self, curves: Curves) -> tuple[Curves, str | None]:
        held_kw = self._positions_kw[list(ENERGY_PRODUCTS)].sum(axis=1).to_numpy()[:, None]
        ratio, orders = self.loss_ratio[:, None], {}
        bought_kw = raised_kw(held_kw, ratio)
        for product, curve in curves.items():
            steps = len(held_kw) // len(curve.quantity_kw)
            added_kw = raised_kw(held_kw + curve.quantity_kw.repeat(steps, 0), ratio) - bought_kw
            by_period_kw = added_kw.reshape(-1, steps, added_kw.shape[1]).mean(axis=1)
            orders[product] = replace(curve, quantity_kw=to_ticks(by_period_kw, self._tick_kw))
        positions_kw = self._positions_kw.assign(day_ahead=bought_kw[:, 0], intraday=0.0)
        sent = replace(self._plain(), positions_kw=positions_kw)
        excess = sent.excess(orders)
        return sent.cut(orders) if excess else orders, excess
