"""Open-Meteo's weather, as JSON or CSV."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from datetime import timedelta, timezone
from typing import Any

import numpy as np
import pandas as pd

from connectors.files.document import Document, UnrecognisedError, folded, plain_name
from connectors.files.table import Table, read_table
from connectors.publishers.publication import Publication, values
from connectors.publishers.tabular import intervals, numbers
from domain.errors import InputError
from domain.markets.series import IRRADIANCE, RADIATION, TEMPERATURE, WIND_RATIO

TILTED, HORIZONTAL = "global_tilted_irradiance", "shortwave_radiation"
HUB_WIND = "wind_speed_100m"
VARIABLES = {"temperature_2m": TEMPERATURE, TILTED: IRRADIANCE, HORIZONTAL: IRRADIANCE}
DRIVER_VARIABLES = {HUB_WIND: WIND_RATIO, HORIZONTAL: RADIATION}
# Assumed: the output of a region's turbines against the wind in m/s. They stop in a storm.
POWER_CURVE = {2.5: 0, 4: 0.05, 6: 0.22, 8: 0.5, 10: 0.78, 12: 0.93, 15: 1, 23: 1, 30: 0}
_M_S = {"m/s": 1, "km/h": 1 / 3.6, "kn": 1852 / 3600, "mp/h": 0.44704}
# A model's run is out some hours after the time that it starts from.
RUN_DELAY = pd.Timedelta(hours=6)
_HEADING = re.compile(
    rf"(?P<variable>{'|'.join(VARIABLES | DRIVER_VARIABLES)})"
    r"(?:_previous_day(?P<days>[1-7]))?(?: ?\((?P<unit>.*)\))?"
)
_OFFSET = "utc_offset_seconds"


def read(document: Document) -> Publication | None:
    found = _from_json(document, _places(document)) if _is_json(document) else _from_csv(document)
    return found and _read_place(document, *found, VARIABLES)


def read_mean(
    document: Document, weights: Sequence[float], variables: dict[str, str]
) -> Publication | None:
    """The weighted mean over a reply's places, in the hours for which all have a value."""
    if not (places := _places(document) if _is_json(document) else []):
        return None
    if len(places) != len(weights):
        raise InputError(f"{document.source} holds {len(places)} places, not {len(weights)}.")
    with _as_damage(document):
        hourly = places[0].get("hourly", {"time": []})
        if any(place.get("hourly", hourly)["time"] != hourly["time"] for place in places):
            raise ValueError("its places have different times")
        means = {"time": hourly["time"]}
        for name in hourly.keys() - {"time"}:
            table = np.array([place["hourly"][name] for place in places], float)
            if name.startswith(HUB_WIND):
                table = _output_ratio(table, places[0]["hourly_units"][name])
            mean = np.average(table, axis=0, weights=weights).round(4)
            means[name] = [None if np.isnan(value) else value for value in mean.tolist()]
    found = _from_json(document, [places[0] | {"hourly": means}])
    return found and Publication(_read_place(document, *found, variables).rows)


def _output_ratio(speed: np.ndarray, unit: str) -> np.ndarray:
    if unit not in _M_S:
        raise ValueError(f"{unit!r} is no known unit of speed")
    return np.interp(speed * _M_S[unit], list(POWER_CURVE), list(POWER_CURVE.values()))


def _read_place(
    document: Document, site: Table, tables: list[Table], variables: dict[str, str]
) -> Publication:
    if len(site.cells) > 1:
        raise InputError(f"{document.source}: it holds several places. Ask for one at a time.")
    place = numbers(site, ["latitude", "longitude", _OFFSET]).iloc[0]
    if not abs(place[_OFFSET]) <= 14 * 3600:
        raise InputError(f"{document.source}: {_OFFSET} is not the offset of a time zone.")
    # Even in a named zone, all of a reply's times have the offset in force when it was asked for.
    zone = timezone(timedelta(seconds=place[_OFFSET]))
    parts = [_read_block(table, zone, variables) for table in tables]
    if not any(len(part.rows) for part in parts):
        raise UnrecognisedError(
            f"{document.source}: this Open-Meteo file has no values by hour or quarter-hour of "
            f"{', '.join(variables)}."
        )
    whole = Publication.joined(parts)
    rows = whole.rows
    rows = rows[rows["minutes"] == rows.groupby("name")["minutes"].transform("min")]
    where = f"This is the weather at {place['latitude']:.2f}, {place['longitude']:.2f}."
    return Publication.of([rows], [where, *whole.notes])


