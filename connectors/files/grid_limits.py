"""A grid operator's dimming signals, and its limits for grid locations."""

import re
from collections.abc import Collection

import pandas as pd

from connectors.files.document import plain_name
from connectors.files.numbers import read_numbers
from connectors.files.rows import (
    Context,
    Read,
    optional_times,
    read_names,
    required_times,
    without_repeats,
)
from connectors.files.table import Table
from domain.devices.grid_limits import ANY, DIMMINGS, LIMIT_COLUMNS, LOCATION_LIMITS, SIGNAL_KEYS
from domain.errors import InputError
from domain.timegrid import DAY, EPOCH

DIMMING_COLUMNS = ("dimmed_from", "dimmed_until", "customer_id", "grid_location", "limit_kw")
LOCATION_COLUMNS = ("grid_location", *LIMIT_COLUMNS, "limited_from", "limited_until")
GRID_TIMES = (*DIMMING_COLUMNS[:2], *LOCATION_COLUMNS[-2:])
LONGEST_DIMMING = 31 * DAY
NO_END = pd.Timestamp("2200-01-01", tz="UTC")
# A column of remarks does no harm, but a misnamed address would dim every home.
_MEANT = re.compile("limit|max|power|[km]w|loc|custom|home|feeder|from|until|start|end$|valid")


def grid_kind(names: Collection[str] | Table) -> str | None:
    if any(name in names for name in DIMMING_COLUMNS[:2]):
        return "dimming"
    return "grid-limits" if any(name in names for name in LIMIT_COLUMNS) else None


def dated_in(names: list[str]) -> tuple[int, ...]:
    """The place of the column in which every row has a time, if there is one."""
    return (names.index(GRID_TIMES[0]),) if GRID_TIMES[0] in names else ()


def read_dimmings(table: Table, context: Context) -> Read:
    rows = signals_in(table, context.zone, context.homes)
    return {DIMMINGS: rows}, [*DIMMING_COLUMNS, "reported"]


def signals_in(table: Table, zone: str, homes: pd.DataFrame) -> pd.DataFrame:
    """The dataset `dimmings`. `homes` has grid_location and dimmable, by customer."""
    table = _completed(table, DIMMING_COLUMNS, DIMMING_COLUMNS[2:])
    start, end = (required_times(table, name, zone, events=True) for name in DIMMING_COLUMNS[:2])
    table.refuse(end < start, "dimmed_until", "is before dimmed_from")
    table.refuse(end - start > LONGEST_DIMMING, "dimmed_until", "is over 31 days after its start")
    customer, location = read_names(table, "customer_id"), _locations(table, homes)
    is_named, own = customer.notna(), homes.reindex(customer).set_axis(customer.index)
    for bad, column, cause in (
        (own["grid_location"].isna(), "customer_id", "is not in the fleet"),
        (own["dimmable"].ne(True), "customer_id", "is not dimmable by the fleet file"),
        (
            location.notna() & (location != own["grid_location"]),
            "grid_location",
            "is not this customer's",
        ),
    ):
        table.refuse(is_named & bad, column, cause)
    if not homes["dimmable"].any():
        raise InputError(f"{table.source}: no home is dimmable by the fleet file.")
    rows = pd.DataFrame(
        {
            "customer_id": customer.fillna(ANY),
            "grid_location": location.mask(is_named).fillna(ANY),
            "time": start,
            "ends": end,
            "limit_kw": read_numbers(table, {"limit_kw": (0, 2000)})["limit_kw"],
            "reported": False,
            "known_at": optional_times(table, zone).fillna(start),
        }
    )
    return rows[without_repeats(table, "dimmed_from", rows[[*SIGNAL_KEYS, "known_at"]], rows)]


def read_location_limits(table: Table, context: Context) -> Read:
    table = _completed(table, LOCATION_COLUMNS, LOCATION_COLUMNS[1:])
    location = _locations(table, context.homes)
    table.refuse(location.isna(), "grid_location", "names no location")
    start, end = (optional_times(table, context.zone, name) for name in LOCATION_COLUMNS[-2:])
    table.refuse(end <= start, "limited_until", "is not after limited_from")
    rows = read_numbers(table, dict.fromkeys(LIMIT_COLUMNS, (0, 1e7))).assign(
        grid_location=location,
        time=start.fillna(EPOCH),
        ends=end.fillna(NO_END),
        known_at=optional_times(table, context.zone).fillna(EPOCH),
    )
    keep = without_repeats(
        table, "grid_location", rows[["grid_location", "time", "known_at"]], rows
    )
    return {LOCATION_LIMITS: rows[keep]}, list(LOCATION_COLUMNS)


def _completed(table: Table, columns: tuple[str, ...], optional: tuple[str, ...]) -> Table:
    for name in table.cells:
        if plain_name(name) not in columns and _MEANT.search(plain_name(name)):
            raise InputError(f"{table.source}: {name[:60]!r} is none of {', '.join(columns)}.")
    return table.with_columns(**{name: "" for name in optional if name not in table})


def _locations(table: Table, homes: pd.DataFrame) -> pd.Series:
    location = read_names(table, "grid_location")
    is_unknown = location.notna() & ~location.isin(set(homes["grid_location"]))
    table.refuse(is_unknown, "grid_location", "has no home of the fleet")
    return location
