"""Price-quantity curves: their limit prices, and the orders that a market takes."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from domain.markets.gates import Gate
from domain.markets.products import is_reserve
from domain.markets.terms import Terms


@dataclass(frozen=True)
class Curve:
    """By period and price step: `quantity_kw` is traded in all if the price passes the limit.

    Energy limits fall and reserve limits rise from step to step, while quantities rise. The first
    step takes any price, and a step without a limit adds nothing.
    """

    quantity_kw: np.ndarray
    limit_eur: np.ndarray
    energy_eur: np.ndarray | None = None
    """Where reserve is paid as bid. Each step is then an offer with two prices of its own."""

    @classmethod
    def at_any_price(cls, quantity_kw: np.ndarray) -> "Curve":
        return cls(quantity_kw[:, None], np.full((len(quantity_kw), 1), np.nan))


# By product.
Curves = dict[str, Curve]


def limits_eur(
    prices: np.ndarray, steps: int, tick_eur: float, bounds: tuple[float, float], rising: bool
) -> np.ndarray:
    """Limits that cut the price scenarios into equal parts, by period and price step."""
    levels = np.arange(1, steps) / steps
    cuts = np.quantile(prices, levels if rising else 1 - levels, axis=0).T
    cuts = np.round(np.round(cuts / tick_eur) * tick_eur, 6)
    tells_apart = (cuts > prices.min(axis=0)[:, None]) & (cuts < prices.max(axis=0)[:, None])
    inside = (cuts > bounds[0]) & (cuts + tick_eur < bounds[1])
    is_new = np.diff(cuts, prepend=np.nan) != 0
    cuts = np.where(tells_apart & inside & is_new, cuts, np.nan)
    return np.pad(cuts, ((0, 0), (1, 0)), constant_values=np.nan)


def energy_steps(
    curve: Curve, tick_eur: float, bounds: tuple[float, float]
) -> tuple[np.ndarray, np.ndarray]:
    """Each period's orders and their prices. Purchases clear at or below, and sales at or above."""
    limits = curve.limit_eur[:, 1:]
    floor, cap = (np.full((len(limits), 1), bound) for bound in bounds)
    bought_kw = np.diff(np.maximum(curve.quantity_kw, 0), prepend=0)
    sold_kw = -np.diff(np.minimum(curve.quantity_kw, 0), append=0)
    prices = np.hstack([cap, limits, np.round(limits + tick_eur, 6), floor])
    return np.hstack([bought_kw, sold_kw]), prices


def reserve_steps(curve: Curve) -> tuple[np.ndarray, np.ndarray]:
    """Offers clear at or above their price."""
    price_eur = np.where(np.isnan(curve.limit_eur), 0.0, curve.limit_eur)
    return np.diff(curve.quantity_kw, prepend=0), price_eur


def energy_orders(curve: Curve, tick_eur: float, bounds: tuple[float, float]) -> pd.DataFrame:
    return _rows(*energy_steps(curve, tick_eur, bounds))


def reserve_orders(curve: Curve) -> pd.DataFrame:
    return _rows(*reserve_steps(curve), curve.energy_eur)


def _rows(
    quantity_kw: np.ndarray, price_eur: np.ndarray, energy_eur: np.ndarray | None = None
) -> pd.DataFrame:
    """Rows of period, quantity and prices. A period without an order has one of zero."""
    quantity_mw = np.round(quantity_kw / 1000, 6) + 0.0
    kept = quantity_mw != 0
    kept[:, 0] |= ~kept.any(axis=1)
    columns = {"quantity_mw": quantity_mw[kept], "price_eur": price_eur[kept]}
    columns["energy_price_eur"] = (price_eur * np.nan if energy_eur is None else energy_eur)[kept]
    return pd.DataFrame({"period": np.nonzero(kept)[0], **columns})


def order_rows(gate: Gate, terms: Terms, found: Curves, baseline_kw: np.ndarray) -> pd.DataFrame:
    """The dataset `bids`. A market with shorter periods gets each quantity repeated."""
    repeats, parts = terms.day_ahead_minutes // gate.minutes, []
    for product, curve in found.items():
        given = {name: part for name, part in vars(curve).items() if part is not None}
        curve = Curve(**{name: part.repeat(repeats, axis=0) for name, part in given.items()})
        if is_reserve(gate.market):
            rows = reserve_orders(curve)
        else:
            rows = energy_orders(curve, terms.price_tick_eur, terms.price_bounds_eur(gate.market))
        period = rows.pop("period")
        parts.append(
            rows.assign(
                product=product,
                time=gate.delivery.start + pd.to_timedelta(period * gate.minutes, unit="min"),
                baseline_mw=baseline_kw[period // repeats] / 1000 * ~period.duplicated(),
            )
        )
    orders = pd.concat(parts, ignore_index=True)
    return orders.assign(auction=gate.name, minutes=gate.minutes, known_at=gate.cutoff)
