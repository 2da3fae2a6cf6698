"""netztransparenz.de's layouts, with made-up values."""

import pandas as pd
import pytest

from connectors.files.document import Document
from connectors.publishers.formats import read_publication
from connectors.publishers.publication import Publication
from domain.config import Workspace
from domain.errors import InputError
from domain.markets.series import ESTIMATES, INTRADAY, LONG, SHORT
from domain.timegrid import STEP, Grid
from tasks.data.ingest import ingest
from tests.connectors.publishers.small_files import AUTUMN, SPRING, read, series, starts
from tests.workspaces import exported

OPERATIONAL = (
    "\ufeffDatum;von;bis;Einheit;Deutschland pos;Deutschland neg;50Hertz pos;50Hertz neg;"
    "Amprion pos;Amprion neg;TenneT TSO pos;TenneT TSO neg;TransnetBW pos;TransnetBW neg;"
    "Molabweichung\n"
    "2025-05-02;00:00;00:15;MW;10.500;8.250;4.000;2.000;2.000;2.000;2.000;2.000;2.500;2.250;0\n"
    "2025-05-02;00:15;00:30;MW;20.125;4.500;5.000;1.000;5.000;1.000;5.000;1.000;5.125;1.500;0\n"
)
UP, DOWN = "afrr_up_activated_mw", "afrr_down_activated_mw"
SHARES = "Deutschland pos;50Hertz pos;Amprion pos;TenneT TSO pos;TransnetBW pos"


def file(headings, *rows, day="2025-05-02"):
    clocks = (f"{n // 4:02}:{n % 4 * 15:02}" for n in range(len(rows)))
    lines = (f"{day};{clock};{row}" for clock, row in zip(clocks, rows, strict=True))
    return "\n".join([f"Datum;von;{headings}", *lines])


def published(text, name="afrr"):
    return read_publication(Document.of_bytes(name, text.encode()))


def test_the_operational_layout_is_stored_in_german_time(tmp_path):
    workspace, path = Workspace.create(tmp_path, "de"), tmp_path / "Aktivierte aFRR betrieblich.csv"
    path.write_text(OPERATIONAL, "utf-8")
    ingest(workspace, [path])
    first = exported(workspace, "market").iloc[0]
    assert (first["time"], first[UP], first[DOWN]) == ("2025-05-01T22:00:00+00:00", 10.5, 8.25)


READ = {
    "commas and a German date": (
        file("Deutschland pos;Deutschland neg", "10,500;-8,250", day="02.05.2025"),
        {UP: [10.5], DOWN: [8.25]},
    ),
    "a thousands mark beside a comma": (file("Deutschland pos", "1.050", "2,5"), {UP: [1050, 2.5]}),
    "too large for thousands": (file("Deutschland pos", "10.500", "0"), {UP: [10.5, 0]}),
    "shares that add up to thousands": (file(SHARES, "1.250;500;250;250;250"), {UP: [1250]}),
    "shares that add up to decimals": (file(SHARES, "5.250;2;2;1.250;0"), {UP: [5.25]}),
    "missing values": (
        file("Einheit;Deutschland pos", "MW;N.A.", "MW;1.250", ";", "MW;N.E.", "MW;-"),
        {UP: [1.25]},
    ),
    "the category beats the name": (
        file("Datenkategorie;Deutschland (Negativ)", "Aktivierte MRL;0,000"),
        {"mfrr_down_activated_mw": [0]},
    ),
    "a spreadsheet's day numbers, units and total": (
        "Datum;von;Deutschland pos\n;;MW\n45779;00:00;1.500\nSumme;;1.500",
        {UP: [1.5]},
    ),
    "reBAP": (
        file("Einheit;reBAP unterdeckt;reBAP überdeckt", "€/MWh;10.500;-8.250"),
        {SHORT: [10.5], LONG: [-8.25]},
    ),
    "one reBAP": (file("reBAP [EUR/MWh]", "-1.234,50"), {SHORT: [-1234.5], LONG: [-1234.5]}),
    "the estimate": (
        file("AEP-Schätzer;Status", "25.72;0"),
        {name: [25.72] for name in ESTIMATES.values()},
    ),
    "the index, with its two zones": (
        "Datum von;(Uhrzeit) von;Zeitzone;(Uhrzeit) bis;Zeitzone;ID AEP in €/MWh\n"
        "01.01.2025;23:45:00;CET;00:00:00;CET;-7,940\n",
        {INTRADAY[0]: [-7.94]},
    ),
}


