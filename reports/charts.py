"""The report's charts. Each takes stored rows and returns a figure."""

from dataclasses import dataclass
from datetime import timezone
from typing import Any, Self

import pandas as pd
import plotly.graph_objects as go
from plotly.subplots import make_subplots

from domain.devices.slots import Slot, slots_in
from domain.markets.products import RESERVES
from domain.strategies import REPORTED
from domain.timegrid import HOUR, STEP

INK, GREY, FAINT, BLUE = "#1d2733", "#8a94a0", "#e6e9ed", "#1668b3"
_BASE_COLOURS = {
    "inflexible": GREY,
    "timer": "#54606e",
    "deterministic": "#d98a1f",
    "energy": BLUE,
    "energy+secondary": "#8e5bb5",
    "energy+tertiary": "#c2476b",
    "all-markets": "#0f7f8f",
    "perfect": "#2a9470",
}
_OTHER_COLOURS = ("#7a7f1f", "#9a5b33", "#5560c9", "#3aa3b8", "#b5539c")
COLOURS = _BASE_COLOURS | {
    name: _OTHER_COLOURS[number % len(_OTHER_COLOURS)]
    for number, name in enumerate(name for name in REPORTED if name not in _BASE_COLOURS)
}


@dataclass(frozen=True)
class Clock:
    """One UTC offset for a whole chart, so that a clock change neither folds nor tears its axis."""

    offset: timezone
    label: str

    @classmethod
    def at(cls, instant: pd.Timestamp, zone: str) -> Self:
        local = instant.tz_convert(zone)
        return cls(timezone(local.utcoffset()), f"{local:%Z}, UTC{local.isoformat()[-6:]}")

    def __call__(self, times: pd.Series) -> list[str]:
        return times.dt.tz_convert(self.offset).dt.strftime("%Y-%m-%d %H:%M:%S").tolist()


def savings(strategies: dict[str, dict[str, Any]]) -> go.Figure:
    amounts = [totals["saving_eur_home_week"] for totals in strategies.values()]
    bars = go.Bar(
        x=amounts,
        y=list(strategies),
        orientation="h",
        marker_color=[COLOURS[name] for name in strategies],
        texttemplate="%{x:,.2f}",
        hoverinfo="skip",
    )
    figure = styled(go.Figure(bars), 70 + 38 * len(strategies))
    figure.update_yaxes(autorange="reversed", showgrid=False, ticksuffix=" ")
    return figure.update_xaxes(title="Saving, EUR a home and week")


def bids_and_prices(bids: pd.DataFrame, prices: pd.DataFrame, clock: Clock) -> go.Figure:
    figure = panels("Day-ahead price, EUR/MWh", "Energy bought day-ahead, MW", heights=[1, 2])
    figure.add_trace(steps(prices, "value", clock, "price", INK, showlegend=False), 1, 1)
    summed = bids.groupby(["strategy", "time"], as_index=False)["quantity_mw"].sum()
    for name, rows in _by_strategy(summed):
        figure.add_trace(steps(rows, "quantity_mw", clock, name, COLOURS[name]), 2, 1)
    return timed(figure, 480, clock)


def band_and_calls(reserve: pd.DataFrame, market: str, clock: Clock) -> go.Figure:
    """`reserve` has the rows of one market. Upward reserve and FCR are drawn above zero."""
    way = "each way" if market == "primary" else "upward"
    figure = panels(f"{market.capitalize()} reserve, MW {way}")
    for product, rows in reserve.sort_values("time").groupby("product"):
        sign = -1 if product.endswith("down") else 1
        hours = rows["time"].diff().min() / HOUR
        rows = rows.assign(
            sold=sign * rows["sold_mw"],
            called=sign * rows["requested_mwh"] / hours,
            missed=sign * rows["not_supplied_mwh"] / hours,
        )
        for column, name, fill in (
            ("sold", "offered" if market == "tertiary" else "sold", "rgba(22,104,179,0.2)"),
            ("called", "called", "rgba(22,104,179,0.75)"),
            ("missed", "not supplied", "#d6334c"),
        ):
            area = {"fill": "tozeroy", "fillcolor": fill, "line_width": 0}
            shown = {"legendgroup": name, "showlegend": sign > 0}
            figure.add_trace(steps(rows, column, clock, name, BLUE, **area, **shown))
    return timed(figure, 320, clock)


def agc_tracking(rows: pd.DataFrame, clock: Clock) -> go.Figure:
    calls_kw = sum(reserve.sign * rows[f"{reserve.name}_kw"] for reserve in RESERVES)
    rows = rows.assign(asked_kw=rows["scheduled_kw"] + calls_kw)
    figure = panels("Power from the grid every ten seconds, kW")
    figure.add_traces(
        [
            steps(rows, "scheduled_kw", clock, "schedule", GREY, line_dash="dot"),
            steps(rows, "asked_kw", clock, "schedule and calls", "#e3a44d", line_width=4),
            steps(rows, "metered_kw", clock, "metered", INK, line_width=1),
        ]
    )
    return timed(figure, 320, clock)


def imbalances(ledger: pd.DataFrame, clock: Clock) -> go.Figure:
    figure = panels("Due less used, MW", "Cost above day-ahead, EUR to date")
    for name, rows in _by_strategy(ledger):
        margin_eur_mwh = rows["day_ahead_eur_mwh"] - rows["imbalance_eur_mwh"]
        rows = rows.assign(
            mw=rows["imbalance_mwh"] * 60 / rows["minutes"],
            eur=(rows["imbalance_mwh"] * margin_eur_mwh).cumsum(),
        )
        for panel, column in enumerate(("mw", "eur"), start=1):
            shown = {"legendgroup": name, "showlegend": panel == 1}
            figure.add_trace(steps(rows, column, clock, name, COLOURS[name], **shown), panel, 1)
    return timed(figure, 460, clock)


