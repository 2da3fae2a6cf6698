"""What every publisher's format is read into: values of our series, each for an area."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from connectors.files.numbers import DIGITS
from connectors.files.times import YEARS
from domain.errors import InputError
from domain.markets.rules import Rules
from domain.markets.series import IDA, INTRADAY

ANYWHERE = ""
MAX_MINUTES = 25 * 60
_TYPES = {
    "name": str,
    "area": str,
    "time": "datetime64[us, UTC]",
    "minutes": float,
    "value": float,
    "version": float,
    "issued": "datetime64[us, UTC]",
}
_KEY = ["name", "area", "time", "issued"]


@dataclass(frozen=True)
class Publication:
    rows: pd.DataFrame
    """Of two `version`s of a value the higher counts. Only a past forecast has an `issued`."""
    notes: tuple[str, ...] = ()
    merit_orders: pd.DataFrame | None = None
    """Rows of that dataset, which only a service gives this way."""
    is_of_auctions: bool = False
    """Its intraday prices are those of auctions, and no index."""

    @classmethod
    def of(cls, frames: Iterable[pd.DataFrame], notes: Iterable[str] = ()) -> Self:
        filled = [frame for frame in frames if len(frame)]
        rows = pd.concat(filled, ignore_index=True) if filled else pd.DataFrame()
        if "issued" not in rows:
            rows["issued"] = pd.Series(index=rows.index, dtype=_TYPES["issued"])
        rows = rows.reindex(columns=list(_TYPES)).astype(_TYPES).dropna(subset="value")
        return cls(rows, tuple(dict.fromkeys(notes)))

    @classmethod
    def joined(cls, parts: Sequence["Publication"]) -> Self:
        return cls.of((p.rows for p in parts), (note for p in parts for note in p.notes))

    def named_for(self, rules: Rules) -> Self:
        """A market whose calendar has the IDA columns keeps its auctions there."""
        if not (self.is_of_auctions and IDA[0] in rules.publication):
            return self
        return replace(
            self, rows=self.rows.replace({"name": dict(zip(INTRADAY, IDA, strict=True))})
        )

    @property
    def areas(self) -> list[str]:
        return [area for area in self.rows["area"].unique() if area != ANYWHERE]

    def of_area(self, area: str, source: str) -> Self:
        """One finite value for each series and time in that area."""
        rows = self.rows[self.rows["area"].isin([area, ANYWHERE])].assign(area=area)
        # Rounding would overflow a huge value. Adding zero turns -0.0 into 0.0.
        has_decimals = rows["value"].abs() < 1e15
        rows["value"] = rows["value"].where(has_decimals).round(DIGITS).fillna(rows["value"]) + 0.0
        newest = rows.groupby(_KEY, dropna=False)["version"].transform("max")
        rows = rows[rows["version"] == newest].drop_duplicates()
        for bad, cause in (
            (rows.duplicated(_KEY), "is there twice, with different values"),
            (~rows["time"].dt.year.between(*YEARS), "has an implausible date"),
            (rows["minutes"] > MAX_MINUTES, "lasts more than a day"),
            (~np.isfinite(rows["value"]), "is not a finite number"),
        ):
            if bad.any():
                row = rows[bad].iloc[0]
                raise InputError(
                    f"{source}: {row['name']} of {row['value']:g} at "
                    f"{row['time']:%Y-%m-%d %H:%M} UTC {cause}."
                )
        return replace(self, rows=rows.reset_index(drop=True))


def values(
    name: str, time: Any, minutes: Any, value: Any, area: Any = ANYWHERE, version: int = 0
) -> pd.DataFrame:
    columns = {"time": time, "minutes": minutes, "value": value}
    return pd.DataFrame({"name": name, "area": area, **columns, "version": version})


def summed(parts: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """The sum of parts of one series, such as wind on land and at sea, where all have a value."""
    filled = [part for part in parts if part["value"].notna().any()]
    if len(filled) < 2:
        return (filled or parts)[0]
    rows = pd.concat(part.drop_duplicates() for part in filled)
    totals = rows.groupby(["name", "area", "time", "minutes", "version"])["value"]
    return totals.sum().where(totals.count() == len(filled)).reset_index()


def mean_mw(energy_mwh: Any, minutes: Any) -> Any:
    return energy_mwh * 60 / minutes
