from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from domain.errors import SolverError
from domain.horizon import Horizon
from optimization.model import constraints, plan, solver
from optimization.model.compiler import CompiledModel
from optimization.model.plan import optimise
from optimization.model.prices import Prices
from optimization.model.problem import Problem
from optimization.pools import pooling
from tests.builders import battery, column


def problem_of(stores, prices, load_kw=(0.0,), below=10.0, above=10.0, pv_kw=0.0):
    steps, prices = len(prices), np.array(prices, dtype=float)
    pools = pooling.pool(stores.needing().reaching(), np.arange(len(stores)), len(stores))
    return Problem(
        Horizon(4 * np.arange(steps + 1), np.arange(steps)),
        [pools] * len(load_kw),
        column(*load_kw) * np.ones(steps),
        np.full((len(load_kw), steps), pv_kw),
        Prices(prices, prices - below, prices + above),
        np.full(steps, np.nan),
    )


def test_a_battery_buys_low_and_sells_what_is_left_after_losses():
    found = optimise(problem_of(battery(2, eff_in=0.9, eff_out=0.9), [20, 100]), 10)
    assert found.position_kw == approx([5, -4.05])
    assert found.expected_cost_eur == approx((5 * 20 - 4.05 * 100) / 1000)


@pytest.mark.parametrize(("wear_eur_mwh", "sold_kw"), [(79, 5), (81, 0)])
def test_wear_above_the_spread_stops_cycling(wear_eur_mwh, sold_kw):
    found = optimise(problem_of(battery(2, wear_eur_mwh=wear_eur_mwh), [20, 100]), 10)
    assert found.position_kw == approx([sold_kw, -sold_kw])


@pytest.mark.parametrize(("below", "above", "bought_kw"), [(10, 10, 30), (3, 17, 50), (17, 3, 10)])
def test_without_flexibility_the_bid_is_the_newsvendors_quantile(below, above, bought_kw):
    stiff = battery(1, charge_max_kw=0.0)
    found = optimise(problem_of(stiff, [50], (10, 20, 30, 40, 50), below, above), 10)
    assert found.position_kw == approx([bought_kw])


@pytest.mark.parametrize("prices", [[-100, -100, -100], [-100, 50, -300], [0, 0, 0], [-1, -1, 3]])
@pytest.mark.parametrize("awarded_kw", [np.nan, 8.0])
def test_a_full_battery_never_charges_and_discharges_at_once(prices, awarded_kw):
    full = battery(3, start_kwh=np.array([10.0]), eff_in=0.9, eff_out=0.9)
    found = optimise(replace(problem_of(full, prices), awarded_kw=np.full(3, awarded_kw)), 10)
    assert np.minimum(found.charge_kw, found.discharge_kw).max() < 1e-9


def test_pv_is_curtailed_only_below_zero():
    found = optimise(problem_of(battery(2, charge_max_kw=0.0), [-5, 5], pv_kw=3.0), 10)
    assert found.pv_kw[0] == approx([0, 3])


@given(st.lists(st.floats(1, 300), min_size=4, max_size=4))
def test_more_freedom_never_costs_more(prices):
    def cost_eur(**changes):
        car = battery(4, level_min_kwh=column(0, 0, 0, 6), eff_in=0.93, eff_out=0.93, **changes)
        return optimise(problem_of(car, prices, (1.0, 3.0), 0.5), 10).expected_cost_eur

    # The token prices may cost up to 0.4 EUR/MWh on 20 kWh.
    assert cost_eur() <= cost_eur(discharge_max_kw=0.0) + 0.008


@pytest.mark.parametrize("seed", range(3))
def test_the_compiled_model_has_the_optimum_that_pyomo_finds_itself(seed):
    rng = np.random.default_rng(seed)
    stores = battery(6, start_kwh=rng.uniform(0, 10, 3), keep=0.98, eff_in=0.9, eff_out=0.95)
    problem = replace(
        problem_of(stores, rng.uniform(-20, 120, 6), (4.0,), pv_kw=2.0),
        horizon=Horizon(4 * np.arange(7), np.array([0, 0, 1, 2, 2, 3])),
        awarded_kw=np.array([3, -2, 5, 1, 1, np.nan]),
        carried_kwh=1.5,
    )
    data, written = plan.parameters(problem), constraints.build(plan.shape_of(problem))
    program = CompiledModel(written, constraints.FIRST_STAGE).program(data, 1)
    for parameter in written.component_objects(pyo.Param):
        shape = [len(axis) for axis in parameter.index_set().subsets()]
        values = np.broadcast_to(data[parameter.name], (1, *shape))[0]
        for index in parameter:
            parameter[index] = float(values[index])
    pyo.SolverFactory("highs").solve(written)
    compiled_cost = program.cost @ solver.solve(program, 10) + program.offset
    assert compiled_cost == approx(pyo.value(written.cost))


def test_the_first_order_method_agrees_with_the_simplex_method(monkeypatch):
    rng = np.random.default_rng(0)
    stores = battery(24, start_kwh=rng.uniform(0, 10, 8), eff_in=0.93, eff_out=0.93)
    problem = problem_of(stores, rng.uniform(30, 90, 24), rng.uniform(20, 60, 5))
    exact = optimise(problem, 60).expected_cost_eur
    monkeypatch.setattr(solver, "FIRST_ORDER_FROM", 0)
    assert optimise(problem, 60).expected_cost_eur == approx(exact, rel=2e-3)


def test_a_solve_that_ends_in_numerical_trouble_is_tried_by_another_method(monkeypatch):
    problem, methods = problem_of(battery(24), range(24)), []
    exact = optimise(problem, 60).expected_cost_eur

    class Troubled(solver.highspy.Highs):
        def run(self):
            methods.append(self.getOptionValue("solver")[1])
            return super().run() if methods[1:] else None

        def getModelStatus(self):
            unknown = solver.highspy.HighsModelStatus.kUnknown
            return super().getModelStatus() if methods[1:] else unknown

    monkeypatch.setattr(solver.highspy, "Highs", Troubled)
    assert optimise(problem, 60).expected_cost_eur == approx(exact)
    assert methods == ["simplex", "ipm"]


def test_the_solver_names_its_status():
    with pytest.raises(SolverError, match="Time limit"):
        optimise(problem_of(battery(24), range(24)), 0)
