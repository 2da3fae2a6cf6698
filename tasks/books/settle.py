"""Settling a delivered day, again if late data changes its books, and scoring its forecasts."""

from datetime import date

import pandas as pd

from connectors.simulated.exchange import OrderBook
from domain import clock
from domain.config import CustomerSettings, Workspace
from domain.markets.assumed import ESTIMATED, assumed_notes, assumed_price_eur_mwh, unpriced
from domain.markets.gates import Gate, gates_of
from domain.markets.products import (
    CONTINUOUS,
    RESERVE_MARKETS,
    reserves_of,
    series_of,
)
from domain.markets.series import (
    DAY_AHEAD,
    FCR_CAPACITY,
    GAP_DAYS,
    LONG,
    PRICES,
    SHORT,
    WEATHER,
    period_means,
    require,
)
from domain.markets.terms import Terms
from domain.outlook import Records
from domain.schemas import check
from domain.strategies import Strategy
from domain.timegrid import DAY, STEP, STEP_MINUTES, Grid
from forecasting.homes.outcomes import outcomes
from forecasting.scoring import score
from settlement.customers.service import incidents
from settlement.customers.totals import day_totals, spared_beside_markets_eur
from settlement.markets import corrections
from settlement.markets.day import Delivered, settle_day
from settlement.markets.reserve import as_bid, at_least_as_bid, with_fees, with_reserve_prices
from settlement.markets.response import Response
from tasks.books.retention import thin
from tasks.data.charges import charges_for
from tasks.running import running, step
from tasks.world import World
from warehouse.database import reading
from warehouse.inputs.view import LATEST, View
from warehouse.outputs import grid_services, results, runs
from warehouse.outputs.runs import Run

# Release f3fae53 recorded no such term, and split a steered fleet's imbalance like any other's.
BY_GAIN = "customers.imbalance_by_gain"
FEES = "reserve.provider_fee_share"
RESERVE_TERMS = tuple(f"market.{market}" for market in (*RESERVE_MARKETS, CONTINUOUS))


@step
def settle(
    workspace: Workspace, world: World, day: date, strategy: Strategy, late: list[str] | None = None
) -> Run:
    """On the newest data there is, which makes the present the run's cut-off.

    `late` names what has come in since the day was settled, which may lead to a new version.
    """
    done = runs.finished(workspace.database, day, day)
    done = done[done["strategy"] == strategy.name].set_index("stage")
    with running(workspace, "settle", strategy, day, clock.now()) as run:
        run.config |= {BY_GAIN: not late}
        if late:
            # A correction changes the data, and not the terms that the customers had.
            run.replaces = int(done.loc["settle", "run_id"])
            run.config |= {FEES: None} | {
                key: value
                for key, value in done.loc["settle", "config"].items()
                if key.startswith(("customers.", "offers.")) or key in (*RESERVE_TERMS, FEES)
            }
        books = _books(workspace, strategy, done["last_batch_id"], run)
        if late:
            with reading(workspace.database) as connection:
                old = {
                    name: results.dataset(connection, name, strategy.name, day)
                    for name in corrections.BOOKS
                }
            change = corrections.difference(old, books)
            if ESTIMATED in done.loc["settle", "notes"] and ESTIMATED not in run.notes:
                change = change or "the binding imbalance prices confirm their estimates"
            if not change:
                run.notes.clear()
                runs.record_without_results(workspace.database, run, "unchanged")
                return run
            run.notes.append(f"Settled again after {', '.join(late)}: {change}.")
        runs.record(workspace.database, run, books)
    thin(workspace, world, strategy, day)
    return run


