"""The operator's report: one HTML file that needs no network."""

from datetime import date, time
from pathlib import Path
from typing import Any

import pandas as pd
from markupsafe import Markup
from plotly.offline import get_plotlyjs

from domain.clock import now
from domain.config import Workspace
from domain.devices.slots import slots_in
from domain.errors import InputError
from domain.markets.products import AFRR_UP, RESERVES, products_of
from domain.markets.series import DAY_AHEAD, IDA, INTRADAY, LONG, SHORT, TEMPERATURE
from domain.outlook import LOAD
from domain.strategies import REPORTED
from domain.timegrid import DAY, Grid, at, show
from reports import charts, value_charts
from reports.environment import environment
from reports.summary import summarise
from reports.value import Value, sections
from reports.yardsticks import yardsticks
from warehouse.database import Connection, reading
from warehouse.inputs.quality import quality
from warehouse.inputs.view import LATEST, View
from warehouse.outputs import results, revisions, savings

# Charts over time show the last days of a long range, which keeps them legible and the file small.
CHART_DAYS = 14
HOMES_LISTED = 1000
FORECASTS = {
    DAY_AHEAD: "Day-ahead price, EUR/MWh",
    "uncontrolled_kw": "Uncontrolled fleet, kW",
    SHORT: "Price of a shortfall, EUR/MWh",
    LONG: "Price of a surplus, EUR/MWh",
    LOAD: "Household load, kW",
    "pv_kw": "PV, kW",
    TEMPERATURE: "Outdoor temperature, °C",
    "ev_plugged_kw": "Chargers with a car, kW",
    "ev_arriving_need_kw": "Need of arriving cars, kWh per hour",
    "occupied_share": "Share of homes occupied",
    **{name: f"Intraday auction {n}, EUR/MWh" for n, name in enumerate(INTRADAY, start=1)},
    **{name: f"Intraday auction {n}, EUR/MWh" for n, name in enumerate(IDA, start=1)},
    **{
        name: f"{reserve.market.capitalize()} {reserve.direction}: {what}"
        for reserve in RESERVES
        for name, what in (
            (reserve.capacity_price, "capacity, EUR/MW/h"),
            (reserve.energy_price, "energy, EUR/MWh"),
            (reserve.use, "used ratio" if reserve.capacity_price else "chance of a call"),
        )
        if name
    },
}
FANS = [*list(FORECASTS)[:8], AFRR_UP.capacity_price, AFRR_UP.use]


def write(
    workspace: Workspace,
    done: pd.DataFrame,
    featured: str,
    value: Value | None,
    customer_id: str | None,
) -> Path:
    """`done` has the finished runs to report on. Some charts show only the `featured` strategy."""
    first, last, zone = done["day"].min(), done["day"].max(), workspace.rules.local_zone
    since = max(first, last - (CHART_DAYS - 1) * DAY)
    summary, grid = summarise(workspace, first, last), workspace.rules.grid(since, last)
    clock = charts.Clock.at(grid.start, zone)
    with reading(workspace.database) as connection:
        homes = savings.of_homes(connection, featured, first, last)
        parts = {
            **yardsticks(summary["strategies"], featured, homes),
            **_market(connection, since, last, grid, clock),
            **_reserve(connection, featured, since, last, clock),
            **_forecasts(connection, featured, first, since, last, clock),
            **_home(connection, featured, first, last, customer_id, zone),
            **_data(connection, workspace, first, last),
            "revisions": list(revisions.revised(connection, first, last).itertuples()),
        }
        if value is not None:
            reserve = results.rows(connection, "reserve", first, last, featured)
            parts |= sections(value, workspace, View(connection, LATEST).fleet(), reserve)
    page = (
        environment()
        .get_template("report.html")
        .render(
            **summary,
            **parts,
            first=first,
            last=last,
            since=since,
            featured=featured,
            stages=_stages(done),
            written=show(now(), zone),
            plotly=Markup(get_plotlyjs()),
        )
    )
    path = workspace.out / "report.html"
    workspace.out.mkdir(exist_ok=True)
    path.write_text(page, "utf-8")
    return path


def _market(
    connection: Connection, first: date, last: date, grid: Grid, clock: charts.Clock
) -> dict[str, Any]:
    prices = View(connection, LATEST).series([DAY_AHEAD], grid)
    prices = prices.rename(columns={DAY_AHEAD: "value"}).reset_index()
    bids, awards, ledger = (
        results.rows(connection, name, first, last) for name in ("bids", "awards", "settlement")
    )
    # Awards stand for the bids that have cleared, as only part of a curve does.
    pending = bids[
        ~bids.set_index(["strategy", "day"]).index.isin(awards.set_index(["strategy", "day"]).index)
    ]
    bids = pd.concat([awards, pending]).query("product == 'day_ahead'")
    return {
        "bids": charts.bids_and_prices(bids, prices, clock),
        "imbalances": charts.imbalances(ledger, clock) if len(ledger) else None,
    }


