"""`flexbid status`."""

import json
from datetime import date
from pathlib import Path
from typing import Any

import pandas as pd

from domain.config import Workspace
from domain.timegrid import show
from tasks.live.grid_status import grid_rows, grid_state
from tasks.live.health import LISTED, Health, is_stale, trouble
from warehouse import live
from warehouse.database import reading
from warehouse.inputs.quality import quality
from warehouse.outputs import revisions

FALLBACKS_SHOWN = 8


def status(folder: Path, as_json: bool) -> bool:
    """Print the state. Returns whether all is well."""
    workspace = Workspace.open(folder)
    state = _state(Health.of(workspace))
    if as_json:
        print(json.dumps(state, indent=2, default=lambda value: value.isoformat()))
    else:
        _print(state, workspace.rules.local_zone)
    return not state["problems"]


def _state(health: Health) -> dict[str, Any]:
    deadlines, workspace = health.deadlines, health.deadlines.workspace
    with reading(workspace.database) as connection:
        last, revised = (
            live.last_runs(connection),
            revisions.revised(connection, date.min, date.max),
        )
        grid = grid_state(connection, deadlines.strategy.name, deadlines.now)
        checked = quality(connection, deadlines.now, workspace.config.forecast.history_days)
    revised = revised[revised["settled_at"] > deadlines.now - LISTED]
    is_down = "watch" in health.heartbeats and is_stale(health.heartbeats["watch"])
    return {
        "time": deadlines.now,
        "market": workspace.rules.name,
        "strategy": workspace.config.serve.strategy,
        "mode": deadlines.strategy.name if health.is_served else "never served",
        "problems": list(health.problems().values()),
        "gates": [
            {
                "gate": gate.name,
                "day": gate.day,
                "closes": gate.closes,
                "bid": getattr(deadlines.runs.get((gate.day, gate.name)), "rung", None),
            }
            for gate in health.next_gates()
        ],
        "services": {
            name: "not running" if is_down or is_stale(beat) else _service(beat)
            for name, beat in health.heartbeats.items()
        },
        "data_until": health.series_ends.to_dict(),
        "grid": grid,
        "data_quality": checked.summary(),
        "last_runs": [
            {
                **{name: getattr(run, name) for name in ("strategy", "stage", "day", "status")},
                "rung": run.rung if pd.notna(run.rung) else None,
                "started_at": run.started_at,
            }
            for run in last.itertuples()
        ],
        "fallbacks": list(dict.fromkeys(map(trouble, health.troubled[::-1].itertuples()))),
        "corrections": [
            f"{row.day:%Y-%m-%d} {row.strategy}: {row.note}" for row in revised.itertuples()
        ],
    }


def _service(beat: dict[str, Any]) -> str:
    parts = ["running"]
    if "homes" in beat:
        parts.append(f"{beat['homes'] - beat['silent']:,} of {beat['homes']:,} homes report")
        parts.append("follows a plan" if beat["has_plan"] else "no plan")
    if beat.get("dimmed"):
        parts.append(f"{beat['dimmed']:,} dimmed")
    if beat.get("refused"):
        parts.append(f"last message refused: {beat['refused']}")
    return ", ".join(parts)


def _quality(found: dict[str, Any], zone: str) -> list[tuple[object, ...]]:
    rows: list[tuple[object, ...]] = []
    if found["from"] is not None:
        span = f"from {show(found['from'], zone)} to {show(found['until'], zone)}"
        lacking = sum(home["missing_h"] > 0 for home in found["homes"])
        rows.append(("readings", f"{found['coverage']:.1%} {span}"))
        rows.append(("homes with gaps", f"{lacking:,} of {len(found['homes']):,}"))
        rows.append(("estimated", f"{found['estimated_h']:,g} h"))
    return rows + [
        ("set aside", f"{each['count']:,} of {each['name']}: {each['cause']}")
        for each in found["causes"]
    ]


def _print(state: dict[str, Any], zone: str) -> None:
    def section(title: str, rows: list[tuple[object, ...]]) -> None:
        cells = [
            [show(c, zone) if isinstance(c, pd.Timestamp) else str(c or "") for c in row]
            for row in rows
        ]
        widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
        print(f"\n{title}" + ": none" * (not rows))
        for row in cells:
            print("  " + "  ".join(map(str.ljust, row, widths)).rstrip())

    count = len(state["problems"])
    verdict = f"{count} problem{'s' * (count > 1)}" if count else "OK"
    what = f"{state['market']}, {state['strategy']} ({state['mode']})"
    print(f"{verdict}: {what}, at {show(state['time'], zone)}")
    for problem in state["problems"]:
        print(f"  {problem}")
    section(
        "Next gates",
        [
            (g["closes"], g["gate"], f"for {g['day']}", g["bid"] and f"bid: {g['bid']}")
            for g in state["gates"]
        ],
    )
    if state["services"]:
        section("Services", list(state["services"].items()))
    if rows := grid_rows(state["grid"]):
        section("Grid limits", rows)
    section("Data until", list(state["data_until"].items()))
    section("Data quality", _quality(state["data_quality"], zone))
    section("Last runs", [tuple(run.values()) for run in state["last_runs"]])
    section(
        "Fallbacks and failures in 48 h", [(text,) for text in state["fallbacks"][:FALLBACKS_SHOWN]]
    )
    if state["corrections"]:
        section("Corrections in 48 h", [(text,) for text in state["corrections"]])
