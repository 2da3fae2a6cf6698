"""Indicators of Red Eléctrica's ESIOS, from its API or its web site."""

from dataclasses import dataclass
from datetime import date

import numpy as np
import pandas as pd

from connectors.files.document import Document, UnrecognisedError, folded
from connectors.files.rows import required_times
from connectors.files.table import Table, read_table
from connectors.publishers.areas import area_of
from connectors.publishers.publication import Publication, mean_mw, values
from connectors.publishers.tabular import IBERIAN_ZONE, numbers
from domain.errors import InputError
from domain.markets.series import DAY_AHEAD, FEED_IN, INTRADAY, LONG, RETAIL, SHORT
from domain.timegrid import STEP_MINUTES, STEPS_PER_HOUR

_SPLIT_BAND, _ONE_TERTIARY_PRICE = date(2024, 11, 20), date(2024, 12, 10)
_AREAS = {"": "ES", "1": "PT", "2": "FR", "3": "ES", "8741": "ES", "8826": "DE"}


@dataclass(frozen=True)
class Indicator:
    id: int
    series: str
    since: date = date.min
    before: date = date.max
    factor: float = 1
    """To our unit."""
    plus: tuple[int, ...] = ()
    """Those whose quarter-hours are added to its own."""

    def holds_on(self, day: date) -> bool:
        return self.since <= day < self.before


# Of several for a series and day, the first is the one that is fetched.
INDICATORS = (
    Indicator(600, DAY_AHEAD),
    Indicator(686, LONG),
    Indicator(687, SHORT),
    Indicator(763, LONG),
    Indicator(764, SHORT),
    *(Indicator(612 + number, name) for number, name in enumerate(INTRADAY)),
    Indicator(634, "afrr_down_capacity_eur_mw_h", before=_SPLIT_BAND),
    Indicator(634, "afrr_up_capacity_eur_mw_h", before=_SPLIT_BAND),
    # Per MW and quarter-hour, as inferred from P.O. 14.4, section 17.
    Indicator(634, "afrr_down_capacity_eur_mw_h", since=_SPLIT_BAND, factor=STEPS_PER_HOUR),
    Indicator(2130, "afrr_up_capacity_eur_mw_h", since=_SPLIT_BAND, factor=STEPS_PER_HOUR),
    Indicator(632, "afrr_up_procured_mw"),
    Indicator(633, "afrr_down_procured_mw"),
    Indicator(680, "afrr_up_activated_mw"),
    Indicator(681, "afrr_down_activated_mw"),
    Indicator(682, "afrr_up_energy_eur_mwh"),
    Indicator(683, "afrr_down_energy_eur_mwh"),
    # Scheduled and direct activations. The ids are from secondary sources.
    Indicator(10395, "mfrr_up_activated_mw", since=_ONE_TERTIARY_PRICE, plus=(10396,)),
    Indicator(10394, "mfrr_down_activated_mw", since=_ONE_TERTIARY_PRICE, plus=(10397,)),
    Indicator(675, "mfrr_up_activated_mw"),
    Indicator(674, "mfrr_down_activated_mw"),
    Indicator(677, "mfrr_up_energy_eur_mwh", before=_ONE_TERTIARY_PRICE),
    Indicator(676, "mfrr_down_energy_eur_mwh", before=_ONE_TERTIARY_PRICE),
    Indicator(2197, "mfrr_up_energy_eur_mwh", since=_ONE_TERTIARY_PRICE),
    Indicator(2197, "mfrr_down_energy_eur_mwh", since=_ONE_TERTIARY_PRICE),
    *(Indicator(number, "load_forecast_mw") for number in (1775, 460, 544)),
    *(Indicator(number, "wind_forecast_mw") for number in (1777, 541)),
    *(Indicator(number, "solar_forecast_mw") for number in (542, 10034)),
    Indicator(1001, RETAIL),
    Indicator(1739, FEED_IN),
)
_WHOLE_OF = {part: each for each in INDICATORS for part in each.plus}
_READ = [*(each.id for each in INDICATORS), *_WHOLE_OF]
SCHEDULED_ONLY = "Without indicator {}, {} has the scheduled activations and not the direct ones."


def read(document: Document) -> Publication | None:
    """A part of a sum counts only beside the indicator that it is added to."""
    if (found := read_parts(document)) is None:
        return None
    for part, whole in _WHOLE_OF.items():
        if part in found and whole.id not in found:
            raise UnrecognisedError(
                f"{document.source}: ESIOS indicator {part} is only a part of {whole.series}. "
                f"Export it in one file with {whole.id}."
            )
    return added_up(found)


