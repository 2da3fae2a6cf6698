"""Positions at the power stations' busbars: what homes import, raised by the grid's losses."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
from pydantic import Field

from domain.markets.series import LOSSES, SYSTEM_SERVICES, repeat_earlier_days
from domain.settings import Settings
from domain.timegrid import DAY, STEPS_PER_DAY, Grid

BUSBAR_SERIES = (LOSSES, SYSTEM_SERVICES)
ON_IMPORTS = ("losses", "system_services")
"""What they add to a bill."""
# Final values come about six weeks after a month's first day.
RECALLED_DAYS = 56
WEEK_DAYS = 7


class BusbarTerms(Settings):
    """Each figure stands in for its series while none of that is known."""

    loss_ratio: float = Field(default=0, ge=0, le=1)
    system_services_eur_mwh: float = 0
    """On each MWh that is drawn at the busbars."""


@dataclass(frozen=True)
class Busbars:
    values: pd.DataFrame
    """BUSBAR_SERIES by quarter-hour."""

    @classmethod
    def at_the_meters(cls, grid: Grid) -> Self:
        return cls(pd.DataFrame(0.0, grid.times, list(BUSBAR_SERIES)))

    @classmethod
    def expected(cls, known: pd.DataFrame, grid: Grid, terms: BusbarTerms) -> Self:
        """As published, else as in the last week or on the last day that is, else as stated.

        `known` is on `recalled(grid)`.
        """
        slots = np.arange(len(known)) % (WEEK_DAYS * STEPS_PER_DAY)
        by_day = repeat_earlier_days(known, RECALLED_DAYS)
        found = known.groupby(slots).ffill().fillna(by_day).fillna(terms.model_dump())
        return cls(found.reindex(grid.times))

    @property
    def has_losses(self) -> bool:
        return bool(self.values[LOSSES].any())

    def loss_ratio(self, times: pd.Index) -> np.ndarray:
        return self.values[LOSSES].reindex(times).to_numpy()

    def at_meters(self, positions_kw: pd.DataFrame) -> pd.DataFrame:
        """With the energy that is left for the meters. Reserve is counted there anyway."""
        if not self.has_losses:
            return positions_kw
        ratio, bought_kw = self.loss_ratio(positions_kw.index), positions_kw["day_ahead"].to_numpy()
        first_kw = np.nan_to_num(bought_kw)
        total_kw = lowered_kw(first_kw + positions_kw["intraday"].to_numpy(), ratio)
        return positions_kw.assign(
            day_ahead=lowered_kw(bought_kw, ratio), intraday=total_kw - lowered_kw(first_kw, ratio)
        )

    def added_at_meters_kw(
        self, positions_kw: pd.DataFrame, time: pd.Timestamp, traded_kw: float
    ) -> float:
        """What a trade at the busbars adds to positions that are at the meters."""
        if not (ratio := self.values[LOSSES][time]):
            return traded_kw
        held_kw = positions_kw.loc[time, ["day_ahead", "intraday"]].sum()
        return float(lowered_kw(raised_kw(held_kw, ratio) + traded_kw, ratio) - held_kw)


def recalled(grid: Grid) -> Grid:
    return Grid.between(grid.start - RECALLED_DAYS * DAY, grid.end)


def raised_kw(metered_kw: np.ndarray, loss_ratio: np.ndarray) -> np.ndarray:
    """Exports count as they are metered."""
    return metered_kw + loss_ratio * np.maximum(metered_kw, 0)


def lowered_kw(position_kw: np.ndarray, loss_ratio: np.ndarray) -> np.ndarray:
    return position_kw / (1 + loss_ratio * (position_kw > 0))


def on_imports_eur_mwh(values: pd.DataFrame, price_eur_mwh: np.ndarray) -> dict[str, np.ndarray]:
    """What a MWh at a home's meter costs beyond the market's price, by ON_IMPORTS."""
    ratio, services = (values[name].to_numpy(float) for name in BUSBAR_SERIES)
    return dict(zip(ON_IMPORTS, (ratio * price_eur_mwh, (1 + ratio) * services), strict=True))
