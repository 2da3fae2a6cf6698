"""Each figure of a statement beside the ledger's, with the likely cause where they differ."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from itertools import chain

import numpy as np
import pandas as pd

from domain.markets.products import ENERGY_PRODUCTS
from domain.schemas.lines import (
    ENERGY,
    LINES,
    MONEY,
    NET,
    OF_PERIODS,
    OF_PRODUCTS,
    PRICE,
    Kind,
    beside,
)
from settlement.markets.account.patterns import Column, Finding
from settlement.markets.account.periods import DIGITS, Ledger
from settlement.markets.account.rivals import Books

# The lines that are zero without an award or a call. A penalty may be zero with one.
_EARNED = ("capacity_cost_eur", "reserve_energy_cost_eur", "requested_mwh", "delivered_mwh")
_AWARDED = {
    *(f"{product}{kind.suffix}" for product in ENERGY_PRODUCTS for kind in (ENERGY, MONEY)),
    *("reserve_up_mwh", "reserve_down_mwh", *_EARNED),
    *(name for name, (_, part) in OF_PRODUCTS.items() if part in _EARNED),
}
_AT_IMBALANCE_PRICE = ("imbalance_eur_mwh", "imbalance_cost_eur", NET)


def compare(
    figures: pd.DataFrame,
    books: Books,
    tolerance: Mapping[Kind, float],
    span: tuple[pd.Timestamp, pd.Timestamp],
) -> pd.DataFrame:
    """The figures, and what the statement leaves out within `span`, with `ours`, `difference`,
    `differs`, `cause` and `evidence`.
    """
    ledger = books.ledger
    rows = _beside(figures.sort_values(["line", "start"], ignore_index=True), ledger, tolerance)
    if rows["differs"].any():
        _explain(rows, books)
    summed = pd.DataFrame({"line": [n for n in rows["line"].unique() if not LINES[n].is_mean]})
    left_out = _periods_of(ledger, ledger.gaps(figures, *span)).merge(summed, "cross")
    if len(left_out):
        left_out = _beside(left_out.assign(theirs=0.0), ledger, tolerance)
        words = {"cause": "not-in-file", "evidence": "The file has no row for this period."}
        rows = pd.concat([rows, left_out[left_out["differs"]].assign(theirs=np.nan, **words)])
    is_unsettled = rows["settled_share"].to_numpy() == 0
    return rows.assign(ours=rows["ours"].mask(is_unsettled)).reset_index(drop=True)


def _beside(figures: pd.DataFrame, ledger: Ledger, tolerance: Mapping[Kind, float]) -> pd.DataFrame:
    ours, limit = ledger.over(figures), figures["line"].map(LINES).map(tolerance)
    difference = (figures["theirs"] - ours).round(DIGITS) + 0.0
    return figures.assign(
        ours=ours,
        difference=difference,
        differs=~(difference.abs() <= limit + 1e-9),
        settled_share=ledger.settled_share(figures),
        cause="",
        evidence="",
    )


def _periods_of(ledger: Ledger, gaps: pd.DataFrame) -> pd.DataFrame:
    """Day by day, so that a long gap's amounts do not cancel."""
    rows = ledger.rows
    if gaps.empty:
        return gaps
    gap = np.searchsorted(gaps["start"].array, rows["time"].array, "right") - 1
    is_inside = (gap >= 0) & (rows["time"].array < gaps["end"].array[gap])
    rows = rows.assign(gap=gap, end=rows["time"] + pd.to_timedelta(rows["minutes"], unit="min"))
    days = rows[is_inside].groupby(["gap", "day"]).agg(start=("time", "min"), end=("end", "max"))
    return days.reset_index(drop=True)


def _explain(rows: pd.DataFrame, books: Books) -> None:
    """Of the findings that fit a figure, the one that explains most of its line wins."""
    columns = {
        line: Column(line, own, books.ledger, books.zone)
        for line, own in rows.groupby("line")
        if own["differs"].any()
    }
    findings, open_rows = defaultdict(list), rows[rows["differs"]]
    spans_days = (open_rows["end"] - open_rows["start"]).max() > pd.Timedelta(hours=25)
    for cause, evidence, rival in books.rivals(spans_days):
        values = rival.over(open_rows).reindex(rows.index)
        for line, column in columns.items():
            if (holds := column.improves(values[column.figures.index])).any():
                findings[line].append(Finding(cause, evidence, holds))
    for line, column in columns.items():
        differs, found = column.figures["differs"].to_numpy(), []
        for finding in chain(findings[line], column.findings()):
            found.append((np.sum(finding.holds.to_numpy() & differs), finding))
            if found[-1][0] == differs.sum():
                break
        _assign(rows, column, (each for _, each in sorted(found, key=lambda pair: -pair[0])))
        _assign(rows, column, _circumstances(column, rows))


