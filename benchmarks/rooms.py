"""Fit measured rooms on one winter and score them on the next, beside a plain fit of R and C.

    python benchmarks/rooms.py DATA/homes/heat-pumps-uk

Each file has hourly means of `heat_pump_kw`, `heat_kw`, `room_c` and `outdoor_c`. They become
telemetry for the filter and the daily fits of a home that is enrolled without R and C. Forecasts
are the stores that control plans on, driven by the measured power and outdoor temperature.
"""

import argparse
from collections.abc import Iterator
from datetime import date
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import least_squares

from domain.devices.arrays import Arrays
from domain.devices.device_type import Ahead
from domain.devices.estimates import Estimates
from domain.devices.fleet import Fleet, with_defaults
from domain.devices.link import FleetState
from domain.devices.types.heat_pump import TYPE, cop_share, room_kwh_per_c
from domain.horizon import Horizon
from domain.timegrid import DAY, HOUR, STEP, STEPS_PER_DAY, STEPS_PER_HOUR, Calendar, Grid
from forecasting.homes.fits.daily import BROKEN, SUM_COLUMNS, learn_day, with_fits

CALENDAR = Calendar("UTC", "GB")
HOURS = (1, 4, 12)
# Readings outside this range, or on either side of such a jump, are faulty for both models.
ROOM_C, JUMP_C = (10, 30), 2


def read(folder: Path) -> pd.DataFrame:
    """By hour, with a column for each quantity and home."""
    homes = {}
    for path in sorted(folder.glob("*.csv*")):
        rows = pd.read_csv(path, index_col="time", parse_dates=True).asfreq("h")
        room_c = rows["room_c"].where(rows["room_c"].between(*ROOM_C))
        jumps = room_c.diff().abs() > JUMP_C
        room_c = room_c.mask(jumps | jumps.shift(-1, fill_value=False))
        homes[path.name.split(".")[0]] = rows.assign(room_c=room_c)
    return pd.concat(homes, axis=1).swaplevel(axis=1)


def by_step(hourly: pd.DataFrame, grid: Grid) -> dict[str, np.ndarray]:
    """An hour's mean temperature holds at its middle, which is a full hour of the grid."""
    ends = (grid.times + STEP).tz_convert(hourly.index.tz)
    before, after = (
        hourly["room_c"].reindex(t).to_numpy() for t in (ends.floor("h"), ends.ceil("h"))
    )
    found = {"room_c": before + (after - before) * (ends.minute.to_numpy() / 60)[:, None]}
    hours = (ends + STEP).floor("h")
    names = ("heat_pump_kw", "heat_kw", "outdoor_c")
    return found | {name: hourly[name].reindex(hours).to_numpy() for name in names}


def plain_errors(steps: dict[str, np.ndarray], logs: np.ndarray, power: str, hours: int) -> Any:
    """By full hour and home."""
    resistance, capacitance = np.exp(logs)
    keep, count = np.exp(-0.25 / resistance / capacitance), hours * STEPS_PER_HOUR
    origins = np.arange(STEPS_PER_HOUR - 1, len(steps["room_c"]) - HOURS[-1] * 4, STEPS_PER_HOUR)
    room_c, settles_c = steps["room_c"][origins], steps["outdoor_c"] + resistance * steps[power]
    for step in range(1, count + 1):
        room_c = keep * room_c + (1 - keep) * settles_c[origins + step]
    return room_c - steps["room_c"][origins + count]


def plain_fit(steps: dict[str, np.ndarray], power: str) -> np.ndarray:
    """The logarithms of R and C that are best 4 and 12 hours ahead."""

    def misses(logs: np.ndarray, home: int) -> np.ndarray:
        own = {name: values[:, home] for name, values in steps.items()}
        return np.nan_to_num(np.concatenate([plain_errors(own, logs, power, h) for h in (4, 12)]))

    homes = range(steps["room_c"].shape[1])
    return np.array([least_squares(misses, [1.5, 2], args=(n,)).x for n in homes]).T


