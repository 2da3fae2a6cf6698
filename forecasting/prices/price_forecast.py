"""The price forecast: every price and reserve call, for every quarter-hour of a grid."""

from collections.abc import Callable, Collection
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from domain.errors import InputError
from domain.markets.series import DAY_AHEAD, INTRADAY, LONG, PRICES, SHORT
from domain.outlook import QUANTILES
from domain.timegrid import STEPS_PER_DAY, STEPS_PER_HOUR, Calendar, Grid, at, show
from forecasting.prices.blend import RIDGE_FROM_DAYS, TREES_FROM_DAYS, Blend
from forecasting.prices.day_ahead import REFIT_DAYS, WINDOW_DAYS, by_hour, forecast_day_ahead
from forecasting.prices.day_table import DayTable
from forecasting.prices.direction import NAMES as CALLS
from forecasting.prices.direction import Directions
from forecasting.prices.intervals import around, error_levels, pass_through, sum_of_independent
from forecasting.prices.premium import forecast_premium
from forecasting.prices.quarters import by_quarter, quarter_hours, within_hours
from forecasting.prices.reserve import AUCTIONED, CAPACITY_PRICES, ENERGY_PRICES, forecast_series

# The last week is for prices that come late, so that the window stays whole.
HISTORY_DAYS = WINDOW_DAYS + REFIT_DAYS + 7
PUBLISHED = "published"
STALE_DAYS = 2
# With no imbalance prices at all, an imbalance is taken to cost this share of the mean price.
ASSUMED_PREMIUM_SHARE = 0.1


@dataclass(frozen=True)
class PriceForecast:
    frame: pd.DataFrame
    """Rows of name, time, mean, the quantiles and model."""
    notes: tuple[str, ...]
    directions: Directions | None = None


