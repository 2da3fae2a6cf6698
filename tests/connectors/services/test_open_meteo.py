import json
from datetime import date

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from connectors.files.document import Document
from connectors.publishers import open_meteo
from domain.config import CONFIG_FILE, Workspace
from domain.errors import InputError
from domain.markets.rules import load_rules
from domain.markets.series import IRRADIANCE, RADIATION, WEATHER_DRIVERS, WIND_RATIO
from domain.timegrid import DAY, HOUR
from tasks.data.ingest import ingest
from tests import formats
from tests.connectors.services.test_fetch import desk  # noqa: F401
from warehouse.inputs.view import as_of

DELIVERY = date(2026, 3, 29)
SOURCE = ["open-meteo"]
OPERATORS = ["load_forecast_mw", "wind_forecast_mw", "solar_forecast_mw"]


@pytest.fixture
def german(desk):  # noqa: F811
    return desk("de", DELIVERY - DAY, "07:00")


def by_hour(values):
    return values.reshape(-1, 4).mean(axis=1)


def reply(*speeds_km_h):
    times = pd.date_range("2026-01-01", periods=len(speeds_km_h[0]), freq="h")
    tables = (pd.DataFrame({"wind_speed_100m": speeds}, times) for speeds in speeds_km_h)
    return json.dumps([json.loads(formats.open_meteo_reply(table)) for table in tables])


def mean_of(text, weights):
    document = Document.of_bytes("the reply", text.encode())
    return open_meteo.read_mean(document, weights, open_meteo.DRIVER_VARIABLES)


def test_each_places_wind_becomes_power_before_the_mean_and_a_gap_at_one_is_a_gap():
    # 8 m/s gives half, 15 m/s all, and a calm or a storm nothing.
    rows = mean_of(reply([28.8, 54, 54], [0, 120, None]), [3, 1]).rows
    assert list(rows["value"]) == approx([0.375, 0.75])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (reply([1, 2]), "holds 1 places, not 2"),
        (reply([1, 2], [1, 2]).replace("km/h", "Bft"), "no known unit of speed"),
        (reply([1, 2], [1, 2]).replace("T01", "T02", 1), "its places have different times"),
    ],
)
def test_a_reply_that_does_not_fit_is_refused(text, cause):
    with pytest.raises(InputError, match=cause):
        mean_of(text, [1, 1])


def test_a_day_keeps_the_last_run_before_its_gate(german):
    german.fetch(DELIVERY, DELIVERY + DAY, SOURCE)
    for name in WEATHER_DRIVERS:
        expected = by_hour(german.true(name, DELIVERY))
        assert by_hour(german.stored(name, DELIVERY)) == approx(expected, abs=0.006)
        assert np.isnan(german.stored(name, DELIVERY + DAY)).all()
    for hour, ratio in (("11:30", 0.9), ("12:30", 0.1)):
        german.at(DELIVERY - DAY, hour)
        german.change(WIND_RATIO, DELIVERY, ratio)
        assert german.fetch(DELIVERY, DELIVERY, SOURCE)["open-meteo"].error is None
        assert german.stored(WIND_RATIO, DELIVERY) == approx(0.9)


def test_a_backfill_takes_only_runs_that_were_out_before_the_first_gate(german):
    day = DELIVERY - 40 * DAY
    german.fetch(day, day, SOURCE)
    asked = {r.query["hourly"] for r in german.services.requests if "," not in r.query["hourly"]}
    assert asked == {"wind_speed_100m_previous_day2", "shortwave_radiation_previous_day2"}
    for name in WEATHER_DRIVERS:
        assert not np.isnan(german.stored(name, day, german.rules.gate(day) - 3 * HOUR)).any()
        assert np.isnan(german.stored(name, day, german.rules.gate(day - 2 * DAY))).all()


def test_the_homes_sun_is_weighted_by_where_they_are(german):
    config = german.folder / CONFIG_FILE
    places = "{latitude = 54, longitude = 10}, {latitude = 48, longitude = 11, weight = 3}"
    config.write_text(f"{config.read_text('utf-8')}places = [{places}]\n", "utf-8")
    german.workspace, german.services.weather_factors = Workspace.open(german.folder), {54: 0.2}
    german.fetch(DELIVERY, DELIVERY, SOURCE)
    expected = (0.2 + 3) / 4 * by_hour(german.true(IRRADIANCE, DELIVERY))
    assert by_hour(german.stored(IRRADIANCE, DELIVERY)) == approx(expected, abs=0.01)


@pytest.mark.parametrize("market", ["de", "es", "pt", "de-2021", "es-2015"])
def test_only_todays_markets_get_the_operators_wind_and_sun_after_the_gate(market):
    late = OPERATORS[1:] if len(market) == 2 else []
    assert load_rules(market).late(OPERATORS, DELIVERY) == late


def test_of_ingested_drivers_the_gate_sees_the_weathers_and_the_evening_all(tmp_path):
    workspace, names = Workspace.create(tmp_path, "de"), [*OPERATORS, WIND_RATIO, RADIATION]
    grid, gate = workspace.rules.grid(DELIVERY), workspace.rules.gate(DELIVERY)
    pd.DataFrame(0.5, grid.times.rename("time"), names).to_csv(tmp_path / "market.csv")
    ingest(workspace, [tmp_path / "market.csv"])
    assert list(workspace.config.forecast.price_drivers) == names
    for hours, unseen in ((0, OPERATORS[1:]), (5.9, OPERATORS[1:]), (6, [])):
        with as_of(workspace.database, gate + hours * HOUR) as view:
            assert [name for name, v in view.series(names, grid).items() if v.hasnans] == unseen
