"""Control seeks no gain that a home's meter cannot show."""

import numpy as np
from pytest import approx

from domain.devices.metering import METERING
from domain.horizon import Horizon
from optimization.pools.assets import Assets
from tests.builders import CALENDAR, CAR, GRID, fleet_of, prices_of, scenarios_of, sent_by, state_of
from tests.controllers import controller_of

FLEET = fleet_of(*(CAR | {"metering": kind} for kind in METERING.words))


def test_a_car_waits_only_for_a_lower_price_that_its_meter_would_count():
    def charges_now(prices):
        controller = controller_of(
            FLEET, prices_of(np.append(prices, [100.0] * (96 - len(prices))))
        )
        return list(sent_by(controller, state_of(FLEET, ev_kwh=20.0)).ev_kw > 0)

    # The first hour is cheap as a whole, and its first quarter dear.
    assert charges_now([200.0, 0, 0, 0]) == [False, True, True]
    assert charges_now([200.0] * 4) == [False, False, True]


def test_only_quarter_hour_meters_back_reserve():
    state, assets = state_of(FLEET, ev_kwh=20.0), Assets(FLEET, scenarios_of(FLEET), CALENDAR)
    stores = assets.stores(state, Horizon.for_control(GRID, state.time, 15))
    assert list(np.bincount(stores.home, stores.firm_share[0])) == approx([1, 0, 0])
    assert list(controller_of(FLEET, prices_of(50.0)).decide(state).backs) == [True, False, False]
