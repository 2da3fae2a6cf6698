"""Imbalance prices, the intraday index and activated reserve from netztransparenz.de."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from connectors.files.document import Document, Header, UnrecognisedError, folded
from connectors.files.numbers import number
from connectors.files.table import Table, read_table
from connectors.publishers.netztransparenz_times import dated_rows, has_clock, timed_rows
from connectors.publishers.publication import Publication, values
from connectors.publishers.tabular import numbers, reserve_of
from domain.markets.series import ESTIMATES, INTRADAY, LONG, SHORT

_UNIT = r"(?: (?:in )?(?P<unit>(?:eur )?[kmg]wh?))?"
_PRICE = re.compile(
    rf"(?:rebap(?: (?P<side>unter|ue?ber)deckt)?|(?P<estimate>aep ?schae?tzer)|"
    rf"(?P<index>id ?aep)){_UNIT}"
)
_POWER = re.compile(
    r"(?P<area>deutschland|50 ?hertz|amprion|tennet(?: tso)?|transnet ?bw) "
    rf"(?P<sign>pos|neg)(?:itiv|ativ)?{_UNIT}"
)
_SIDES = {None: (LONG, SHORT), "unter": (SHORT,), "uber": (LONG,), "ueber": (LONG,)}
_DIRECTIONS = {"pos": "up", "neg": "down"}
# These have the same columns as activated aFRR and mFRR.
_LOOKALIKES = re.compile(
    r"\b(prl|fcr|primae?rregel\w*|\w*optimierung|difference|nothilfe|zusatzmassnahmen|"
    r"abschaltbare ?lasten)\b"
)
_OPERATORS = 4
# More than Germany has ever held of either reserve.
_BEYOND_RESERVE_MW = 6000
ESTIMATE_NOTE = "This is the operators' estimate. It counts wherever the reBAP is not stored."
Headings = dict[str, re.Match[str]]


def read(document: Document) -> Publication | None:
    header = document.header(lambda names: has_clock(names) and any(map(_is_theirs, names)))
    if header is None:
        return None
    table, notes = dated_rows(read_table(_with_one_zone(document, header), header, habit=";,"))
    prices, powers = _headings(table, _PRICE), _headings(table, _POWER)
    if prices:
        found = _read_prices(table, prices)
    elif any(heading["area"] == "deutschland" for heading in powers.values()):
        found = _read_activation(table, powers, document.title(header))
    else:
        raise UnrecognisedError(
            f"{table.source}: this file of netztransparenz.de holds neither the reBAP, its "
            "estimate, the index ID AEP nor Germany's activated reserve."
        )
    return replace(found, notes=(*found.notes, *notes))


def _with_one_zone(document: Document, header: Header) -> Document:
    """The index has a column Zeitzone after its start, and another of that name after its end."""
    if header.names.count("zeitzone") != 2:
        return document
    lines = document.text.split("\n", header.line + 1)
    lines[header.line] = re.sub(r"(?i)(.*zeitzone)", r"\1 bis", lines[header.line])
    return replace(document, text="\n".join(lines))


def _words(text: str) -> str:
    return " ".join(re.findall(r"[a-z\d]+", folded(text.replace("€", "eur"))))


def _is_theirs(name: str) -> bool:
    """Grid operators' meter files have the same date and times, so it takes one of these too."""
    words = _words(name)
    marks = ("zeitzone", "datenkategorie", "deutschland", "50hertz")
    return words in marks or bool(_PRICE.fullmatch(words) or _POWER.fullmatch(words))


def _headings(table: Table, pattern: re.Pattern[str]) -> Headings:
    return {name: match for name in table.cells if (match := pattern.fullmatch(_words(name)))}


def _read_prices(table: Table, headings: Headings) -> Publication:
    found = _numbers(table, headings, "EUR/MWh")
    time, minutes, notes = timed_rows(table, found)
    frames = [
        values(name, time, minutes, found[column][time.index], "DE")
        for column, heading in headings.items()
        for name in _series_of(heading)
    ]
    is_estimate = any(heading["estimate"] for heading in headings.values())
    return Publication.of(frames, notes + [ESTIMATE_NOTE] * is_estimate)


