"""The grid charges and levies that hold for some homes on a day."""

from datetime import date

import pandas as pd

from domain.charges import Charges
from domain.config import Workspace
from domain.timegrid import Grid
from warehouse import billing
from warehouse.database import reading


def charges_for(workspace: Workspace, customers: pd.Index, day: date, grid: Grid) -> Charges:
    with reading(workspace.database) as connection:
        contracts = billing.contracts(connection)
    holders = workspace.tariffs().holders(contracts, customers, day)
    return Charges.of(holders, day, grid, workspace.rules.local_calendar)
