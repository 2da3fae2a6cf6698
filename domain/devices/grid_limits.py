"""What the grid operator has set: dimming signals for homes, and limits for grid locations."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd
from scipy import sparse

from domain.devices.dimming import Floors
from domain.devices.fleet import HOURS_PER_YEAR, Fleet

DIMMINGS, LOCATION_LIMITS = "dimmings", "location_limits"
SIGNAL_KEYS = ("customer_id", "grid_location", "time", "reported")
# A signal has this in place of a customer or a location that it does not name.
ANY = ""
IMPORT, EXPORT = 0, 1
LIMIT_COLUMNS = ("max_import_kw", "max_export_kw")
# So much above a limit is rounding.
EXCESS_KW = 0.05


@dataclass(frozen=True)
class Locations:
    """Which homes share a grid location."""

    of_home: np.ndarray
    names: pd.Index

    @classmethod
    def of(cls, grid_location: np.ndarray) -> Self:
        codes, names = pd.factorize(grid_location)
        return cls(codes, pd.Index(names))

    def only(self, homes: np.ndarray | slice) -> Self:
        return type(self)(self.of_home[homes], self.names)

    def total(self, values: np.ndarray) -> np.ndarray:
        """For values with the homes last, and at most one axis before them."""
        return (self._member @ values.T).T

    @cached_property
    def _member(self) -> sparse.csc_array:
        count = len(self.of_home)
        cells = np.ones(count), self.of_home, np.arange(count + 1)
        return sparse.csc_array(cells, (len(self.names), count))


@dataclass(frozen=True)
class Bounds:
    """The limits in each step of a plan."""

    floors: Floors
    dim_kw: np.ndarray
    """By step and home."""
    locations: Locations
    limit_kw: np.ndarray
    """By IMPORT or EXPORT, step and location. Infinite without a limit."""

    @cached_property
    def is_dimmed(self) -> np.ndarray:
        """By home, like `is_limited`: at any time."""
        return ~np.isnan(self.dim_kw).all(axis=0) & self.floors.covers.any(axis=0)

    @cached_property
    def is_limited(self) -> np.ndarray:
        return np.isfinite(self.limit_kw).any(axis=(0, 1))[self.locations.of_home]


@dataclass(frozen=True)
class GridLimits:
    """Each version of a row stands from its `known_at` until its `replaced_at`."""

    dimmings: pd.DataFrame
    limits: pd.DataFrame
    index: pd.Index
    dimmable: np.ndarray
    floors: Floors
    locations: Locations
    share: np.ndarray
    """Each home's part of its location by size. Some of the homes get their parts of its limit."""
    weights: np.ndarray

    @classmethod
    def of(cls, fleet: Fleet, dimmings: pd.DataFrame, limits: pd.DataFrame) -> Self:
        locations = Locations.of(fleet.grid_location)
        size_kw = fleet.annual_load_kwh / HOURS_PER_YEAR + sum(fleet.sizes_kw) + 1e-9
        share = size_kw / locations.total(size_kw)[locations.of_home]
        homes = fleet.index, fleet.dimmable, Floors.of(fleet), locations
        return cls(dimmings, limits, *homes, share, np.ones(len(fleet)))

    def only(self, homes: np.ndarray | slice | None, weights: np.ndarray | float = 1.0) -> Self:
        """For some homes, each of which stands for `weights` like it."""
        if homes is None:
            return self
        return replace(
            self,
            index=self.index[homes],
            dimmable=self.dimmable[homes],
            floors=self.floors.only(homes, weights),
            locations=self.locations.only(homes),
            share=self.share[homes] * weights,
            weights=self.weights[homes] * weights,
        )

    def bounds(self, edges: pd.DatetimeIndex) -> Bounds | None:
        """For the steps between the edges, as known at the first. None if nothing binds."""
        dimmings, limits = (_known(rows, edges[0]) for rows in (self.dimmings, self.limits))
        dim_kw = dim_limits_kw(dimmings, self.index, self.dimmable, self.locations, edges)
        share = self.locations.total(self.share).round(9).clip(1e-9)
        limit_kw = location_limits_kw(limits, self.locations, edges) * share
        found = Bounds(self.floors, dim_kw * self.weights, self.locations, limit_kw)
        return found if (found.is_dimmed | found.is_limited).any() else None


def dim_limits_kw(
    signals: pd.DataFrame,
    index: pd.Index,
    dimmable: np.ndarray,
    locations: Locations,
    edges: pd.DatetimeIndex,
) -> np.ndarray:
    """By step and home: the lowest limit of the signals that touch the step, or NaN.

    What a home's own control box reports holds whatever the fleet file says.
    """
    limit_kw = signals["limit_kw"].fillna(0).to_numpy(float)
    is_home, is_placed = ((signals[n] != ANY).to_numpy() for n in ("customer_id", "grid_location"))
    home, is_reported = (
        index.get_indexer(signals["customer_id"]),
        signals["reported"].to_numpy(bool),
    )

    def lowest_kw(chosen: np.ndarray, column: np.ndarray, count: int) -> np.ndarray:
        return _lowest(signals, limit_kw, np.where(chosen, column, -1), count, edges)

    place = locations.names.get_indexer(signals["grid_location"])
    wide_kw = np.fmin(
        lowest_kw(~is_home & ~is_placed, np.zeros_like(home), 1),
        lowest_kw(~is_home & is_placed, place, len(locations.names)),
    )
    found_kw = np.fmin(wide_kw[:, locations.of_home], lowest_kw(is_home, home, len(index)))
    return np.fmin(np.where(dimmable, found_kw, np.nan), lowest_kw(is_reported, home, len(index)))


def dimmed_in(signals: pd.DataFrame, fleet: Fleet, edges: pd.DatetimeIndex) -> np.ndarray | None:
    """`dim_limits_kw` for a whole fleet, or None without signals."""
    if signals.empty:
        return None
    locations = Locations.of(fleet.grid_location)
    return dim_limits_kw(signals, fleet.index, fleet.dimmable, locations, edges)


def location_limits_kw(
    limits: pd.DataFrame, locations: Locations, edges: pd.DatetimeIndex
) -> np.ndarray:
    """By IMPORT or EXPORT, step and location: the lowest limit that touches the step."""
    place, count = locations.names.get_indexer(limits["grid_location"]), len(locations.names)
    found_kw = np.array(
        [_lowest(limits, limits[n].to_numpy(float), place, count, edges) for n in LIMIT_COLUMNS]
    )
    return np.where(np.isnan(found_kw), np.inf, found_kw)


def _known(rows: pd.DataFrame, time: pd.Timestamp) -> pd.DataFrame:
    return rows[(rows["known_at"] <= time) & ~(rows["replaced_at"] <= time)]


def _lowest(
    rows: pd.DataFrame, values: np.ndarray, column: np.ndarray, count: int, edges: pd.DatetimeIndex
) -> np.ndarray:
    """By step and column. A row whose column is negative is left out."""
    found, marks = np.full((len(edges) - 1, count), np.nan), edges.as_unit("us").asi8
    if (column >= 0).any():
        start, end = (pd.DatetimeIndex(rows[n]).as_unit("us").asi8 for n in ("time", "ends"))
        touches = (start < marks[1:, None]) & (end > marks[:-1, None])
        step, row = np.nonzero(touches & (column >= 0) & (start < end))
        np.fmin.at(found, (step, column[row]), values[row])
    return found
