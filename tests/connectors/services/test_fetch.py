import itertools
import logging
import time
from datetime import date
from functools import cache
from importlib import resources

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from connectors.publishers import entsoe
from connectors.simulated.market import germany, iberia, market_and_weather
from domain import clock
from domain.config import Workspace
from domain.errors import FlexbidError, InputError
from domain.markets.busbars import BUSBAR_SERIES
from domain.markets.products import series_of
from domain.markets.rules import load_rules
from domain.markets.series import DAY_AHEAD, IRRADIANCE, LONG, PRICES, TEMPERATURE, WEATHER
from domain.timegrid import DAY, HOUR
from flows.commands import data
from tasks.data.fetch import fetch, shortfalls
from tests import formats
from tests.services import TOKENS, Services
from tests.workspaces import exported_text
from warehouse.database import writing
from warehouse.inputs.view import LATEST, as_of

TODAY = date(2016, 1, 12)
TOMORROW, PAST = TODAY + DAY, TODAY - 5 * DAY
FORECASTS = ["load_forecast_mw", "wind_forecast_mw", "solar_forecast_mw"]
PRICES_ONLY = """
[sources]
feeds = [
    { source = "omie", series = ["day_ahead_eur_mwh"] },
    { source = "entsoe", code = "10YES-REE------0", series = ["day_ahead_eur_mwh"] },
]
"""


@cache
def truth(market, today):
    rules = load_rules(market)
    climate = germany if rules.country == "DE" else iberia
    table = market_and_weather(rules.grid(today - 60 * DAY, today + 3 * DAY), rules, 1, climate)
    hour = table["time"].dt.hour
    return table.assign(loss_ratio=0.1 + hour / 200, system_services_eur_mwh=10.0 + hour)


def rules_without_sources():
    text = resources.files("domain").joinpath("markets", "es-2015.toml").read_text("utf-8")
    return text.partition("[sources]")[0]


class Desk:
    """A workspace that is pointed at the fake services, with a clock of its own."""

    def __init__(self, folder, services, market, settings):
        self.services, self.folder = services, folder
        self.workspace = services.point(Workspace.create(folder, market), **settings)
        self.rules = self.workspace.rules

    def at(self, day, hour):
        now = pd.Timestamp(f"{day} {hour}", tz=self.rules.market_zone)
        (self.folder / "clock").write_text(now.isoformat())
        self.services.requests.clear()
        return now

    def fetch(self, first, last=None, *arguments, **options):
        done = fetch(self.workspace, first, last or first, *arguments, **options)
        return {fetched.source: fetched for fetched in done}

    def stored(self, name, day, cutoff=LATEST):
        with as_of(self.workspace.database, cutoff) as view:
            return view.series([name], self.rules.grid(day))[name].to_numpy()

    def true(self, name, day):
        return self.services.table[name].reindex(self.rules.grid(day).times).to_numpy()

    def change(self, name, day, values):
        self.services.table.loc[self.rules.grid(day).times, name] = values


@pytest.fixture
def desk(tmp_path, monkeypatch):
    """Without a market, es-2015 with day-ahead prices alone, from OMIE and then ENTSO-E."""
    opened = []

    def open_desk(market=None, today=TODAY, hour="15:00", **settings):
        rules = load_rules(market or "es-2015")
        opened.append(Services(truth(rules.name, today), rules).__enter__())
        (tmp_path / "own.toml").write_text(rules_without_sources() + PRICES_ONLY)
        made = Desk(tmp_path, opened[-1], market or "own.toml", settings)
        made.at(today, hour)
        return made

    for name, value in (TOKENS | {clock.CLOCK_FILE: str(tmp_path / "clock")}).items():
        monkeypatch.setenv(name, value)
    yield open_desk
    for services in opened:
        services.__exit__()


