"""The day-ahead rungs that need no solver. The last is the same in replays and for the watch."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from domain.config import Workspace
from domain.devices.fleet import HOURS_PER_YEAR
from domain.devices.reach import Powers, Reach
from domain.errors import cause_of
from domain.markets.gates import Gate
from domain.markets.series import WEATHER
from domain.outlook import Records
from domain.sample import Sample
from domain.timegrid import DAY, STEP_MINUTES, Grid
from forecasting.homes.like_days import name_some
from forecasting.homes.recent_days import possible_kw, reach_of
from forecasting.homes.usual_day import usual_net_kw
from optimization.bidding.best_bid import SAFE_RUNG, STORED_RUNG, Bid
from optimization.bidding.check import Check, UnsoundBidError
from optimization.bidding.guard import Guard
from optimization.bidding.orders import to_ticks
from tasks.data.busbars import busbars_at
from tasks.data.presets import live_through
from tasks.trading.busbar_orders import at_busbars, planned_tick_kw
from tasks.trading.guard import usual_prices
from warehouse.inputs.view import as_of


def unsteered_bid(
    workspace: Workspace, gate: Gate, check: Check, forecast_kw: Callable[[], np.ndarray]
) -> Bid:
    """A forecast of the fleet without control if that passes, and else its usual day."""
    try:
        found = Bid.at_any_price(gate, forecast_kw(), SAFE_RUNG)
        curves, excess = check.passed(found.curves)
        return replace(found, curves=curves, excess=excess)
    # Whatever is wrong with the forecast, a bid must still go out.
    except Exception as error:
        stored = stored_bid(workspace, gate)
        return replace(stored, failures=(f"{SAFE_RUNG}: {cause_of(error)}", *stored.failures))


def stored_bid(workspace: Workspace, gate: Gate) -> Bid:
    """The fleet's usual day. There is no rung below this one, so it is cut to pass."""
    rules, config, prices = workspace.rules, workspace.config, None
    with as_of(workspace.database, gate.cutoff) as view:
        sample = view.sample(config.forecast.sample_homes, gate.delivery.start)
    try:
        prices = usual_prices(workspace, gate.cutoff, gate.delivery)
        net_kw, reach, faults = _usual_day(workspace, gate, sample)
    except Exception as error:
        faults = [f"the usual day, so the annual load is spread evenly: {cause_of(error)}"]
        reach, fleet = reach_of(sample), sample.whole
        mean_kw = np.minimum(fleet.annual_load_kwh / HOURS_PER_YEAR, Powers.by_home(fleet).draw_kw)
        net_kw = np.full(gate.delivery.steps, mean_kw.sum())
    by_period_kw = net_kw.reshape(-1, gate.minutes // STEP_MINUTES).mean(axis=1)
    guard = Guard(reach, config.limits, rules, prices)
    check = Check(guard, gate.market, gate.delivery, gate.minutes)
    check = at_busbars(check, busbars_at(workspace, gate.day, gate.cutoff, gate.delivery))
    quantity_kw = to_ticks(by_period_kw, planned_tick_kw(check, 1000 * rules.tick_mw(gate.day)))
    found = replace(Bid.at_any_price(gate, quantity_kw, STORED_RUNG), failures=tuple(faults))
    try:
        curves, excess = check.passed(found.curves)
    except UnsoundBidError as error:
        curves, excess = check.cut(found.curves), str(error)
    return replace(found, curves=curves, excess=excess)


def _usual_day(
    workspace: Workspace, gate: Gate, sample: Sample
) -> tuple[np.ndarray, Reach, list[str]]:
    config, fleet = workspace.config, sample.chosen
    history = Grid.between(gate.cutoff - config.forecast.history_days * DAY, gate.cutoff)
    live_through(workspace, history, config.forecast.sample_homes)
    with as_of(workspace.database, gate.cutoff) as view:
        load_kw, weather = view.load_kw(fleet, history), view.series(WEATHER, history)
        past = Records(history, load_kw, load_kw[:0], weather, view.sessions(fleet, history))
    reach, faults = reach_of(sample, past), []
    kept_kw = possible_kw(sample, load_kw, reach.household_kw(config.limits.recent_days_multiple))
    if (is_wrong := np.isnan(kept_kw) & ~np.isnan(load_kw)).any():
        homes = name_some(fleet.customer_id[is_wrong.any(axis=0)])
        faults.append(f"readings of {homes} of up to {load_kw[is_wrong].max():,.0f} kW, left out")
    kept = sample.records(replace(past, load_kw=kept_kw))
    net_kw = usual_net_kw(sample.fleet, kept, gate.delivery, workspace.rules.local_calendar)
    return net_kw, reach, faults
