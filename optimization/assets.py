"""From the measured state and a scenario to the stores that a plan can steer."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from domain.config import Workspace
from domain.devices import NO_RECOVERY, Recovery, Stays, ev_stores, heat_pump_stores
from domain.fleet import Fleet
from domain.link import FleetState
from domain.outlook import Scenarios
from domain.products import DEVICES
from domain.stores import Stores
from domain.strategies import Strategy
from domain.timegrid import STEP_H, STEPS_PER_HOUR, Calendar
from optimization.horizon import Horizon


@dataclass(frozen=True)
class Assets:
    fleet: Fleet
    scenarios: Scenarios
    calendar: Calendar
    comfort_margin_c: float = 0.0
    wear_eur_mwh: float = 0.0
    recovery: Recovery = NO_RECOVERY
    silent: np.ndarray | None = None
    """The homes that cannot be reached. They are expected to follow their own controls."""
    steers: tuple[str, ...] = DEVICES

    @classmethod
    def of(
        cls,
        fleet: Fleet,
        scenarios: Scenarios,
        workspace: Workspace,
        strategy: Strategy,
        silent: np.ndarray | None = None,
    ) -> "Assets":
        config = workspace.config
        margin_c, wear = config.control.comfort_margin_c, config.customers.wear_eur_mwh
        calendar = workspace.rules.local_calendar
        return cls(
            fleet, scenarios, calendar, margin_c, wear, silent=silent, steers=strategy.steers
        )

    def with_sun(self, load_kw: np.ndarray, pv_kw: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The fixed load and the PV that can be curtailed."""
        return (load_kw, pv_kw) if "pv" in self.steers else (load_kw - pv_kw, 0 * pv_kw)

    def stores(
        self,
        state: FleetState,
        horizon: Horizon,
        scenario: int = 0,
        warmer_c: np.ndarray | float = 0,
    ) -> Stores:
        """All stores of one scenario, with corridors narrowed backward but not yet forward."""
        now = horizon.edges[0]
        comfort = horizon.at_ends(self._programme | self.scenarios.occupied[scenario])
        # Whoever is at home now is taken to stay for the hour.
        comfort[horizon.edges[:-1] < now + STEPS_PER_HOUR] |= state.occupied
        outdoor_c = horizon.mean(self.scenarios.temperature_c[scenario]) + warmer_c
        dt_h, fleet = horizon.dt_h, self.fleet
        stores = Stores.join(
            [
                ev_stores(
                    fleet,
                    self._stays(state, horizon, scenario),
                    dt_h,
                    self.wear_eur_mwh,
                    self.recovery,
                ),
                heat_pump_stores(
                    fleet,
                    state.room_c,
                    state.cooling,
                    outdoor_c,
                    comfort,
                    dt_h,
                    self.comfort_margin_c * ("heat_pump" in self.steers),
                ),
            ]
        )
        alone = ~np.isin(DEVICES, self.steers)[stores.kind]
        alone |= self.silent is not None and self.silent[stores.home]
        if not alone.any():
            return stores
        stores = replace(stores, firm_share=stores.firm_share * ~alone)
        return stores.pinned(alone, stores.reaching())

    @cached_property
    def _programme(self) -> np.ndarray:
        return self.fleet.programme(self.scenarios.grid, self.calendar)

    @cached_property
    def _trips(self) -> dict[str, np.ndarray]:
        return {name: values.to_numpy() for name, values in self.scenarios.trips.items()}

    def _stays(self, state: FleetState, horizon: Horizon, scenario: int) -> Stays:
        """The cars that are plugged in, then those expected."""
        now, trips = horizon.edges[0], self._trips
        home, arrival, departure = trips["home"], trips["arrival"], trips["departure"]
        chosen = self._consistent_scenario(state, now, scenario)
        # A car that is later than in all its scenarios is expected with the next step.
        arrival_h = np.maximum(arrival - now, 1) * STEP_H
        departure_h = (departure - now) * STEP_H
        expected = (
            (trips["scenario"] == chosen[home])
            & (arrival < horizon.edges[-1])
            & np.where(
                state.ev_plugged[home],
                (arrival > now) & (arrival_h >= state.ev_departure_h[home]),
                (arrival > now) | (departure - now > now - arrival),
            )
        )
        present, coming = np.flatnonzero(state.ev_plugged), home[expected]
        used_kwh = trips["energy_kwh"][expected] * self.fleet.ev_efficiency[coming]
        return Stays(
            home=np.concatenate([present, coming]),
            arrival_h=np.concatenate([np.zeros(len(present)), arrival_h[expected]]),
            departure_h=np.concatenate([state.ev_departure_h[present], departure_h[expected]]),
            level_kwh=np.concatenate(
                [state.ev_kwh[present], np.maximum(self.fleet.ev_target_kwh[coming] - used_kwh, 0)]
            ),
        )

    def _consistent_scenario(self, state: FleetState, now: int, preferred: int) -> np.ndarray:
        """Per home, the first scenario from `preferred` on in which the car is where it is now."""
        trips = self._trips
        count = max(trips["scenario"].max(initial=0) + 1, len(self.scenarios))
        plugged = np.zeros((count, len(self.fleet)), dtype=bool)
        running = (trips["arrival"] <= now) & (now < trips["departure"])
        plugged[trips["scenario"][running], trips["home"][running]] = True
        agrees = np.roll(plugged == state.ev_plugged, -preferred, axis=0)
        return (agrees.argmax(axis=0) + preferred) % count
