"""What it costs in a field case that devices take only the commands of real ones.

    python benchmarks/abilities.py CASE DATA/germany-2024 2024-10-07 --homes 200

Each row gives all homes some columns of the fleet table, and replays `energy`. The saving is
against the same homes without control, at day-ahead prices and by their true levels.
"""

import argparse
import shutil
import tempfile
from datetime import date
from pathlib import Path

import pandas as pd
from field import configure, first_homes
from learning import rows
from peers.week import Week

from domain.config import CONFIG_FILE, Workspace
from domain.timegrid import days_between
from flows.replay import replay_days
from reports.summary import summarise
from tasks.data.ingest import ingest
from warehouse.connections import lingering

_SPELLS = {"heat_pump_least_run_min": 30, "heat_pump_least_pause_min": 30}
_THERMOSTATS = {"heat_pump_takes": "temperature", "boiler_takes": "temperature"}
CASES = {
    "kw": {},
    "amps": {"ev_takes": "amps", "battery_dead_band_kw": 0.1},
    "temperature": _THERMOSTATS | {"heat_pump_dead_band_c": 0.5, "boiler_dead_band_c": 1},
    "on-off": {f"{name}_takes": "on-off" for name in ("ev", "heat_pump", "boiler")} | _SPELLS,
    "24 writes": {f"{name}_writes_day": 24 for name in ("ev", "heat_pump", "boiler", "battery")},
    "no level": {"ev_reports_level": "no"},
}
CASES["usual"] = CASES["amps"] | CASES["temperature"] | CASES["no level"]
CASES["usual"] |= {"heat_pump_writes_day": 48}


def prepared(options: argparse.Namespace, columns: dict[str, object], folder: Path) -> Workspace:
    Workspace.create(folder, "de")
    shutil.copyfile(options.case / "tariffs.toml", folder / "tariffs.toml")
    for change in ("tariff=field", *options.set):
        configure(folder / CONFIG_FILE, change)
    files = [options.case / f"{name}.csv" for name in ("fleet", "meter", "charging")]
    homes = first_homes(files, options.homes, folder)
    pd.read_csv(homes[0]).assign(**columns).to_csv(homes[0], index=False)
    workspace = Workspace.open(folder)
    ingest(workspace, [*(options.market / f"{n}.csv" for n in ("market", "weather")), *homes])
    return workspace


def scored(workspace: Workspace, first: date, days: int) -> dict[str, float]:
    week = Week.of(workspace, first, days)
    with lingering():
        replay_days(workspace, days_between(first, week.last), week.last, ["energy"])
    trace = week.trace(rows(workspace, "telemetry", "energy"))
    totals = summarise(workspace, first, week.last)["strategies"]["energy"]
    backup_kw = (trace["heat_pump_kw"] - 1.01 * week.fleet.heat_pump_power_kw).clip(0)
    own = {f"uncontrolled_{k}": v for k, v in week.score(week.uncontrolled).items() if "cold" in k}
    return week.score(trace) | {
        **own,
        "reported_saving": totals["saving_eur_home_week"],
        "backup_steps": (backup_kw > 0).sum(),
        "fallbacks": totals["fallbacks"],
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("case", type=Path)
    parser.add_argument("market", type=Path)
    parser.add_argument("first", type=date.fromisoformat)
    parser.add_argument("--homes", type=int, default=200)
    parser.add_argument("--days", type=int, default=7)
    parser.add_argument("--rows", default=",".join(CASES))
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE")
    options = parser.parse_args()
    found = {}
    for name in options.rows.split(","):
        with tempfile.TemporaryDirectory() as scratch:
            workspace = prepared(options, CASES[name], Path(scratch) / "workspace")
            found[name] = scored(workspace, options.first, options.days)
    print(pd.DataFrame(found).to_string(float_format="{:,.2f}".format))


if __name__ == "__main__":
    main()