def read_parts(document: Document) -> dict[int, pd.DataFrame] | None:
    """The rows of each indicator."""
    if document.starts_with("{"):
        reply = document.json().get("indicator")
        return None if reply is None else _read_reply(document.source, reply)
    header = document.header(lambda names: {"id", "name", "value", "datetime"} <= set(names))
    return _read_values(read_table(document, header, habit=";."), None) if header else None


def added_up(found: dict[int, pd.DataFrame]) -> Publication:
    """Either part of a sum has a value only where reserve was called in its way."""
    frames, notes = {n: rows for n, rows in found.items() if n not in _WHOLE_OF}, []
    for whole in (each for each in INDICATORS if each.plus and each.id in found):
        notes += [SCHEDULED_ONLY.format(n, whole.series) for n in whole.plus if n not in found]
        parts = [found[n].drop_duplicates() for n in (whole.id, *whole.plus) if n in found]
        if parts := [part for part in parts if len(part)]:
            keys = ["name", "area", "time", "minutes"]
            # Two values of one part for a time stay two, so that they are refused.
            rows = pd.concat(part.assign(nth=part.groupby(keys).cumcount()) for part in parts)
            sums = rows.groupby([*keys, "nth"])["value"].sum(min_count=1)
            frames[whole.id] = sums.reset_index().assign(version=1)
    return Publication.of(frames.values(), notes)


def _read_reply(source: str, indicator: dict) -> dict[int, pd.DataFrame]:
    try:
        listed = indicator["values"]
        columns = {
            "id": [indicator["id"]] * len(listed),
            "name": [indicator.get("name")] * len(listed),
            "geoid": [entry.get("geo_id") for entry in listed],
            "geoname": [entry.get("geo_name") for entry in listed],
            "value": [entry["value"] for entry in listed],
            # Replies give both of autumn's repeated hours the same datetime_utc.
            "datetime": [entry["datetime"] for entry in listed],
        }
        magnitude = folded(" ".join(entry["name"] for entry in indicator.get("magnitud") or []))
    except (KeyError, TypeError, AttributeError) as error:
        raise InputError(
            f"{source}: this is not an ESIOS indicator with values: {error}."
        ) from None
    if not listed:
        return {n: pd.DataFrame() for n in _READ if n == indicator.get("id")}
    return _read_values(Table.of_values(source, columns), magnitude or None)


def _read_values(table: Table, magnitude: str | None) -> dict[int, pd.DataFrame]:
    ids = table.text("id").str.removesuffix(".0")
    if not ids.isin([str(number) for number in _READ]).any():
        raise UnrecognisedError(
            f"{table.source}: this is ESIOS indicator {ids.iloc[0][:20]}, "
            f"{table.text('name').iloc[0][:100]!r}, for which flexbid has no series."
        )
    area = _areas(table)
    time = required_times(table, "datetime", IBERIAN_ZONE, ids + area)
    value, local = numbers(table, ["value"])["value"], time.dt.tz_convert(IBERIAN_ZONE)
    if len(time) > 1 and (local == local.dt.normalize()).all() and time.nunique() > 1:
        raise InputError(f"{table.source}: it has one value a day. Export it in its own step.")
    # Some series have a value only where reserve was called, so gaps say nothing of the step.
    # Steps have only ever got finer, which settles a day that has few values.
    day = local.dt.date
    minutes = local.dt.minute.groupby([ids, day]).transform(lambda m: np.gcd.reduce([60, *m]))
    minutes = minutes[time.sort_values().index].groupby(ids).cummin()[time.index]
    frames: dict[int, list[pd.DataFrame]] = {}
    for indicator, number in ((each, n) for each in INDICATORS for n in (each.id, *each.plus)):
        if (ours := ids == str(number)).any():
            found, step = value * indicator.factor, STEP_MINUTES if indicator.plus else minutes
            if indicator.series.endswith("_activated_mw"):
                is_power = "potencia" in (magnitude or "")
                found = value.abs() if is_power else mean_mw(value.abs(), step)
            rows = values(indicator.series, time, step, found, area)
            frames.setdefault(number, []).append(rows[ours & day.map(indicator.holds_on)])
    return {number: pd.concat(parts) for number, parts in frames.items()}


def _areas(table: Table) -> pd.Series:
    blank = pd.Series("", table.cells.index, dtype=str)
    code, name = (table.given(c).fillna("") if c in table else blank for c in ("geoid", "geoname"))
    named = name.map({text: area_of(text) for text in name.unique()})
    return code.str.removesuffix(".0").map(_AREAS).fillna(named.where(named != "", code))
