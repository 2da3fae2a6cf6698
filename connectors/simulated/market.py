"""Made-up weather and prices for the demo and the tests. They prove nothing."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from pvlib import clearsky, irradiance, solarposition

from connectors.simulated.noise import Noise
from domain.markets.products import AFRR_DOWN, AFRR_UP, RESERVES
from domain.markets.rules import Rules
from domain.markets.series import (
    DAY_AHEAD,
    FCR_CAPACITY,
    INTRADAY,
    IRRADIANCE,
    LONG,
    RADIATION,
    SHORT,
    TEMPERATURE,
    WIND_RATIO,
)
from domain.timegrid import STEP, STEPS_PER_DAY, STEPS_PER_HOUR, Grid

MADRID, KASSEL, TILT = (40.4, -3.7), (51.3, 9.5), 35
# Germany's load in GW at every second hour, and its price in EUR/MWh against the residual load.
GERMAN_LOAD_GW = (45.5, 42.3, 42.5, 47.5, 56, 59.6, 60.6, 58.4, 56.6, 57.7, 56.5, 51.5)
GERMAN_PRICES = {-25: -60, -5: -8, 5: 2, 15: 45, 25: 76, 35: 93, 45: 112, 55: 145, 70: 230}


@dataclass(frozen=True)
class Span:
    """The time that series are made for, and its chance."""

    grid: Grid
    rules: Rules
    noise: Noise

    @property
    def quarters(self) -> np.ndarray:
        return self.rules.market_calendar.quarters(self.grid)

    @property
    def days_off(self) -> np.ndarray:
        return self.rules.market_calendar.days_off(self.grid)

    @property
    def winter(self) -> np.ndarray:
        """From 1 in the middle of January to -1 in July."""
        return np.cos(2 * np.pi * (self.grid.times.day_of_year.to_numpy() - 15) / 365)

    def wander(self, purpose: str, hours: float) -> np.ndarray:
        return self.noise.smooth(purpose, self.grid.serials, round(hours * STEPS_PER_HOUR))[:, 0]

    def by_period(self, values: np.ndarray) -> np.ndarray:
        """The mean over each period of the day-ahead auction."""
        calendar = self.rules.market_calendar
        minutes = [self.rules.on(day).day_ahead_minutes for day in calendar.days(self.grid)]
        steps = np.array(minutes)[calendar.day_numbers(self.grid)] // 15
        periods = self.grid.serials // steps * steps
        return pd.Series(values).groupby(periods).transform("mean").to_numpy()

    def by_block(self, values: np.ndarray, hours: int) -> np.ndarray:
        days = self.rules.market_calendar.day_numbers(self.grid)
        blocks = self.quarters // (hours * STEPS_PER_HOUR)
        return pd.Series(values).groupby([days, blocks]).transform("mean").to_numpy()

    def forecasts(
        self,
        load: np.ndarray,
        wind: np.ndarray,
        solar: np.ndarray,
        sun_w_m2: np.ndarray,
        wind_capacity_mw: float,
    ) -> dict[str, np.ndarray]:
        table = {
            "load_forecast_mw": load * (1 + 0.015 * self.wander("load error", 8)),
            "wind_forecast_mw": wind * (1 + 0.1 * self.wander("wind error", 8)),
            "solar_forecast_mw": solar * (1 + 0.08 * self.wander("solar error", 8)),
        }
        # Those from the weather come earlier, and err more.
        if self.rules.sources.wind:
            early = wind * (1 + 0.2 * self.wander("early wind error", 8))
            table[WIND_RATIO] = np.clip(early / wind_capacity_mw, 0, 1)
        if self.rules.sources.solar:
            early = sun_w_m2 * (1 + 0.15 * self.wander("early sun error", 8))
            table[RADIATION] = np.maximum(0.85 * early, 0)
        return table


Climate = Callable[[Span], dict[str, np.ndarray]]


def iberia(span: Span) -> dict[str, np.ndarray]:
    """Like 2015: little sun in the price, two imbalance prices, and much reserve called."""
    wander, by_period, winter = span.wander, span.by_period, span.winter
    angle = 2 * np.pi * span.quarters / STEPS_PER_DAY
    sun = _clear_sky_w_m2(span.grid, MADRID) * np.clip(0.8 + 0.2 * wander("clouds", 30), 0.15, 1)
    temperature = 17 - 8 * winter - 4 * np.cos(angle - 1.1) + 2 * wander("warmth", 60)
    load = 28_000 - 4000 * np.cos(angle - 0.9) - 2500 * np.cos(2 * angle - 2.1) + 1500 * winter
    load = load * np.where(span.days_off, 0.9, 1)
    wind, solar = 6500 * np.exp(0.45 * wander("wind", 40)), 9 * sun

    residual = (load - wind - solar) / 18_000
    price = (
        75 * residual * np.abs(residual) ** 0.5 + 5 * wander("fuel", 300) + 4 * wander("bids", 3)
    )
    price, system = by_period(price), 14 * by_period(wander("system", 2))
    return {
        DAY_AHEAD: price,
        LONG: price + np.minimum(system, 0),
        SHORT: price + np.maximum(system, 0),
        **span.forecasts(load, wind, solar, sun, wind_capacity_mw=23_000),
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


def germany(span: Span) -> dict[str, np.ndarray]:
    """Like 2024 and 2025: a dip at noon, one wild imbalance price, and little reserve called."""
    wander, winter, hour = span.wander, span.winter, (span.quarters + 0.5) / STEPS_PER_HOUR
    clearness = np.clip(0.53 - 0.12 * winter + 0.15 * wander("clouds", 30), 0.1, 0.85)
    sun = _clear_sky_w_m2(span.grid, KASSEL) * clearness
    daily_c = (3.4 - 1.4 * winter) * np.cos(2 * np.pi * (hour - 16) / 24)
    load = 1000 * np.interp(hour, np.arange(0, 24, 2), GERMAN_LOAD_GW, period=24)
    load = load * np.where(span.days_off, 0.885, 1.05) * (1 + 0.075 * winter)
    wind = np.minimum((12_500 + 4500 * winter) * np.exp(0.7 * wander("wind", 30)), 50_000)
    solar = 60 * sun

    residual_gw = (load - wind - solar) / 1000
    price = np.interp(residual_gw, list(GERMAN_PRICES), list(GERMAN_PRICES.values()))
    # Plants that start for a peak alone ask for more.
    peaks = 0.12 * np.exp(-0.5 * (hour - 7.5) ** 2)
    peaks += 0.24 * np.exp(-0.5 * ((hour - 19.5 + winter) / 1.5) ** 2)
    price = price * (1 + peaks + 0.08 * wander("fuel", 300)) + 9 * wander("bids", 3)
    price = span.by_period(price)

    short = 0.55 * wander("jolts", 0.25) + 0.65 * wander("system", 1) + 0.52 * wander("drift", 4)
    imbalance = price + np.sign(short) * (18 + 46 * np.abs(short) ** 1.5)
    table = {
        DAY_AHEAD: price,
        LONG: imbalance,
        SHORT: imbalance,
        **span.forecasts(load, wind, solar, sun, wind_capacity_mw=65_000),
        INTRADAY[0]: price + 20 * short + 25 * wander("news", 2),
        TEMPERATURE: 10.5 - 9 * winter + daily_c + 3 * wander("warmth", 60),
        IRRADIANCE: sun,
    }
    # Upward capacity is dear at the peaks, and downward capacity while the sun idles the plants.
    usual = {AFRR_UP: 6 + 11 * np.clip(hour - 4, 0, 6) / 6, AFRR_DOWN: 4.5 + solar**2 / 20e6}
    for reserve, eur_mw_h in usual.items():
        need, mood = -reserve.sign * short, wander(f"{reserve.name} offers", 12)
        table[str(reserve.capacity_price)] = span.by_block(eur_mw_h * np.exp(0.7 * mood), 4)
        table[reserve.use] = np.minimum(0.075 * np.maximum(need + 0.1, 0) ** 1.5, 0.9)
        table[reserve.energy_price] = price - reserve.sign * (22 + 32 * need)
    table[FCR_CAPACITY] = span.by_block(13 * np.exp(0.5 * wander("fcr offers", 12)), 4)
    return table


def market_and_weather(
    grid: Grid, rules: Rules, seed: int, climate: Climate = iberia
) -> pd.DataFrame:
    """A wide quarter-hourly table, in which prices follow load less wind and sun."""
    table = climate(Span(grid, rules, Noise.of(["market"], seed)))
    return pd.DataFrame({"time": grid.times, **table}).round(dict.fromkeys(table, 2))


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


def _clear_sky_w_m2(grid: Grid, place: tuple[float, float]) -> np.ndarray:
    sun = solarposition.ephemeris(grid.times + STEP / 2, *place)
    zenith = sun["apparent_zenith"]
    ghi = clearsky.haurwitz(zenith)["ghi"]
    parts = irradiance.erbs(ghi, zenith, sun.index)
    plane = irradiance.get_total_irradiance(
        TILT, 180, zenith, sun["azimuth"], parts["dni"], ghi, parts["dhi"]
    )
    return plane["poa_global"].fillna(0).to_numpy()
