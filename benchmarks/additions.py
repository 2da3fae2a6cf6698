"""What `plan --fleet` expects of one more device, beside replays with and without it.

    python benchmarks/additions.py CASE DATA/germany-2024 2024-10-07

CASE is as for benchmarks/field.py. Homes without PV get 5 kWp, and the others a battery of 10 kWh,
which for some is their second. Each replayed home is billed like the plan's: its meter at
day-ahead prices, charges, wear, and the worth of what its stores have gained.
`own controls` are the replay's twins, which the plan's unsteered figure should match.
"""

import argparse
import json
import shutil
import tempfile
from datetime import date, timedelta
from pathlib import Path

import numpy as np
import pandas as pd
from field import prepare
from peers.week import Week
from reference_study import export, flexbid

from domain.config import Workspace
from domain.devices.arrays import Arrays
from domain.planning.study import study_of
from domain.timegrid import STEP_H, days_between
from flows.replay import replay_days
from warehouse.connections import lingering

BATTERY_KWH, PV_KWP = 10, 5
BATTERY, PV = f"Battery of {BATTERY_KWH} kWh", f"PV of {PV_KWP} kWp"


def with_devices(case: Path, folder: Path, homes: int) -> pd.DataFrame:
    """Write the case with the devices into `folder`. Returns what each home has got."""
    shutil.copytree(case, folder, dirs_exist_ok=True)
    fleet, battery = pd.read_csv(case / "fleet.csv")[:homes], study_of({}).battery
    has_pv, has_battery = fleet["pv_kwp"] > 0, fleet["battery_power_kw"] > 0
    values = {"capacity_kwh": BATTERY_KWH, "power_kw": BATTERY_KWH * battery.power_kw_per_kwh}
    values |= dict.fromkeys(("efficiency_in", "efficiency_out"), battery.efficiency)
    for stem, gets in (("battery", has_pv & ~has_battery), ("battery2", has_pv & has_battery)):
        for name, value in values.items():
            fleet.loc[gets, f"{stem}_{name}"] = value
    fleet.loc[~has_pv, "pv_kwp"] = PV_KWP
    fleet.to_csv(folder / "fleet.csv", index=False)
    kind = np.select([~has_pv, has_battery], ["PV", "second battery"], "first battery")
    return fleet[["customer_id"]].assign(kind=kind, addition=np.where(has_pv, BATTERY, PV))


def bill_eur(week: Week, telemetry: pd.DataFrame, side: str) -> np.ndarray:
    def by_step(name: str) -> np.ndarray:
        return (
            telemetry.pivot(index="time", columns="customer_id", values=name).fillna(0).to_numpy()
        )

    fleet, price, net_kw = week.fleet, week.day_ahead_eur_mwh[:, None], by_step(f"{side}net_kw")
    eur = (price * net_kw + week.charges_eur_mwh * net_kw.clip(0)).sum(axis=0) * STEP_H
    refill_eur_mwh = (price + week.charges_eur_mwh).mean(axis=0)
    for slot in (slot for slot in fleet.slots if fleet[slot.size].any()):
        own, level = slot.view(fleet), by_step(f"{side}{slot.level}")
        wear = slot.type.wear_eur_mwh(own, week.workspace.config.customers.wear_eur_mwh)
        if slot.type.follows_meter:
            worth = (refill_eur_mwh - wear) * own.battery_efficiency_out
        else:
            heating = Arrays(cooling=np.zeros(len(fleet), bool))
            worth = refill_eur_mwh * slot.type.kwh_per_unit(own, heating)
        eur -= (level[-1] - level[0]) * worth * (fleet[slot.size] > 0)
        if slot.type.feeds_back:
            eur += wear * (-by_step(f"{side}{slot.name}_kw")).clip(0).sum(axis=0) * STEP_H
    return eur / 1000


def replayed(options: argparse.Namespace, folder: Path, last: date) -> pd.DataFrame:
    """Each home's bill, by strategy."""
    workspace, strategies = Workspace.open(folder), options.strategies.split(",")
    with lingering():
        replay_days(workspace, days_between(options.first, last), last, strategies)
    week = Week.of(workspace, options.first, options.days)
    rows = dict(iter(export(folder, "telemetry").groupby("strategy")))
    bills = {name: bill_eur(week, rows[name], "") for name in strategies}
    bills["own controls"] = bill_eur(week, rows[strategies[0]], "baseline_")
    return pd.DataFrame(bills, week.fleet.index)


def compared(options: argparse.Namespace, scratch: Path) -> pd.DataFrame:
    last, folders = options.first + timedelta(options.days - 1), {}
    got = with_devices(options.case, scratch / "case", options.homes)
    for name, case in (("without", options.case), ("with", scratch / "case")):
        folders[name] = scratch / name / "workspace"
        if not folders[name].exists():
            folders[name].parent.mkdir(parents=True)
            plain = {"case": case, "location_homes": None, "dimmed": None}
            prepare(argparse.Namespace(**vars(options) | plain), folders[name])
    sizes = ("--battery", BATTERY_KWH, "--pv", PV_KWP, "--from", options.first, "--to", last)
    planned = json.loads(flexbid("-w", folders["without"], "plan", "--fleet", "--json", *sizes))
    rows = got.merge(pd.DataFrame(planned["results"])).set_index("customer_id")
    rows = rows.rename(columns={"earned_eur": "plan", "unsteered_eur": "plan, unsteered"})
    without, with_it = (replayed(options, folder, last) for folder in folders.values())
    return rows[["kind", "plan", "plan, unsteered"]].join(without - with_it)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("case", type=Path)
    parser.add_argument("market", type=Path)
    parser.add_argument("first", type=date.fromisoformat)
    parser.add_argument("--strategies", default="energy,perfect")
    parser.add_argument("--homes", type=int, default=14)
    parser.add_argument("--days", type=int, default=7)
    parser.add_argument("--set", action="append", metavar="KEY=VALUE")
    parser.add_argument("--keep", type=Path, help="a folder for the workspaces, to resume from")
    # So few homes would bid nothing in the exchange's ticks.
    parser.set_defaults(set=["access=through-provider", "world=ideal"])
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        rows = compared(options, options.keep or Path(scratch))
    kinds, shown = rows.groupby("kind"), "{:.2f}".format
    print(f"EUR that the device earns in {options.days} days from {options.first}, simulated homes")
    print(rows.to_string(float_format=shown), end="\n\n")
    print(kinds.mean().assign(homes=kinds.size()).to_string(float_format=shown))


if __name__ == "__main__":
    main()
