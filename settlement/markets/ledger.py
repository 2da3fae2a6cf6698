"""The market ledger: what the aggregator owes for each settlement period."""

from collections.abc import Collection

import numpy as np
import pandas as pd

from domain.markets.products import LEDGER_LINES, RESERVE_LINES
from domain.markets.series import DAY_AHEAD, LONG, LOSSES, SHORT, SYSTEM_SERVICES
from settlement.money import CENT, PRICE_STEP, RATIO_STEP, WATT_HOUR_MWH, exactly


def settle(
    bought_mw: np.ndarray,
    metered_mwh: np.ndarray,
    prices: pd.DataFrame,
    minutes: int,
    intraday: pd.DataFrame | None = None,
    reserve: pd.DataFrame | None = None,
    imported_mwh: np.ndarray | float = 0.0,
    as_called: Collection[str] = (),
) -> pd.DataFrame:
    """`prices` has a row for each period. A positive imbalance was due and not used.

    `intraday` has the columns time, mwh and cost_eur; `reserve` is the dataset of that name.
    The homes' imports bear the losses and system services that `prices` has, if any. The products
    `as_called` move the position by all that was called.
    """

    def total(rows: pd.DataFrame | None, column: str, direction: str = "") -> np.ndarray:
        step = CENT if column.endswith("_eur") else WATT_HOUR_MWH
        if rows is None:
            return exactly(np.zeros(len(prices)), step)
        rows = rows[rows["product"].str.endswith(direction)] if direction else rows
        sums = rows[column].groupby(rows["time"].dt.floor(f"{minutes}min")).sum()
        return exactly(sums.reindex(prices.index, fill_value=0), step)

    day_ahead = exactly(bought_mw * minutes / 60, WATT_HOUR_MWH)
    traded, metered = total(intraday, "mwh"), exactly(metered_mwh, WATT_HOUR_MWH)
    up, down = (total(reserve, "delivered_mwh", direction) for direction in ("up", "down"))
    assigned = None if reserve is None else reserve[reserve["product"].isin(as_called)]
    unmet = total(assigned, "not_supplied_mwh", "down") - total(assigned, "not_supplied_mwh", "up")
    on_imports = prices.reindex(columns=[LOSSES, SYSTEM_SERVICES], fill_value=0.0)
    loss_ratio = exactly(on_imports[LOSSES], RATIO_STEP)
    services_price = exactly(on_imports[SYSTEM_SERVICES], PRICE_STEP)
    imported = exactly(np.broadcast_to(imported_mwh, len(prices)), WATT_HOUR_MWH)
    losses = exactly(imported * loss_ratio, WATT_HOUR_MWH)
    imbalance = day_ahead + traded + down - up + unmet - metered - losses
    day_ahead_price = exactly(prices[DAY_AHEAD], PRICE_STEP)
    imbalance_price = exactly(np.where(imbalance > 0, prices[LONG], prices[SHORT]), PRICE_STEP)
    ledger = pd.DataFrame(
        {
            "time": prices.index,
            "minutes": minutes,
            "day_ahead_mwh": day_ahead,
            "intraday_mwh": traded,
            "reserve_up_mwh": up,
            "reserve_down_mwh": down,
            "reserve_not_supplied_mwh": total(reserve, "not_supplied_mwh"),
            "metered_mwh": metered,
            "losses_mwh": losses,
            "unmet_calls_mwh": unmet,
            "imbalance_mwh": imbalance,
            LOSSES: loss_ratio,
            SYSTEM_SERVICES: services_price,
            "day_ahead_eur_mwh": day_ahead_price,
            "imbalance_eur_mwh": imbalance_price,
            "day_ahead_cost_eur": exactly(day_ahead * day_ahead_price, CENT),
            "intraday_cost_eur": total(intraday, "cost_eur"),
            **{f"{line}_cost_eur": total(reserve, f"{line}_cost_eur") for line in RESERVE_LINES},
            "imbalance_cost_eur": exactly(-imbalance * imbalance_price, CENT),
            "system_services_cost_eur": exactly((imported + losses) * services_price, CENT),
        }
    )
    return ledger.assign(net_cost_eur=sum(ledger[f"{line}_cost_eur"] for line in LEDGER_LINES))
