"""A controller of homes that pay grid charges."""

from dataclasses import replace

import numpy as np

from domain.config import Config
from optimization.control.mpc import Controller
from optimization.pools.assets import Assets
from tests.builders import (
    CALENDAR,
    bought,
    charges_of,
    scenarios_of,
)

FIELD = {"grid_eur_mwh": 150}


def controller_of(
    fleet, prices, awarded_kw=np.nan, objective="economic", tariff=FIELD, risks=1, **outlook
):
    assets = Assets(fleet, scenarios_of(fleet, **outlook), CALENDAR)
    assets = replace(assets, charges=charges_of(fleet, **tariff), imposed_risks=risks)
    config = Config(market={"name": "de"})
    return Controller(assets, prices, bought(awarded_kw), 15, objective, config)