class Homes:
    """The filter and the fits, as they run on telemetry."""

    def __init__(self, sheets: Fleet, has_meter: bool) -> None:
        self.fleet, self._has_meter = sheets.with_fits({}), has_meter
        self._sums, self._last = pd.DataFrame(columns=SUM_COLUMNS), dict[str, Any]()

    def live(self, grid: Grid, steps: dict[str, np.ndarray], learns: bool) -> Iterator[FleetState]:
        """The state at the end of each step."""
        self._last, nan = {}, np.full(len(self.fleet), np.nan)
        for first in range(0, grid.steps, STEPS_PER_DAY):
            day, rows = Grid(grid.times[first], STEPS_PER_DAY), []
            for n in range(STEPS_PER_DAY):
                row = {name: values[first + n] for name, values in steps.items()}
                row["heat_pump_heat_kw"] = row["heat_kw"] if self._has_meter else nan
                heard = ~np.isnan(sum(row[name] for name in steps))
                row |= {"measured": heard, "heat_pump_set_point_kw": nan, "net_kw": nan}
                row |= {"cooling": heard & False, "programme": heard, "occupied": heard}
                start = self._told(day.times[n]).but(outdoor_c=row["outdoor_c"])
                row |= Estimates.of(self.fleet, self._last).after(start, row, {"room_c": heard})
                rows.append(row)
                self._last = row
                yield Estimates.of(self.fleet, row).state(self._told(day.times[n] + STEP))
            if learns:
                arrays = Arrays(**{name: np.array([r[name] for r in rows], float) for name in row})
                fits, self._sums = learn_day(self.fleet, arrays, self._sums, day)
                if any(notes := [n for n in fits["note"].dropna() if n.startswith(BROKEN)]):
                    raise RuntimeError(notes[0])
                self.fleet = with_fits(self.fleet, fits)

    def _told(self, time: pd.Timestamp) -> FleetState:
        no = np.zeros(len(self.fleet), bool)
        return FleetState(
            time, room_c=self._last.get("room_c", no + np.nan), cooling=no, occupied=no
        )

    def forecast_c(self, state: FleetState, ahead: dict[str, np.ndarray]) -> np.ndarray:
        """By step. Each home has its own weather, so each gets its own plan."""
        count, found = len(ahead["room_c"]), []
        grid, horizon = Grid(state.time, count), Horizon.in_periods(0, count, 15)
        settings: Any = SimpleNamespace(comfort_margin_c=0.0)
        for n in range(len(self.fleet)):
            fleet, own = self.fleet.only(slice(n, n + 1)), state.only(slice(n, n + 1))
            outdoor_c, nobody = ahead["outdoor_c"][:, [n]], np.zeros((count, 1), bool)
            known = Ahead(
                horizon, grid, CALENDAR, outdoor_c[:, 0], nobody, settings, True, None, {}
            )
            stores, power_kw = TYPE.stores(fleet, own, known), ahead["heat_pump_kw"][:, [n]]
            if self._has_meter:
                cop = fleet.heat_pump_cop * cop_share(fleet, outdoor_c, own.cooling)
                power_kw = ahead["heat_kw"][:, [n]] / cop
            added_kwh = stores.inflow_kwh + power_kw * stores.stored_per_kw
            kept = np.cumprod(stores.keep, axis=0)
            level_kwh = kept * (stores.start_kwh + np.cumsum(added_kwh / kept, axis=0))
            found.append(level_kwh / room_kwh_per_c(fleet, own.cooling))
        return np.hstack(found)


def scored(hourly: pd.DataFrame, year: int, has_meter: bool, keeps_learning: bool) -> pd.DataFrame:
    """Root mean square errors by home. A winter is November to February, or what there is."""
    names, power = hourly["room_c"].columns, "heat_kw" if has_meter else "heat_pump_kw"
    winters = [
        Grid.between(*(pd.Timestamp(d, tz="UTC") for d in (date(y, 11, 1), date(y + 1, 3, 1))))
        for y in (year, year + 1)
    ]
    winters[1] = Grid.between(
        winters[1].start, min(winters[1].end, (hourly.index[-1] + HOUR).floor(DAY))
    )
    past, coming = (by_step(hourly, winter) for winter in winters)
    sheets = {"customer_id": names, "heat_pump_power_kw": np.nanmax(past["heat_pump_kw"], axis=0)}
    told = pd.DataFrame(sheets).reindex(columns=["customer_id", *TYPE.columns])
    enrolled = with_defaults(told.assign(**TYPE.guesses(Arrays(**told))))
    homes = Homes(Fleet.from_frame(enrolled), has_meter)
    for _ in homes.live(winters[0], past, learns=True):
        pass
    fleet, logs, count, errors = homes.fleet, plain_fit(past, power), 4 * HOURS[-1], []
    for step, state in enumerate(homes.live(winters[1], coming, keeps_learning), start=1):
        if step % STEPS_PER_HOUR == 0 and step + count <= winters[1].steps:
            ahead = {name: values[step : step + count] for name, values in coming.items()}
            errors.append(homes.forecast_c(state, ahead) - ahead["room_c"])
    found = {"COP": fleet.heat_pump_cop, "R": fleet.room_resistance_c_kw}
    found |= {"C": fleet.room_capacitance_kwh_c, "margin": fleet.comfort_margin_c}
    found |= dict(zip(("plain R", "plain C"), np.exp(logs), strict=True))
    for hours in HOURS:
        plain = plain_errors(coming, logs, power, hours)
        both = np.array([plain, np.array(errors)[:, 4 * hours - 1]])
        # Where a forecast of flexbid's is missing and the plain one is not, that is an error.
        assert not (np.isnan(both[1]) & ~np.isnan(plain)).any()
        rmse = np.sqrt(np.nanmean(np.where(np.isnan(plain), np.nan, both**2), axis=1))
        found |= {f"plain {hours} h": rmse[0], f"{hours} h": rmse[1]}
    table = pd.DataFrame(found, names)
    table["less after 4 h"] = 1 - table["4 h"] / table["plain 4 h"]
    table.loc["mean"] = table.mean()
    return table


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("--year", type=int, default=2024, help="in which the first winter begins")
    parser.add_argument("--no-heat-meter", action="store_true", help="for both models")
    parser.add_argument("--keep-learning", action="store_true", help="daily, in the second winter")
    options = parser.parse_args()
    table = scored(
        read(options.data), options.year, not options.no_heat_meter, options.keep_learning
    )
    print(table.to_string(float_format="{:.3f}".format))


if __name__ == "__main__":
    main()
