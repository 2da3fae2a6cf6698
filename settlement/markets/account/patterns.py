"""Patterns in one line of a statement: a unit, a sign, a shift in time, a factor or rounding."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from domain.schemas.lines import ENERGY, LINES, MONEY, PRICE, RATIO, Kind, beside
from settlement.markets.account.periods import DIGITS, MINUTE, Ledger

# Fewer different values than this may fit a shift or a factor by chance.
SUPPORT = 3
# A lone value shows a unit or a sign only if it is this many times its own rounding.
DISTINCT = 10
LOSSES = (1.002, 1.3)
_ENERGY_UNITS = {1000: "kWh", 1e6: "Wh", 0.001: "GWh", 4: "the MW of a quarter-hour"}
UNITS: dict[Kind, dict[float, str]] = {
    ENERGY: _ENERGY_UNITS | {0.25: "an hour's MWh taken for a quarter-hour's MW", 4000: "kW"},
    MONEY: {100: "cents", 1000: "kWh at a price per MWh", 0.001: "thousands of EUR"}
    | {4: "a quarter-hour priced as an hour", 0.25: "an hour priced as a quarter-hour"},
    PRICE: {0.1: "cents per kWh", 0.001: "EUR per kWh", 1000: "EUR per GWh"},
    RATIO: {100: "per cent"},
}


@dataclass(frozen=True)
class Finding:
    cause: str
    evidence: str
    holds: pd.Series
    """By figure."""


@dataclass(frozen=True)
class Column:
    """One line's figures in order of time, with `ours`, `theirs` and whether each `differs`."""

    line: str
    figures: pd.DataFrame
    ledger: Ledger
    zone: str

    @property
    def kind(self) -> Kind:
        return LINES[self.line]

    def matches(self, values: pd.Series, factor: float = 1.0) -> pd.Series:
        """Whether the statement has these values, but for the rounding on both sides."""
        return (self.figures["theirs"] - factor * values).abs() <= self.slack(factor)

    def improves(self, values: pd.Series) -> pd.Series:
        """Where these values match, and better than the ledger's."""
        gap = (self.figures["theirs"] - values).abs()
        return self.matches(values) & (gap < self.figures["difference"].abs() / 2)

    def slack(self, factor: float = 1.0) -> pd.Series:
        step, size = self._written_step, abs(factor)
        if self.figures["theirs"].nunique() <= SUPPORT:
            step = min(step, self.kind.usual_step * max(size, 1))
        # The roundings of many periods mostly cancel. This is 3.5 standard deviations of their sum.
        kept = self.kind.kept_step * np.where(self._periods > 1.5, np.sqrt(self._periods), 0.5)
        return pd.Series(step / 2 + size * kept + 1e-9, self.figures.index)

    def findings(self) -> Iterator[Finding]:
        yield self._rounding()
        yield from self._units()
        yield from self._shifts()
        yield from self._lengths()
        if self.kind is PRICE:
            yield from self._prices()
        else:
            yield from self._factors()

    @cached_property
    def _periods(self) -> np.ndarray:
        return self.ledger.total(1.0, self.figures)

    @cached_property
    def _written_step(self) -> float:
        theirs = self.figures["theirs"]
        fits = (n for n in range(DIGITS) if np.allclose(theirs, theirs.round(n), 0, 1e-9))
        return 10.0 ** -next(fits, DIGITS)

    def _supported(self, fits: pd.Series) -> pd.Series:
        """Those that fit in an unbroken run, or a whole column, with enough different values."""
        if fits.sum() < 2:
            return fits & False
        theirs = self.figures["theirs"]
        telling = theirs.where(fits & self.figures["differs"] & (theirs != 0))
        if fits.mean() >= 0.9:
            return fits & (telling.nunique() >= (2 if fits.all() else SUPPORT))
        return fits & (telling.groupby((~fits).cumsum()).transform("nunique") > SUPPORT)

    def _rounding(self) -> Finding:
        slack = self.slack()
        if self.kind is MONEY and beside(self.line, ENERGY) and (name := beside(self.line, PRICE)):
            price = self.ledger.over(self.figures.assign(line=name)).abs().fillna(0)
            slack += price * ENERGY.usual_step / 2 * np.sqrt(self._periods)
        holds = (self.figures["difference"].abs() <= slack) & (self.figures["settled_share"] > 0)
        return Finding("rounding", "It is within the rounding of the two sides.", holds)

    def _units(self) -> Iterator[Finding]:
        ours = self.figures["ours"]
        for size, unit in ({1.0: ""} | UNITS[self.kind]).items():
            for factor in (size, -size) if unit else (-size,):
                fits = self.matches(ours, factor)
                is_distinct = (factor * ours).abs() > DISTINCT * self.slack(factor)
                holds = (fits & is_distinct) | self._supported(fits)
                if not unit:
                    holds |= fits & fits.all() & (self.figures["theirs"] != 0)
                    yield Finding("sign", "It is the ledger's figure with the other sign.", holds)
                else:
                    yield Finding("unit", f"It is {factor:g} times the ledger's: {unit}?", holds)

    def _shifts(self) -> Iterator[Finding]:
        figures = self.figures
        length = (figures["end"] - figures["start"]) / MINUTE
        own = {int(length.median())} if length.median() <= 24 * 60 else set()
        for minutes in sorted({15, 60, 120} | own):
            for way, word in ((-1, "earlier"), (1, "later")):
                shift = way * minutes * MINUTE
                moved = figures.assign(start=figures["start"] + shift, end=figures["end"] + shift)
                is_known = self.ledger.settled_share(moved) == 1
                fits = self.matches(self.ledger.over(moved)) & is_known
                # At the ledger's ends there is nothing to match, and the neighbours decide.
                holds = self._supported(fits[is_known]) if is_known.any() else fits
                holds = holds.reindex(figures.index).astype(float).ffill(limit=8).bfill(limit=8)
                hints = ["times that end their periods"] * (way < 0 and minutes in own)
                hints += ["another time zone"] * (minutes in (60, 120))
                hint = f": {' or '.join(hints)}?" if hints else "."
                words = f"It matches the ledger {minutes} min {word}{hint}"
                yield Finding("shift", words, holds == 1)

    def _lengths(self) -> Iterator[Finding]:
        """A lone row does not tell how long it lasts."""
        local = self.figures["start"].dt.tz_convert(self.zone)
        for name, flag, offset in (
            ("quarter-hour", "15min", pd.Timedelta(minutes=15)),
            ("hour", "1h", pd.Timedelta(hours=1)),
            ("day", "1d", pd.DateOffset(days=1)),
            ("month", "month", pd.DateOffset(months=1)),
        ):
            if len(local) == 1 and not self.kind.is_mean and not local.dt.minute.any():
                longer = self.ledger.over(self.figures.assign(end=local + offset))
                words = f"It matches the {name} from then on. Give --interval {flag}."
                yield Finding("length", words, self.improves(longer) & (longer != 0))

    def _prices(self) -> Iterator[Finding]:
        figures = self.figures
        plain = self.ledger.mean(self.line, figures, self.ledger.rows["minutes"])
        words = "It is the mean over time, and the ledger's is by volume."
        yield Finding("plain-mean", words, self.improves(pd.Series(plain, figures.index)))
        offset = figures["difference"][figures["differs"]].median()
        fits = (figures["difference"] - offset).abs() <= 2 * self.slack()
        words = f"It is the ledger's price {offset:+.2f} EUR/MWh throughout: a fee or a margin?"
        yield Finding("offset", words, self._supported(fits))

    def _factors(self) -> Iterator[Finding]:
        ours, theirs = self.figures["ours"], self.figures["theirs"]
        is_large = ours.abs() > DISTINCT * self.slack()
        ratios = (theirs / ours)[is_large & self.figures["differs"] & (theirs != 0)]
        if ratios.empty:
            return
        # The largest figures have the least rounding in their ratio.
        first = ratios[ours[ratios.index].abs().nlargest(len(ratios) // 4 + SUPPORT).index].median()
        near = (theirs - first * ours).abs() <= 3 * self.slack(first)
        factor = (theirs * ours)[near].sum() / max((ours**2)[near].sum(), 1e-18)
        is_like_losses = LOSSES[0] < max(factor, 1 / max(factor, 1e-9)) < LOSSES[1]
        hint = "losses" if self.kind is ENERGY else "losses, a fee or VAT"
        words = f"It is {factor:.4f} times the ledger's throughout"
        fits = (theirs - factor * ours).abs() <= 1.5 * self.slack(factor)
        if abs(factor - 1) * ours.abs().max() > 3 * self.slack().max():
            ending = f": {hint}?" if is_like_losses else "."
            yield Finding("factor", words + ending, self._supported(fits))
        if self.line != "metered_mwh" or len(ratios) < 0.8 * is_large.sum():
            return
        if any(each.between(*LOSSES).all() for each in (ratios, 1 / ratios)):
            span = " to ".join(dict.fromkeys(f"{r:.3f}" for r in (ratios.min(), ratios.max())))
            words = f"It is {span} times the ledger's: losses?"
            yield Finding("factor", words, pd.Series(ours.index.isin(ratios.index), ours.index))
