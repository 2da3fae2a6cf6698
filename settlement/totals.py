"""A day's totals beside the ledger: energy by device type, charges and wear."""

from decimal import Decimal

import numpy as np
import pandas as pd

from domain.charges import Charges
from domain.fleet import Fleet
from domain.flexibility import FLEXIBILITY
from domain.products import DEVICES
from domain.timegrid import HOUR, STEP_H, Grid
from settlement.day import Delivered
from settlement.money import CENT, exact
from settlement.usage import SIDES, arrays, drawn_as_reserve_kw

# Energy missing from the stores at midnight is bought back in the hours before cars leave.
REFILL_HOURS = 8


def day_totals(
    day: Delivered,
    books: dict[str, pd.DataFrame],
    fleet: Fleet,
    charges: Charges,
    ev_wear_eur_mwh: float,
) -> pd.DataFrame:
    """The dataset `days`."""
    grid = Grid(day.prices.index[0], len(day.prices))
    names = [name for name in day.telemetry if name.endswith(("_kw", "_change_kwh"))]
    kw = {
        name.removesuffix("_kw"): v
        for name, v in arrays(day.telemetry, names, grid, fleet.index).items()
    }
    powers_kw = {
        **{name: kw[name] for name in ("load", "heat_pump", "boiler", "pv")},
        **{f"{name}_discharge": kw[f"{name}_discharge"] for name in ("ev", "battery")},
        **{f"{n}_charge": (kw[n] + kw[f"{n}_discharge"]).clip(0) for n in ("ev", "battery")},
        "pv_curtailed": kw["pv_available"] - kw["pv"],
        "pv_exported": np.clip(-kw["net"], 0, kw["pv"]),
        "baseline_pv_exported": np.clip(-kw["baseline_net"], 0, kw["pv_available"]),
        "stored_change": kw["stored_change_kwh"] / STEP_H,
    }
    totals: dict[str, float | Decimal] = {
        f"{name}_mwh": values.sum() * STEP_H / 1000 for name, values in powers_kw.items()
    }
    ledger = books["settlement"]
    night = ledger["time"] < grid.start + REFILL_HOURS * HOUR
    totals["refill_eur_mwh"] = ledger["day_ahead_eur_mwh"][night].astype(float).mean()

    down_kw = 0 * kw["net"]
    if "earnings" in books:
        moved = day.contributions.assign(
            down_kw=day.contributions[[f"{device}_down_kw" for device in DEVICES]].sum(axis=1)
        )
        reserve = books["earnings"][books["earnings"]["market"] != FLEXIBILITY]
        down_kwh = reserve.groupby("customer_id")["down_kwh"].sum().reindex(fleet.index).fillna(0)
        moved_kw = arrays(moved, ["down_kw"], grid, fleet.index)["down_kw"]
        down_kw = drawn_as_reserve_kw(moved_kw, down_kwh.to_numpy(), kw["net"])
    fed_back_kw = (kw["battery_discharge"], (-kw["baseline_battery"]).clip(0))
    for side, battery_kw in zip(SIDES, fed_back_kw, strict=True):
        wear_eur = (battery_kw @ fleet.battery_wear_eur_mwh).sum() * STEP_H / 1000
        wear_eur += 0 if side else ev_wear_eur_mwh * float(totals["ev_discharge_mwh"])
        charges_eur = charges.total_eur(kw[f"{side}net"], 0 if side else down_kw)
        totals |= {
            f"{side}wear_eur": exact(wear_eur, CENT),
            f"{side}charges_eur": exact(charges_eur, CENT),
        }
    return pd.DataFrame([totals])
