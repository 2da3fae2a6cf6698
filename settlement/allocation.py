"""Each customer's part of the ledger, and the discount against uncontrolled operation."""

from decimal import Decimal

import numpy as np
import pandas as pd

from settlement.money import CENT, exact, exactly, share_out


def allocate(
    ledger: pd.DataFrame, metered_kwh: pd.DataFrame, reserve_eur: np.ndarray | None = None
) -> pd.DataFrame:
    """Split the ledger over the columns of `metered_kwh`, which has a row for each period.

    Each home pays the day-ahead price for its own use, and shares by that use in what intraday
    trades cost on top. What the imbalance cost on top falls on the homes that strayed its way from
    their share of the position. `reserve_eur` is each home's exact part of the reserve.
    """
    used_mwh = metered_kwh.to_numpy(float) / 1000
    metered, imbalance, traded, traded_eur, price, imbalance_price = (
        ledger[name].to_numpy(float)[:, None]
        for name in (
            "metered_mwh",
            "imbalance_mwh",
            "intraday_mwh",
            "intraday_cost_eur",
            "day_ahead_eur_mwh",
            "imbalance_eur_mwh",
        )
    )
    size = np.abs(used_mwh).sum(axis=0) + 1e-15
    strayed = np.sign(imbalance) * ((metered + imbalance) * size / size.sum() - used_mwh)
    blame = np.maximum(strayed, 0) + 1e-15
    premium_eur = imbalance * (price - imbalance_price) * blame / blame.sum(axis=1, keepdims=True)

    premium_total = exact(float(premium_eur.sum()), CENT)
    reserve = exactly(np.zeros(len(size)), CENT) if reserve_eur is None else reserve_eur
    energy_eur = (price * used_mwh).sum(axis=0) + (
        traded_eur - traded * price
    ).sum() * size / size.sum()
    energy = share_out(ledger["net_cost_eur"].sum() - premium_total - reserve.sum(), energy_eur)
    premium = share_out(premium_total, premium_eur.sum(axis=0))
    return pd.DataFrame(
        {
            "customer_id": metered_kwh.columns,
            "metered_kwh": 1000 * used_mwh.sum(axis=0),
            "energy_cost_eur": energy,
            "imbalance_cost_eur": premium,
            "reserve_cost_eur": reserve,
            "allocated_cost_eur": energy + premium + reserve,
        }
    )


def with_discounts(
    allocated: pd.DataFrame, baseline: pd.DataFrame, aggregator_share: float
) -> pd.DataFrame:
    """`baseline` is the allocation that the same homes would have had without control."""
    gain = baseline["allocated_cost_eur"] - allocated["allocated_cost_eur"]
    kept_total = exact(gain.sum() * Decimal(str(aggregator_share)), CENT)
    kept = share_out(kept_total, aggregator_share * gain.to_numpy(float))
    return allocated.assign(
        baseline_cost_eur=baseline["allocated_cost_eur"],
        aggregator_share_eur=kept,
        discount_eur=gain - kept,
    )
