"""Every series of `de` from its live sources, and the same replies as downloaded files."""

import logging
from datetime import date

import httpx
import numpy as np
import pytest
from pytest import approx

from connectors.services import client
from domain import clock
from domain.config import Workspace
from domain.markets.ladder import SHARES
from domain.markets.products import AFRR_DOWN, AFRR_UP, series_of
from domain.markets.series import ESTIMATES, FCR_CAPACITY, IDA, INTRADAY, LONG, MERIT_ORDER, SHORT
from domain.timegrid import DAY, HOUR
from tasks.data.fetch import fetch, shortfalls
from tasks.data.ingest import ingest
from tests.german_services import CREDENTIALS, binding_at
from tests.services import TOKENS, german_services
from tests.workspaces import exported
from warehouse.inputs.view import LATEST, as_of

LONG_DAY = date(2026, 10, 25)
CAPACITY = [f"afrr_{w}_capacity{m}_eur_mw_h" for w in ("up", "down") for m in ("", "_mean")]
IMBALANCE = [*ESTIMATES, *ESTIMATES.values()]


class Desk:
    def __init__(self, workspace, services):
        self.workspace, self.services = services.point(workspace, attempts=1), services
        self.grid = workspace.rules.grid(LONG_DAY)
        self.at(self.grid.end + 16 * HOUR)

    def at(self, now):
        (self.workspace.folder / "clock").write_text(now.isoformat())
        self.services.requests.clear()
        return now

    def fetch(self, *sources, **options):
        done = fetch(self.workspace, LONG_DAY, LONG_DAY, sources or None, **options)
        return {fetched.source: fetched for fetched in done}

    def stored(self, name, cutoff=LATEST):
        with as_of(self.workspace.database, cutoff) as view:
            return view.series([name], self.grid)[name].to_numpy()

    def true(self, name):
        return approx(self.services.table[name][self.grid.times].to_numpy(), abs=1e-6, nan_ok=True)


@pytest.fixture
def desk(empty, monkeypatch):
    settings = empty.folder / "flexbid.toml"
    settings.write_text(settings.read_text("utf-8").replace('"es-2015"', '"de"'), "utf-8")
    for name, value in (TOKENS | {clock.CLOCK_FILE: str(empty.folder / "clock")}).items():
        monkeypatch.setenv(name, value)
    with german_services(LONG_DAY, LONG_DAY) as services:
        yield Desk(Workspace.open(empty.folder), services)


def test_every_series_arrives_on_the_day_of_25_hours_and_reads_the_same_from_files(desk, tmp_path):
    desk.services.lists_energy_bids = True
    done = desk.fetch()
    assert [fetched.error for fetched in done.values()] == [None] * 5
    assert shortfalls(desk.workspace, LONG_DAY, LONG_DAY, list(done.values())) == []
    names = [*series_of("secondary"), *CAPACITY, FCR_CAPACITY, *IDA, INTRADAY[0]]
    for name in names:
        assert desk.stored(name) == desk.true(name), name
    assert desk.stored(SHORT) == desk.true(ESTIMATES[SHORT])
    assert "A15" not in [r.query["documentType"] for r in desk.services.asked("entsoe")]

    def merit_orders(workspace):
        with as_of(workspace.database, LATEST) as view:
            return np.array([view.merit_eur_mwh(r, desk.grid) for r in (AFRR_UP, AFRR_DOWN)])

    dearer = np.select([SHARES <= 0.1, SHARES <= 0.4], [0, 60], 5000)
    for reserve, order in zip((AFRR_UP, AFRR_DOWN), merit_orders(desk.workspace), strict=True):
        price = desk.stored(reserve.energy_price)[:, None]
        assert np.allclose(order, price - reserve.sign * dearer)

    other, paths = Workspace.create(tmp_path / "other", "de"), []
    for number, request in enumerate(list(desk.services.requests)):
        is_auction = request.query.get("contract_MarketAgreement.type") == "A07"
        is_wanted = request.source in ("regelleistung", "netztransparenz") or is_auction
        if is_wanted and not request.form and "reBAP" not in request.path:
            body = desk.services.answer(request)[2]
            paths.append(tmp_path / f"download{number}")
            paths[-1].write_bytes(body if isinstance(body, bytes) else body.encode())
    ingest(other, paths)
    same = [name for name in [*names, LONG] if "energy" not in name]
    assert exported(other, "market")[same].equals(exported(desk.workspace, "market")[same])
    assert (merit_orders(other) == merit_orders(desk.workspace)).all()

    desk.at(desk.grid.end + 5 * DAY)
    assert sum(fetched.new + fetched.corrected for fetched in desk.fetch().values()) == 0
    asked = [r for r in desk.services.requests if not r.form]
    assert all("reBAP" in r.path or r.query["documentType"] == "A85" for r in asked)


