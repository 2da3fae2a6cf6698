"""The day-ahead bid, and its clearing."""

from datetime import date

import numpy as np
import pandas as pd

from connectors.simulated import exchange
from domain.config import Workspace
from domain.link import FleetState
from domain.outlook import long_paths
from domain.rules import Rules
from domain.series import DAY_AHEAD, period_means, require
from domain.strategies import Strategy
from domain.timegrid import HOUR, Grid
from forecasting.scoring import UNCONTROLLED, fleet_paths, summarise
from optimization import bidding
from optimization.assets import Assets
from optimization.horizon import Horizon
from tasks.forecast import Outlook
from tasks.simulation import twins
from tasks.steps import running, step
from warehouse import results
from warehouse.database import reading
from warehouse.runs import Run, record
from warehouse.view import LATEST, as_of

# Cars that arrive on the evening of delivery must see their next morning.
TAIL_HOURS = 12


def bidding_grid(rules: Rules, day: date) -> Grid:
    return Grid.between(rules.gate(day), rules.grid(day).end + TAIL_HOURS * HOUR)


@step
def bid_day_ahead(
    workspace: Workspace, day: date, strategy: Strategy, expected: Outlook, planned_on: Outlook
) -> Run:
    """`planned_on` is `expected` for all but `perfect`. The baseline always bids the forecast."""
    rules, config, fleet = workspace.rules, workspace.config, expected.fleet
    grid, terms, tick_kw = expected.scenarios.grid, rules.on(day), 1000 * rules.tick_mw(day)
    horizon = Horizon.for_bidding(grid, rules.grid(day), terms.day_ahead_minutes)
    starts = horizon.starts(grid)
    delivery = starts.isin(rules.grid(day).times)
    with running(workspace, "day-ahead", strategy, day, grid.start) as run:
        run.notes += planned_on.notes
        run.timings_s["forecast"] = planned_on.seconds
        with run.timing("baseline"):
            steered, alone, awarded_kw = _at_the_gate(workspace, expected, strategy)
            assets = Assets(fleet, expected.scenarios, rules.local_calendar)
            uncontrolled_kw = bidding.uncontrolled_kw(assets, alone, horizon)[:, delivery]
            baseline_kw = bidding.to_ticks(uncontrolled_kw.mean(axis=0), tick_kw)
        bid = bidding.Bid(baseline_kw, bidding.SAFE_RUNG, "not needed")
        if strategy.controls:
            assets = Assets.of(fleet, planned_on.scenarios, workspace)
            auction = bidding.Auction(
                assets, steered, horizon, planned_on.prices, awarded_kw, delivery, tick_kw
            )
            with run.timing("bid"):
                bid = bidding.bid(auction, strategy.stochastic, baseline_kw, config.bidding)
        run.rung, run.solver_status = bid.rung, bid.solver_status
        if bid.failures:
            run.fallbacks = 1
            run.notes.append(f"Fell back to {bid.rung}. Failed: {'; '.join(bid.failures)}.")
        if np.abs(uncontrolled_kw).mean() < 2 * tick_kw and rules.access == "direct":
            run.notes.append(
                f"The fleet is small for bids in steps of {tick_kw / 1000:g} MW, so much of its "
                'use is imbalance. Consider access = "through-provider".'
            )
        bids = pd.DataFrame(
            {
                "product": "day_ahead",
                "time": starts[delivery],
                "minutes": terms.day_ahead_minutes,
                "quantity_mw": bid.quantity_kw / 1000,
                "baseline_mw": baseline_kw / 1000,
                "price_eur": np.where(
                    bid.quantity_kw < 0, terms.price_min_eur_mwh, terms.price_max_eur_mwh
                ),
            }
        )
        stored = (
            {} if strategy.foresight else _forecasts(expected, uncontrolled_kw, rules.grid(day))
        )
        record(workspace.database, run, {"bids": bids, **stored})
    return run


@step
def clear_day_ahead(workspace: Workspace, day: date, strategy: Strategy, needed: bool) -> None:
    """Award a day's bids at the published prices. Unless `needed`, missing prices are no error."""
    rules = workspace.rules
    with reading(workspace.database) as connection:
        bids = results.dataset(connection, "bids", strategy.name, day)
    with as_of(workspace.database, LATEST) as view:
        prices = period_means(view.series([DAY_AHEAD], rules.grid(day)), bids["minutes"].iloc[0])
    if not needed and prices[DAY_AHEAD].isna().any():
        return
    require(prices, f"Delivery on {day}", rules.local_zone)
    with running(workspace, "clear", strategy, day, rules.results(day)) as run:
        record(workspace.database, run, {"awards": exchange.clear(bids, prices[DAY_AHEAD])})


def _at_the_gate(
    workspace: Workspace, outlook: Outlook, strategy: Strategy
) -> tuple[FleetState, FleetState, np.ndarray]:
    grid = outlook.scenarios.grid
    with as_of(workspace.database, grid.start) as view:
        both = twins(workspace, view, outlook.fleet, strategy.name, Grid(grid.start, 0))
        return both.steered.measure(), both.alone.measure(), view.awarded_kw(strategy.name, grid)


def _forecasts(outlook: Outlook, uncontrolled_kw: np.ndarray, day: Grid) -> dict[str, pd.DataFrame]:
    span = outlook.scenarios.grid.span(day)
    paths = {name: p[:, span] for name, p in fleet_paths(outlook.scenarios, outlook.fleet).items()}
    paths[UNCONTROLLED] = uncontrolled_kw.repeat(day.steps // uncontrolled_kw.shape[1], axis=1)
    forecasts = pd.concat([outlook.price_forecast, summarise(paths, day)], ignore_index=True)
    return {
        "forecasts": forecasts[forecasts["time"].isin(day.times)],
        "scenarios": long_paths(paths, day),
    }
