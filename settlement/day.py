"""One delivery day's settlement, from awards, meter readings and published prices."""

from decimal import Decimal

import pandas as pd

from domain.config import CustomerSettings
from domain.series import DAY_AHEAD
from domain.timegrid import HOUR, STEP_H
from settlement.allocation import allocate, with_discounts
from settlement.ledger import settle
from settlement.money import CENT, exact

# Energy missing from the stores at midnight is bought back in the hours before cars leave.
REFILL_HOURS = 8


def settle_day(
    awards: pd.DataFrame,
    telemetry: pd.DataFrame,
    imbalance_prices: pd.DataFrame,
    minutes: int,
    terms: CustomerSettings,
) -> dict[str, pd.DataFrame]:
    """The datasets settlement, allocations and days. `imbalance_prices` has a row per period.

    The baseline is settled the same way, on the bid and the readings of the uncontrolled fleet.
    """
    held = awards.set_index("time").sort_index().reindex(imbalance_prices.index, method="ffill")
    prices = imbalance_prices.assign(**{DAY_AHEAD: held["price_eur"]})
    by_period = telemetry.groupby([telemetry["time"].dt.floor(f"{minutes}min"), "customer_id"])

    def books(position: str, meter: str) -> tuple[pd.DataFrame, pd.DataFrame]:
        metered_kwh = by_period[meter].sum().astype(float).unstack(fill_value=0.0) * STEP_H
        metered_mwh = metered_kwh.sum(axis=1).to_numpy() / 1000
        ledger = settle(held[position].to_numpy(), metered_mwh, prices, minutes)
        return ledger, allocate(ledger, metered_kwh)

    ledger, allocated = books("quantity_mw", "net_kw")
    _, baseline = books("baseline_mw", "baseline_net_kw")
    return {
        "settlement": ledger,
        "allocations": with_discounts(allocated, baseline, terms.aggregator_share),
        "days": _energy_totals(telemetry, prices[DAY_AHEAD], terms.wear_eur_mwh),
    }


def _energy_totals(telemetry: pd.DataFrame, price: pd.Series, wear_eur_mwh: float) -> pd.DataFrame:
    powers_kw = {
        "load_mwh": telemetry["load_kw"],
        "ev_charge_mwh": telemetry["ev_kw"].clip(lower=0),
        "ev_discharge_mwh": (-telemetry["ev_kw"]).clip(lower=0),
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
