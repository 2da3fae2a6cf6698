"""What holds for every publisher: names, units, times and errors. The values are made up."""

import json
import time

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from domain.config import Workspace
from domain.errors import InputError
from domain.markets.series import DAY_AHEAD, IRRADIANCE, LONG, SHORT, TEMPERATURE
from domain.timegrid import DAY, HOUR, Grid
from tests.connectors.publishers.small_files import (
    AUTUMN,
    SPRING,
    START,
    hours_of,
    local,
    points,
    prices,
    read,
    report,
    series,
    starts,
)
from tests.formats import (
    entsoe_acknowledgement,
    entsoe_document,
    esios_reply,
    omie_file,
    open_meteo_reply,
)
from tests.workspaces import exported, ingested
from warehouse.inputs.view import LATEST, as_of


def flow(code, **fields):
    return {"flowDirection.direction": code, "quantity_Measure_Unit.name": "MAW"} | fields


def bid(price, mw):
    return points("procurement_Price.amount", {1: price}, flow("A01"), quantity=mw)


def generation(code, by_position):
    return points("quantity", by_position, {"MktPSRType/psrType": code})


def process(code):
    return {"process.processType": code}


SMARD_RESERVE = (
    "Date;Time of day;Volume activated (+)[MWh];Volume activated (-)[MWh];"
    "Activation price (+)[€/MWh];Activation price (-)[€/MWh];Volume procured (+)[MW];"
    "Procurement price (+)[€/MW]\nMar 2, 2026;12:00 AM;25;4;90.5;-9.5;2,000;0.25\n"
)
ACTIVATION = "Datum;Zeitzone;von;bis;Einheit;Deutschland (Positiv)\n02.03.2026;CET;00:00;00:15;MW;"
OVERVIEW = (
    "DATE_FROM,TYPE_OF_RESERVES,PRODUCT,TOTAL_MARGINAL_CAPACITY_PRICE_[{0}],"
    "GERMANY_MARGINAL_CAPACITY_PRICE_[{0}]\n{1},aFRR,NEG_00_04,99,12\n"
)
SMALL = {
    "ENTSO-E load": (
        entsoe_document("A65", [points("quantity", {1: 900})], process("A16")),
        {"load_actual_mw": [900]},
    ),
    "ENTSO-E wind is the sum where both parts are there": (
        entsoe_document(
            "A69", [generation("B19", {1: 5, 2: 6}), generation("B18", {1: 2})], process("A01")
        ),
        {"wind_forecast_mw": [7]},
    ),
    "ENTSO-E imbalance prices": (
        entsoe_document(
            "A85",
            [
                points("imbalance_Price.amount", {1: price}, **{"imbalance_Price.category": code})
                for price, code in ((-3, "A04"), (80, "A05"))
            ],
        ),
        {LONG: [-3], SHORT: [80]},
    ),
    "ENTSO-E imbalance volume": (
        entsoe_document(
            "A86",
            [
                points(
                    "quantity",
                    {1: 5},
                    flow("A02") | {"quantity_Measure_Unit.name": "MWH"},
                    minutes=15,
                )
            ],
        ),
        {"system_imbalance_mw": [-20]},
    ),
    "ENTSO-E accepted bids": (
        entsoe_document("A15", [bid(2, 3), bid(6, 1)], process("A51")),
        {
            "afrr_up_capacity_eur_mw_h": [6],
            "afrr_up_capacity_mean_eur_mw_h": [3],
            "afrr_up_procured_mw": [4],
        },
    ),
    "ENTSO-E web prices": (
        '"MTU (UTC)","Area","Sequence","Day-ahead Price (EUR/MWh)"\n'
        '"01/03/2026 23:00:00 - 02/03/2026 00:00:00","BZN|DE-LU","Sequence 2","9"\n'
        '"01/03/2026 23:00:00 - 02/03/2026 00:00:00","BZN|DE-LU","Sequence 1","4.5"\n',
        {DAY_AHEAD: [4.5]},
    ),
    "ESIOS energy becomes power": (
        esios_reply(681, {8741: pd.Series([10, 5], [START, START + HOUR / 4])}, "Energía"),
        {"afrr_down_activated_mw": [40, 20]},
    ),
    "ESIOS web": (
        "id;name;geoid;geoname;value;datetime\n600;Precio;3;España;4.125;2026-03-02T00:00:00+01:00\n"
        "600;Precio;1;Portugal;9;2026-03-02T00:00:00+01:00\n",
        {DAY_AHEAD: [4.125]},
    ),
    "REN": ("Units: €/MW\nDate;Hour;Portugal;Spain\n2026-03-02;1;1.50;2.50\n", {DAY_AHEAD: [1.5]}),
    "SMARD prices in German": (
        "Datum von;Datum bis;Deutschland/Luxemburg [€/MWh] Originalauflösungen;Polen [€/MWh]\n"
        "02.03.2026 00:00;02.03.2026 00:15;1.050,5;-\n",
        {DAY_AHEAD: [1050.5]},
    ),
    "SMARD imbalance": (
        "Start date;End date;Volume (+) [MWh];Price [€/MWh]\nMar 2, 2026 12:00 AM;;-;-7.5\n",
        {LONG: [-7.5], SHORT: [-7.5]},
    ),
    "SMARD forecast": (
        "Datenkategorie: Prognostizierte Erzeugung\n"
        "Datum von;Wind Offshore [MWh];Wind Onshore [MWh]\n"
        "02.03.2026 00:00;250;1.000\n",
        {"wind_forecast_mw": [5000]},
    ),
    "SMARD reserve": (
        SMARD_RESERVE,
        {
            "afrr_up_activated_mw": [100],
            "afrr_down_activated_mw": [16],
            "afrr_up_energy_eur_mwh": [90.5],
            "afrr_down_energy_eur_mwh": [9.5],
            "afrr_up_procured_mw": [2000],
            "afrr_up_capacity_mean_eur_mw_h": [1],
        },
    ),
    "netztransparenz reBAP": (
        "Datum;Zeitzone;von;bis;Einheit;reBAP unterdeckt;reBAP ueberdeckt\n"
        "01.03.2026;UTC;23:00;23:15;EUR/MWh;13,5;N.A.\n",
        {SHORT: [13.5]},
    ),
    "netztransparenz activation": (ACTIVATION + "1,684", {"afrr_up_activated_mw": [1.684]}),
    "regelleistung by the hour": (
        OVERVIEW.format("(EUR/MW)/h", "2026-03-02"),
        {"afrr_down_capacity_eur_mw_h": [12]},
    ),
    "regelleistung by the block": (
        OVERVIEW.format("EUR/MW", "2026-03-02"),
        {"afrr_down_capacity_eur_mw_h": [3]},
    ),
    "Open-Meteo CSV": (
        "latitude,longitude,utc_offset_seconds\n1,2,7200\n\n"
        "time,temperature_2m (°F),global_tilted_irradiance (W/m²),shortwave_radiation (W/m²)\n"
        "2026-03-02T01:00,50,,1\n2026-03-02T02:00,,300,1\n\ntime,rain_sum (mm)\n2026-03-02,0\n",
        {TEMPERATURE: [10], IRRADIANCE: [300]},
    ),
}


