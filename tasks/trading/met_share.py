"""How much of the system's calls reaches a fleet whose energy offers have prices."""

import numpy as np
import pandas as pd

from domain.config import Workspace
from domain.markets.ladder import Awarded, Calls
from domain.markets.products import Reserve, reserves_of, series_of
from domain.markets.series import DAY_AHEAD
from domain.strategies import Strategy
from domain.timegrid import DAY, Grid
from tasks.trading.backup import backup_prices_eur_mwh
from warehouse.inputs.view import as_of

RECENT_DAYS = 7


def met_shares(
    workspace: Workspace, strategy: Strategy, time: pd.Timestamp
) -> dict[Reserve, float]:
    """What its offers of the last days were called for, against pro rata. Empty without offers.

    Until it has made any, those that it would have made as a backup stand in.
    """
    rules, grid = workspace.rules, Grid.between(time - RECENT_DAYS * DAY, time)
    terms = rules.on(rules.market_calendar.day_of(time) + DAY)
    if "secondary" not in strategy.markets or not (terms.secondary and terms.secondary.backup_gate):
        return {}
    both, found = reserves_of("secondary"), {}
    with as_of(workspace.database, time) as view:
        series = view.series([DAY_AHEAD, *series_of("secondary")], grid)
        rungs = view.rungs(strategy.name, grid)
        merit_eur_mwh = {reserve: view.merit_eur_mwh(reserve, grid) for reserve in both}
    for reserve, opposite in zip(both, both[::-1], strict=True):
        used, used_opposite = (
            series[each.use].fillna(0).to_numpy() for each in (reserve, opposite)
        )
        price = series[reserve.energy_price].to_numpy()
        calls = Calls(reserve, used, used_opposite, price, merit_eur_mwh[reserve])
        offers = Awarded.of(rungs, reserve, grid)
        if not (used @ offers.kw).any():
            backup = backup_prices_eur_mwh(workspace, terms, reserve, series[DAY_AHEAD].to_numpy())
            offers = Awarded(np.ones((grid.steps, 1)), backup[:, None])
        called = np.column_stack([calls.mean_called(each) for each in offers.energy_eur_mwh.T])
        if pro_rata_kw := (used @ offers.kw).sum():
            found[reserve] = float((called * offers.kw).sum() / pro_rata_kw)
    return found