@pytest.mark.parametrize("source", ["netztransparenz", "entsoe"])
def test_a_binding_price_is_known_from_its_arrival_and_no_estimate_replaces_it(desk, source):
    desk.fetch(source, only=IMBALANCE)
    estimated = desk.true(ESTIMATES[LONG])
    now = desk.at(binding_at(LONG_DAY) + HOUR)
    assert desk.fetch(source, only=IMBALANCE)[source].new == 200
    assert desk.stored(LONG, now - HOUR) == estimated
    assert desk.stored(LONG) == desk.true(LONG) != desk.stored(LONG, now - HOUR)

    desk.services.table[list(ESTIMATES.values())] = 777.0
    desk.at(now + DAY)
    assert desk.fetch(source, only=IMBALANCE, again=True)[source].corrected == 200
    assert desk.stored(LONG) == desk.true(LONG)
    assert exported(desk.workspace, "market")[LONG].to_numpy() == desk.true(LONG)


def test_accepted_bids_on_several_pages_stand_in_for_the_overview(desk):
    desk.services.faults["regelleistung"] = "503"
    desk.fetch(only=CAPACITY, is_quick=True)
    assert desk.services.asked("entsoe") == []
    assert "HTTP 503" in desk.fetch(only=CAPACITY)["regelleistung"].error
    assert [request.query["offset"] for request in desk.services.asked("entsoe")] == ["0", "100"]
    for name in CAPACITY:
        assert desk.stored(name) == desk.true(name), name


def test_old_lists_of_bids_are_fetched_only_on_request_and_a_day_without_is_no_error(desk):
    desk.at(desk.grid.end + 20 * DAY)
    desk.fetch(only=[MERIT_ORDER])
    assert desk.services.requests == []
    assert desk.fetch(only=[MERIT_ORDER], again=True)["regelleistung"].error is None
    assert len(desk.services.requests) == 1


def echo(request):
    return 500, {}, f"{request.form} {httpx.QueryParams(request.form)} {request.headers}"


@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        (echo, "HTTP 500 ({'grant_type': 'client_credentials', 'client_id': '***'"),
        (lambda r: None if r.form else (500, {}, r.headers["authorization"]), "Bearer ***"),
        (lambda _: (200, {}, '{"token": "secret"}'), "holds no access token"),
        (lambda _: (400, {}, "invalid_client"), "check NETZTRANSPARENZ_CLIENT_ID and"),
        (lambda r: None if r.form else (200, {}, "<html>\n<p>Soon"), "not one of its tables"),
    ],
)
def test_a_failed_sign_in_or_reply_is_named_without_any_secret(desk, caplog, fault, cause):
    caplog.set_level(logging.DEBUG)
    desk.services.faults["netztransparenz"] = fault
    error = desk.fetch("netztransparenz")["netztransparenz"].error
    assert cause in error
    assert "secret" not in f"{error}{caplog.text}".replace("client_secret", "")


def test_half_of_the_credentials_are_not_sent(desk, monkeypatch):
    monkeypatch.delenv(variable := next(iter(CREDENTIALS)))
    (note,) = desk.fetch("netztransparenz")["netztransparenz"].notes
    assert (note, desk.services.requests) == (f"Skipped, as {variable} is not set.", [])


def test_requests_keep_to_a_services_pace_and_to_the_deadline(monkeypatch):
    waits, pace = [], client.Pace(requests=2, seconds=10)
    monkeypatch.setattr(client, "time", type("Time", (), {"monotonic": int, "sleep": waits.append}))
    for server in "aaabaa":
        pace.wait(server, deadline=25)
    assert waits == [0, 0, 10, 0, 10, 20]
    with pytest.raises(client.RefusedError, match="ran out"):
        pace.wait("a", deadline=15)
