"""What stands in for weather that has stopped coming, so that homes can still be steered."""

import numpy as np
import pandas as pd

from domain.markets.series import GAP_DAYS, IRRADIANCE, TEMPERATURE, repeat_earlier_days
from domain.timegrid import STEP, STEPS_PER_DAY, Calendar, Grid

MILD_C, NOON_W_M2 = 10.0, 300.0


def whole_history(
    weather: pd.DataFrame, now: pd.Timestamp, calendar: Calendar
) -> tuple[pd.DataFrame, tuple[str, ...]]:
    """With the last days filled in of a weather series that has ended days ago, or never began."""
    past, notes = weather[: now - STEP], []
    hour = calendar.quarters(Grid(past.index[0], len(past))) / 4
    plain = {
        TEMPERATURE: np.full(len(past), MILD_C),
        IRRADIANCE: NOON_W_M2 * np.maximum(np.cos((hour - 12.5) * np.pi / 12), 0),
    }
    bridged = repeat_earlier_days(past[list(plain)], GAP_DAYS)
    for name, values in plain.items():
        if bridged[name].iloc[-STEPS_PER_DAY:].isna().any():
            repeated = repeat_earlier_days(past[[name]], len(past))[name]
            whole = repeated.fillna(pd.Series(values, past.index))
            weather = weather.assign(**{name: weather[name].fillna(whole)})
            what = "its last known day" if past[name].notna().any() else "a mild, cloudy day"
            notes.append(f"No {name} is known for the last days, so {what} stands in.")
    return weather, tuple(notes)
