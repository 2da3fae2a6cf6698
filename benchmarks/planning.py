"""Run investment studies on the real curves through the command line, and print results and speed.

    python benchmarks/planning.py DATA [--studies year,paper] [--keep FOLDER]

DATA holds spain-2015-2016 and residual-demand. The studies' files are in benchmarks/studies.
"""

import argparse
import json
import tempfile
import time
from pathlib import Path
from typing import Any

from reference_study import flexbid

STUDIES = Path(__file__).with_name("studies")
ROWS = {
    "Saving, %": lambda s: f"{100 * s['saving_share']:.1f}",
    "Cost, EUR": lambda s: f"{s['cost_eur_home']:,.0f}",
    "PV, kWp": lambda s: f"{s['mean_home']['pv_kwp']:.2f}",
    "Battery, kWh": lambda s: f"{s['mean_home']['battery_kwh']:.2f}",
    "Heat pump, kW": lambda s: f"{s['mean_home']['heat_pump_kw']:.2f}",
    "Price change, %": lambda s: f"{100 * s['price_change_share']:z.2f}",
    "Price-taker's loss, EUR": lambda s: f"{s['price_taker']['loss_eur_home']:,.0f}",
    "Of that from sizing, EUR": lambda s: f"{s['price_taker']['sizing_loss_eur_home']:,.0f}",
}


def run(data: Path, folder: Path, name: str) -> None:
    market = "es" if name.startswith("march") else "es-2015"
    workspace = folder / market
    if not workspace.exists():
        flexbid("init", workspace, "--market", market)
        files = [*data.glob("spain-2015-2016/*.csv"), *data.glob("residual-demand/*")]
        flexbid("-w", workspace, "ingest", *files)
    started = time.perf_counter()
    results = json.loads(flexbid("-w", workspace, "plan", STUDIES / f"{name}.toml", "--json"))
    print(f"\n## {name}: {time.perf_counter() - started:.0f} s\n{' '.join(results['basis'])}")
    for case, found in results["cases"].items():
        show(case, found)


def show(case: str, found: dict[str, Any]) -> None:
    sizes = found["sizes"]
    gap, error, binaries = (
        max(abs(size[key]) for size in sizes)
        for key in ("gap", "approximation_error_share", "binaries")
    )
    print(
        f"\n{case}: {found['seconds']} s, gap {gap:.3%}, approximation {error:.2%}, "
        f"{binaries} binaries, {sizes[0]['baseline_eur_home']:,.0f} EUR without investment"
    )
    for title, cell in {"Homes": lambda s: f"{s['homes']:,}", **ROWS}.items():
        print(f"| {title} | {' | '.join(map(cell, sizes))} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("--studies", default="year,paper,paper-growth,march,march-cheap")
    parser.add_argument("--keep", type=Path, help="a folder for the workspaces and their reports")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        for name in arguments.studies.split(","):
            run(arguments.data, arguments.keep or Path(scratch), name)


if __name__ == "__main__":
    main()
