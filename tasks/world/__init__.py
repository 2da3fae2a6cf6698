"""What a stage meets outside the warehouse: the clock, the fleet and the exchange.

A flow hands its stages `REPLAYED` or `SERVED`, so no stage asks which one it is in.
"""

from typing import Protocol

import numpy as np
import pandas as pd

from domain.config import Workspace
from domain.devices.fleet import Fleet
from domain.devices.link import Seen
from domain.strategies import Strategy
from domain.timegrid import Grid
from tasks.world.live_fleet import Served
from tasks.world.simulation import Replayed


class World(Protocol):
    sending_minutes: int
    """The time that it takes to work out an order and send it."""
    bills_customers: bool

    def trades_continuously(self, workspace: Workspace) -> bool: ...

    def known_by(self, cutoff: pd.Timestamp) -> pd.Timestamp:
        """Up to when a stage with this cut-off may read its own awards and calls."""
        ...

    def fleet_at(
        self,
        workspace: Workspace,
        strategy: str,
        fleet: Fleet,
        time: pd.Timestamp,
        heard_since: pd.Timestamp,
    ) -> Seen: ...

    def in_prices_kw(self, workspace: Workspace, strategy: str, grid: Grid) -> np.ndarray:
        """By step: the fleet's own bids, as far as past prices hold them. Otherwise NaN."""
        ...


REPLAYED: World = Replayed()
SERVED: World = Served()


def world_of(strategy: Strategy) -> World:
    """For a flow that runs in either."""
    return SERVED if strategy.is_live else REPLAYED
