"""The report of an investment study: one HTML file that needs no network."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import plotly.graph_objects as go
from markupsafe import Markup
from plotly.offline import get_plotlyjs

from domain.clock import now
from domain.config import Workspace
from domain.timegrid import show
from reports.charts import BLUE, GREY, panels, styled
from reports.environment import environment

Results = dict[str, Any]
COLOURS = {"average": "#d98a1f", "most-likely": "#2a9470", "stochastic": BLUE}
COST_LINES = {
    "market": "Electricity, bought less sold",
    "grid_charges": "Grid charges",
    "contracted_power": "Contracted power",
    "gas": "Gas",
    "gas_connection": "Gas connection",
    "pv": "PV, with upkeep",
    "battery": "Batteries, with replacements",
    "heat_pump": "Heat pump, with upkeep",
    "shifting": "Controls for shifting",
}
BY_SIZE: dict[str, Callable[[Results], float | None]] = {
    "Saving against no investment": lambda size: size["saving_share"],
    "Change in the mean price": lambda size: size["price_change_share"],
    "Price-taker's loss": lambda size: size["price_taker"]["loss_share"],
}
_NOTABLE_SHARE = 0.05


def write(workspace: Workspace, results: Results) -> Path:
    cases = results["cases"]
    featured = "stochastic" if "stochastic" in cases else next(iter(cases))
    day = cases[featured]["sizes"][-1]["mean_day"]
    return write_page(
        workspace,
        "plan.html",
        results,
        featured=featured,
        warnings=warnings(results),
        cost_lines=COST_LINES,
        by_size=[_by_size(cases, title, read) for title, read in BY_SIZE.items()],
        by_hour=[
            _by_hour("Drawn by the mean home, kW", day["net_before_kw"], day["net_after_kw"]),
            _by_hour("Price, EUR/MWh", day["price_before_eur_mwh"], day["price_after_eur_mwh"]),
        ],
    )


def write_page(workspace: Workspace, template: str, results: Results, **more: Any) -> Path:
    written, page = show(now(), workspace.rules.local_zone), environment().get_template(template)
    text = page.render(**results, **more, written=written, plotly=Markup(get_plotlyjs()))
    workspace.out.mkdir(exist_ok=True)
    path = workspace.out / f"plan-{results['study_id']}.html"
    path.write_text(text, "utf-8")
    return path


def warnings(results: Results) -> list[str]:
    limit = results["settings"]["solver"]["gap"]
    causes: dict[str, Callable[[Results], bool]] = {
        f"the time ran out before the gap fell to {limit:.2%}": lambda s: s["gap"] > limit,
        "the plan often trades beyond the curves' ends, where prices are a guess": lambda s: (
            s["beyond_curves_share"] > _NOTABLE_SHARE
        ),
        "the price-taker often trades beyond the curves' ends, so its loss is a guess": lambda s: (
            s["price_taker"]["beyond_curves_share"] > _NOTABLE_SHARE
        ),
    }
    sizes = [size for case in results["cases"].values() for size in case["sizes"]]
    hit = {cause: [s["homes"] for s in sizes if holds(s)] for cause, holds in causes.items()}
    return [f"First at {min(homes):,} homes, {cause}." for cause, homes in hit.items() if homes]


def _by_size(cases: Results, title: str, read: Callable[[Results], float | None]) -> go.Figure:
    figure = panels(title)
    for name, case in cases.items():
        homes, shares = [size["homes"] for size in case["sizes"]], list(map(read, case["sizes"]))
        figure.add_scatter(
            x=homes, y=shares, name=name, mode="lines+markers", line_color=COLOURS[name]
        )
    figure.update_yaxes(tickformat=".2~%", rangemode="tozero")
    return finished(figure.update_xaxes(type="log", dtick=1, hoverformat=","), "Homes")


def _by_hour(title: str, before: list[float], after: list[float]) -> go.Figure:
    figure = panels(title)
    for name, values, colour in (("no investment", before, GREY), ("the plan", after, BLUE)):
        line = {"shape": "hv", "color": colour}
        figure.add_scatter(y=[*values, values[-1]], name=name, mode="lines", line=line)
    return finished(figure.update_xaxes(dtick=6), "Hour on the local clock")


def finished(figure: go.Figure, axis: str) -> go.Figure:
    legend = {"orientation": "h", "yref": "container", "y": 0, "x": 0}
    figure.update_xaxes(title={"text": axis, "standoff": 4})
    return styled(figure, 320).update_layout(
        hovermode="x unified", margin_t=26, legend=legend, showlegend=True
    )
