"""The one model of every flexible device: a store of energy with a corridor.

    level[t] = keep[t] * level[t-1] + inflow[t]
               + (eff_in[t] * charge[t] - discharge[t] / eff_out[t]) * dt[t]

Arrays are indexed by step and store. A level is the one at the end of its step.
"""

from dataclasses import dataclass, fields, replace
from typing import Any, Self

import numpy as np
from scipy import sparse

# No gain makes up for a car that is often short. At this chance, a missing kWh counts twice.
DOUBLING_CHANCE = 0.1
_PER_STORE = (
    *("kind", "home", "start_kwh", "wear_eur_mwh", "missing_eur_mwh"),
    *("eager", "group", "strain_eur_mwh_h"),
)
_DEFAULTS = {
    **dict.fromkeys(("firm_share", "presence"), 1.0),
    **dict.fromkeys(("missing_eur_mwh", "nominal_kwh", "strain_eur_mwh_h"), 0.0),
    **dict.fromkeys(("kind", "group"), 0),
}


@dataclass(frozen=True)
class Stores:
    dt_h: np.ndarray
    """Each step's length, as a column."""
    keep: np.ndarray
    inflow_kwh: np.ndarray
    eff_in: np.ndarray
    eff_out: np.ndarray
    charge_max_kw: np.ndarray
    discharge_max_kw: np.ndarray
    level_min_kwh: np.ndarray
    level_max_kwh: np.ndarray
    firm_share: np.ndarray
    """The share of its power that is there throughout the step, and so can back reserve."""
    presence: np.ndarray
    """The chance that a car which announced no departure is still there."""
    kind: np.ndarray
    """The place among the fleet's slots."""
    home: np.ndarray
    start_kwh: np.ndarray
    wear_eur_mwh: np.ndarray
    missing_eur_mwh: np.ndarray
    """What a plan pays for the energy that such a car lacks when it leaves."""
    eager: np.ndarray
    """Left alone, an eager store fills at once. Any other stays as low as it may."""
    group: np.ndarray
    """Stores of different groups never share a pool."""
    nominal_kwh: np.ndarray
    strain_eur_mwh_h: np.ndarray
    """What a plan pays for the level's distance from the nominal one."""

    @classmethod
    def of(cls, dt_h: np.ndarray, **values: Any) -> Self:
        """Build stores from scalars and arrays that broadcast to the full shapes."""
        count = len(values["start_kwh"])
        shaped = {
            name: np.broadcast_to(value, count if name in _PER_STORE else (len(dt_h), count))
            for name, value in (_DEFAULTS | values).items()
        }
        return cls(dt_h=np.reshape(dt_h, (-1, 1)), **shaped)

    @classmethod
    def join(cls, parts: list[Self]) -> Self:
        joined = {
            name: np.concatenate([getattr(part, name) for part in parts], axis=-1)
            for name in _array_names()
        }
        return cls(dt_h=parts[0].dt_h, **joined)

    def __len__(self) -> int:
        return len(self.start_kwh)

    def at(self, step: int, start_kwh: np.ndarray) -> Self:
        """One step alone, begun at these levels."""
        by_step = (field.name for field in fields(self) if field.name not in _PER_STORE)
        rows = {name: getattr(self, name)[step : step + 1].copy() for name in by_step}
        return replace(self, start_kwh=start_kwh, **rows)

    def only(self, chosen: np.ndarray | slice) -> Self:
        return replace(self, **{name: getattr(self, name)[..., chosen] for name in _array_names()})

    def chosen(self, where: np.ndarray, others: Self) -> Self:
        """With the stores of `others` in place of those `where`."""
        own, theirs = vars(self), vars(others)
        return replace(self, **{n: np.where(where, theirs[n], own[n]) for n in _array_names()})

    def by_home(self, values: np.ndarray, homes: int) -> np.ndarray:
        """Values by step and store, summed for each home."""
        count = len(self)
        member = sparse.csc_array((np.ones(count), self.home, np.arange(count + 1)), (homes, count))
        return (member @ values.T).T

    def power_range_kw(self) -> tuple[np.ndarray, np.ndarray]:
        """The least and the most power in the first step that keep each store in its corridor."""
        drift_kwh = self.keep[:1] * self.start_kwh + self.inflow_kwh[:1]
        least_kw, most_kw = (
            np.clip(
                self.power_kw(edge[:1] - drift_kwh)[0],
                -self.discharge_max_kw[0],
                self.charge_max_kw[0],
            )
            for edge in (self.level_min_kwh, self.level_max_kwh)
        )
        return least_kw, most_kw

    def change_kwh(self, power_kw: np.ndarray) -> np.ndarray:
        """How far a net power moves the level in each step."""
        return power_kw * np.where(power_kw > 0, self.stored_per_kw, self.drawn_per_kw)

    @property
    def risk_eur_mwh(self) -> np.ndarray:
        """What a plan pays for energy that a car still lacks when each step begins."""
        gone = 1 - self.presence
        return self.missing_eur_mwh * gone * (1 + gone / DOUBLING_CHANCE)

    @property
    def stored_per_kw(self) -> np.ndarray:
        return self.eff_in * self.dt_h

    @property
    def drawn_per_kw(self) -> np.ndarray:
        return self.dt_h / self.eff_out

    def drift_kwh(self, level_kwh: np.ndarray) -> np.ndarray:
        """Where each step would end without power, after following `level_kwh` up to it."""
        return self.keep * np.vstack([self.start_kwh, level_kwh[:-1]]) + self.inflow_kwh

    def power_kw(self, change_kwh: np.ndarray) -> np.ndarray:
        """The net power that moves the level by `change_kwh`, for as many steps as it has."""
        steps = slice(len(change_kwh))
        rate_kw = change_kwh / self.dt_h[steps]
        return np.where(rate_kw > 0, rate_kw / self.eff_in[steps], rate_kw * self.eff_out[steps])

    def needing(self, power_share: np.ndarray | float = 1.0) -> Self:
        """Narrow the corridor backward, to levels from which every later limit can be met.

        Counting on only `power_share` of the charging power leaves room to catch up.
        Where floor and ceiling conflict, the floor wins.
        """
        low, high = self.level_min_kwh.astype(float), self.level_max_kwh.astype(float)
        rise = self.inflow_kwh + power_share * self.charge_max_kw * self.stored_per_kw
        fall = self.inflow_kwh - self.discharge_max_kw * self.drawn_per_kw
        for t in range(len(low) - 1, 0, -1):
            np.maximum(low[t - 1], (low[t] - rise[t]) / self.keep[t], out=low[t - 1])
            np.minimum(high[t - 1], (high[t] - fall[t]) / self.keep[t], out=high[t - 1])
        # A target that is out of reach must not push the floor through the device's own ceiling.
        low = np.minimum(low, np.maximum(self.level_max_kwh, self.level_min_kwh))
        return replace(self, level_min_kwh=low, level_max_kwh=np.maximum(high, low))

    def reaching(self) -> Self:
        """Narrow the corridor forward, to levels that can be reached from the start.

        A limit out of reach turns into full power towards it, so the result is always feasible.
        """
        low, high = self.level_min_kwh.astype(float), self.level_max_kwh.astype(float)
        rise = self.inflow_kwh + self.charge_max_kw * self.stored_per_kw
        fall = self.inflow_kwh - self.discharge_max_kw * self.drawn_per_kw
        lowest = highest = self.start_kwh
        for t in range(len(low)):
            bottom, top = self.keep[t] * lowest + fall[t], self.keep[t] * highest + rise[t]
            lowest = low[t] = np.minimum(np.maximum(low[t], bottom), top)
            highest = high[t] = np.minimum(np.maximum(high[t], bottom), top)
        room_up, room_down = high - self.drift_kwh(low), self.drift_kwh(high) - low
        return replace(
            self,
            level_min_kwh=low,
            level_max_kwh=high,
            charge_max_kw=np.clip(room_up / self.stored_per_kw, 0, self.charge_max_kw),
            discharge_max_kw=np.clip(room_down / self.drawn_per_kw, 0, self.discharge_max_kw),
        )

    def uncontrolled_kwh(self) -> np.ndarray:
        """The levels that tightened stores follow when nobody steers them."""
        return np.where(self.eager, self.level_max_kwh, self.level_min_kwh)

    def along_kw(self, path_kwh: np.ndarray) -> np.ndarray:
        power_kw = self.power_kw(path_kwh - self.drift_kwh(path_kwh))
        return np.clip(power_kw, -self.discharge_max_kw, self.charge_max_kw)

    def pinned(self, where: np.ndarray, path_kwh: np.ndarray) -> Self:
        """With no choice `where`, but to follow the path."""
        return replace(
            self,
            level_min_kwh=np.where(where, path_kwh, self.level_min_kwh),
            level_max_kwh=np.where(where, path_kwh, self.level_max_kwh),
        )


def _array_names() -> list[str]:
    return [field.name for field in fields(Stores) if field.name != "dt_h"]
