"""What an addition earns each home on past days, made up to a year and held against its cost."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from domain.planning.additions import Addition
from domain.planning.district import DAYS_IN_MONTH, FEW_DAYS
from domain.planning.study import Study
from optimization.planning.costs import annuity, battery_purchases, pv_eur_kw
from optimization.planning.operation import ENERGY, MONEY, Operation
from optimization.pools.assets import Assets

MONTHS = len(DAYS_IN_MONTH)


@dataclass(frozen=True)
class PastDays:
    """The days that are run. Arrays have them on their first axis."""

    dates: pd.DatetimeIndex
    steps: list[slice]
    cools: np.ndarray
    counts: np.ndarray
    """By home. A day that does not count only brings the stores to their levels."""


def monthly_gains(
    assets: Assets, price_eur_mwh: np.ndarray, days: PastDays, on_day: Callable[[], None]
) -> np.ndarray:
    """By steered or not, month, MONEY and ENERGY, addition and home: how much less it is.

    The fleet of `assets` is one of `with_each`.
    """
    assert assets.charges is not None
    charges, homes = assets.charges, days.counts.shape[1]
    counted = np.concatenate([np.r_[days.steps[n]] for n in np.flatnonzero(days.counts.any(1))])
    own = charges.at(counted)
    refill = own.supply_eur_mwh(price_eur_mwh[counted])[0].mean(axis=0)
    refill += own.regular_eur_mwh.mean(axis=0)[own.tariff_of_home]
    sides = (
        Operation(assets, price_eur_mwh, refill, is_steered=True),
        Operation(replace(assets, comfort_margin_c=0.0), price_eur_mwh, refill, is_steered=False),
    )
    shape = (len(sides), len(MONEY + ENERGY), len(assets.fleet) // homes, homes)
    costs = np.zeros((MONTHS, *shape))
    for month, steps, cools, counts in zip(
        days.dates.month - 1, days.steps, days.cools, days.counts, strict=True
    ):
        costs[month] += np.reshape([side.run(steps, cools) for side in sides], shape) * counts
        on_day()
    return (costs[..., :1, :] - costs[..., 1:, :]).swapaxes(0, 1)


def cost_of(addition: Addition, study: Study) -> dict[str, Any]:
    """Its price, and that with replacements or upkeep as an equal sum for each year."""
    finance, size = study.finance, addition.size
    unit_eur = study.battery.cost_eur_kwh if addition.device == "battery" else study.pv.cost_eur_kw
    price_eur = size * unit_eur if addition.price_eur is None else addition.price_eur
    if addition.device == "battery":
        whole_eur, upkeep_eur = price_eur * battery_purchases(study.battery, finance), 0.0
    else:
        whole_eur = price_eur + size * (pv_eur_kw(study.pv, finance) - unit_eur)
        upkeep_eur = size * study.pv.upkeep_eur_kw_year
    return {
        "name": addition.name,
        "device": addition.device,
        "size": size,
        "price_eur": price_eur,
        "upkeep_eur_year": upkeep_eur,
        "cost_eur_year": whole_eur / annuity(finance, grows=False),
    }


def appraised(
    gains: np.ndarray, days: PastDays, additions: Sequence[Addition], study: Study
) -> pd.DataFrame:
    """A row for each addition and home that has a day.

    Each month counts for its length in the year, and the months that are there fill the year.
    """
    counts = np.zeros((MONTHS, days.counts.shape[1]))
    np.add.at(counts, days.dates.month - 1, days.counts)
    lengths = DAYS_IN_MONTH[:, None] * (counts > 0)
    weight = lengths / np.maximum(counts, 1) * DAYS_IN_MONTH.sum() / np.maximum(lengths.sum(0), 1)
    yearly, money = np.einsum("smlah,mh->slah", gains, weight), slice(len(MONEY))
    costs = pd.DataFrame([cost_of(addition, study) for addition in additions])
    price, upkeep, cost = (
        costs[[name]].to_numpy() for name in ("price_eur", "upkeep_eur_year", "cost_eur_year")
    )
    earned, alone = yearly[:, money].sum(axis=1)
    level, growing = (annuity(study.finance, grows) for grows in (False, True))
    columns = {
        "home": np.arange(counts.shape[1]),
        "addition": costs[["name"]].to_numpy(),
        "days": counts.sum(axis=0).astype(int),
        "is_extrapolated": (counts < FEW_DAYS).any(axis=0),
        "earned_eur": gains[0, :, money].sum(axis=(0, 1)),
        "unsteered_eur": gains[1, :, money].sum(axis=(0, 1)),
        "earned_eur_year": earned,
        "unsteered_eur_year": alone,
        "cost_eur_year": cost,
        "net_eur_year": earned - cost,
        "payback_years": price / np.where(earned > upkeep + 0.005, earned - upkeep, np.nan),
        "present_value_eur": earned * growing - cost * level,
        **{f"{name}_eur_year": each for name, each in zip(MONEY, yearly[0], strict=False)},
        **{f"{n}_year": -each for n, each in zip(ENERGY, yearly[0, len(MONEY) :], strict=True)},
    }
    rows = pd.DataFrame({n: np.broadcast_to(v, earned.shape).ravel() for n, v in columns.items()})
    daily = gains[0, :, money].sum(axis=1) / np.where(counts > 0, counts, np.nan)[:, None]
    rows["eur_day_by_month"] = daily.reshape(MONTHS, -1).T.round(4).tolist()
    rows["days_by_month"] = np.tile(counts.T.astype(int), (len(additions), 1)).tolist()
    return rows[rows["days"] > 0]
