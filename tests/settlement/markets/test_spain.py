"""A Spanish day under today's rules, against a calculation by hand. All its series are made up."""

from datetime import date, time
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest

from domain.config import Workspace
from domain.markets.products import LEDGER_LINES, SECONDARY_ENERGY
from domain.markets.rules import load_rules
from domain.strategies import parse_strategies
from domain.timegrid import DAY, HOUR, at
from tasks.books.billing import Books
from tasks.books.settle import settle
from tasks.replay.agenda import Agenda
from tasks.world import REPLAYED
from tests.settlement.delivered import _telemetry, hours, with_tariffs
from tests.settlement.markets.test_reserve import table
from tests.workspaces import exported, ingested
from warehouse.database import writing
from warehouse.outputs import runs

TUESDAY, (STRATEGY,) = date(2026, 1, 13), parse_strategies(["all-markets"], load_rules("es"))
NIGHT = dict.fromkeys(range(8), 0.2)
PRICES = {"day_ahead": 80, "imbalance_long": 40, "imbalance_short": 130}
PRICES |= {"afrr_up_energy": 150, "afrr_down_energy": 20}
PRICES |= {"mfrr_up_energy": 120, "mfrr_down_energy": 30}
ON_IMPORTS = {"loss_ratio": hours(NIGHT, 0.1), "system_services_eur_mwh": 20}
# By hour: the product, and the MW called. The fleet meets 76% of each call.
CALLS = {9: ("afrr_up", 0.5), 15: ("afrr_down", 0), 18: ("mfrr_up", 1), 22: ("mfrr_down", 1)}
TOWN_MW = hours({3: 1.5, 9: 1.62, 18: 1.24, 20: 2.5, 22: 2.76}, 2)
ROOFS_MW = hours({12: -1})


def delivered(folder, **series):
    workspace = Workspace.create(folder, "es")
    with_tariffs(workspace, standard='kind = "transparent"')
    times = workspace.rules.grid(TUESDAY).times
    market = pd.DataFrame({"time": times} | {f"{n}_eur_mwh": p for n, p in PRICES.items()} | series)
    ingested(workspace, "customer_id,annual_load_kwh\ntown,2e7\nroofs,0\n", market)

    def rows(product, hour, mw, **columns):
        own = {"product": product, "time": times[4 * hour : 4 * hour + 4], "quantity_mw": mw}
        return pd.DataFrame(own | {"minutes": 15, "baseline_mw": 0.0} | columns)

    bought_mw = hours({**dict.fromkeys(NIGHT, 2.4), 12: 1.2}, 2.2)
    awards = [
        *(
            rows("day_ahead", h, bought_mw[4 * h], auction="day-ahead", price_eur=80.0)
            for h in range(24)
        ),
        rows("afrr_up", 9, 1.0, auction="secondary", price_eur=40.0),
        rows("afrr_down", 15, 1.0, auction="secondary", price_eur=20.0),
    ]
    gate = at(TUESDAY - DAY, "Europe/Madrid", time(20))
    energy = {"auction": SECONDARY_ENERGY, "price_eur": 0.0, "energy_price_eur": 80.0}
    tertiary = {"auction": "tertiary", "price_eur": 0.0, "energy_price_eur": np.nan}
    bids = [
        rows("afrr_up", 9, 1.0, **energy, known_at=gate),
        rows("afrr_down", 15, 0.2, **energy, known_at=gate),
        rows("afrr_down", 15, 0.5, **energy, known_at=gate + HOUR),
        rows("mfrr_up", 18, 1.0, **tertiary, known_at=gate),
        rows("mfrr_down", 22, 1.0, **tertiary, known_at=gate),
    ]
    tracking = [
        table(
            "tracking",
            time=pd.date_range(times[4 * hour], periods=360, freq="10s"),
            scheduled_kw=2000.0,
            metered_kw=1000 * TOWN_MW[4 * hour],
            **{f"{product}_kw": 1000.0 * mw, f"held_{product[5:]}_kw": 1000.0},
        )
        for hour, (product, mw) in CALLS.items()
    ]
    follows = {"ev_set_point_kw": 5.0, "ev_kw": 5.0, "load_kw": 1000 * TOWN_MW - 5}
    sun = dict.fromkeys(("pv_kw", "pv_available_kw"), -1000 * ROOFS_MW) | {"pv_limit_kw": np.nan}
    parts = {f"ev_{part}_kw": 1.0 for part in ("held_up", "held_down", "up", "down")}
    stored = {
        "awards": awards,
        "bids": bids,
        "tracking": tracking,
        "telemetry": [_telemetry(times, "town", follows), _telemetry(times, "roofs", sun)],
        "contributions": [table("contributions", time=times, customer_id="town", **parts)],
    }
    run = runs.Run("intraday", STRATEGY.name, TUESDAY, times[0], {})
    runs.record(
        workspace.database, run, {n: pd.concat(v, ignore_index=True) for n, v in stored.items()}
    )
    return workspace, settle(workspace, REPLAYED, TUESDAY, STRATEGY)


