"""The kinds of file that can be ingested, each read into the warehouse's datasets."""

import difflib
import unicodedata
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd

from connectors.files.numbers import read_numbers, read_switch
from connectors.files.table import Table, plain_name, read_table
from connectors.files.times import has_local_times, interval_minutes, read_times
from domain.errors import InputError
from domain.fleet import PARAMETERS, PROGRAMMES, SWITCHES, parse_programme, with_defaults
from domain.rules import Rules
from domain.series import RANGES, WEATHER
from domain.timegrid import EPOCH, STEP, STEP_MINUTES

KINDS = ("market", "weather", "fleet", "meter", "charging")
MAX_ID_LENGTH = 200
MAX_LOAD_KW = 100_000
MAX_METER_MINUTES = 24 * 60
_FLEET_COLUMNS = ("customer_id", *PARAMETERS, *SWITCHES, *PROGRAMMES)
_EXPECTED = (
    "Market, weather and meter files need a column `time`; fleet and charging files `customer_id`."
)


@dataclass
class Parsed:
    kind: str
    datasets: dict[str, pd.DataFrame]
    states_known_at: bool
    notes: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class Context:
    rules: Rules
    zone: str
    """For times without an offset."""
    customers: set[str]


def open_file(path: Path, kind: str | None) -> tuple[Table, str]:
    """A file's cells and its kind, detected from the columns unless it is given."""
    if kind is not None and kind not in KINDS:
        raise InputError(f"There is no kind {kind!r}. Choose from: {', '.join(KINDS)}.")
    table = read_table(path, lambda names: "time" in names or "customer_id" in names, _EXPECTED)
    if kind:
        return table, kind
    if "plug_in" in table:
        return table, "charging"
    if "time" not in table:
        return table, "fleet"
    known = {name for name in RANGES if name in table}
    if known:
        return table, "weather" if known <= set(WEATHER) else "market"
    return table, "meter"


def parse(table: Table, kind: str, context: Context) -> Parsed:
    readers = {"fleet": _fleet, "meter": _meter, "charging": _charging}
    datasets, used = readers.get(kind, _series)(table, context)
    if not any(len(frame) for frame in datasets.values()):
        raise InputError(f"{table.source}: every value is empty.")
    parsed = Parsed(kind, datasets, "known_at" in table)
    unused = [
        name
        for name in table.cells
        if name not in used and plain_name(name) not in (*used, "known_at")
    ]
    if unused:
        parsed.notes.append(
            f"Columns left out: {_with_guesses(unused, [*RANGES, *_FLEET_COLUMNS])}."
        )
    if any(name in table and has_local_times(table, name) for name in ("time", "plug_in")):
        parsed.notes.append(f"Times without an offset are taken as {context.zone}.")
    if kind == "charging":
        endless = datasets["sessions"][["plug_out", "departure"]].isna().all(axis=1).sum()
        parsed.notes += [f"{endless} sessions have no end: stored, but not used."] * bool(endless)
    return parsed


_Read = tuple[dict[str, pd.DataFrame], list[str]]


def _series(table: Table, context: Context) -> _Read:
    ranges = {name: limits for name, limits in RANGES.items() if name in table}
    if not ranges:
        others = _with_guesses([n for n in table.cells if plain_name(n) != "time"], list(RANGES))
        raise InputError(f"{table.source}: no market or weather column among: {others}.")
    time, stated = _required_times(table, "time", context.zone), _stated(table, context.zone)
    values = read_numbers(table, ranges)
    keep = _without_repeats(table, "time", pd.concat([time, stated], axis=1), values)
    rows = series_rows(time[keep], values[keep], context.rules, stated[keep])
    return {"series": rows}, ["time", *ranges]


def series_rows(
    time: pd.Series, values: pd.DataFrame, rules: Rules, stated: pd.Series | None = None
) -> pd.DataFrame:
    """A wide table as the dataset `series`. Unless `stated`, the calendar says when it was out."""
    minutes = interval_minutes(time, rules.on(time.iloc[0].date()).day_ahead_minutes)
    frames = []
    for name in values:
        known_at = rules.known_at(name, time, minutes)
        known_at = known_at if stated is None else stated.fillna(known_at)
        columns = {"time": time, "minutes": minutes, "value": values[name], "known_at": known_at}
        frames.append(pd.DataFrame({"name": name, **columns}).dropna())
    return pd.concat(frames, ignore_index=True)


def _fleet(table: Table, context: Context) -> _Read:
    if not any(name in table for name in _FLEET_COLUMNS[1:]):
        raise InputError(
            f"{table.source}: a fleet file needs at least one of {', '.join(PARAMETERS)}. "
            "A meter file needs `time`, a charging file `plug_in`."
        )
    ranges = {name: (p.low, p.high) for name, p in PARAMETERS.items() if name in table}
    given = (
        read_numbers(table, ranges)
        .reindex(columns=list(PARAMETERS))
        .assign(
            customer_id=_ids(table),
            **{name: read_switch(table, name) for name in SWITCHES if name in table},
            **{name: _programme(table, name) for name in PROGRAMMES if name in table},
        )
    )
    for name, parameter in PARAMETERS.items():
        if parameter.required_with is not None:
            lacking = (given[parameter.required_with] > 0) & ~(given[name] > 0)
            table.refuse(lacking, parameter.required_with, f"needs a {name} above zero")
    homes = with_defaults(given).assign(known_at=_stated(table, context.zone).fillna(EPOCH))
    for low, high, wrong in (
        ("comfort_min_c", "comfort_max_c", np.greater_equal),
        ("ev_min_share", "ev_target_share", np.greater),
    ):
        column = low if low in table else high
        table.refuse(wrong(homes[low], homes[high]), column, f"leaves no room from {low} to {high}")
    keep = _without_repeats(table, "customer_id", homes[["customer_id", "known_at"]], homes)
    return {"homes": homes[keep]}, list(_FLEET_COLUMNS)


