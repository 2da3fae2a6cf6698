"""Other ledgers that the stored facts would give, any of which a statement may match."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from domain.markets.products import quarter_hourly
from domain.markets.series import DAY_AHEAD, ESTIMATES, LONG, SHORT
from domain.schemas.lines import NET
from domain.timegrid import STEP_H, show
from settlement.markets.account.periods import MINUTE, Ledger

PUBLISHED = (DAY_AHEAD, LONG, SHORT, *ESTIMATES.values())
Rival = tuple[str, str, Ledger]
"""A cause, its evidence in words, and the ledger that it would make."""


@dataclass(frozen=True)
class Books:
    versions: pd.DataFrame
    awards: pd.DataFrame
    """Of energy."""
    prices: pd.DataFrame
    """The newest of PUBLISHED, by quarter-hour."""
    zone: str

    @cached_property
    def ledger(self) -> Ledger:
        return Ledger(self.versions[self.versions["is_current"]].reset_index(drop=True))

    def rivals(self, spans_days: bool) -> Iterator[Rival]:
        """The more telling ones come first."""
        if self.ledger.rows.empty:
            return
        estimates = self._imbalance_price(ESTIMATES[LONG], ESTIMATES[SHORT])
        yield (
            "provisional-price",
            "It matches the estimated imbalance price; the ledger has the binding one.",
            self._repriced(imbalance=estimates),
        )
        yield from self._older(spans_days)
        newest = self._imbalance_price(LONG, SHORT)
        yield (
            "newer-price",
            "It matches a price that was stored after the day was settled. Settle the day again.",
            self._repriced(imbalance=newest, day_ahead=self._by_period(self.prices)[DAY_AHEAD]),
        )
        yield (
            "other-side",
            "It matches the imbalance price of the other direction.",
            self._repriced(imbalance=self._imbalance_price(SHORT, LONG)),
        )
        rows = self.ledger.rows
        if "losses_mwh" in rows:
            at_busbars = rows.assign(metered_mwh=rows["metered_mwh"] + rows["losses_mwh"])
            yield "factor", "It matches the ledger with its losses_mwh.", Ledger(at_busbars)
        for (auction, product), awards in self.awards.groupby(["auction", "product"]):
            yield (
                "award-not-in-file",
                f"It matches the ledger without its award in the auction {auction}.",
                self._without(product, awards),
            )

    def _older(self, spans_days: bool) -> Iterator[Rival]:
        rows = self.versions
        for number in range(rows["version"].max() - 1, 0, -1):
            words = f"It matches version {number} of the ledger; see `flexbid export revisions`."
            yield "older-version", words, self._newest_of(rows["version"] <= number)
        # A statement for a month may have come between the corrections of its days.
        later = rows[(rows["version"] > 1) & spans_days].groupby("run_id")["settled_at"].first()
        for run_id, time in later.items():
            words = f"It matches the ledger as it stood before {show(time, self.zone)}."
            yield "older-version", words, self._newest_of(rows["run_id"] < run_id)

    def _newest_of(self, counts: pd.Series) -> Ledger:
        rows = self.versions[counts | ~self.versions["time"].duplicated()]
        return Ledger(rows.drop_duplicates("time", keep="last"))

    def _by_period(self, quarters: pd.DataFrame, how: str = "mean") -> pd.DataFrame:
        rows = self.ledger.rows
        starts = pd.DatetimeIndex(rows["time"])
        periods = pd.IntervalIndex.from_arrays(
            starts, starts + pd.to_timedelta(rows["minutes"].to_numpy() * MINUTE), closed="left"
        )
        place = periods.get_indexer(quarters.index.astype(periods.left.dtype))
        return quarters.groupby(place).agg(how).reindex(rows.index)

    def _imbalance_price(self, long: str, short: str) -> pd.Series:
        prices = self._by_period(self.prices)
        return prices[long].where(self.ledger.rows["imbalance_mwh"] > 0, prices[short])

    def _repriced(self, **prices: pd.Series) -> Ledger:
        rows = self.ledger.rows.copy()
        for item, price in prices.items():
            # A positive imbalance is a surplus, which is sold.
            bought_mwh = rows[f"{item}_mwh"] * (-1 if item == "imbalance" else 1)
            differs = (price - rows[f"{item}_eur_mwh"]).abs() > 1e-4
            change_eur = (np.round(bought_mwh * price, 2) - rows[f"{item}_cost_eur"])[differs]
            rows.loc[differs, f"{item}_eur_mwh"] = price
            for line in (f"{item}_cost_eur", NET):
                rows.loc[differs, line] += change_eur
        return Ledger(rows)

    def _without(self, product: str, awards: pd.DataFrame) -> Ledger:
        quarters = quarter_hourly(awards).set_index("time")
        mwh = quarters["quantity_mw"] * STEP_H
        parts = pd.DataFrame({"mwh": mwh, "cost_eur": mwh * quarters["price_eur"]})
        parts, rows = self._by_period(parts, "sum").fillna(0), self.ledger.rows.copy()
        for part in parts:
            rows[f"{product}_{part}"] -= parts[part]
        return Ledger(rows)
