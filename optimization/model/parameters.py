"""From a problem to the shape of the model and the values of its parameters."""

from typing import Any

import numpy as np

from optimization.model import constraints, impact
from optimization.model.costs import BANDS_EUR_MWH, LESS, MORE
from optimization.model.lots import Holding
from optimization.model.prices import haste_eur_mwh
from optimization.model.problem import Problem

# Outweighs the haste within an hour, and nothing else.
RIPPLE_EUR_MWH = 0.2
# Keeps a store from cycling for nothing at a price of zero.
CYCLING_EUR_MWH = 0.05
SIGNS = (-1, 1)


def shape_of(problem: Problem) -> constraints.Shape:
    holding = problem.holding
    return constraints.Shape(
        len(problem.pools[0]),
        tuple(problem.horizon.period_of_step.tolist()),
        1 + len(holding.lots) if holding else 1,
        1 if problem.clears is None else problem.clears.shape[-1],
        problem.horizon.shares_within(holding.sustain_h).shape[1] if holding else 0,
        problem.risk_weight > 0,
        problem.shares_first_step,
        tuple(problem.block_start_of_step.tolist()),
        len(BANDS_EUR_MWH) + 1 if problem.costs else 1,
        problem.trading is not None,
        bool(problem.costs or problem.stack("strain_eur_mwh_h").any()),
        impact.POINTS - 1 if problem.impact else 0,
    )


def parameters(problem: Problem) -> dict[str, Any]:
    """A value for each parameter of `model`."""
    horizon, holding = problem.horizon, problem.holding
    prices = problem.prices
    if holding:
        span_kw = problem.span_kw()
        firm_kw = (span_kw * problem.stack("firm_share")).sum(axis=2).mean(axis=0)
        prices = holding.with_penalties(prices, span_kw.sum(axis=2), firm_kw)
        prices = holding.without_paper_headroom(prices, len(problem.pools))
    carried_kwh = np.zeros(horizon.period_of_step[-1] + 1)
    carried_kwh[0] = problem.carried_kwh
    haste = haste_eur_mwh(horizon)[:, None]
    long_price = horizon.per_period(prices.long)
    # Where consuming pays, charging and discharging at once would earn the round-trip loss.
    # Pricing that loss into the discharge rules it out without binary variables.
    trades, outlet_price = _trades(problem), long_price[..., horizon.period_of_step]
    if problem.trading:
        outlet_price = np.where(problem.trading.is_open, trades["sell_price"], outlet_price)
    reward = np.maximum(RIPPLE_EUR_MWH - outlet_price, 0)[..., None]
    loss_share = 1 / (problem.stack("eff_in") * problem.stack("eff_out")) - 1
    wear = problem.stack("wear_eur_mwh")[:, None, :]
    band_kw, band_price, room_price = _costs(problem)
    strain = problem.stack("strain_eur_mwh_h")[:, None] * horizon.dt_h[:, None]
    given_price = wear + reward * loss_share + CYCLING_EUR_MWH - haste
    copied = ("keep", "inflow_kwh", "stored_per_kw", "drawn_per_kw")
    return {
        **{name: problem.stack(name) for name in (*copied, "charge_max_kw", "discharge_max_kw")},
        "dt_h": horizon.dt_h,
        "room_kwh": problem.stack("level_max_kwh"),
        "charge_band_kw": band_kw[:, MORE],
        "discharge_band_kw": band_kw[:, LESS],
        "charge_price": band_price[:, MORE] + haste,
        "discharge_price": band_price[:, LESS] + given_price[:, None],
        "load_kw": problem.load_kw,
        "pv_max_kw": problem.pv_kw,
        "carried_kwh": carried_kwh,
        "long_price": long_price,
        "short_price": horizon.per_period(prices.short),
        "ripple_price": RIPPLE_EUR_MWH,
        "risk_weight": problem.risk_weight,
        "per_tail": 1 / problem.risk_tail,
        "nominal_kwh": problem.stack("nominal_kwh"),
        "over_price": room_price[:, MORE] + strain,
        "under_price": room_price[:, LESS] + strain,
        **trades,
        **_impact(problem),
        **_orders(problem),
        **(_headroom(problem, holding) if holding else {}),
    }


def _trades(problem: Problem) -> dict[str, np.ndarray]:
    if (trading := problem.trading) is None:
        return {}
    (least_kw, most_kw), awarded_kw = problem.physical_range_kw(), np.nan_to_num(problem.awarded_kw)
    # Enough to reach the fleet's range from an award that is far outside it.
    apart_kw = np.maximum(most_kw - awarded_kw, awarded_kw - least_kw)
    return {
        "trade_max_kw": np.maximum(most_kw - least_kw + np.abs(awarded_kw), apart_kw)
        * trading.is_open,
        "buy_price": problem.prices.day_ahead + trading.half_spread_eur_mwh + RIPPLE_EUR_MWH,
        "sell_price": problem.prices.day_ahead - trading.half_spread_eur_mwh - RIPPLE_EUR_MWH,
    }