@dataclass(frozen=True)
class _History:
    """What is known over the `whole` grid, of which `grid` is to be forecast."""

    known: pd.DataFrame
    whole: Grid
    grid: Grid
    calendar: Calendar
    layout: DayTable
    late: Collection[str]
    _tables: dict[tuple[str, str], np.ndarray] = field(default_factory=dict)

    @property
    def span(self) -> slice:
        return self.whole.span(self.grid)

    @property
    def days(self) -> np.ndarray:
        return np.unique(self.layout.day_of_step[self.span])

    @property
    def drivers(self) -> list[str]:
        return [name for name in self.known if "_forecast_" in name]

    def table(self, name: str) -> np.ndarray:
        return self._folded(name, self.layout.fold)

    def quarters(self, name: str) -> np.ndarray:
        return self._folded(name, self.layout.fold_quarters)

    def _folded(self, name: str, fold: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        if (name, fold.__name__) not in self._tables:
            self._tables[name, fold.__name__] = fold(self.known[name].to_numpy())
        return self._tables[name, fold.__name__]

    @property
    def drivers_by_quarter(self) -> list[np.ndarray]:
        return [self.quarters(name) for name in self.drivers]

    def on_grid(self, tables: np.ndarray) -> np.ndarray:
        return self.layout.unfold(tables, self.span)

    def rows(self, name: str, curves: np.ndarray, model: np.ndarray | str) -> pd.DataFrame:
        """Values that are out already take the forecast's place."""
        out = self.known[name].to_numpy()[self.span]
        is_open = np.isnan(out)
        return _frame(
            name, self.grid, np.where(is_open, curves, out), np.where(is_open, model, PUBLISHED)
        )


def forecast_prices(
    known: pd.DataFrame, grid: Grid, calendar: Calendar, late: Collection[str] = ()
) -> PriceForecast:
    """`known` is what is out at the start of `grid`, on whole market days that reach past its end.

    The forecasts in it drive the day-ahead price, and the `late` ones are due after the gate.
    Every other column is forecast.
    """
    if known[DAY_AHEAD].count() < STEPS_PER_DAY - STEPS_PER_HOUR:
        raise InputError(
            f"A price forecast needs at least a day of {DAY_AHEAD} published before "
            f"{show(grid.start, calendar.zone)}. Ingest a file that has it."
        )
    start = min(known[DAY_AHEAD].first_valid_index(), grid.start)
    known = known[at(calendar.day_of(start), calendar.zone) :]
    whole = Grid(known.index[0], len(known))
    history = _History(known, whole, grid, calendar, DayTable.of(whole, calendar), late)
    hourly, curves, frame, notes = _day_ahead(history)
    frames, day_ahead = [frame], curves[:, history.span]
    for name in (LONG, SHORT):
        frame, note = _imbalance(history, name, hourly, day_ahead)
        frames.append(frame)
        notes.append(note)

    others = [name for name in known if name not in (*PRICES, *history.drivers)]
    for name in others:
        if known[name].isna().all() and name not in INTRADAY[1:]:
            raise InputError(
                f"This strategy needs {name} published before {show(grid.start, calendar.zone)}. "
                "Ingest a file that has it."
            )
        if known[name].notna().any() and name not in CALLS:
            frames.append(_other(history, name, hourly, day_ahead))

    directions = None
    if set(CALLS) <= set(others):
        midnight = at(calendar.day_of(grid.start), calendar.zone)
        directions = Directions.fit(known, pd.Series(curves[0], whole.times), midnight)
        for name, chance in directions.probabilities(known, grid).items():
            rows = np.array([chance, *(chance > 1 - level for level in QUANTILES.values())], float)
            frames.append(_frame(name, grid, rows, directions.classifiers[name].name))
    return PriceForecast(
        pd.concat(frames, ignore_index=True), tuple(filter(None, notes)), directions
    )


def as_published(actual: pd.DataFrame) -> pd.DataFrame:
    """Known prices in the form of a forecast."""
    grid = Grid(actual.index[0], len(actual))
    curves = {name: np.tile(actual[name], (1 + len(QUANTILES), 1)) for name in PRICES}
    return pd.concat([_frame(n, grid, c, PUBLISHED) for n, c in curves.items()], ignore_index=True)


def _day_ahead(history: _History) -> tuple[np.ndarray, np.ndarray, pd.DataFrame, list[str]]:
    """Mean and quantiles by day and hour, the same by step of the whole history, rows and notes."""
    layout, table, today = history.layout, history.table(DAY_AHEAD), history.days[0]
    drivers = {name: history.table(name) for name in history.drivers}
    fits = forecast_day_ahead(table, drivers, layout.days, today, history.late)
    notes = [_simpler(DAY_AHEAD, fit) for fit in list(fits.values())[:1]]
    cleared = history.known[DAY_AHEAD].to_numpy()
    age_days = today - layout.day_of_step[~np.isnan(cleared)].max()
    if age_days >= STALE_DAYS:
        notes.append(f"The newest {DAY_AHEAD} is {age_days} days old.")
    hourly, models = by_hour(table, fits), np.full(len(table), PUBLISHED, object)
    models[list(fits)] = [fit.model for fit in fits.values()]
    quarters = quarter_hours(hourly, history.quarters(DAY_AHEAD), history.drivers_by_quarter)
    curves = np.where(np.isnan(cleared), layout.unfold(quarters), cleared)
    model = models[layout.day_of_step[history.span]]
    return hourly, curves, history.rows(DAY_AHEAD, curves[:, history.span], model), notes


def _imbalance(
    history: _History, name: str, hourly: np.ndarray, day_ahead: np.ndarray
) -> tuple[pd.DataFrame, str]:
    observed = history.table(name) - history.table(DAY_AHEAD)
    if np.isnan(observed).all():
        size = ASSUMED_PREMIUM_SHARE * history.known[DAY_AHEAD].abs().mean()
        curves = day_ahead + (size if name == SHORT else -size)
        note = f"No {name} is known, so a premium of 10% of the mean price is assumed."
        return _frame(name, history.grid, curves, "assumed premium"), note
    fit = forecast_premium(observed, hourly[0], history.layout.days, history.days)
    premium = np.zeros_like(observed)
    premium[history.days] = fit.point
    curves = _energy_price(history, name, premium, fit, hourly[0], day_ahead)
    return _frame(name, history.grid, curves, fit.model), _simpler(name, fit)


def _other(history: _History, name: str, hourly: np.ndarray, day_ahead: np.ndarray) -> pd.DataFrame:
    own, fit = forecast_series(
        name, history.table(name), hourly[0], history.layout.days, history.days[0]
    )
    if name in ENERGY_PRICES:
        curves = _energy_price(history, name, own[0], fit, hourly[0], day_ahead)
    elif name in CAPACITY_PRICES:
        levels = error_levels(history.quarters(name) - by_quarter(fit.unseen))
        curves = np.maximum(history.on_grid(around(by_quarter(own[0]), levels)), 0)
    else:
        curves = history.on_grid(own)
    return history.rows(name, curves, fit.model)


def _energy_price(
    history: _History,
    name: str,
    premium: np.ndarray,
    fit: Blend,
    hourly: np.ndarray,
    day_ahead: np.ndarray,
) -> np.ndarray:
    """Curves on the grid, from the `premium` on the `hourly` day-ahead price, and its curves.

    Errors are taken by quarter-hour, as an hour's mean hides most of how far these prices swing.
    """
    actual = history.quarters(name) - history.quarters(DAY_AHEAD)
    mean, unseen = by_quarter(premium), by_quarter(fit.unseen)
    if name in AUCTIONED:
        shape = within_hours(actual, hourly, history.drivers_by_quarter)
        mean, unseen = mean + shape, unseen + shape
    # A price that follows the day-ahead price in part inherits only that part of its error.
    passed_on = day_ahead[0] + pass_through(hourly, fit.unseen) * (day_ahead - day_ahead[0])
    own = history.on_grid(around(mean, error_levels(actual - unseen)))
    return sum_of_independent(passed_on, own)


def _simpler(name: str, fit: Blend) -> str:
    if fit.days >= TREES_FROM_DAYS:
        return ""
    days = RIDGE_FROM_DAYS if fit.days < RIDGE_FROM_DAYS else TREES_FROM_DAYS
    return f"{name} comes from a simpler model, {fit.model}: under {days} days of history."


def _frame(name: str, grid: Grid, curves: np.ndarray, model: np.ndarray | str) -> pd.DataFrame:
    columns = dict(zip(("mean", *QUANTILES), curves, strict=True))
    return pd.DataFrame({"name": name, "time": grid.times, **columns, "model": model})
