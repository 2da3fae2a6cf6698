"""The price forecast: every price and reserve call, for every quarter-hour of a grid."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from domain.errors import InputError
from domain.outlook import QUANTILES
from domain.series import DAY_AHEAD, INTRADAY, LONG, PRICES, SHORT
from domain.timegrid import STEPS_PER_DAY, STEPS_PER_HOUR, Calendar, Grid, at, show
from forecasting.blend import BEST_MODEL, RIDGE_FROM_DAYS, TREES_FROM_DAYS, Blend
from forecasting.day_ahead import forecast_day_ahead
from forecasting.day_table import DayTable
from forecasting.direction import NAMES as CALLS
from forecasting.direction import Directions
from forecasting.premium import forecast_premium
from forecasting.reserve import ENERGY_PRICES, forecast_series

HISTORY_DAYS = 540
PUBLISHED = "published"
SHAPE_DAYS = 7
STALE_DAYS = 2
# With no imbalance prices at all, an imbalance is taken to cost this share of the mean price.
ASSUMED_PREMIUM_SHARE = 0.1


@dataclass(frozen=True)
class PriceForecast:
    frame: pd.DataFrame
    """Rows of name, time, mean, the quantiles and model."""
    notes: tuple[str, ...]
    directions: Directions | None = None


def forecast_prices(known: pd.DataFrame, grid: Grid, calendar: Calendar) -> PriceForecast:
    """`known` is what is out at the start of `grid`, on whole market days that reach past its end.

    The system operator's forecasts in it drive the day-ahead price. Every other column is forecast.
    """
    if known[DAY_AHEAD].count() < STEPS_PER_DAY - STEPS_PER_HOUR:
        raise InputError(
            f"A price forecast needs at least a day of {DAY_AHEAD} published before "
            f"{show(grid.start, calendar.zone)}. Ingest a file that has it."
        )
    start = min(known[DAY_AHEAD].first_valid_index(), grid.start)
    known = known[at(calendar.day_of(start), calendar.zone) :]
    whole = Grid(known.index[0], len(known))
    layout, span = DayTable.of(whole, calendar), whole.span(grid)
    tables = {name: layout.fold(known[name].to_numpy()) for name in known.columns}
    days = np.unique(layout.day_of_step[span])

    drivers = {name: table for name, table in tables.items() if name.endswith("_forecast_mw")}
    fits = forecast_day_ahead(tables[DAY_AHEAD], drivers, layout, days[0])
    notes = [_simpler(DAY_AHEAD, fit) for fit in list(fits.values())[:1]]
    last_known = layout.day_of_step[known[DAY_AHEAD].notna()].max()
    if days[0] - last_known >= STALE_DAYS:
        notes.append(f"The newest {DAY_AHEAD} is {days[0] - last_known} days old.")
    hourly = np.array([tables[DAY_AHEAD]] * (1 + len(QUANTILES)))
    for day, fit in fits.items():
        hourly[:, day] = [fit.point, *fit.quantiles]
    cleared = known[DAY_AHEAD].to_numpy()
    shape = _quarter_shape(cleared, tables[DAY_AHEAD], layout, calendar.quarters(whole))
    curves = np.array([layout.unfold(table) + shape for table in hourly])
    whole_curves = np.where(np.isnan(cleared), curves, cleared)
    curves = whole_curves[:, span]
    model = next((fit.model for fit in fits.values()), PUBLISHED)
    frames = [_frame(DAY_AHEAD, grid, curves, np.where(np.isnan(cleared[span]), model, PUBLISHED))]

    for name, sign in ((LONG, -1), (SHORT, 1)):
        observed, premium = tables[name] - tables[DAY_AHEAD], np.zeros_like(hourly)
        if np.isnan(observed).all():
            premium += sign * ASSUMED_PREMIUM_SHARE * np.nanmean(np.abs(cleared))
            model = "assumed premium"
            notes.append(f"No {name} is known, so a premium of 10% of the mean price is assumed.")
        else:
            fit = forecast_premium(observed, hourly[0], layout, days)
            premium[:, days], model = [fit.point, *fit.quantiles], fit.model
            notes.append(_simpler(name, fit))
        premiums = np.array([layout.unfold(table)[span] for table in premium])
        frames.append(_frame(name, grid, _sum_of_independent(curves, premiums), model))

    others = [name for name in known if name not in (*PRICES, *drivers)]
    for name in others:
        if known[name].isna().all() and name not in INTRADAY[1:]:
            raise InputError(
                f"This strategy needs {name} published before {show(grid.start, calendar.zone)}. "
                "Ingest a file that has it."
            )
    for name in [name for name in others if name not in CALLS and known[name].notna().any()]:
        by_hour, model = forecast_series(name, tables[name], hourly[0], layout, days[0])
        own = np.array([layout.unfold(table)[span] for table in by_hour])
        own = _sum_of_independent(curves, own) if name in ENERGY_PRICES else own
        out = known[name].to_numpy()[span]
        frames.append(
            _frame(
                name,
                grid,
                np.where(np.isnan(out), own, out),
                np.where(np.isnan(out), model, PUBLISHED),
            )
        )

    directions = None
    if set(CALLS) <= set(others):
        midnight = at(calendar.day_of(grid.start), calendar.zone)
        directions = Directions.fit(known, pd.Series(whole_curves[0], whole.times), midnight)
        for name, chance in directions.probabilities(known, grid).items():
            outcomes = [chance, *(chance > 1 - level for level in QUANTILES.values())]
            frames.append(
                _frame(
                    name, grid, np.array(outcomes, dtype=float), directions.classifiers[name].name
                )
            )
    return PriceForecast(
        pd.concat(frames, ignore_index=True), tuple(filter(None, notes)), directions
    )


def as_published(actual: pd.DataFrame) -> pd.DataFrame:
    """Known prices in the form of a forecast."""
    grid = Grid(actual.index[0], len(actual))
    curves = {name: np.tile(actual[name], (1 + len(QUANTILES), 1)) for name in PRICES}
    return pd.concat([_frame(n, grid, c, PUBLISHED) for n, c in curves.items()], ignore_index=True)


def _simpler(name: str, fit: Blend) -> str:
    if fit.model == BEST_MODEL:
        return ""
    days = RIDGE_FROM_DAYS if fit.days < RIDGE_FROM_DAYS else TREES_FROM_DAYS
    return f"{name} comes from a simpler model, {fit.model}: under {days} days of history."


def _quarter_shape(
    cleared: np.ndarray, hourly: np.ndarray, layout: DayTable, quarters: np.ndarray
) -> np.ndarray:
    """How each quarter-hour has lately differed from its hour; zero in an hourly market."""
    recent = np.flatnonzero(~np.isnan(cleared))[-SHAPE_DAYS * STEPS_PER_DAY :]
    deviation = pd.Series((cleared - layout.unfold(hourly))[recent]).groupby(quarters[recent])
    return deviation.median().reindex(quarters, fill_value=0.0).to_numpy()


def _sum_of_independent(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Mean and quantiles of a sum: medians add, and the distances from them add in squares."""
    middle = 1 + len(QUANTILES) // 2
    total = first + second
    distance = np.hypot(first[1:] - first[middle], second[1:] - second[middle])
    total[1:] = (
        total[middle] + np.sign(np.array(list(QUANTILES.values())) - 0.5)[:, None] * distance
    )
    return total


def _frame(name: str, grid: Grid, curves: np.ndarray, model: np.ndarray | str) -> pd.DataFrame:
    columns = dict(zip(("mean", *QUANTILES), curves, strict=True))
    return pd.DataFrame({"name": name, "time": grid.times, **columns, "model": model})
