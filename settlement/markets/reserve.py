"""Reserve: what was sold, called and delivered, and which devices of which homes earned it."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from domain.devices.slots import slots_in, type_of
from domain.devices.types import DEVICES
from domain.markets.ladder import Awarded
from domain.markets.penalties import penalty_of
from domain.markets.products import CONTROLS_PER_STEP, RESERVE_LINES, Market, Reserve, reserves_of
from domain.markets.series import DAY_AHEAD, LONG, SHORT
from domain.markets.terms import Terms
from domain.timegrid import STEP, STEP_H, Grid
from settlement.markets import proof
from settlement.markets.missing_offers import missing_offers
from settlement.markets.obedience import Obedience
from settlement.markets.response import Response
from settlement.money import CENT, WATT_HOUR_MWH, exact, exactly, share_out

Shares = Callable[[str], np.ndarray]
PROXY_NOTE = "The tertiary prices equal the imbalance prices, so they appear to be a proxy."
FEE_NOTE = "Revenue from {} reserve is net of a provider's fee of {:g}%."
BLAME, SETTLED = "stray_blame_share", "settled_mwh"
ALL_OFFERED = dict.fromkeys(("no_backup_mw", "no_offer_mw", "missing_offers_cost_eur"), 0.0)
COSTS = [f"{line}_cost_eur" for line in RESERVE_LINES]


def as_bid(
    series: pd.DataFrame, response: Response, rungs: pd.DataFrame, grid: Grid
) -> pd.DataFrame:
    """The series with the fleet's own energy prices for secondary reserve."""
    own = {r: Awarded.of(rungs, r, grid) for r in reserves_of("secondary")}
    paid = _mean_prices(own, response, grid)
    return series.assign(**{reserve.energy_price: price for reserve, price in paid.items()})


def at_least_as_bid(
    prices: pd.DataFrame, response: Response, rungs: pd.DataFrame, grid: Grid
) -> pd.DataFrame:
    """With what secondary energy is paid: the better of each bid and the marginal price.

    `prices` is from `with_reserve_prices`. A shortfall is still charged by the marginal price.
    """
    own = {}
    for reserve in reserves_of("secondary"):
        marginal = prices[reserve.energy_price].to_numpy()
        own[reserve] = Awarded.of(rungs, reserve, grid).at_least(reserve, marginal)
    paid = _mean_prices(own, response, grid)
    return prices.assign(**{_paid(reserve): price for reserve, price in paid.items()})


def with_fees(prices: pd.DataFrame, shares: dict[Market, float]) -> tuple[pd.DataFrame, list[str]]:
    """With the share that a provider keeps in each market, and notes on it."""
    notes = [FEE_NOTE.format(market, 100 * share) for market, share in shares.items() if share]
    return prices.assign(**{_fee(market): share for market, share in shares.items()}), notes


def fee_share(prices: pd.DataFrame, market: Market) -> pd.Series | float:
    return prices.get(_fee(market), 0.0)


def _mean_prices(
    offers: dict[Reserve, Awarded], response: Response, grid: Grid
) -> dict[Reserve, np.ndarray]:
    times = response.rows.index.to_series()
    is_today = (times >= grid.start).to_numpy()
    met_kw = {reserve: kw.to_numpy()[is_today] for reserve, kw in response.met_kw.items()}
    step = grid.floor(times[is_today]).to_numpy(int)
    return {r: awarded.mean_price_eur_mwh(step, met_kw[r]) for r, awarded in offers.items()}


def with_reserve_prices(
    series: pd.DataFrame, tracking: pd.DataFrame, reserves: list[Reserve]
) -> tuple[pd.DataFrame, list[str]]:
    """The series with the day-ahead price where a reserve's energy has none, and notes on them."""
    notes = []
    for reserve in reserves:
        price = series[reserve.energy_price]
        called = tracking["time"][tracking[f"{reserve.name}_kw"] > 0].dt.floor(STEP).unique()
        if price[called].isna().any():
            notes.append(f"Calls without a published {reserve.energy_price} are paid day-ahead.")
        twin = series[SHORT if reserve.sign < 0 else LONG]
        if reserve.market == "tertiary" and price.count() and (price - twin).abs().max() < 0.005:
            notes.append(PROXY_NOTE)
        filled = {reserve.energy_price: price.fillna(series[DAY_AHEAD])}
        series = series.assign(**filled, **{_unpriced(reserve): price.isna()})
    return series, notes


