from dataclasses import replace

import numpy as np

from connectors.simulated import porto
from domain.config import Config, MarketSettings
from domain.devices.fleet import Fleet
from domain.devices.stays import ev_target_kwh
from domain.sample import Sample
from optimization.control.mpc import Controller
from optimization.control.shards import Crowd
from optimization.pools.assets import Assets
from tests.builders import CALENDAR, bought, prices_of, scenarios_of, state_of
from tests.grid import limits_of


def crowded(mapper=map, locations=()):
    """A controller of 300 homes that has bought 600 kW and forecasts 40, all homes, their state."""
    fleet, rng = Fleet.from_frame(porto.homes(300, 0)), np.random.default_rng(0)
    state = state_of(fleet, ev_kwh=rng.uniform(0.2, 1, 300) * ev_target_kwh(fleet))
    sample = Sample.of(fleet, np.ones(300, bool), 40)
    everyone, own = (Assets(each, scenarios_of(each), CALENDAR) for each in (fleet, sample.fleet))
    if locations:
        everyone = replace(everyone, limits=limits_of(fleet, locations=locations))
        own = replace(own, limits=everyone.limits.only(sample.homes, sample.weights))
    config, crowd = Config(market=MarketSettings(name="es")), Crowd(everyone, sample, mapper)
    controller = Controller(own, prices_of(50), bought(600.0), 15, "energy", config, crowd=crowd)
    return controller, everyone, state
