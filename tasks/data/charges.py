"""The grid charges and levies that hold for some homes on a day."""

from datetime import date

import pandas as pd

from domain.config import Workspace
from domain.customers.charges import Charges
from domain.timegrid import Grid
from warehouse.database import reading
from warehouse.inputs.view import View
from warehouse.outputs import billing


def plain_charges(workspace: Workspace, customers: pd.Index, day: date, grid: Grid) -> Charges:
    """Whatever devices the homes have."""
    with reading(workspace.database) as connection:
        contracts = billing.contracts(connection)
    holders = workspace.tariffs().holders(contracts, customers, day)
    return Charges.of(holders, day, grid, workspace.rules.local_calendar)


def charges_for(workspace: Workspace, customers: pd.Index, day: date, grid: Grid) -> Charges:
    charges = plain_charges(workspace, customers, day, grid)
    if not charges.rebate_eur_mwh.any():
        return charges
    with reading(workspace.database) as connection:
        fleet = View(connection, workspace.rules.grid(day).start).fleet()
    return charges.at_the_margin(fleet, fleet.index.get_indexer(customers))
