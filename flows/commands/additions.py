"""The command `plan` for the workspace's own homes."""

import json
import re
from dataclasses import dataclass
from datetime import date
from typing import Any, Literal

import pandas as pd

from domain.config import Workspace
from domain.errors import InputError
from domain.planning.additions import UNITS, Addition
from domain.planning.study import Study
from flows.commands.data import require_order
from reports import additions as page
from tasks import progress
from warehouse.database import reading
from warehouse.outputs import studies

USUAL = (Addition("battery", 5), Addition("battery", 10), Addition("pv", 5))
MOST_SIZES, LARGEST, DEAREST_EUR = 6, 1000, 1e8
ROWS_PRINTED = 12


@dataclass(frozen=True)
class OwnHomes:
    customers: tuple[str, ...] = ()
    fleet: bool = False
    battery: str | None = None
    pv: str | None = None
    cost_eur: float | None = None
    first: date | None = None
    last: date | None = None


NOBODY = OwnHomes()


def plan_additions(workspace: Workspace, study: Study, own: OwnHomes, as_json: bool) -> None:
    if own.fleet == bool(own.customers):
        raise InputError("For the workspace's own homes, give either --customer ID or --fleet.")
    additions = _additions(own)
    first, last = own.first or study.market.first, own.last or study.market.last
    require_order(first or date.min, last or date.max)
    with progress.bar("Planning", 1):
        from tasks.planning.additions import appraise

        study_id = appraise(workspace, study, own.customers, additions, (first, last))
    with reading(workspace.database) as connection:
        results = studies.read(connection, study_id)
    report = page.write(workspace, results)
    for warning in results["warnings"]:
        progress.console.print(f"Warning: {warning}")
    if as_json:
        print(json.dumps(results | {"report": str(report)}, indent=2))
    else:
        _print(results)
        print(f"Report: {report}")


def _additions(own: OwnHomes) -> list[Addition]:
    sizes = [*_sizes("battery", own.battery), *_sizes("pv", own.pv)]
    if own.cost_eur is None:
        return sizes or list(USUAL)
    if len(sizes) != 1:
        raise InputError("--cost is the price of one device. Give one size, in --battery or --pv.")
    if not 0 <= own.cost_eur <= DEAREST_EUR:
        raise InputError(f"--cost is in EUR, from 0 to {DEAREST_EUR:,.0f}.")
    return [Addition(sizes[0].device, sizes[0].size, own.cost_eur)]


def _sizes(device: Literal["battery", "pv"], text: str | None) -> list[Addition]:
    if text is None:
        return []
    parts = [part.strip() for part in text.split(",")]
    if len(parts) > MOST_SIZES or not all(
        re.fullmatch(r"[0-9]{1,4}(\.[0-9]{1,2})?", part) and 0 < float(part) <= LARGEST
        for part in parts
    ):
        raise InputError(
            f"--{device} {text[:60]!r} is not like 5,7.5: up to {MOST_SIZES} sizes in "
            f"{UNITS[device]}, above zero and up to {LARGEST}."
        )
    return [Addition(device, size) for size in sorted(set(map(float, parts)))]


def _print(results: dict[str, Any]) -> None:
    rows = pd.DataFrame(results["results"])
    year = "a year*" if rows["is_extrapolated"].any() else "a year"
    titles = {
        **{name: name.removesuffix("_id").capitalize() for name in ("customer_id", "addition")},
        "days": "Days",
        "earned_eur": "Earned in them",
        "earned_eur_year": f"Earns {year}",
        "unsteered_eur_year": "Unsteered",
        "cost_eur_year": "Costs",
        "net_eur_year": "Net",
        "payback_years": "Payback, years",
    }
    print(f"{results['market']}. {' '.join(results['basis'])}\n")
    if len(rows) > ROWS_PRINTED:
        for each in results["additions"]:
            print(
                f"{each['name']}: the mean home earns {each['mean_home']['earned_eur_year']:,.0f} "
                f"EUR {year} against {each['cost_eur_year']:,.0f}. It pays for "
                f"{each['homes_that_gain']:,} of {len(results['homes']):,} homes."
            )
        rows = rows.nlargest(ROWS_PRINTED, "net_eur_year")
        print("\nThe best:")
    table = rows[list(titles)].astype({"payback_years": float}).rename(columns=titles)
    print(table.to_string(index=False, float_format="{:z,.2f}".format, na_rep="never"))
    print(
        "\nIn EUR, after charges and wear. Costs are the study file's, or --cost."
        + " * Extrapolated from part of a year." * ("*" in year)
    )
