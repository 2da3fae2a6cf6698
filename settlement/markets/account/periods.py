"""The ledger over any periods, and a statement's figures brought to periods that it has."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from domain.errors import InputError
from domain.markets.rules import Rules
from domain.schemas.lines import ENERGY, MEANS, beside

MINUTE = pd.Timedelta(minutes=1)
DIGITS = 6


@dataclass(frozen=True)
class Ledger:
    rows: pd.DataFrame
    """One version of each settled period in order of time, with its `minutes` and lines."""

    def total(self, values: pd.Series | float, spans: pd.DataFrame) -> np.ndarray:
        """The sum of values by period from each `start` to its `end`. Unsettled time adds none."""
        if self.rows.empty:
            return np.zeros(len(spans))
        sums = np.append(0, np.cumsum(np.broadcast_to(values, len(self.rows)))).repeat(2)[1:-1]
        start, end = (np.interp(_minutes(spans[n]), self._edges, sums) for n in ("start", "end"))
        return end - start

    def settled_share(self, spans: pd.DataFrame) -> np.ndarray:
        minutes = _minutes(spans["end"]) - _minutes(spans["start"])
        return (self.total(self.rows["minutes"], spans) / minutes).round(9)

    def mean(self, line: str, spans: pd.DataFrame, weights: pd.Series) -> np.ndarray:
        whole = self.total(weights, spans)
        return self.total(self.rows[line] * weights, spans) / np.where(whole > 1e-9, whole, np.nan)

    def over(self, figures: pd.DataFrame) -> pd.Series:
        """Each figure's `line` over its period. A price is the mean by volume, or else by time."""
        found = pd.Series(np.nan, figures.index)
        for line, spans in figures.groupby("line"):
            if line not in MEANS:
                found[spans.index] = self.total(self.rows[line], spans).round(DIGITS)
                continue
            price = self.mean(line, spans, self.rows["minutes"])
            if volume := beside(line, ENERGY):
                # In whole watt-hours, so that a small volume is not lost in the running sum.
                weighted = self.mean(line, spans, (self.rows[volume].abs() * 1e6).round())
                is_long = (self.total(1.0, spans) > 1.5) & ~np.isnan(weighted)
                price = np.where(is_long, weighted, price)
            found[spans.index] = price.round(DIGITS)
        return found + 0.0

    def gaps(self, figures: pd.DataFrame, start: pd.Timestamp, end: pd.Timestamp) -> pd.DataFrame:
        """The stretches from `start` to `end` that have settled periods and no figure at all."""
        spans = figures.sort_values("start")
        found = pd.DataFrame(
            {"start": [start, *spans["end"].cummax()], "end": [*spans["start"], end]}
        )
        found = found[found["start"] < found["end"]]
        return found[self.settled_share(found) > 0]

    @cached_property
    def _edges(self) -> np.ndarray:
        starts = _minutes(self.rows["time"])
        return np.column_stack([starts, starts + self.rows["minutes"]]).ravel()


def in_whole_periods(figures: pd.DataFrame, rules: Rules) -> pd.DataFrame:
    """With the parts of a settlement period joined. `stated_share` is how much of it they cover."""
    days = figures["start"].dt.tz_convert(rules.market_zone).dt.date
    period = days.map({day: rules.on(day).settlement_minutes for day in days.unique()}).astype(int)
    into, minutes = (
        _minutes(figures["start"]) % period,
        (figures["end"] - figures["start"]) / MINUTE,
    )
    is_part = (into + minutes <= period) & (minutes < period)
    if (is_across := ~is_part & ((into > 0) | (minutes % period > 0))).any():
        first = figures[is_across].iloc[0]
        raise InputError(
            f"{first['source']}, row {first['row']}: its period cuts through the ledger's, which "
            f"last {period[is_across].iloc[0]} min."
        )
    whole = figures[~is_part].assign(stated_share=1.0)
    if not is_part.any():
        return whole
    start, share = figures["start"] - into * MINUTE, minutes / period
    is_mean = figures["line"].isin(MEANS)
    parts = figures.assign(
        start=start,
        end=start + period * MINUTE,
        stated_share=share,
        theirs=figures["theirs"] * share.where(is_mean, 1),
    )[is_part]
    how = dict.fromkeys(parts.columns.drop(["line", "start"]), "first")
    how |= {"theirs": "sum", "stated_share": "sum"}
    joined = parts.groupby(["line", "start"], as_index=False).agg(how)
    joined["theirs"] /= joined["stated_share"].where(joined["line"].isin(MEANS), 1)
    return pd.concat([whole, joined.round({"theirs": DIGITS})], ignore_index=True)


def _minutes(times: pd.Series) -> np.ndarray:
    return times.to_numpy("datetime64[m]").astype(float)
