"""Fleet files: a row for each home."""

import pandas as pd

from connectors.files.margins import BARE_TOTAL
from connectors.files.numbers import read_numbers, read_switch
from connectors.files.rows import (
    Context,
    Read,
    optional_times,
    read_ids,
    read_names,
    without_repeats,
)
from connectors.files.table import Table
from domain.devices.abilities import Abilities
from domain.devices.device_type import Choice, Column, Parameter
from domain.devices.fleet import PLACES, columns_of, parameters_of, with_defaults
from domain.devices.hours import parse_programme
from domain.devices.slots import FIRST, MOST_OF_A_TYPE, Slot
from domain.errors import InputError
from domain.markets.control_areas import area_named, areas_of
from domain.timegrid import EPOCH

_SLOTS = [Slot(first.position, n) for n in range(1, MOST_OF_A_TYPE + 1) for first in FIRST]
FLEET_COLUMNS = ("customer_id", *columns_of(_SLOTS), *PLACES)


def read_fleet(table: Table, context: Context) -> Read:
    if not any(name in table for name in FLEET_COLUMNS[1:]):
        raise InputError(
            f"{table.source}: a fleet file needs at least one of {', '.join(parameters_of())}. "
            "A meter file needs `time`, a charging file `plug_in`."
        )
    slots = [s for s in _SLOTS if s in FIRST or any(n in table for n in _own_columns(s))]
    parameters, columns = parameters_of(slots), columns_of(slots)
    ranges = {name: (p.low, p.high) for name, p in parameters.items() if name in table}
    given = read_numbers(table, ranges).reindex(columns=list(parameters))
    others = {
        name: _read_words(table, name, column)
        for name, column in columns.items()
        if name in table and name not in parameters
    }
    given = given.assign(customer_id=read_ids(table), **others)
    if "grid_location" in table:
        given["grid_location"] = read_names(table, "grid_location")
    if "control_area" in table:
        given["control_area"] = _read_areas(table, areas_of(context.rules))
    is_sum = given["customer_id"].str.fullmatch(BARE_TOTAL)
    table.refuse(is_sum, "customer_id", "looks like a row of totals among the homes; remove it")
    told = given.reindex(columns=list(columns))
    guesses = (slot.named(slot.type.guesses(slot.view(told))) for slot in slots)
    homes = with_defaults(given.assign(**{n: v for each in guesses for n, v in each.items()}))
    homes = homes.assign(known_at=optional_times(table, context.zone).fillna(EPOCH))
    for slot in slots:
        _check(table, slot, given, homes)
    for slot in slots[len(FIRST) :]:
        for name in _own_columns(slot):
            homes[name] = homes[name].where(homes[slot.size] > 0)
    keep = without_repeats(table, "customer_id", homes[["customer_id", "known_at"]], homes)
    return {"homes": homes[keep]}, list(FLEET_COLUMNS)


def _own_columns(slot: Slot) -> list[str]:
    return [name for name in slot.columns if name not in slot.type.shared]


def _check(table: Table, slot: Slot, given: pd.DataFrame, homes: pd.DataFrame) -> None:
    for name, column in slot.columns.items():
        if isinstance(column, Parameter) and column.required_with is not None:
            size = slot.key(column.required_with)
            table.refuse((given[size] > 0) & ~(given[name] > 0), size, f"needs {name} above zero")
    own = slot.view(homes)
    for fault in (*slot.type.faults(own), *Abilities(slot.type, own).faults()):
        names = [slot.key(name) for name in fault.columns]
        for name in [name for name in names if name in table][:1]:
            table.refuse(pd.Series(fault.homes, homes.index), name, fault.text.format(*names))


def _read_words(table: Table, name: str, column: Column) -> pd.Series:
    if not isinstance(column, Choice):
        return (read_switch if isinstance(column, bool) else _programme)(table, name)
    words = table.given(name).str.lower().str.replace(r"[\s/_]+", "-", regex=True)
    is_unknown = words.notna() & ~words.isin(column.words)
    table.refuse(is_unknown, name, f"is none of {', '.join(column.words)}")
    return words


def _read_areas(table: Table, areas: dict[str, str]) -> pd.Series:
    texts = table.given("control_area")
    names = texts.map({text: area_named(text, areas) for text in texts.dropna().unique()})
    cause = f"is none of {', '.join(areas)}" if areas else "is given, but this market has none"
    table.refuse(texts.notna() & names.isna(), "control_area", cause)
    return names


def _programme(table: Table, column: str) -> pd.Series:
    texts = table.given(column)
    for text in texts.dropna().unique():
        try:
            parse_programme(text)
        except ValueError:
            table.refuse(texts == text, column, "is not a list of hours like 0-8 18:30-24, or none")
    return texts