@pytest.mark.parametrize(("text", "expected"), SMALL.values(), ids=SMALL)
def test_values_get_our_names_units_signs_and_times(text, expected):
    assert series(text) == expected
    assert starts(read(text))[0] == START


@pytest.mark.filterwarnings("error")
def test_a_huge_value_is_passed_on_as_it_is():
    assert series(prices(points("price.amount", {1: 1e308}))) == {DAY_AHEAD: [1e308]}


def test_a_heading_of_brackets_is_refused_quickly():
    started_s = time.process_time()
    with pytest.raises(InputError, match="looks like a SMARD export"):
        read(f"Start date;x [MWh];{'[' * 100_000}\nMar 2, 2026;1;2")
    assert time.process_time() - started_s < 10


def test_one_band_price_stands_for_both_directions_until_it_was_split_and_quoted_per_quarter_hour():
    times = pd.to_datetime(["2024-11-19T22:00Z", "2024-11-19T23:00Z"])
    assert series(esios_reply(634, {8741: pd.Series([5, 6], times)})) == {
        "afrr_up_capacity_eur_mw_h": [5],
        "afrr_down_capacity_eur_mw_h": [5, 24],
    }


def entsoe_export(day):
    rows = [f'"{stamp} - x","{n}"' for n, stamp in enumerate(local(day, "%d.%m.%Y %H:%M"))]
    rows[2:2] = [f'"{day:%d.%m.%Y} 02:00 - x",""'] * (day == SPRING)
    return ['"Time (CET/CEST)","Actual Total Load [MW] - BZN|DE-LU"', *rows]


def numbered(header, stamps):
    return [header, *(f"{stamp};{n}" for n, stamp in enumerate(stamps))]


def esios_with_one_utc_stamp(day):
    reply = json.loads(esios_reply(600, {3: pd.Series(range(len(hours_of(day))), hours_of(day))}))
    for value in reply["indicator"]["values"]:
        value["datetime_utc"] = "2024-10-27T00:00:00Z"
    return [json.dumps(reply)]


