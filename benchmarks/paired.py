"""Replay the same days in several ways, and hold each against the first, day by day.

    python benchmarks/paired.py DATA/germany-2024 2024-06-15 --case CASE --days 56 --keep FOLDER \\
        --arms deterministic energy energy,price_steps=5
    python benchmarks/paired.py DATA/spain-2015-2016 2016-02-01 --market es-2015 --keep FOLDER \\
        --arms energy energy+tertiary

An arm is a strategy and any KEY=VALUE of flexbid.toml. Each has a workspace in FOLDER, and goes
on where it stopped, so arms can be run side by side and then be compared. The intervals are from
a bootstrap of the days' differences, in blocks of a week, as one day's stores carry into the next.
"""

import argparse
import json
import shutil
from datetime import date
from pathlib import Path

import numpy as np
import pandas as pd
from field import configure, first_homes
from threadpoolctl import threadpool_limits

from domain.config import CONFIG_FILE, Workspace
from domain.timegrid import DAY, days_between
from flows.replay import replay_days
from reports.summary import WEEK_DAYS, summarise
from tasks.data.ingest import ingest
from tasks.data.presets import generate
from warehouse.connections import lingering
from warehouse.database import reading
from warehouse.outputs import results

FIGURES = (
    *("saving_eur_home_week", "saving_share", "saving_eur", "baseline_bill_eur", "homes_worse_off"),
    *(f"{market}_cost_eur" for market in ("primary", "secondary", "tertiary", "imbalance")),
    *("imbalance_share", "absolute_imbalance_mwh"),
    *("reserve_requested_mwh", "reserve_not_supplied_mwh"),
    *("departures", "short_departures", "baseline_short_departures", "missed_departures"),
    *("comfort_violations", "fallbacks"),
)
DRAWS = 5000


def prepared(options: argparse.Namespace, changes: list[str], folder: Path) -> Workspace:
    if (folder / "ready").exists():
        return Workspace.open(folder)
    shutil.rmtree(folder, ignore_errors=True)
    Workspace.create(folder, options.market)
    files = sorted(options.data.glob("*.[cp]*"))
    if options.case:
        shutil.copyfile(options.case / "tariffs.toml", folder / "tariffs.toml")
        homes = [options.case / f"{name}.csv" for name in ("fleet", "meter", "charging")]
        files, changes = (
            files + first_homes(homes, options.homes, folder),
            ["tariff=field", *changes],
        )
    for change in (*options.set, *changes):
        configure(folder / CONFIG_FILE, change)
    if options.terms:
        with (folder / CONFIG_FILE).open("a", encoding="utf-8") as config:
            config.write(f"\n{options.terms.read_text('utf-8')}")
    workspace = Workspace.open(folder)
    ingest(workspace, files + options.ingest)
    if not options.case:
        generate(workspace, options.preset, options.homes, seed=1)
    (folder / "ready").touch()
    return workspace


def daily_eur(workspace: Workspace, strategy: str, days: list[date]) -> pd.Series:
    """Each day's saving, by home and as if it lasted a week."""
    with reading(workspace.database) as connection:
        rows = [results.totals(connection, day, day).set_index("strategy") for day in days]
    own = pd.DataFrame([row.loc[strategy] for row in rows], pd.to_datetime(days))
    stored_eur = own["stored_change_mwh"] * own["refill_eur_mwh"] + own["stored_charges_eur"]
    paid_eur = own["net_cost_eur"] + own["wear_eur"] + own["charges_eur"]
    alone_eur = sum(own[f"baseline_{name}_eur"] for name in ("cost", "wear", "charges"))
    return ((alone_eur - paid_eur + stored_eur) * WEEK_DAYS / own["home_days"]).astype(float)


def interval(differences: np.ndarray) -> np.ndarray:
    """The 95% interval of their mean, by a circular block bootstrap."""
    count = len(differences)
    starts = np.random.default_rng(0).integers(count, size=(DRAWS, -(-count // WEEK_DAYS), 1))
    drawn = (starts + np.arange(WEEK_DAYS)).reshape(DRAWS, -1)[:, :count] % count
    return np.quantile(differences[drawn].mean(axis=1), [0.025, 0.975])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("first", type=date.fromisoformat)
    parser.add_argument("--arms", nargs="+", required=True, metavar="STRATEGY[,KEY=VALUE]")
    parser.add_argument("--keep", type=Path, required=True)
    parser.add_argument("--market", default="de")
    parser.add_argument("--case", type=Path, help="the homes' files, as for field.py")
    parser.add_argument("--preset", default="porto", help="without a case")
    parser.add_argument("--homes", type=int, default=1000)
    parser.add_argument("--days", type=int, default=7)
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE")
    parser.add_argument("--terms", type=Path, help="[[market.terms]] to add to flexbid.toml")
    parser.add_argument("--ingest", type=Path, nargs="+", default=[], help="further files")
    options = parser.parse_args()
    # As the command line does. Beside other work, idle threads would double the time.
    threadpool_limits(1)
    days = days_between(options.first, options.first + (options.days - 1) * DAY)
    arms = {}
    for arm in options.arms:
        strategy, *changes = arm.split(",")
        arms[arm] = prepared(options, changes, options.keep / arm.replace("/", "-")), strategy
    # Day by day, as the arms then share the fits of their forecasts.
    for day in days:
        for workspace, strategy in arms.values():
            with lingering():
                replay_days(workspace, [day], days[-1], [strategy])
    totals, daily = {}, {}
    for arm, (workspace, strategy) in arms.items():
        found = summarise(workspace, days[0], days[-1], [strategy])
        with reading(workspace.database) as connection:
            timings_s = results.rows(connection, "runs", days[0], days[-1], strategy)["timings_s"]
        bids_s = sum(json.loads(each).get("bid", 0) for each in timings_s) / len(days)
        totals[arm] = found["strategies"][strategy] | {"bids_s_day": bids_s}
        daily[arm] = daily_eur(workspace, strategy, days)
    table, by_day = pd.DataFrame(totals).loc[[*FIGURES, "bids_s_day"]], pd.DataFrame(daily)
    gains = by_day.sub(by_day.iloc[:, 0], axis=0).iloc[:, 1:]
    table.loc["gain_eur_home_week"] = gains.mean()
    if len(days) >= 4 * WEEK_DAYS:
        for arm, own in gains.items():
            table.loc["gain_from", arm], table.loc["gain_to", arm] = interval(own.to_numpy())
    print(f"{options.market}, {days[0]} to {days[-1]}, {options.homes:,} homes. {found['basis']}")
    print(table.astype(float).to_string(float_format="{:,.3f}".format, na_rep=""))
    spans = "MS" if len(days) > 10 * WEEK_DAYS else f"{WEEK_DAYS}D"
    print(by_day.resample(spans).mean().to_string(float_format="{:.3f}".format))


if __name__ == "__main__":
    main()
