"""When cars will be at their chargers, and with what need, from each home's own like days."""

from datetime import date, time

import numpy as np
import pandas as pd

from domain.devices import EV_POWER_SHARE
from domain.fleet import Fleet
from domain.timegrid import DAY, HOUR, STEP_H, Calendar, Grid, at
from forecasting.like_days import draw_like_days, like_homes, name_some

OWN_TRIPS_FROM_DAYS = 3
HABIT_DAYS = 28
HABIT_HOURS = 2
HABIT_FROM_SESSIONS = 3
CAUTIOUS_QUANTILE = 0.1


def with_departures(sessions: pd.DataFrame, calendar: Calendar) -> pd.DataFrame:
    """Give each session without an announced departure a cautious guess.

    The guess is a low quantile of when the home left after plugging in around that time of day,
    in sessions that had ended by then. With too few of them the car charges at once.
    """
    unknown = sessions["departure"].isna()
    if not unknown.any():
        return sessions
    local = sessions["plug_in"].dt.tz_convert(calendar.zone)
    timed = sessions.assign(clock_h=local.dt.hour + local.dt.minute / 60)
    pairs = timed[unknown].reset_index(names="row").merge(timed, on="home", suffixes=("", "_past"))
    later_h = (pairs["clock_h_past"] - pairs["clock_h"] + 12) % 24 - 12
    alike = (
        (pairs["plug_out_past"] <= pairs["plug_in"])
        & (pairs["plug_in_past"] >= pairs["plug_in"] - HABIT_DAYS * DAY)
        & (later_h.abs() <= HABIT_HOURS)
    )
    stays_h = ((pairs["plug_out_past"] - pairs["plug_in_past"]) / HOUR + later_h)[alike]
    by_row = stays_h.groupby(pairs["row"][alike])
    guess_h = by_row.quantile(CAUTIOUS_QUANTILE)[by_row.size() >= HABIT_FROM_SESSIONS]
    minutes = (guess_h.reindex(sessions.index).fillna(0).clip(lower=0) * 60).astype(int)
    guess = sessions["plug_in"] + pd.to_timedelta(minutes, unit="min")
    return sessions.assign(departure=sessions["departure"].fillna(guess))


def trips_on(grid: Grid, sessions: pd.DataFrame, fleet: Fleet) -> pd.DataFrame:
    """Sessions as stays in steps. A car that is not full by its departure charges on if it can."""
    home = sessions["home"].to_numpy()
    arrival = grid.ceil(sessions["plug_in"])
    step_kwh = np.maximum(fleet.ev_power_kw[home], 1e-9) * EV_POWER_SHARE * STEP_H
    full = arrival + np.ceil(sessions["energy_kwh"] / step_kwh)
    departure = np.maximum(
        grid.floor(sessions["departure"]), np.fmin(full, grid.floor(sessions["plug_out"]))
    )
    return pd.DataFrame(
        {
            "home": home,
            "arrival": arrival.to_numpy(int),
            "departure": np.maximum(departure, arrival + 1).to_numpy(int),
            "energy_kwh": sessions["energy_kwh"].to_numpy(),
        }
    )


def sample_trips(
    fleet: Fleet,
    sessions: pd.DataFrame,
    history: list[date],
    grid: Grid,
    calendar: Calendar,
    count: int,
    rng: np.random.Generator,
) -> tuple[pd.DataFrame, list[str]]:
    """Stays by scenario over `grid`, and notes on the homes that had to borrow a history."""
    has_ev = fleet.ev_power_kw > 0
    days = sessions["plug_in"].dt.tz_convert(calendar.zone).dt.date
    position = days.map({day: i for i, day in enumerate(history)})
    past = trips_on(grid, sessions, fleet).assign(day=position.to_numpy(float))
    past = past[past["day"].notna() & has_ev[past["home"]]].astype({"day": int})
    if past.empty:
        note = "No charging sessions are known, so no car is expected to arrive."
        return past.drop(columns="day").assign(scenario=0), [note] * bool(has_ev.any())

    first = past.groupby("home")["day"].min().reindex(range(len(fleet)), fill_value=len(history))
    numbers = np.arange(len(history))[:, None]
    observed = (numbers >= first.to_numpy()) & (numbers <= past["day"].max())
    settled = observed.sum(axis=0) >= min(OWN_TRIPS_FROM_DAYS, observed.sum(axis=0).max())
    donors = like_homes(np.column_stack([fleet.ev_capacity_kwh, fleet.ev_power_kw]), settled)
    borrowers = fleet.customer_id[has_ev & ~settled]
    notes = [f"Too few charging sessions for {name_some(borrowers)}: a like home's are used."]

    homes, parts = np.flatnonzero(has_ev), []
    noons = grid.floor(pd.DatetimeIndex([at(day, calendar.zone, time(12)) for day in history]))
    ahead = calendar.days(grid)
    # Stays that began yesterday tell which scenarios agree with the cars plugged in now.
    for day in [ahead[0] - DAY, *ahead]:
        drawn = draw_like_days(day, history, observed[:, donors[homes]], calendar, count, rng)
        copies = pd.DataFrame(
            {
                "scenario": np.repeat(np.arange(count), len(homes)),
                "copy": np.tile(homes, count),
                "home": np.tile(donors[homes], count),
                "day": drawn.ravel(),
            }
        ).merge(past, on=["home", "day"])
        shift = grid.floor(at(day, calendar.zone, time(12))) - noons.to_numpy()[copies["day"]]
        copies[["arrival", "departure"]] += shift[:, None]
        parts.append(copies.drop(columns=["home", "day"]).rename(columns={"copy": "home"}))
    trips = pd.concat(parts).sort_values(["scenario", "home", "arrival"], ignore_index=True)
    following = trips.groupby(["scenario", "home"])["arrival"].shift(-1)
    trips["departure"] = np.fmin(trips["departure"], following).astype(int)
    wanted = (trips["departure"] > trips["arrival"].clip(lower=0)) & (trips["arrival"] < grid.steps)
    return trips[wanted].reset_index(drop=True), notes * bool(len(borrowers))
