"""What comes in: series, homes, readings, contracts, calls and grid limits."""

import numpy as np
import pandera.pandas as pa

from domain.customers.tenants import DETAILS
from domain.devices.device_type import Choice, Column, Parameter
from domain.devices.fleet import columns_of
from domain.devices.grid_limits import DIMMINGS, LIMIT_COLUMNS, LOCATION_LIMITS, SIGNAL_KEYS
from domain.devices.slots import MOST_OF_A_TYPE
from domain.markets.series import RANGES
from domain.schemas.columns import (
    DIRECTION,
    FLAG,
    KNOWN,
    ORDERS,
    READING,
    REAL,
    SIZE,
    TEXT,
    TIME,
    dataset,
    instant,
    number,
    rule,
)


def _of_fleet(column: Column) -> pa.Column:
    if isinstance(column, Parameter):
        return number(column.low, column.high, nullable=bool(np.isnan(column.default)))
    if isinstance(column, Choice):
        return pa.Column(checks=pa.Check.isin(column.words))
    return FLAG if isinstance(column, bool) else TEXT


SCHEMAS = {
    "series": dataset(
        {
            "name": pa.Column(checks=pa.Check.isin(list(RANGES))),
            "time": TIME,
            "minutes": number(1e-3),
            "value": REAL,
            **KNOWN,
        },
        ["name", "time", "known_at"],
    ),
    "homes": dataset(
        {
            "customer_id": TEXT,
            **{name: _of_fleet(column) for name, column in columns_of().items()},
            "grid_location": TEXT,
            "control_area": pa.Column(str),
            **KNOWN,
        },
        ["customer_id", "known_at"],
        rule("comfort_min_c < comfort_max_c", lambda f: f["comfort_min_c"] < f["comfort_max_c"]),
    ),
    "readings": dataset({**READING, "load_kw": SIZE}, []),
    "net_readings": dataset({**READING, "net_kw": REAL}, []),
    "set_aside": dataset(
        {
            **dict.fromkeys(("dataset", "subject", "unit", "cause"), TEXT),
            "time": TIME,
            "value": pa.Column(nullable=True),
        },
        [],
    ),
    "occupancy": dataset(
        {"customer_id": TEXT, "time": TIME, "occupied": number(0, 1), **KNOWN}, []
    ),
    "sessions": dataset(
        {
            "customer_id": TEXT,
            "plug_in": TIME,
            "plug_out": instant(nullable=True),
            "departure": instant(nullable=True),
            "energy_kwh": SIZE,
            "charger": number(1, MOST_OF_A_TYPE),
            **KNOWN,
        },
        ["customer_id", "plug_in", "known_at"],
        rule("plug_in <= plug_out", lambda f: ~(f["plug_out"] < f["plug_in"])),
    ),
    "contracts": dataset(
        {
            **dict.fromkeys(("customer_id", "valid_from", "tariff"), TEXT),
            **dict.fromkeys(("valid_to", *DETAILS), pa.Column(nullable=True)),
            "starts": TIME,
            "ends": instant(nullable=True),
            **KNOWN,
        },
        ["customer_id", "valid_from"],
        rule("valid_from <= valid_to", lambda f: ~(f["valid_to"] < f["valid_from"])),
    ),
    "activations": dataset(
        {"product": ORDERS["product"], "time": TIME, "quantity_mw": SIZE, **KNOWN},
        ["product", "time"],
    ),
    "merit_orders": dataset(
        {
            "product": ORDERS["product"],
            "time": TIME,
            "minutes": SIZE,
            "share": number(0, 1),
            "price_eur_mwh": REAL,
            **KNOWN,
        },
        ["product", "time", "share"],
    ),
    "demand_curves": dataset(
        {
            "time": TIME,
            "minutes": SIZE,
            **dict.fromkeys(("extra_demand_mw", "price_eur_mwh"), REAL),
            **KNOWN,
        },
        ["time", "extra_demand_mw"],
    ),
    "calls": dataset(
        {
            **dict.fromkeys(("call_id", "grid_location"), TEXT),
            **dict.fromkeys(("time", "ends"), TIME),
            "direction": DIRECTION,
            "power_kw": SIZE,
            "max_price_eur_mwh": number(nullable=True),
            **dict.fromkeys(("customer_id", "device"), pa.Column(nullable=True)),
            **KNOWN,
        },
        ["call_id"],
        rule("time < ends", lambda f: f["time"] < f["ends"]),
    ),
    DIMMINGS: dataset(
        {
            **dict.fromkeys(("customer_id", "grid_location"), TEXT),
            **dict.fromkeys(("time", "ends"), TIME),
            "limit_kw": number(0, nullable=True),
            "reported": FLAG,
            **KNOWN,
        },
        [*SIGNAL_KEYS, "known_at"],
        rule("time <= ends", lambda f: f["time"] <= f["ends"]),
    ),
    LOCATION_LIMITS: dataset(
        {
            "grid_location": TEXT,
            **dict.fromkeys(("time", "ends"), TIME),
            **dict.fromkeys(LIMIT_COLUMNS, number(0, nullable=True)),
            **KNOWN,
        },
        ["grid_location", "time", "known_at"],
        rule("time < ends", lambda f: f["time"] < f["ends"]),
    ),
    "fits": dataset(
        {
            **dict.fromkeys(("customer_id", "device", "name", "sheet"), TEXT),
            **dict.fromkeys(("value", "stated"), number(nullable=True)),
            "error": number(0, nullable=True),
            "hours": SIZE,
            "note": pa.Column(nullable=True),
        },
        ["customer_id", "name"],
    ),
    "fit_sums": dataset(dict.fromkeys(("customer_id", "device", "sheet", "sums"), TEXT), []),
    "signals": dataset(
        {"name": TEXT, "time": TIME, "value": number(-3, 3), **KNOWN}, ["name", "time"]
    ),
}
