"""Who may connect, and how much each may send."""

import json
import socket
import ssl
from contextlib import suppress

import numpy as np
import pandas as pd
import pytest
from websockets import ConnectionClosed, InvalidStatus

from connectors.live.links import listener
from domain.errors import InputError
from flows.commands import links
from tests.homes import second
from tests.live.links.rig import WALLBOX, Charger
from tests.live.rig import _write_certificate, eventually, with_settings
from tests.workspaces import ingested


def refusal(site, *credentials, **options):
    with pytest.raises(InvalidStatus) as error:
        site.dial(*credentials, **options)
    return error.value.response.status_code


def ended(connection):
    with pytest.raises(ConnectionClosed) as error:
        while True:
            connection.recv(10)
    return error.value.rcvd and error.value.rcvd.code


def test_link_add_shows_a_secret_once_and_revoke_ends_its_connection(site, capsys):
    homes = [{"customer_id": "h0"} | WALLBOX | second(WALLBOX) | {"ev2_takes": "kw"}]
    ingested(site.workspace, pd.DataFrame([*homes, {"customer_id": "no car"}]))
    folder = site.workspace.folder

    def added(home="h0", protocol="ocpp", devices=None):
        links.add(folder, home, protocol, devices, True)
        printed = capsys.readouterr()
        return json.loads(printed.out), printed.err

    (first, _), (other, note) = added(), added()
    assert (first["url"], first["devices"], other["devices"]) == (site.url, ["ev"], ["ev2"])
    assert "Set ev2_takes to amps" in note
    for wrong, cause in (
        ({}, "has the link"),
        ({"home": "eve"}, "no home 'eve'"),
        ({"home": "no car"}, "no device for ocpp"),
        ({"protocol": "x"}, "Choose from: mqtt, ocpp"),
        ({"protocol": "mqtt"}, r"mqtt\.host"),
        ({"devices": "boiler"}, "from ev, ev2"),
    ):
        with pytest.raises(InputError, match=cause):
            added(**wrong)

    credentials = first["identity"], first["password"]
    charger = Charger(site, credentials).connect().plug_in()
    links.revoke(folder, first["identity"])
    assert refusal(site, *credentials) == 401
    assert ended(charger.socket) == 1008
    assert np.isnan(site.seen("ev_kw"))
    links.show(folder, False)
    links.show(folder, True)
    shown = "".join(capsys.readouterr()) + json.dumps(site.hub.state())
    stored = b"".join(path.read_bytes() for path in folder.rglob("*") if path.is_file())
    assert first["identity"] in shown
    assert first["password"] not in shown and first["password"].encode() not in stored
    assert added()[0]["devices"] == ["ev"]


def test_a_link_opens_only_with_its_own_secret_and_reaches_only_its_own_home(site_of):
    site = site_of(WALLBOX, WALLBOX)
    own, other, gateway = site.link(), site.link("h1"), site.link("h1", (), "mqtt")
    assert refusal(site, own[0], None) == refusal(site, own[0], other[1]) == 401
    assert refusal(site, *own, path=other[0]) == refusal(site, *gateway) == 401
    assert refusal(site, *own, version="1.5") == 400
    charger, neighbour = Charger(site, own).connect(), Charger(site, other).connect().plug_in()
    charger.stop(transactionId=neighbour.transaction)
    site.command([np.nan, 0])
    assert (charger.settle().profiles, neighbour.settle().amps) == ({}, 0)
    assert (site.seen("ev_plugged"), site.seen("ev_plugged", 1)) == (0, 1)


def test_tls_is_needed_off_loopback_and_works(site_of, empty):
    with pytest.raises(InputError, match=r"needs ocpp\.tls"):
        links.add(with_settings(empty, "ocpp", host="ocpp.invalid").folder, "h0", "ocpp", "", True)
    _write_certificate(empty.folder / "own.pem", empty.folder / "key.pem")
    site = site_of(host="127.0.0.1", tls=True, cert_file="own.pem", key_file="key.pem")
    site.url, trust = site.url.replace("ws:", "wss:"), ssl.create_default_context()
    trust.load_verify_locations(empty.folder / "own.pem")
    connection = site.dial(*site.link(), ssl=trust)
    connection.send('[2,"1","Heartbeat",{}]')
    assert "currentTime" in connection.recv(10)


def test_a_port_that_is_taken_raises_an_alert_until_it_is_free(site):
    with socket.create_server(("127.0.0.1", site.workspace.config.ocpp.port)):
        site.link()
        assert "Chargers cannot connect" in eventually(site.alerts)["ocpp"]
    eventually(lambda: not site.alerts())


def test_a_flood_a_huge_message_and_a_mute_peer_hold_up_no_other(site_of, monkeypatch):
    monkeypatch.setattr(listener, "MESSAGES_AT_ONCE", 200)
    site = site_of(*[WALLBOX] * 4)
    flood, huge = (site.dial(*site.link(home), max_queue=None) for home in ("h0", "h1"))
    mute, good = (Charger(site, site.link(home)).connect().plug_in() for home in ("h2", "h3"))
    with suppress(ConnectionClosed):
        for _ in range(2000):
            flood.send('[2,"1","Heartbeat",{}]')
    with suppress(ConnectionClosed):
        huge.send("x" * (listener.MAX_MESSAGE_BYTES + 1))
    assert ended(flood) in (1008, None)
    assert ended(huge) in (1009, None)
    eventually(lambda: "cut off" in (site.hub.state()["refused"] or ""))
    assert (good.run(6.9), good.run(0), mute.profiles) == (10, 0, {})


def test_a_queue_that_is_sent_in_turn_is_slowed_and_not_cut_off(site, monkeypatch):
    monkeypatch.setattr(listener, "MESSAGES_AT_ONCE", 5)
    monkeypatch.setattr(listener, "MESSAGES_S", 500)
    monkeypatch.setattr(listener, "MOST_WAITING", 5)
    charger = Charger(site).connect()
    assert all(charger.call("Heartbeat") for _ in range(50))


def test_connections_are_limited_and_idle_strangers_lock_no_link_out(site, monkeypatch):
    monkeypatch.setattr(listener, "SPARE_HANDSHAKES", 3)
    monkeypatch.setattr(listener, "CONNECTS_S", 1e-6)
    credentials = site.link()
    first, address = site.dial(*credentials), ("127.0.0.1", site.workspace.config.ocpp.port)
    idle = [site.exits.enter_context(socket.create_connection(address, 10)) for _ in range(6)]
    with suppress(ConnectionResetError):
        assert idle[0].recv(1) == b""
    for _ in range(listener.CONNECTS_AT_ONCE - 1):
        site.dial(*credentials)
    assert ended(first) == 1008
    assert refusal(site, *credentials) == 429
