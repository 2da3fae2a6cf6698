"""The command `reconcile`."""

import json
import math
from dataclasses import dataclass
from datetime import date
from pathlib import Path

import pandas as pd

from connectors.files.account import read_account
from connectors.files.account_periods import Periods
from connectors.files.differences import SUFFIXES, write_differences
from connectors.files.mapping import Mapping
from domain.config import Workspace
from domain.errors import InputError
from domain.schemas.lines import ENERGY, KINDS, LINES, MONEY, PRICE, Kind
from domain.settings import check_zone
from flows.commands.data import require_order
from tasks import progress
from tasks.books import reconcile as books

_DECIMALS = {kind.unit: round(-math.log10(kind.kept_step)) for kind in KINDS}


@dataclass(frozen=True)
class Options:
    strategy: str | None = None
    first: date | None = None
    last: date | None = None
    mapping: tuple[str, ...] = ()
    timezone: str | None = None
    interval: str | None = None
    tolerances: tuple[float | None, ...] = (None, None, None)
    """Of prices, energy and money."""
    out: Path | None = None
    as_json: bool = False


def reconcile(folder: Path, file: Path, options: Options) -> bool:
    """Whether the two agree."""
    workspace, tolerance = Workspace.open(folder), _checked(file, options)
    periods = Periods.told(workspace.rules, options.timezone, options.interval)
    with progress.bar("Reconciling", None):
        account = read_account(file, Mapping.parse(options.mapping), periods)
        days = options.first, options.last
        found = books.reconcile(workspace, account, tolerance, options.strategy, *days)
    tolerance = {k: value for k, value in tolerance.items() if k.unit in set(found.totals["unit"])}
    zone = options.timezone or workspace.rules.local_zone
    rows = found.differences
    times = {name: rows[name].dt.tz_convert(zone) for name in ("time", "time_end")}
    rows = rows.assign(
        **{n: each.map(pd.Timestamp.isoformat).astype(str) for n, each in times.items()}
    )
    for note in found.notes:
        progress.console.print(note, markup=False)
    if options.out:
        write_differences(rows, options.out)
    if options.as_json:
        tables = {"totals": found.totals, "causes": _causes(rows), "differences": rows}
        document = {
            "agrees": rows.empty,
            "tolerance": {kind.unit: value for kind, value in tolerance.items()},
            "notes": found.notes,
            **{name: json.loads(table.to_json(orient="records")) for name, table in tables.items()},
        }
        print(json.dumps(document, indent=2))
    else:
        _print(rows, found.totals, tolerance, options.out)
    return rows.empty


def _checked(file: Path, options: Options) -> dict[Kind, float]:
    require_order(options.first or date.min, options.last or date.max)
    try:
        if options.timezone is not None:
            check_zone(options.timezone)
    except ValueError as error:
        raise InputError(f"--timezone: {error}.") from None
    if (out := options.out) and out.suffix.lower() not in SUFFIXES:
        raise InputError(f"--out {out}: name a file that ends in {' or '.join(SUFFIXES)}.")
    if out and out.exists() and file.exists() and out.samefile(file):
        raise InputError(f"--out {out} is the statement itself. Name another file.")
    given = dict.fromkeys(LINES.values())
    given |= zip((PRICE, ENERGY, MONEY), options.tolerances, strict=True)
    if not all(value is None or 0 <= value < math.inf for value in given.values()):
        raise InputError("A tolerance is a number from zero up.")
    return {kind: kind.usual_step / 2 if value is None else value for kind, value in given.items()}


def _causes(rows: pd.DataFrame) -> pd.DataFrame:
    groups = rows.groupby(["strategy", "line", "cause", "evidence"], sort=False)
    return groups.size().reset_index(name="periods")


def _print(
    rows: pd.DataFrame, totals: pd.DataFrame, tolerance: dict[Kind, float], out: Path | None
) -> None:
    if len(rows) and not out:
        _print_table(rows.drop(columns=["time_end", "evidence", "reference"]))
    _print_table(totals)
    for cause in _causes(rows).itertuples():
        count = f"{cause.periods:,} period{'s' * (cause.periods > 1)}"
        print(f"{cause.strategy}, {cause.line}, {count}: {cause.cause}. {cause.evidence}")
    limits = ", ".join(f"{value:g} {kind.unit}" for kind, value in tolerance.items())
    verdict = f"Differences: {len(rows):,}" if len(rows) else "No difference"
    print(f"{verdict} in {totals['figures'].sum():,} figures, at a tolerance of {limits}.")
    if out:
        print(f"Wrote {out}.")


def _print_table(rows: pd.DataFrame) -> None:
    """In plain columns, as a terminal's width must not cut a figure."""
    decimals = rows["unit"].map(_DECIMALS)
    shown = {
        name: [
            "" if pd.isna(value) else f"{value:z.{digits}f}"
            for value, digits in zip(rows[name], decimals, strict=True)
        ]
        for name in ("ledger", "file", "difference")
    }
    print(rows.astype(object).fillna("").assign(**shown).to_string(index=False), end="\n\n")
