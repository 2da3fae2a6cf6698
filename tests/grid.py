"""Dimming signals and location limits, in hours from midnight."""

import numpy as np
import pandas as pd

from domain.devices.grid_limits import GridLimits
from domain.timegrid import HOUR
from tests.builders import MIDNIGHT

WALLBOX = {"ev_capacity_kwh": 40.0, "ev_power_kw": 11.0, "ev_efficiency": 1.0, "dimmable": True}


def _dated(rows, defaults):
    table = pd.DataFrame([defaults | row for row in rows], columns=[*defaults, "replaced_at"])
    times = ("time", "ends", "known_at", "replaced_at")
    return table.assign(**{name: MIDNIGHT + table[name].astype(float) * HOUR for name in times})


def limits_of(fleet, dimmings=(), locations=()):
    span = {"time": -24, "ends": 72, "known_at": -24}
    signal = {"customer_id": "", "grid_location": "", "limit_kw": np.nan, "reported": False}
    limit = {"grid_location": "unassigned", "max_import_kw": np.nan, "max_export_kw": np.nan}
    return GridLimits.of(fleet, _dated(dimmings, span | signal), _dated(locations, span | limit))
