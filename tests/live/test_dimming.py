"""Dimming under `serve`."""

import json
from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

from connectors.live import payloads
from connectors.live.homes import Homes
from connectors.live.simulator import Gateways
from domain.devices.link import SetPoints
from domain.live_settings import MqttSettings
from domain.markets.products import SLOT
from domain.timegrid import HOUR
from flows.commands.status import status
from tasks.live.awards import take_in
from tasks.live.deadlines import Deadlines
from tests.builders import MIDNIGHT, fleet_of
from tests.grid import WALLBOX
from tests.homes import homes_of, life_of
from tests.live.rig import Wire, drop
from tests.live.test_devices import FLEET, ODD, street_of
from tests.workspaces import exported

RUI = payloads.home_topic(payloads.SET_POINTS, "rui")


@pytest.fixture
def street(tmp_path, clock):
    """Both cars charge flat out to follow a downward call."""
    fleet = FLEET.assign(dimmable=[False, True])
    street = street_of(tmp_path, clock, "energy+secondary", fleet, day_ahead=8, afrr_down=14)
    street.signal = -1
    return street


def test_a_signal_binds_at_the_next_tick_and_outlasts_a_restart(street, capsys):
    def signal(**values):
        row = {"dimmed_from": start.isoformat(), "dimmed_until": (start + HOUR).isoformat()}
        street.wire.deliver(payloads.DIMMING, street.now, dimming=[row | values])
        street.service.tick(street.now)

    workspace = street.workspace
    street.run(18)
    assert street.told_kw("rui") == approx(10) and "dim_limit_kw" not in street.wire.sent[RUI]
    start = street.now
    signal(limit_kw=1)
    assert (street.told_kw("rui"), street.told_kw(ODD)) == approx((4.2, 10))
    assert street.wire.sent[RUI]["dim_limit_kw"] == 4.2
    street.run(1)
    for is_stored in (False, True):
        assert not is_stored or take_in(Deadlines.of(workspace))
        street.restart()
        street.run(1)
        assert street.told_kw("rui") == approx(4.2) and street.details["dimmed"] == 1

    status(workspace.folder, as_json=True)
    assert len(json.loads(capsys.readouterr().out)["grid"]["dimming"]) == 1
    status(workspace.folder, as_json=False)
    assert "all to 1 kW or the legal floor" in capsys.readouterr().out

    signal(dimmed_until=street.now.isoformat())
    assert street.told_kw("rui") == approx(10)
    drop(
        workspace, "wrong.csv", f"dimmed_from;dimmed_until;customer_id\n{start};{start + HOUR};ana"
    )
    street.homes["rui"]["dim_limit_kw"] = 6
    street.run(1)
    assert street.told_kw("rui") == approx(6) and "dim_limit_kw" not in street.wire.sent[RUI]
    take_in(Deadlines.of(workspace))
    assert "'ana' is not in the fleet" in (workspace.inbox / "rejected/wrong.csv.why").read_text()

    street.run(8)
    held_kw = exported(workspace, "tracking")["held_down_kw"]
    assert held_kw[[10, 20, 33, 80]].tolist() == approx([14, 8.2, 8.2, 10], abs=0.01)
    assert exported(workspace, "dimming")["reported"].tolist() == [False, True]
    assert exported(workspace, "telemetry")["dim_limit_kw"].dropna().tolist() == [4.2]
    assert exported(workspace, "runs")["notes"].str.contains("Dimmed by the grid").any()


def test_the_limit_is_passed_on_without_a_plan(street):
    drop(street.workspace, "dim.csv", "dimmed_from,dimmed_until\n2016-01-11 23:40,2016-01-11 23:47")
    street.run(1)
    assert street.told_kw("rui") is None and street.wire.sent[RUI]["dim_limit_kw"] == 4.2
    assert list(street.wire.sent) == [RUI]


def test_simulated_gateways_obey_the_limit_and_report_only_their_own(tmp_path):
    fleet, wire = fleet_of(*[WALLBOX] * 3), Wire()
    life = life_of(fleet, [(n, -1, 9, 9, 0) for n in range(3)])
    life = replace(life, dim_kw=np.tile([np.nan, 6, np.nan], (life.grid.steps, 1)))
    homes, gateways = homes_of(fleet, life, {"ev_kwh": 5}), Gateways(wire, fleet, MIDNIGHT)
    sender = Homes(wire, MqttSettings(), tmp_path)
    sender.send(fleet, SetPoints.none(fleet), MIDNIGHT, np.array([4.2, np.nan, np.nan]))
    wire.handlers["set-points"]("set-points/h0", json.dumps(wire.sent["set-points/h0"]).encode())
    gateways.run(homes, MIDNIGHT + SLOT)
    gateways.report(homes)
    reports = [wire.sent[f"telemetry/{home}"] for home in fleet.customer_id]
    assert [each["ev_kw"] for each in reports] == approx([4.2, 6, 11])
    assert [each["dim_limit_kw"] for each in reports] == [None, 6, None]