@pytest.mark.parametrize(
    ("market", "day", "names"),
    [
        ("es-2015", PAST, ["intraday_eur_mwh", *series_of("secondary", "tertiary")]),
        (
            "es",
            date(2026, 10, 25),
            [*series_of("secondary"), "mfrr_up_active", "intraday_2_eur_mwh", *BUSBAR_SERIES],
        ),
        ("pt", date(2026, 3, 29), [*series_of("secondary", "tertiary"), "intraday_eur_mwh"]),
        ("de", date(2026, 3, 29), []),
    ],
)
def test_each_market_gets_all_that_its_strategies_need(desk, market, day, names):
    desk = desk(market, day + 5 * DAY)
    done = desk.fetch(day)
    assert [fetched.error for fetched in done.values()] == [None] * len(done)
    for name in [*PRICES, *names]:
        assert desk.stored(name, day) == approx(desk.true(name, day), abs=1e-6), name
    for name in [*FORECASTS, *WEATHER]:
        hourly = [values(name, day).reshape(-1, 4).mean(1) for values in (desk.stored, desk.true)]
        assert hourly[0] == approx(hourly[1], abs=0.01), name
    assert shortfalls(desk.workspace, day, day, list(done.values())) == []

    desk.services.requests.clear()
    assert sum(fetched.new + fetched.corrected for fetched in desk.fetch(day).values()) == 0
    # Germany's binding prices are not out yet, so they are asked for again.
    assert desk.services.requests == [] or market == "de"


def test_a_lisbon_day_starts_at_eleven_the_evening_before(desk):
    day = date(2026, 2, 1)
    desk = desk("pt", day)
    desk.fetch(day, day, ["omie"])
    first = exported_text(desk.workspace, "market").splitlines()[1].split(",")
    assert str(pd.Timestamp(first[0]).tz_convert("Europe/Lisbon")) == "2026-01-31 23:00:00+00:00"
    assert float(first[1]) == desk.true(DAY_AHEAD, day)[0]


def test_what_cannot_be_out_is_not_asked_for_and_what_is_not_out_is_no_error(desk):
    desk = desk(hour="11:45")
    assert {fetched.error for fetched in desk.fetch(TOMORROW).values()} == {None}
    assert desk.services.requests == []
    desk.at(TODAY, "13:00")
    done = desk.fetch(TOMORROW)
    assert [(f.new, f.error) for f in done.values()] == [(0, None)] * 2
    assert len(desk.services.requests) == 2
    assert shortfalls(desk.workspace, TOMORROW, TOMORROW, list(done.values())) == []


def test_a_value_is_known_by_the_calendar_and_never_later_than_now(desk):
    desk = desk()
    desk.fetch(TODAY)
    results = desk.rules.results(TODAY)
    assert np.isnan(desk.stored(DAY_AHEAD, TODAY, results - HOUR)).all()
    assert desk.stored(DAY_AHEAD, TODAY, results) == approx(desk.true(DAY_AHEAD, TODAY))

    now = desk.at(TODAY, "13:10")
    desk.services.faults["omie"] = lambda _: (200, {}, formats.omie_file(TOMORROW, [42] * 24))
    desk.fetch(TOMORROW)
    assert desk.stored(DAY_AHEAD, TOMORROW, now) == approx([42] * 96)


def test_a_corrected_file_is_a_new_version_known_from_now(desk):
    desk = desk()
    desk.fetch(TOMORROW)
    before, now = desk.true(DAY_AHEAD, TOMORROW).copy(), desk.at(TODAY, "18:00")
    desk.change(DAY_AHEAD, TOMORROW, before + 5 * (np.arange(96) < 8))
    desk.services.omie_versions[TOMORROW] = 3
    assert desk.fetch(TOMORROW)["omie"].corrected == 2
    assert desk.stored(DAY_AHEAD, TOMORROW, now - HOUR) == approx(before)
    assert desk.stored(DAY_AHEAD, TOMORROW, now)[:8] == approx(before[:8] + 5)
    assert desk.fetch(TOMORROW)["omie"].corrected == 0


