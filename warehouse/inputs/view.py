"""As-of reads: the warehouse as it stood at one instant. Forecasts and plans see nothing else."""

import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from domain.customers.tariffs import NO_TARIFF
from domain.devices.fleet import Fleet
from domain.devices.grid_limits import SIGNAL_KEYS
from domain.errors import InputError
from domain.markets.grid_services import FLEXIBILITY
from domain.markets.ladder import SHARES
from domain.markets.primary import FREQUENCY, NOMINAL_HZ
from domain.markets.products import (
    CONTINUOUS,
    CONTROLS_PER_STEP,
    SECONDARY_ENERGY,
    Reserve,
    positions_kw,
)
from domain.markets.series import ESTIMATES
from domain.sample import Sample
from domain.timegrid import DAY, STEP, STEP_MINUTES, Grid
from warehouse.database import (
    NEWEST_BIDS,
    STANDING,
    Connection,
    newest,
    query,
    reading,
    scalar,
)
from warehouse.inputs import readings
from warehouse.inputs.set_aside import sound

LATEST = pd.Timestamp("2200-01-01", tz="UTC")
LONGEST_INTERVAL = 31 * DAY


@contextmanager
def as_of(path: Path, cutoff: pd.Timestamp) -> Iterator["View"]:
    with reading(path) as connection:
        yield View(connection, cutoff)


