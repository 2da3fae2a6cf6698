"""FCR: its capacity is paid as far as batteries stood for it and answered. Its energy is not."""

import numpy as np
import pandas as pd

from domain.devices.types import DEVICES
from domain.markets.primary import CONTAINED
from domain.markets.products import FCR, RESERVE_LINES
from domain.markets.terms import PrimaryTerms
from domain.timegrid import STEP_H
from settlement.markets.reserve import ALL_OFFERED, COSTS
from settlement.money import CENT, WATT_HOUR_MWH, exactly, share_out

DEVICE = "battery"


def books(
    sold_kw: pd.Series,
    price_eur_mw_h: pd.Series,
    telemetry: pd.DataFrame,
    terms: PrimaryTerms,
    minutes: int,
    fee_share: pd.Series | float = 0.0,
) -> dict[str, pd.DataFrame]:
    """The datasets `reserve` and `earnings`. The two series have a row for each quarter-hour."""
    times, sold, price = sold_kw.index, sold_kw.fillna(0).to_numpy(), price_eur_mw_h.fillna(0)
    rows = telemetry.astype({"customer_id": str}).set_index(["time", "customer_id"])
    rows = rows.reindex(columns=list(CONTAINED)).astype(float).fillna(0)
    tables = [
        rows[name].unstack(fill_value=0.0).reindex(times, fill_value=0.0) for name in CONTAINED
    ]
    homes, (held, asked, up, down) = tables[0].columns, (table.to_numpy() for table in tables)

    # The frequency asks the same share of every kW. Where none stood for it, that is not known.
    wanted_kw = sold * _ratio(asked.sum(axis=1), held.sum(axis=1), 0)
    met_kw = np.minimum((up + down).sum(axis=1), wanted_kw)
    answers = np.minimum(_ratio((up + down).sum(axis=0), asked.sum(axis=0), 1), 1)
    trusted = held * answers
    paid_kw = np.minimum(trusted.sum(axis=1) / (1 - terms.tolerance_share), sold)
    paid_kw = np.minimum(paid_kw, held.sum(axis=1))
    lack_kw = sold - paid_kw
    quarters = pd.DataFrame(
        {
            "sold_mw": sold / 1000,
            "not_held_mw": lack_kw / 1000,
            "capacity_eur_mw_h": price,
            "requested_mwh": wanted_kw * STEP_H / 1000,
            "delivered_mwh": met_kw * STEP_H / 1000,
            "capacity_cost_eur": -(1 - fee_share) * price * paid_kw * STEP_H / 1000,
            "reserve_energy_cost_eur": 0.0,
            "not_supplied_cost_eur": terms.surcharge * price * lack_kw * STEP_H / 1000,
            **ALL_OFFERED,
        },
        times,
    )
    periods = _by_period(quarters, minutes)

    by_merit = _shares(trusted)
    by_fault = np.where((held - trusted).any(axis=1)[:, None], _shares(held - trusted), by_merit)
    counted = _ratio(met_kw, (up + down).sum(axis=1), 0) * STEP_H
    weights = dict.fromkeys(RESERVE_LINES, by_merit) | {"not_supplied": by_fault}
    earnings = {
        "sold_kwh": STEP_H * (paid_kw @ by_merit + lack_kw @ by_fault),
        "not_held_kwh": STEP_H * lack_kw @ by_fault,
        "up_kwh": counted @ up,
        "down_kwh": counted @ down,
        "not_supplied_kwh": STEP_H * (wanted_kw - met_kw) @ by_fault,
    } | {
        name: share_out(periods[name].sum(), quarters[name].to_numpy() @ weights[line])
        for line, name in zip(RESERVE_LINES, COSTS, strict=True)
    }
    labels = {"customer_id": homes, "device": DEVICE, "market": "primary"}
    return {"reserve": periods, "earnings": pd.DataFrame(labels | earnings)}


def _by_period(quarters: pd.DataFrame, minutes: int) -> pd.DataFrame:
    groups = quarters.groupby(quarters.index.floor(f"{minutes}min"))
    sums, found = groups.sum(), groups.mean()
    for name in ("requested_mwh", "delivered_mwh", *COSTS):
        found[name] = exactly(sums[name], CENT if name in COSTS else WATT_HOUR_MWH)
    found["not_supplied_mwh"] = found["requested_mwh"] - found["delivered_mwh"]
    for device in DEVICES:
        found[f"{device}_cost_eur"] = found[COSTS].sum(axis=1) * (device == DEVICE)
    unpaid = {"energy_eur_mwh": 0.0, "not_supplied_eur_mwh": 0.0, "product": FCR}
    return found.reset_index(names="time").assign(**unpaid)


def _shares(kw: np.ndarray) -> np.ndarray:
    """By step and home. In a step without any, the day's decide, or else all homes alike."""
    otherwise = kw.sum(axis=0) if kw.any() else 1.0
    kw = np.where(kw.any(axis=1, keepdims=True), kw, otherwise)
    return kw / kw.sum(axis=1, keepdims=True)


def _ratio(part: np.ndarray, whole: np.ndarray, otherwise: float) -> np.ndarray:
    return np.where(whole > 0, part / np.maximum(whole, 1e-12), otherwise)