def test_old_days_are_asked_for_again_only_on_request(desk):
    desk = desk()
    desk.fetch(PAST)
    desk.change(DAY_AHEAD, PAST, 99.0)
    assert desk.fetch(PAST)["omie"].corrected == 0
    assert desk.fetch(PAST, again=True)["omie"].corrected == 24


@pytest.mark.parametrize(("difference", "corrections"), [(0.004, 0), (0.04, 24)])
def test_sources_that_disagree_do_not_take_turns(desk, difference, corrections):
    desk = desk()
    prices, corrected = desk.true(DAY_AHEAD, TOMORROW).copy(), 0
    for omie_is_down in (True, False, True, False):
        desk.services.faults["omie"] = "503" if omie_is_down else None
        desk.change(DAY_AHEAD, TOMORROW, prices + difference * omie_is_down)
        corrected += sum(fetched.corrected for fetched in desk.fetch(TOMORROW).values())
    assert corrected == corrections


def test_zeros_before_publication_are_held_back_and_real_zeros_are_prices(desk):
    desk = desk(hour="12:30")
    desk.services.faults = {"omie": "zeros", "entsoe": "zeros"}
    assert all("Held back" in fetched.notes[0] for fetched in desk.fetch(TOMORROW).values())
    assert np.isnan(desk.stored(DAY_AHEAD, TOMORROW)).all()

    desk.at(TODAY, "14:00")
    desk.change(DAY_AHEAD, TODAY, 0.0)
    desk.change(DAY_AHEAD, TOMORROW, [0.0] * 92 + [3.0] * 4)
    desk.fetch(TODAY, TOMORROW)
    assert desk.stored(DAY_AHEAD, TODAY) == approx([0] * 96)
    assert desk.stored(DAY_AHEAD, TOMORROW) == approx([0] * 92 + [3] * 4)


def test_a_late_day_of_zeros_loses_to_another_source(desk):
    desk = desk()
    desk.services.faults["omie"] = lambda _: (200, {}, formats.omie_file(TOMORROW, [0] * 24))
    desk.fetch(TOMORROW)
    desk.fetch(TOMORROW)
    assert desk.stored(DAY_AHEAD, TOMORROW) == approx(desk.true(DAY_AHEAD, TOMORROW))


@pytest.mark.parametrize(
    ("market", "fault", "cause"),
    [
        (None, "404", "HTTP 404"),
        (None, "503", "HTTP 503"),
        (None, "garbage", "is not"),
        ("de", "404", "HTTP 404"),
    ],
)
def test_the_second_source_stands_in(desk, market, fault, cause):
    today = date(2026, 3, 2) if market else TODAY
    desk, (first, second) = (
        desk(market, today),
        ("entsoe", "smard") if market else ("omie", "entsoe"),
    )
    desk.services.faults[first] = fault
    done = desk.fetch(today, today, [first, second])
    assert cause in done[first].error
    assert done[second].error is None
    for name in [DAY_AHEAD, *FORECASTS] if market else [DAY_AHEAD]:
        assert desk.stored(name, today) == approx(desk.true(name, today), abs=1e-3)


def test_a_hanging_source_starves_no_other_and_holds_no_lock(desk):
    desk, written = desk(timeout_s=300), []

    def write_meanwhile(_):
        with writing(desk.workspace.database):
            written.append(True)

    desk.services.faults = {"omie": "hang", "entsoe": write_meanwhile}
    started = time.monotonic()
    done = desk.fetch(TODAY, budget_s=2.5)
    assert time.monotonic() - started < 30
    assert "no answer within" in done["omie"].error
    assert (done["entsoe"].new, written) == (24, [True])


def trickle(_):
    return 200, {}, (time.sleep(0.02) or "x" for _ in itertools.count())


