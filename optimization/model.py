"""The one Pyomo model behind bids and control, written for a single scenario.

`compiler` repeats it over the scenarios, sharing the variables in FIRST_STAGE. Bidding leaves the
position free where nothing is awarded yet; control is the same model with one scenario.
The letters in the docstrings are those of the equations in docs/methods.md.
"""

from dataclasses import dataclass

import pyomo.environ as pyo

FIRST_STAGE = ("position_kw",)


@dataclass(frozen=True)
class Shape:
    """All that the model's structure depends on. Everything else is a parameter."""

    stores: int
    period_of_step: tuple[int, ...]


def build(shape: Shape) -> pyo.ConcreteModel:
    m = pyo.ConcreteModel()
    m.steps = pyo.RangeSet(0, len(shape.period_of_step) - 1)
    m.stores = pyo.RangeSet(0, shape.stores - 1)
    m.periods = pyo.RangeSet(0, shape.period_of_step[-1])
    steps_in = {p: [t for t in m.steps if shape.period_of_step[t] == p] for p in m.periods}
    m.dt_h = _data(m.steps)

    add_stores(m)
    add_net_power(m)
    add_position(m)
    add_imbalance(m, steps_in)
    add_ripple(m, [t for steps in steps_in.values() if len(steps) > 1 for t in steps])
    m.cost = pyo.Objective(
        expr=m.energy_cost + m.imbalance_cost + m.device_cost + m.ripple_cost, sense=pyo.minimize
    )
    return m


def add_stores(m: pyo.ConcreteModel) -> None:
    """(S) Levels follow power. They count from the corridor's floor, which keeps them small."""
    cells = (m.steps, m.stores)
    m.keep, m.inflow_kwh, m.room_kwh = _data(*cells), _data(*cells), _data(*cells)
    m.stored_per_kw, m.drawn_per_kw = _data(*cells), _data(*cells)
    m.charge_max_kw, m.discharge_max_kw = _data(*cells), _data(*cells)
    m.charge_price, m.discharge_price = _data(m.steps), _data(*cells)

    m.charge_kw = pyo.Var(*cells, bounds=lambda m, t, k: (0, m.charge_max_kw[t, k]))
    m.discharge_kw = pyo.Var(*cells, bounds=lambda m, t, k: (0, m.discharge_max_kw[t, k]))
    m.level_kwh = pyo.Var(*cells, bounds=lambda m, t, k: (0, m.room_kwh[t, k]))

    m.store_balance = pyo.Constraint(
        *cells,
        rule=lambda m, t, k: (
            m.level_kwh[t, k]
            == (m.keep[t, k] * m.level_kwh[t - 1, k] if t else 0)
            + m.inflow_kwh[t, k]
            + m.stored_per_kw[t, k] * m.charge_kw[t, k]
            - m.drawn_per_kw[t, k] * m.discharge_kw[t, k]
        ),
    )
    m.device_cost = pyo.Expression(
        expr=sum(
            m.dt_h[t] * m.charge_price[t] * m.charge_kw[t, k]
            + m.dt_h[t] * m.discharge_price[t, k] * m.discharge_kw[t, k]
            for t in m.steps
            for k in m.stores
        )
    )


def add_net_power(m: pyo.ConcreteModel) -> None:
    """(N) What the fleet draws from the grid. PV may be curtailed down to zero."""
    m.load_kw, m.pv_max_kw = _data(m.steps), _data(m.steps)
    m.pv_kw = pyo.Var(m.steps, bounds=lambda m, t: (0, m.pv_max_kw[t]))
    m.net_kw = pyo.Expression(
        m.steps,
        rule=lambda m, t: (
            m.load_kw[t]
            - m.pv_kw[t]
            + sum(m.charge_kw[t, k] - m.discharge_kw[t, k] for k in m.stores)
        ),
    )


def add_position(m: pyo.ConcreteModel) -> None:
    """(P) Energy bought day-ahead: fixed where awarded, else within the fleet's physical range."""
    m.position_min_kw, m.position_max_kw = _data(m.steps), _data(m.steps)
    m.energy_price = _data(m.steps)
    m.position_kw = pyo.Var(
        m.steps, bounds=lambda m, t: (m.position_min_kw[t], m.position_max_kw[t])
    )
    m.energy_cost = pyo.Expression(
        expr=sum(m.dt_h[t] * m.energy_price[t] * m.position_kw[t] for t in m.steps)
    )


def add_imbalance(m: pyo.ConcreteModel, steps_in: dict[int, list[int]]) -> None:
    """(I) Bought less used, per settlement period, counting what the period has metered so far."""
    m.carried_kwh = _data(m.periods)
    m.long_price, m.short_price = _data(m.periods), _data(m.periods)
    m.long_kwh = pyo.Var(m.periods, within=pyo.NonNegativeReals)
    m.short_kwh = pyo.Var(m.periods, within=pyo.NonNegativeReals)
    m.imbalance = pyo.Constraint(
        m.periods,
        rule=lambda m, p: (
            m.long_kwh[p] - m.short_kwh[p]
            == m.carried_kwh[p]
            + sum(m.dt_h[t] * (m.position_kw[t] - m.net_kw[t]) for t in steps_in[p])
        ),
    )
    m.imbalance_cost = pyo.Expression(
        expr=sum(
            m.short_price[p] * m.short_kwh[p] - m.long_price[p] * m.long_kwh[p] for p in m.periods
        )
    )


def add_ripple(m: pyo.ConcreteModel, steps: list[int]) -> None:
    """(R) Inside a longer period, a token price on leaving the position keeps delivery even."""
    m.ripple_price = _data(m.steps)
    m.above_kw = pyo.Var(steps, within=pyo.NonNegativeReals)
    m.below_kw = pyo.Var(steps, within=pyo.NonNegativeReals)
    m.ripple = pyo.Constraint(
        steps, rule=lambda m, t: m.above_kw[t] - m.below_kw[t] == m.net_kw[t] - m.position_kw[t]
    )
    m.ripple_cost = pyo.Expression(
        expr=sum(m.dt_h[t] * m.ripple_price[t] * (m.above_kw[t] + m.below_kw[t]) for t in steps)
    )


def _data(*sets: pyo.Set) -> pyo.Param:
    return pyo.Param(*sets, mutable=True, initialize=0.0)
