"""Continuous intraday trading, live: placing an order, and taking in what was filled of it."""

from datetime import date

import numpy as np
import pandas as pd

from domain import clock
from domain.errors import InputError
from domain.markets.products import CONTINUOUS, FILL
from domain.strategies import SHADOW
from domain.timegrid import DAY, STEP, Grid, show
from tasks.delivery.continuous_trades import ContinuousTrades, order_book
from tasks.live.deadlines import LAST_MOMENT, Deadlines
from warehouse import live
from warehouse.database import reading
from warehouse.inputs.view import as_of
from warehouse.outputs import runs

TOLERANCE = 1e-6


def closes(deadlines: Deadlines, time: pd.Timestamp) -> pd.Timestamp:
    """When trading in a quarter-hour ends."""
    terms = deadlines.workspace.rules.on(_day_of(deadlines, time)).continuous
    return time - pd.Timedelta(minutes=terms.lead_minutes) if terms else deadlines.now


def place(deadlines: Deadlines, trades: ContinuousTrades, wanted_kw: float) -> None:
    """Store the order for the quarter-hour that closes next, unless it has had one."""
    workspace, name, now = deadlines.workspace, deadlines.strategy.name, deadlines.now.floor(STEP)
    time = trades.closing(now)
    with reading(workspace.database) as connection:
        if live.was_ordered(connection, name, time):
            return
    if clock.now() >= closes(deadlines, time) - LAST_MOMENT:
        return
    day = _day_of(deadlines, time)
    run = runs.Run(CONTINUOUS, name, day, now, workspace.settings_for(day), "mpc", "optimal")
    trades.trade(now, wanted_kw, run)
    if (orders := trades.datasets()) or run.fallbacks:
        runs.record(workspace.database, run, orders)


def take_fill(deadlines: Deadlines, source: str, order: pd.Series, rows: pd.DataFrame) -> None:
    """`rows` tell all that is filled so far, and replace what was told before."""
    workspace, time = deadlines.workspace, order["time"]
    when = show(time, workspace.rules.local_zone)
    if len(rows) != 1 or (rows["product"].iloc[0], rows["time"].iloc[0]) != ("intraday", time):
        raise InputError(f"{source}: this order takes one row, for intraday at {when}.")
    filled_mw, price_eur = rows["quantity_mw"].iloc[0], rows["price_eur"].iloc[0]
    ordered_mw, sign = order["quantity_mw"], np.sign(order["quantity_mw"])
    if not -TOLERANCE <= sign * filled_mw <= abs(ordered_mw) + TOLERANCE:
        raise InputError(
            f"{source}: {filled_mw:g} MW at {when} is not within the order of {ordered_mw:g} MW; "
            "energy bought is positive."
        )
    if filled_mw and sign * (price_eur - order["price_eur"]) > TOLERANCE:
        raise InputError(
            f"{source}: {price_eur:g} EUR/MWh at {when} is past the order's limit of "
            f"{order['price_eur']:g}."
        )
    _store(deadlines, time, filled_mw, price_eur)


def fill_shadow_orders(deadlines: Deadlines) -> bool:
    """By the simulated exchange once the index is out, or a day late without it."""
    workspace, now = deadlines.workspace, deadlines.now
    if deadlines.strategy.name != SHADOW:
        return False
    with reading(workspace.database) as connection:
        orders = live.unanswered(connection, SHADOW)
    if orders.empty:
        return False
    grid = Grid.between(orders["time"].min(), orders["time"].max() + STEP)
    terms = workspace.rules.on(_day_of(deadlines, grid.end - STEP)).continuous
    assert terms is not None
    with as_of(workspace.database, now) as view:
        is_out = view.series([terms.index], grid)[terms.index].notna()[orders["time"]].to_numpy()
    due = orders[is_out | (orders["time"] < now - DAY)]
    for order in due.itertuples():
        book = order_book(workspace, _day_of(deadlines, order.time), Grid(order.time, 1))
        filled_mw = book.filled_mw(order.time, order.quantity_mw, order.price_eur)
        _store(deadlines, order.time, filled_mw, np.nan)
    return bool(len(due))


def _store(deadlines: Deadlines, time: pd.Timestamp, filled_mw: float, price_eur: float) -> None:
    workspace, name, day = deadlines.workspace, deadlines.strategy.name, _day_of(deadlines, time)
    with reading(workspace.database) as connection:
        told = live.fill_versions(connection, name, time)
    # A message that comes again must not undo those that came in between.
    apart = told[["quantity_mw", "price_eur"]].to_numpy(float) - [filled_mw, price_eur]
    if (np.abs(apart) <= TOLERANCE).all(axis=1).any():
        return
    run = runs.Run(FILL, name, day, time, workspace.settings_for(day))
    run.replaces = int(told["run_id"].iloc[-1]) if len(told) else None
    fill = {"time": time, "quantity_mw": filled_mw, "price_eur": price_eur}
    runs.record(
        workspace.database, run, {"fills": pd.DataFrame([fill | {"known_at": deadlines.now}])}
    )


def _day_of(deadlines: Deadlines, time: pd.Timestamp) -> date:
    return deadlines.workspace.rules.market_calendar.day_of(time)
