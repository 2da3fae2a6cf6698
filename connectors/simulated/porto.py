"""The `porto` preset: the homes of Iria's thesis (2019, appendix A) and their simulated habits.

Sizes are set so that an uncontrolled week in early December comes near the thesis's totals for
1,000 homes: cars 51 MWh, heat pumps 31, household load 68 and PV 28.5.
"""

from datetime import date

import numpy as np
import pandas as pd
from scipy.stats import truncnorm

from connectors.simulated.noise import Noise
from domain.fleet import Fleet, with_defaults
from domain.timegrid import DAY, STEP, STEPS_PER_DAY, STEPS_PER_HOUR, Calendar, Grid, days_between

# Table A-1: (COP, kW), two models for each 10 m2 of room from 20 m2 up.
HEAT_PUMPS = np.array(
    [(4.4, 0.9), (4.6, 0.9), (4.7, 0.9), (4.9, 1.1), (4.3, 1.3), (4.4, 1.3), (4.4, 1.5), (3.9, 1.5)]
)
# Table A-2: (lowest, highest, homes in 1,000).
COMFORT_BANDS = np.array([(19, 22, 266), (19, 23, 255), (20, 22, 271), (20, 23, 208)])
# Table A-3: (workday, day off, per cent of homes).
ROUTINES = (
    ("0-9 19-24", "0-9 19-24", 10),
    ("0-24", "0-24", 30),
    ("0-12 20-24", "0-24", 5),
    ("0-8 18-24", "0-8 18-24", 10),
    ("0-8 19-24", "0-24", 5),
    ("0-7 21-24", "0-9 17-24", 5),
    ("0-9 17-24", "0-24", 15),
    ("0-8 20-24", "0-11 18-24", 10),
    ("0-9 19-24", "0-9 18-24", 5),
    ("0-9 18-24", "0-24", 5),
)
EV_KWH_PER_DAY = 51_000 / 1000 / 7
LOAD_KWH_PER_DAY = 8.1
WINTER_LOAD_SHARE = 0.22
AWAY_SHARE = 0.05
STAYS_HOME_SHARE = 0.03
LEAVES_EARLY_SHARE = 0.01


