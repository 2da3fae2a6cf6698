"""What each home's meter can show: quarter-hours, hours, or only totals."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from domain.devices.device_type import Choice

QUARTER_HOUR, HOURLY, PROFILE = "quarter-hour", "hourly", "standard-profile"
METERING = Choice((QUARTER_HOUR, HOURLY, PROFILE))


@dataclass(frozen=True)
class Metering:
    """Arrays are by step and home. The steps of a plan may differ in length."""

    kinds: np.ndarray
    """By home."""
    starts: pd.DatetimeIndex
    dt_h: np.ndarray
    profile_kw: np.ndarray
    """By step and at any scale: the shape of imports by standard profile."""
    sun_kw: np.ndarray
    """That of exports."""

    @cached_property
    def shows_all(self) -> bool:
        return bool((self.kinds == QUARTER_HOUR).all())

    def netted(self, values: np.ndarray) -> np.ndarray:
        """With each hour's mean for the homes that are metered by the hour."""
        if not (is_hourly := self.kinds == HOURLY).any():
            return values
        hours = self.starts.floor("h").asi8
        _, firsts, hour = np.unique(hours, return_index=True, return_inverse=True)
        weighted = np.add.reduceat(values * self.dt_h[:, None], firsts)
        means = weighted / np.add.reduceat(self.dt_h, firsts)[:, None]
        return np.where(is_hourly, means[hour], values)

    def flows_kw(self, net_kw: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Imports and exports as they are counted. By profile, a home has both at once."""
        net_kw = self.netted(net_kw)
        import_kw, export_kw = np.maximum(net_kw, 0), np.maximum(-net_kw, 0)
        return self._spread(import_kw, self.profile_kw), self._spread(export_kw, self.sun_kw)

    def import_prices(self, eur_mwh: np.ndarray) -> np.ndarray:
        """What one more MWh in a step comes to, once the meter has counted it."""
        return self._blended(self.netted(eur_mwh), self.profile_kw)

    def export_prices(self, eur_mwh: np.ndarray) -> np.ndarray:
        return self._blended(self.netted(eur_mwh), self.sun_kw)

    def on_top_eur_mwh(
        self, market_eur_mwh: np.ndarray, on_import: np.ndarray, on_export: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """For plans: what adds to the market's price to give the prices that meters show."""
        market, is_fine = market_eur_mwh[:, None], self.kinds == QUARTER_HOUR
        bought = self.import_prices(market + on_import) - market
        # No plan may pump energy through the meter.
        sold = np.minimum(self.export_prices(market + on_export) - market, bought)
        return np.where(is_fine, on_import, bought), np.where(is_fine, on_export, sold)

    def _spread(self, kw: np.ndarray, shape_kw: np.ndarray) -> np.ndarray:
        if not (by_profile := self.kinds == PROFILE).any():
            return kw
        spread_kw = np.outer(self._shares(shape_kw) / self.dt_h, self.dt_h @ kw)
        return np.where(by_profile, spread_kw, kw)

    def _blended(self, eur_mwh: np.ndarray, shape_kw: np.ndarray) -> np.ndarray:
        if not (by_profile := self.kinds == PROFILE).any():
            return eur_mwh
        return np.where(by_profile, self._shares(shape_kw) @ eur_mwh, eur_mwh)

    def _shares(self, shape_kw: np.ndarray) -> np.ndarray:
        """Of the energy, by step. Even, where the shape has a gap or is nil."""
        kwh = shape_kw * self.dt_h
        return kwh / kwh.sum() if kwh.sum() > 0 else self.dt_h / self.dt_h.sum()
