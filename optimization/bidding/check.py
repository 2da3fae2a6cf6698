"""The last check before orders leave: against the fleet, its recent days and the operator."""

from dataclasses import dataclass, replace
from datetime import date
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from domain.errors import FlexbidError
from domain.markets.ladder import blocks_of_day
from domain.markets.products import ENERGY_PRODUCTS, FCR, PRODUCTS, RESERVES, Market, is_reserve
from domain.markets.terms import Terms
from domain.timegrid import STEP_MINUTES, Grid
from optimization.bidding.auction import least_in_block
from optimization.bidding.curves import Curve, Curves, energy_steps, reserve_steps
from optimization.bidding.guard import PHYSICAL, RECENT, Guard, in_mw
from optimization.bidding.orders import ticks_below
from optimization.bidding.periods import Periods

# Orders are stored to the watt.
SLACK_KW = 1e-3


class UnsoundBidError(FlexbidError):
    """A bid cannot be right, so no part of it is to be trusted."""


class Bound(NamedTuple):
    """On one side of a product, by period."""

    name: str
    sign: int
    """Of the orders that it holds. Purchases and reserve are positive."""
    most_kw: np.ndarray | float
    held_kw: np.ndarray


@dataclass(frozen=True)
class Check:
    """For curves whose periods of so many `minutes` make up `delivery`."""

    guard: Guard
    market: Market
    delivery: Grid
    minutes: int
    positions_kw: pd.DataFrame | None = None
    """What is held. Energy adds to it, and an offer of reserve replaces that of its product."""
    offsets_calls: bool = False
    """The orders trade back calls of reserve, which the meter then never sees."""

    def passed(self, curves: Curves) -> tuple[Curves, str | None]:
        """Sound curves within the operator's limits, and which of those they were cut to."""
        if fault := self.fault(curves):
            raise UnsoundBidError(fault)
        excess = self.excess(curves)
        return self.cut(curves) if excess or self._beyond_fleet(curves, 0) else curves, excess

    def fault(self, curves: Curves) -> str | None:
        """Why the curves cannot be right."""
        for product, curve in curves.items():
            if fault := self._malformed(product, curve):
                return fault
        if not any(curve.quantity_kw.any() for curve in curves.values()):
            return None
        # What a plan overshoots is no fault, and is cut off without an alert.
        overshoot_kw = 0 if is_reserve(self.market) else float(self.guard.reach.most.overshoot_kw)
        return self._beyond_fleet(curves, overshoot_kw) or self.guard.doubt(self._periods)

    def excess(self, curves: Curves) -> str | None:
        """Which of the operator's limits they pass."""
        for product, curve in curves.items():
            if excess := self._breach(product, curve, self._operator_bounds(product), 0):
                return excess
            if (cost_eur := self._cost_eur(product, curve)) > (most_eur := self._most_eur):
                return (
                    f"limits.bid_eur: the purchases from {self._periods.name(0)} on cost "
                    f"{cost_eur:,.2f} EUR, above {most_eur:,.2f} EUR"
                )
        return None

    def cut(self, curves: Curves) -> Curves:
        """Within every bound, and still orders that the market takes."""
        if is_reserve(self.market):
            return self._cut_reserve(curves)
        return {product: self._cut_energy(product, curve) for product, curve in curves.items()}

    def _malformed(self, product: str, curve: Curve) -> str | None:
        quantity_kw, price_eur = self._steps(curve)
        low, high = self._terms.price_bounds_eur(self.market)
        is_order, is_inside = quantity_kw != 0, (price_eur >= low) & (price_eur <= high)
        energy_eur = price_eur if curve.energy_eur is None else curve.energy_eur
        is_negative = (quantity_kw < -SLACK_KW) & is_reserve(self.market)
        for is_bad, values, text in (
            (~np.isfinite(quantity_kw) | is_negative, quantity_kw / 1000, "a quantity of {:g} MW"),
            (
                is_order & ~(is_inside & np.isfinite(price_eur)),
                price_eur,
                f"a price of {{:g}} EUR, outside {low:g} to {high:g}",
            ),
            (is_order & ~np.isfinite(energy_eur), energy_eur, "an energy price of {:g} EUR/MWh"),
        ):
            if is_bad.any():
                when, what = (
                    self._periods.name(is_bad.any(axis=1).argmax()),
                    text.format(values[is_bad][0]),
                )
                return f"format check: {product} at {when} has {what}"
        return None

    def _beyond_fleet(self, curves: Curves, overshoot_kw: float) -> str | None:
        """Rounding may add half a tick."""
        spare_kw = overshoot_kw + self._tick_kw / 2
        found = (self._breach(p, c, self._fleet_bounds(p), spare_kw) for p, c in curves.items())
        return next(filter(None, found), None)

    def _breach(
        self, product: str, curve: Curve, bounds: list[Bound], spare_kw: float
    ) -> str | None:
        """An order that only brings a position back towards its bound is none."""
        for name, sign, most_kw, held_kw in bounds:
            own_kw = self._extreme_kw(curve, sign)
            over_kw = np.minimum(own_kw, own_kw + held_kw - most_kw - spare_kw)
            if count := np.count_nonzero(over_kw > SLACK_KW):
                when = self._periods.name(worst := int(over_kw.argmax()))
                verb = "offers" if is_reserve(self.market) else "buys" if sign > 0 else "sells"
                total = f", {in_mw((own_kw + held_kw)[worst])} with what is held"
                return (
                    f"{name}: {product} {verb} {in_mw(own_kw[worst])} at {when}"
                    f"{total if held_kw[worst] else ''}, "
                    f"above {in_mw(np.broadcast_to(most_kw, len(own_kw))[worst])}"
                    f"{f' (the worst of {count} periods)' if count > 1 else ''}"
                )
        return None

    def _fleet_bounds(self, product: str) -> list[Bound]:
        reach, most, held_kw = self.guard.reach, self.guard.reach.most, self._held_kw(product)
        if is_reserve(self.market):
            return [Bound(PHYSICAL, 1, most.swing_kw, held_kw[1])]
        calls_kw = {
            sign: np.minimum(self._reserve_kw(-sign), most.swing_kw) * self.offsets_calls
            for sign in (1, -1)
        }
        is_dark = self._periods.of_clock(reach.is_dark).all(axis=1)
        return [
            Bound(name, sign, kw + calls_kw[sign], held_kw[sign])
            for name, sign, kw in (
                (PHYSICAL, 1, most.draw_kw),
                (PHYSICAL, -1, most.feed_kw),
                (RECENT, 1, self.guard.household_kw + most.devices_kw),
                (RECENT, -1, np.where(is_dark, most.dark_feed_kw, np.inf)),
            )
        ]

    def _operator_bounds(self, product: str) -> list[Bound]:
        keys = {"reserve_mw": 1} if is_reserve(self.market) else {"buy_mw": 1, "sell_mw": -1}
        return [
            Bound(f"limits.{key}", sign, 1000 * mw, self._held_kw(product)[sign])
            for key, sign in keys.items()
            if (mw := getattr(self.guard.limits, key)) is not None
        ]

    def _held_kw(self, product: str) -> dict[int, np.ndarray]:
        """By side, the most in each period."""
        if is_reserve(self.market):
            signs = [reserve.sign for reserve in RESERVES if reserve.name == product] or [1, -1]
            return {1: np.max([self._reserve_kw(sign, but=product) for sign in signs], axis=0)}
        most, bought_kw = self.guard.reach.most, self._sum_kw(list(ENERGY_PRODUCTS))
        # A position that the fleet cannot have may be a wrong record, and earns no room to undo it.
        calls_kw = most.swing_kw * self.offsets_calls + self._tick_kw
        return {
            1: np.maximum(bought_kw.max(axis=1), -most.feed_kw - calls_kw),
            -1: np.maximum(-bought_kw.min(axis=1), -most.draw_kw - calls_kw),
        }

    def _reserve_kw(self, sign: int, but: str | None = None) -> np.ndarray:
        names = [FCR, *(r.name for r in RESERVES if r.sign == sign)]
        return self._sum_kw([name for name in names if name != but]).max(axis=1).clip(0)

    def _sum_kw(self, products: list[str]) -> np.ndarray:
        """By period and its quarter-hours."""
        columns = self._positions_kw.columns.get_indexer(products)
        held_kw = np.nansum(self._positions_kw.to_numpy(float)[:, columns], axis=1)
        return self._periods.of_steps(held_kw)

    def _room_kw(self, product: str, sign: int) -> np.ndarray:
        bounds = self._fleet_bounds(product) + self._operator_bounds(product)
        rooms_kw = [each.most_kw - each.held_kw for each in bounds if each.sign == sign]
        return np.min(rooms_kw, axis=0).clip(0)

    def _cut_energy(self, product: str, curve: Curve) -> Curve:
        sold_kw, bought_kw = (
            ticks_below(self._room_kw(product, sign), self._tick_kw)[:, None] for sign in (-1, 1)
        )
        rising_kw = np.maximum.accumulate(np.nan_to_num(curve.quantity_kw), axis=1)
        curve = replace(curve, quantity_kw=np.clip(rising_kw, -sold_kw, bought_kw) + 0.0)
        if (cost_eur := self._cost_eur(product, curve)) <= self._most_eur:
            return curve
        costs = (curve.quantity_kw > 0) & (self._price_eur_mwh > 0)[:, None]
        less_kw = ticks_below(curve.quantity_kw * self._most_eur / cost_eur, self._tick_kw)
        return replace(curve, quantity_kw=np.where(costs, less_kw, curve.quantity_kw))

    def _cut_reserve(self, curves: Curves) -> Curves:
        """The dearest steps go first. A block stays even, and a band keeps its split."""
        rules, band = self.guard.rules, self._terms.secondary
        rooms_kw = {product: self._room_kw(product, 1) for product in curves}
        if in_blocks := self._terms.in_blocks(self.market):
            of_day = blocks_of_day(self.delivery, rules.market_calendar, in_blocks)
            blocks = np.cumsum(np.diff(of_day, prepend=of_day[0]) != 0)
            blocks = blocks[:: self.minutes // STEP_MINUTES]
            rooms_kw = {product: least_in_block(kw, blocks) for product, kw in rooms_kw.items()}
        lots = [{product: 1.0} for product in curves]
        if self.market == "secondary" and band and band.up_per_down:
            lots = [{r.name: band.up_per_down if r.sign < 0 else 1.0 for r in RESERVES[:2]}]
        found, least_kw = {}, 1000 * rules.minimum_mw(self._day, self.market)
        for shares in lots:
            lot_kw = np.min([rooms_kw[product] / share for product, share in shares.items()], 0)
            lot_kw = ticks_below(lot_kw, self._tick_kw)
            lot_kw *= lot_kw * min(shares.values()) >= least_kw
            for product, share in shares.items():
                most_kw, curve = ticks_below(share * lot_kw, self._tick_kw), curves[product]
                kept_kw = np.minimum(curve.quantity_kw, most_kw[:, None])
                found[product] = replace(curve, quantity_kw=kept_kw)
        return found

    def _cost_eur(self, product: str, curve: Curve) -> float:
        if product not in ENERGY_PRODUCTS or self.guard.limits.bid_eur is None:
            return 0.0
        return float(self._extreme_kw(curve, 1) @ self._price_eur_mwh) / 1000 * self.minutes / 60

    def _extreme_kw(self, curve: Curve, sign: int) -> np.ndarray:
        """If every order of one side clears, and none of the other."""
        return np.maximum(sign * self._steps(curve)[0], 0).sum(axis=1)

    def _steps(self, curve: Curve) -> tuple[np.ndarray, np.ndarray]:
        if is_reserve(self.market):
            return reserve_steps(curve)
        bounds = self._terms.price_bounds_eur(self.market)
        return energy_steps(curve, self._terms.price_tick_eur, bounds)

    @cached_property
    def _periods(self) -> Periods:
        return Periods(self.delivery, self.minutes, self.guard.rules.local_zone)

    @cached_property
    def _positions_kw(self) -> pd.DataFrame:
        held_kw = pd.DataFrame() if self.positions_kw is None else self.positions_kw
        return held_kw.reindex(index=self.delivery.times, columns=list(PRODUCTS))

    @cached_property
    def _price_eur_mwh(self) -> np.ndarray:
        """A negative price earns no room, and an unknown one counts as the dearest known."""
        known = self.guard.price_eur_mwh
        prices = self._periods.of_times(pd.Series(dtype=float) if known is None else known).mean(
            axis=1
        )
        prices = prices.clip(0, self._terms.price_bounds_eur(self.market)[1])
        return np.where(np.isnan(prices), np.nanmax(prices, initial=0), prices)

    @property
    def _most_eur(self) -> float:
        return np.inf if self.guard.limits.bid_eur is None else self.guard.limits.bid_eur

    @cached_property
    def _day(self) -> date:
        return self.guard.rules.market_calendar.day_of(self.delivery.start)

    @cached_property
    def _terms(self) -> Terms:
        return self.guard.rules.on(self._day)

    @cached_property
    def _tick_kw(self) -> float:
        return 1000 * self.guard.rules.tick_mw(self._day, self.market)