def homes(count: int, seed: int) -> pd.DataFrame:
    names = [f"porto-{number:04d}" for number in range(1, count + 1)]
    noise = Noise.of(names, seed)
    area_m2 = noise.between("area", 20, 60)
    pump = HEAT_PUMPS[2 * ((area_m2 - 20) // 10).astype(int) + (noise.uniform("pump") < 0.5)]
    band = COMFORT_BANDS[_choose(noise.uniform("band"), COMFORT_BANDS[:, 2])]
    routines = np.array(ROUTINES, dtype=object)
    routine = routines[_choose(noise.uniform("routine"), routines[:, 2].astype(float))]
    spread_kwh = np.sqrt(146.5)
    limits = (np.array([15, 70.4]) - 33.3) / spread_kwh
    table = pd.DataFrame(
        {
            "customer_id": names,
            "annual_load_kwh": 365 * LOAD_KWH_PER_DAY * _lognormal(noise.normal("load"), 0.35),
            "pv_kwp": np.where(noise.uniform("pv") < 0.63, 1.0, 1.5),
            "pv_yield_ratio": noise.between("roof", 0.6, 0.8),
            "ev_capacity_kwh": truncnorm.ppf(noise.uniform("battery"), *limits, 33.3, spread_kwh),
            "ev_power_kw": np.where(noise.uniform("charger") < 0.5, 3.7, 7.0),
            "ev_v2g": True,
            "heat_pump_power_kw": pump[:, 1],
            "heat_pump_cop": pump[:, 0],
            "heat_pump_cools": True,
            "room_resistance_c_kw": 500 / area_m2 * noise.between("resistance", 0.7, 1.3),
            "room_capacitance_kwh_c": 0.04 * area_m2 * noise.between("capacitance", 0.7, 1.3),
            "comfort_min_c": band[:, 0],
            "comfort_max_c": band[:, 1],
            "comfort_hours_workday": routine[:, 0],
            "comfort_hours_day_off": routine[:, 1],
        }
    )
    return with_defaults(table.round(3))


def readings(fleet: Fleet, seed: int, grid: Grid, calendar: Calendar) -> pd.DataFrame:
    """Household load and presence for every home and step."""
    noise = Noise.of(fleet.customer_id, seed)
    occupied = _occupied(fleet, noise, grid, calendar)
    return pd.DataFrame(
        {
            "customer_id": pd.Categorical.from_codes(
                np.tile(np.arange(len(fleet)), grid.steps), fleet.customer_id
            ),
            "time": grid.times.repeat(len(fleet)),
            "load_kw": _load_kw(fleet, noise, seed, grid, calendar).ravel(),
            "occupied": occupied.ravel().astype(np.float32),
        }
    )


def sessions(fleet: Fleet, seed: int, grid: Grid, calendar: Calendar) -> pd.DataFrame:
    """The charging sessions that begin within the grid: one a night, but for nights away."""
    noise, touched = Noise.of(fleet.customer_id, seed), calendar.days(grid)
    days = days_between(touched[0] - DAY, touched[-1])
    serials = np.array([day.toordinal() for day in days])
    off = np.array([[calendar.is_day_off(day)] for day in days])
    off_next = np.array([[calendar.is_day_off(day + DAY)] for day in days])

    # Homes and days together spread arrivals by 1.8 h and workday departures by 1.2 h.
    arrive_h = 19 + 1.2 * noise.normal("returns") + (1.35 + 0.6 * off) * noise.normal("in", serials)
    leave_h = 8 + 1.5 * off_next + 0.9 * noise.normal("leaves")
    leave_h = leave_h + (0.8 + 0.4 * off_next) * noise.normal("out", serials)
    arrive_h, leave_h = np.clip(arrive_h, 14, 25), 24 + np.clip(leave_h, 4, 13)
    early = noise.uniform("early", serials) < LEAVES_EARLY_SHARE
    late_h = np.where(early, -1, 0.5) * noise.uniform("late", serials)

    appetite = np.sqrt(fleet.ev_capacity_kwh / 35) * _lognormal(noise.normal("distance"), 0.3)
    need_kwh = EV_KWH_PER_DAY / (1 - AWAY_SHARE) * appetite
    need_kwh = need_kwh * _lognormal(noise.normal("trip", serials), 0.45)
    table = pd.DataFrame(
        {
            "customer_id": np.tile(fleet.customer_id, len(days)),
            "plug_in": _instants(days, arrive_h, calendar),
            "plug_out": _instants(days, leave_h + late_h, calendar),
            "departure": _instants(days, leave_h, calendar),
            "energy_kwh": np.minimum(need_kwh, 0.9 * fleet.ev_capacity_kwh).ravel().round(2),
        }
    )
    at_home = (noise.uniform("away", serials) >= AWAY_SHARE).ravel()
    return table[at_home & (table["plug_in"] >= grid.start) & (table["plug_in"] < grid.end)]


def _occupied(fleet: Fleet, noise: Noise, grid: Grid, calendar: Calendar) -> np.ndarray:
    """The routine, shifted by up to an hour from day to day, and whole days spent at home."""
    serials = np.array([day.toordinal() for day in calendar.days(grid)])
    numbers, reach = calendar.day_numbers(grid), STEPS_PER_HOUR
    shift = np.round(noise.normal("shift", serials) * reach / 3).astype(int)[numbers]
    routine = fleet.programme(Grid(grid.start - reach * STEP, grid.steps + 2 * reach), calendar)
    shifted = np.take_along_axis(routine, np.arange(grid.steps)[:, None] + reach + shift, axis=0)
    return shifted | (noise.uniform("stays", serials) < STAYS_HOME_SHARE)[numbers]


def _load_kw(fleet: Fleet, noise: Noise, seed: int, grid: Grid, calendar: Calendar) -> np.ndarray:
    clock_h = np.arange(STEPS_PER_DAY)[:, None] / STEPS_PER_HOUR - 0.7 * noise.normal("rhythm")
    shapes = np.array(
        [
            0.45 + 0.35 * _hump(clock_h, 8, 1.2) + 0.45 * _hump(clock_h, 13.5, 3),
            0.45 + 0.25 * _hump(clock_h, 10, 1.5) + 0.75 * _hump(clock_h, 13.5, 3),
        ]
    ) + 1.1 * _hump(clock_h, 20.75, 2.1)
    shapes /= (5 * shapes[0].mean(axis=0) + 2 * shapes[1].mean(axis=0)) / 7
    usual = shapes[calendar.days_off(grid).astype(int), calendar.quarters(grid)]
    season = 1 + WINTER_LOAD_SHARE * np.cos(
        2 * np.pi * (grid.times.day_of_year.to_numpy() - 5) / 365
    )
    town = Noise.of(["town"], seed)
    shared = 0.04 * town.smooth("days", grid.serials, 144) + 0.03 * town.smooth(
        "hours", grid.serials, 12
    )
    own = _lognormal(noise.smooth("appliances", grid.serials, 4), 0.55)
    mean_kw = fleet.annual_load_kwh / 8760
    return (mean_kw * usual * season[:, None] * (1 + shared) * own).astype(np.float32)


def _hump(clock_h: np.ndarray, peak_h: float, width_h: float) -> np.ndarray:
    return np.exp(-0.5 * (((clock_h - peak_h + 12) % 24 - 12) / width_h) ** 2)


def _instants(days: list[date], clock_h: np.ndarray, calendar: Calendar) -> pd.DatetimeIndex:
    minutes = np.round(clock_h * 60).astype("timedelta64[m]")
    local = pd.DatetimeIndex((np.array(days, "datetime64[D]")[:, None] + minutes).ravel())
    summer = np.ones(len(local), dtype=bool)
    placed = local.tz_localize(calendar.zone, ambiguous=summer, nonexistent="shift_forward")
    return placed.tz_convert("UTC").as_unit("us")


def _lognormal(normal: np.ndarray, spread: float) -> np.ndarray:
    """With a mean of one."""
    return np.exp(spread * normal - spread**2 / 2)


def _choose(uniform: np.ndarray, weights: np.ndarray) -> np.ndarray:
    return np.searchsorted(np.cumsum(weights) / weights.sum(), uniform)