@pytest.mark.parametrize(
    ("fault", "cause", "requests"),
    [
        ("503", "HTTP 503", 4),
        ("401", "check the token", 1),
        (trickle, "no answer within 0.3 s", 4),
        (lambda _: (429, {"Retry-After": "600"}, ""), "a request to wait 600 s", 1),
        (lambda _: (200, {}, itertools.repeat("x" * 2**16)), "larger than 1 MB", 3),
        (lambda _: (200, {}, formats.zipped({"a.xml": " " * 2**21})), "unzips to more than", 3),
        (lambda _: (400, {}, formats.entsoe_acknowledgement("Too many")), "says: Too many", 3),
        (lambda _: (302, {"Location": "/entsoe"}, ""), "more than 3 redirects", 12),
    ],
)
def test_a_failing_service_is_reported_and_not_hammered(desk, fault, cause, requests):
    desk = desk(attempts=2, max_reply_mb=1, timeout_s=0.3 if fault is trickle else 30)
    desk.services.faults["entsoe"] = fault
    assert cause in desk.fetch(TODAY - 59 * DAY, TODAY, ["entsoe"])["entsoe"].error
    assert len(desk.services.requests) == requests


def test_a_retry_waits_as_long_as_it_is_asked_to(desk):
    desk, times = desk(), []

    def busy_once(_):
        times.append(time.monotonic())
        return (429, {"Retry-After": "1"}, "") if len(times) == 1 else None

    desk.services.faults["omie"] = busy_once
    assert desk.fetch(TODAY, TODAY, ["omie"])["omie"].new == 24
    assert times[1] - times[0] >= 1


def test_long_ranges_are_split_and_full_pages_are_followed(desk):
    desk = desk()
    assert desk.fetch(TODAY - 39 * DAY, TODAY, ["entsoe"])["entsoe"].new == 40 * 24
    assert len(desk.services.requests) == 2

    def hour_by_hour(request):
        hours = desk.rules.grid(TODAY - 50 * DAY, TODAY - 46 * DAY).times[::4]
        periods = [formats.entsoe_period(hour, 60, 1, {1: {"price.amount": 5}}) for hour in hours]
        page = periods[int(request.query["offset"]) :][: entsoe.PAGE]
        return 200, {}, formats.entsoe_document("A44", [formats.entsoe_series({}, p) for p in page])

    desk.services.faults["entsoe"] = hour_by_hour
    assert desk.fetch(TODAY - 50 * DAY, TODAY - 46 * DAY, ["entsoe"])["entsoe"].new == 120


def test_a_reply_for_another_area_is_not_stored(desk):
    desk = desk()
    period = formats.entsoe_period(desk.rules.grid(TODAY).start, 60, 1, {1: {"price.amount": 5}})
    french = formats.entsoe_series({"in_Domain.mRID": "10YFR-RTE------C"}, period)
    desk.services.faults["entsoe"] = lambda _: (200, {}, formats.entsoe_document("A44", [french]))
    assert "for FR, not for ES" in desk.fetch(TODAY, TODAY, ["entsoe"])["entsoe"].error


def test_an_observation_replaces_the_forecast_from_the_end_of_its_hour(desk):
    desk = desk("es-2015")
    desk.services.forecast_error_c, issued = 3, desk.at(TODAY, "09:00")
    desk.fetch(TOMORROW, TOMORROW, ["open-meteo"])
    desk.at(TOMORROW + DAY, "09:00")
    done = desk.fetch(TOMORROW, TOMORROW, ["open-meteo"])["open-meteo"]
    assert (done.new, done.corrected) == (48, 0)

    actual, noon = desk.stored(TEMPERATURE, TOMORROW), desk.rules.grid(TOMORROW).times[48]
    assert np.isnan(desk.stored(TEMPERATURE, TOMORROW, issued - HOUR)).all()
    assert desk.stored(TEMPERATURE, TOMORROW, issued) == approx(actual + 3)
    assert desk.stored(TEMPERATURE, TOMORROW, noon) == approx(actual + 3 * (np.arange(96) >= 48))


