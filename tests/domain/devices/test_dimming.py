import numpy as np
import pandas as pd
import pytest
from pytest import approx

from connectors.simulated.control_box import ControlBox
from domain.devices.dimming import Floors, dimmed_kw
from domain.timegrid import HOUR
from tests.builders import MIDNIGHT, by_device, fleet_of
from tests.grid import WALLBOX, limits_of
from tests.homes import BATTERY, second

MANAGED = {"energy_manager": True}
CARS = {f"ev{n}_{name}": 11.0 for n in range(2, 10) for name in ("power_kw", "capacity_kwh")}


def both_ways_kw(fleet, limit_kw, load_kw, asked_kw):
    """By control's code, which the simulated box must agree with."""
    found_kw = dimmed_kw(fleet, Floors.of(fleet), limit_kw, load_kw, asked_kw)
    assert ControlBox(fleet, limit_kw[None]).dimmer(0)(load_kw, asked_kw) == approx(found_kw)
    return found_kw


@pytest.mark.parametrize(
    ("home", "signal_kw", "total_kw"),
    [
        (WALLBOX, 0, 4.2),
        (WALLBOX, 6, 6),
        (WALLBOX | {"ev_min_power_kw": 5.0}, 0, 0),
        ({"heat_pump_power_kw": 11.0}, 0, 4.2),
        ({"heat_pump_power_kw": 15.0}, 5, 6),
        ({"heat_pump_power_kw": 3.0, "heat_pump2_power_kw": 3.0}, 0, 4.2),
        (WALLBOX | {"heat_pump_power_kw": 4.2, "boiler_power_kw": 6.0}, 0, 4.2 + 4.2 + 6),
        (WALLBOX | BATTERY, 0, 8.4),
        (WALLBOX | BATTERY | MANAGED, 0, 7.56),
        (WALLBOX | BATTERY | MANAGED, 9, 9),
        (WALLBOX | BATTERY | MANAGED | {"heat_pump_power_kw": 20.0}, 0, 8 + 2 * 0.75 * 4.2),
        (WALLBOX | BATTERY | MANAGED | CARS, 0, 4.2 + 9 * 0.45 * 4.2),
    ],
)
def test_the_legal_floor(home, signal_kw, total_kw):
    fleet = fleet_of(home)
    found_kw = both_ways_kw(fleet, np.array([signal_kw]), np.ones(1), np.array(fleet.sizes_kw))
    assert found_kw.sum() == approx(total_kw)


def test_own_power_comes_on_top_once_the_household_is_served():
    fleet = fleet_of(*[WALLBOX | BATTERY] * 3)
    asked_kw = by_device([[11] * 3, [0] * 3, [0, -2, 0], [0] * 3, [-4, -4, -0.5]])
    assert both_ways_kw(fleet, np.zeros(3), np.ones(3), asked_kw)[0] == approx([7.2, 9.2, 4.2])


def test_the_box_and_control_agree_on_any_home():
    rng, count = np.random.default_rng(1), 300
    sizes = {"ev_power_kw": 22, "battery_power_kw": 10, "heat_pump_power_kw": 14}
    table = {n: rng.uniform(-4, kw, count).clip(0) for n, kw in (sizes | second(sizes)).items()}
    table |= {"energy_manager": rng.random(count) < 0.5, "pv_kwp": rng.uniform(0, 9, count)}
    fleet = fleet_of(*pd.DataFrame(table).to_dict("records"))
    asked_kw = np.array(fleet.sizes_kw) * rng.random((len(fleet.names), count))
    asked_kw[[fleet.followers[0], -1]] *= [rng.choice([-1, 1], count), -np.ones(count)]
    limit_kw = rng.choice([np.nan, 0, 7], count)
    found_kw = both_ways_kw(fleet, limit_kw, rng.uniform(0, 3, count), asked_kw)
    assert (found_kw <= asked_kw).all() and (found_kw < asked_kw - 1).any(axis=0).mean() > 0.2


def test_a_signal_reaches_whom_it_names_from_when_it_is_known():
    places = [WALLBOX | {"grid_location": name} for name in "aab"]
    fleet = fleet_of(*places, places[2] | {"dimmable": False})
    limits = limits_of(
        fleet,
        [
            {"time": 0, "ends": 0.5, "limit_kw": 9},
            {"time": 0, "ends": 2, "grid_location": "a", "limit_kw": 6},
            {"time": 1, "ends": 3, "customer_id": "h1", "known_at": 1},
        ],
    )
    edges = pd.date_range(MIDNIGHT, periods=4, freq=HOUR)
    early, late = (np.nan_to_num(limits.bounds(e).dim_kw, nan=-1) for e in (edges, edges[1:]))
    assert early.tolist() == [[6, 6, 9, -1], [6, 6, -1, -1], [-1] * 4]
    assert late.tolist() == [[6, 0, -1, -1], [-1, 0, -1, -1]]
    assert limits.bounds(edges + 3 * HOUR) is None


def test_some_homes_get_their_share_of_a_location():
    limits = limits_of(fleet_of(*[WALLBOX] * 4), [{}], [{"max_import_kw": 20}])
    edges = pd.date_range(MIDNIGHT, periods=2, freq=HOUR)
    assert limits.only(slice(1)).bounds(edges).limit_kw[0].item() == approx(5)
    sampled = limits.only(np.array([0, 2]), np.full(2, 2.0)).bounds(edges)
    assert sampled.limit_kw[0].item() == approx(20)
    assert sampled.floors.allowed_kw(0, sampled.dim_kw[0]) == approx([8.4, 8.4])
