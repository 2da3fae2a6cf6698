from dataclasses import replace

import pytest

from connectors.services.gather import SERVICES


@pytest.fixture(autouse=True)
def _unpaced(monkeypatch):
    monkeypatch.setitem(
        SERVICES, "netztransparenz", replace(SERVICES["netztransparenz"], pace=None)
    )