def _assign(rows: pd.DataFrame, column: Column, findings: Iterator[Finding]) -> None:
    """Each figure that has no cause yet gets the first finding that holds for it."""
    index = column.figures.index
    is_open = (rows["differs"] & (rows["cause"] == ""))[index].to_numpy(copy=True)
    while is_open.any() and (finding := next(findings, None)):
        if (chosen := is_open & finding.holds.to_numpy()).any():
            rows.loc[index[chosen], ["cause", "evidence"]] = finding.cause, finding.evidence
            is_open &= ~chosen


def _circumstances(column: Column, rows: pd.DataFrame) -> Iterator[Finding]:
    """What is left to say of figures that no pattern fits, the surest first."""
    own, line = column.figures, column.line
    share = own["settled_share"]
    yield Finding("unsettled", "This period is not settled.", share == 0)
    yield Finding("unsettled", "A part of this period is not settled.", share < 1)
    words = "The file has only a part of this settlement period."
    yield Finding("not-in-file", words, own["stated_share"] < 1)
    if line in _AWARDED:
        words = "The {} has no award or call here, and the {} has."
        yield Finding("award-not-in-ledger", words.format("ledger", "file"), own["ours"] == 0)
        yield Finding("award-not-in-file", words.format("file", "ledger"), own["theirs"] == 0)
    keys = pd.MultiIndex.from_frame(own[["start", "end"]])
    changes = rows.assign(change=rows["difference"] * rows["differs"])
    changes = changes.pivot(index=["start", "end"], columns="line", values="change")
    changes = changes.reindex(keys).set_axis(own.index).drop(columns=line)
    yield from _consequences(column, changes)
    if line in _AT_IMBALANCE_PRICE:
        is_estimated = column.ledger.total(column.ledger.rows["is_estimated"], own) > 0
        words = "The ledger rests on estimated imbalance prices. Ingest the binding ones."
        yield Finding("provisional-price", words, pd.Series(is_estimated, own.index))
    if column.kind is MONEY and (volume := beside(line, ENERGY)) in changes:
        yield Finding("price", f"{volume} agrees, so the price does not.", changes[volume] == 0)
    if column.kind is MONEY and (price := beside(line, PRICE)) in changes:
        yield Finding("volume", f"{price} agrees, so the volume does not.", changes[price] == 0)
    yield Finding("unexplained", "Nothing that is stored matches it.", own["differs"])


def _consequences(column: Column, changes: pd.DataFrame) -> Iterator[Finding]:
    """`changes` has the differences of the statement's other lines in the same periods."""
    own, line = column.figures, column.line
    difference, moved = own["difference"], changes.fillna(0)
    alike = [name for name in moved if OF_PERIODS.get(name) is column.kind]
    if line == NET:
        fits = (difference - moved[alike].sum(axis=1)).abs() <= column.slack()
        yield Finding("follows", "It is the sum of the other lines' differences.", fits)
    elif line == "imbalance_mwh":
        for name in alike:
            fits = (difference.abs() - moved[name].abs()).abs() <= 2 * column.slack()
            yield Finding("follows", f"{name} differs by as much.", fits & (moved[name] != 0))
    elif column.kind is MONEY:
        names = [name for kind in (ENERGY, PRICE) if (name := beside(line, kind))]
        ours = {name: column.ledger.over(own.assign(line=name)) for name in names}
        if len(names) == 2:
            before = ours[names[0]] * ours[names[1]]
            volume, price = (ours[name] + moved.get(name, 0) for name in names)
            # A positive imbalance is a surplus, which is sold.
            sign = -1 if line.startswith("imbalance") else 1
            expected = sign * (volume * price - before)
            room = column.slack() + price.abs() * ENERGY.usual_step / 2 + 0.02 * expected.abs()
            is_long = column.ledger.total(1.0, own) > 1.5
            fits = ((difference - expected).abs() <= room) | is_long
        else:
            fits = own["differs"]
        for name in (name for name in names if name in moved):
            yield Finding("follows", f"{name} differs too.", fits & (moved[name] != 0))
