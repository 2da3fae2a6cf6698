"""Binding prices that follow their estimates."""

import pandas as pd

from domain.markets.series import ESTIMATES, means_over, span_of
from warehouse.database import Connection
from warehouse.inputs.view import LATEST, View


def after_estimates(connection: Connection, rows: pd.DataFrame, now: pd.Timestamp) -> pd.DataFrame:
    """Series rows in which a price is known from `now` if it has an estimate, stored or with it.

    The calendar dates it like the estimate, which would show it to gates that could not see it.
    """
    binding = rows[rows["name"].isin(list(ESTIMATES))]
    if binding.empty:
        return rows
    estimates = binding.assign(name=binding["name"].map(ESTIMATES))
    stored = View(connection, LATEST).series(list(ESTIMATES.values()), span_of(estimates))
    keys, given = (frame.set_index(["name", "time"]).index for frame in (estimates, rows))
    follows = means_over(estimates, stored).notna() | keys.isin(given)
    known_at = rows["known_at"].clip(lower=now)
    return rows.assign(
        known_at=known_at.where(follows.reindex(rows.index, fill_value=False), rows["known_at"])
    )
