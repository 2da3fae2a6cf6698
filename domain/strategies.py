"""The strategies, each a combination of what it knows and how it bids and controls."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import get_args

from domain.config import Objective, Workspace
from domain.devices.types import DEVICES
from domain.errors import InputError
from domain.markets.products import Market
from domain.markets.rules import Rules

# Served results go by these names whatever the strategy, so a change of it loses no award.
LIVE, SHADOW = "live", "shadow"
ONLY, SPLIT = "/only-", "/split-"


@dataclass(frozen=True)
class Strategy:
    name: str
    controls: bool = True
    stochastic: bool = False
    foresight: bool = False
    markets: tuple[Market, ...] = ("day-ahead",)
    objective: Objective | None = None
    """Overrides the workspace's MPC objective."""
    steers: tuple[str, ...] = DEVICES
    split: float | None = None
    """The share of the power that is set aside for reserve. Without one it is free."""
    timer: bool = False
    """Cars that come in the evening wait for the night. Nothing else is steered."""

    def only(self, devices: Collection[str]) -> "Strategy":
        """The same with a coalition of device types. The others follow their own controls."""
        steers = tuple(device for device in DEVICES if device in devices)
        return replace(self, name=f"{self.name}{ONLY}{'+'.join(steers)}", steers=steers)

    @property
    def is_live(self) -> bool:
        return self.name in (LIVE, SHADOW)


_BASES = (
    Strategy("inflexible", controls=False),
    Strategy("timer", controls=False, timer=True),
    Strategy("deterministic"),
    Strategy("energy", stochastic=True),
    Strategy("energy+intraday", stochastic=True, markets=("day-ahead", "intraday")),
    Strategy("energy+primary", stochastic=True, markets=("day-ahead", "primary")),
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


def served(workspace: Workspace) -> Strategy:
    settings = workspace.config.serve
    (strategy,) = parse_strategies([settings.strategy], workspace.rules)
    if strategy.foresight:
        raise InputError(f"serve.strategy: {strategy.name} needs foresight, so it cannot run live.")
    if strategy.steers != DEVICES or strategy.timer:
        raise InputError(f"serve.strategy: {strategy.name} is for replays only.")
    return replace(strategy, name=SHADOW if settings.shadow else LIVE)


def steering(workspace: Workspace, name: str) -> Strategy:
    """A served or replayed strategy that can follow calls on forecasts."""
    is_live = name.lower() in (LIVE, SHADOW)
    (strategy,) = [served(workspace)] if is_live else parse_strategies([name], workspace.rules)
    if strategy.foresight or not strategy.controls:
        raise InputError(
            f"The strategy {strategy.name} makes no offers. Choose one that steers on forecasts."
        )
    return strategy


def parse_strategies(names: list[str], rules: Rules | None = None) -> list[Strategy]:
    """With `rules`, `all-markets` stands for those that they have."""
    cleaned = list(dict.fromkeys(name.strip().lower() for name in names if name.strip()))
    return list(dict.fromkeys(_within(_parse(name), rules) for name in cleaned or [""]))


def _parse(text: str) -> Strategy:
    whole, is_coalition, devices = text.partition(ONLY)
    name, is_split, per_cent = whole.partition(SPLIT)
    if (
        name not in STRATEGIES
        or (is_coalition and not set(devices.split("+")) <= set(DEVICES))
        or (is_split and (per_cent not in map(str, range(101)) or "secondary" not in name))
    ):
        raise InputError(
            f"There is no strategy {text!r}. Choose from: "
            f"{', '.join(base.name for base in _BASES)}. "
            "Append /economic-mpc or /energy-mpc to pick the MPC objective."
        )
    strategy = replace(
        STRATEGIES[name], name=whole, split=int(per_cent) / 100 if is_split else None
    )
    return strategy.only(devices.split("+")) if is_coalition else strategy


def _within(strategy: Strategy, rules: Rules | None) -> Strategy:
    if rules is None or strategy.markets != get_args(Market):
        return strategy
    had = [m for m in strategy.markets[1:] if any(getattr(terms, m) for terms in rules.terms)]
    if not rules.trade_intraday and any(t.intraday and t.intraday.on_request for t in rules.terms):
        had.remove("intraday")
    return replace(strategy, markets=("day-ahead", *had))


def markets_of(strategies: list[Strategy]) -> list[Market]:
    """Every market that one of the strategies trades in."""
    return [market for market in get_args(Market) if any(market in s.markets for s in strategies)]


def featured(names: Collection[str]) -> str:
    """Where only one of these is shown: the live one, or the most advanced that could be."""
    return max(
        (strategy for name, strategy in REPORTED.items() if name in names),
        key=lambda s: (
            s.is_live,
            s.controls and not s.foresight,
            len(s.markets),
            s.stochastic,
            s.timer,
        ),
    ).name
