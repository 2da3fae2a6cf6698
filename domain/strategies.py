"""The strategies, each a combination of what it knows and how it bids and controls."""

from dataclasses import dataclass, replace
from typing import get_args

from domain.config import Objective
from domain.errors import InputError
from domain.live import ServeSettings
from domain.products import Market

# Served results go by these names whatever the strategy, so a change of it loses no award.
LIVE, SHADOW = "live", "shadow"


@dataclass(frozen=True)
class Strategy:
    name: str
    controls: bool = True
    stochastic: bool = False
    foresight: bool = False
    markets: tuple[Market, ...] = ("day-ahead",)
    objective: Objective | None = None
    """Overrides the workspace's MPC objective."""

    @property
    def is_live(self) -> bool:
        return self.name in (LIVE, SHADOW)


_BASES = (
    Strategy("inflexible", controls=False),
    Strategy("deterministic"),
    Strategy("energy", stochastic=True),
    Strategy("energy+secondary", stochastic=True, markets=("day-ahead", "secondary")),
    Strategy("energy+tertiary", stochastic=True, markets=("day-ahead", "tertiary")),
    Strategy("all-markets", stochastic=True, markets=get_args(Market)),
    Strategy("perfect", foresight=True),
)
STRATEGIES = {
    strategy.name: strategy
    for base in _BASES
    for strategy in (
        base,
        *(
            replace(base, name=f"{base.name}/{objective}-mpc", objective=objective)
            for objective in get_args(Objective)
            if base.controls
        ),
    )
}
REPORTED = STRATEGIES | {
    name: Strategy(name, stochastic=True, markets=get_args(Market)) for name in (LIVE, SHADOW)
}


def served(settings: ServeSettings) -> Strategy:
    (strategy,) = parse_strategies([settings.strategy])
    if strategy.foresight:
        raise InputError(f"serve.strategy: {strategy.name} needs foresight, so it cannot run live.")
    return replace(strategy, name=SHADOW if settings.shadow else LIVE)


def parse_strategies(names: list[str]) -> list[Strategy]:
    cleaned = list(dict.fromkeys(name.strip().lower() for name in names if name.strip()))
    for name in cleaned or [""]:
        if name not in STRATEGIES:
            raise InputError(
                f"There is no strategy {name!r}. Choose from: "
                f"{', '.join(base.name for base in _BASES)}. "
                "Append /economic-mpc or /energy-mpc to pick the MPC objective."
            )
    return [STRATEGIES[name] for name in cleaned]


def markets_of(strategies: list[Strategy]) -> list[Market]:
    """Every market that one of the strategies trades in."""
    return [market for market in get_args(Market) if any(market in s.markets for s in strategies)]
