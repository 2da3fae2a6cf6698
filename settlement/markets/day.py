"""One delivery day's settlement, from awards, meter readings and published prices."""

from dataclasses import dataclass

import pandas as pd

from domain.config import CustomerSettings
from domain.customers.statement import NIL
from domain.markets.products import FCR, Reserve, quarter_hourly
from domain.markets.series import DAY_AHEAD, LONG, SHORT, period_means
from domain.markets.terms import Terms
from domain.timegrid import STEP_H
from settlement.markets import grid_services, primary, reserve
from settlement.markets.allocation import allocate, allocate_steered, with_discounts
from settlement.markets.ledger import settle
from settlement.markets.obedience import Obedience
from settlement.markets.response import Response


@dataclass(frozen=True)
class Delivered:
    """The stored datasets of a day. `positions_kw` and `prices` have a row per quarter-hour."""

    awards: pd.DataFrame
    telemetry: pd.DataFrame
    tracking: pd.DataFrame
    contributions: pd.DataFrame
    positions_kw: pd.DataFrame
    prices: pd.DataFrame
    dispatches: pd.DataFrame | None = None
    flexibility_penalty_eur_mwh: float = 0.0
    earlier_tracking: pd.DataFrame | None = None
    """The end of the day before."""

    def cleared(self, product: str) -> pd.DataFrame:
        """A product's awards, by quarter-hour."""
        rows = self.awards[self.awards["product"] == product].set_index("time").sort_index()
        return rows.reindex(self.prices.index, method="ffill")


def settle_day(
    day: Delivered,
    reserves: list[Reserve],
    terms: Terms,
    customers: CustomerSettings,
    spared_eur: pd.Series | None = None,
    by_gain: bool = True,
) -> dict[str, pd.DataFrame]:
    """The datasets settlement and allocations, and with `reserves` reserve and earnings.

    The baseline is settled the same way, on the bid and the readings of the uncontrolled fleet.
    """
    minutes, telemetry, cleared = terms.settlement_minutes, day.telemetry, day.cleared

    # Auctions are settled at the prices they cleared at, whatever was corrected since.
    quarters = day.prices.assign(
        **{DAY_AHEAD: cleared("day_ahead")["price_eur"]},
        **{r.capacity_price: cleared(r.name)["price_eur"] for r in reserves if r.capacity_price},
    )
    prices = period_means(quarters[[DAY_AHEAD, LONG, SHORT]], minutes)
    held = cleared("day_ahead").reindex(prices.index)
    by_period = telemetry.groupby([telemetry["time"].dt.floor(f"{minutes}min"), "customer_id"])
    metered_kwh, baseline_kwh = (
        by_period[meter].sum().astype(float).unstack(fill_value=0.0) * STEP_H
        for meter in ("net_kw", "baseline_net_kw")
    )

    books, earned_eur, homes = {}, None, metered_kwh.columns
    if reserves:
        books = _reserve(day, reserves, terms, quarters, homes)
    for more in (_primary(day, terms), _flexibility(day, quarters[DAY_AHEAD], minutes)):
        books |= {n: pd.concat([books.get(n), rows], ignore_index=True) for n, rows in more.items()}
    if books:
        by_home = books["earnings"].groupby("customer_id")[reserve.COSTS].sum()
        earned_eur = by_home.sum(axis=1).reindex(homes, fill_value=NIL).to_numpy()

    ledger, baseline = (
        settle(
            held[position].to_numpy(), kwh.sum(axis=1).to_numpy() / 1000, prices, minutes, *others
        )
        for position, kwh, others in (
            ("quantity_mw", metered_kwh, (_intraday(day.awards), books.get("reserve"))),
            ("baseline_mw", baseline_kwh, (None, None)),
        )
    )
    alone = allocate(baseline, baseline_kwh)
    beside_eur = 0.0 if spared_eur is None else spared_eur.reindex(homes, fill_value=0).to_numpy()
    allocated = (
        allocate_steered(ledger, metered_kwh, alone, baseline_kwh, earned_eur, beside_eur)
        if by_gain
        else allocate(ledger, metered_kwh, earned_eur)
    )
    return books | {
        "settlement": ledger,
        "allocations": with_discounts(allocated, alone, customers.aggregator_share),
    }


def _reserve(
    day: Delivered, reserves: list[Reserve], terms: Terms, prices: pd.DataFrame, homes: pd.Index
) -> dict[str, pd.DataFrame]:
    needs_proof = any(terms.reserve(each.market).proof for each in reserves)
    obedience = Obedience.of(day.telemetry) if needs_proof else None
    trusted = obedience.trusted(day.contributions) if obedience else day.contributions
    strays = reserve.stray_shares(day.contributions, trusted, prices.index)
    response = Response.of(day.tracking, day.earlier_tracking, terms)
    rows = reserve.by_quarter(
        reserves, day.positions_kw, response, prices, terms, obedience, strays
    )
    shares = reserve.device_shares(day.contributions, trusted, prices.index, homes)
    periods = reserve.by_period(rows, shares, terms.settlement_minutes)
    earnings = reserve.earnings(rows, periods, shares, prices[DAY_AHEAD], homes)
    return {"reserve": periods, "earnings": earnings}


def _primary(day: Delivered, terms: Terms) -> dict[str, pd.DataFrame]:
    if terms.primary is None or not (day.awards["product"] == FCR).any():
        return {}
    awards = day.cleared(FCR)
    sold_kw, minutes = 1000 * awards["quantity_mw"], terms.settlement_minutes
    fee = reserve.fee_share(day.prices, "primary")
    return primary.books(sold_kw, awards["price_eur"], day.telemetry, terms.primary, minutes, fee)


def _flexibility(
    day: Delivered, day_ahead_eur_mwh: pd.Series, minutes: int
) -> dict[str, pd.DataFrame]:
    if day.dispatches is None:
        return {}
    # A call may outlast a customer's contract.
    supplied = day.dispatches[
        day.dispatches["customer_id"].isin(day.telemetry["customer_id"].unique())
    ]
    if not supplied["called_kw"].any():
        return {}
    penalty = day.flexibility_penalty_eur_mwh
    rows = grid_services.with_delivery(supplied, day.telemetry, day.contributions, penalty)
    periods = grid_services.by_period(rows, minutes, penalty)
    return {
        "reserve": periods,
        "earnings": grid_services.earnings(rows, periods, day_ahead_eur_mwh),
        "call_results": grid_services.by_call(rows),
    }


def _intraday(awards: pd.DataFrame) -> pd.DataFrame:
    rows = quarter_hourly(awards[awards["product"] == "intraday"])
    mwh = rows["quantity_mw"] * STEP_H
    return rows[["time"]].assign(mwh=mwh, cost_eur=mwh * rows["price_eur"])