def _unpriced(reserve: Reserve) -> str:
    return f"{reserve.name}_unpriced"


def _paid(reserve: Reserve) -> str:
    return f"{reserve.name}_paid_eur_mwh"


def _fee(market: Market) -> str:
    return f"{market}_fee_share"


def by_quarter(
    reserves: list[Reserve],
    sold_kw: pd.DataFrame,
    response: Response,
    prices: pd.DataFrame,
    terms: Terms,
    obedience: Obedience | None,
    stray_shares: dict[str, np.ndarray],
    offered_kw: tuple[pd.DataFrame, pd.DataFrame] | None = None,
) -> dict[Reserve, pd.DataFrame]:
    """Unrounded volumes, prices and costs. `sold_kw` and `prices` have a row per quarter-hour.

    `stray_shares` is the part of each direction's headroom at devices that do not follow.
    """
    tracking, today = response.rows, prices.index
    quarter = pd.DatetimeIndex(tracking.index, tz=today.tz).floor(STEP)
    quarters = pd.date_range(quarter.union(today)[0], today[-1], freq=STEP)
    answered = proof.answered_share(response.gain(), obedience.fleet_trust) if obedience else 1.0

    def mean_mw(kw: pd.Series) -> pd.Series:
        sums = kw.groupby(quarter).sum().reindex(quarters, fill_value=0.0)
        return sums / CONTROLS_PER_STEP / 1000

    asked_mw = {r: mean_mw(tracking[f"{r.name}_kw"]) for r in reserves}
    met_mw = {
        r: mean_mw(response.met_kw[r]) * (answered if terms.reserve(r.market).proof else 1)
        for r in reserves
    }
    all_asked, all_met = (
        sum(each[today].sum() for each in mw.values()) for mw in (asked_mw, met_mw)
    )
    found = {}
    for reserve in reserves:
        own = terms.reserve(reserve.market)
        sold_mw, energy = sold_kw[reserve.name].fillna(0) / 1000, prices[reserve.energy_price]
        capacity = (
            prices[reserve.capacity_price].fillna(0) if reserve.capacity_price else 0 * sold_mw
        )
        rule = penalty_of(own, reserve)
        penalty = np.maximum(
            rule.eur_mwh(capacity, prices[DAY_AHEAD], energy),
            rule.unpriced_eur_mwh * prices.get(_unpriced(reserve), False),
        )
        asked_mwh, met_mwh = (STEP_H * mw[reserve][today] for mw in (asked_mw, met_mw))
        stray = stray_shares[reserve.direction]
        held_kw = tracking[f"held_{reserve.direction}_kw"]
        if own.proof:
            held_kw = held_kw * (1 - pd.Series(stray, today).reindex(quarter).fillna(0).to_numpy())
        # A band needs its headroom on top of any tertiary call. An uncalled offer is not paid.
        held_mw = mean_mw((held_kw - tracking[f"mfrr_{reserve.direction}_kw"]).clip(lower=0))[today]
        if own.proof:
            otherwise = all_met / all_asked if all_asked else answered
            calls_mw = asked_mw[reserve], met_mw[reserve]
            passed = proof.passed_share(*calls_mw, sold_mw, otherwise, own.proof)
            held_mw = np.minimum(held_mw, passed * sold_mw)
        lack_mw = (sold_mw - held_mw).clip(lower=0) * bool(reserve.capacity_price)
        paid_mw, charge_eur = sold_mw, penalty * (asked_mwh - met_mwh)
        unoffered = pd.DataFrame(ALL_OFFERED, today)
        duty = terms.secondary.missing_offers if terms.secondary else None
        if duty and offered_kw and reserve.market == "secondary":
            backup_mw, final_mw = (kw[reserve.name] / 1000 for kw in offered_kw)
            unoffered = missing_offers(sold_mw, backup_mw, final_mw, capacity, duty)
        if own.proof:
            # A MW that was never offered has its own charge, and is not also cut.
            cut_mw = (lack_mw - unoffered["no_offer_mw"]).clip(lower=0)
            paid_mw = sold_mw - cut_mw
            charge_eur += proof.not_held_charge_eur(
                sold_mw, cut_mw, capacity, prices[DAY_AHEAD], own.proof
            )
        paid, fee = prices.get(_paid(reserve), energy), fee_share(prices, reserve.market)
        gain_eur_mwh = (reserve.sign * (prices[DAY_AHEAD] - paid)).clip(lower=0)
        failed = np.fmax(lack_mw / sold_mw, 1 - met_mwh / asked_mwh).fillna(0)
        settled_mwh = asked_mwh if own.settled_as_called else met_mwh
        found[reserve] = pd.DataFrame(
            {
                "sold_mw": sold_mw,
                "not_held_mw": lack_mw,
                "requested_mwh": asked_mwh,
                "delivered_mwh": met_mwh,
                "not_supplied_mwh": asked_mwh - met_mwh,
                "capacity_eur_mw_h": capacity,
                "energy_eur_mwh": paid,
                "not_supplied_eur_mwh": penalty,
                "capacity_cost_eur": -(1 - fee) * capacity * paid_mw * STEP_H,
                "reserve_energy_cost_eur": (reserve.sign * paid + fee * gain_eur_mwh) * settled_mwh,
                "not_supplied_cost_eur": charge_eur,
                SETTLED: settled_mwh,
                # Devices that stray answer for a failure as far as their headroom explains it.
                BLAME: (stray / np.maximum(failed, 1e-9)).clip(upper=1),
            }
        ).join(unoffered)
    return found


