"""What is done already, and whether what is left can be done. Needs no Prefect."""

from dataclasses import dataclass
from datetime import date
from typing import Any, Self

import pandas as pd

from domain.config import CONFIG_FILE, Workspace
from domain.devices.fleet import Fleet
from domain.devices.simulation import SECTION, with_world
from domain.errors import InputError
from domain.markets.assumed import assumable
from domain.markets.gates import Gate, gates_of, stretches
from domain.markets.series import (
    DAY_AHEAD,
    FCR_CAPACITY,
    GAP_DAYS,
    LONG,
    SHORT,
    SPARE_AUCTIONS,
    WEATHER,
    period_means,
    require,
)
from domain.strategies import Strategy, markets_of
from domain.timegrid import DAY, Grid, days_between
from forecasting.homes.weather import whole_weather
from tasks.data.charges import charges_for
from warehouse.database import reading
from warehouse.inputs.view import LATEST, as_of
from warehouse.outputs import revisions, runs

MAX_DAYS = 3660
# The per-device model grows by about 10,000 variables a home at 25 scenarios.
MAX_EXACT_HOMES = 500
STAGES = ("day-ahead", "intraday", "settle")
CHANGED_TOGETHER = {
    "proof": ("not_supplied",),
    "depth_mw": ("lead_minutes",),
    "set_point_s": ("gate", "results"),
    "market.continuous": ("market.imbalance_margin_eur_mwh",),
}


@dataclass(frozen=True)
class Agenda:
    workspace: Workspace
    finished: pd.DataFrame

    @classmethod
    def of(cls, workspace: Workspace, first: date, last: date) -> Self:
        return cls(workspace, runs.finished(workspace.database, first, last))

    def is_done(
        self, stage: str, strategy: Strategy, day: date, stretch: Grid | None = None
    ) -> bool:
        """For intraday, whether the whole day is done, or one `stretch` of it."""
        done = self.finished
        done = done[
            (done["stage"] == stage) & (done["strategy"] == strategy.name) & (done["day"] == day)
        ]
        if stage != "intraday":
            return not done.empty
        wanted = [stretch] if stretch else stretches(self.workspace.rules, day, strategy.markets)
        return all((done["cutoff"] == part.start).any() for part in wanted)

    def left(
        self, stage: str, strategies: list[Strategy], day: date, stretch: Grid | None = None
    ) -> list[Strategy]:
        return [s for s in strategies if not self.is_done(stage, s, day, stretch)]

    def late_data(self, strategy: Strategy, day: date) -> list[str]:
        """The sources of what has come in for a day since it was settled."""
        workspace = self.workspace
        if not self.is_done("settle", strategy, day):
            return []
        with reading(workspace.database) as connection:
            zone = workspace.rules.market_zone
            return revisions.late_data(connection, strategy.name, day, day, zone).get(day, [])

    def to_settle(self, strategies: list[Strategy], day: date) -> list[Strategy]:
        """Those that are not settled, or whose books late data may have changed."""
        return [
            s for s in strategies if not self.is_done("settle", s, day) or self.late_data(s, day)
        ]

    def left_at(self, gate: Gate, strategies: list[Strategy]) -> list[Strategy]:
        return self.left(gate.name, [s for s in strategies if gate.market in s.markets], gate.day)

    def require_before(self, stage: str, strategies: list[Strategy], day: date) -> None:
        """Refuse a stage whose predecessor has not run."""
        for earlier in STAGES[: STAGES.index(stage)]:
            for strategy in self.left(earlier, strategies, day):
                raise InputError(
                    f"First run `flexbid run {earlier} --day {day} --strategy {strategy.name}`."
                )

    def changed_settings(self, strategies: list[Strategy]) -> str | None:
        """How the first stored run that was made with other settings than today's differs."""
        names = [strategy.name for strategy in strategies]
        for run in self.finished[self.finished["strategy"].isin(names)].itertuples():
            now = _comparable(run.config, self.workspace.settings_for(run.day))
            changes = [
                f"{key} = {old!r}"
                for key, old in with_world(run.config).items()
                if _differs(old, now.get(key, old))
            ]
            if changes:
                # Another world differs in most of its values too.
                worlds = [each for each in changes if each.startswith("simulation.world ")]
                changes = [c for c in changes if not (worlds and c.startswith(SECTION))] + worlds
                return f"{run.strategy} ran on {run.day} with {', '.join(changes)}"
        return None


def _differs(old: Any, new: Any) -> bool:
    """Terms that a later release has added are no change, nor is what was changed with them."""
    if isinstance(new, dict) and isinstance(old or {}, dict):
        new = _comparable(old or {}, new)
        return any(_differs(value, new.get(key, value)) for key, value in (old or {}).items())
    if isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        return any(map(_differs, old, new))
    return bool(old != new)


def _comparable(old: dict[str, Any], new: dict[str, Any]) -> dict[str, Any]:
    for added, changed in CHANGED_TOGETHER.items():
        if new.get(added) and not old.get(added):
            new = {key: value for key, value in new.items() if key not in changed}
    return new


def require_fleet(workspace: Workspace) -> Fleet:
    with as_of(workspace.database, LATEST) as view:
        fleet = view.fleet()
    config = workspace.config
    pools = (
        config.bidding.pools,
        config.control.pools,
        config.reserve.pools,
        config.reserve.control_pools,
    )
    if "exact" in pools and len(fleet) > MAX_EXACT_HOMES:
        raise InputError(
            f'pools = "exact" takes at most {MAX_EXACT_HOMES} homes, and the fleet has '
            f"{len(fleet):,}. Set a number of pools in {CONFIG_FILE}."
        )
    return fleet


def require_data(workspace: Workspace, first: date, last: date, strategies: list[Strategy]) -> None:
    """Refuse a replay at its start that would run out of data on the way."""
    if last < first:
        raise InputError(f"--to {last} is before --from {first}.")
    if (last - first).days >= MAX_DAYS:
        raise InputError(f"A replay covers at most {MAX_DAYS} days.")
    rules, grid = workspace.rules, workspace.rules.grid(first, last)
    needed = Grid.between(rules.gate(first) - 2 * DAY, grid.end)
    fleet, markets = require_fleet(workspace), markets_of(strategies)
    for day in (first, last):
        gates_of(rules, day, markets)
        charges_for(workspace, fleet.index, day, rules.grid(day))
    with as_of(workspace.database, LATEST) as view:
        prices = view.series([DAY_AHEAD, LONG, SHORT], grid)
        optional = [*SPARE_AUCTIONS, *assumable(rules.on(first))]
        names = [name for name in rules.on(first).series_of(*markets) if name not in optional]
        # Among other markets, FCR without prices is just not awarded.
        names += [FCR_CAPACITY] * any(s.markets[1:] == ("primary",) for s in strategies)
        others = view.series([DAY_AHEAD, *names], Grid.between(grid.start - 7 * DAY, grid.end))
        weather = view.series(WEATHER, Grid.between(needed.start - GAP_DAYS * DAY, grid.end))
    for day in days_between(first, last):
        terms, today = rules.on(day), prices.iloc[grid.span(rules.grid(day))]
        for names, minutes in (
            ([DAY_AHEAD], terms.day_ahead_minutes),
            ([LONG, SHORT], terms.settlement_minutes),
        ):
            require(period_means(today[names], minutes), f"Replaying {day}", rules.local_zone)
    # These have gaps wherever nothing was traded or called.
    require(others.loc[:, others.isna().all()], "This strategy", rules.local_zone)
    whole_weather(fleet, weather, needed, rules.local_zone)