def test_a_past_gate_sees_the_forecast_of_its_time_and_not_the_weather(desk):
    day = date(2026, 3, 2)
    desk = desk("es", day + 40 * DAY, latitude=39.5, longitude=-0.4, tilt_deg=20)
    desk.services.forecast_error_c = 3
    desk.fetch(day, day, ["open-meteo"])
    at_the_gate = desk.stored(TEMPERATURE, day, desk.rules.gate(day))
    assert at_the_gate == approx(desk.stored(TEMPERATURE, day) + 3)
    assert desk.stored(IRRADIANCE, day).max() > 100
    assert [
        (r.path.rpartition("v1")[2], r.query["latitude"], r.query["tilt"])
        for r in desk.services.requests
        if "temperature" in r.query["hourly"]
    ] == [
        ("_archive", "39.5", "20.0"),
        ("_previous_runs", "39.5", "20.0"),
    ]


def test_no_token_reaches_a_log_an_error_the_warehouse_or_another_server(desk, caplog, capsys):
    desk = desk("es-2015")
    caplog.set_level(logging.DEBUG)
    desk.services.faults = dict.fromkeys(("entsoe", "esios", "open-meteo"), "503")
    with pytest.raises(FlexbidError, match="HTTP 503") as raised:
        data.fetch(desk.folder, PAST, PAST, None)
    with Services(desk.services.table, desk.rules) as other:
        moved = (307, {"Location": f"{other.url}/entsoe"}, "")
        desk.services.faults = dict.fromkeys(desk.services.faults, lambda _: moved)
        done = desk.fetch(PAST)
    assert "was not followed" in done["esios"].error
    assert other.requests == []
    assert "apikey=***" in caplog.text
    shown = f"{caplog.text}{capsys.readouterr()}{raised.getrepr(funcargs=True)}{done}"
    assert "secret" not in shown
    assert b"secret" not in desk.workspace.database.read_bytes()


def test_the_command_stores_what_came_and_fails_for_what_no_source_had(desk, monkeypatch, capsys):
    desk = desk("es-2015")
    monkeypatch.delenv("ESIOS_TOKEN")
    desk.services.faults["entsoe"] = "503"
    causes = rf"No {LONG}.* for {PAST} \(esios: no token; entsoe: HTTP 503"
    with pytest.raises(FlexbidError, match=causes) as raised:
        data.fetch(desk.folder, PAST, PAST, None)
    assert not isinstance(raised.value, InputError)
    assert "Skipped, as ESIOS_TOKEN is not set" in capsys.readouterr().err
    assert desk.services.asked("esios") == []
    assert desk.stored(DAY_AHEAD, PAST) == approx(desk.true(DAY_AHEAD, PAST))

    data.fetch(desk.folder, PAST, PAST, ["omie", " Open-Meteo"])
    with pytest.raises(InputError, match="no source 'smard'"):
        data.fetch(desk.folder, PAST, PAST, ["smard"])


def test_rules_without_sources_load_and_have_nothing_to_fetch(tmp_path):
    (tmp_path / "own.toml").write_text(rules_without_sources())
    assert fetch(Workspace.create(tmp_path, "own.toml"), TODAY, TODAY) == []
    with pytest.raises(InputError, match=r"name no \[sources\]"):
        data.fetch(tmp_path, TODAY, TODAY, None)


def test_a_fetched_price_that_cannot_be_true_is_set_aside_once(desk):
    desk = desk()
    prices = desk.true(DAY_AHEAD, PAST).copy()
    prices[8:12] = 9999
    desk.change(DAY_AHEAD, PAST, prices)
    for _ in range(2):
        assert "Set aside 1 value: outside" in desk.fetch(PAST)["omie"].notes[0]
    assert list(np.flatnonzero(np.isnan(desk.stored(DAY_AHEAD, PAST)))) == [8, 9, 10, 11]
    assert exported_text(desk.workspace, "set-aside").count("9999") == 1
