"""Pools for a fleet that is too large to hold as stores at once: pools of each shard's pools."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from domain.link import FleetState
from domain.sample import Sample
from domain.stores import Kind, Stores
from optimization import pooling
from optimization.assets import Assets
from optimization.horizon import Horizon
from optimization.plan import model_size

# So many homes' stores fit a core's cache.
SHARD_HOMES = 2500
# Of the pools, this share is for the cars that have yet to come.
EXPECTED_SHARE = 0.25
Mapper = Callable[[Callable[[Any], Any], Iterable[Any]], Iterable[Any]]


@dataclass(frozen=True)
class Pooled:
    pools: Stores
    first: Stores
    """The first step of each store that gets a set-point."""
    labels: np.ndarray


@dataclass(frozen=True)
class Shard:
    assets: Assets
    state: FleetState
    horizon: Horizon
    warmer_c: np.ndarray
    pools: int
    step_weights: np.ndarray

    def stores(self) -> Stores:
        return self.assets.stores(self.state, self.horizon, warmer_c=self.warmer_c)


@dataclass(frozen=True)
class Crowd:
    """All homes of a fleet whose forecasts are its sample's."""

    assets: Assets
    sample: Sample
    mapper: Mapper = map

    def pooled(self, sampled: Shard, state: FleetState) -> Pooled:
        """The sample gives the cars to come. All that is there now is each home's own."""
        parts = [slice(n, n + SHARD_HOMES) for n in range(0, len(self.assets.fleet), SHARD_HOMES)]
        shards = (replace(sampled, assets=self.assets.only(p), state=state.only(p)) for p in parts)
        pieces = list(self.mapper(pooled_shard, shards))

        stores, for_cars = sampled.stores(), max(int(EXPECTED_SHARE * sampled.pools), 1)
        coming = stores.only((stores.kind == Kind.EV) & (stores.charge_max_kw[0] == 0)).reaching()
        present = Stores.join([piece.pools for piece in pieces])
        wanted = sampled.pools - for_cars * bool(len(coming))
        of_pool = pooling.assign(present, wanted, sampled.step_weights)
        of_car = of_pool.max(initial=-1) + 1 + pooling.assign(coming, for_cars)
        labels, starts = np.append(of_pool, of_car), np.cumsum([0, *(len(p.pools) for p in pieces)])
        return Pooled(
            pooling.pool(
                Stores.join([present, coming]), labels, model_size(int(labels.max(initial=0)) + 1)
            ),
            Stores.join(
                [
                    replace(p.first, home=p.first.home + at.start)
                    for p, at in zip(pieces, parts, strict=True)
                ]
            ),
            np.concatenate([of_pool[n + p.labels] for p, n in zip(pieces, starts, strict=False)]),
        )


def pooled_shard(shard: Shard) -> Pooled:
    stores = shard.stores()
    tight = stores.reaching()
    used, labels = np.unique(
        pooling.assign(tight, shard.pools, shard.step_weights), return_inverse=True
    )
    return Pooled(pooling.pool(tight, labels, len(used)), stores.at(0, stores.start_kwh), labels)
