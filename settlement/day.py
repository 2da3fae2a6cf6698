"""One delivery day's settlement, from awards, meter readings and published prices."""

from dataclasses import dataclass
from decimal import Decimal

import pandas as pd

from domain.config import CustomerSettings
from domain.products import Reserve, quarter_hourly
from domain.series import DAY_AHEAD, LONG, SHORT, period_means
from domain.terms import Terms
from domain.timegrid import HOUR, STEP_H
from settlement import reserve
from settlement.allocation import allocate, with_discounts
from settlement.ledger import settle
from settlement.money import CENT, exact

# Energy missing from the stores at midnight is bought back in the hours before cars leave.
REFILL_HOURS = 8


@dataclass(frozen=True)
class Delivered:
    """The stored datasets of a day. `positions_kw` and `prices` have a row per quarter-hour."""

    awards: pd.DataFrame
    telemetry: pd.DataFrame
    tracking: pd.DataFrame
    contributions: pd.DataFrame
    positions_kw: pd.DataFrame
    prices: pd.DataFrame


def settle_day(
    day: Delivered, reserves: list[Reserve], terms: Terms, customers: CustomerSettings
) -> dict[str, pd.DataFrame]:
    """The datasets settlement, allocations and days, and with `reserves` reserve and earnings.

    The baseline is settled the same way, on the bid and the readings of the uncontrolled fleet.
    """
    minutes, telemetry = terms.settlement_minutes, day.telemetry

    def cleared(product: str) -> pd.DataFrame:
        rows = day.awards[day.awards["product"] == product].set_index("time").sort_index()
        return rows.reindex(day.prices.index, method="ffill")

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

    books, earned_eur = {}, None
    if reserves:
        homes = metered_kwh.columns
        rows = reserve.by_quarter(reserves, day.positions_kw, day.tracking, quarters, terms)
        shares = reserve.device_shares(day.contributions, quarters.index, homes)
        books["reserve"] = reserve.by_period(rows, shares, minutes)
        books["earnings"] = reserve.earnings(
            rows, books["reserve"], shares, quarters[DAY_AHEAD], homes
        )
        by_home = books["earnings"].groupby("customer_id")[reserve.COSTS].sum()
        earned_eur = by_home.sum(axis=1).reindex(homes).to_numpy()

    ledger, baseline = (
        settle(
            held[position].to_numpy(), kwh.sum(axis=1).to_numpy() / 1000, prices, minutes, *others
        )
        for position, kwh, others in (
            ("quantity_mw", metered_kwh, (_intraday(day.awards), books.get("reserve"))),
            ("baseline_mw", baseline_kwh, (None, None)),
        )
    )
    allocated = allocate(ledger, metered_kwh, earned_eur)
    return books | {
        "settlement": ledger,
        "allocations": with_discounts(
            allocated, allocate(baseline, baseline_kwh), customers.aggregator_share
        ),
        "days": _energy_totals(telemetry, prices[DAY_AHEAD], customers.wear_eur_mwh),
    }


def _intraday(awards: pd.DataFrame) -> pd.DataFrame:
    rows = quarter_hourly(awards[awards["product"] == "intraday"])
    mwh = rows["quantity_mw"] * STEP_H
    return rows[["time"]].assign(mwh=mwh, cost_eur=mwh * rows["price_eur"])


def _energy_totals(telemetry: pd.DataFrame, price: pd.Series, wear_eur_mwh: float) -> pd.DataFrame:
    powers_kw = {
        "load_mwh": telemetry["load_kw"],
        "ev_charge_mwh": (telemetry["ev_kw"] + telemetry["ev_discharge_kw"]).clip(lower=0),
        "ev_discharge_mwh": telemetry["ev_discharge_kw"],
        "heat_pump_mwh": telemetry["heat_pump_kw"],
        "pv_mwh": telemetry["pv_kw"],
        "pv_curtailed_mwh": telemetry["pv_available_kw"] - telemetry["pv_kw"],
        "stored_change_mwh": telemetry["stored_change_kwh"] / STEP_H,
    }
    totals: dict[str, float | Decimal] = {
        name: kw.astype(float).sum() * STEP_H / 1000 for name, kw in powers_kw.items()
    }
    totals["refill_eur_mwh"] = price[price.index < price.index[0] + REFILL_HOURS * HOUR].mean()
    totals["wear_eur"] = exact(wear_eur_mwh * float(totals["ev_discharge_mwh"]), CENT)
    return pd.DataFrame([totals])
