"""What happens to the homes whatever the controller does: trips, presence, load and weather."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from connectors.simulated.noise import Noise, stream
from domain.devices.arrays import Arrays
from domain.devices.fleet import Fleet
from domain.devices.slots import Slot
from domain.markets.series import IRRADIANCE, TEMPERATURE
from domain.outlook import Records
from domain.timegrid import STEP, STEP_H, Calendar, Grid

# Sun, cooking and open windows, as a change of the temperature that a room feels outside.
GAINS_C = 1.0
CLOUD_SHARE = 0.1
COOLING_ABOVE_C = 21.0
SEASON_DAYS = 3
# From a sink of dishes to a long shower.
DRAW_KWH = (0.2, 2.2)


@dataclass(frozen=True)
class Life:
    """Arrays by step and home. The grid has one step more than can be lived: its last instant."""

    grid: Grid
    load_kw: np.ndarray
    pv_kw: np.ndarray
    outdoor_c: np.ndarray
    timetable: dict[str, np.ndarray]
    around: dict[str, np.ndarray]
    """What the devices meet: the timetable, and what it does not tell."""
    stays: dict[int, Arrays]
    """By a charger's place: plugged, arrives, trip_kwh, plug_in_step with the fraction of a step,
    and departure_step as announced or NaN.
    """
    dim_kw: np.ndarray | None = None
    """What each control box is told, with NaN for nothing."""

    @classmethod
    def of(cls, fleet: Fleet, records: Records, grid: Grid, calendar: Calendar) -> Self:
        """`records` have no gaps in load and weather over `grid`."""
        noise, span = Noise.of(fleet.customer_id), records.grid.span(grid)
        weather = records.weather.reindex(grid.times)
        outdoor_c = weather[TEMPERATURE].to_numpy()
        clouds = np.maximum(1 + CLOUD_SHARE * noise.smooth("clouds", grid.serials, 2), 0)
        pv_kw = fleet.pv_kw(weather[IRRADIANCE].to_numpy()[:, None]) * clouds
        occupied, timetable = records.occupied[span] > 0.5, fleet.timetable(grid, calendar)
        ambient_c = outdoor_c[:, None] + GAINS_C * noise.smooth("gains", grid.serials, 8)
        around = timetable | {"occupied": occupied, "outdoor_c": outdoor_c, "ambient_c": ambient_c}
        is_summer = _summer(records.weather[TEMPERATURE], grid)[:, None]
        for slot in fleet.slots:
            if slot.type.name == "heat_pump":
                around[slot.key("cooling")] = is_summer & slot.view(fleet).heat_pump_cools
            if slot.type.name == "boiler":
                key = slot.key("hot_water_kw")
                around[key] = _draws_kw(timetable[key], noise, slot, grid)
        stays, sessions = {}, records.sessions
        for n, (place, slot) in enumerate(fleet.chargers.items()):
            own = sessions.assign(home=sessions["home"] - n * len(fleet))
            own = own[own["home"].between(0, len(fleet) - 1)]
            stays[place] = _stays(slot.view(fleet), own, grid)
        load_kw, pv_kw = records.load_kw[span].astype(float), np.minimum(pv_kw, fleet.pv_kwp)
        return cls(grid, load_kw, pv_kw, outdoor_c, timetable, around, stays)


def _draws_kw(mean_kw: np.ndarray, noise: Noise, slot: Slot, grid: Grid) -> np.ndarray:
    """Hot water in single draws, which average to `mean_kw`."""
    if not mean_kw.any():
        return mean_kw
    (low, high), chance = DRAW_KWH, mean_kw * STEP_H / np.mean(DRAW_KWH)
    size, tap = (noise.uniform(stream(name, slot), grid.serials) for name in ("draw", "tap"))
    size_kwh = (low + (high - low) * size) * np.maximum(chance, 1)
    return (tap < chance) * size_kwh / STEP_H


def _summer(temperature_c: pd.Series, grid: Grid) -> np.ndarray:
    """Whether reversible heat pumps cool, which they decide each day on the days before."""
    daily = temperature_c.resample("D").mean().rolling(SEASON_DAYS, min_periods=1).mean().shift()
    return (daily.reindex(grid.times.floor("D")) > COOLING_ABOVE_C).to_numpy()


def _stays(fleet: Arrays, sessions: pd.DataFrame, grid: Grid) -> Arrays:
    """A car counts as plugged in for whole steps, and for at least one."""
    sessions = sessions[fleet.ev_power_kw[sessions["home"]] > 0].sort_values("plug_in")
    home, arrival = sessions["home"].to_numpy(), grid.ceil(sessions["plug_in"]).to_numpy(int)
    end = grid.floor(sessions["plug_out"]).fillna(grid.steps).to_numpy(int)
    end = np.maximum(end, arrival + 1)
    seen = np.flatnonzero((end > 0) & (arrival < grid.steps))
    cells = (np.maximum(arrival[seen], 0), home[seen])

    shape = (grid.steps, len(fleet.customer_id))
    latest = np.full(shape, -1)
    np.maximum.at(latest, cells, seen)
    latest = np.maximum.accumulate(latest, axis=0)
    # A car that came before the grid began has no trip left to count.
    fresh = arrival[seen] >= 0
    arrives, trip_kwh = np.zeros(shape, dtype=bool), np.zeros(shape)
    np.logical_or.at(arrives, cells, fresh)
    used_kwh = sessions["energy_kwh"].to_numpy() * fleet.ev_efficiency[home]
    np.add.at(trip_kwh, cells, used_kwh[seen] * fresh)
    plug_in = ((sessions["plug_in"] - grid.start) / STEP).to_numpy(float)
    departure = grid.floor(sessions["departure"]).to_numpy(float)
    return Arrays(
        plugged=np.arange(grid.steps)[:, None] < np.append(end, 0)[latest],
        arrives=arrives,
        trip_kwh=trip_kwh,
        plug_in_step=np.append(plug_in, 0)[latest],
        departure_step=np.append(departure, 0)[latest],
    )
