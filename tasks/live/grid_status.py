"""What `status` says of dimming and of the locations' limits."""

from typing import Any

import pandas as pd

from domain.devices.grid_limits import DIMMINGS
from domain.timegrid import DAY, STEP, Grid
from tasks.live.health import LISTED
from warehouse.database import Connection
from warehouse.inputs import grid_limits

ROWS_SHOWN = 8


def grid_state(connection: Connection, strategy: str, now: pd.Timestamp) -> dict[str, Any]:
    """The signals that hold now or within a day, and the limits that were passed lately."""
    step = now.floor(STEP)
    rows = grid_limits.standing(connection, DIMMINGS, Grid.between(step, step + DAY))
    rows = rows[(rows["ends"] > now) & (rows["ends"] > rows["time"])].sort_values("time")
    passed = grid_limits.excesses(connection, strategy, Grid.between(step - LISTED, step + STEP))
    return {
        "dimming": [
            {
                "dimmed_from": row.time,
                "dimmed_until": row.ends,
                "customer_id": row.customer_id or None,
                "grid_location": row.grid_location or None,
                "limit_kw": None if pd.isna(row.limit_kw) else row.limit_kw,
                "reported": row.reported,
            }
            for row in rows.itertuples()
        ],
        "limits_passed": passed.to_dict("records"),
    }


def grid_rows(state: dict[str, Any]) -> list[tuple[object, ...]]:
    def whom(signal: dict[str, Any]) -> str:
        name, kw = signal["customer_id"] or signal["grid_location"], signal["limit_kw"]
        return f"{name or 'all'} to {f'{kw:g} kW or ' if kw else ''}the legal floor"

    signals, passed = state["dimming"], state["limits_passed"]
    rows: list[tuple[object, ...]] = [
        ("dimmed", whom(each), each["dimmed_from"], each["dimmed_until"])
        for each in signals[:ROWS_SHOWN]
    ]
    rows += [
        (
            "limit passed",
            f"{each['grid_location']} by {each['excess_kw']:,.1f} kW",
            each["time"],
            f"{each['quarter_hours']:,} quarter-hours in 48 h",
        )
        for each in passed[:ROWS_SHOWN]
    ]
    more = len(signals) + len(passed) - len(rows)
    return rows + [("and", f"{more:,} more", "", "")] * bool(more)