@pytest.mark.parametrize("day", [SPRING, AUTUMN])
@pytest.mark.parametrize(
    "lines",
    [
        entsoe_export,
        esios_with_one_utc_stamp,
        lambda day: numbered("Start date;Austria [€/MWh]", local(day, "%b %d, %Y %I:%M %p")),
        lambda day: numbered(
            "Datum;Zeitzone;von;reBAP unterdeckt", local(day, "%d.%m.%Y;%Z;%H:%M")
        ),
        lambda day: numbered(
            "Date;Hour;Spain;Portugal", (f"{day};{n + 1};" for n in range(len(hours_of(day))))
        ),
    ],
)
def test_local_times_across_a_clock_change_keep_their_order(lines, day):
    rows = read("\n".join(lines(day)))
    assert starts(rows) == hours_of(day)
    assert list(rows["value"]) == list(range(len(rows)))


def test_a_block_is_as_long_as_the_clocks_make_it():
    lengths = [
        read(OVERVIEW.format("(EUR/MW)/h", day))["minutes"].item() for day in (SPRING, AUTUMN)
    ]
    assert lengths == [180, 300]


def test_used_ratios_follow_from_volumes_in_different_files(tmp_path):
    workspace = Workspace.create(tmp_path, "de")
    ingested(workspace, ACTIVATION + "500,0")
    ingested(
        workspace,
        OVERVIEW.format("MW", "2026-03-02")
        .replace("NEG", "POS")
        .replace("MARGINAL_CAPACITY_PRICE", "ALLOCATED_VOLUME")
        .replace(",12", ",2000"),
    )
    assert list(exported(workspace, "market")["afrr_up_used_ratio"]) == [0.25]


def test_earlier_runs_are_forecasts_and_ingesting_them_twice_adds_nothing(empty):
    columns = {"temperature_2m": [10.0], "temperature_2m_previous_day2": [13.0]}
    reply = open_meteo_reply(pd.DataFrame(columns, [START]), offset_s=7200)
    assert [file.new for file in ingested(empty, reply, reply)] == [2, 0]
    seen = []
    for cutoff in (START - 2 * DAY, START - DAY, LATEST):
        with as_of(empty.database, cutoff) as view:
            seen.append(view.series([TEMPERATURE], Grid(START, 1)).iloc[0, 0])
    assert seen == approx([np.nan, 13, 10], nan_ok=True)


PRICE = points("price.amount", {1: 5})
BAD = [
    (omie_file(SPRING, [1] * 24), "has 23 periods, but the file's run from 1 to 24"),
    (omie_file(SPRING, [1] * 23)[:-8], "cut off"),
    (omie_file(SPRING, [1] * 23).replace("1.00", "x", 1), "row 2: 'x' is not a price"),
    (prices(points("price.amount", {1: "inf"})), "is not a finite number"),
    (report(SPRING, range(1, 24), [1] * 23, [1] * 20), "row 5: these are not 23 prices"),
    ("OMIE - Mercado de electricidad;;Mercado diario\nHora;Tipo Oferta\n", "demand curves"),
    (prices(PRICE)[:-30], "not valid XML"),
    ('<!DOCTYPE a [<!ENTITY b "c">]><a>&b;</a>', "declares entities"),
    (prices(PRICE, points("price.amount", {1: 6})), "is there twice"),
    (prices(points("price.amount", {3: 5}, count=2)), "position 3 is outside"),
    (prices(points("price.amount", {1: 5}, {"currency_Unit.name": "PLN"})), "are in PLN"),
    (prices(points("price.amount", {1: 5}, {"curveType": "A03"}, 10**6)), "spans more than"),
    (entsoe_acknowledgement(), "acknowledgement, which holds no data. It says: No matching"),
    ('<xs:schema xmlns:xs="http://www.w3.org/2001/XMLSchema"/>', "an XML schema"),
    (esios_reply(7, {3: pd.Series([1], [START])}), "indicator 7, 'Indicador 7', for which"),
    ('{"indicator": {"values": [1]}}', "not an ESIOS indicator"),
    ('{"prices": []}', "this is neither"),
    (SMARD_RESERVE.replace("2,000", "2,127").replace(".", ","), "'2,127' is no whole MW"),
    (
        '"Time (UTC)";"Actual Total Load [MW]"\n"02.03.2026 00:00";"49.026"\n',
        "decimal mark or a thousands mark",
    ),
    (ACTIVATION + "0", "fit both aFRR and mFRR"),
    (ACTIVATION.replace("MW", "MWh") + "1", "row 2, column einheit: 'MWh' is not MW"),
    ("Start date;Austria [€/MWh];France [€/MWh]\nMar 2, 2026;1;2\n", "AT, FR, but none for ES"),
    ("Start date;Austria [€/MWh]\nMar 2, 2026;1\nMar 3, 2026;1\n", "more than an hour apart"),
    ("Date;Hour;Portugal;Spain\n2024-10-27;24;1;1\n", "has 25 hours, but the file has 24"),
]


@pytest.mark.parametrize(("content", "message"), BAD, ids=[message for _, message in BAD])
def test_a_damaged_or_foreign_file_is_named_for_what_it_is(empty, content, message):
    with pytest.raises(InputError, match=rf"1\.csv.*{message}"):
        ingested(empty, content)
