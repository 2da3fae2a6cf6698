import pytest

from connectors.live.links import listener
from connectors.live.links.ocpp import central
from tests.builders import fleet_of
from tests.live.links.rig import WALLBOX, Site


@pytest.fixture
def site_of(empty, clock, monkeypatch):
    monkeypatch.setattr(listener, "LOOK_S", 0.01)
    monkeypatch.setattr(listener, "CLOSE_S", 0.5)
    monkeypatch.setattr(central, "CLOSE_S", 1)
    # The tests' clock runs faster than the one that limits the rate.
    monkeypatch.setattr(listener, "MESSAGES_AT_ONCE", 10_000)
    sites = []

    def site_of(*homes, fleet=None, **settings):
        fleet = fleet_of(*homes or [WALLBOX]) if fleet is None else fleet
        sites.append(Site(empty, clock, fleet, **settings))
        return sites[-1]

    yield site_of
    for site in sites:
        site.exits.close()
        site.kill()


@pytest.fixture
def site(site_of):
    return site_of()
