"""Energy bids of batteries whose costs can be followed by hand, at a flat 80 EUR/MWh."""

from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

from domain.markets.control_areas import PoolArea
from domain.markets.products import AFRR_DOWN, AFRR_UP
from domain.markets.rules import load_rules
from domain.timegrid import STEP
from optimization.control.energy_offers import EnergyOffers
from optimization.control.moves import DEARER_EUR_MWH, Moves
from optimization.control.regulator import Regulator
from tests.builders import MIDNIGHT, fleet_of, prices_of, state_of
from tests.controllers import controller_of

BATTERY = {"battery_power_kw": 5.0, "battery_capacity_kwh": 10.0, "battery_wear_eur_mwh": 30.0}
BATTERY |= {"battery_efficiency_in": 1.0, "battery_efficiency_out": 1.0}


def decided(*homes, level_kwh=2.0, area=""):
    """Homes that use 1 kW, and pay 150 EUR/MWh on top for what they draw."""
    fleet = fleet_of(*homes)
    controller = controller_of(fleet, prices_of(80), load_kw=(float(len(homes)),))
    area = PoolArea.of(load_rules("de"), area, fleet.control_area)
    controller._assets = replace(controller._assets, area=area)
    return controller, controller.decide(state_of(fleet, battery_kwh=level_kwh))


def offers_of(moves, schedule_kw, **changes):
    return replace(EnergyOffers(moves, (schedule_kw,), 80, 2.5, 15000, 1, 1), **changes)


def line(kw_per_eur_mwh=0.05, firm_kw=(-4.5, 3.5)):
    """A fleet at zero, each kW of whose move costs 20 EUR/MWh more."""
    return Moves(np.clip(-kw_per_eur_mwh * DEARER_EUR_MWH, -5, 5), firm_kw)


def test_feeding_a_battery_into_the_grid_costs_the_charges_on_buying_it_back():
    moves, _ = decided(BATTERY, level_kwh=6.0)[0].moves(MIDNIGHT + 2 * STEP, 1.0)
    assert moves.net_kw[[0, -1]] == approx([6, -4], abs=0.01)
    (cost,) = moves.cost_eur_mwh(-1, 0.0, np.array([4.0]), 15000)
    # The ladder of prices places 150 between its rungs of 100 and 160.
    assert 100 <= cost <= 160


@pytest.mark.parametrize("level_kwh", [3.0, 9.0])
def test_firm_headroom_lasts_the_whole_sustain_time(level_kwh):
    controller, _ = decided(BATTERY, level_kwh=level_kwh)
    for hours in (2.0, 4.0):
        least_kw, most_kw = controller.moves(MIDNIGHT, hours)[0].firm_kw
        assert (most_kw - least_kw) * hours == approx(10, abs=0.05)
        # Either the battery covers the home's 1 kW, or it rests.
        covering, resting = -(level_kwh - 0.25) / hours, 1 - level_kwh / hours
        assert covering - 0.01 <= least_kw <= resting + 0.01


def test_each_part_is_priced_at_its_mean_cost_and_the_spread():
    up, down = (offers_of(line(), 0.0).curve(reserve, 3) for reserve in (AFRR_UP, AFRR_DOWN))
    assert up.quantity_kw.tolist() == down.quantity_kw.tolist() == [[1, 2, 3]]
    assert up.energy_eur[0] == approx([92.5, 112.5, 132.5])
    assert down.energy_eur[0] == approx([67.5, 47.5, 27.5])
    beside_fee = offers_of(line(), 0.0, fee_share=0.5).curve(AFRR_UP, 1)
    assert beside_fee.energy_eur.item() == approx(80 + 2 * 12.5)


def test_an_award_is_bid_whole_even_where_no_device_can_give_it():
    curve = offers_of(line(), -4.0).curve(AFRR_UP, 2.5, free_share=1)
    assert curve.quantity_kw.tolist() == [[1, 2.5]]
    assert curve.energy_eur[0] == approx([172.5, 15000])


@pytest.mark.parametrize(
    ("share", "schedules_kw", "dearest", "total_kw"),
    [
        (1, (0,), 999, 4),
        (0.8, (0,), 999, 3),
        (1, (0, -2), 999, 2),
        (1, (0,), 120, 2),
        (1, (0,), 0, 1),
    ],
)
def test_free_bids_take_firm_headroom_that_gains(share, schedules_kw, dearest, total_kw):
    offers = offers_of(line(), 0.0, schedules_kw=schedules_kw)
    curve = offers.curve(AFRR_UP, 1, share, lambda price: price < dearest)
    assert curve.quantity_kw[0, -1] == total_kw


def test_only_homes_in_the_pools_area_back_reserve_and_answer_calls():
    homes = (BATTERY | {"control_area": name} for name in ("tennet", "amprion"))
    controller, decision = decided(*homes, level_kwh=5.0, area="TenneT")
    assert np.ptp(controller.moves(MIDNIGHT, 0.25)[0].firm_kw) == approx(10, abs=0.01)
    assert controller._assets.stores(
        state_of(controller.fleet), controller._decided[0].horizon
    ).firm_share[0].tolist() == [1, 0]
    regulator = Regulator(type(decision).of(decision.arrays()), 0.0, controller.fleet)
    called, at_rest = (regulator.set_points(kw, 0).device_kw[2] for kw in (8, 0))
    assert (called[0], called[1]) == approx((-5, at_rest[1]))
    assert regulator.counts[2].tolist() == [True, False]


def test_a_call_is_overshot_by_no_more_than_itself():
    controller, decision = decided(BATTERY, level_kwh=5.0)
    regulator = Regulator(replace(decision, beyond_call_kw=0.2), 0.0, controller.fleet)
    calls_kw = (0.1, 0), (2, 0), (0, 2)
    net_kw = [1 + regulator.set_points(*kw).device_kw[2, 0] for kw in calls_kw]
    assert net_kw == approx([-0.2, -2.2, 2.2], abs=1e-3)
