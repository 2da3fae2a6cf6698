"""The simulated system operator. It calls reserve as the published data says, and not before."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np
import pandas as pd

from connectors.simulated.signal import shape_at, with_ratios
from domain.markets.ladder import Awarded, Calls
from domain.markets.products import (
    AFRR_DOWN,
    AFRR_UP,
    CONTROLS_PER_STEP,
    SECONDARY_ENERGY,
    Reserve,
    reserves_of,
)
from domain.markets.series import period_means
from domain.markets.terms import Terms
from domain.timegrid import STEP_MINUTES, Grid


@dataclass(frozen=True)
class SimulatedOperator:
    """An `OperatorLink` over a grid of whole hours."""

    grid: Grid
    agc: np.ndarray
    """By step and ten seconds."""
    uses: pd.DataFrame
    terms: Terms
    system: np.ndarray | None = None
    """The system's signal, where `agc` is the fleet's own."""
    merit: tuple[Calls, ...] = ()
    most_kw: Mapping[Reserve, np.ndarray] = field(default_factory=dict)
    """By step, the most that the fleet is called for on average. NaN is no limit."""
    offered_kw: pd.DataFrame | None = None
    """The fleet's positions, as they change."""
    tertiary_eur_mwh: pd.DataFrame | None = None
    """The energy prices of tertiary calls."""
    accepted: dict[Reserve, np.ndarray] = field(default_factory=dict)
    """By step, the share of the tertiary offers whose limit those prices meet."""

    @classmethod
    def of(
        cls, grid: Grid, uses: pd.DataFrame, recorded: np.ndarray, shape: np.ndarray, terms: Terms
    ) -> Self:
        """`uses` has no gaps. Where `recorded` is NaN, the signal is built on `shape`."""
        agc = np.zeros(grid.steps * CONTROLS_PER_STEP)
        if AFRR_UP.use in uses and terms.secondary:
            ratios = period_means(uses[[AFRR_UP.use, AFRR_DOWN.use]], terms.secondary.minutes)
            rows = shape_at(int(grid.serials[0]), grid.steps, shape).reshape(len(ratios), -1)
            agc = np.where(
                np.isnan(recorded), with_ratios(rows, *ratios.to_numpy().T).ravel(), recorded
            )
        return cls(grid, agc.reshape(grid.steps, -1), uses, terms)

    def by_merit(self, offers: list[tuple[Awarded, Calls]]) -> Self:
        """With the fleet's own signal instead of the system's, for offers with energy prices."""
        merit = tuple(calls for _, calls in offers)
        return replace(self, agc=_own_signal(offers, self.agc), system=self.agc, merit=merit)

    def within(self, most_kw: Mapping[Reserve, np.ndarray], offered_kw: pd.DataFrame) -> Self:
        return replace(self, most_kw=most_kw, offered_kw=offered_kw)

    def by_limit(self, prices_eur_mwh: pd.DataFrame, offers: pd.DataFrame) -> Self:
        """With tertiary offers that are called only at a price that meets theirs."""
        accepted = {reserve: np.ones(self.grid.steps) for reserve in reserves_of("tertiary")}
        found = replace(self, tertiary_eur_mwh=prices_eur_mwh, accepted=accepted)
        found._accept(offers)
        return found

    def take(self, bids: pd.DataFrame) -> None:
        self._accept(bids[bids["auction"] == "tertiary"])
        if self.system is None:
            return
        for time, own in bids[bids["auction"] == SECONDARY_ENERGY].groupby("time"):
            step, period = slice(first := self.grid.floor(time), first + 1), Grid(time, 1)
            offers = [(Awarded.of(own, c.reserve, period), c.at(step)) for c in self.merit]
            self.agc[step] = _own_signal(offers, self.system[step])

    def signal(self, time: pd.Timestamp) -> Iterator[float]:
        step = slice(first := self.grid.floor(time), first + 1)
        up, down = (np.maximum(-r.sign * self.agc[first], 0) for r in (AFRR_UP, AFRR_DOWN))
        up, down = (
            part * self._allowed(reserve, step, part.mean())
            for reserve, part in ((AFRR_UP, up), (AFRR_DOWN, down))
        )
        return iter((up - down).tolist())

    def calls(self, time: pd.Timestamp) -> dict[Reserve, np.ndarray]:
        offers = self.terms.tertiary
        if offers is None:
            return {}
        steps = offers.announced(self.grid.floor(time))
        known = [reserve for reserve in reserves_of("tertiary") if reserve.use in self.uses]
        used = {reserve: self.uses[reserve.use].to_numpy()[steps] for reserve in known}
        used |= {r: used[r] * shares[steps] for r, shares in self.accepted.items() if r in used}
        return {r: shares * self._allowed(r, steps, shares) for r, shares in used.items()}

    def _accept(self, offers: pd.DataFrame) -> None:
        """An offer without a limit takes any price."""
        for reserve, shares in self.accepted.items():
            assert self.tertiary_eur_mwh is not None
            prices = self.tertiary_eur_mwh[reserve.energy_price].to_numpy()
            for time, own in offers[offers["product"] == reserve.name].groupby("time"):
                first = self.grid.floor(time)
                steps = slice(first, first + own["minutes"].iloc[0] // STEP_MINUTES)
                limits, mw = own["energy_price_eur"].to_numpy(float), own["quantity_mw"].to_numpy()
                is_refused = reserve.sign * (limits - prices[steps, None]) < 0
                shares[steps] = ~is_refused @ mw / max(mw.sum(), 1e-9)

    def _allowed(
        self, reserve: Reserve, steps: slice, used: np.ndarray | float
    ) -> np.ndarray | float:
        """The part of a call that keeps the fleet within its share of the market."""
        if reserve not in self.most_kw or self.offered_kw is None:
            return 1.0
        called_kw = used * self.offered_kw[reserve.name].reindex(self.grid.times[steps]).to_numpy()
        return np.fmin(self.most_kw[reserve][steps] / np.maximum(called_kw, 1e-9), 1)


def _own_signal(offers: list[tuple[Awarded, Calls]], system: np.ndarray) -> np.ndarray:
    agc = np.zeros_like(system)
    for awarded, calls in offers:
        for share, price in zip(awarded.shares.T, awarded.energy_eur_mwh.T, strict=True):
            agc -= calls.reserve.sign * share[:, None] * calls.called(price, system)
    return agc.clip(-1, 1)
