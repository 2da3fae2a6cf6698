"""The market series that a stage has, and what it does about those that it lacks."""

from dataclasses import dataclass
from datetime import date
from typing import Self

import pandas as pd

from domain.config import Workspace
from domain.errors import InputError
from domain.markets.ladder import Ladder
from domain.markets.products import Market, Reserve, reserves_of, series_of
from domain.markets.series import DAY_AHEAD
from domain.timegrid import DAY, show
from forecasting.prices import ladders
from forecasting.prices.gaps import Gaps
from warehouse.inputs.view import View


@dataclass(frozen=True)
class MarketData:
    modelled: pd.DataFrame
    """What the price models are given."""
    ladders: dict[Reserve, Ladder]
    gaps: Gaps

    @classmethod
    def of(
        cls,
        workspace: Workspace,
        view: View,
        known: pd.DataFrame,
        markets: list[Market],
        strict: bool,
    ) -> Self:
        """`known` has the markets' series. With `strict`, one without any value is an error."""
        if not markets:
            return cls(known, {}, Gaps())
        rules, now = workspace.rules, view.cutoff
        today = rules.market_calendar.day_of(now)
        terms = rules.on(today + DAY)
        gaps = Gaps.of(known, markets, terms, now)
        for name, cause in gaps.lacking.items():
            if strict and cause and (name == DAY_AHEAD or known[name].isna().all()):
                raise InputError(
                    f"This strategy needs at least a day of {name} published before "
                    f"{show(now, rules.market_zone)}. Ingest a file that has it."
                )
        known, found = gaps.filled(known, terms, now), {}
        if "secondary" in markets and not gaps.drops("secondary"):
            try:
                found = _ladders(workspace, view, known, today)
            # Each series has a day, but they have none in common.
            except InputError as error:
                gaps = gaps.without("secondary", series_of("secondary"), str(error))
        unused = {*gaps.lacking, *(series_of("secondary") if found else ())} - {DAY_AHEAD}
        return cls(known.drop(columns=list(unused)), found, gaps)


def _ladders(
    workspace: Workspace, view: View, known: pd.DataFrame, today: date
) -> dict[Reserve, Ladder]:
    rules = workspace.rules
    if (terms := rules.on(today + DAY).laddered) is None:
        return {}
    grid = rules.grid(today - ladders.HISTORY_DAYS * DAY, today + DAY)
    merit_eur_mwh = {r: view.merit_eur_mwh(r, grid) for r in reserves_of("secondary")}
    day = today + DAY if workspace.config.reserve.capacity_prices == "forecast" else None
    return ladders.ladders_of(
        known.reindex(grid.times), merit_eur_mwh, rules.market_calendar, terms, day
    )
