"""Market and weather values that cannot be true."""

import numpy as np
import pandas as pd

from domain.markets.series import DAY_AHEAD, IDA, INTRADAY, IRRADIANCE, RANGES, TEMPERATURE

# Beyond any limit that the coupled auctions have had. It catches -999 and 9999 for "no value".
_LIKELY = {DAY_AHEAD: (-800.0, 6000.0), **dict.fromkeys(INTRADAY + IDA, (-9999.99, 9999.99))}
_NEVER_STILL = (TEMPERATURE, IRRADIANCE, "load_forecast_mw")
FROZEN_MINUTES, VARIED_VALUES = 24 * 60, 12
LEAP_C = 20.0
FROZEN = "unchanged for 24 hours or more, as from a frozen sensor"
LEAP = f"over {LEAP_C:g} °C from the values before and after it"
WRONG_SHARE = 0.8
"""With this share of its values beyond belief, a file or a series is wrong throughout."""


def faults(rows: pd.DataFrame, trusted: bool = False) -> pd.Series:
    """The cause for each row of the dataset `series` that does not count, else NaN."""
    causes = pd.Series(np.nan, rows.index, dtype=str)
    for name, own in rows.sort_values("time").groupby("name"):
        low, high = (RANGES if trusted else RANGES | _LIKELY)[str(name)]
        is_outside = ~own["value"].between(low, high)
        causes[own.index[is_outside]] = f"outside {low:g} to {high:g}"
        own = own[~is_outside].drop_duplicates("time")
        value, is_fine = own["value"], own["minutes"] <= 60
        if name in _NEVER_STILL and not trusted and value.nunique() >= VARIED_VALUES:
            lasted = own["minutes"].groupby((value != value.shift()).cumsum()).transform("sum")
            causes[own.index[is_fine & (value != 0) & (lasted >= FROZEN_MINUTES)]] = FROZEN
        if name == TEMPERATURE and not trusted:
            rise, fall = value.diff(), value.diff(-1)
            is_near = own["time"].shift(-1) - own["time"].shift() <= pd.Timedelta(hours=2)
            leaps = (rise * fall > 0) & (rise.abs() > LEAP_C) & (fall.abs() > LEAP_C)
            causes[own.index[is_near & leaps]] = LEAP
    return causes


def wrong_throughout(rows: pd.DataFrame, causes: pd.Series) -> dict[str, str]:
    """The series of which nearly all values are outside their range, with the likely cause."""
    found = {}
    for name, own in rows[rows["value"] != 0].groupby("name"):
        is_outside = causes[own.index].str.startswith("outside").fillna(False)
        if is_outside.mean() >= (0.5 if name == TEMPERATURE else WRONG_SHARE):
            found[str(name)] = _likely_cause(str(name), own["value"][is_outside].median())
    return found


def _likely_cause(name: str, value: float) -> str:
    if name == TEMPERATURE and 60 < value < 330:
        unit = "kelvin, or tenths of a degree" if value > 200 else "°F, or tenths of a degree"
        return f"It may be in {unit}. Convert it to °C, or give --map {name}={name}*0.1."
    factor = "100" if name.endswith(("ratio", "active")) else "1000"
    return f"Is it in another unit? Give a factor, like --map {name}={name}*{1 / float(factor):g}."
