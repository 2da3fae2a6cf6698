"""Charging files: a row for each stay of a car at its charger."""

import pandas as pd

from connectors.files.numbers import read_numbers
from connectors.files.rows import (
    Context,
    Read,
    known_ids,
    optional_times,
    required_times,
    without_repeats,
)
from connectors.files.table import Table
from connectors.files.times import read_times


def read_charging(table: Table, context: Context) -> Read:
    customer = known_ids(table, context)
    plug_in = required_times(table, "plug_in", context.zone, events=True)
    plug_out = read_times(table, "plug_out", context.zone, events=True)
    table.refuse(plug_out < plug_in, "plug_out", "is before plug_in")
    departure = optional_times(table, context.zone, "departure")
    table.refuse(departure < plug_in, "departure", "is before plug_in")
    energy_kwh = read_numbers(table, {"energy_kwh": (0, 1000)})["energy_kwh"]
    table.refuse(energy_kwh.isna(), "energy_kwh", "leaves the session without its energy")
    sessions = pd.DataFrame(
        {
            "customer_id": customer,
            "plug_in": plug_in,
            "plug_out": plug_out,
            "departure": departure,
            "energy_kwh": energy_kwh,
            "known_at": optional_times(table, context.zone).fillna(plug_in),
        }
    )
    keep = without_repeats(
        table, "plug_in", sessions[["customer_id", "plug_in", "known_at"]], sessions
    )
    return {"sessions": sessions[keep]}, list(sessions.columns)
