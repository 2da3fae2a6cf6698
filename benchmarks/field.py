"""Replay a week of a field case through the command line, beside each home's own optimum.

    python benchmarks/field.py CASE DATA/germany-2024 2024-10-07

CASE holds fleet.csv, meter.csv, charging.csv and tariffs.toml with the tariff "field". The market's
folder holds market.csv and weather.csv. Each strategy gets a new workspace, so its time and memory
include Prefect's temporary server. The strategies pay for imbalances, and the optimum has none.
It lives in the ideal world, and they in `field` unless --set says otherwise.

With --location-homes, the homes share grid locations in the order of the fleet file. --limits then
replays each strategy again with each location held, both ways, to those multiples of its
uncontrolled peak in these very days. --dimmed dims all homes each day, without notice.
"""

import argparse
import json
import re
import shutil
import sys
import tempfile
from dataclasses import replace
from datetime import date, timedelta
from pathlib import Path

import pandas as pd
from peers.optimum import optimal_saving_eur
from peers.week import Week
from reference_study import export, flexbid, watched

from domain.config import Workspace
from domain.devices.grid_limits import EXCESS_KW
from domain.devices.simulation import IDEAL, SimulationSettings, world_of
from domain.timegrid import STEP_H

SAVING = "saving_eur_home_week"
FIGURES = (
    *(SAVING, "saving_eur", "share_of_optimum", "homes_worse_off"),
    *("departures", "short_departures", "baseline_short_departures"),
    *("missed_departures", "comfort_violations", "bill_eur", "baseline_bill_eur"),
    *("absolute_imbalance_mwh", "imbalance_share", "imbalance_cost_eur"),
    *("reserve_requested_mwh", "reserve_not_supplied_mwh", "fallbacks", "replay_s", "peak_gb"),
)
GRID_FIGURES = (
    *("fleet_peak_kw", "baseline_fleet_peak_kw", "mean_peak_share", "highest_peak_share"),
    *("steps_over_share", "highest_excess_kw", "excess_kwh"),
)


def prepare(options: argparse.Namespace, folder: Path) -> None:
    flexbid("init", folder, "--market", "de")
    shutil.copyfile(options.case / "tariffs.toml", folder / "tariffs.toml")
    for change in ("tariff=field", *options.set):
        configure(folder / "flexbid.toml", change)
    homes = [options.case / f"{name}.csv" for name in ("fleet", "meter", "charging")]
    if options.homes:
        homes = first_homes(homes, options.homes, folder.parent)
    if options.location_homes or options.dimmed:
        homes = on_the_grid(homes, options, folder.parent)
    market = (options.market / f"{name}.csv" for name in ("market", "weather"))
    flexbid("-w", folder, "ingest", *market, *homes)


def configure(config: Path, change: str) -> None:
    key, _, value = change.partition("=")
    is_word = re.fullmatch(r"[a-z][a-z+-]*", value) and value not in ("true", "false")
    line = f'{key} = "{value}"' if is_word else f"{key} = {value}"
    text, found = re.subn(rf"(?m)^(# )?{re.escape(key)} = .*", line, config.read_text("utf-8"))
    if not found and key in SimulationSettings.model_fields:
        text, found = re.subn(r"(?m)^\[simulation\]$", f"[simulation]\n{line}", text)
    if not found or not value:
        sys.exit(f"--set {change}: give KEY=VALUE, with a key of flexbid.toml and no section.")
    config.write_text(text, "utf-8")


def first_homes(files: list[Path], count: int, folder: Path) -> list[Path]:
    fleet, meter, charging = (pd.read_csv(path, dtype=str) for path in files)
    names = list(fleet["customer_id"][:count])
    tables = fleet[:count], meter[["time", *names]], charging[charging["customer_id"].isin(names)]
    kept = {folder / path.name: t for path, t in zip(files, tables, strict=True) if len(t)}
    for path, table in kept.items():
        table.to_csv(path, index=False)
    return list(kept)


def on_the_grid(files: list[Path], options: argparse.Namespace, folder: Path) -> list[Path]:
    fleet, added = pd.read_csv(files[0], dtype=str), []
    if options.location_homes:
        fleet["grid_location"] = [f"feeder-{n // options.location_homes:03d}" for n in fleet.index]
    if options.dimmed:
        fleet = fleet.assign(dimmable=True, energy_manager=True)
        days = [options.first + timedelta(n) for n in range(options.days)]
        spans = [[f"{day} {clock}" for clock in options.dimmed] for day in days]
        added.append(folder / "dimming.csv")
        pd.DataFrame(spans, columns=["dimmed_from", "dimmed_until"]).to_csv(added[0], index=False)
    fleet.to_csv(folder / "placed.csv", index=False)
    return [folder / "placed.csv", *files[1:], *added]


