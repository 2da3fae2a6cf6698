"""Germany's secondary reserve today: stores, areas, volumes, and what energy is paid."""

from dataclasses import replace
from datetime import date

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from connectors.simulated.operator import SimulatedOperator
from domain.config import CONFIG_FILE, ReserveSettings, Workspace
from domain.errors import InputError
from domain.markets import volumes
from domain.markets.control_areas import PoolArea
from domain.markets.ladder import SHARES, Awarded, Calls
from domain.markets.products import AFRR_DOWN, AFRR_UP, SECONDARY_ENERGY
from domain.markets.rules import load_rules
from domain.timegrid import Grid
from forecasting.prices.ladders import next_prices
from tests.builders import ladders_from
from tests.workspaces import configured, exported, ingested

RULES, DAY = load_rules("de"), date(2026, 11, 10)
GRID = Grid(RULES.grid(DAY).start, 4)


@pytest.fixture
def german(empty):
    return configured(empty, name="de")


def with_lines(workspace, text):
    with (workspace.folder / CONFIG_FILE).open("a") as file:
        file.write(text)
    return Workspace.open(workspace.folder)


def test_stores_keep_an_hour_with_recovery_and_four_without():
    today, paper = (load_rules(name).on(DAY) for name in ("de", "de-2021"))
    assert [today.secondary.sustain_h(each) for each in (today.continuous, None)] == [1, 4]
    assert paper.secondary.sustain_h(paper.continuous) == 0.75


def test_a_workspace_switches_quarter_hour_bids_on_from_a_day(german):
    assert german.rules.on(DAY).secondary.is_bid_in_blocks
    change = "[[market.terms]]\nsince = 2025-06-01\nsecondary.quarter_hour_bids = true\n"
    rules = with_lines(german, change).rules
    days = date(2025, 5, 31), date(2025, 6, 1), DAY
    assert [rules.on(day).secondary.is_bid_in_blocks for day in days] == [True, False, False]
    assert [rules.on(day).day_ahead_minutes for day in days] == [60, 60, 15]
    with pytest.raises(InputError, match=r"market\.terms: .*secondary\.quarters: no such setting"):
        with_lines(german, "secondary.quarters = true\n")
    with pytest.raises(InputError, match=r"each of market\.terms needs a day"):
        with_lines(german, "[[market.terms]]\n")


@pytest.mark.parametrize(
    ("stated", "homes", "name", "backs", "fault"),
    [
        ("", ["", ""], None, [1, 1], None),
        ("50 Hertz", ["", ""], "50hertz", [1, 1], None),
        ("", ["tennet", ""], "tennet", [1, 0], None),
        ("10YDE-RWENET---I", ["tennet", "amprion"], "amprion", [0, 1], None),
        ("", ["tennet", "amprion"], None, [1, 1], "does not say in which"),
        ("amprion", ["tennet", "tennet"], "amprion", [1, 1], "no home is in"),
    ],
)
def test_a_fleet_bids_in_one_area(stated, homes, name, backs, fault):
    area = PoolArea.of(RULES, stated, np.array(homes))
    assert (area.name, area.holds(np.array(homes)).tolist()) == (name, backs)
    assert fault in area.fault if fault else area.fault is None


def test_areas_are_read_by_name_or_code_and_a_slip_is_named(german):
    ingested(german, "customer_id,control_area\na,TenneT\nb,10YDE-VE-------2\nc,\n")
    assert exported(german, "fleet")["control_area"].fillna("").tolist() == [
        "tennet",
        "50hertz",
        "",
    ]
    with pytest.raises(InputError, match="control_area: 'Tenet' is none of 50hertz, amprion"):
        ingested(german, "customer_id,control_area\na,Tenet\n")
    with pytest.raises(InputError, match="'RWE' is not a control area of de"):
        configured(german, control_area="RWE")


def test_an_offer_is_paid_the_better_of_its_bid_and_the_marginal_price():
    kw, steps = np.full((3, 2), 1000.0), np.arange(3)
    for reserve, bids, marginal, paid in (
        (AFRR_UP, [100.0, 200.0], [150, 300, np.nan], [175, 300, 150]),
        (AFRR_DOWN, [40.0, -20.0], [10, -50, np.nan], [-5, -50, 10]),
    ):
        own = Awarded(kw, np.tile(bids, (3, 1))).at_least(reserve, np.array(marginal))
        assert own.mean_price_eur_mwh(steps, np.full(3, 2000.0)) == approx(paid)


