"""The day-ahead price model rolled over past days, and its comparison with other forecasts."""

from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass, replace
from datetime import date

import numpy as np
from scipy.special import ndtr

from forecasting.prices.blend import Blend
from forecasting.prices.day_ahead import by_hour, forecast_day_ahead
from forecasting.prices.day_table import HOURS, Days, hourly_means, without_skipped_hours
from forecasting.prices.quarters import quarter_hours


def rolling_forecasts(
    prices: np.ndarray,
    drivers: dict[str, np.ndarray],
    start: date,
    rows: Iterable[int],
    late: Collection[str] = (),
) -> Iterator[Blend]:
    """Each of `rows` as at its gate, which comes before that day's `late` drivers.

    The tables are by day from `start`, and all by hour or all by quarter-hour.
    """
    ordinal = start.toordinal() + np.arange(len(prices))
    days = Days(ordinal, (ordinal - 1) % 7 >= 5)
    hourly_prices = without_skipped_hours(hourly_means(prices))
    hourly = {name: without_skipped_hours(hourly_means(table)) for name, table in drivers.items()}
    for row in rows:
        known = _up_to(hourly_prices, row, is_out=False)
        out = {name: _up_to(table, row, name not in late) for name, table in hourly.items()}
        fits = forecast_day_ahead(known, out, days[: row + 1], row - 1, late)
        if prices.shape[1] == HOURS:
            yield fits[row]
            continue
        quarters = [_up_to(table, row, name not in late) for name, table in drivers.items()]
        curves = quarter_hours(by_hour(known, fits), _up_to(prices, row, is_out=False), quarters)
        yield replace(fits[row], point=curves[0, row], quantiles=curves[1:, row])


def _up_to(table: np.ndarray, row: int, is_out: bool) -> np.ndarray:
    return np.vstack([table[:row], table[row] if is_out else np.full(table.shape[1], np.nan)])


@dataclass(frozen=True)
class Comparison:
    days: int
    mae: float
    rival_mae: float
    statistic: float
    """Positive if the rival is worse. NaN if the difference does not vary."""

    @property
    def p_value(self) -> float:
        """One-sided: the chance of such a lead if the rival is as good."""
        return float(ndtr(-self.statistic))


def compare(prices: np.ndarray, forecast: np.ndarray, rival: np.ndarray) -> Comparison | None:
    """The multivariate Diebold-Mariano test, on the days that all three have in full."""
    errors = np.abs(np.array([forecast, rival]) - prices).mean(axis=2)
    ours, theirs = errors[:, ~np.isnan(errors).any(axis=0)]
    if not len(ours):
        return None
    lead = theirs - ours
    statistic = lead.mean() / np.sqrt(lead.var() / len(lead)) if np.ptp(lead) else np.nan
    return Comparison(len(lead), ours.mean(), theirs.mean(), statistic)


def accuracy(
    prices: np.ndarray, forecast: np.ndarray, quantiles: np.ndarray
) -> tuple[float, int, float]:
    """The mean absolute error, its periods, and the share of them between the outer quantiles."""
    known = ~np.isnan(prices)
    inside = (quantiles[:, 0] <= prices) & (prices <= quantiles[:, -1])
    return np.abs(forecast - prices)[known].mean(), int(known.sum()), inside[known].mean()
