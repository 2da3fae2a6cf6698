"""Some days of a workspace's simulated homes, and one way to score what is done with them."""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import date
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd

from domain.config import Workspace
from domain.devices.fleet import Fleet
from domain.devices.link import FleetState, SetPoints
from domain.devices.stays import ev_target_kwh
from domain.devices.types.boiler import BOILER_EFFICIENCY, Boilers
from domain.devices.types.heat_pump import room_kwh_per_c
from domain.schemas.delivery import TRUE
from domain.timegrid import DAY, STEP_H, Grid
from tasks.data.charges import charges_for
from tasks.world.simulation import Simulation, simulation
from warehouse.inputs.view import LATEST, as_of

DAY_AHEAD = "day_ahead_eur_mwh"
LEVELS = ("ev_kwh", "room_c", "battery_kwh", "boiler_c")
COLUMNS = (
    *LEVELS,
    *("net_kw", "load_kw", "pv_available_kw", "ev_kw", "heat_pump_kw", "battery_kw", "boiler_kw"),
    *("ev_discharge_kw", "battery_discharge_kw"),
    *("ev_plugged", "ev_leaves", "occupied", "programme", "cooling"),
)
SHORT_KWH, WORSE_OFF_EUR = 0.1, 0.05

Trace = dict[str, np.ndarray]
"""COLUMNS of the telemetry, by step and home."""


@dataclass(frozen=True)
class Week:
    workspace: Workspace
    fleet: Fleet
    first: date
    last: date

    @classmethod
    def of(cls, workspace: Workspace, first: date, days: int, homes: int | None = None) -> Self:
        with as_of(workspace.database, workspace.rules.grid(first).start) as view:
            fleet = view.supplied().only(slice(homes))
        return cls(workspace, fleet, first, first + (days - 1) * DAY)

    @cached_property
    def grid(self) -> Grid:
        return self.workspace.rules.grid(self.first, self.last)

    @property
    def weeks(self) -> float:
        return (self.last - self.first + DAY) / (7 * DAY)

    @cached_property
    def day_ahead_eur_mwh(self) -> np.ndarray:
        return self.series(DAY_AHEAD)

    @cached_property
    def charges_eur_mwh(self) -> np.ndarray:
        return self.charges_over(self.grid)

    @cached_property
    def uncontrolled(self) -> Trace:
        return self.live(lambda state: None)

    def series(self, name: str) -> np.ndarray:
        with as_of(self.workspace.database, LATEST) as view:
            return view.series([name], self.grid)[name].ffill().bfill().to_numpy()

    def charges_over(self, grid: Grid) -> np.ndarray:
        """On an imported MWh, by step and home."""
        charges = charges_for(self.workspace, self.fleet.index, self.first, grid)
        return charges.regular_eur_mwh[:, charges.tariff_of_home]

    def simulated(self) -> Simulation:
        """The homes as a replay finds them on its first day."""
        with as_of(self.workspace.database, LATEST) as view:
            return simulation(self.workspace, view, self.fleet, "benchmark", self.grid)

    def live(self, decide: Callable[[FleetState], SetPoints | None]) -> Trace:
        link = self.simulated().recorder()
        for _ in range(self.grid.steps):
            link.apply(decide(link.measure()))
        return self.trace(link.telemetry())

    def trace(self, telemetry: pd.DataFrame) -> Trace:
        rows = telemetry.astype({"customer_id": str}).set_index(["time", "customer_id"])
        true = {
            name: rows[TRUE + name].fillna(rows[name]) for name in LEVELS if TRUE + name in rows
        }
        rows = rows.assign(**true).reindex(
            pd.MultiIndex.from_product([self.grid.times, self.fleet.index])
        )
        return {name: rows[name].to_numpy(float).reshape(self.grid.steps, -1) for name in COLUMNS}

    def bill_eur(self, trace: Trace) -> np.ndarray:
        """By home: day-ahead prices, charges and wear. No imbalance counts."""
        eur_per_h = (
            self.day_ahead_eur_mwh[:, None] * trace["net_kw"]
            + self.charges_eur_mwh * np.maximum(trace["net_kw"], 0)
            + self.fleet.battery_wear_eur_mwh * trace["battery_discharge_kw"]
            + self.workspace.config.customers.wear_eur_mwh * trace["ev_discharge_kw"]
        ) / 1000
        return eur_per_h.sum(axis=0) * STEP_H

    def saving_eur(self, trace: Trace) -> np.ndarray:
        """By home. What the stores hold at the end counts at the mean price of an import."""
        fleet, own = self.fleet, self.uncontrolled
        kwh_per_unit = (
            1 / fleet.ev_efficiency,
            room_kwh_per_c(fleet, own["cooling"][-1] > 0),
            1 / fleet.battery_efficiency_in,
            Boilers(fleet).kwh_per_c / BOILER_EFFICIENCY,
        )
        fuller = [trace[name][-1] - own[name][-1] for name in LEVELS]
        refill_eur_mwh = self.day_ahead_eur_mwh.mean() + self.charges_eur_mwh.mean(axis=0)
        stored_eur = np.multiply(fuller, kwh_per_unit).sum(axis=0) * refill_eur_mwh / 1000
        return self.bill_eur(own) - self.bill_eur(trace) + stored_eur

    def score(self, trace: Trace) -> dict[str, float]:
        """The saving, and the service that it must not be bought with."""
        fleet, saving_eur = self.fleet, self.saving_eur(trace)
        is_short = ev_target_kwh(fleet) - trace["ev_kwh"] > SHORT_KWH
        cold_room_c = (fleet.comfort_min_c - trace["room_c"]) * (fleet.heat_pump_power_kw > 0)
        cold_water_c = (fleet.boiler_min_c - trace["boiler_c"]) * (fleet.boiler_power_kw > 0)
        return {
            "saving_eur_home_week": saving_eur.mean() / self.weeks,
            "homes_worse_off": (saving_eur < -WORSE_OFF_EUR).sum(),
            "departures": trace["ev_leaves"].sum(),
            "short_departures": (trace["ev_leaves"] * is_short).sum(),
            "cold_room_c_h": cold_room_c.clip(0).sum() * STEP_H,
            "cold_water_c_h": cold_water_c.clip(0).sum() * STEP_H,
        }