def test_a_free_bid_gains_its_margin_and_risks_the_penalty():
    ladder = ladders_from(RULES, DAY, used=0.1, energy_eur_mwh=150.0)[AFRR_UP]
    ladder = replace(ladder, day_ahead_eur_mwh=np.full(len(ladder.calls.used), 100.0))
    # Energy was paid 50 above the day-ahead price, which is now 200.
    assert ladder.gain_eur_mw_h(GRID.start, 210, 200, 1.0) == approx(0.1 * 40)
    assert ladder.gain_eur_mw_h(GRID.start, 210, 200, 0.8) == approx(0.1 * (32 - 50))
    assert ladder.gain_eur_mw_h(GRID.start, 251, 200, 1.0) == 0


def test_the_capacity_forecast_knows_days_off_and_follows_a_new_level():
    is_off = np.arange(31) % 7 < 2
    weekly = np.where(is_off, 4.0, 19.0)[:, None]
    assert next_prices(weekly[:29], is_off[:30]) == approx(4)
    assert next_prices(weekly[:30], is_off) == approx(19)
    risen = np.append(np.full(25, 10.0), np.full(5, 40.0))[:, None]
    assert 25 < np.median(next_prices(risen, np.zeros(31, bool))) < 40


def operator():
    """The system calls a tenth upward, at a marginal price of 150."""
    ones = np.ones(GRID.steps)
    calls = Calls(AFRR_UP, 0.1 * ones, 0 * ones, 150 * ones, np.nan * np.outer(ones, SHARES))
    system = SimulatedOperator(GRID, np.full((GRID.steps, 90), 0.1), pd.DataFrame(), RULES.on(DAY))
    return system.by_merit([(Awarded(1000 * ones[:, None], 200 * ones[:, None]), calls)])


def renewed(times):
    rows = pd.DataFrame({"time": times, "quantity_mw": 1.0, "energy_price_eur": [100.0, 300.0]})
    return rows.assign(auction=SECONDARY_ENERGY, product=AFRR_UP.name)


def test_the_operator_calls_by_the_renewed_prices_and_within_the_market_share():
    own = operator()
    own.take(renewed(GRID.times[1]))
    assert [max(own.signal(time)) for time in GRID.times] == approx([0, 0.05, 0, 0])
    offered_kw = pd.DataFrame({AFRR_UP.name: 2000.0}, GRID.times)
    for most_kw, share in ((20, 0.01), (500, 0.05), (np.nan, 0.05)):
        limited = own.within({AFRR_UP: np.full(GRID.steps, most_kw)}, offered_kw)
        assert max(limited.signal(GRID.times[1])) == approx(share)


def test_a_share_of_the_capacity_cuts_the_dearest_offers():
    published = pd.DataFrame(np.nan, GRID.times, volumes.volume_series(["afrr_up"]))
    published = published.assign(afrr_up_activated_mw=50.0, afrr_up_used_ratio=0.025)
    most_mw = 0.00075 * volumes.procured_mw(published, "afrr_up").to_frame(AFRR_UP.name)
    offers = renewed(GRID.start).assign(price_eur=[9.0, 5.0])
    assert volumes.cut_to(offers, most_mw)["quantity_mw"].tolist() == [0.5, 1]
    assert volumes.cut_to(offers, most_mw * np.nan)["quantity_mw"].tolist() == [1, 1]


def test_calls_without_a_price_are_called_censored_only_if_they_matter():
    prices = np.array([50, np.nan])
    assert volumes.censored_notes(AFRR_DOWN, np.array([0.1, 0.1]), prices)
    assert not volumes.censored_notes(AFRR_DOWN, np.array([0.1, 0.001]), prices)


def test_a_share_is_for_all_reserve_markets_or_for_those_named():
    own = ReserveSettings(market_share={"primary": 0.1}, provider_fee_share=0.2)
    assert [own.market_share_in(m) for m in ("primary", "secondary", "day-ahead")] == [
        0.1,
        None,
        None,
    ]
    assert [own.provider_fee_in(m) for m in ("primary", "secondary", "day-ahead")] == [0.2, 0.2, 0]
    with pytest.raises(ValueError, match="'intraday' is none of primary"):
        ReserveSettings(market_share={"intraday": 0.1})