@pytest.mark.parametrize(("text", "expected"), READ.values(), ids=READ)
def test_values_are_read_however_they_are_written(text, expected):
    assert series(text, "afrr.csv") == expected


def test_final_values_win_over_operational_ones_and_estimates_stay_apart():
    parts = [file("reBAP", "7,00"), file("AEP-Schätzer", "9,00"), OPERATIONAL]
    parts.append(file("Deutschland (Positiv)", "11,000"))
    whole = Publication.joined([published(text) for text in parts]).of_area("DE", "zip")
    first = whole.rows[whole.rows["time"] == whole.rows["time"].min()].set_index("name")["value"]
    assert first.to_dict() == {LONG: 7, SHORT: 7, UP: 11, DOWN: 8.25} | dict.fromkeys(
        ESTIMATES.values(), 9
    )
    assert any("estimate" in note for note in whole.notes)


def day_of(day, end):
    times = Grid.of_days(day, day, "Europe/Berlin").times
    local = enumerate(times.tz_convert("Europe/Berlin"))
    rows = [f"{time:%Y-%m-%d;%H:%M};{end(time)};{n}.000" for n, time in local]
    return list(times), ["Datum;von;bis;Deutschland pos", *rows]


def on_the_new_clock(start):
    return f"{start + STEP:%H:%M}"


def on_the_old_clock(start):
    return f"{start.tz_localize(None) + STEP:%H:%M}".replace("00:00", "24:00")


@pytest.mark.parametrize("end", [on_the_new_clock, on_the_old_clock])
@pytest.mark.parametrize("day", [SPRING, AUTUMN])
def test_a_clock_change_needs_no_zone(day, end):
    times, lines = day_of(day, end)
    if day == SPRING:
        lines.insert(9, f"{day};02:00;02:15;N.A.")
    rows = read("\n".join(lines), "afrr")
    assert (starts(rows), set(rows["minutes"])) == (times, {15})
    assert list(rows["value"]) == list(range(len(times)))


def test_a_repeated_hour_that_is_there_once_is_left_out_unless_its_letter_places_it():
    times, lines = day_of(AUTUMN, on_the_old_clock)
    text = "\n".join(lines[:9] + lines[13:])
    assert starts(read(text, "afrr")) == times[:8] + times[16:]
    assert "4 rows from row 10 on are left out" in " ".join(published(text).notes)
    assert starts(read(text.replace(";02:", ";2B:"), "afrr")) == times[:8] + times[12:]


def test_the_stated_end_gives_the_length_of_rows_that_are_far_apart():
    text = "Datum;von;bis;Deutschland pos\n2025-05-02;03:00;03:15;5\n2025-05-02;23:00;23:59;7"
    rows = read(text, "mfrr")
    assert list(rows["minutes"]) == [15, 60]
    assert starts(rows)[0] == pd.Timestamp("2025-05-02T01:00Z")


def test_a_single_misstated_end_changes_nothing():
    rows = read(file("bis;Deutschland pos", "00:15;1", "01:15;1", "00:45;1", "02:00;1"), "afrr")
    assert list(rows["minutes"]) == [15] * 4


REFUSED = [
    (file("Deutschland pos", "1.250", "300"), "decimal mark or a thousands mark"),
    (file("Datenkategorie;Deutschland pos", "SRL Optimierung;1"), "'optimierung', not activated"),
    (file("Datenkategorie;Deutschland pos", "Aktivierte SRL;1", "PRL;1"), "row 3.*as above"),
    (file("Deutschland pos [MWh]", "1"), "is not in MW"),
    (file("bis;Deutschland pos", "00:00;1"), "row 2, column bis: '00:00' is not a quarter-hour"),
    (file("bis;Deutschland pos", "soon;1"), "'soon' is not a time"),
    (file("Deutschland pos", *["1"] * 9, day=SPRING), "row 10.*skipped by German clocks"),
    (f"Datum;von;Deutschland pos\n{AUTUMN};02:00;1", "all its rows are in an hour"),
    (file("Deutschland", "1"), "holds neither"),
]


@pytest.mark.parametrize(("text", "message"), REFUSED, ids=[message for _, message in REFUSED])
def test_what_is_doubtful_or_something_else_is_refused(text, message):
    with pytest.raises(InputError, match=message):
        published(text)


def test_a_meter_file_with_the_same_times_is_left_to_the_table_reader():
    assert published(file("bis;Verbrauch kWh", "00:15;0,25")) is None