def stray_shares(
    contributions: pd.DataFrame, trusted: pd.DataFrame, times: pd.DatetimeIndex
) -> dict[str, np.ndarray]:
    """By direction and quarter-hour, the share of the headroom that is not trusted."""
    step, found = times.get_indexer(contributions["time"]), {}
    for way in ("up", "down"):
        claimed_kw, trusted_kw = (
            np.bincount(
                step, rows.filter(like=f"_held_{way}_kw").to_numpy(float).sum(1), len(times)
            )
            for rows in (contributions, trusted)
        )
        found[way] = (claimed_kw - trusted_kw).clip(0) / np.maximum(claimed_kw, 1e-9)
    return found


def device_shares(
    contributions: pd.DataFrame, trusted: pd.DataFrame, times: pd.DatetimeIndex, customers: pd.Index
) -> Shares:
    """Shares of a part by quarter-hour, home and device type.

    Parts such as `held_up` and `down` are those of trusted devices; `stray_up` is the other
    devices' headroom.
    """
    cells = (
        times.get_indexer(contributions["time"]),
        customers.get_indexer(contributions["customer_id"]),
    )

    def by_type_kw(rows: pd.DataFrame, part: str) -> np.ndarray:
        kw = np.zeros((len(times), len(customers), len(DEVICES)))
        for name in (*(slot.name for slot in slots_in(rows)), "pv"):
            kw[*cells, DEVICES.index(type_of(name))] += rows[f"{name}_{part}_kw"].to_numpy(float)
        return kw

    def shares(part: str) -> np.ndarray:
        held = f"held_{part.rpartition('_')[2]}"
        if part.startswith("stray"):
            kw = (by_type_kw(contributions, held) - by_type_kw(trusted, held)).clip(0)
        else:
            kw = by_type_kw(trusted, part)
        # Where no device moved, headroom decides; where none had any, the day's headroom does.
        if part == held:
            kw = kw if kw.any() else by_type_kw(contributions, held)
            otherwise = kw.sum(axis=0) if kw.any() else 1.0
        else:
            otherwise = shares(held)
        kw = np.where(kw.any(axis=(1, 2), keepdims=True), kw, otherwise)
        return kw / kw.sum(axis=(1, 2), keepdims=True)

    return shares


def _at_fault(shares: Shares, reserve: Reserve, rows: pd.DataFrame) -> np.ndarray:
    """The shares in what was not held or not supplied."""
    held, blame = shares(f"held_{reserve.direction}"), rows[BLAME].to_numpy()[:, None, None]
    return held + blame * (shares(f"stray_{reserve.direction}") - held) if blame.any() else held


