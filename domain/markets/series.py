"""The market and weather series: their names, plausible ranges and gaps."""

import numpy as np
import pandas as pd

from domain.errors import InputError
from domain.timegrid import STEP, STEP_MINUTES, STEPS_PER_DAY, Grid, show

DAY_AHEAD = "day_ahead_eur_mwh"
INTRADAY = ("intraday_eur_mwh", "intraday_2_eur_mwh", "intraday_3_eur_mwh")
IDA = ("ida1_eur_mwh", "ida2_eur_mwh", "ida3_eur_mwh")
"""The intraday auctions of a market in which the first of INTRADAY is an index of trades."""
SPARE_AUCTIONS = (*INTRADAY[1:], *IDA)
"""Those that a strategy can do without."""
FCR_CAPACITY = "fcr_capacity_eur_mw_h"
MERIT_ORDER = "afrr_merit_order"
"""What feeds call the system's energy bids, which are a dataset of their own."""
LONG = "imbalance_long_eur_mwh"
SHORT = "imbalance_short_eur_mwh"
ESTIMATES = {name: name.replace("_eur", "_estimate_eur") for name in (LONG, SHORT)}
"""Each stands in wherever its binding price is missing, and so can never replace one."""
TEMPERATURE = "temperature_c"
IRRADIANCE = "irradiance_w_m2"
WIND_RATIO = "wind_forecast_ratio"
RADIATION = "radiation_forecast_w_m2"
LOAD_ACTUAL = "load_actual_mw"
SYSTEM_IMBALANCE = "system_imbalance_mw"
RETAIL = "retail_eur_mwh"
FEED_IN = "feed_in_eur_mwh"
SLOPE = "price_slope_eur_mwh_per_mw"
PRICES = (DAY_AHEAD, LONG, SHORT)
WEATHER = (TEMPERATURE, IRRADIANCE)
INDEX = INTRADAY[0]
"""Of continuous trades, unless the rules name another."""
CONTINUOUS_MEAN = "continuous_eur_mwh"
"""The index of a market in which all of INTRADAY are auctions."""
WEATHER_DRIVERS = (WIND_RATIO, RADIATION)
"""Forecasts for where a market's wind and solar plants are, which are out before its gates."""
ROW_COLUMNS = ["name", "time", "minutes", "value", "known_at"]

_PRICE_RANGE = (-100_000.0, 100_000.0)
_SHARE_RANGE = (0.0, 1.0)
_RESERVE_RANGE = (0.0, 100_000.0)
RANGES: dict[str, tuple[float, float]] = {
    **dict.fromkeys((DAY_AHEAD, *INTRADAY, LONG, SHORT), _PRICE_RANGE),
    **{
        pattern.format(direction): limits
        for pattern, limits in (
            ("afrr_{}_capacity_eur_mw_h", _PRICE_RANGE),
            ("afrr_{}_capacity_mean_eur_mw_h", _PRICE_RANGE),
            ("afrr_{}_energy_eur_mwh", _PRICE_RANGE),
            ("afrr_{}_used_ratio", _SHARE_RANGE),
            ("mfrr_{}_energy_eur_mwh", _PRICE_RANGE),
            ("mfrr_{}_active", _SHARE_RANGE),
            ("afrr_{}_procured_mw", _RESERVE_RANGE),
            ("afrr_{}_activated_mw", _RESERVE_RANGE),
            ("mfrr_{}_activated_mw", _RESERVE_RANGE),
        )
        for direction in ("up", "down")
    },
    **{f"{source}_forecast_mw": (-1000.0, 1e6) for source in ("load", "wind", "solar")},
    "fcr_procured_mw": _RESERVE_RANGE,
    LOAD_ACTUAL: (0.0, 1e6),
    SYSTEM_IMBALANCE: (-100_000.0, 100_000.0),
    **dict.fromkeys((RETAIL, FEED_IN), _PRICE_RANGE),
    **dict.fromkeys((*IDA, FCR_CAPACITY, *ESTIMATES.values(), CONTINUOUS_MEAN), _PRICE_RANGE),
    SLOPE: (0.0, 100.0),
    TEMPERATURE: (-70.0, 60.0),
    IRRADIANCE: (-20.0, 2000.0),
    WIND_RATIO: _SHARE_RANGE,
    RADIATION: (-20.0, 2000.0),
}

# A gap is filled from so many days before it.
GAP_DAYS = 3
# A market's series that ends so many days ago raises an alert, and then no longer counts.
LATE_DAYS, STALE_DAYS = 4, 14
# Binding imbalance prices come up to two months after their day, and may be corrected later.
BINDING_DAYS = 100


def repeat_earlier_days(values: pd.DataFrame, days: int) -> pd.DataFrame:
    """Fill gaps from the same time up to `days` earlier. No later value is ever used."""
    if not values.isna().to_numpy().any():
        return values
    return values.groupby(np.arange(len(values)) % STEPS_PER_DAY).ffill(limit=days)


def period_means(values: pd.DataFrame, minutes: int) -> pd.DataFrame:
    """Quarter-hourly values averaged over market periods, indexed by each period's start."""
    return values.groupby(values.index.floor(f"{minutes}min")).mean()


def require(values: pd.DataFrame, purpose: str, zone: str) -> None:
    """Refuse to go on with a gap, naming the column and where the gap starts."""
    for name in values.columns:
        missing = values.index[values[name].isna()]
        if len(missing):
            raise InputError(
                f"{purpose} needs {name}, which is missing from {show(missing[0], zone)} "
                f"({len(missing)} of {len(values)} periods). Ingest a file that has it."
            )


def span_of(rows: pd.DataFrame) -> Grid:
    """The quarter-hours that rows with a `time` and `minutes` touch."""
    ends = rows["time"] + pd.to_timedelta(rows["minutes"], unit="min")
    return Grid.between(rows["time"].min().floor(STEP), ends.max().ceil(STEP))


def means_over(rows: pd.DataFrame, values: pd.DataFrame) -> pd.Series:
    """For each row, the mean of its series' quarter-hourly `values`. NaN if one is missing."""
    steps = np.maximum(np.round(rows["minutes"].to_numpy() / STEP_MINUTES), 1).astype(int)
    row = np.repeat(np.arange(len(rows)), steps)
    later = np.arange(len(row)) - (np.cumsum(steps) - steps)[row]
    first = ((rows["time"] - values.index[0]) // STEP).to_numpy(int)
    cells = values.to_numpy()[first[row] + later, values.columns.get_indexer(rows["name"])[row]]
    return pd.Series(np.bincount(row, cells, len(rows)) / steps, rows.index)
