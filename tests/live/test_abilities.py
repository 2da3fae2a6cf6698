"""What devices with few abilities are told over MQTT, and what they may leave untold."""

import pandas as pd
from pytest import approx

from connectors.live import payloads
from domain.markets.products import SLOT
from domain.timegrid import STEP
from flows.live import flows
from tests.live.test_devices import street_of
from tests.workspaces import FIRST, exported

HOME = {"customer_id": "ana", "annual_load_kwh": 8760}
HOME |= {"ev_capacity_kwh": 40, "ev_power_kw": 11, "ev_efficiency": 1, "ev_takes": "amps"}
HOME |= {"heat_pump_power_kw": 2, "heat_pump_takes": "temperature", "heat_pump_dead_band_c": 0.5}
HOME |= {"boiler_power_kw": 2, "boiler_litres": 200, "boiler_takes": "on-off"}


def test_amps_a_target_and_a_relay_go_out_and_an_override_ends_them_at_once(tmp_path, clock):
    street = street_of(tmp_path, clock, fleet=pd.DataFrame([HOME]), day_ahead=9)
    midnight = street.now + STEP
    state = {"load_kw": 1, "ev_plugged": True, "room_c": 20.2, "boiler_c": 45, "outdoor_c": 5}

    def told(step, charged_kwh, slots=0, **changes):
        now = clock.set(midnight + step * STEP + slots * SLOT)
        counters = {"load_kwh": 5 + step / 4, "ev_charge_kwh": charged_kwh}
        topic = payloads.home_topic(payloads.TELEMETRY, "ana")
        street.wire.deliver(topic, now, **counters, **state | changes)
        street.service.tick(now)
        if not slots:
            flows.mpc_flow.fn(str(street.workspace.folder))
            street.service.tick(now)
        return street.wire.sent[payloads.home_topic(payloads.SET_POINTS, "ana")]

    first = told(0, 0)
    # A driver without a history charges at once: 11 kW allow 15 A.
    assert (first["ev_a"], first["ev_kw"]) == approx((15, 10.35))
    assert first["boiler_on"] is True
    assert first["heat_pump_target_c"] in (20, 20.5, 21)

    overridden = told(0, 0, slots=1, heat_pump_manual=True)
    assert (overridden["heat_pump_kw"], overridden["ev_a"]) == (None, 15)
    assert "heat_pump_target_c" not in overridden

    assert "heat_pump_target_c" not in told(1, 2.5, heat_pump_manual=True)
    # The car has taken nothing for a quarter-hour, so it is full and left alone.
    last = told(2, 2.5)
    assert (last["ev_kw"], "ev_a" in last, "heat_pump_target_c" in last) == (None, False, True)
    steps = exported(street.workspace, "telemetry", FIRST, FIRST)
    assert list(steps["ev_kwh"]) == approx([4 + 2.5, 40])
    assert steps["heat_pump_manual"].all()

    told(3, 2.5, ev_plugged=False)
    assert exported(street.workspace, "charging")["energy_kwh"].iloc[-1] == approx(2.5)