def limit(folder: Path, peaks_kw: pd.Series) -> Path:
    table = pd.DataFrame({"max_import_kw": peaks_kw, "max_export_kw": peaks_kw})
    table.round(4).to_csv(folder / "limits.csv")
    flexbid("-w", folder, "ingest", folder / "limits.csv")
    return folder


def peaks_kw(flows: pd.DataFrame, column: str) -> pd.Series:
    return flows[column].abs().groupby(flows["grid_location"]).max()


def grid_figures(flows: pd.DataFrame) -> dict[str, float]:
    """Of quarter-hours. A peak's share is of the location's uncontrolled one."""
    shares, excess_kw = (
        peaks_kw(flows, "net_kw") / peaks_kw(flows, "baseline_net_kw"),
        flows["excess_kw"],
    )
    fleet_kw = flows.groupby("time")[["net_kw", "baseline_net_kw"]].sum().abs().max()
    over = (excess_kw > EXCESS_KW).mean(), excess_kw.max(), excess_kw.sum() * STEP_H
    return dict(zip(GRID_FIGURES, (*fleet_kw, shares.mean(), shares.max(), *over), strict=True))


def replayed(options: argparse.Namespace, strategy: str, folder: Path) -> dict[str, float]:
    days = ("--from", options.first, "--to", options.first + timedelta(options.days - 1))
    replay = ("-w", folder, "replay", "--strategy", strategy, "--json", *days)
    replay_s, peak_gb = watched(*replay)
    (totals,) = json.loads(flexbid(*replay))["strategies"].values()
    if options.location_homes:
        totals |= grid_figures(export(folder, "locations"))
    return totals | {"replay_s": replay_s, "peak_gb": peak_gb}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("case", type=Path)
    parser.add_argument("market", type=Path)
    parser.add_argument("first", type=date.fromisoformat)
    parser.add_argument("--strategies", default="timer,energy,perfect", help="empty for none")
    parser.add_argument("--homes", type=int, help="only so many of the first")
    parser.add_argument("--days", type=int, default=7)
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE")
    parser.add_argument("--no-curtailment", action="store_true", help="in the optimum")
    parser.add_argument("--keep", type=Path, help="a new folder for each strategy's workspace")
    parser.add_argument("--location-homes", type=int, help="so many share a grid location")
    parser.add_argument("--limits", type=float, nargs="+", default=[], metavar="MULTIPLE")
    parser.add_argument("--dimmed", nargs=2, metavar=("FROM", "UNTIL"), help="like 17:00 19:00")
    options = parser.parse_args()
    if options.limits and not options.location_homes:
        sys.exit("--limits needs --location-homes.")
    if options.keep and options.keep.exists():
        sys.exit(f"{options.keep} exists already. Name a new folder.")
    results = {}
    with tempfile.TemporaryDirectory() as scratch:
        prepare(options, ingested := Path(scratch) / "ingested")
        for strategy in filter(None, options.strategies.split(",")):
            folder = (options.keep or Path(scratch)) / strategy.replace("/", "-")
            results[strategy] = replayed(options, strategy, shutil.copytree(ingested, folder))
            for multiple in options.limits:
                own_kw = multiple * peaks_kw(export(folder, "locations"), "baseline_net_kw")
                held = limit(shutil.copytree(ingested, Path(f"{folder}-{multiple:g}")), own_kw)
                results[f"{strategy} at {multiple:.0%}"] = replayed(options, strategy, held)
        workspace = Workspace.open(ingested)
        world = world_of(workspace.settings_for(options.first))
        ideal = replace(workspace, config=workspace.config.model_copy(update={"simulation": IDEAL}))
        week = Week.of(ideal, options.first, options.days)
        optimum_eur = optimal_saving_eur(week, not options.no_curtailment).mean() / week.weeks
        bill_eur = week.bill_eur(week.uncontrolled).mean() / week.weeks
    table = pd.DataFrame(results | {"optimum": {SAVING: optimum_eur}})
    table = table.reindex(FIGURES + GRID_FIGURES * bool(options.location_homes)).astype(float)
    table.loc["share_of_optimum"] = table.loc[SAVING] / optimum_eur
    print(f"de, {week.first} to {week.last}, {len(week.fleet):,} simulated homes, world: {world}")
    print(f"Without control a home pays {bill_eur:.2f} EUR a week at day-ahead prices.")
    print(table.to_string(float_format="{:,.3f}".format, na_rep=""))


if __name__ == "__main__":
    main()
