"""The watch: what must happen each minute, whatever has become of the flows and their server."""

import os
from collections.abc import Callable

import pandas as pd

from connectors.live import webhook
from domain.config import Workspace
from domain.errors import FlexbidError, cause_of
from domain.live_settings import WEBHOOK_VARIABLE
from tasks.live import awards, gates, health
from tasks.live.commit import commit
from tasks.live.deadlines import Deadlines
from tasks.live.ledgers import store_sessions
from tasks.live.services import log
from warehouse import live
from warehouse.database import reading, writing


def keep_watch(workspace: Workspace) -> list[str]:
    """Do each duty, even if one before it fails, and return the faults."""
    # Each says whether it has changed anything.
    duties: list[Callable[[Deadlines], bool]] = [
        _meet_gates,
        gates.send,
        _note_missed_gates,
        awards.take_in,
        awards.clear_published,
        gates.cover_awards,
        store_sessions,
    ]
    faults, deadlines = [], None
    for duty in duties:
        try:
            deadlines = deadlines or Deadlines.of(workspace)
            if duty(deadlines):
                commit(deadlines := Deadlines.of(workspace))
        except Exception as error:
            faults.append(cause_of(error))
            deadlines = None
    return list(dict.fromkeys(faults))


def raise_alerts(workspace: Workspace, problems: dict[str, str], now: pd.Timestamp) -> str | None:
    """Log and post each new problem once. Returns why the webhook failed; the alert then waits."""
    with reading(workspace.database) as connection:
        alerts = live.open_alerts(connection)
    active = set(alerts["key"][alerts["ended_at"].isna()])
    if active != set(problems):
        with writing(workspace.database) as connection:
            live.set_alerts(connection, problems, now)
            alerts = live.open_alerts(connection)
        for key in sorted(problems.keys() - active):
            log(workspace, f"Alert: {problems[key]}")
    for alert in alerts[alerts["posted_at"].isna()].itertuples():
        try:
            post(workspace, alert.key, alert.text, alert.raised_at)
        except FlexbidError as error:
            return str(error)
        with writing(workspace.database) as connection:
            live.note_posted(connection, alert.key, now)
    return None


def post(workspace: Workspace, key: str, text: str, time: pd.Timestamp) -> None:
    if url := os.environ.get(WEBHOOK_VARIABLE) or workspace.config.serve.webhook_url:
        name = workspace.folder.name
        message = {"key": key, "time": time.isoformat(), "workspace": name}
        webhook.post(url.strip(), {"text": f"flexbid {name}: {text}", **message})


def _meet_gates(deadlines: Deadlines) -> bool:
    workspace = deadlines.workspace
    margin_minutes = workspace.config.serve.margin_minutes
    latest = deadlines.now + pd.Timedelta(minutes=margin_minutes)
    urgent = [gate for gate in deadlines.open_gates() if gate.closes <= latest]
    for gate in urgent:
        cause = f"the stage had no bid {margin_minutes} minutes before the gate"
        gates.bid_safely(deadlines, gate, [cause, *health.source_faults(workspace)])
        gates.send(deadlines)
    return bool(urgent)


def _note_missed_gates(deadlines: Deadlines) -> bool:
    any_missed = bool(deadlines.missed_gates())
    # One missed day makes the next one due.
    while missed := deadlines.missed_gates():
        gates.give_up(deadlines, missed[0])
        deadlines = Deadlines.of(deadlines.workspace)
    return any_missed
