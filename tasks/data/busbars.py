"""The losses and the cost of system services that a stage reckons with."""

from datetime import date

import numpy as np
import pandas as pd

from domain.config import Workspace
from domain.customers.charges import Charges
from domain.markets.busbars import BUSBAR_SERIES, Busbars, BusbarTerms, on_imports_eur_mwh, recalled
from domain.timegrid import Grid
from warehouse.inputs.view import View, as_of

NOT_PUBLISHED = "Where no {} is published, that of an earlier week or day stands in."
STATED = "No {} is known, so the rules' {:g} stands in."


def busbars_at(workspace: Workspace, day: date, time: pd.Timestamp, grid: Grid) -> Busbars:
    """On the terms of `day`, and on what was known when the market day of `time` began.

    So the plans, the controller and the meter's record of a day all have the same schedule.
    """
    rules = workspace.rules
    if (terms := rules.on(day).busbars) is None:
        return Busbars.at_the_meters(grid)
    with as_of(workspace.database, rules.grid(rules.market_calendar.day_of(time)).start) as view:
        return Busbars.expected(view.series(BUSBAR_SERIES, recalled(grid)), grid, terms)


def with_busbar_costs(charges: Charges, busbars: Busbars, price_eur_mwh: np.ndarray) -> Charges:
    """For plans, in which losses and system services count like charges on imports."""
    if not busbars.values.any(axis=None):
        return charges
    parts = on_imports_eur_mwh(busbars.values, price_eur_mwh)
    return charges.with_surcharge(np.sum(list(parts.values()), axis=0))


def settled_busbars(view: View, grid: Grid, terms: BusbarTerms | None) -> tuple[Busbars, list[str]]:
    """With notes on what is not published yet."""
    if terms is None:
        return Busbars.at_the_meters(grid), []
    known = view.series(BUSBAR_SERIES, recalled(grid))
    notes = [
        NOT_PUBLISHED.format(name) if values.count() else STATED.format(name, getattr(terms, name))
        for name in BUSBAR_SERIES
        if (values := known[name])[grid.start :].isna().any()
    ]
    return Busbars.expected(known, grid, terms), notes
