"""Each customer's part of the ledger, and the discount against uncontrolled operation."""

from decimal import Decimal

import numpy as np
import pandas as pd

from settlement.money import CENT, exact, exactly, share_out


def allocate(
    ledger: pd.DataFrame,
    metered_kwh: pd.DataFrame,
    reserve_eur: np.ndarray | None = None,
    on_imports_eur: np.ndarray | float = 0.0,
) -> pd.DataFrame:
    """Split the ledger over the columns of `metered_kwh`, which has a row for each period.

    Each home pays the day-ahead price for its own use, and shares by that use in what intraday
    trades cost on top. What the imbalance cost on top falls on the homes that strayed its way from
    their share of the position. `reserve_eur` is each home's exact part of the reserve, and
    `on_imports_eur` what its imports cost in losses and system services.
    """
    used_mwh = metered_kwh.to_numpy(float) / 1000
    metered, imbalance = (
        ledger[f"{name}_mwh"].to_numpy(float)[:, None] for name in ("metered", "imbalance")
    )
    size = np.abs(used_mwh).sum(axis=0) + 1e-15
    strayed = np.sign(imbalance) * ((metered + imbalance) * size / size.sum() - used_mwh)
    blame = np.maximum(strayed, 0) + 1e-15
    premium_eur = _premium_eur(ledger) @ (blame / blame.sum(axis=1, keepdims=True))
    on_top_eur = _trades_eur(ledger) * size / size.sum() + on_imports_eur
    return _allocated(ledger, metered_kwh, on_top_eur, premium_eur, reserve_eur)


def allocate_steered(
    ledger: pd.DataFrame,
    metered_kwh: pd.DataFrame,
    baseline: pd.DataFrame,
    baseline_kwh: pd.DataFrame,
    reserve_eur: np.ndarray | None = None,
    spared_eur: np.ndarray | float = 0.0,
    on_imports_eur: np.ndarray | float = 0.0,
) -> pd.DataFrame:
    """The same under control, where straying is what a home is told to do.

    A home pays for imbalances what it would have paid without control. What control has added to
    that or spared, and the result of intraday trades, go by each home's gain from control. That is
    its gain at day-ahead prices and from reserve, and `spared_eur` beside those.
    """
    less_kwh = (baseline_kwh - metered_kwh).to_numpy(float)
    gain_eur = ledger["day_ahead_eur_mwh"].to_numpy(float) @ less_kwh / 1000 + spared_eur
    gain_eur -= 0 if reserve_eur is None else reserve_eur.astype(float)
    # Where nobody gained, it goes by how far the meters were moved.
    weights = np.maximum(gain_eur, 0) + 1e-4 * np.abs(less_kwh).sum(axis=0) + 1e-15
    shares, alone_eur = weights / weights.sum(), baseline["imbalance_cost_eur"].to_numpy(float)
    added_eur = float(exact(_premium_eur(ledger).sum(), CENT)) - alone_eur.sum()
    on_top_eur = _trades_eur(ledger) * shares + on_imports_eur
    return _allocated(ledger, metered_kwh, on_top_eur, alone_eur + added_eur * shares, reserve_eur)


def _trades_eur(ledger: pd.DataFrame) -> float:
    """What the intraday trades cost beyond the day-ahead price."""
    traded, traded_eur, price = (
        ledger[name].to_numpy(float)
        for name in ("intraday_mwh", "intraday_cost_eur", "day_ahead_eur_mwh")
    )
    return float((traded_eur - traded * price).sum())


def _premium_eur(ledger: pd.DataFrame) -> np.ndarray:
    """What each period's imbalance cost beyond the day-ahead price."""
    imbalance, price, imbalance_price = (
        ledger[name].to_numpy(float)
        for name in ("imbalance_mwh", "day_ahead_eur_mwh", "imbalance_eur_mwh")
    )
    return imbalance * (price - imbalance_price)


def _allocated(
    ledger: pd.DataFrame,
    metered_kwh: pd.DataFrame,
    on_top_eur: np.ndarray,
    premium_eur: np.ndarray,
    reserve_eur: np.ndarray | None,
) -> pd.DataFrame:
    used_kwh = metered_kwh.to_numpy(float)
    premium_total = exact(float(premium_eur.sum()), CENT)
    reserve = exactly(0 * premium_eur, CENT) if reserve_eur is None else reserve_eur
    energy_eur = ledger["day_ahead_eur_mwh"].to_numpy(float) @ used_kwh / 1000 + on_top_eur
    energy = share_out(ledger["net_cost_eur"].sum() - premium_total - reserve.sum(), energy_eur)
    premium = share_out(premium_total, premium_eur)
    return pd.DataFrame(
        {
            "customer_id": metered_kwh.columns,
            "metered_kwh": used_kwh.sum(axis=0),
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
