"""What links know beyond the telemetry, into the warehouse: sessions, and the energy of gaps."""

import threading

import numpy as np
import pandas as pd

from connectors.live import spool
from connectors.live.counters import spread
from connectors.live.links.adapter import protocols
from connectors.live.links.ledger import Ledger, waiting_sessions
from connectors.live.links.register import Register
from domain.config import Workspace
from domain.devices.fleet import Fleet
from domain.devices.plausible import SPREAD
from domain.devices.slots import further
from domain.devices.stays import APART
from domain.timegrid import STEP, STEP_H
from tasks.data.screen import Screen
from tasks.live.deadlines import Deadlines
from warehouse import live
from warehouse.database import Connection, writing
from warehouse.inputs import facts
from warehouse.inputs.set_aside import LIVE_SOURCE

_STORING = threading.Lock()


def logged(workspace: Workspace, fleet: Fleet) -> dict[str, np.ndarray]:
    """By charger, the homes in which it has a ledger."""
    links = [
        link
        for link in Register(workspace.folder).standing()
        if protocols()[link.protocol].logs_sessions
    ]
    return {
        slot.name: fleet.index.isin([link.home for link in links if slot.name in link.devices])
        for slot in fleet.chargers.values()
    }


def store_sessions(deadlines: Deadlines) -> bool:
    """A file that is stored twice counts once. Returns False, as no commitment changes."""
    workspace = deadlines.workspace
    with _STORING:
        paths = waiting_sessions(workspace.live)
        told = [row for path in paths for row in (spool.read_json(path) or {}).get("sessions", ())]
        if told:
            with writing(workspace.database) as connection:
                rows = _sessions(pd.DataFrame(told))
                # A generated home has its habits in the warehouse already.
                rows = rows[~rows["customer_id"].isin(facts.generated_ids(connection))]
                if len(rows):
                    facts.add(connection, "sessions", rows, LIVE_SOURCE, "as stated")
                    Screen.of(connection).added("sessions", rows, LIVE_SOURCE)
        for path in paths:
            path.unlink(missing_ok=True)
    return False


def _sessions(told: pd.DataFrame) -> pd.DataFrame:
    times = {
        name: pd.to_datetime(told[name].astype(float), unit="s", utc=True).dt.as_unit("us")
        for name in ("plug_in", "plug_out", "known_at")
    }
    number = told["device"].map(lambda name: each[0].number if (each := further(name)) else 1)
    times["plug_in"] -= ((number - 1) * APART).dt.as_unit("us")
    never = pd.Series(pd.NaT, told.index, "datetime64[us, UTC]")
    rows = told.drop(columns="device").assign(**times, charger=number, departure=never)
    return rows.drop_duplicates(["customer_id", "plug_in", "known_at"], keep="last")


def mend_gaps(
    connection: Connection, workspace: Workspace, strategy: str, returns: pd.DataFrame
) -> None:
    """Put what the parts that are back have counted in the place of their estimates."""
    if returns.empty:
        return
    late = spread(returns)
    drawn_kw, starts = late["kw"].to_numpy(copy=True), returns["steps"].cumsum() - returns["steps"]
    for gap in returns[returns["kwh"] > 0].itertuples():
        if marks := Ledger.read(workspace.live, gap.customer_id, gap.part).marks:
            # The rows of a gap go back in time.
            own_kw = _by_marks_kw(marks, gap.end, gap.steps, gap.from_kwh, gap.kwh)[::-1]
            drawn_kw[starts[gap.Index] : starts[gap.Index] + gap.steps] = own_kw
    late = late[["customer_id", "time", "part"]].assign(kw=drawn_kw).reset_index(drop=True)
    if len(rows := live.mended_net(connection, strategy, late)):
        rows = rows.assign(known_at=returns["end"].max(), estimate=SPREAD)
        facts.add(connection, "net_readings", rows, LIVE_SOURCE, "corrections from now")


def _by_marks_kw(
    marks: list[tuple[float, float]], end: pd.Timestamp, steps: int, from_kwh: float, kwh: float
) -> np.ndarray:
    """The gap's energy by step, as the times of the late messages place it."""
    edges_s = end.timestamp() - STEP.total_seconds() * np.arange(steps, -1, -1)
    inside = sorted(mark for mark in marks if edges_s[0] < mark[0] < edges_s[-1])
    times_s, counter_kwh = np.array([(edges_s[0], from_kwh), *inside, (edges_s[-1], np.inf)]).T
    counter_kwh = np.maximum.accumulate(counter_kwh.clip(from_kwh, from_kwh + kwh))
    return np.diff(np.interp(edges_s, times_s, counter_kwh)) / STEP_H
