"""What an investment study plans on: days of the market, and the homes' demand on them."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from domain.errors import InputError
from domain.planning.study import Study

HOURS = 24
FEW_DAYS = 10
DAYS_IN_MONTH = np.array([31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31])
_OUTWARD_MW = np.concatenate(
    [[10, 25, 50], np.arange(100, 10_000, 100), np.geomspace(10_000, 2_000_000, 50)]
)
OFFSETS_MW = np.concatenate([-_OUTWARD_MW[::-1], [0], _OUTWARD_MW])
"""The extra demand at which all curves are held."""


@dataclass(frozen=True)
class Days:
    """Days as they were, or those that represent them. Arrays are by day and clock hour."""

    month: np.ndarray
    """By day, from 0 for January."""
    weight: np.ndarray
    """How often in a year each hour comes."""
    irradiance_w_m2: np.ndarray
    curves_eur_mwh: np.ndarray
    """With a last axis over OFFSETS_MW."""

    def price_eur_mwh(self, extra_mw: np.ndarray) -> np.ndarray:
        """`extra_mw` is by day and hour, and may have one more axis."""
        curves = self.curves_eur_mwh.reshape(self.weight.size, -1)
        pairs = zip(extra_mw.reshape(len(curves), -1), curves, strict=True)
        return np.reshape([np.interp(mw, OFFSETS_MW, curve) for mw, curve in pairs], extra_mw.shape)


def month_weights(month: np.ndarray) -> np.ndarray:
    """The days of a year that each day stands for. The months that are there fill the year."""
    scale = DAYS_IN_MONTH.sum() / DAYS_IN_MONTH[np.unique(month)].sum()
    return scale * DAYS_IN_MONTH[month] / np.bincount(month)[month]


@dataclass(frozen=True)
class District:
    """One home of each house type, on each day."""

    study: Study
    days: Days
    share: np.ndarray
    load_kw: np.ndarray
    """By house type, day and hour."""
    gas_kwh: np.ndarray
    """By house type and day, without a heat pump."""

    @classmethod
    def of(cls, study: Study, days: Days) -> Self:
        def daily(seasons: list[float], annual_kwh: list[float]) -> np.ndarray:
            use = np.array(seasons)[days.month]
            if not use.any():
                raise InputError("seasons: the use is zero in every month that has market data.")
            return np.outer(annual_kwh, use / (use @ days.weight.mean(axis=1)))

        houses = study.houses
        shares, shapes = (
            np.array([h.share for h in houses]),
            np.array([h.load_shape for h in houses]),
        )
        load_kwh = daily(study.seasons.load, [house.annual_load_kwh for house in houses])
        load_kw = load_kwh[:, :, None] * (shapes / shapes.sum(axis=1, keepdims=True))[:, None]
        for house, peak_kw in zip(houses, load_kw.max(axis=(1, 2)), strict=True):
            if peak_kw >= study.grid.connection_kw:
                raise InputError(
                    f"The load of {house.name!r} peaks at {peak_kw:.1f} kW, and "
                    f"grid.connection_kw is {study.grid.connection_kw:g}."
                )
        gas_kwh = daily(study.seasons.gas, [house.annual_gas_kwh for house in houses])
        return cls(study, days, shares / shares.sum(), load_kw, gas_kwh)

    @property
    def mean_load_kw(self) -> np.ndarray:
        return np.tensordot(self.share, self.load_kw, 1)

    def extra_mw(self, net_kw: np.ndarray, homes: int) -> np.ndarray:
        """The market's curves hold the homes' present load already, so only the change counts."""
        load_kw = self.mean_load_kw.reshape(self.days.weight.shape + (1,) * (net_kw.ndim - 2))
        return (net_kw - load_kw) * homes / 1000

    def price_eur_mwh(self, net_kw: np.ndarray, homes: int) -> np.ndarray:
        """When the mean home draws `net_kw`. With no homes, it is the price-taker's."""
        return self.days.price_eur_mwh(self.extra_mw(net_kw, homes))