def _meter(table: Table, context: Context) -> _Read:
    """Household load: a row per home and interval, or a column of kWh for each home."""
    long = "customer_id" in table
    customer = _known_ids(table, context) if long else pd.Series("", index=table.cells.index)
    time, stated = (
        _required_times(table, "time", context.zone, customer),
        _stated(table, context.zone),
    )
    if long:
        names = [name for name in ("load_kwh", "load_kw") if name in table][:1]
        if not names and "occupied" not in table:
            raise InputError(f"{table.source}: the column load_kwh (or load_kw) is missing.")
    else:
        names = _home_columns(table, context)
    values = read_numbers(table, dict.fromkeys(names, (0, MAX_LOAD_KW)))
    if long and "occupied" in table:
        values["occupied"] = read_switch(table, "occupied")
    keep = _without_repeats(table, "time", pd.concat([customer, time, stated], axis=1), values)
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
        quarters(name, "load_kw", **({} if long else {"customer_id": _normal_id(name)}))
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


def _home_columns(table: Table, context: Context) -> list[str]:
    names = [name for name in table.cells if plain_name(name) not in ("time", "known_at")]
    strangers = [name for name in names if _normal_id(name) not in context.customers]
    if strangers or not names:
        choices = [*RANGES, *sorted(context.customers)[:5000]]
        raise InputError(
            f"{table.source}: these columns are neither market or weather series nor customers of "
            f"the fleet: {_with_guesses(strangers, choices) or 'none but time'}. "
            "A meter file needs its fleet file ingested with it or before."
        )
    return names


def _charging(table: Table, context: Context) -> _Read:
    customer = _known_ids(table, context)
    plug_in = _required_times(table, "plug_in", context.zone, events=True)
    plug_out = read_times(table, "plug_out", context.zone, events=True)
    table.refuse(plug_out < plug_in, "plug_out", "is before plug_in")
    departure = _stated(table, context.zone, "departure")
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
            "known_at": _stated(table, context.zone).fillna(plug_in),
        }
    )
    keep = _without_repeats(
        table, "plug_in", sessions[["customer_id", "plug_in", "known_at"]], sessions
    )
    return {"sessions": sessions[keep]}, list(sessions.columns)


def _required_times(
    table: Table, column: str, zone: str, series: pd.Series | None = None, events: bool = False
) -> pd.Series:
    times = read_times(table, column, zone, series, events)
    table.refuse(times.isna(), column, "is not a time")
    return times


def _stated(table: Table, zone: str, column: str = "known_at") -> pd.Series:
    if column in table:
        return read_times(table, column, zone, events=True)
    return pd.Series(pd.NaT, index=table.cells.index, dtype="datetime64[us, UTC]")


def _normal_id(text: str) -> str:
    """Undo the apostrophe that `export` puts before text that starts like a formula."""
    text = unicodedata.normalize("NFC", text)
    return text[1:] if text[:2] in ("'=", "'+", "'-", "'@") else text


def _ids(table: Table) -> pd.Series:
    written = table.text("customer_id")
    ids = written.map({text: _normal_id(text) for text in written.unique()})
    table.refuse(ids == "", "customer_id", "names no customer")
    table.refuse(
        ids.str.len() > MAX_ID_LENGTH, "customer_id", f"is over {MAX_ID_LENGTH} characters"
    )
    table.refuse(
        ids.str.contains(r"[\x00-\x1f]"), "customer_id", "holds a line break or control character"
    )
    return ids


def _known_ids(table: Table, context: Context) -> pd.Series:
    ids = _ids(table)
    table.refuse(
        ~ids.isin(context.customers),
        "customer_id",
        "is not in the fleet; ingest its fleet file too",
    )
    return ids


def _programme(table: Table, column: str) -> pd.Series:
    texts = table.given(column)
    for text in texts.dropna().unique():
        try:
            parse_programme(text)
        except ValueError:
            table.refuse(texts == text, column, "is not a list of hours like 0-8 18:30-24, or none")
    return texts


def _without_repeats(
    table: Table, column: str, keys: pd.DataFrame, values: pd.DataFrame
) -> pd.Series:
    """Which rows to keep. A row that is there twice counts once; two that disagree are refused."""
    repeats = pd.concat([keys, values], axis=1, ignore_index=True).duplicated()
    clashes = keys.set_axis(range(keys.shape[1]), axis=1).duplicated() & ~repeats
    table.refuse(clashes, column, "is in an earlier row too, with other values")
    return ~repeats


def _with_guesses(names: list[str], choices: list[str]) -> str:
    def guess(name: str) -> str:
        close = difflib.get_close_matches(plain_name(name), choices, n=1, cutoff=0.8)
        return f"{name} (meant {close[0]}?)" if close else name

    return ", ".join(map(guess, names[:8])) + (
        f" and {len(names) - 8} more" if len(names) > 8 else ""
    )
