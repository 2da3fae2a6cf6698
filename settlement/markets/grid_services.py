"""Grid operators' calls, settled as offered and down to the device."""

import numpy as np
import pandas as pd

from domain.devices.slots import type_of
from domain.devices.types import DEVICES
from domain.markets.grid_services import FLEXIBILITY, SIGNS
from domain.timegrid import STEP_H
from settlement.markets.reserve import COSTS
from settlement.money import CENT, WATT_HOUR_MWH, exact, exactly, share_out


def with_delivery(
    dispatches: pd.DataFrame,
    telemetry: pd.DataFrame,
    contributions: pd.DataFrame,
    not_supplied_eur_mwh: float,
) -> pd.DataFrame:
    """The called rows with energy and costs. What reserve moved a device by does not count."""
    rows = dispatches[dispatches["called_kw"] > 0].reset_index(drop=True)
    keys, (kinds, devices) = rows[["time", "customer_id"]], pd.factorize(rows["device"])

    def own_kw(table: pd.DataFrame, pattern: str) -> np.ndarray:
        joined = keys.merge(table.astype({"customer_id": str}), how="left")
        own = joined.reindex(columns=[pattern.format(device) for device in devices])
        return own.to_numpy(float)[rows.index, kinds]

    # PV's schedule is a forecast, so its part counts from the sun that there was.
    curtailed = telemetry.assign(pv_kw=telemetry["pv_available_kw"] - telemetry["pv_kw"])
    moved_kw = own_kw(curtailed, "{}_kw") - rows["scheduled_kw"] * (rows["device"] != "pv")
    if len(contributions):
        moved_kw += np.nan_to_num(
            own_kw(contributions, "{}_up_kw") - own_kw(contributions, "{}_down_kw")
        )
    delivered_kw = (moved_kw * rows["direction"].map(SIGNS)).clip(0, rows["called_kw"]).fillna(0)
    requested_mwh, delivered_mwh = (kw * STEP_H / 1000 for kw in (rows["called_kw"], delivered_kw))
    return rows.assign(
        requested_mwh=requested_mwh,
        delivered_mwh=delivered_mwh,
        capacity_cost_eur=0.0,
        missing_offers_cost_eur=0.0,
        reserve_energy_cost_eur=-rows["price_eur_mwh"] * delivered_mwh,
        not_supplied_cost_eur=not_supplied_eur_mwh * (requested_mwh - delivered_mwh),
    )


def by_period(rows: pd.DataFrame, minutes: int, not_supplied_eur_mwh: float) -> pd.DataFrame:
    """Rows of the dataset `reserve`, for the products flex_up and flex_down."""
    keys = [rows["time"].dt.floor(f"{minutes}min"), ("flex_" + rows["direction"]).rename("product")]
    sums = rows.groupby(keys)[["requested_mwh", "delivered_mwh", *COSTS]].sum()
    by_device = rows[COSTS].sum(axis=1).groupby([*keys, _types(rows)]).sum().unstack()
    periods = pd.DataFrame(
        {name: exactly(sums[name], CENT if name in COSTS else WATT_HOUR_MWH) for name in sums},
        sums.index,
    )
    shares = by_device.reindex(columns=list(DEVICES)).fillna(0).to_numpy()
    split = map(share_out, periods[COSTS].sum(axis=1), shares)
    periods[[f"{device}_cost_eur" for device in DEVICES]] = np.array(list(split))
    return periods.assign(
        not_supplied_mwh=periods["requested_mwh"] - periods["delivered_mwh"],
        energy_eur_mwh=(-sums["reserve_energy_cost_eur"] / sums["delivered_mwh"]).fillna(0),
        not_supplied_eur_mwh=not_supplied_eur_mwh,
        **dict.fromkeys(("sold_mw", "not_held_mw", "capacity_eur_mw_h"), 0.0),
        **dict.fromkeys(("no_backup_mw", "no_offer_mw"), 0.0),
    ).reset_index()


def earnings(
    rows: pd.DataFrame, periods: pd.DataFrame, day_ahead_eur_mwh: pd.Series
) -> pd.DataFrame:
    """Rows of `earnings`. As for reserve, energy counts from the day-ahead price."""
    price = day_ahead_eur_mwh.reindex(rows["time"]).to_numpy()
    spot_eur = rows["direction"].map(SIGNS) * rows["delivered_mwh"] * price
    parts = rows[COSTS].assign(
        reserve_energy_cost_eur=rows["reserve_energy_cost_eur"] - spot_eur,
        not_supplied_kwh=1000 * (rows["requested_mwh"] - rows["delivered_mwh"]),
        **{
            f"{way}_kwh": 1000 * rows["delivered_mwh"] * (rows["direction"] == way) for way in SIGNS
        },
    )
    sums, totals = parts.groupby([rows["customer_id"], _types(rows)]).sum(), periods[COSTS].sum()
    totals["reserve_energy_cost_eur"] -= exact(spot_eur.sum(), CENT)
    exact_eur = {name: share_out(totals[name], sums[name].to_numpy()) for name in COSTS}
    return sums.assign(
        **exact_eur, sold_kwh=0.0, not_held_kwh=0.0, market=FLEXIBILITY
    ).reset_index()


def by_call(rows: pd.DataFrame) -> pd.DataFrame:
    """The dataset `call_results`."""
    return (
        rows[["call_id"]]
        .assign(
            accepted_kwh=1000 * rows["requested_mwh"],
            delivered_kwh=1000 * rows["delivered_mwh"],
            revenue_eur=-rows[COSTS].sum(axis=1),
        )
        .groupby("call_id", as_index=False)
        .sum()
    )


def _types(rows: pd.DataFrame) -> pd.Series:
    return rows["device"].astype(str).map(type_of)
