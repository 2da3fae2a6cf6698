"""Meter files: household load and presence."""

from collections import Counter

import numpy as np
import pandas as pd

from connectors.files.numbers import read_numbers, read_switch
from connectors.files.rows import (
    Context,
    Read,
    known_ids,
    normal_id,
    optional_times,
    required_times,
    with_guesses,
    without_repeats,
)
from connectors.files.table import Table, plain_name
from connectors.files.times import interval_minutes
from domain.errors import InputError
from domain.series import RANGES
from domain.timegrid import STEP, STEP_MINUTES

MAX_LOAD_KW = 100_000
MAX_METER_MINUTES = 24 * 60


def read_meter(table: Table, context: Context) -> Read:
    """Household load: a row per home and interval, or a column of kWh for each home."""
    long = "customer_id" in table
    customer = known_ids(table, context) if long else pd.Series("", index=table.cells.index)
    time, stated = (
        required_times(table, "time", context.zone, customer),
        optional_times(table, context.zone),
    )
    if long:
        names = [name for name in ("load_kwh", "load_kw") if name in table][:1]
        if not names and "occupied" not in table:
            raise InputError(f"{table.source}: the column load_kwh (or load_kw) is missing.")
    else:
        owners = _home_columns(table, context)
        names = list(owners)
    values = read_numbers(table, dict.fromkeys(names, (0, MAX_LOAD_KW)))
    if long and "occupied" in table:
        values["occupied"] = read_switch(table, "occupied")
    keep = without_repeats(table, "time", pd.concat([customer, time, stated], axis=1), values)
    minutes = time.groupby(customer).transform(interval_minutes, STEP_MINUTES).astype(float)
    table.refuse(minutes > MAX_METER_MINUTES, "time", "starts an interval of more than a day")
    ends = time + pd.to_timedelta(minutes, unit="min")
    rows = pd.DataFrame(
        {"customer_id": customer, "time": time, "minutes": minutes, "known_at": stated}
    )

    def quarters(column: str, name: str, **changes: str) -> pd.DataFrame:
        value = values[column] * (1 if column in ("load_kw", "occupied") else 60 / minutes)
        return _by_quarter(rows.assign(value=value, ends=ends, **changes)[keep], name)

    loads = [
        quarters(name, "load_kw", **({} if long else {"customer_id": owners[name]}))
        for name in names
    ]
    datasets = {"readings": pd.concat(loads, ignore_index=True)} if loads else {}
    if "occupied" in values and long:
        datasets["occupancy"] = quarters("occupied", "occupied")
    return datasets, ["customer_id", "time", *values.columns]


def _by_quarter(rows: pd.DataFrame, name: str) -> pd.DataFrame:
    """Longer intervals are spread over their quarter-hours, and shorter ones averaged."""
    rows = rows.dropna(subset="value")
    counts = np.maximum(np.round(rows["minutes"] / STEP_MINUTES), 1).astype(int)
    spread = rows.loc[rows.index.repeat(counts)]
    spread = spread.assign(
        time=spread["time"].dt.floor(STEP) + spread.groupby(level=0).cumcount() * STEP
    )
    known_at = spread["known_at"].fillna(spread["ends"].dt.ceil(STEP))
    quarters = spread.assign(known_at=known_at).groupby(["customer_id", "time", "known_at"])
    return quarters["value"].mean().rename(name).reset_index()


def _home_columns(table: Table, context: Context) -> dict[str, str]:
    """The customer that each column names. Columns of remarks are left out."""
    folded = Counter(customer.casefold() for customer in context.customers)
    spellings = {c.casefold(): c for c in context.customers if folded[c.casefold()] == 1}
    owners, strangers = {}, []
    for name in table.cells:
        owner = spellings.get(normal_id(name).casefold(), normal_id(name))
        if plain_name(name) in ("time", "known_at"):
            continue
        if owner in context.customers:
            owners[name] = owner
        elif table.cells[name].str.match(r"[-+]?\d").any():
            strangers.append(name)
    if strangers or not owners:
        choices = [*RANGES, *sorted(context.customers)[:5000]]
        raise InputError(
            f"{table.source}: these columns are neither market or weather series nor customers of "
            f"the fleet: {with_guesses(strangers, choices) or 'none with numbers'}. "
            "A meter file needs its fleet file ingested with it or before."
        )
    return owners
