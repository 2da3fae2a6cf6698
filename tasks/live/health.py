"""The state of a workspace, and what is wrong with it. Status and alerts both come from here."""

import time
from dataclasses import dataclass
from fnmatch import fnmatch
from typing import Any, Self

import pandas as pd

from connectors.live import inbox, spool
from connectors.live.links.hub import is_linked
from domain.config import Workspace
from domain.markets.assumed import assumable
from domain.markets.gates import Gate
from domain.markets.series import DAY_AHEAD, ESTIMATES, LATE_DAYS, STALE_DAYS, WEATHER
from domain.strategies import LIVE
from domain.timegrid import DAY, HOUR, STEP, show
from tasks.live.deadlines import MISSED, Deadlines
from warehouse import live
from warehouse.database import reading

SERVICES = ("watch", "scheduler", "controller")
STALE_S = 180
# Something that has happened once counts as a problem for so long, and is listed for longer.
RECENT, LISTED = 3 * HOUR, 48 * HOUR
OVERDUE, SETTLED_WITHIN = 2 * HOUR, 4 * DAY
# The latest day for Germany's is the 20th working day after the month.
BINDING_WITHIN = 70 * DAY
SILENT_SHARE = 0.1


@dataclass(frozen=True)
class Health:
    deadlines: Deadlines
    heartbeats: dict[str, dict[str, Any]]
    series_ends: pd.Series
    fetches: pd.DataFrame
    troubled: pd.DataFrame
    late: pd.DataFrame
    unanswered: pd.DataFrame

    @classmethod
    def of(cls, workspace: Workspace) -> Self:
        deadlines = Deadlines.of(workspace)
        beats = {name: spool.read_json(workspace.live / f"{name}.json") for name in SERVICES}
        with reading(workspace.database) as connection:
            return cls(
                deadlines,
                {name: beat for name, beat in beats.items() if beat},
                live.series_ends(connection),
                live.fetches(connection),
                live.troubled_runs(connection, deadlines.now - LISTED),
                live.late_deliveries(connection, deadlines.now - RECENT),
                live.unanswered(connection, LIVE),
            )

    @property
    def is_served(self) -> bool:
        return bool(self.heartbeats or self.deadlines.runs or len(self.fetches))

    def next_gates(self) -> list[Gate]:
        deadlines = self.deadlines
        gates = [
            gate for days in range(3) for gate in deadlines.gates(deadlines.today + days * DAY)
        ]
        return [gate for gate in gates if deadlines.now < gate.closes <= deadlines.now + DAY]

    def problems(self) -> dict[str, str]:
        """By a key that stays the same while the problem lasts."""
        if not self.is_served:
            return {}
        return self._services() | self._data() | self._runs() | self._books()

    def _services(self) -> dict[str, str]:
        if "watch" not in self.heartbeats:
            return {}
        if is_stale(self.heartbeats["watch"]):
            return {"service serve": "`flexbid serve` is not running."}
        found: dict[str, str] = {}
        for name in SERVICES[: 2 + is_linked(self.deadlines.workspace)]:
            beat = self.heartbeats.get(name)
            if beat is None or is_stale(beat):
                found[name] = f"The {name} is not running."
                continue
            if fault := beat.get("fault"):
                found[name] = f"The {name} has a fault: {fault}"
            found |= beat.get("links", {})
            if fault := beat.get("broker"):
                found["broker"] = f"The MQTT broker cannot be used: {fault}."
            elif beat.get("silent", 0) > SILENT_SHARE * beat.get("homes", 0):
                found["homes"] = f"{beat['silent']:,} of {beat['homes']:,} homes are silent."
            if beat.get("straying", 0) > SILENT_SHARE * beat.get("homes", 0):
                found["straying"] = (
                    f"{beat['straying']:,} of {beat['homes']:,} homes do not follow their commands."
                )
            if beat.get("lacks_signal"):
                found["signal"] = "Secondary reserve is sold, and no AGC signal is coming in."
        return {f"service {key}": text for key, text in found.items()}

    def _data(self) -> dict[str, str]:
        now, rules, today = self.deadlines.now, self.deadlines.workspace.rules, self.deadlines.today
        found = {f"source {row.source}": _fault(row) for row in self.fetches.dropna().itertuples()}
        priced_day = today + DAY if now > rules.results(today + DAY) + OVERDUE else today
        due = {DAY_AHEAD: rules.grid(priced_day).end, **dict.fromkeys(WEATHER, now - DAY)}
        drivers = self.deadlines.workspace.config.forecast.price_drivers
        for name, wanted in (dict.fromkeys(drivers, now - LATE_DAYS * DAY) | due).items():
            end = self.series_ends.get(name)
            if end is not None and end < wanted:
                found[f"data {name}"] = f"{name} ends at {show(end, rules.local_zone)}."
        patterns = [pattern for feed in rules.sources.feeds for pattern in feed.series]
        fed = [name for name in drivers if any(fnmatch(name, pattern) for pattern in patterns)]
        for name in (name for name in (*due, *fed) if name not in self.series_ends):
            found[f"data {name}"] = f"No {name} is stored."
        return found | self._markets() | self._imbalance_prices()

    def _markets(self) -> dict[str, str]:
        """The alert comes days before a market drops out, and again when it does."""
        deadlines, found = self.deadlines, {}
        tomorrow = deadlines.today + DAY
        optional = assumable(deadlines.workspace.rules.on(tomorrow))
        for gate in (gate for gate in deadlines.gates(tomorrow) if gate.market != "day-ahead"):
            for name in gate.needs:
                end, outcome = self.series_ends.get(name), f"{gate.name} is not traded"
                if name in optional:
                    outcome = f"{gate.name} is bid on the rules' assumptions"
                if end is None or (deadlines.now - end).days > STALE_DAYS:
                    found[f"data {name} stale"] = f"{self._ended(name, end)}, so {outcome}."
                elif end <= deadlines.now - LATE_DAYS * DAY:
                    found[f"data {name}"] = (
                        f"{self._ended(name, end)}. After {STALE_DAYS} days, {outcome}."
                    )
        return found

    def _imbalance_prices(self) -> dict[str, str]:
        deadlines, found = self.deadlines, {}
        start = deadlines.workspace.rules.grid(min(deadlines.traded, default=deadlines.today)).start
        for name, estimate in ESTIMATES.items():
            ends = [self.series_ends[n] for n in (name, estimate) if n in self.series_ends]
            binding = self.series_ends.get(name)
            if not ends or max(ends) <= deadlines.now - LATE_DAYS * DAY:
                found[f"data {name}"] = f"{self._ended(name, max(ends, default=None))}."
            elif max(binding or start, start) < deadlines.now - BINDING_WITHIN:
                found[f"data binding {name}"] = (
                    f"{self._ended(f'binding {name}', binding)}, so days stay settled on estimates."
                )
        return found

    def _ended(self, name: str, end: pd.Timestamp | None) -> str:
        zone = self.deadlines.workspace.rules.local_zone
        return f"No {name} is stored" + ("" if end is None else f" after {show(end, zone)}")

    def _runs(self) -> dict[str, str]:
        deadlines, found = self.deadlines, {}
        for run in self.troubled[self.troubled["strategy"] == deadlines.strategy.name].itertuples():
            lasts = run.rung == MISSED and run.day >= deadlines.today
            if lasts or run.started_at > deadlines.now - RECENT:
                found[f"run {run.stage} {run.day} {run.status}"] = trouble(run)
        for name in self.late["delivery_id"]:
            found[f"late {name}"] = f"The bid {name} was too late for its gate, and is withdrawn."
        rejected = (deadlines.workspace.inbox / inbox.REJECTED).glob("*.why")
        for path in sorted(rejected):
            if time.time() - path.stat().st_mtime < RECENT.total_seconds():
                found[f"file {path.stem}"] = f"Rejected {path.read_text('utf-8').strip()}"
        return found

    def _books(self) -> dict[str, str]:
        deadlines, found = self.deadlines, {}
        waited = deadlines.now - self.unanswered["closes"]
        if len(names := self.unanswered["delivery_id"][waited.between(STEP, LISTED)]):
            found["fills"] = (
                f"No fill has come for {len(names)} of the continuous orders since "
                f"{names.iloc[0]}, so they count as unfilled. Give a quantity of 0 for no fill."
            )
        for day in deadlines.unsettled:
            for gate in deadlines.uncleared(day):
                if gate.results and deadlines.now > gate.results + OVERDUE:
                    found[f"awards {day} {gate.name}"] = (
                        f"No awards have come for {day}_{gate.name}, so its bid counts in full."
                    )
            if deadlines.now > deadlines.workspace.rules.grid(day).end + SETTLED_WITHIN:
                found[f"settle {day}"] = (
                    f"{day} is not settled: awards or imbalance prices are missing."
                )
        return found


def is_stale(heartbeat: dict[str, Any]) -> bool:
    return heartbeat.get("stopped", False) or time.time() - heartbeat["written_s"] > STALE_S


def trouble(run: Any) -> str:
    """Why a run failed or fell back."""
    causes = [n for n in run.notes if n.startswith(("Fell back", "No bid"))] or run.notes
    return f"{run.stage} for {run.day}{' failed' * (run.status == 'failed')}: {' '.join(causes)}"


def source_faults(workspace: Workspace) -> list[str]:
    with reading(workspace.database) as connection:
        return [_fault(row) for row in live.fetches(connection).dropna().itertuples()]


def _fault(fetch: Any) -> str:
    return f"The source {fetch.source} failed: {fetch.error.rstrip('.')}."