def _books(
    workspace: Workspace, strategy: Strategy, batch_of_stage: pd.Series, run: Run
) -> dict[str, pd.DataFrame]:
    rules, day = workspace.rules, run.day
    grid, terms = rules.grid(day), _terms_of(run, rules.on(day))
    with reading(workspace.database) as connection:
        run.last_batch_id, view = runs.last_batch(connection), View(connection, LATEST)
        awards, telemetry, tracking, contributions = (
            check(name, results.dataset(connection, name, strategy.name, day))
            for name in ("awards", "telemetry", "tracking", "contributions")
        )
        earlier = results.dataset(connection, "tracking", strategy.name, day - DAY)
        earlier = earlier[earlier["time"] >= grid.start - _looked_back(terms)]
        forecasts = results.gate_forecasts(connection, strategy.name, day, day)
        fleet = View(connection, grid.start).fleet()
        fleet = fleet.only(fleet.index.isin(telemetry["customer_id"].unique()))
        names = [*PRICES, *WEATHER, FCR_CAPACITY, *series_of(*strategy.markets)]
        series, fills = view.series(names, grid), view.fills(strategy.name, grid)
        index = view.series(terms.continuous.series if terms.continuous else [DAY_AHEAD], grid)
        binding = view.series([LONG, SHORT], grid, estimates=False)
        lately = view.series(series_of("secondary"), rules.grid(day - GAP_DAYS * DAY, day))
        dispatches = grid_services.dispatches(connection, strategy.name, grid, LATEST)
        rungs = view.rungs(strategy.name, grid)
        positions_kw = view.positions_kw(strategy.name, grid, free_bids=False)
        sessions = view.sessions(fleet, grid)
        load_kw, occupied = view.load_kw(fleet, grid), view.occupied(fleet, grid)
        net_kw = view.net_kw(fleet, grid)
        for gate in gates_of(rules, day, strategy.markets):
            is_as_bid = gate.market == "secondary" and terms.laddered
            if pd.notna(batch := batch_of_stage.get(gate.clearing)) and not is_as_bid:
                _correct_prices(awards, gate, View(connection, LATEST, int(batch)), series)

    imbalance_prices = period_means(series[[LONG, SHORT]], terms.settlement_minutes)
    require(imbalance_prices, f"Settling {day}", rules.local_zone)
    if (binding.isna() & series[[LONG, SHORT]].notna()).any(axis=None):
        run.notes.append(ESTIMATED)
    reserves = reserves_of(*strategy.markets)
    energy_as_bid = reserves and terms.laddered and terms.laddered.energy_pricing == "as-bid"
    own_prices, assumed = series, {}
    if energy_as_bid:
        own_prices = as_bid(series, Response.of(tracking, earlier, terms), rungs, grid)
    else:
        assumed = {
            reserve.energy_price: assumed_price_eur_mwh(reserve, series[DAY_AHEAD], terms)
            for reserve in unpriced(lately, terms)
            if reserve in reserves
            and rungs["product"].eq(reserve.name).any() | positions_kw[reserve.name].any()
        }
    prices, notes = with_reserve_prices(own_prices, tracking, reserves)
    # They still count as unpriced, so that a shortfall costs no less for the assumption.
    prices = prices.assign(**assumed)
    run.notes += [note for note in notes if not any(name in note for name in assumed)]
    run.notes += assumed_notes(list(assumed), terms)
    if "secondary" in strategy.markets and terms.secondary and terms.secondary.energy_bids:
        prices = at_least_as_bid(prices, Response.of(tracking, earlier, terms), rungs, grid)
    fees = {m: fee for m, fee in (run.config[FEES] or {}).items() if m in strategy.markets}
    prices, notes = with_fees(prices, fees)
    run.notes += notes
    books = {}
    if len(fills):
        books["awards"] = _trades(fills, index, terms, rules.tick_mw(day), run)
        awards = pd.concat(
            [awards[awards["auction"] != CONTINUOUS], books["awards"]], ignore_index=True
        )
    telemetry = corrections.with_readings(telemetry, fleet, grid, load_kw, net_kw)
    customers = CustomerSettings(
        **{name: run.config[f"customers.{name}"] for name in CustomerSettings.model_fields}
    )
    with run.timing("settle"):
        delivered = Delivered(
            awards,
            telemetry,
            tracking,
            contributions,
            positions_kw,
            prices,
            dispatches,
            run.config["offers.not_supplied_eur_mwh"],
            earlier,
        )
        charges = charges_for(workspace, fleet.index, day, grid)
        spared_eur = spared_beside_markets_eur(delivered, fleet, charges, customers.wear_eur_mwh)
        books |= settle_day(delivered, reserves, terms, customers, spared_eur, run.config[BY_GAIN])
        books |= day_totals(delivered, books, fleet, charges, customers.wear_eur_mwh)
        books["incidents"] = incidents(telemetry, fleet)
    if len(forecasts):
        records = Records(grid, load_kw, occupied, series, sessions)
        books["outcomes"] = outcomes(fleet, records, telemetry, terms.day_ahead_minutes)
        books["scores"] = score(forecasts, books["outcomes"])
    return books


def _trades(
    fills: pd.DataFrame, prices: pd.DataFrame, terms: Terms, tick_mw: float, run: Run
) -> pd.DataFrame:
    """Fills as rows of `awards`. Simulated ones get their price from the newest index."""
    if len(simulated_mw := fills["quantity_mw"][fills["price_eur"].isna()]):
        assert terms.continuous is not None
        if prices[index := terms.continuous.index][simulated_mw.index].isna().any():
            paid = "as in the last auction" if terms.continuous.stand_ins else "day-ahead"
            run.notes.append(f"Trades without a published {index} are paid {paid}.")
        book = OrderBook.of(prices, terms.continuous, tick_mw)
        fills = fills.fillna({"price_eur": book.prices_eur(simulated_mw)})
    fixed = {"auction": CONTINUOUS, "product": "intraday", "minutes": STEP_MINUTES}
    return fills.reset_index().assign(**fixed, baseline_mw=0.0)


def _terms_of(run: Run, terms: Terms) -> Terms:
    """With the reserve terms that the run records, which are those of the day's first version."""
    own = {key.removeprefix("market."): run.config.get(key) for key in RESERVE_TERMS}
    return Terms.model_validate(terms.model_dump() | {key: v for key, v in own.items() if v})


def _looked_back(terms: Terms) -> pd.Timedelta:
    """How long before the day a call still bears on it. A step covers any response time."""
    proof = terms.secondary.proof if terms.secondary else None
    return STEP + pd.Timedelta(minutes=proof.around_minutes if proof else 0)


def _correct_prices(awards: pd.DataFrame, gate: Gate, then: View, series: pd.DataFrame) -> None:
    """Give a gate's awards the prices that have been corrected since it cleared."""
    grid = Grid(series.index[0], len(series))
    for product, name in zip(gate.products, gate.price_series, strict=True):
        prices = (period_means(p, gate.minutes)[name] for p in (then.series([name], grid), series))
        own = (awards["auction"] == gate.name) & (awards["product"] == product)
        awards.loc[own, "price_eur"] = corrections.with_prices(awards[own], *prices)["price_eur"]
