"""The command `plan`. It checks its input first, as Prefect is slow to start."""

import json
import re
from pathlib import Path
from typing import Any

from rich.box import SIMPLE_HEAD
from rich.console import Console
from rich.table import Table

from domain.config import Workspace
from domain.errors import InputError
from domain.planning.district import District
from domain.planning.study import STUDY_FILE, Study, read_study, study_of, template
from flows import runtime
from flows.commands.additions import NOBODY, OwnHomes, plan_additions
from reports import planning
from tasks import progress
from tasks.planning.study_days import read_history
from warehouse.database import reading
from warehouse.outputs import studies


def plan(
    folder: Path,
    study: Path | None,
    new: bool,
    case: str | None,
    homes: str | None,
    as_json: bool,
    own: OwnHomes = NOBODY,
) -> None:
    workspace = Workspace.open(folder)
    path = study or workspace.folder / STUDY_FILE
    if new:
        if case is not None or homes is not None or as_json or own != NOBODY:
            raise InputError("--new only writes a study file, and takes no other option.")
        _write_template(path)
        return
    chosen = _with_options(
        read_study(path) if study or path.exists() else study_of({}), case, homes
    )
    if own != NOBODY:
        if case is not None or homes is not None:
            raise InputError("--case and --homes are for a district, not the workspace's homes.")
        plan_additions(workspace, chosen, own, as_json)
        return
    District.of(chosen, read_history(workspace, chosen.market).days)

    with progress.bar("Starting Prefect", len(chosen.cases) * (2 * len(chosen.homes) + 1)):
        runtime.prepare(workspace)
        from flows.study import study_flow

        study_id = study_flow(str(workspace.folder), chosen.model_dump(mode="json"))
    with reading(workspace.database) as connection:
        results = studies.read(connection, study_id)
    report = planning.write(workspace, results)
    for warning in planning.warnings(results):
        progress.console.print(f"Warning: {warning}")
    if as_json:
        print(json.dumps(results | {"report": str(report)}, indent=2))
    else:
        _print_results(results)
        print(f"Report: {report}")


def _write_template(path: Path) -> None:
    try:
        with path.open("x", encoding="utf-8") as file:
            file.write(template())
    except FileExistsError:
        raise InputError(f"{path} exists already. Edit it, or name a new file.") from None
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}.") from None
    print(f"Wrote {path}. Edit it, then run `flexbid plan {path}`.")


def _with_options(study: Study, case: str | None, homes: str | None) -> Study:
    if case is not None:
        cases = [name.strip().lower() for name in case.split(",")]
        study = study_of(study.model_dump() | {"cases": cases}, "--case")
    if homes is not None:
        sizes = [size.strip().replace("_", "") for size in homes.split(",")]
        if not all(re.fullmatch(r"[1-9][0-9]{0,11}", size) for size in sizes):
            raise InputError(
                f"--homes {homes[:60]!r} is not like 40000,1000000: whole numbers above zero, "
                "without thousands marks."
            )
        study = study_of(study.model_dump() | {"homes": list(map(int, sizes))}, "--homes")
    return study


def _print_results(results: dict[str, Any]) -> None:
    def percent(share: float | None) -> str:
        return "n/a" if share is None else f"{share:z.1%}"

    print(f"{results['market']}. {' '.join(results['basis'])}")
    table = Table("Case", box=SIMPLE_HEAD, pad_edge=False, collapse_padding=True)
    titles = ("Homes", "PV\nkWp", "Battery\nkWh", "Heat\npump, kW", "Cost\nEUR", "Saving")
    for title in (*titles, "Price\nchange", "Taker's\nloss"):
        table.add_column(title, justify="right", no_wrap=True)
    for case, found in results["cases"].items():
        for size in found["sizes"]:
            shares = (size["saving_share"], size["price_change_share"])
            table.add_row(
                case,
                f"{size['homes']:,}",
                *(f"{size['mean_home'][n]:.2f}" for n in ("pv_kwp", "battery_kwh", "heat_pump_kw")),
                f"{size['cost_eur_home']:,.0f}",
                *map(percent, (*shares, size["price_taker"]["loss_share"])),
            )
    Console(highlight=False, width=120).print(table)
    print(f"For the mean home over {results['settings']['finance']['years']} years.")
