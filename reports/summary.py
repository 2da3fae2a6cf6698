"""Each strategy's totals and saving over a range of days."""

from datetime import date
from typing import Any

import pandas as pd

from domain.config import Workspace
from domain.devices.simulation import world_of
from domain.markets.assumed import ASSUMED, ESTIMATED
from domain.markets.primary import SIMULATED_FREQUENCY
from domain.markets.volumes import CENSORED, LIMITED
from domain.strategies import LIVE, REPORTED, SHADOW
from warehouse.database import reading
from warehouse.inputs import facts
from warehouse.outputs import results, runs

WEEK_DAYS = 7
SIDES = ("", "baseline_")
# Days of an earlier release lack these, and a column with gaps is read as floats.
COUNTS = ("homes_worse_off", "departures", "baseline_short_departures")
# Notes that start like this say that an input is not the real thing.
LABELS = (
    "The AGC signal is simulated",
    "The tertiary prices",
    "The devices are simulated",
    "Calls without a merit order",
    ASSUMED,
    ESTIMATED,
    SIMULATED_FREQUENCY,
    CENSORED,
    LIMITED,
)
WORLD_LABELS = {
    "ideal": ", in which devices answer at once and exactly",
    "field": ", in which devices lag, err and disobey",
}


def summarise(
    workspace: Workspace, first: date, last: date, strategies: list[str] | None = None
) -> dict[str, Any]:
    """The JSON of `flexbid replay --json`."""
    with reading(workspace.database) as connection:
        totals = results.totals(connection, first, last).set_index("strategy")
        simulated = facts.simulated_datasets(connection)
    names = [name for name in strategies or REPORTED if name in totals.index]
    finished = runs.finished(workspace.database, first, last)
    own = finished[finished["strategy"].isin(strategies or REPORTED)]
    notes = own.explode("notes").dropna(subset="notes")
    delivered = own[(own["stage"] == "intraday") & ~own["strategy"].isin([LIVE, SHADOW])]
    worlds = list(dict.fromkeys(map(world_of, delivered["config"])))
    return {
        "market": workspace.rules.name,
        "world": "; ".join(worlds) or None,
        "basis": " ".join(
            [
                basis(simulated, list(own["strategy"].unique())),
                *map(world_label, worlds),
                *(n for n in notes["notes"].unique() if n.startswith(LABELS)),
            ]
        ),
        "strategies": {name: _figures(totals.loc[name].to_dict()) for name in names},
        "notes": [
            {"note": note, "days": sorted({str(day) for day in group["day"]})}
            for note, group in notes.groupby("notes", sort=False)
        ],
    }


def basis(simulated: set[str], strategies: list[str]) -> str:
    """What in the results is made up. It is shown wherever they are."""
    if "series" in simulated:
        return "Simulated prices, weather and homes: these figures say nothing about a real market."
    if "homes" in simulated:
        return "Simulated homes, on ingested prices and weather."
    parts = []
    if set(strategies) - {LIVE, SHADOW} or not strategies:
        parts.append(
            "Simulated devices, on ingested prices, weather, meter readings and charging sessions."
        )
    if LIVE in strategies:
        parts.append("The strategy live is metered, and its uncontrolled baseline is a model.")
    if SHADOW in strategies:
        parts.append("In shadow mode awards are simulated and no device is steered.")
    return " ".join(parts)


def world_label(world: str) -> str:
    return f"Simulated world: {world}{WORLD_LABELS.get(world, '')}."


def statement_labels(workspace: Workspace, strategy: str, first: date, last: date) -> list[str]:
    """The same for a customer, as keys of the languages' section `label`."""
    with reading(workspace.database) as connection:
        simulated = facts.simulated_datasets(connection)
    finished = runs.finished(workspace.database, first, last)
    notes = finished["notes"][finished["strategy"] == strategy].explode().dropna().unique()
    _, is_proxy, has_simulated_devices, *_ = (
        any(n.startswith(each) for n in notes) for each in LABELS
    )
    labels = {
        "simulation": strategy != LIVE or simulated or has_simulated_devices,
        "prices": "series" in simulated,
        "proxy": is_proxy,
    }
    return [key for key, applies in labels.items() if applies]


def short_departures(figures: dict[str, Any]) -> str:
    """A strategy's cars that left short against the same cars without control, as a sentence."""
    short, alone = figures["short_departures"], figures["baseline_short_departures"]
    if alone is None:
        return f"{short:,} departures were short of charge."
    more = f"{abs(short - alone):,} {'more' if short > alone else 'fewer'} than"
    return (
        f"{short:,} of {figures['departures']:,} departures were short of charge, "
        f"{'as many as' if short == alone else more} without control."
    )


def _figures(row: dict[str, Any]) -> dict[str, Any]:
    """The saving counts energy left in the devices at the cost of refilling them overnight."""
    totals: dict[str, Any] = {key: None if pd.isna(value) else value for key, value in row.items()}
    bill_eur = totals["net_cost_eur"] + totals["wear_eur"] + totals["charges_eur"]
    stored_eur = totals["stored_change_mwh"] * totals["refill_eur_mwh"]
    stored_eur += totals["stored_charges_eur"] or 0
    baseline_eur = sum(totals[f"baseline_{name}_eur"] for name in ("cost", "wear", "charges"))
    sun_mwh = totals["pv_mwh"] + totals["pv_curtailed_mwh"]
    used_mwh = {side: row[f"{side}pv_mwh"] - row[f"{side}pv_exported_mwh"] for side in SIDES}
    saving_eur = baseline_eur - bill_eur + stored_eur
    return {
        "net_cost_eur": totals["net_cost_eur"],
        "bill_eur": round(bill_eur, 2),
        "baseline_bill_eur": round(baseline_eur, 2),
        "stored_value_eur": round(stored_eur, 2) + 0.0,
        "saving_eur": round(saving_eur, 2) + 0.0,
        "saving_eur_home_week": round(saving_eur * WEEK_DAYS / totals["home_days"], 4) + 0.0,
        "saving_share": _share(saving_eur, baseline_eur),
        **{
            f"{side}self_consumption": _share(mwh, sun_mwh) if mwh > 0 else None
            for side, mwh in used_mwh.items()
        },
        **{
            f"{side}imbalance_share": _share(
                totals[f"{side}absolute_imbalance_mwh"], totals[f"{side}gross_metered_mwh"]
            )
            for side in SIDES
        },
        **totals,
        **{key: int(totals[key]) for key in COUNTS if totals[key] is not None},
        "first_day": str(totals["first_day"].date()),
        "last_day": str(totals["last_day"].date()),
        "refill_eur_mwh": round(totals["refill_eur_mwh"], 2),
    }


def _share(part: float, whole: float | None) -> float | None:
    return round(part / whole, 4) + 0.0 if whole is not None and whole > 0 else None
