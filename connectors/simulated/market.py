"""Made-up weather and prices for the demo and the tests. They resemble Iberia and prove nothing."""

import numpy as np
import pandas as pd
from pvlib import clearsky, irradiance, solarposition

from connectors.simulated.noise import Noise
from domain.products import RESERVES
from domain.rules import Rules
from domain.series import DAY_AHEAD, INTRADAY, IRRADIANCE, LONG, SHORT, TEMPERATURE
from domain.timegrid import STEP, STEPS_PER_DAY, STEPS_PER_HOUR, Grid

LATITUDE, LONGITUDE, TILT = 40.4, -3.7, 35


def market_and_weather(grid: Grid, rules: Rules, seed: int) -> pd.DataFrame:
    """A wide quarter-hourly table, in which prices follow load less wind and sun."""
    noise, calendar = Noise.of(["market"], seed), rules.market_calendar

    def wander(purpose: str, hours: int) -> np.ndarray:
        return noise.smooth(purpose, grid.serials, hours * STEPS_PER_HOUR)[:, 0]

    angle = 2 * np.pi * calendar.quarters(grid) / STEPS_PER_DAY
    winter = np.cos(2 * np.pi * (grid.times.day_of_year.to_numpy() - 15) / 365)
    sun = _clear_sky_w_m2(grid) * np.clip(0.8 + 0.2 * wander("clouds", 30), 0.15, 1)
    temperature = 17 - 8 * winter - 4 * np.cos(angle - 1.1) + 2 * wander("warmth", 60)
    load = 28_000 - 4000 * np.cos(angle - 0.9) - 2500 * np.cos(2 * angle - 2.1) + 1500 * winter
    load = load * np.where(calendar.days_off(grid), 0.9, 1)
    wind, solar = 6500 * np.exp(0.45 * wander("wind", 40)), 9 * sun

    residual = (load - wind - solar) / 18_000
    price = (
        75 * residual * np.abs(residual) ** 0.5 + 5 * wander("fuel", 300) + 4 * wander("bids", 3)
    )
    days = calendar.days(grid)
    minutes = np.array([rules.on(day).day_ahead_minutes for day in days])[
        calendar.day_numbers(grid)
    ]

    def by_period(values: np.ndarray) -> np.ndarray:
        periods = grid.serials // (minutes // 15) * (minutes // 15)
        return pd.Series(values).groupby(periods).transform("mean").to_numpy()

    price, system = by_period(price), 14 * by_period(wander("system", 2))
    table = {
        "time": grid.times,
        DAY_AHEAD: price,
        LONG: price + np.minimum(system, 0),
        SHORT: price + np.maximum(system, 0),
        "load_forecast_mw": load * (1 + 0.015 * wander("load error", 8)),
        "wind_forecast_mw": wind * (1 + 0.1 * wander("wind error", 8)),
        "solar_forecast_mw": solar * (1 + 0.08 * wander("solar error", 8)),
        **_other_markets(
            price,
            system,
            by_period(wander("band", 20)),
            by_period(wander("calls", 1)),
            by_period(wander("news", 6)),
        ),
        TEMPERATURE: temperature,
        IRRADIANCE: sun,
    }
    frame = pd.DataFrame(table)
    return frame.round(dict.fromkeys(frame.columns[1:], 2))


def _other_markets(
    price: np.ndarray, system: np.ndarray, band: np.ndarray, calls: np.ndarray, news: np.ndarray
) -> dict[str, np.ndarray]:
    """`system` is what balancing costs above the day-ahead price. The rest is standard normal."""
    table = {name: price + (2 + n) * news for n, name in enumerate(INTRADAY)}
    for reserve in RESERVES:
        need = -reserve.sign * system
        if reserve.capacity_price:
            table[reserve.capacity_price] = 14 * np.exp(0.4 * band)
            used = np.logaddexp(0, 4 * (need / 40 - reserve.sign * calls / 3))
            table[reserve.use] = np.minimum(0.22 * used, 0.9)
        else:
            table[reserve.use] = (need > 4).astype(float)
        table[reserve.energy_price] = price - reserve.sign * (3 + np.maximum(need, 0))
    return table


def _clear_sky_w_m2(grid: Grid) -> np.ndarray:
    sun = solarposition.ephemeris(grid.times + STEP / 2, LATITUDE, LONGITUDE)
    zenith = sun["apparent_zenith"]
    ghi = clearsky.haurwitz(zenith)["ghi"]
    parts = irradiance.erbs(ghi, zenith, sun.index)
    plane = irradiance.get_total_irradiance(
        TILT, 180, zenith, sun["azimuth"], parts["dni"], ghi, parts["dhi"]
    )
    return plane["poa_global"].fillna(0).to_numpy()