def fan(forecast: pd.DataFrame, outcome: pd.DataFrame, title: str, clock: Clock) -> go.Figure:
    figure = panels(title)
    edge = {"line_width": 0, "legendgroup": "interval", "hoverinfo": "skip"}
    filled = {"fill": "tonexty", "fillcolor": "rgba(22,104,179,0.2)"}
    figure.add_traces(
        [
            steps(forecast, "q10", clock, "10%", BLUE, showlegend=False, **edge),
            steps(forecast, "q90", clock, "80% interval", BLUE, **edge, **filled),
            steps(forecast, "mean", clock, "forecast", BLUE),
            steps(outcome, "value", clock, "outcome", INK, line_width=1),
        ]
    )
    return timed(figure, 290, clock)


def home_day(rows: pd.DataFrame, home: dict[str, Any], clock: Clock) -> go.Figure:
    """`rows` are one home's telemetry, and `home` its row of the fleet table."""
    # Levels are those at the end of a step.
    ends = rows.assign(time=rows["time"] + STEP)
    shown_in = {"Power from the grid, kW": (rows, "net_kw", "hv")}
    bands: dict[int, list[go.Scatter]] = {}
    owned = (slot for slot in sorted(slots_in(home)) if home[slot.size] > 0 and slot.level in rows)
    for slot in owned:
        levels, title = ends, numbered(slot.type.level.title, slot.number)
        if slot.type.comes_and_goes:
            is_there = rows[slot.key("ev_plugged")].fillna(False).astype(bool)
            names = slot.level, f"baseline_{slot.level}"
            levels = ends.assign(**{name: rows[name].where(is_there) for name in names})
        shown_in[title] = (levels, slot.level, "linear")
        if slot.type.name == "heat_pump":
            bands[len(shown_in)] = _comfort_band(rows, slot, home, clock, is_named=not bands)
    figure = panels(*shown_in)
    for panel, band in bands.items():
        figure.add_traces(band, panel, 1)
    for panel, (values, column, shape) in enumerate(shown_in.values(), start=1):
        for prefix, name, colour in (("baseline_", "uncontrolled", GREY), ("", "steered", BLUE)):
            shown = {"line_shape": shape, "legendgroup": name, "showlegend": panel == 1}
            figure.add_trace(steps(values, prefix + column, clock, name, colour, **shown), panel, 1)
    return timed(figure, 110 + 150 * len(shown_in), clock)


def numbered(title: str, number: int) -> str:
    return title if number == 1 else f"{title} (no. {number})"


def _comfort_band(
    rows: pd.DataFrame, zone: Slot, home: dict[str, Any], clock: Clock, is_named: bool
) -> list[go.Scatter]:
    due = rows["occupied"] | rows[zone.key("programme")].fillna(False).astype(bool)
    low_c, high_c = zone.view(home).comfort_min_c, zone.view(home).comfort_max_c
    band = rows.assign(low=low_c, high=low_c + due * (high_c - low_c))
    edge = {"line_width": 0, "legendgroup": "band", "hoverinfo": "skip"}
    filled = {"fill": "tonexty", "fillcolor": "rgba(42,148,112,0.16)"}
    return [
        steps(band, "low", clock, "low", GREY, showlegend=False, **edge),
        steps(band, "high", clock, "comfort band", GREY, showlegend=is_named, **edge, **filled),
    ]


def _by_strategy(rows: pd.DataFrame) -> list[tuple[str, pd.DataFrame]]:
    groups = dict(list(rows.sort_values("time").groupby("strategy")))
    return [(name, groups[name]) for name in REPORTED if name in groups]


def steps(
    rows: pd.DataFrame, column: str, clock: Clock, name: str, colour: str, **style: Any
) -> go.Scatter:
    style = {"line_shape": "hv", "line_width": 1.6, "line_color": colour} | style
    values = rows[column].astype(float).round(4).tolist()
    return go.Scatter(x=clock(rows["time"]), y=values, name=name, mode="lines", **style)


def panels(*titles: str, heights: list[float] | None = None) -> go.Figure:
    figure = make_subplots(
        len(titles),
        shared_xaxes=True,
        subplot_titles=titles,
        row_heights=heights,
        vertical_spacing=0.3 / max(len(titles), 3),
    )
    return figure.update_annotations(x=0, xanchor="left", font_size=13)


def timed(figure: go.Figure, height_px: int, clock: Clock) -> go.Figure:
    styled(figure, height_px).update_layout(
        hovermode="x unified",
        margin_t=26,
        legend={"orientation": "h", "yref": "container", "y": 0, "x": 0, "traceorder": "normal"},
    )
    list(figure.select_xaxes())[-1].update(title={"text": f"Time in {clock.label}", "standoff": 4})
    return figure


def styled(figure: go.Figure, height_px: int) -> go.Figure:
    figure.update_layout(
        template="none",
        height=height_px,
        margin={"l": 8, "r": 8, "t": 8, "b": 8},
        font={"family": "system-ui, sans-serif", "size": 12, "color": INK},
    )
    axis = {"automargin": True, "gridcolor": FAINT, "zerolinecolor": GREY, "title_font_size": 12}
    return figure.update_xaxes(**axis).update_yaxes(**axis, fixedrange=True)
