"""The bid at each gate, and its clearing."""

from dataclasses import replace

import numpy as np
import pandas as pd

from connectors.simulated import exchange
from domain.config import Workspace
from domain.devices.link import FleetState
from domain.markets.gates import Gate
from domain.markets.products import is_reserve
from domain.markets.series import period_means, require
from domain.strategies import Strategy
from domain.timegrid import HOUR, Grid
from forecasting.homes.like_days import name_some
from forecasting.scoring import gate_forecasts
from optimization.bidding import best_bid
from optimization.bidding.auction import Auction
from optimization.bidding.best_bid import Bid, fallback_note
from optimization.bidding.check import Check
from optimization.bidding.curves import order_rows
from optimization.bidding.uncontrolled import Uncontrolled
from optimization.pools.assets import Assets
from tasks.data.busbars import busbars_at
from tasks.running import running, step
from tasks.trading.auction import auction_at
from tasks.trading.busbar_orders import at_busbars, planned_tick_kw
from tasks.trading.forecast import Outlook
from tasks.trading.guard import guard_of
from tasks.trading.impact import UNKNOWN, impact_at
from tasks.trading.market_share import within_share
from tasks.trading.safe_bid import unsteered_bid
from tasks.trading.track_record import reliability_at, scores_at, straying_notes
from tasks.world import World
from tasks.world.grid_limits import limited
from warehouse.database import reading
from warehouse.inputs.view import LATEST, as_of
from warehouse.outputs import results
from warehouse.outputs.runs import Run, record

# Cars that arrive on the evening of delivery must see their next morning.
TAIL_HOURS = 12
SMALL_FLEET = (
    "The fleet is small for bids in steps of {:g} MW, so much of its use is imbalance. "
    'Consider access = "through-provider".'
)


def bidding_grid(gate: Gate) -> Grid:
    return Grid.between(gate.cutoff, gate.delivery.end + TAIL_HOURS * HOUR)


@step
def bid(
    workspace: Workspace,
    world: World,
    gate: Gate,
    strategy: Strategy,
    expected: Outlook,
    planned_on: Outlook,
    budget_s: float = np.inf,
) -> Run:
    """`planned_on` is `expected` for all but `perfect`. The baseline always bids the forecast."""
    with running(workspace, gate.name, strategy, gate.day, gate.cutoff) as run:
        run.notes += planned_on.notes
        run.timings_s["forecast"] = planned_on.seconds
        auction, twin = auction_at(workspace, world, gate, strategy, planned_on)
        assets = limited(workspace, world, auction.assets, planned_on.sample, strategy.foresight)
        auction = replace(auction, assets=assets)
        if strategy.controls:
            auction = _on_record(workspace, gate, strategy, planned_on, auction, run)
        minutes = auction.terms.day_ahead_minutes
        guard = guard_of(workspace, planned_on, auction.paths.get(auction.price_series))
        check = Check(guard, gate.market, gate.delivery, minutes, auction.positions_kw)
        check = at_busbars(check, busbars_at(workspace, gate.day, gate.cutoff, gate.delivery))
        tick_kw = auction.tick_kw
        auction = replace(auction, tick_kw=planned_tick_kw(check, tick_kw))
        baseline = safe = Bid.nothing(gate, minutes)
        stored: dict[str, pd.DataFrame] = {}
        if gate.market == "day-ahead":
            with run.timing("baseline"):
                alone, baseline, safe = _unsteered(
                    workspace, world, gate, strategy, expected, auction, twin
                )
            if workspace.config.bidding.price_impact and strategy.controls and alone:
                impact = impact_at(workspace, world, strategy, auction, alone)
                auction = replace(auction, impact=impact)
                run.notes += [] if impact else [UNKNOWN]
            if workspace.rules.access == "direct" and alone and alone.is_small_for(tick_kw):
                run.notes.append(SMALL_FLEET.format(tick_kw / 1000))
            if alone and not strategy.foresight:
                prices = expected.forecast_for(strategy) if strategy.controls else None
                stored = gate_forecasts(
                    expected.scenarios, expected.fleet, prices, alone.delivered_kw, gate.delivery
                )
        lacking = planned_on.gaps.causes_at(gate) if strategy.controls else ()
        if is_reserve(gate.market):
            area = auction.assets.area
            lacking += (area.fault,) if area.fault else ()
            run.notes += area.notes(planned_on.sample.whole.control_area)
        found = _solved(workspace, gate, strategy, auction, check, safe, budget_s, run, lacking)
        if found.curves is not baseline.curves:
            _note_baseline(baseline, run)
        if (silent := auction.assets.silent) is not None and silent.any():
            homes = name_some(expected.fleet.customer_id[silent])
            run.notes.append(f"Silent, and so planned as uncontrolled: {homes}.")
        baseline_kw = baseline.curves[gate.products[0]].quantity_kw[:, 0]
        orders = order_rows(gate, auction.terms, found.curves, baseline_kw)
        record(workspace.database, run, {"bids": orders, **stored})
    return run


