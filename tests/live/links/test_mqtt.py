"""Against a real Mosquitto, under the rules that `link add` writes."""

import json
import re
import shutil
import signal
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from connectors.live import inbox, payloads
from connectors.live.homes import Homes
from connectors.live.links.hub import Hub
from connectors.live.links.mqtt.access import PASSWORDS, RULES
from domain.devices.link import SetPoints
from domain.live_settings import MQTT_PASSWORD_VARIABLE, MQTT_USER_VARIABLE
from flows.commands import links
from tasks.live.health import Health
from tasks.live.services import beat, broker_for
from tests.builders import CAR, fleet_of
from tests.live.rig import eventually
from tests.workspaces import ingested

PAGE = Path(__file__).resolve().parents[3] / "docs" / "access.md"
FLEET = fleet_of(CAR, CAR)


@pytest.fixture
def exits():
    with ExitStack() as exits:
        yield exits


def connected(broker, exits):
    broker.start()
    exits.callback(broker.stop)
    eventually(lambda: broker.fault is None)
    return broker


def published(broker, topic, payload, **options):
    broker._client.publish(f"flexbid/v1/{topic}", payload, 1, **options).wait_for_publish(30)


def controller(workspace, exits):
    """Once its subscriptions stand."""
    broker = broker_for(workspace, "controller")
    hub = Hub.of(workspace, broker)
    homes = Homes(broker, workspace.config.mqtt, workspace.inbox, hub)
    homes.enrol(FLEET)
    connected(broker, exits)
    for _ in range(2):
        published(broker, "sync", "")
    return broker, hub, homes


def inboxed(workspace):
    return [path.read_text() for path in inbox.waiting(workspace.inbox)]


@pytest.mark.parametrize("restarts", [False, True])
def test_an_award_is_acknowledged_only_once_it_is_on_disk(empty, mosquitto, exits, restarts):
    workspace = mosquitto.named_in(empty)
    workspace.inbox.touch()
    broker, hub, _ = controller(workspace, exits)
    trader = connected(broker_for(workspace, "trader"), exits)
    for text in ("first", "correction"):
        published(trader, payloads.AWARDS, text)
    assert "cannot be stored" in eventually(lambda: hub.state()["links"])["inbox"]
    if restarts:
        broker.stop()
        workspace.inbox.unlink()
        _, hub, _ = controller(workspace, exits)
    else:
        workspace.inbox.unlink()
    eventually(lambda: not hub.state()["links"] and len(inboxed(workspace)) == 2)
    assert inboxed(workspace) == ["first", "correction"]


def test_a_retained_award_does_not_come_again_after_its_correction(empty, mosquitto, exits):
    workspace = mosquitto.named_in(empty)
    broker, *_ = controller(workspace, exits)
    trader = connected(broker_for(workspace, "trader"), exits)
    published(trader, payloads.AWARDS, "first", retain=True)
    published(trader, payloads.AWARDS, "correction")
    eventually(lambda: len(inboxed(workspace)) == 2)
    published(broker, "sync", "")
    broker.stop()
    controller(workspace, exits)
    published(trader, payloads.AWARDS, "last")
    eventually(lambda: "last" in inboxed(workspace))
    assert inboxed(workspace) == ["first", "correction", "last"]


@pytest.fixture
def guarded(empty, mosquitto, tmp_path, capsys):
    """A workspace with a link for each home, and its broker set up as the manual has it."""
    workspace = mosquitto.named_in(empty)
    ingested(workspace, pd.DataFrame([{"customer_id": home} | CAR for home in ("h0", "h1")]))
    folder, credentials = workspace.folder / "links", []
    folder.mkdir()
    shutil.copy(tmp_path / "passwords", folder / PASSWORDS)
    for home in ("h0", "h1"):
        links.add(workspace.folder, home, "mqtt", None, True)
        credentials.append(json.loads(capsys.readouterr().out))
    mosquitto.stop()
    own = re.search(r"(?ms)^```conf\n(.*?)^```$", PAGE.read_text("utf-8"))[1]
    path = tmp_path / "mosquitto.conf"
    own = own.replace("WORKSPACE", str(workspace.folder)) + f"persistence_location {tmp_path}/\n"
    path.write_text(re.sub("password_file .*\n", "", path.read_text()) + own)
    mosquitto.start()
    return workspace, credentials


def test_one_home_can_neither_read_nor_write_another_s_topics(
    guarded, mosquitto, exits, clock, monkeypatch
):
    (workspace, credentials), heard, now = guarded, [], clock.set("11:00")
    _, hub, homes = controller(workspace, exits)
    assert credentials[0]["url"] == f"mqtts://127.0.0.1:{mosquitto.port}"
    monkeypatch.setenv(MQTT_USER_VARIABLE, credentials[0]["identity"])
    monkeypatch.setenv(MQTT_PASSWORD_VARIABLE, credentials[0]["password"])
    # Not even the controller's client id gives it more.
    gateway = broker_for(workspace, "controller")
    gateway.listen("#", lambda topic, _: heard.append(topic))
    connected(gateway, exits)
    message = json.dumps({"v": 1, "time": now.isoformat(), "load_kw": 1, "load_kwh": 1})
    for topic in ("telemetry/h1", "set-points/h1", payloads.AWARDS, "telemetry/h0"):
        published(gateway, topic, message)
    eventually(lambda: homes.seen(FLEET, now)["load_kw"][0] == 1)
    assert (np.isnan(homes.seen(FLEET, now)["load_kw"][1]), inboxed(workspace)) == (True, [])
    for kw in ([np.nan, 1], [1, np.nan]):
        homes.send(FLEET, SetPoints(np.zeros((len(FLEET.names), 2)) + kw), now)
    assert eventually(lambda: heard) == ["set-points/h0"]

    links.revoke(workspace.folder, "h0")
    assert np.isnan(homes.seen(FLEET, now)["load_kw"]).all()
    published(gateway, "telemetry/h0", message)
    assert "revoked" in eventually(lambda: hub.state()["refused"])
    mosquitto._process.send_signal(signal.SIGHUP)
    eventually(lambda: gateway.fault)


def test_a_broker_that_drops_set_points_raises_an_alert_until_it_stops(
    guarded, mosquitto, exits, clock
):
    workspace, now = guarded[0], clock.set("11:00")
    rules = workspace.folder / "links" / RULES
    sound = rules.read_text()
    rules.write_text(sound.replace("topic readwrite", "topic read"))
    mosquitto.stop()
    mosquitto.start()
    _, hub, homes = controller(workspace, exits)

    def faults():
        homes.send(FLEET, SetPoints(np.ones((len(FLEET.names), 2))), now)
        return hub.state()["links"]

    eventually(faults)
    for service in ("watch", "scheduler", "controller"):
        beat(workspace, service, now, **hub.state() if service == "controller" else {})
    assert "drops set-points" in Health.of(workspace).problems()["service set-points"]
    rules.write_text(sound)
    mosquitto._process.send_signal(signal.SIGHUP)
    eventually(lambda: not faults())
