"""A day's totals beside the ledger: energy by device type, charges, wear and departures."""

from decimal import Decimal

import numpy as np
import pandas as pd

from domain.customers.charges import Charges
from domain.devices.fleet import Fleet
from domain.devices.slots import slots_in
from domain.devices.types import TYPES
from domain.markets.grid_services import FLEXIBILITY
from domain.markets.series import LOSSES
from domain.timegrid import HOUR, STEP_H, Grid
from settlement.customers.savings import REFILL_HOURS, home_savings
from settlement.customers.service import departures
from settlement.customers.usage import (
    SIDES,
    arrays,
    baseline_pv_kw,
    by_type,
    day_ahead_by_step,
    drawn_as_reserve_kw,
    on_imports_by_step,
    wear_eur,
)
from settlement.markets.day import Delivered
from settlement.money import CENT, WATT_HOUR_MWH, exact, exactly


def day_totals(
    day: Delivered,
    books: dict[str, pd.DataFrame],
    fleet: Fleet,
    charges: Charges,
    ev_wear_eur_mwh: float,
) -> dict[str, pd.DataFrame]:
    """The datasets `days`, for the fleet, and `savings`, by home."""
    (grid, by_device), ledger = _telemetry(day, fleet), books["settlement"]
    kw, fleet = by_type(by_device), fleet.having(slots_in(by_device))
    night = ledger["time"] < grid.start + REFILL_HOURS * HOUR
    totals: dict[str, float | Decimal] = {
        **{f"{name}_mwh": each.sum() * STEP_H / 1000 for name, each in _powers_kw(kw).items()},
        "refill_eur_mwh": ledger["day_ahead_eur_mwh"][night].astype(float).mean(),
        "baseline_absolute_imbalance_mwh": _baseline_imbalance_mwh(day, ledger),
        **departures(day.telemetry, fleet),
    }
    down_kw = _down_kw(day, books, grid, fleet.index, kw["net_kw"])
    costs_eur = {
        "wear": wear_eur(by_device, fleet, ev_wear_eur_mwh),
        "charges": {
            "": _charges_eur(day, charges, kw, "", down_kw),
            "baseline_": _charges_eur(day, charges, kw, "baseline_"),
        },
    }
    for name, eur in costs_eur.items():
        totals |= {f"{side}{name}_eur": exact(eur[side].sum(), CENT) for side in SIDES}
    spared_eur = {name: eur["baseline_"] - eur[""] for name, eur in costs_eur.items()}
    prices = day_ahead_by_step(ledger, grid)
    on_top = np.sum(list(on_imports_by_step(ledger, grid).values()), axis=0)
    savings = home_savings(
        kw, fleet.index, books["allocations"], charges, prices, spared_eur, day.metering, on_top
    )
    return {"days": pd.DataFrame([totals]), "savings": savings}


def spared_beside_markets_eur(
    day: Delivered, fleet: Fleet, charges: Charges, ev_wear_eur_mwh: float
) -> pd.Series:
    """By home: what control spared in regular charges and wear, and the worth of what it stored."""
    kw = _telemetry(day, fleet)[1]
    worn_eur = wear_eur(kw, fleet.having(slots_in(kw)), ev_wear_eur_mwh)
    steered_eur, alone_eur = (
        _charges_eur(day, charges, by_type(kw), side) + worn_eur[side] for side in SIDES
    )
    refill_eur_mwh = charges.regular_eur_mwh.mean(axis=0)[charges.tariff_of_home]
    refill_eur_mwh += day.cleared("day_ahead")["price_eur"].astype(float).mean()
    stored_eur = kw["stored_change_kwh"].sum(axis=0) * refill_eur_mwh / 1000
    return pd.Series(alone_eur - steered_eur + stored_eur, fleet.index)


def _charges_eur(
    day: Delivered,
    charges: Charges,
    kw: dict[str, np.ndarray],
    side: str,
    down_kw: np.ndarray | float = 0.0,
) -> np.ndarray:
    import_kw = day.metering.flows_kw(kw[f"{side}net_kw"])[0]
    return charges.by_home_eur(import_kw, down_kw, charges.apart_kw(kw, side))


def _telemetry(day: Delivered, fleet: Fleet) -> tuple[Grid, dict[str, np.ndarray]]:
    names = [name for name in day.telemetry if name.endswith(("_kw", "_change_kwh"))]
    return day.grid, arrays(day.telemetry, names, day.grid, fleet.index)


def _powers_kw(kw: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    pv_kw = {"": kw["pv_kw"], "baseline_": baseline_pv_kw(kw)}
    powers_kw = {
        "load": kw["load_kw"],
        **{each.name: kw[f"{each.name}_kw"] for each in TYPES if not each.feeds_back},
        "pv_curtailed": kw["pv_available_kw"] - kw["pv_kw"],
        "stored_change": kw["stored_change_kwh"] / STEP_H,
    }
    for store in (each.name for each in TYPES if each.feeds_back):
        powers_kw[f"{store}_discharge"] = kw[f"{store}_discharge_kw"]
        powers_kw[f"{store}_charge"] = (kw[f"{store}_kw"] + kw[f"{store}_discharge_kw"]).clip(0)
    for side in SIDES:
        powers_kw[f"{side}pv"] = pv_kw[side]
        powers_kw[f"{side}pv_exported"] = np.clip(-kw[f"{side}net_kw"], 0, pv_kw[side])
        powers_kw[f"{side}gross_metered"] = np.abs(kw[f"{side}net_kw"])
    return powers_kw


def _baseline_imbalance_mwh(day: Delivered, ledger: pd.DataFrame) -> float:
    minutes, rows = int(ledger["minutes"].iloc[0]), day.counted
    bought_mwh = day.cleared("day_ahead")["baseline_mw"].reindex(ledger["time"]) * minutes / 60
    net_kw, import_kw = (
        rows[f"baseline_{name}"].astype(float).groupby(rows["time"].dt.floor(f"{minutes}min")).sum()
        for name in ("net_kw", "import_kw")
    )
    used_mwh = (net_kw + import_kw * ledger[LOSSES].to_numpy(float)) * STEP_H / 1000
    return float(abs(exactly(bought_mwh, WATT_HOUR_MWH) - exactly(used_mwh, WATT_HOUR_MWH)).sum())


def _down_kw(
    day: Delivered, books: dict[str, pd.DataFrame], grid: Grid, homes: pd.Index, net_kw: np.ndarray
) -> np.ndarray:
    if "earnings" not in books:
        return 0 * net_kw
    moved = day.contributions.assign(
        down_kw=day.contributions.filter(regex="(?<!held)_down_kw$").sum(axis=1)
    )
    reserve = books["earnings"][books["earnings"]["market"] != FLEXIBILITY]
    down_kwh = reserve.groupby("customer_id")["down_kwh"].sum().reindex(homes).fillna(0)
    moved_kw = arrays(moved, ["down_kw"], grid, homes)["down_kw"]
    return drawn_as_reserve_kw(moved_kw, down_kwh.to_numpy(), net_kw)
