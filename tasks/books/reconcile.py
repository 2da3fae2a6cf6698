"""Holding the ledger against a statement of account. It only reads, and needs no Prefect."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date

import pandas as pd

from connectors.files.account import Account, refuse_overlaps
from domain.config import Workspace
from domain.errors import InputError
from domain.markets.rules import Rules
from domain.schemas.lines import LINES, MEANS, Kind
from domain.strategies import REPORTED, featured
from domain.timegrid import DAY, STEP, at
from settlement.markets.account.differences import compare
from settlement.markets.account.periods import DIGITS, Ledger, in_whole_periods
from settlement.markets.account.rivals import PUBLISHED, Books
from warehouse.database import Connection, reading
from warehouse.inputs.view import LATEST, View
from warehouse.outputs import ledgers

# A lone row may turn out to stand for a month.
_LOOKED_AHEAD = 31 * DAY
_SHOWN = ("strategy", "time", "time_end", "line", "unit", "ledger", "file", "difference")
_SHOWN_AFTER = ("cause", "evidence", "row", "reference")
_RENAMED = {"start": "time", "end": "time_end", "ours": "ledger", "theirs": "file"}


@dataclass(frozen=True)
class Reconciled:
    differences: pd.DataFrame
    totals: pd.DataFrame
    """By strategy and line. Prices have no sums."""
    notes: list[str]


def reconcile(
    workspace: Workspace,
    account: Account,
    tolerance: Mapping[Kind, float],
    strategy: str | None = None,
    first: date | None = None,
    last: date | None = None,
) -> Reconciled:
    rules, notes, compared = workspace.rules, list(account.notes), []
    start, end = (day and at(day, rules.market_zone) for day in (first, last and last + DAY))
    figures = _within(account.figures, start, end)
    with reading(workspace.database) as connection:
        figures = _with_strategies(figures, ledgers.settled_days(connection), strategy, rules)
        refuse_overlaps(figures)
        stored = {}
        for name, own in figures.groupby("strategy"):
            stated = _days(own, rules)
            days = first or stated[0], last or stated[1]
            stored[name] = own, stored_books(connection, name, rules, *days)
    for name, (own, books) in stored.items():
        own = in_whole_periods(own, rules)
        span = start or own["start"].min(), end or own["end"].max()
        compared.append(compare(own, books, tolerance, span).assign(strategy=name))
        notes += _beyond(books.ledger, span, rules)
    rows = pd.concat(compared, ignore_index=True)
    rows["line"] = pd.Categorical(rows["line"], list(LINES))
    rows["unit"] = rows["line"].astype(str).map({name: kind.unit for name, kind in LINES.items()})
    found = rows[rows["differs"]].sort_values(["strategy", "start", "line"])
    found = found.astype({"row": "Int64", "line": str}).fillna({"reference": ""})
    differences = found.rename(columns=_RENAMED)[[*_SHOWN, *_SHOWN_AFTER]].reset_index(drop=True)
    return Reconciled(differences, _totals(rows), list(dict.fromkeys(notes)))


def _within(
    figures: pd.DataFrame, start: pd.Timestamp | None, end: pd.Timestamp | None
) -> pd.DataFrame:
    start, end = start or figures["start"].min(), end or figures["end"].max()
    figures = figures[(figures["end"] > start) & (figures["start"] < end)]
    if figures.empty:
        raise InputError("The file has no figure between --from and --to.")
    if len(cut := figures[(figures["start"] < start) | (figures["end"] > end)]):
        source, row = cut.iloc[0][["source", "row"]]
        raise InputError(f"{source}, row {row}: --from or --to cuts through its period.")
    return figures


def _days(figures: pd.DataFrame, rules: Rules) -> tuple[date, date]:
    day_of = rules.market_calendar.day_of
    return day_of(figures["start"].min()), day_of(figures["end"].max() - STEP)


def _with_strategies(
    figures: pd.DataFrame, settled: pd.DataFrame, wanted: str | None, rules: Rules
) -> pd.DataFrame:
    """A row that names none is for the wanted one, or else the one featured in those days."""
    if settled.empty:
        raise InputError("No day is settled. Run `flexbid replay` or `flexbid run settle` first.")
    present, wanted = set(settled["strategy"]), wanted and wanted.lower()
    named = figures["strategy"]
    if wanted and (figures := figures[named.isin(["", wanted])]).empty:
        raise InputError(f"The file has no row of {wanted!r}, only of {', '.join(named.unique())}.")
    then = settled["strategy"][settled["day"].dt.date.between(*_days(figures, rules))]
    choices = set(then) & set(REPORTED) or present & set(REPORTED)
    named = figures["strategy"].replace("", wanted or (featured(choices) if choices else ""))
    if unknown := sorted(set(named) - present):
        raise InputError(
            f"The strategy {unknown[0][:60]!r} has no settled day. "
            f"Choose from: {', '.join(sorted(present))}."
        )
    return figures.assign(strategy=named)


def stored_books(
    connection: Connection, strategy: str, rules: Rules, first: date, last: date
) -> Books:
    """With the days around, which a shifted figure may match."""
    days = first - DAY, last + _LOOKED_AHEAD
    versions = ledgers.versions(connection, strategy, *days)
    settled = versions["day"].dt.date if len(versions) else [first]
    grid = rules.grid(min(settled), max(settled))
    return Books(
        versions,
        ledgers.energy_awards(connection, strategy, *days),
        View(connection, LATEST).series(PUBLISHED, grid, estimates=False),
        rules.market_zone,
    )


def _beyond(ledger: Ledger, span: tuple[pd.Timestamp, pd.Timestamp], rules: Rules) -> list[str]:
    day_of, times = rules.market_calendar.day_of, ledger.rows["time"]
    days = rules.grid(day_of(span[0]), day_of(span[1] - STEP))
    count = (times.between(days.start, days.end, "left") & ~times.between(*span, "left")).sum()
    note = (
        f"Settled periods of the same days before the file's first row or after its last: {count}. "
        "With --from and --to they count as missing."
    )
    return [note] * bool(count)


def _totals(rows: pd.DataFrame) -> pd.DataFrame:
    lines = rows.groupby(["strategy", "line", "unit"], observed=True)
    totals = lines.agg(
        figures=("theirs", "count"),
        differences=("differs", "sum"),
        ledger=("ours", "sum"),
        file=("theirs", "sum"),
    ).reset_index()
    totals["difference"] = totals["file"] - totals["ledger"]
    sums = ["ledger", "file", "difference"]
    totals[sums] = (totals[sums].round(DIGITS) + 0.0).mask(totals["line"].isin(MEANS))
    return totals.astype({"line": str})