@pytest.fixture(scope="module")
def spain(tmp_path_factory):
    return delivered(tmp_path_factory.mktemp("spain"), **ON_IMPORTS)[0]


def sums(workspace, name, by=None):
    rows = exported(workspace, name, dtype=str)
    amounts = rows.filter(regex="_(cost_eur|mwh)$").map(Decimal)
    return amounts.groupby(rows[by]).sum() if by else amounts.sum()


def test_each_line_of_the_ledger_agrees_to_the_cent(spain):
    by_hand = {
        # 8 h of 2 MW x 1.2 and 16 h of 2 MW x 1.1, less 1 MWh of exports, which bear no losses.
        "day_ahead": "4272.00",  # 53.4 MWh x 80
        "intraday": "0",
        # The calls show 76 / 95 of the upward MW. The downward one is charged as not offered.
        "capacity": "-52.00",  # 0.8 x 40 + 1 x 20
        # Secondary energy counts as delivered, and tertiary energy as called.
        "reserve_energy": "-147.00",  # -0.38 x 150 - 1 x 120 + 1 x 30
        # Secondary: 0.12 x 150, and 0.2 MW not held x 0.5 x 40.
        # Tertiary: 0.24 x 0.2 x 120 upward, and 0.24 x 80 downward.
        "not_supplied": "46.96",
        "missing_offers": "17.40",  # 0.8 MW x 0.15 x 20 + 0.5 MW x 1.5 x 20
        # Long, at 40: 2.4 - 1.5 x 1.2, 1.82 - 1.62 x 1.1 and 3.2 - 2.76 x 1.1, or 0.802 MWh.
        # Short, at 130: 1.24 x 1.1 - 1.2 and 2.5 x 1.1 - 2.2, or 0.714 MWh.
        # Each quarter-hour is rounded, and the last four cost 17.875.
        "imbalance": "60.76",
        "system_services": "1078.64",  # 53.932 MWh at the busbars x 20
        "net": "5276.76",
    }
    ledger = sums(spain, "settlement")
    assert {n: ledger[f"{n}_cost_eur"] for n in (*LEDGER_LINES, "net")} == {
        name: Decimal(eur) for name, eur in by_hand.items()
    }
    volumes = [ledger[f"{n}_mwh"] for n in ("metered", "losses", "reserve_up", "reserve_down")]
    assert volumes == list(map(Decimal, ("46.62", "6.312", "1.14", "0.76")))


def test_each_penalty_stands_with_its_product(spain):
    lines = sums(spain, "reserve", "product")[["not_supplied_cost_eur", "missing_offers_cost_eur"]]
    assert lines.astype(float).T.to_dict("list") == {
        "afrr_up": [22, 0],
        "afrr_down": [0, 17.4],
        "mfrr_up": [5.76, 0],
        "mfrr_down": [19.2, 0],
    }


def test_the_home_that_imports_is_billed_the_losses_and_the_system_services(spain):
    books = Books.of(spain, STRATEGY.name, TUESDAY)
    bills = {b.customer_id: {n.item: n.amount_eur for n in b.part.lines} for b in books.bills}
    assert (bills["town"]["losses"], bills["town"]["system_services"]) == (
        Decimal("504.96"),  # 6.312 MWh x 80
        Decimal("1078.64"),
    )
    assert bills["roofs"]["export_spot"] == -80
    assert not bills["roofs"].keys() & {"losses", "system_services"}
    assert sum(sum(lines.values()) for lines in bills.values()) == Decimal("5276.76")
    assert sum(books.entries.values()) == 0


def test_the_rules_figures_stand_in_until_the_day_is_settled_again_on_published_ones(tmp_path):
    workspace, run = delivered(tmp_path)
    assert "No loss_ratio is known, so the rules' 0.17 stands in." in run.notes
    assert sums(workspace, "settlement")["losses_mwh"] == Decimal("47.62") * Decimal("0.17")

    def again(**series):
        ingested(workspace, pd.DataFrame({"time": workspace.rules.grid(TUESDAY).times} | series))
        late = Agenda.of(workspace, TUESDAY, TUESDAY).late_data(STRATEGY, TUESDAY)
        assert late
        settle(workspace, REPLAYED, TUESDAY, STRATEGY, late)
        return sums(workspace, "settlement")

    assert again(loss_ratio=ON_IMPORTS["loss_ratio"])["losses_mwh"] == Decimal("6.312")
    # A day that an earlier release settled stays at the meters.
    with writing(workspace.database) as connection:
        connection.execute(
            """UPDATE runs SET config = json_merge_patch(config, '{"market.busbars": null}')"""
        )
    ledger = again(system_services_eur_mwh=20)
    assert ledger["losses_mwh"] == ledger["system_services_cost_eur"] == 0