def _reserve(
    connection: Connection, strategy: str, first: date, last: date, clock: charts.Clock
) -> dict[str, Any]:
    reserve = results.rows(connection, "reserve", first, last, strategy)
    bands = [
        charts.band_and_calls(rows, market, clock)
        for market in REPORTED[strategy].markets
        if len(rows := reserve[reserve["product"].isin(products_of(market))])
    ]
    tracking = results.busiest_tracking(connection, strategy, first, last)
    return {
        "bands": bands,
        "tracking": charts.agc_tracking(tracking, clock) if len(tracking) else None,
    }


def _forecasts(
    connection: Connection, strategy: str, first: date, since: date, last: date, clock: charts.Clock
) -> dict[str, Any]:
    forecasts = results.gate_forecasts(connection, strategy, since, last)
    outcomes = results.rows(connection, "outcomes", since, last, strategy).sort_values("time")
    fans = [
        charts.fan(rows, outcomes[outcomes["name"] == name], title, clock)
        for name, title in FORECASTS.items()
        if name in FANS and len(rows := forecasts[forecasts["name"] == name])
    ]
    by_name = results.rows(connection, "scores", first, last, strategy).groupby("name")
    errors = [
        value_charts.quality(rows, title)
        for name, title in list(FORECASTS.items())[:4]
        if name in by_name.groups and len(rows := by_name.get_group(name)) > 1
    ]
    scores = by_name[["mae", "bias", "pinball", "coverage"]].mean()
    scores["model"] = by_name["model"].agg(lambda models: ", ".join(models.unique()))
    known = {title: name for name, title in FORECASTS.items() if name in scores.index}
    by_title = {title: scores.loc[name] for title, name in known.items()}
    return {"fans": fans, "quality": errors, "scores": by_title}


def _home(
    connection: Connection,
    strategy: str,
    first: date,
    last: date,
    customer_id: str | None,
    zone: str,
) -> dict[str, Any]:
    """Without a `customer_id`, the home with the median discount."""
    discounts = results.discounts(connection, strategy, first, last).set_index("customer_id")
    if customer_id is not None and customer_id not in discounts.index:
        raise InputError(f"There is no settled day of a customer {customer_id!r} in this range.")
    if discounts.empty:
        return {"home": None}
    chosen = customer_id or discounts.index[len(discounts) // 2]
    rows = results.last_home_days(connection, strategy, chosen, first, last)
    days = rows["day"].dt.date.unique()
    # From noon to noon, so that the car's night is in one piece.
    if len(days) > 1:
        noons = [at(day, zone, time(12)) for day in days]
        rows = rows[rows["time"].between(*noons, inclusive="left")]
    devices = View(connection, LATEST).fleet().home(chosen)
    clock = charts.Clock.at(rows["time"].iloc[0], zone)
    return {
        "home": {
            **devices,
            "devices": [
                s.type.describe(s.view(devices))
                for s in sorted(slots_in(devices))
                if devices[s.size]
            ],
            "is_median": customer_id is None,
            "discount_eur": discounts.loc[chosen, "discount_eur"],
            "chart": charts.home_day(rows, devices, clock),
        },
    }


def _data(connection: Connection, workspace: Workspace, first: date, last: date) -> dict[str, Any]:
    """Over the days reported on, and the history that their forecasts drew on."""
    days = (last - first).days + 1 + workspace.config.forecast.history_days
    found, zone = (
        quality(connection, workspace.rules.grid(last).end, days),
        workspace.rules.local_zone,
    )
    homes = found.homes.assign(aside=found.homes.filter(like="set_aside").sum(axis=1))
    flaws = ["aside", "missing_h", "estimated_h"]
    worst = homes.sort_values(flaws, ascending=False, kind="stable").head(HOMES_LISTED)
    span = found.grid and f"{show(found.grid.start, zone)} to {show(found.grid.end, zone)}"
    return {
        "data": found.summary()
        | {
            "span": span,
            "count": len(homes),
            "flawed": int(homes[flaws].any(axis=1).sum()),
            "simulated": int(homes["simulated"].sum()),
            "homes": list(worst.itertuples()),
        }
    }


def _stages(done: pd.DataFrame) -> list[dict[str, Any]]:
    """How the bids and the control runs of each strategy were made."""
    chosen = done[done["rung"].notna()]
    return [
        {
            "strategy": strategy,
            "stage": "control" if stage in ("intraday", "mpc") else f"{stage} bid",
            "rungs": group["rung"].value_counts().to_dict(),
            "fallbacks": group["fallbacks"].sum(),
            "slowest_s": max(sum(timings.values()) for timings in group["timings_s"]),
        }
        for strategy in REPORTED
        for stage, group in chosen[chosen["strategy"] == strategy].groupby("stage", sort=False)
    ]
