"""One delivery day's settlement, from awards, meter readings and published prices."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from domain.config import CustomerSettings
from domain.customers.statement import NIL
from domain.devices.fleet import Fleet
from domain.devices.metering import Metering
from domain.markets.busbars import BUSBAR_SERIES, on_imports_eur_mwh
from domain.markets.products import FCR, Reserve, quarter_hourly
from domain.markets.series import DAY_AHEAD, LONG, SHORT, STANDARD_PROFILE, period_means
from domain.markets.terms import Terms
from domain.timegrid import STEP_H, Grid
from settlement.markets import grid_services, primary, reserve
from settlement.markets.allocation import allocate, allocate_steered, with_discounts
from settlement.markets.counting import SIDES, counted, metering_of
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
    fleet: Fleet | None = None
    """The homes of the telemetry. Without it, all are metered by the quarter-hour."""
    offered_kw: tuple[pd.DataFrame, pd.DataFrame] | None = None
    """Secondary energy like `positions_kw`, by the backup gate and in the end, where it is due."""

    @property
    def grid(self) -> Grid:
        return Grid(self.prices.index[0], len(self.prices))

    @cached_property
    def metering(self) -> Metering:
        kinds = np.array([], str) if self.fleet is None else self.fleet.metering
        profile_kw = self.prices.reindex(columns=[STANDARD_PROFILE])[STANDARD_PROFILE].to_numpy()
        return metering_of(kinds, self.grid, self.telemetry, profile_kw)

    @cached_property
    def counted(self) -> pd.DataFrame:
        return counted(self.telemetry, self.fleet, self.metering)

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
    minutes, telemetry, cleared = terms.settlement_minutes, day.counted, day.cleared

    # Auctions are settled at the prices they cleared at, whatever was corrected since.
    quarters = day.prices.assign(
        **{DAY_AHEAD: cleared("day_ahead")["price_eur"]},
        **{r.capacity_price: cleared(r.name)["price_eur"] for r in reserves if r.capacity_price},
    )
    names = [DAY_AHEAD, LONG, SHORT, *BUSBAR_SERIES]
    prices = period_means(quarters.reindex(columns=names, fill_value=0.0), minutes)
    held = cleared("day_ahead").reindex(prices.index)
    by_period = telemetry.groupby([telemetry["time"].dt.floor(f"{minutes}min"), "customer_id"])
    metered_kwh, baseline_kwh, *imported_kwh = (
        by_period[f"{side}{meter}"].sum().astype(float).unstack(fill_value=0.0) * STEP_H
        for meter in ("net_kw", "import_kw")
        for side in SIDES
    )

    books, earned_eur, homes = {}, None, metered_kwh.columns
    if reserves:
        books = _reserve(day, reserves, terms, quarters, homes)
    for more in (_primary(day, terms), _flexibility(day, quarters[DAY_AHEAD], minutes)):
        books |= {n: pd.concat([books.get(n), rows], ignore_index=True) for n, rows in more.items()}
    if books:
        by_home = books["earnings"].groupby("customer_id")[reserve.COSTS].sum()
        earned_eur = by_home.sum(axis=1).reindex(homes, fill_value=NIL).to_numpy()

    metered_mwh, baseline_mwh, imported_mwh, baseline_imported_mwh = (
        kwh.sum(axis=1).to_numpy() / 1000 for kwh in (metered_kwh, baseline_kwh, *imported_kwh)
    )
    ledger = settle(
        held["quantity_mw"].to_numpy(),
        metered_mwh,
        prices,
        minutes,
        _intraday(day.awards),
        books.get("reserve"),
        imported_mwh,
        [each.name for each in reserves if terms.reserve(each.market).settled_as_called],
    )
    baseline_mw = held["baseline_mw"].to_numpy()
    baseline = settle(baseline_mw, baseline_mwh, prices, minutes, None, None, baseline_imported_mwh)

    on_top_eur_mwh = sum(on_imports_eur_mwh(prices, prices[DAY_AHEAD].to_numpy(float)).values())
    on_top_eur, alone_eur = (on_top_eur_mwh @ kwh.to_numpy() / 1000 for kwh in imported_kwh)
    alone = allocate(baseline, baseline_kwh, None, alone_eur)
    beside_eur = 0.0 if spared_eur is None else spared_eur.reindex(homes, fill_value=0).to_numpy()
    beside_eur = beside_eur + alone_eur - on_top_eur
    allocated = (
        allocate_steered(
            ledger, metered_kwh, alone, baseline_kwh, earned_eur, beside_eur, on_top_eur
        )
        if by_gain
        else allocate(ledger, metered_kwh, earned_eur, on_top_eur)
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
        reserves, day.positions_kw, response, prices, terms, obedience, strays, day.offered_kw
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