@dataclass(frozen=True)
class View:
    _connection: Connection
    cutoff: pd.Timestamp
    last_batch_id: int | None = None
    """Leaves out the series and readings that were loaded later, whenever they became known."""

    def fleet(self) -> Fleet:
        homes = query(
            self._connection,
            f"SELECT * FROM homes WHERE known_at <= ? {newest('customer_id')} ORDER BY customer_id",
            self.cutoff,
        )
        if not homes.empty:
            return Fleet.from_frame(homes)
        if scalar(self._connection, "SELECT count(*) FROM homes"):
            raise InputError(f"No home was enrolled yet at {self.cutoff:%Y-%m-%d %H:%M} UTC.")
        raise InputError("There is no fleet. Ingest a fleet file, or run `flexbid fleet generate`.")

    def supplied(self, when: pd.Timestamp | None = None) -> Fleet:
        """The fleet without the homes that have contracts, but none that runs then or now."""
        return self.sample(sys.maxsize, when).whole

    def sample(self, count: int, when: pd.Timestamp | None = None) -> Sample:
        """Of the supplied homes."""
        fleet, when = self.fleet(), when or self.cutoff
        outside = query(
            self._connection,
            f"""SELECT customer_id FROM (FROM contracts {newest("customer_id, valid_from")})
                GROUP BY ALL HAVING NOT coalesce(
                    arg_max(tariff <> $2 AND coalesce(ends > $1, true), starts)
                    FILTER (starts <= $1), false)""",
            when,
            NO_TARIFF,
        )
        if (is_outside := fleet.index.isin(outside["customer_id"])).all():
            raise InputError(f"No home has a contract at {when:%Y-%m-%d %H:%M} UTC.")
        return Sample.of(fleet, ~is_outside, count)

    def series(self, names: Sequence[str], grid: Grid, estimates: bool = True) -> pd.DataFrame:
        """Quarter-hourly values, NaN where there is none. Shorter intervals are averaged.

        With `estimates`, those stand in for the binding prices that are missing.
        """
        if stand_ins := {
            name: ESTIMATES[name] for name in names if estimates and name in ESTIMATES
        }:
            both = self.series(list(dict.fromkeys([*names, *stand_ins.values()])), grid, False)
            return both.fillna({name: both[other] for name, other in stand_ins.items()})[
                list(names)
            ]
        rows = self._connection.execute(
            f"""
            WITH versions AS NOT MATERIALIZED (
                SELECT list_position($names, name) - 1 AS position, time,
                       minutes, value, known_at, batch_id,
                       floor((epoch_us(time) - epoch_us($start)) / 6e7 / $step)::INTEGER AS step
                FROM series
                WHERE name IN (SELECT unnest($names)) AND known_at <= $cutoff
                  AND time >= $earliest AND time < $end
                  AND batch_id <= coalesce($batch, batch_id)
            )
            SELECT position, step, greatest(round(minutes / $step), 1)::INTEGER AS steps, value
            FROM (
                SELECT * EXCLUDE time FROM versions WHERE minutes >= $step
                UNION ALL
                SELECT position, minutes, avg(value ORDER BY value),
                       max(known_at), max(batch_id), step
                FROM (FROM versions WHERE minutes < $step {newest("position, time, minutes")})
                GROUP BY position, step, minutes
            ) ORDER BY known_at, batch_id, step""",
            {
                "names": list(names),
                "start": grid.start,
                "end": grid.end,
                "earliest": grid.start - LONGEST_INTERVAL,
                "step": STEP_MINUTES,
                "cutoff": self.cutoff,
                "batch": self.last_batch_id,
            },
        ).fetchnumpy()
        lengths = rows["steps"]
        row = np.repeat(np.arange(len(lengths)), lengths)
        step = rows["step"][row] + np.arange(len(row)) - (np.cumsum(lengths) - lengths)[row]
        inside = (step >= 0) & (step < grid.steps)
        values = np.full((grid.steps, len(names)), np.nan)
        # Of several versions of a step, the last one assigned is the newest.
        values[step[inside], rows["position"][row[inside]]] = rows["value"][row[inside]]
        return pd.DataFrame(values, index=grid.times, columns=list(names))

    def load_kw(self, fleet: Fleet, grid: Grid) -> np.ndarray:
        """In a home without devices and PV, the grid meter stands in for the household's."""
        load_kw = self._by_step_and_home("readings", "load_kw", fleet, grid)
        is_plain = ~np.any(fleet.sizes_kw, axis=0)
        if is_plain.any() and scalar(self._connection, "SELECT EXISTS (FROM net_readings)"):
            gaps = np.isnan(load_kw) & is_plain
            if gaps.any():
                return np.where(gaps, np.maximum(self.net_kw(fleet, grid), 0), load_kw)
        return load_kw

    def net_kw(self, fleet: Fleet, grid: Grid) -> np.ndarray:
        return self._by_step_and_home("net_readings", "net_kw", fleet, grid)

    def called_kw(self, grid: Grid) -> pd.DataFrame:
        """The operator's tertiary calls, by quarter-hour and product."""
        rows = query(
            self._connection,
            f"""SELECT product, time, {STEP_MINUTES} AS minutes, quantity_mw FROM activations
                WHERE known_at <= ? AND time >= ? AND time < ? {newest("product, time")}""",
            self.cutoff,
            grid.start,
            grid.end,
        )
        return positions_kw(rows, grid.times).fillna(0)

    def dimmings(self, grid: Grid) -> pd.DataFrame:
        """The signals that touch the grid."""
        return query(
            self._connection,
            f"""FROM (FROM dimmings WHERE known_at <= ? {newest(", ".join(SIGNAL_KEYS))})
                WHERE time < ? AND ends > ? ORDER BY ALL""",
            *(self.cutoff, grid.end, grid.start),
        )

    def occupied(self, fleet: Fleet, grid: Grid) -> np.ndarray:
        return self._by_step_and_home("occupancy", "occupied", fleet, grid)

    def sessions(self, fleet: Fleet, grid: Grid) -> pd.DataFrame:
        """Sessions that touch the grid. One that is still running has no plug_out.

        `home` is the place in `Fleet.cars`.
        """
        readings.register_positions(self._connection, fleet)
        # Without this bound, the versions of all sessions ever stored would be sorted.
        earliest_us = scalar(
            self._connection,
            """SELECT epoch_us(coalesce(min(plug_in), $1)) FROM sessions
               WHERE coalesce(plug_out, departure) >= $1""",
            grid.start,
        )
        return query(
            self._connection,
            f"""
            WITH known AS (
                SELECT home + {len(fleet)} * (list_position($5, charger) - 1) AS home, plug_in,
                       coalesce(plug_out, departure) AS plug_out, departure, energy_kwh
                FROM {sound("sessions", "$1")} JOIN positions USING (customer_id)
                WHERE known_at <= $1 AND plug_in <= $1 AND plug_in >= $4
                {newest("customer_id, plug_in")}
            )
            SELECT home, plug_in, if(plug_out <= $1, plug_out, NULL) AS plug_out,
                   departure, energy_kwh
            FROM known WHERE home IS NOT NULL AND known.plug_out >= $2 AND plug_in < $3
            ORDER BY home, plug_in""",
            self.cutoff,
            grid.start,
            grid.end,
            pd.Timestamp(earliest_us, unit="us", tz="UTC"),
            [slot.number for slot in fleet.chargers.values()],
        )

    def positions_kw(self, strategy: str, grid: Grid, free_bids: bool = True) -> pd.DataFrame:
        """By quarter-hour and product, NaN where nothing is traded yet.

        Until its results are out a bid counts in full, so that no later one sells the same kW.
        With `free_bids`, so does the energy that is bid beyond the capacity sold.
        A continuous order counts only as far as it is filled.
        """
        orders = query(
            self._connection,
            f"""WITH own AS (SELECT $1 AS strategy), cleared AS (
                    FROM awards SEMI JOIN own USING (strategy)
                    WHERE known_at <= $2 AND time >= $3 AND time < $4 AND {STANDING}
                ), standing AS (
                    FROM bids SEMI JOIN own USING (strategy)
                    WHERE known_at < $2 AND time >= $3 AND time < $4
                    AND auction <> '{SECONDARY_ENERGY}' AND {STANDING} {NEWEST_BIDS}
                )
                SELECT product, time, minutes, quantity_mw FROM cleared
                WHERE auction <> '{CONTINUOUS}'
                UNION ALL SELECT product, time, minutes, quantity_mw
                FROM standing ANTI JOIN cleared USING (auction, product, time)
                WHERE auction <> '{CONTINUOUS}'
                UNION ALL SELECT 'intraday', time, {STEP_MINUTES}, quantity_mw FROM fills
                WHERE strategy = $1 AND known_at <= $2 AND time >= $3 AND time < $4 AND {STANDING}
                UNION ALL SELECT '{FLEXIBILITY}', time, {STEP_MINUTES},
                                 if(direction = 'up', -called_kw, called_kw) / 1000
                FROM dispatches WHERE strategy = $1 AND known_at <= $2 AND time >= $3
                AND time < $4 AND called_kw > 0 ORDER BY ALL""",
            strategy,
            self.cutoff,
            grid.start.floor("h"),
            grid.end,
        )
        sold_kw = positions_kw(orders, grid.times)
        if free_bids and len(renewed := self.energy_bids(strategy, grid)):
            return np.fmax(sold_kw, positions_kw(renewed, grid.times))
        return sold_kw

    def fills(self, strategy: str, grid: Grid) -> pd.DataFrame:
        """Of continuous orders, by quarter-hour."""
        return query(
            self._connection,
            f"""SELECT time, quantity_mw, price_eur FROM fills WHERE strategy = ? AND known_at <= ?
                AND time >= ? AND time < ? AND quantity_mw <> 0 AND {STANDING} ORDER BY time""",
            strategy,
            self.cutoff,
            grid.start,
            grid.end,
        ).set_index("time")

    def rungs(self, strategy: str, grid: Grid) -> pd.DataFrame:
        """The offers with an energy price that stand: the newest energy bids, or without any the
        cheapest capacity bids, up to what was awarded.
        """
        carried, renewed = self._awarded_rungs(strategy, grid), self.energy_bids(strategy, grid)
        if renewed.empty:
            return carried
        keys = (pd.MultiIndex.from_frame(rows[["product", "time"]]) for rows in (carried, renewed))
        kept = carried[~next(keys).isin(next(keys))]
        return pd.concat([kept, renewed[carried.columns]], ignore_index=True)

    def energy_bids(
        self, strategy: str, grid: Grid, auction: str = SECONDARY_ENERGY
    ) -> pd.DataFrame:
        """The newest for each period."""
        return query(
            self._connection,
            f"""SELECT product, time, minutes, energy_price_eur, quantity_mw FROM bids
                WHERE strategy = ? AND known_at < ? AND time >= ? AND time < ?
                AND auction = ? AND {STANDING} {NEWEST_BIDS} ORDER BY ALL""",
            *(strategy, self.cutoff, grid.start, grid.end, auction),
        )

    def _awarded_rungs(self, strategy: str, grid: Grid) -> pd.DataFrame:
        return query(
            self._connection,
            f"""WITH offers AS (
                    FROM bids WHERE strategy = $1 AND known_at < $2 AND time >= $3 AND time < $4
                    AND energy_price_eur IS NOT NULL AND quantity_mw > 0
                    AND auction <> '{SECONDARY_ENERGY}'
                    AND {STANDING} {NEWEST_BIDS}
                ), cleared AS (
                    SELECT auction, product, time, quantity_mw AS awarded_mw FROM awards
                    WHERE strategy = $1 AND known_at <= $2 AND time >= $3 AND {STANDING}
                )
                SELECT product, time, energy_price_eur, greatest(0, least(quantity_mw,
                    awarded_mw + quantity_mw - sum(quantity_mw) OVER (
                        PARTITION BY product, time ORDER BY price_eur, energy_price_eur
                        ROWS UNBOUNDED PRECEDING
                    ))) AS quantity_mw
                FROM offers LEFT JOIN cleared USING (auction, product, time) ORDER BY ALL""",
            strategy,
            self.cutoff,
            grid.start,
            grid.end,
        ).query("quantity_mw > 0")

    def merit_eur_mwh(self, reserve: Reserve, grid: Grid) -> np.ndarray:
        """By quarter-hour and SHARES, with NaN where no bids are known."""
        rows = query(
            self._connection,
            f"""SELECT time, minutes, list(price_eur_mwh ORDER BY share) AS prices FROM (
                    FROM merit_orders WHERE product = ? AND known_at <= ? AND time >= ? AND time < ?
                    {newest("time, share")}
                ) GROUP BY ALL ORDER BY time""",
            reserve.name,
            self.cutoff,
            grid.start - DAY,
            grid.end,
        )
        found = np.full((grid.steps, len(SHARES)), np.nan)
        for time, minutes, prices in rows.itertuples(index=False):
            first = grid.floor(time)
            found[max(first, 0) : max(first + minutes // STEP_MINUTES, 0)] = prices
        return found

    def signal(self, grid: Grid) -> tuple[np.ndarray, np.ndarray]:
        """The AGC signal recorded over `grid`, with NaN for gaps, and all undated recordings."""
        rows = query(
            self._connection,
            f"""SELECT name = 'recorded' AS dated, time, value FROM signals
                WHERE known_at <= ? AND name <> '{FREQUENCY}'
                AND (name <> 'recorded' OR time >= ? AND time < ?)
                {newest("name, time")} ORDER BY name, time""",
            self.cutoff,
            grid.start,
            grid.end,
        )
        return _by_slot(rows[rows["dated"]], grid), rows["value"][~rows["dated"]].to_numpy(float)

    def frequency_hz(self, grid: Grid) -> np.ndarray:
        """By ten seconds, with NaN for gaps. It is stored as its distance from the nominal one."""
        rows = query(
            self._connection,
            f"""SELECT time, value FROM signals WHERE known_at <= ? AND name = '{FREQUENCY}'
                AND time >= ? AND time < ? {newest("name, time")}""",
            *(self.cutoff, grid.start, grid.end),
        )
        return NOMINAL_HZ + _by_slot(rows, grid)

    def last_telemetry(self, strategy: str, fleet: Fleet, time: pd.Timestamp) -> pd.DataFrame:
        """For each home, its row for the step that ended at `time`, or NaN."""
        rows = query(
            self._connection,
            "SELECT * FROM telemetry WHERE strategy = ? AND time = ? AND known_at <= ?",
            strategy,
            time - STEP,
            self.cutoff,
        )
        return rows.set_index("customer_id").reindex(fleet.index)

    def _by_step_and_home(self, table: str, column: str, fleet: Fleet, grid: Grid) -> np.ndarray:
        source = readings.Source(self._connection, table, column, self.cutoff, self.last_batch_id)
        return source.by_step_and_home(fleet, grid)


def _by_slot(rows: pd.DataFrame, grid: Grid) -> np.ndarray:
    found = np.full(grid.steps * CONTROLS_PER_STEP, np.nan)
    found[(rows["time"] - grid.start) // (STEP / CONTROLS_PER_STEP)] = rows["value"]
    return found
