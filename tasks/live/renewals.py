"""Renewed offers in live operation. Each is a run of its own, so a late one withdraws no other."""

from collections.abc import Iterable

import pandas as pd

from domain.devices.link import FleetState
from domain.markets.products import renewal_stage
from tasks.delivery.renewals import Renewal
from tasks.live.deadlines import Deadlines
from tasks.world import SERVED
from warehouse.outputs.runs import Run, record


def renew(
    deadlines: Deadlines, renewals: Iterable[Renewal], state: FleetState, planned: bool
) -> None:
    workspace, day, time = deadlines.workspace, deadlines.today, state.time
    # After a later start, an update could come too late.
    is_in_time = deadlines.now < time + pd.Timedelta(minutes=SERVED.sending_minutes - 1)
    for each in (each for each in renewals if each.follows_plan == planned):
        each.book.sending_minutes = SERVED.sending_minutes
        if not (is_in_time and each.is_due(time)):
            each.refresh(time)
            continue
        settings = workspace.settings_for(day)
        run = Run(renewal_stage(each.market), deadlines.strategy.name, day, time, settings)
        rows = each.renew(state, run)
        run.rung = "renewed" if rows else "standing offers"
        if rows or run.fallbacks:
            record(workspace.database, run, {"bids": rows[0]} if rows else {})