def _series_of(heading: re.Match[str]) -> tuple[str, ...]:
    if heading["estimate"]:
        return tuple(ESTIMATES.values())
    return INTRADAY[:1] if heading["index"] else _SIDES[heading["side"]]


def _read_activation(table: Table, headings: Headings, title: str) -> Publication:
    category = _stated(table, "datenkategorie")
    subject = category if re.search(r"[smp]rl|frr", category) else f"{category} {_words(title)}"
    if other := _LOOKALIKES.search(subject):
        raise UnrecognisedError(
            f"{table.source}: its category or name says {other[0][:60]!r}, not activated aFRR or "
            "mFRR. Those alone are read of the files with these columns."
        )
    totals = {name: h["sign"] for name, h in headings.items() if h["area"] == "deutschland"}
    found = _numbers(table, headings, "MW")[list(totals)].abs()
    reserve, guess = reserve_of(table, subject, found)
    time, minutes, notes = timed_rows(table, found)
    is_operational = "betrieblich" in (_stated(table, "datentyp") or title) or any(
        re.fullmatch(r"mol ?abweichung", _words(name)) for name in table.cells
    )
    names = {column: f"{reserve}_{_DIRECTIONS[s]}_activated_mw" for column, s in totals.items()}
    frames = [
        values(name, time, minutes, found[column][time.index], "DE", version=not is_operational)
        for column, name in names.items()
    ]
    return Publication.of(frames, guess + notes)


def _stated(table: Table, column: str) -> str:
    """What a column says of the whole file."""
    if column not in table or table.given(column).isna().all():
        return ""
    cells = table.given(column)
    first = cells.dropna().iloc[0]
    table.refuse(cells.notna() & (cells != first), column, f"is not {first[:60]!r} as above")
    return _words(first)


def _numbers(table: Table, headings: Headings, unit: str) -> pd.DataFrame:
    if "einheit" in table:
        units = table.given("einheit")
        wrong = [text for text in units.dropna().unique() if _words(text) != _words(unit)]
        table.refuse(units.isin(wrong), "einheit", f"is not {unit}")
    for column, heading in headings.items():
        if heading["unit"] not in (None, _words(unit)):
            table.refuse(table.given(column).notna(), column, f"is not in {unit}")
    return numbers(replace(table, decimal_mark=_decimal_mark(table, headings)), headings)


def _decimal_mark(table: Table, headings: Headings) -> str | None:
    """The site writes three decimals after a comma or a point, so `10.500` reads both ways."""
    cells = pd.DataFrame({name: table.given(name) for name in headings})
    texts = pd.Series(cells.to_numpy().ravel(), dtype=str).dropna().drop_duplicates()
    marks = [mark for mark in ",." if texts.str.contains(mark, regex=False).any()]
    if len(marks) != 1 or marks[0] == table.decimal_mark:
        return table.decimal_mark
    mark, other = marks[0], ",.".replace(marks[0], "")
    # Thousands marks would leave the small numbers without one.
    if texts.str.contains(mark, regex=False).all():
        return mark
    if next(iter(headings.values())).re is _PRICE:
        return None
    fitting = []
    for candidate in (mark, other):
        read_as = {text: number(text, candidate) for text in texts}
        power_mw = pd.DataFrame({name: cells[name].map(read_as) for name in cells}, dtype=float)
        fitting += [candidate] * _could_be_reserve(power_mw, headings)
    return fitting[0] if len(fitting) == 1 else None


def _could_be_reserve(power_mw: pd.DataFrame, headings: Headings) -> bool:
    """Whether it is of a possible size, and the operators' shares add up to Germany's."""
    for sign in _DIRECTIONS:
        own = power_mw[[name for name, heading in headings.items() if heading["sign"] == sign]]
        if own.shape[1] == _OPERATORS + 1:
            own = own.dropna().abs()
            if not np.allclose(own.sum(axis=1), 2 * own.max(axis=1), atol=_OPERATORS / 2):
                return False
    return not (power_mw.abs() > _BEYOND_RESERVE_MW).any(axis=None)
