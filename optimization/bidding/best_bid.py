"""The bid at one gate, with a ladder of fallbacks so that the gate is always met."""

import time
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from domain.config import Config
from domain.errors import cause_of
from domain.markets.gates import Gate
from domain.markets.products import is_reserve
from domain.timegrid import STEP_MINUTES
from optimization.bidding.auction import Auction, problem_at
from optimization.bidding.check import Check
from optimization.bidding.curves import Curve, Curves
from optimization.bidding.limited import Limited
from optimization.bidding.orders import best_curves
from optimization.bidding.primary import primary_curves
from optimization.model.problem import Problem

FEWER_SCENARIOS = 5
SAFE_RUNG = "uncontrolled forecast"
STORED_RUNG = "stored data"
NO_OFFER = "no offer"


@dataclass(frozen=True)
class Bid:
    curves: Curves
    rung: str
    solver_status: str
    failures: tuple[str, ...] = ()
    """Why each higher rung gave no bid."""
    excess: str | None = None
    """The bound that this rung passed, and was then held to."""

    @classmethod
    def at_any_price(cls, gate: Gate, quantity_kw: np.ndarray, rung: str) -> "Bid":
        """What goes out without a model."""
        curves = dict.fromkeys(gate.products, Curve.at_any_price(quantity_kw))
        return cls(curves, rung, "not needed")

    @classmethod
    def nothing(cls, gate: Gate, period_minutes: int) -> "Bid":
        periods = gate.delivery.steps * STEP_MINUTES // period_minutes
        return cls.at_any_price(gate, np.zeros(periods), NO_OFFER)

    @property
    def note(self) -> str | None:
        """Unless it is the first choice."""
        causes = [*self.failures, *([f"{self.rung}: {self.excess}"] if self.excess else [])]
        what = f"{self.rung} within the limits" if self.excess else self.rung
        return fallback_note(what, causes) if causes else None


def fallback_note(what: str, causes: list[str]) -> str:
    return f"Fell back to {what}. Failed: {'; '.join(cause.rstrip('.') for cause in causes)}."


def bid(
    auction: Auction,
    stochastic: bool,
    safe: Bid,
    config: Config,
    budget_s: float = np.inf,
    check: Check | None = None,
) -> Bid:
    """The bid of the best model that solves in time and passes `check`, or else `safe`."""
    scenarios = auction.assets.scenarios
    # FCR is priced on one scenario, and tertiary offers are made anew before they close.
    stochastic &= auction.market not in ("primary", "tertiary")
    ladder = {"stochastic": scenarios} if stochastic else {}
    if stochastic and len(scenarios) > FEWER_SCENARIOS:
        ladder["fewer scenarios"] = scenarios.first(FEWER_SCENARIOS)
    ladder["deterministic"] = scenarios.central()

    deadline = time.monotonic() + min(config.bidding.time_limit_s, budget_s)
    failures: list[str] = []
    for rung, futures in ladder.items():
        try:
            attempt = replace(auction, assets=replace(auction.assets, scenarios=futures))
            problem = None if auction.market == "primary" else problem_at(attempt, config)
            # Each rung leaves a third of the remaining time to those below.
            left_s = max(deadline - time.monotonic(), 0) * (1 if rung == "deterministic" else 2 / 3)
            if problem is None:
                found = primary_curves(attempt, config, len(scenarios), left_s)
            else:
                found = best_curves(attempt, problem, config.bidding.price_steps, left_s)
            excess = None
            if check is not None:
                found, excess = check.passed(found)
                if excess and problem:
                    found = _replanned(attempt, problem, config, check, deadline) or found
        # Whatever goes wrong in a model, a bid must still go out.
        except Exception as error:
            failures.append(f"{rung}: {cause_of(error)}")
        else:
            return Bid(found, rung, "optimal", tuple(failures), excess)
    return replace(safe, solver_status="failed", failures=(*failures, *safe.failures))


def _replanned(
    auction: Auction, problem: Problem, config: Config, check: Check, deadline: float
) -> Curves | None:
    """Energy that is cut from a bid is still needed, so a new plan trades it in other periods."""
    limits = check.guard.limits
    if is_reserve(auction.market) or (limits.buy_mw is None and limits.sell_mw is None):
        return None
    # The bid that was merely cut will do.
    with suppress(Exception):
        limited, left_s = Limited.of(problem, limits), max(deadline - time.monotonic(), 0)
        return check.passed(best_curves(auction, limited, config.bidding.price_steps, left_s))[0]
    return None
