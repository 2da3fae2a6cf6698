"""Signal files: the grid's frequency, or an AGC signal with times or seconds from its start."""

import pandas as pd

from connectors.files.numbers import read_numbers
from connectors.files.rows import Context, Read, required_times, without_repeats
from connectors.files.table import Table
from connectors.files.times import interval_minutes
from domain.errors import InputError
from domain.markets.primary import FREQUENCY, FREQUENCY_HZ, NOMINAL_HZ
from domain.markets.products import SECONDS_PER_CONTROL
from domain.timegrid import EPOCH

SIGNAL_COLUMNS = {"signal": (-1.0, 1.0), "set_point_mw": (-1e5, 1e5), FREQUENCY: FREQUENCY_HZ}
MAX_SECONDS = 366 * 86_400
MAX_STEP_S = 60


def read_signal(table: Table, context: Context) -> Read:
    """Ten-second means from -1 to 1. A set-point in MW is divided by its largest size.

    A frequency is kept as its distance from the nominal one, in Hz.
    """
    column = next((name for name in SIGNAL_COLUMNS if name in table), None)
    if column is None:
        raise InputError(
            f"{table.source}: the column signal (or set_point_mw, or {FREQUENCY}) is missing."
        )
    clock = "time" if "time" in table else "second"
    if column == FREQUENCY and clock != "time":
        raise InputError(f"{table.source}: {FREQUENCY} needs the column time.")
    ranges = {column: SIGNAL_COLUMNS[column]} | (
        {} if clock == "time" else {clock: (0, MAX_SECONDS)}
    )
    numbers = read_numbers(table, ranges)
    if clock == "time":
        time = required_times(table, clock, context.zone)
    else:
        table.refuse(numbers[clock].isna(), clock, "is not a second")
        time = EPOCH + pd.to_timedelta(numbers[clock], unit="s")
    value = numbers[column] - NOMINAL_HZ * (column == FREQUENCY)
    if column == "set_point_mw":
        value /= value.abs().max() or 1
    keep = without_repeats(table, clock, time.to_frame(), value.to_frame())
    step_s = 60 * interval_minutes(time, SECONDS_PER_CONTROL / 60)
    table.refuse(step_s > MAX_STEP_S, clock, f"starts a step of over {MAX_STEP_S} s")
    rows = pd.DataFrame({"time": time.dt.floor(f"{SECONDS_PER_CONTROL}s"), "value": value})
    rows = rows.loc[
        rows.index[keep].repeat((step_s[keep] / SECONDS_PER_CONTROL).round().clip(1).astype(int))
    ]
    control = pd.Timedelta(seconds=SECONDS_PER_CONTROL)
    rows["time"] += rows.groupby(level=0).cumcount() * control
    means = rows.dropna().groupby("time", as_index=False).mean()
    # A recording without times is named by its content, so that ingesting twice adds nothing.
    name = (
        "recorded"
        if clock == "time"
        else f"shape {pd.util.hash_pandas_object(means.round({'value': 6})).sum():x}"
    )
    name = FREQUENCY if column == FREQUENCY else name
    return {"signals": means.assign(name=name, known_at=means["time"] + control)}, [clock, column]
