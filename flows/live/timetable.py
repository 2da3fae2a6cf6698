"""The jobs of a day and their times, which follow from the market's rules."""

from dataclasses import dataclass, field
from datetime import date
from typing import Any
from zoneinfo import ZoneInfo

import pandas as pd
from cronsim import CronSim
from prefect import Flow

from domain.config import Workspace
from domain.markets.gates import gates_of, stretches
from domain.strategies import served
from domain.timegrid import DAY
from flows.live import flows

AFTER_RESULTS = pd.Timedelta(minutes=5)


@dataclass(frozen=True)
class Job:
    name: str
    flow: Flow[..., None]
    crons: tuple[str, ...]
    zone: str
    parameters: dict[str, Any] = field(hash=False)

    def is_due(self, after: pd.Timestamp, until: pd.Timestamp) -> bool:
        start = after.to_pydatetime().astimezone(ZoneInfo(self.zone))
        return any(
            next(CronSim(cron, start)).timestamp() <= until.timestamp() for cron in self.crons
        )


def jobs_on(workspace: Workspace, today: date) -> list[Job]:
    """In the order in which they catch up after a start."""
    rules, settings = workspace.rules, workspace.config.serve
    markets = served(workspace).markets
    gates = gates_of(rules, today + DAY, markets, settings.lead_minutes)

    def daily(times: list[pd.Timestamp]) -> list[str]:
        local = (time.tz_convert(rules.market_zone) for time in times)
        return list(dict.fromkeys(f"{time.minute} {time.hour} * * *" for time in local))

    def job(name: str, flow: Flow[..., None], *crons: str, **parameters: str) -> Job:
        return Job(
            name, flow, crons, rules.market_zone, {"folder": str(workspace.folder), **parameters}
        )

    published = [gate.results + AFTER_RESULTS for gate in gates if gate.results]
    starts = [stretch.start for stretch in stretches(rules, today, markets)]
    return [
        job("data", flows.data_flow, "50 * * * *", *daily(published)),
        *(job(f"gate {g.name}", flows.bid_flow, *daily([g.opens]), gate=g.name) for g in gates),
        job("forecast", flows.forecast_flow, *daily(starts)),
        job("mpc", flows.mpc_flow, "*/15 * * * *"),
        job("learning", flows.learning_flow, "3 * * * *"),
        job("late data", flows.late_data_flow, "35 4 * * *"),
        job("settlement", flows.settle_flow, "5 * * * *"),
        job("statements", flows.statements_flow, "20 6 * * *"),
    ]
