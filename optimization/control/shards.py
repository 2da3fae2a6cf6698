"""A fleet that is too large to hold as stores at once, surveyed shard by shard."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from domain.devices.link import FleetState
from domain.sample import Sample
from optimization.control.corridors import joined
from optimization.control.survey import NO_POOL, POOLING_MEMORY_H, Lately, Situation, Survey
from optimization.homes.demand import Demand
from optimization.model.plan import model_size
from optimization.pools import pooling
from optimization.pools.assets import Assets
from optimization.pools.leeway import Leeway

# So many homes' stores fit a core's cache.
SHARD_HOMES = 2500
# Of the pools, this share is for the cars that have yet to come.
EXPECTED_SHARE = 0.25
Mapper = Callable[[Callable[[Any], Any], Iterable[Any]], Iterable[Any]]


@dataclass(frozen=True)
class Crowd:
    """All homes of a fleet whose forecasts are its sample's."""

    assets: Assets
    sample: Sample
    mapper: Mapper = map

    def survey(self, sampled: Situation, state: FleetState, lately: Lately, pools: int) -> Survey:
        """The sample gives the cars to come. All that is there now is each home's own."""
        parts = (slice(n, n + SHARD_HOMES) for n in range(0, len(self.assets.fleet), SHARD_HOMES))
        shards = (
            replace(sampled, assets=self.assets.only(p), state=state.only(p), lately=lately.only(p))
            for p in parts
        )
        pieces: list[Survey] = list(self.mapper(partial(Survey.of, pools=pools), shards))

        present, coming = Leeway.join([piece.pools for piece in pieces]), _coming(sampled)
        for_cars = max(int(EXPECTED_SHARE * pools), 1)
        wanted = pools - for_cars * bool(len(coming.stores))
        of_pool = pooling.assign(present.stores, wanted, sampled.horizon.fading(POOLING_MEMORY_H))
        of_car = of_pool.max(initial=-1) + 1 + pooling.assign(coming.stores, for_cars)
        labels = np.append(of_pool, of_car)
        starts = np.cumsum([0, *(len(piece.pools.stores) for piece in pieces)])
        renamed = np.append(of_pool, NO_POOL).astype(np.int32)
        return Survey(
            Leeway.join([present, coming]).pooled(
                labels, model_size(int(labels.max(initial=0)) + 1)
            ),
            Demand.join([piece.demand for piece in pieces]),
            np.hstack(
                [
                    renamed[np.where(p.labels == NO_POOL, -1, n + p.labels)]
                    for p, n in zip(pieces, starts, strict=False)
                ]
            ),
            corridors=joined([piece.corridors for piece in pieces]),
            **{
                name: np.hstack([vars(p)[name] for p in pieces])
                for name in ("load_kw", "sun_kw", "decides", "probe_kw")
            },
        )


def _coming(sampled: Situation) -> Leeway:
    stores, meters = sampled.stores, sampled.meters()
    is_coming = np.isin(stores.kind, list(meters.fleet.chargers)) & (stores.charge_max_kw[0] == 0)
    cars, none = (Leeway.of(stores.only(own), meters) for own in (is_coming, slice(0)))
    return replace(cars, fixed_kw=cars.fixed_kw - none.fixed_kw, pv_kw=cars.pv_kw - none.pv_kw)