def _is_json(document: Document) -> bool:
    return document.starts_with("{", "[{", "[\n")


def _places(document: Document) -> list[dict[str, Any]]:
    """Empty if this JSON is not Open-Meteo's."""
    reply = document.json()
    places = reply if isinstance(reply, list) else [reply]
    return places * all(isinstance(place, dict) and _OFFSET in place for place in places)


@contextmanager
def _as_damage(document: Document) -> Iterator[None]:
    try:
        yield
    except (KeyError, TypeError, ValueError, AttributeError) as error:
        raise InputError(f"{document.source}: this Open-Meteo reply is damaged: {error}.") from None


def _from_json(
    document: Document, places: list[dict[str, Any]]
) -> tuple[Table, list[Table]] | None:
    if not places:
        return None
    with _as_damage(document):
        site = {key: [p[key] for p in places] for key in ("latitude", "longitude", _OFFSET)}
        tables = []
        for block in places[0].keys() & {"minutely_15", "hourly"}:
            units, columns = places[0].get(f"{block}_units", {}), places[0][block]
            named = {f"{name} ({units.get(name, '')})": columns[name] for name in columns}
            tables.append(Table.of_values(document.source, named | {"time": columns["time"]}))
    return Table.of_values(document.source, site), tables


def _from_csv(document: Document) -> tuple[Table, list[Table]] | None:
    """The place comes first, then a table for each step that was asked for."""
    header = document.header(lambda names: {"latitude", "longitude", _OFFSET} <= set(names))
    if header is None:
        return None
    starts = [
        line - 1
        for line, row in document.rows(header)
        if "time" in map(plain_name, row) or line == header.line + 1
    ]
    lines = document.text.split("\n")
    tables = []
    for start, end in zip(starts, [*starts[1:], len(lines)], strict=True):
        block = replace(document, text="\n".join(lines[:end]))
        tables.append(read_table(block, replace(header, line=start), habit=",."))
    # A table of one row is the current weather, which stands for no whole interval.
    return tables[0], [table for table in tables[1:] if len(table.cells) > 1]


def _read_block(table: Table, zone: timezone, variables: dict[str, str]) -> Publication:
    headings = {column: _HEADING.fullmatch(folded(column)) for column in table.cells}
    known = {c: found for c, found in headings.items() if found and found["variable"] in variables}
    if any(heading["variable"] == TILTED for heading in known.values()):
        known = {c: heading for c, heading in known.items() if heading["variable"] != HORIZONTAL}
    if not known or table.cells.empty:
        return Publication.of([])
    time, minutes = intervals(table, "time", zone, 60)
    found, frames, notes = numbers(table, known), [], []
    for column, heading in known.items():
        name, value, start = variables[heading["variable"]], found[column], time
        if name in (IRRADIANCE, RADIATION):
            # Radiation is the mean of the interval that ends at its stamp.
            start = time - pd.to_timedelta(minutes, unit="min")
        elif (heading["unit"] or "").endswith("f"):
            value = ((value - 32) / 1.8).round(2)
        rows = values(name, start, minutes, value)
        if heading["days"]:
            rows["issued"] = time - pd.Timedelta(days=int(heading["days"])) + RUN_DELAY
        frames.append(rows)
        if (heading["variable"], name) == (HORIZONTAL, IRRADIANCE):
            notes.append(
                f"{HORIZONTAL} is for a horizontal plane, so it understates tilted panels in "
                f"winter. Ask Open-Meteo for {TILTED} instead."
            )
    return Publication.of(frames, notes)
