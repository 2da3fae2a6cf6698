"""Who creates the value, and who gets it: the operator's view of one strategy."""

from dataclasses import dataclass
from datetime import date
from typing import Any

import numpy as np
import pandas as pd

from domain.config import Workspace
from domain.customers.statement import NIL
from domain.devices.fleet import Fleet
from domain.devices.types import DEVICES
from domain.markets.products import CALLED_MARKETS, RESERVES
from domain.timegrid import STEPS_PER_HOUR
from reports import value_charts
from reports.statements.words import words_of

MONTH_DAYS = 30
MOST_GROUPS = 6
MARKETS = {
    "day_ahead": "Day-ahead energy",
    "intraday": "Intraday energy",
    "capacity": "Reserve capacity",
    "reserve_energy": "Reserve energy and grid operators' calls",
    "not_supplied": "Reserve not supplied or not held",
    "imbalance": "Imbalance",
}
MARGINS = {
    "supply": "Energy markets: billed, less cost",
    "primary": "Primary reserve, not passed on",
    "secondary": "Secondary reserve, not passed on",
    "tertiary": "Tertiary reserve, not passed on",
    "flexibility": "Grid operators' calls, not passed on",
    "share": "Share of the gain",
    "reserve_terms": "Reserve fees, less payments",
    "fees": "Fees and standing charges",
    "guarantee": "Guarantees, beyond the pool",
    "no_contract": "Homes without a contract",
}
PASSED_ON = {"grid": "Grid operator", "levies": "Levies", "vat": "VAT"}


@dataclass(frozen=True)
class Value:
    journal: pd.DataFrame
    savings_eur: pd.Series
    """By customer, on the whole bill."""
    homes: pd.DataFrame
    """As from `settlement.billing.Month.homes`."""
    fleet_kw: list[pd.DataFrame]
    shapley: dict[str, Any] | None
    since: date | None = None
    """If earlier days are no longer stored in detail."""


def sections(
    value: Value, workspace: Workspace, fleet: Fleet, reserve: pd.DataFrame
) -> dict[str, Any]:
    """`reserve` is the strategy's dataset of that name."""
    found = {
        "books": _books(value.journal),
        "peak": _peak(value.fleet_kw, workspace.rules.local_zone),
        "co2": _co2(reserve, workspace),
        "detail_since": value.since,
        "shapley": value.shapley,
        "device_names": {device: _device_name(device) for device in DEVICES},
    }
    if value.homes.empty:
        return found
    savings = value.savings_eur
    return found | {
        "spread": {
            "chart": value_charts.spread(savings, "Saving on the whole bill, EUR", "customers"),
            "quantiles": savings.quantile([0, 0.1, 0.5, 0.9, 1]).tolist(),
            "worse_off": int((savings < 0).sum()),
            "customers": len(savings),
        },
        **_devices(value.homes, fleet),
    }


def _device_name(device: str) -> str:
    return words_of("en")(f"device.{device}")


def _books(journal: pd.DataFrame) -> dict[str, Any]:
    def total(account: str, item: str | None = None) -> Any:
        own = journal[journal["account"] == account]
        return sum(
            own["amount_eur"] if item is None else own["amount_eur"][own["item"] == item], NIL
        )

    margins = {title: -total("margin", item) for item, title in MARGINS.items()}
    return {
        "billed": total("customer"),
        "passed_on": {title: -total(account) for account, title in PASSED_ON.items()},
        "markets": {title: -total("market", line) for line, title in MARKETS.items()},
        "ledger": -total("market"),
        "margins": {title: eur for title, eur in margins.items() if eur},
        "margin": -total("margin"),
    }


def _devices(homes: pd.DataFrame, fleet: Fleet) -> dict[str, Any]:
    """What each device earned in the markets and spared in charges, also by home and 30 days."""
    own = pd.DataFrame(fleet.columns, fleet.index).loc[homes.index]
    places = fleet.index.get_indexer(homes.index)
    by_market, monthly = {}, {}
    for device in DEVICES:
        eur = pd.DataFrame({m: homes[f"{device}_{m}_ct"] / 100 for m in CALLED_MARKETS})
        eur.insert(0, "energy", homes[f"{device}_energy_eur"])
        eur.insert(1, "charges", homes[f"{device}_charges_eur"])
        monthly[device] = (eur.sum(axis=1) * MONTH_DAYS / homes["days"])[
            fleet.size_kw(device)[places] > 0
        ]
        if len(monthly[device]):
            by_market[device] = {**eur.sum(), "homes": len(monthly[device])}
            by_market[device]["monthly"] = monthly[device].mean()
    traits = {
        "Car, by charger power in kW": ("ev", pd.Series(fleet.size_kw("ev")[places], homes.index)),
        "Car, by hours a day plugged in": ("ev", (homes["plugged_h"] / homes["days"]).round()),
        "Heat pump, by comfort band in °C": (
            "heat_pump",
            own["comfort_max_c"] - own["comfort_min_c"],
        ),
    }
    charts = [
        value_charts.by_trait(groups, title)
        for title, (device, trait) in traits.items()
        if len(groups := _grouped(monthly[device], trait)) > 1
    ]
    return {"devices": by_market, "traits": charts}


def _grouped(eur: pd.Series, trait: pd.Series) -> pd.DataFrame:
    trait = trait[eur.index].round(1)
    is_few = trait.nunique() <= MOST_GROUPS
    groups = trait if is_few else pd.qcut(trait, MOST_GROUPS, labels=False, duplicates="drop")
    rows = pd.DataFrame({"eur": eur, "trait": trait}).groupby(groups.fillna(0))
    table = rows.agg(
        eur=("eur", "mean"), homes=("eur", "size"), low=("trait", "min"), high=("trait", "max")
    )
    ranges = zip(table["low"], table["high"], strict=True)
    return table.assign(label=[f"{a:g}" if a == b else f"{a:g} to {b:g}" for a, b in ranges])


def _peak(days: list[pd.DataFrame], zone: str) -> dict[str, Any]:
    """On hourly means: each day's uncontrolled peak, and what the steered fleet drew then."""
    hourly = [day.groupby(np.arange(len(day)) // STEPS_PER_HOUR).mean() for day in days]
    peaks = pd.DataFrame([day.loc[day["baseline_net_kw"].idxmax()] for day in hourly]).mean()
    whole = pd.concat(days)
    return {
        "uncontrolled_kw": peaks["baseline_net_kw"],
        "shifted_kw": peaks["baseline_net_kw"] - peaks["net_kw"],
        "steered_kw": np.mean([day["net_kw"].max() for day in hourly]),
        "chart": value_charts.mean_day(
            whole.groupby(whole.index.tz_convert(zone).hour).mean(), zone
        ),
    }


def _co2(reserve: pd.DataFrame, workspace: Workspace) -> list[dict[str, Any]]:
    rows = []
    for market, up in ((each.market, each.name) for each in RESERVES if each.sign < 0):
        if mwh := reserve["delivered_mwh"][reserve["product"] == up].sum():
            factor = getattr(workspace.config.report, f"co2_{market}_kg_mwh")
            rows.append({"market": market, "mwh": mwh, "factor": factor, "t": mwh * factor / 1000})
    return rows
