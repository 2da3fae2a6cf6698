"""Charges on each home's own imports, and the limits of its connection."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

from domain.charges import Charges
from domain.config import Config
from domain.stores import Stores
from optimization import dispatch
from optimization.assets import Assets
from optimization.connections import Connections
from optimization.horizon import Horizon
from optimization.mpc import Controller
from optimization.plan import optimise
from optimization.pooling import pool
from optimization.prices import Prices
from optimization.problem import Problem
from tests.builders import (
    CALENDAR,
    CAR,
    GRID,
    battery,
    bought,
    fleet_of,
    prices_of,
    scenarios_of,
    state_of,
)

BATTERY = {"battery_power_kw": 5.0, "battery_capacity_kwh": 10.0, "battery_wear_eur_mwh": 0.0}
HOURS = Horizon(4 * np.arange(3), np.arange(2))


def connections(homes, aggregation="central"):
    """All homes pay 60 EUR/MWh, and share one connection in the model."""
    price = np.full((GRID.steps, 1), 60.0)
    charges = Charges(np.zeros(homes, dtype=int), price, price, np.zeros(1))
    return Connections(aggregation, charges, np.zeros(homes, dtype=int), np.zeros(1, int))


def planned(stores, load_kw, pv_kw, prices=(50.0, 50.0), aggregation="central"):
    """Load and PV are by hour and home."""
    load_kw, pv_kw, prices = (np.array(values, dtype=float) for values in (load_kw, pv_kw, prices))
    problem = Problem(
        HOURS,
        [pool(stores.reaching(), np.arange(len(stores)), len(stores))],
        load_kw.sum(axis=1)[None],
        pv_kw.sum(axis=1)[None],
        Prices(prices, prices - 10, prices + 10),
        np.full(2, np.nan),
        imports=connections(load_kw.shape[1], aggregation).imports(HOURS, [(load_kw, pv_kw)]),
    )
    return optimise(problem, 10)


def test_one_home_s_pv_does_not_spare_another_its_charges():
    stiff = battery(2, charge_max_kw=0.0)
    apart = planned(stiff, [[3, 0], [0, 0]], [[0, 3], [0, 0]])
    together = planned(stiff, [[3, 0], [0, 0]], [[3, 0], [0, 0]])
    assert (apart.expected_cost_eur, together.expected_cost_eur) == approx((3 * 0.06, 0))


@pytest.mark.parametrize(
    ("aggregation", "stored_kw"), [("central", 4), ("local", 4), ("technical", 0), ("single", 0)]
)
def test_only_a_plan_that_sees_the_home_stores_its_surplus(aggregation, stored_kw):
    plan = planned(battery(2), [[0], [2]], [[4], [0]], (50, 80), aggregation)
    # The spread of 30 does not pay for charges of 60, but spares them where the PV is one's own.
    assert plan.discharge_kw[0, 1, 0] == approx(stored_kw)
    assert plan.charge_kw[0, 0, 0] == approx(stored_kw)


@pytest.mark.parametrize(("price", "pv_kw"), [(10, 5), (-30, 2), (-90, 0)])
def test_at_negative_prices_pv_for_own_use_runs_as_long_as_it_spares_more_in_charges(price, pv_kw):
    plan = planned(battery(2, charge_max_kw=0.0), [[2], [2]], [[5], [5]], (price, price))
    assert plan.pv_kw[0] == approx([pv_kw] * 2)


def test_a_pool_s_power_goes_first_to_the_homes_that_spare_charges_by_it():
    stores = Stores.join([battery(2, kind=2, home=n, start_kwh=np.array([5.0])) for n in range(3)])
    labels, residual_kw = np.zeros(3, dtype=int), np.array([2.0, -3.0, 0.0])
    for pool_kw, imported_kw in ((1.0, 0), (-4.0, 0), (3.0, 2)):
        power_kw = dispatch.split_by_home(
            stores, stores.reaching(), labels, np.array([pool_kw]), residual_kw
        )
        assert power_kw.sum() == approx(pool_kw, abs=1e-3)
        assert np.maximum(residual_kw + power_kw, 0).sum() == approx(imported_kw, abs=1e-3)


@settings(max_examples=15)
@given(st.integers(0, 2**32))
def test_no_set_point_within_the_range_overloads_a_connection(seed):
    rng = np.random.default_rng(seed)
    everything = CAR | BATTERY | {"ev_v2g": True, "boiler_power_kw": 6.6, "heat_pump_power_kw": 2.0}
    fleet = fleet_of(*(everything | {"connection_kw": kw} for kw in rng.uniform(4, 22, 8)))
    assets = Assets(fleet, scenarios_of(fleet, (8.0,)), CALENDAR)
    assets = replace(assets, connections=connections(8))
    prices, config = prices_of(rng.normal(0, 200, 96)), Config(market={"name": "de"})
    controller = Controller(assets, prices, bought(np.nan), 15, "economic", config)
    decision = controller.decide(state_of(fleet, ev_kwh=rng.uniform(0, 40, 8)))
    drawn_kw = decision.set_points.device_kw[:-1]
    assert ((decision.least_kw - 1e-6 <= drawn_kw) & (drawn_kw <= decision.most_kw + 1e-6)).all()
    assert (1 + decision.most_kw.sum(axis=0) <= fleet.connection_kw + 1e-6).all()
    assert (decision.least_kw.sum(axis=0) >= -fleet.connection_kw - 1e-6).all()
