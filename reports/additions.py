"""The report on one more device for the workspace's own homes."""

import calendar
from pathlib import Path

import numpy as np
import pandas as pd
import plotly.graph_objects as go

from domain.config import Workspace
from reports.charts import BLUE, GREY, panels
from reports.planning import Results, finished, write_page

HOMES_IN_DETAIL, ROWS_SHOWN = 5, 30
COLOURS = (BLUE, "#2a9470", "#d98a1f", "#7d5ba6", "#c2384b", GREY)
LINES = {
    "supply_eur_year": "Energy not bought",
    "charges_eur_year": "Grid charges and levies not paid",
    "exports_eur_year": "Change in what exports earn",
    "wear_eur_year": "Wear",
    "stored_eur_year": "Energy left in the stores",
}


def write(workspace: Workspace, results: Results) -> Path:
    rows, few = pd.DataFrame(results["results"]), len(results["homes"]) <= HOMES_IN_DETAIL
    charts = [_by_month(rows)] + ([] if few else [_by_home(rows)])
    return write_page(
        workspace,
        "additions.html",
        results,
        is_extrapolated=rows["is_extrapolated"].any(),
        in_detail=results["homes"] if few else [],
        best=rows.nlargest(ROWS_SHOWN, "net_eur_year").to_dict("records"),
        lines=LINES,
        charts=charts,
    )


def _by_month(rows: pd.DataFrame) -> go.Figure:
    figure = panels("Earned in a day, EUR a home. Months without a bar have no data")
    for number, (name, own) in enumerate(rows.groupby("addition", sort=False)):
        daily_eur = pd.DataFrame(own["eur_day_by_month"].tolist(), dtype=float).mean().round(2)
        colour = COLOURS[number % len(COLOURS)]
        figure.add_bar(x=calendar.month_abbr[1:], y=daily_eur, name=name, marker_color=colour)
    return finished(figure.update_xaxes(type="category", range=[-0.5, 11.5]), "Month")


def _by_home(rows: pd.DataFrame) -> go.Figure:
    figure, shares = panels("Earnings less cost, EUR a year"), np.linspace(0, 1, 101)
    for number, (name, own) in enumerate(rows.groupby("addition", sort=False)):
        net_eur = own["net_eur_year"].quantile(1 - shares, "nearest").round()
        colour = COLOURS[number % len(COLOURS)]
        figure.add_scatter(x=shares, y=net_eur, name=name, mode="lines", line_color=colour)
    figure.update_yaxes(rangemode="tozero")
    return finished(figure.update_xaxes(tickformat=".0%"), "Homes, from the best")
