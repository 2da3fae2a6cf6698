import pandas as pd
import pytest

from settlement.customers.service import incidents
from tests.builders import CAR, MIDNIGHT, ROOM, fleet_of

FINE = {
    "time": MIDNIGHT,
    "customer_id": "h0",
    "ev_leaves": True,
    "ev_departure_h": 0.25,
    "ev_kwh": 40.0,
    "ev_reachable_kwh": 40.0,
    "baseline_ev_kwh": 40.0,
    "room_c": 21.0,
    "baseline_room_c": 21.0,
    "heat_pump_kw": 0.5,
    "occupied": True,
    "programme": True,
    "cooling": False,
    **dict.fromkeys(("boiler_c", "baseline_boiler_c"), 50.0),
    **dict.fromkeys(("boiler_kw", "baseline_boiler_kw"), 2.0),
}


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ({}, []),
        ({"ev_kwh": 35.0, "ev_leaves": False}, []),
        ({"ev_kwh": 35.0}, [["departure", True]]),
        ({"ev_kwh": 35.0, "ev_reachable_kwh": 35.0}, [["departure", False]]),
        ({"ev_kwh": 35.0, "ev_departure_h": 1.0}, [["departure", False]]),
        ({"ev_kwh": 35.0, "ev_departure_h": 0.0}, [["departure", True]]),
        ({"ev_kwh": 35.0, "ev_departure_h": 0.0, "baseline_ev_kwh": 35.0}, [["departure", False]]),
        ({"room_c": 18.0, "occupied": False, "programme": False}, []),
        ({"room_c": 20.0}, [["comfort", True]]),
        ({"room_c": 20.0, "heat_pump_kw": 1.5}, [["comfort", True]]),
        ({"room_c": 20.0, "heat_pump_kw": 1.5, "baseline_room_c": 20.0}, [["comfort", False]]),
        ({"room_c": 20.0, "heat_pump_kw": 1.5, "programme": False}, [["comfort", False]]),
        ({"room_c": 24.0}, [["comfort", True]]),
        ({"room_c": 24.0, "heat_pump_kw": 0.0}, [["comfort", False]]),
        ({"room_c": 24.0, "heat_pump_kw": 0.0, "cooling": True}, [["comfort", True]]),
        ({"boiler_c": 38.0}, [["hot_water", False]]),
        ({"boiler_c": 38.0, "boiler_kw": 0.0}, [["hot_water", True]]),
    ],
)
def test_what_counts_as_an_incident_and_whose_fault_it_is(changes, expected):
    found = incidents(
        pd.DataFrame([FINE | changes]), fleet_of(CAR | ROOM | {"boiler_power_kw": 2.0})
    )
    assert found[["kind", "avoidable"]].to_numpy().tolist() == expected


def test_a_room_is_excused_from_dimming_until_it_is_back_in_its_band():
    rows = pd.DataFrame([FINE] * 5).assign(
        time=pd.date_range(MIDNIGHT, periods=5, freq="15min"),
        room_c=[20.0, 20.0, 20.0, 21.0, 20.0],
        dim_limit_kw=[None, 4.2, None, None, None],
        ev_kw=0.0,
        ev_plugged=True,
    )
    found = incidents(rows, fleet_of(CAR | ROOM | {"heat_pump_power_kw": 9.0}))
    assert found["avoidable"].tolist() == [True, False, False, True]
    assert incidents(rows, fleet_of(CAR | ROOM))["avoidable"].all()
