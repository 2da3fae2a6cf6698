"""Replay a week for each strategy through the command line, and print savings and speed.

    python benchmarks/reference_study.py DATA/spain-2015-2016

DATA holds market.csv and weather.csv. Each strategy gets a new workspace, so its time and memory
include Prefect's temporary server and the fleet's simulated history.
"""

import argparse
import io
import json
import re
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from datetime import date, timedelta
from pathlib import Path
from typing import Any

import pandas as pd
import psutil

FLEXBID = str(Path(sys.executable).with_name("flexbid"))
STRATEGIES = "inflexible,deterministic,energy/energy-mpc,energy,perfect"
DAYS = 7


def flexbid(*arguments: object) -> str:
    command = [FLEXBID, *map(str, arguments)]
    return subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout


def watched(*arguments: object) -> tuple[float, float]:
    """A command's seconds, and the peak GB of all its processes together."""
    started, peak = time.perf_counter(), 0
    process = psutil.Popen([FLEXBID, *map(str, arguments)], stdout=subprocess.DEVNULL)
    while process.poll() is None:
        with suppress(psutil.Error):
            family = [process, *process.children(recursive=True)]
            peak = max(peak, sum(member.memory_info().rss for member in family))
        time.sleep(0.1)
    if process.returncode:
        sys.exit(process.returncode)
    return time.perf_counter() - started, peak / 1e9


def study(options: argparse.Namespace, strategy: str, folder: Path) -> dict[str, Any]:
    first, last = options.first, options.first + timedelta(DAYS - 1)
    flexbid("init", folder, "--market", options.market)
    if options.pools:
        config = folder / "flexbid.toml"
        pools = options.pools if options.pools.isdigit() else f'"{options.pools}"'
        config.write_text(re.sub(r"(?m)^pools = .*", f"pools = {pools}", config.read_text("utf-8")))
    flexbid("-w", folder, "ingest", options.data / "market.csv", options.data / "weather.csv")
    flexbid("-w", folder, "fleet", "generate", "--homes", options.homes, "--seed", options.seed)
    replay = ("-w", folder, "replay", "--strategy", strategy, "--json", "--to", last, "--from")
    week_s, peak_gb = watched(*replay, first - timedelta(options.lead_in))
    totals = json.loads(flexbid(*replay, first))["strategies"][strategy]

    def export(table: str) -> pd.DataFrame:
        text = flexbid("-w", folder, "export", table, "--from", first, "--to", last)
        return pd.read_csv(io.StringIO(text))

    runs, ledger = export("runs"), export("settlement")
    timings_s = pd.DataFrame(map(json.loads, runs["timings_s"]))
    timings_s = timings_s.reindex(columns=["forecast", "baseline", "bid", "mpc"])
    gates_s = timings_s[runs["stage"] == "day-ahead"]
    mean_price = ledger["day_ahead_eur_mwh"].mean()
    dearer_eur = totals["stored_change_mwh"] * (mean_price - totals["refill_eur_mwh"])
    return totals | {
        "cost_eur": totals["bill_eur"] - totals["stored_value_eur"],
        "saving_at_mean_price": (totals["saving_eur"] + dearer_eur) / totals["baseline_cost_eur"],
        "bid_s": gates_s["bid"].mean(),
        "slowest_bid_s": gates_s["bid"].max(),
        "gate_s": gates_s.sum(axis=1).mean(),
        "mpc_step_s": timings_s["mpc"].sum() / (ledger["minutes"].sum() / 15),
        "week_s": week_s,
        "peak_gb": peak_gb,
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("--market", default="es-2015")
    parser.add_argument("--first", type=date.fromisoformat, default=date(2015, 11, 30))
    parser.add_argument("--homes", type=int, default=1000)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--strategies", default=STRATEGIES)
    parser.add_argument("--pools", help="for bids and control: a number, or exact")
    parser.add_argument("--lead-in", type=int, default=0, help="days steered before the week")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        results = {
            strategy: study(options, strategy, Path(scratch, str(number)))
            for number, strategy in enumerate(options.strategies.split(","))
        }
    table = pd.DataFrame(results).T.drop(columns=["first_day", "last_day"]).astype(float)
    if "perfect" in results:
        table["share_of_perfect"] = table["saving_eur"] / results["perfect"]["saving_eur"]
    print(f"{options.market}, week from {options.first}, {options.homes} simulated homes")
    print(table.T.to_string(float_format="{:,.3f}".format))


if __name__ == "__main__":
    main()
