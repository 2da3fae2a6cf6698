"""From the measured state and a scenario to the stores that a plan can steer."""

from collections import defaultdict
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from domain.config import ControlSettings, Workspace
from domain.customers.charges import Charges
from domain.devices.arrays import Arrays, given
from domain.devices.device_type import Ahead
from domain.devices.fleet import Fleet
from domain.devices.grid_limits import Bounds, GridLimits
from domain.devices.link import FleetState
from domain.devices.metering import Metering
from domain.devices.slots import Slot
from domain.devices.stays import NO_RECOVERY, Expected, Recovery
from domain.devices.stores import Stores
from domain.devices.types import DEVICES
from domain.horizon import Horizon
from domain.markets.control_areas import ANYWHERE, PoolArea
from domain.markets.products import reserves_of
from domain.outlook import Scenarios
from domain.strategies import Strategy
from domain.timegrid import STEP, Calendar
from optimization.homes.connection import behind_connection
from optimization.homes.meters import DOUBT_PER_H, IMPOSED_RISKS, Meters, on_top_eur_mwh
from optimization.model.prices import haste_eur_mwh
from optimization.pools.pooling import Group
from optimization.pools.primary import Slices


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
    charges: Charges | None = None
    sees_homes: bool = True
    missing_charge_eur_kwh: float = ControlSettings().missing_charge_eur_kwh
    doubt_per_h: float = 0.0
    has_timer: bool = False
    one_stay_at_a_time: bool = False
    """Expect no further stay of a car whose departure is not announced."""
    strain_eur_mwh_h: float | None = None
    slices: Slices | None = None
    """The FCR that is sold, if any is."""
    limits: GridLimits | None = None
    area: PoolArea = ANYWHERE
    imposed_risks: float = 1.0

    @classmethod
    def of(
        cls,
        fleet: Fleet,
        scenarios: Scenarios,
        workspace: Workspace,
        strategy: Strategy,
        charges: Charges | None,
    ) -> "Assets":
        config = workspace.config
        return cls(
            fleet,
            scenarios,
            workspace.rules.local_calendar,
            config.control.comfort_margin_c,
            config.customers.wear_eur_mwh,
            steers=strategy.steers,
            charges=charges,
            sees_homes=config.bidding.aggregation in ("local", "central"),
            missing_charge_eur_kwh=config.control.missing_charge_eur_kwh,
            doubt_per_h=0.0 if strategy.foresight else DOUBT_PER_H,
            area=PoolArea.of(workspace.rules, config.reserve.control_area, fleet.control_area),
            imposed_risks=IMPOSED_RISKS if reserves_of(*strategy.markets) else 1.0,
        )

    @property
    def backs_reserve(self) -> np.ndarray:
        """By home."""
        return self.area.holds(self.fleet.control_area) & self.fleet.shows_reserve

    @property
    def backing_sun_share(self) -> float:
        size_kw = self.fleet.pv_kw(1000.0)
        return 1 - float(size_kw @ ~self.backs_reserve / (size_kw.sum() + 1e-9))

    def only(self, homes: np.ndarray | slice) -> "Assets":
        """Some homes without forecasts of their own: no car is expected, and programmes hold."""
        fleet, scenarios = self.fleet.only(homes), self.scenarios
        own = replace(
            scenarios,
            load_kw=scenarios.load_kw * fleet.annual_load_kwh.sum() / self._annual_load_kwh,
            occupied=np.zeros((len(scenarios), 1, 1), bool),
            trips=scenarios.trips.iloc[:0],
            usual_kw=fleet.annual_load_kwh[None],
            leaving=scenarios.leaving and scenarios.leaving.for_others(len(fleet.cars)),
        )
        return replace(
            self,
            fleet=fleet,
            scenarios=own,
            silent=None if self.silent is None else self.silent[homes],
            charges=self.charges.only(homes) if self.charges else None,
            limits=self.limits.only(homes) if self.limits else None,
        )

    def bounds(self, horizon: Horizon) -> Bounds | None:
        """The grid operator's limits, as far as they are known when the horizon begins."""
        if self.limits is None:
            return None
        return self.limits.bounds(self.scenarios.grid.start + pd.Index(horizon.edges) * STEP)

    def homes_kw(self, horizon: Horizon, scenario: int = 0) -> tuple[np.ndarray, np.ndarray]:
        """Household load and available PV, by step of the horizon and home."""
        scenarios = self.scenarios
        load_kw = (
            horizon.mean(self._load_shares).T * horizon.mean(scenarios.load_kw[scenario])[:, None]
        )
        return load_kw, self.fleet.pv_kw(horizon.mean(scenarios.irradiance_w_m2[scenario])[:, None])

    def meters(
        self, horizon: Horizon, load_kw: np.ndarray, sun_kw: np.ndarray, price_eur_mwh: np.ndarray
    ) -> Meters:
        charges, homes = self.charges, len(self.fleet)
        may_curtail = np.full(homes, "pv" in self.steers)
        if charges is not None:
            may_curtail &= charges.follows_market[charges.tariff_of_home]
        if self.silent is not None:
            may_curtail &= ~self.silent
        on_top = on_top_eur_mwh(charges, price_eur_mwh, horizon, homes)
        if not self.fleet.shows_reserve.all():
            starts, sun = horizon.starts(self.scenarios.grid), sun_kw.sum(axis=1)
            metering = Metering(self.fleet.metering, starts, horizon.dt_h, np.ones(len(sun)), sun)
            on_top = metering.on_top_eur_mwh(price_eur_mwh, *on_top)
        return Meters(
            self.fleet,
            load_kw,
            sun_kw,
            price_eur_mwh + haste_eur_mwh(horizon),
            *on_top,
            may_curtail,
            self.sees_homes,
            self.doubt_per_h,
            self.bounds(horizon),
            self.imposed_risks,
        )

    def charges_eur_mwh(self, horizon: Horizon) -> np.ndarray:
        """The homes' mean by step: the regular charge, and that on downward reserve."""
        if (charges := self.charges) is None:
            return np.zeros((2, len(horizon)))
        homes = np.bincount(charges.tariff_of_home, minlength=len(charges.fixed_eur))
        both = np.array([charges.regular_eur_mwh, charges.reserve_eur_mwh])
        return horizon.mean(both @ homes / homes.sum())

    def own_path_kwh(self, tight: Stores, horizon: Horizon, scenario: int = 0) -> np.ndarray:
        """The levels that tightened stores follow if nobody steers them."""
        fleet, path_kwh = self.fleet, tight.uncontrolled_kwh()
        follows = np.isin(tight.kind, fleet.followers)
        if not follows.any():
            return path_kwh
        load_kw, pv_kw = self.homes_kw(horizon, scenario)
        drawn_kw = tight.along_kw(path_kwh) * tight.presence * ~follows
        others_kw = load_kw - pv_kw + tight.by_home(drawn_kw, len(fleet))
        for place in fleet.followers:
            slot, own = fleet.slots[place], tight.kind == place
            homes, level_kwh = tight.home[own], tight.start_kwh[own]
            batteries = slot.view(fleet.only(homes))
            for step, dt_h in enumerate(horizon.dt_h):
                now = Arrays(**{slot.type.level.name: level_kwh})
                wish = slot.type.wish(batteries, now, np.array(np.nan), dt_h)
                power_kw, level_kwh = wish.step(np.clip(-others_kw[step, homes], *wish.wanted_kw))
                path_kwh[step, own] = level_kwh
                others_kw[step, homes] += power_kw
        return path_kwh

    def stores(
        self,
        state: FleetState,
        horizon: Horizon,
        scenario: int = 0,
        warmer_c: np.ndarray | float = 0,
    ) -> Stores:
        """All stores of one scenario, with corridors narrowed backward but not yet forward."""
        fleet, scenarios, parts = self.fleet, self.scenarios, []
        outdoor_c = horizon.mean(scenarios.temperature_c[scenario]) + warmer_c
        for place, slot in enumerate(fleet.slots):
            # The first is there even without stores, to give the empty fleet its shape.
            if place == 0 or fleet.is_present[place]:
                expected = self._expected.get(place)
                ahead = Ahead(
                    horizon,
                    scenarios.grid,
                    self.calendar,
                    outdoor_c,
                    scenarios.occupied[scenario],
                    self,
                    slot.type.name in self.steers,
                    expected and replace(expected, scenario=scenario),
                    self._memory[place],
                )
                own = slot.type.stores(slot.view(fleet), slot.view(state), ahead)
                parts.append(replace(_on_trial(own, fleet, slot), kind=np.full(len(own), place)))
        stores = Stores.join(parts)
        if slices := self.slices:
            stores = slices.cut_from(stores, fleet, horizon.mean(slices.shares))
        if fleet.connection_kw.any():
            stores = behind_connection(stores, fleet, *self.homes_kw(horizon, scenario))
        # A virtual battery is pooled with none but its like.
        stores = replace(stores, group=Group.VIRTUAL * fleet.is_virtual[stores.home])
        if fleet.has_slow_devices:
            is_fast = ~fleet.is_slow[stores.kind, stores.home]
            stores = replace(stores, firm_share=stores.firm_share * is_fast)
        if not self.backs_reserve.all():
            stores = replace(stores, firm_share=stores.firm_share * self.backs_reserve[stores.home])
        alone = ~fleet.is_among(self.steers)[stores.kind]
        alone |= self.silent is not None and self.silent[stores.home]
        if not alone.any():
            return stores
        stores = replace(stores, firm_share=stores.firm_share * ~alone)
        return stores.pinned(alone, self.own_path_kwh(stores.reaching(), horizon, scenario))

    @cached_property
    def _annual_load_kwh(self) -> float:
        return self.fleet.annual_load_kwh.sum() + 1e-9

    @cached_property
    def _load_shares(self) -> np.ndarray:
        """By home and step."""
        usual_kw, shape = self.scenarios.usual_kw, (len(self.fleet), self.scenarios.grid.steps)
        weights = np.ones((shape[0], 1)) if usual_kw is None else usual_kw.T + 1e-9
        return np.broadcast_to(weights / weights.sum(axis=0), shape)

    @cached_property
    def _memory(self) -> dict[int, dict[Any, Any]]:
        return defaultdict(dict)

    @cached_property
    def _expected(self) -> dict[int, Expected]:
        """By a charger's place."""
        trips, leaving, homes = self.scenarios.trips, self.scenarios.leaving, len(self.fleet)
        count = max(trips["scenario"].to_numpy().max(initial=0) + 1, len(self.scenarios))
        found = {}
        for n, place in enumerate(self.fleet.chargers):
            is_own = trips["home"].to_numpy() // homes == n
            own = {name: values.to_numpy()[is_own] for name, values in trips.items()}
            own["home"] %= homes
            drivers = leaving and leaving.only(slice(n * homes, (n + 1) * homes))
            found[place] = Expected(own, 0, count, drivers, self.one_stay_at_a_time)
        return found


def _on_trial(stores: Stores, fleet: Fleet, slot: Slot) -> Stores:
    """A device may be asked for more than its fit now, or one that is too low would stay so."""
    if (share := given(fleet, f"{slot.name}_trial_share", None)) is None:
        return stores
    most_kw = stores.charge_max_kw.astype(float)
    most_kw[0] *= share[stores.home]
    return replace(stores, charge_max_kw=most_kw)