def _impact(problem: Problem) -> dict[str, np.ndarray]:
    if problem.impact is None:
        return {}
    slopes, bases = problem.impact.lines(*problem.physical_range_kw())
    is_open = np.isnan(problem.awarded_kw)[:, None]
    return {"impact_slope": slopes * is_open, "impact_base_eur_h": bases * is_open / 1000}


def _costs(problem: Problem) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """By scenario and direction: the bands' power and price, and the price of the level."""
    most_kw = np.stack([problem.stack(f"{way}_max_kw") for way in ("charge", "discharge")], axis=1)
    most_kw = most_kw[:, :, None]
    if not problem.costs:
        return most_kw, 0 * most_kw, 0 * most_kw[:, :, 0]
    band_kw, band_price, room_price = (
        np.array([getattr(costs, name) for costs in problem.costs])
        for name in ("band_kw", "band_eur_mwh", "room_eur_mwh")
    )
    # A pool's corridor may leave it less power than its members have. The dearest goes first.
    ends_kw = band_kw.cumsum(axis=2)
    ends_kw = np.where(ends_kw < ends_kw[:, :, -1:], np.minimum(ends_kw, most_kw), most_kw)
    return np.diff(ends_kw, axis=2, prepend=0), band_price, room_price


def _orders(problem: Problem) -> dict[str, np.ndarray]:
    lots = problem.holding.lots if problem.holding else []
    least_kw, most_kw = problem.physical_range_kw()
    offer_kw = most_kw - least_kw
    if problem.split is not None:
        fixed_kw, offer_kw = (
            (problem.load_kw - problem.pv_kw).mean(axis=0),
            problem.split * offer_kw / 2,
        )
        least_kw, most_kw = (kw + problem.split * (fixed_kw - kw) for kw in (least_kw, most_kw))
    awarded_kw = np.array([problem.awarded_kw, *(lot.awarded_kw for lot in lots)])
    low_kw = np.array([least_kw, *[0 * offer_kw] * len(lots)])
    high_kw = np.array([most_kw, *[offer_kw] * len(lots)])
    clears = np.ones((1, *awarded_kw.shape, 1)) if problem.clears is None else problem.clears

    energy_price = np.broadcast_to(problem.prices.day_ahead, problem.load_kw.shape)
    terms = [
        (energy_price[..., None] * clears[:, constraints.ENERGY], clears[:, constraints.ENERGY])
    ]
    if problem.holding:
        terms += [problem.holding.by_order(lot, clears[:, n]) for n, lot in enumerate(lots, 1)]
    price, flow = (
        np.stack([np.broadcast_to(each, terms[0][0].shape) for each in column], axis=1)
        for column in zip(*terms, strict=True)
    )
    is_open = np.isnan(awarded_kw)
    order_min_kw = np.zeros(clears.shape[1:])
    order_max_kw = ((high_kw - low_kw) * is_open)[..., None] * clears.any(axis=0)
    order_min_kw[..., 0] = np.where(is_open, low_kw, awarded_kw)
    order_max_kw[..., 0] = np.where(is_open, high_kw, awarded_kw)
    starts_block = (problem.block_start_of_step == np.arange(len(least_kw)))[:, None]
    for bound_kw in (order_min_kw, order_max_kw):
        bound_kw[1:] *= starts_block
    return {
        "order_min_kw": order_min_kw,
        "order_max_kw": order_max_kw,
        "clears": clears,
        "price": price,
        "flow": flow,
        "paid_price_kw": energy_price * problem.paid_kw,
    }


def _headroom(problem: Problem, holding: Holding) -> dict[str, Any]:
    holds = np.pad([holding.holds(sign) for sign in SIGNS], ((0, 0), (1, 0), (0, 0)))
    guarded = holds.max(axis=1) > 0
    return {
        "holds": holds,
        "guarded": guarded,
        "in_call": problem.horizon.shares_within(holding.sustain_h),
        "swing_max_kw": problem.span_kw()[:, None] * guarded[..., None],
        "firm_share": holding.sold_share * problem.stack("firm_share"),
        "sun_share": holding.sold_share * holding.sun_share,
        "lack_price": np.array([holding.lack_price(sign, len(problem.pools)) for sign in SIGNS]),
    }
