"""The stored days that a study learns from, and what in them is a stand-in. Needs no Prefect."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from domain.config import Workspace
from domain.errors import InputError
from domain.markets.residual_demand import CURVES, EXTRA_DEMAND, PRICE, price_at
from domain.markets.rules import Rules
from domain.markets.series import DAY_AHEAD, IRRADIANCE, SLOPE, period_means
from domain.planning.district import FEW_DAYS, HOURS, OFFSETS_MW, Days, month_weights
from domain.planning.study import MAX_DAYS, Market
from domain.timegrid import DAY, Grid
from warehouse.database import Connection, reading
from warehouse.inputs import facts, residual_demand
from warehouse.inputs.view import LATEST, View

_NEEDS = {
    "curves": "residual demand curves",
    "slopes": f"{DAY_AHEAD} with slopes ({SLOPE})",
}


@dataclass(frozen=True)
class History:
    days: Days
    basis: list[str]
    """To be shown with every result."""
    reach_mw: tuple[float, float] | None


@dataclass(frozen=True)
class _Source:
    prices: pd.DataFrame
    """By hour in UTC and OFFSETS_MW, for whole days only."""
    notes: list[str]
    reach_mw: tuple[float, float] | None = None

    def months(self, zone: str) -> int:
        return self.prices.index.tz_convert(zone).month.nunique()


def read_history(workspace: Workspace, market: Market) -> History:
    rules, readers = workspace.rules, {"curves": _from_curves, "slopes": _from_slopes}
    names = list(readers) if market.source == "auto" else [market.source]
    with reading(workspace.database) as connection:
        found = [readers[name](connection, rules, market) for name in names]
        sources = [source for source in found if source and len(source.prices)]
        if not sources:
            needs = ", or of ".join(_NEEDS[name] for name in names)
            span = f" from {market.first} to {market.last}" * bool(market.first)
            raise InputError(
                f"The study needs a whole day{span} of {needs}. Ingest a file that has them."
            )
        source = max(sources, key=lambda source: source.months(rules.local_zone))
        sun, borrowed = _aligned(connection, IRRADIANCE, source.prices.index)
        is_simulated = "series" in facts.simulated_datasets(connection)
    local = source.prices.index.tz_convert(rules.local_zone)
    by_hour = [local.date, local.hour]
    dates = pd.DatetimeIndex(sorted(set(local.date)))
    month = dates.month.to_numpy() - 1
    days = Days(
        month,
        np.tile(month_weights(month), (HOURS, 1)).T,
        sun.clip(lower=0).groupby(by_hour).mean().to_numpy().reshape(-1, HOURS),
        source.prices.groupby(by_hour).mean().to_numpy().reshape(len(dates), HOURS, -1),
    )
    basis = [
        *["Simulated prices and weather: this says nothing about a real market."] * is_simulated,
        *_coverage(dates),
        *source.notes,
        *[f"Proxy: irradiance is that of the same dates in {borrowed}."] * bool(borrowed),
        "Simulated homes: their load shapes and seasons are the study's assumptions.",
    ]
    return History(days, basis, source.reach_mw)


def _from_curves(connection: Connection, rules: Rules, market: Market) -> _Source | None:
    grid = _span(connection, CURVES, rules, market)
    if grid is None or (rows := residual_demand.known_curves(connection, LATEST, grid)).empty:
        return None
    points = rows[[EXTRA_DEMAND, PRICE]].to_numpy()
    prices = pd.DataFrame([price_at(mw, eur, OFFSETS_MW) for mw, eur in points], rows["time"])
    ends = np.array([[mw[0], mw[-1], price[0], price[-1]] for mw, price in points])
    hourly = _whole_days(period_means(_limited(prices, ends[:, 2], ends[:, 3], rules), 60), rules)
    low, high = np.median(ends[:, :2], axis=0)
    note = f"The curves reach from {low:,.0f} to {high:,.0f} MW, and are extended beyond that."
    return _Source(hourly, [note], (float(low), float(high)))


def _from_slopes(connection: Connection, rules: Rules, market: Market) -> _Source | None:
    grid = _span(connection, DAY_AHEAD, rules, market)
    if grid is None or residual_demand.latest(connection, SLOPE, LATEST, LATEST) is None:
        return None
    hourly = period_means(View(connection, LATEST).series([DAY_AHEAD], grid), 60).dropna()
    cleared = _whole_days(hourly, rules)[DAY_AHEAD]
    if cleared.empty:
        return None
    slopes, borrowed = _aligned(connection, SLOPE, cleared.index)
    level = cleared.to_numpy()
    lines = pd.DataFrame(level[:, None] + np.outer(slopes, OFFSETS_MW), cleared.index)
    years = _years(cleared.index.tz_convert(rules.local_zone))
    note = (
        f"Proxy: the curves are straight lines, with the slopes of {borrowed or years} around "
        f"the day-ahead prices of {years}."
    )
    return _Source(_limited(lines, level, level, rules), [note])


def _span(connection: Connection, name: str, rules: Rules, market: Market) -> Grid | None:
    if market.first and market.last:
        return Grid.of_days(market.first, market.last, rules.local_zone)
    if (end := residual_demand.latest(connection, name, LATEST, LATEST)) is None:
        return None
    first = (end.tz_convert(rules.local_zone).tz_localize(None) - pd.DateOffset(years=1)).date()
    return Grid.of_days(first + DAY, rules.local_calendar.day_of(end), rules.local_zone)


def _limited(prices: pd.DataFrame, low: np.ndarray, high: np.ndarray, rules: Rules) -> pd.DataFrame:
    """Extended prices stop at zero, where much is offered, and at the market's cap.

    Prices that the data itself shows, from `low` to `high`, stand.
    """
    terms = {day: rules.on(day) for day in set(prices.index.date)}
    floor = np.minimum(low, 0)
    cap = np.maximum(high, [terms[day].price_max_eur_mwh for day in prices.index.date])
    return pd.DataFrame(np.clip(prices.to_numpy(), floor[:, None], cap[:, None]), prices.index)


def _whole_days(hourly: pd.DataFrame, rules: Rules) -> pd.DataFrame:
    local = hourly.index.tz_convert(rules.local_zone)
    hours = pd.Series(local.hour).groupby(local.date).transform("nunique")
    return hourly[hours.to_numpy() == HOURS]


def _aligned(connection: Connection, name: str, hours: pd.DatetimeIndex) -> tuple[pd.Series, str]:
    """A series at `hours`. Gaps take the same date of other years, or else the month's mean.

    Also returns those years, if they fill more than a twentieth.
    """
    view, end = View(connection, LATEST), residual_demand.latest(connection, name, LATEST, LATEST)
    spans = [Grid.between(hours[0], hours[-1] + DAY)]
    if end is not None:
        spans.append(Grid.between(end.floor("h") - MAX_DAYS * DAY, end.floor("h") + DAY))
    parts = [period_means(view.series([name], span), 60)[name] for span in spans]
    values, known = parts[0].reindex(hours), parts[-1].dropna()
    is_borrowed = values.isna().mean() > 0.05
    for fields in (("month", "day", "hour"), ("month", "hour")):
        means = known.groupby([getattr(known.index, field) for field in fields]).mean()
        wanted = pd.MultiIndex.from_arrays([getattr(hours, field) for field in fields])
        values = values.fillna(means.reindex(wanted).set_axis(hours))
    if values.isna().any():
        raise InputError(
            f"The study needs {name} for {values.isna().idxmax():%B}, of any year. "
            "Ingest a file that has it, or set market.first and market.last."
        )
    return values, _years(known.index) if is_borrowed else ""


def _coverage(dates: pd.DatetimeIndex) -> list[str]:
    counts = dates.month_name().value_counts(sort=False)
    notes = [f"Market data of {len(dates)} days from {dates[0].date()} to {dates[-1].date()}."]
    if len(counts) < 12:
        notes.insert(
            0, f"Part of a year only: all seasons are taken to be like {', '.join(counts.index)}."
        )
    if few := ", ".join(counts.index[counts < FEW_DAYS]):
        notes.append(f"Fewer than {FEW_DAYS} days stand for {few}.")
    return notes


def _years(times: pd.DatetimeIndex) -> str:
    first, last = times[0].year, times[-1].year
    return str(first) if first == last else f"{first}-{last}"