def _on_record(
    workspace: Workspace,
    gate: Gate,
    strategy: Strategy,
    outlook: Outlook,
    auction: Auction,
    run: Run,
) -> Auction:
    """With what the devices and the pool have shown up to the cut-off."""
    scores = scores_at(workspace, strategy, outlook.sample.chosen, gate.cutoff)
    reliability = reliability_at(workspace, strategy, gate.cutoff)
    run.notes += straying_notes(scores.straying_ids)
    if reliability is not None and is_reserve(gate.market):
        run.notes.append(f"Reserve is sized on a reliability of {reliability:.0%}.")
    return replace(auction, state=scores.marked(auction.state), reliability=reliability)


def _unsteered(
    workspace: Workspace,
    world: World,
    gate: Gate,
    strategy: Strategy,
    expected: Outlook,
    auction: Auction,
    twin: FleetState,
) -> tuple[Uncontrolled | None, Bid, Bid]:
    """The forecast without control if there is one, the baseline's bid, and the safe one."""
    plain = Assets(expected.fleet, expected.scenarios, workspace.rules.local_calendar)
    plain = limited(workspace, world, plain, expected.sample)
    # On no strategy's prices, so that all have the same baseline.
    check = Check(guard_of(workspace, expected, None), gate.market, gate.delivery, gate.minutes)
    check = at_busbars(check, busbars_at(workspace, gate.day, gate.cutoff, gate.delivery))
    alone: Uncontrolled | None = None

    def alone_kw() -> np.ndarray:
        nonlocal alone
        found = Uncontrolled.at(gate, plain, expected.sample.state(twin))
        alone = found if np.isfinite(found.ahead_kw).all() else None
        return found.bid_kw(auction.tick_kw)

    def timed_kw() -> np.ndarray:
        timed = Uncontrolled.at(gate, replace(plain, has_timer=True), auction.state)
        return timed.bid_kw(auction.tick_kw)

    baseline = unsteered_bid(workspace, gate, check, alone_kw)
    safe = unsteered_bid(workspace, gate, check, timed_kw) if strategy.timer else baseline
    return alone, baseline, safe


def _note_baseline(baseline: Bid, run: Run) -> None:
    """It never leaves, so a tight limit on it is no cause for an alert. A wrong forecast is."""
    if baseline.failures:
        run.fallbacks = 1
        run.notes.append(fallback_note(f"{baseline.rung} for the baseline", [*baseline.failures]))
    if baseline.excess:
        run.notes.append(f"The baseline is cut, as it failed {baseline.excess}.")


def _solved(
    workspace: Workspace,
    gate: Gate,
    strategy: Strategy,
    auction: Auction,
    check: Check,
    safe: Bid,
    budget_s: float,
    run: Run,
    lacking: tuple[str, ...],
) -> Bid:
    found = safe
    if lacking:
        found = replace(safe, failures=(*lacking, *safe.failures))
    elif strategy.controls and auction.price_series not in auction.paths:
        run.notes.append(f"No {auction.price_series} is known, so {gate.name} is not traded.")
    elif strategy.controls:
        with run.timing("bid"):
            found = best_bid.bid(
                auction, strategy.stochastic, safe, workspace.config, budget_s, check
            )
    run.rung, run.solver_status = found.rung, found.solver_status
    if found.note:
        run.fallbacks = 1
        run.notes.append(found.note)
    return found


@step
def clear(workspace: Workspace, gate: Gate, strategy: Strategy, needed: bool) -> None:
    """Award a gate's bids at the published prices. Unless `needed`, missing prices are no error."""
    rules = workspace.rules
    with reading(workspace.database) as connection:
        bids = results.dataset(connection, "bids", strategy.name, gate.day)
    names = gate.price_series
    with as_of(workspace.database, LATEST) as view:
        prices = period_means(view.series(names, gate.delivery), gate.minutes)
    if not needed and prices.isna().any(axis=None):
        return
    if gate.market == "day-ahead":
        require(prices, f"Delivery on {gate.day}", rules.local_zone)
    assert gate.results is not None
    with as_of(workspace.database, gate.results) as view:
        # Later bids see these awards, so a later correction may change their price only.
        first = period_means(view.series(names, gate.delivery), gate.minutes).fillna(prices)
    with running(workspace, gate.clearing, strategy, gate.day, gate.results) as run:
        bids = bids[bids["auction"] == gate.name]
        if prices.isna().any(axis=None) and bids["quantity_mw"].any():
            run.notes.append(f"Periods of {gate.name} without a published price are not awarded.")
        bids, notes = within_share(workspace, gate, bids)
        run.notes += notes
        bounds_eur = rules.on(gate.day).price_bounds_eur(gate.market)
        first.columns = prices.columns = gate.products
        as_bid = gate.market == "secondary" and rules.on(gate.day).laddered is not None
        awards = exchange.clear(bids, first, bounds_eur, prices, as_bid)
        record(workspace.database, run, {"awards": awards})
