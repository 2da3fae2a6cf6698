"""The reserve that a controller has to stand for, as it changes during the day."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from domain.config import Config
from domain.devices.link import FleetState
from domain.horizon import Horizon
from domain.markets.products import RESERVES, Market, Reserve, reserves_of
from domain.markets.terms import ContinuousTerms, Terms
from domain.timegrid import STEP_MINUTES, STEPS_PER_HOUR
from optimization.bidding.auction import Auction
from optimization.bidding.curves import Curve, Curves
from optimization.bidding.tertiary import closing_curves
from optimization.model.lots import Holding, lots_of, reserve_on_steps
from optimization.model.prices import by_direction, on_steps
from optimization.pools.assets import Assets

# How long the signal of the last step is expected to last.
SIGNAL_MEMORY_H = 0.75
# How far the used ratios may stay from their forecast for a whole night.
SIGNAL_LEAN = 0.3
# Beyond this, headroom is left to later plans, which keeps each one small.
GUARDED_H = 10
# Of the household loads' root sum of squares, and at most of the reserve at stake.
OVERSHOOT_OF_LOADS, MOST_OVERSHOOT = 0.5, 0.02


@dataclass
class ReserveBook:
    """Paths and positions are by quarter-hour, on the grid of the controller's forecasts."""

    markets: tuple[Market, ...]
    terms: Terms
    paths: dict[str, np.ndarray]
    positions_kw: pd.DataFrame
    signal_error: dict[Reserve, float] = field(default_factory=dict)
    called: dict[Reserve, np.ndarray] = field(default_factory=dict)
    """The shares of the tertiary offers."""
    called_until: int = 0
    """Tertiary calls are known for the steps before this one."""
    sending_minutes: int = 0
    """The time that it takes to work out an offer and send it."""
    continuous: ContinuousTerms | None = None
    reliability: float | None = None
    overshoots: bool = False

    def sold_kw(self, step: int) -> dict[Reserve, float]:
        sold = self.positions_kw.iloc[step].fillna(0)
        return {reserve: sold[reserve.name] for reserve in RESERVES}

    def at_stake_kw(self, step: int) -> dict[Reserve, float]:
        """The secondary reserve sold for a step, and the tertiary reserve called."""
        shares = {
            r: self.called[r][step] if r in self.called else 0.0 for r in reserves_of("tertiary")
        }
        return {r: kw * shares.get(r, 1.0) for r, kw in self.sold_kw(step).items()}

    def beyond_call_kw(self, step: int, load_kw: np.ndarray) -> float:
        """The households swing independently, and faster than any command can follow."""
        noise_kw = OVERSHOOT_OF_LOADS * float(np.linalg.norm(load_kw))
        return self.overshoots * min(noise_kw, MOST_OVERSHOOT * max(self.sold_kw(step).values()))

    def stands_for_reserve(self, horizon: Horizon) -> bool:
        """Whether any is sold for the hours in which plans keep headroom."""
        steps = slice(horizon.edges[0], horizon.edges[0] + GUARDED_H * STEPS_PER_HOUR)
        return bool((self.positions_kw[[r.name for r in RESERVES]].to_numpy()[steps] > 0).any())

    def closing_steps(self, now: int) -> slice:
        """The steps whose tertiary offers get their last update in the hour of the step `now`."""
        assert self.terms.tertiary is not None
        period_minutes, hour = self.terms.day_ahead_minutes, now - now % STEPS_PER_HOUR
        minutes = self.terms.tertiary.update_minutes + self.sending_minutes
        lead = -(-minutes // period_minutes) * period_minutes
        first = hour + lead // STEP_MINUTES
        return slice(first, first + STEPS_PER_HOUR)

    def note_calls(self, now: int, called: dict[Reserve, np.ndarray]) -> None:
        """Take in the operator's tertiary set-points, as shares of the offers from `now` on."""
        for reserve, shares in called.items():
            self.called_until = now + len(shares)
            own = self.called.setdefault(reserve, np.zeros(len(self.positions_kw)))
            own[now : self.called_until] = shares

    def note_energy_bid(
        self, step: int, reserve: Reserve, offered_kw: float, expected: Mapping[str, np.ndarray]
    ) -> None:
        """All that is bid can be called, and so is held like an award."""
        self.positions_kw.loc[self.positions_kw.index[step], reserve.name] = offered_kw
        for name, values in expected.items():
            self.paths[name][step] = values.item()

    def note_signal(self, step: int, tracking: pd.DataFrame | None) -> None:
        """Take in how much of the band was called in a finished step."""
        sold_kw = self.sold_kw(step)
        self.signal_error = {
            r: tracking[f"{r.name}_kw"].mean() / sold_kw[r] - self.paths[r.use][step]
            for r in reserves_of("secondary")
            if tracking is not None and sold_kw[r]
        }

    def holding(self, horizon: Horizon, config: Config, lack_price_eur_mwh: float) -> Holding:
        paths, positions_kw = self._announced()
        paths, starts = on_steps(paths, horizon, 1), horizon.edges[:-1]
        ahead_h = np.cumsum(horizon.dt_h) - horizon.dt_h
        if "secondary" in self.markets:
            paths = self._leaning(paths, ahead_h, horizon.dt_h)
        sold_kw = reserve_on_steps(positions_kw, horizon)
        if "tertiary" in self.markets:
            paths = by_direction(paths)
            # Offers that the next update can still change do not count yet.
            is_final = starts < self.closing_steps(starts[0]).stop
            for reserve in reserves_of("tertiary"):
                sold_kw[reserve.name] *= is_final
                if self.continuous:
                    # Only a call that has come is traded back.
                    paths[reserve.use] = paths[reserve.use] * (starts < self.called_until)
        settings = config.reserve.model_copy(update={"recovery_share": 0.0})
        lots = lots_of(self.markets, self.terms, sold_kw)
        is_guarded = ahead_h < GUARDED_H
        holding = Holding(
            lots, paths, self.terms, settings, is_guarded, lack_price_eur_mwh, self.continuous
        )
        # A stated share is a margin for bids alone. A measured one is what plans overstate.
        return replace(holding, sold_share=self.reliability or 1.0)

    def _leaning(
        self, paths: dict[str, np.ndarray], ahead_h: np.ndarray, dt_h: np.ndarray
    ) -> dict[str, np.ndarray]:
        """Two futures: the signal leans up for hours, or down.

        On its mean alone, a plan would give away the energy that either case needs. One
        future does where calls can be traded back.
        """
        ways = np.array([[0]] if self.continuous else [[1], [-1]])
        both = {name: path.repeat(len(ways), axis=0) for name, path in paths.items()}
        lasting = np.exp(-(ahead_h + dt_h / 2) / SIGNAL_MEMORY_H)
        lean = SIGNAL_LEAN * ways * (1 - np.exp(-ahead_h / SIGNAL_MEMORY_H))
        for reserve in reserves_of("secondary"):
            # A bid far back in the merit order is seldom called, however the system leans.
            reach = np.minimum(paths[reserve.use] / SIGNAL_LEAN, 1) if self.terms.laddered else 1
            drift = self.signal_error.get(reserve, 0.0) * lasting - reserve.sign * lean * reach
            both[reserve.use] = np.clip(both[reserve.use] + drift, 0, 1)
        for reserve in reserves_of("tertiary") if "tertiary" in self.markets else ():
            chance = both[reserve.use]
            # A call that is not announced yet comes in one future and fails to in the other.
            both[reserve.use] = chance - reserve.sign * np.sign(lean) * np.minimum(
                chance, 1 - chance
            )
        return both

    def best_offers(
        self,
        assets: Assets,
        state: FleetState,
        closing: slice,
        sizes_kw: tuple[float, float],
        config: Config,
    ) -> Curves:
        """Solve again for the tertiary offers of the steps `closing`, each a period of its own."""
        grid = assets.scenarios.grid
        now = grid.floor(state.time)
        horizon = Horizon.for_offers(grid, now, self.terms.day_ahead_minutes)
        starts = horizon.edges[:-1]
        delivery = (starts >= closing.start) & (starts < closing.stop)
        names, times = [r.name for r in reserves_of("tertiary")], self.positions_kw.index
        paths, positions_kw = self._announced()
        positions_kw.loc[times[closing.stop :], names] = 0.0
        positions_kw.loc[times[closing], names] = np.nan
        auction = Auction(
            assets,
            state,
            horizon,
            paths,
            positions_kw,
            delivery,
            self.terms,
            *sizes_kw,
            "tertiary",
            self.markets,
            continuous=self.continuous,
            reliability=self.reliability,
        )
        steps = np.diff(horizon.edges)[delivery]
        return {
            name: Curve(*(part.repeat(steps, axis=0) for part in vars(curve).values()))
            for name, curve in closing_curves(auction, self.called_until, config).items()
        }

    def note_offers(self, closing: slice, offers: Curves) -> None:
        for name, curve in offers.items():
            self.positions_kw.loc[self.positions_kw.index[closing], name] = curve.quantity_kw[:, -1]

    def _announced(self) -> tuple[dict[str, np.ndarray], pd.DataFrame]:
        """Paths and positions in which an announced call is sure, and is all that was offered.

        No call says little of the system's direction, as the offer may have asked too much.
        """
        paths = dict(self.paths)
        positions_kw = self.positions_kw.fillna({r.name: 0 for r in RESERVES})
        is_known = np.arange(len(positions_kw)) < self.called_until
        for reserve, shares in self.called.items():
            positions_kw[reserve.name] *= np.where(is_known, shares, 1)
        called = {r: is_known & (positions_kw[r.name].to_numpy() > 0) for r in self.called}
        for reserve, is_called in called.items():
            is_shown = np.any([*called.values()], axis=0)
            paths[reserve.use] = np.where(is_shown, is_called, paths[reserve.use])
        return paths, positions_kw