def by_period(quarters: dict[Reserve, pd.DataFrame], shares: Shares, minutes: int) -> pd.DataFrame:
    """The dataset `reserve`: exact amounts by settlement period and product, and by device type."""
    parts = []
    for reserve, rows in quarters.items():
        held, moved = (shares(p + reserve.direction).sum(axis=1) for p in ("held_", ""))
        capacity, energy, penalty, unoffered = (rows[[name]].to_numpy() for name in COSTS)
        periods = rows.index.floor(f"{minutes}min")
        at_fault = _at_fault(shares, reserve, rows).sum(axis=1)
        devices_eur = pd.DataFrame(
            (capacity + unoffered) * held + penalty * at_fault + energy * moved
        )
        devices_eur = devices_eur.groupby(periods).sum()
        sums = rows.groupby(periods).sum()
        part = rows.drop(columns=[BLAME, SETTLED]).groupby(periods).mean()
        for name in ("requested_mwh", "delivered_mwh"):
            part[name] = exactly(sums[name], WATT_HOUR_MWH)
        part["not_supplied_mwh"] = part["requested_mwh"] - part["delivered_mwh"]
        for name in COSTS:
            part[name] = exactly(sums[name], CENT)
        split = map(share_out, part[COSTS].sum(axis=1), devices_eur.to_numpy())
        part[[f"{device}_cost_eur" for device in DEVICES]] = np.array(list(split))
        parts.append(part.reset_index(names="time").assign(product=reserve.name))
    return pd.concat(parts, ignore_index=True)


def earnings(
    quarters: dict[Reserve, pd.DataFrame],
    periods: pd.DataFrame,
    shares: Shares,
    day_ahead_eur_mwh: pd.Series,
    customers: pd.Index,
) -> pd.DataFrame:
    """The dataset `earnings`. Homes pay the day-ahead price for all they use, so reserve energy
    counts here only with its distance from that price.
    """
    parts = []
    for market in dict.fromkeys(reserve.market for reserve in quarters):
        own = {reserve: rows for reserve, rows in quarters.items() if reserve.market == market}
        columns: dict[str, np.ndarray] = {}
        at_spot_eur = 0.0
        for reserve, rows in own.items():
            spot_eur = reserve.sign * rows[SETTLED] * day_ahead_eur_mwh
            at_spot_eur += spot_eur.sum()
            lack_kwh = 1000 * STEP_H * rows["not_held_mw"]
            by_headroom = {
                "sold_kwh": 1000 * STEP_H * rows["sold_mw"] - lack_kwh,
                "capacity_cost_eur": rows["capacity_cost_eur"],
                "missing_offers_cost_eur": rows["missing_offers_cost_eur"],
            }
            by_fault = {
                "sold_kwh": lack_kwh,
                "not_held_kwh": lack_kwh,
                "not_supplied_kwh": 1000 * rows["not_supplied_mwh"].clip(lower=0),
                "not_supplied_cost_eur": rows["not_supplied_cost_eur"],
            }
            by_delivery = {
                f"{reserve.direction}_kwh": 1000 * rows["delivered_mwh"],
                "reserve_energy_cost_eur": rows["reserve_energy_cost_eur"] - spot_eur,
            }
            for by_device, amounts in (
                (shares(f"held_{reserve.direction}"), by_headroom),
                (_at_fault(shares, reserve, rows), by_fault),
                (shares(reserve.direction), by_delivery),
            ):
                weights = by_device.reshape(len(rows), -1)
                for name, values in amounts.items():
                    columns[name] = columns.get(name, 0.0) + values.to_numpy() @ weights
        totals = periods[periods["product"].isin([reserve.name for reserve in own])][COSTS].sum()
        totals["reserve_energy_cost_eur"] -= exact(at_spot_eur, CENT)
        columns |= {name: share_out(totals[name], columns[name]) for name in COSTS}
        index = pd.MultiIndex.from_product([customers, DEVICES], names=["customer_id", "device"])
        parts.append(pd.DataFrame(columns, index).reset_index().assign(market=market))
    return pd.concat(parts, ignore_index=True)
