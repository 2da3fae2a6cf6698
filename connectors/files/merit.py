"""Lists of reserve energy bids, reduced to a merit order for each period and direction."""

import numpy as np
import pandas as pd

from connectors.files.numbers import read_numbers
from connectors.files.rows import Context, Read
from connectors.files.table import Table
from connectors.files.tenders import NO_PRODUCT, product_periods
from domain.errors import InputError
from domain.markets.ladder import SHARES
from domain.markets.products import AFRR_DOWN, AFRR_UP
from domain.markets.rules import Rules
from domain.markets.series import RANGES

MERIT_COLUMNS = ("date", "product", "energy_price", "allocated_capacity")
DIRECTION, COUNTRY = "energy_price_payment_direction", "country"
_SIGNS = {"grid_to_provider": 1, "provider_to_grid": -1}


def read_merit_orders(table: Table, context: Context) -> Read:
    used = [*MERIT_COLUMNS, DIRECTION, COUNTRY]
    return {"merit_orders": merit_orders(table, context.rules)}, used


def merit_orders(table: Table, rules: Rules) -> pd.DataFrame:
    """Without the direction of payment, upward bids count as paid and downward ones not at all."""
    if COUNTRY in table:
        table = table.without(~table.text(COUNTRY).str.upper().isin([rules.area, ""]))
        if table.cells.empty:
            raise InputError(f"{table.source}: none of its bids is from {rules.area}.")
    periods = product_periods(table, "date", "product", rules.market_zone)
    table.refuse(~periods["side"].isin(["pos", "neg"]), "product", NO_PRODUCT)
    is_up = periods["side"] == "pos"
    ranges = {"energy_price": RANGES[AFRR_UP.energy_price], "allocated_capacity": (0.0, 1e5)}
    numbers = read_numbers(table, ranges)
    for name in numbers:
        table.refuse(numbers[name].isna(), name, "is no number")
    ask = numbers["energy_price"].where(is_up)
    if DIRECTION in table:
        sign = table.text(DIRECTION).str.lower().map(_SIGNS)
        table.refuse(sign.isna(), DIRECTION, f"is not {' or '.join(_SIGNS).upper()}")
        ask = numbers["energy_price"] * sign

    bids = periods.assign(is_up=is_up, ask=ask, mw=numbers["allocated_capacity"])
    orders = [
        _order(up, time, minutes, rows)
        for (up, time, minutes), rows in bids[ask.notna() & (bids["mw"] > 0)].groupby(
            ["is_up", "time", "minutes"]
        )
    ]
    if not orders:
        raise InputError(f"{table.source}: no bid has capacity and a known direction of payment.")
    rows = pd.concat(orders, ignore_index=True)
    if rows.duplicated(["product", "time", "share"]).any():
        raise InputError(f"{table.source}: two blocks of one direction start at the same time.")
    return rows.assign(known_at=rules.known_at(AFRR_UP.energy_price, rows["time"], rows["minutes"]))


def _order(is_up: bool, time: pd.Timestamp, minutes: float, bids: pd.DataFrame) -> pd.DataFrame:
    reserve = AFRR_UP if is_up else AFRR_DOWN
    asks = np.quantile(bids["ask"], SHARES, weights=bids["mw"], method="inverted_cdf")
    block = {"product": reserve.name, "time": time, "minutes": int(minutes)}
    return pd.DataFrame({**block, "share": SHARES, "price_eur_mwh": -reserve.sign * asks + 0.0})
