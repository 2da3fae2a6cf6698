"""Homes run through past days, by the planners that steer them live or by their own controls."""

from dataclasses import dataclass, fields, replace

import numpy as np

from domain.devices.link import FleetState
from domain.devices.stores import Stores
from domain.devices.types import TYPES
from domain.horizon import Horizon
from domain.timegrid import STEP, STEP_H, STEPS_PER_HOUR
from optimization.homes.connection import limited_kw
from optimization.homes.meters import Meters
from optimization.homes.own import plan_homes
from optimization.pools.assets import Assets

# A day's plan looks this far into the next, whose prices are out by then.
AHEAD_HOURS = 24
MONEY = ("supply", "exports", "charges", "wear", "stored")
ENERGY = ("import_kwh", "export_kwh")


class _EachByItself(Meters):
    """No pool is there to plan the homes whose meter makes no difference."""

    def has_own_plan(self, stores: Stores) -> np.ndarray:
        return np.ones(len(stores), bool)


@dataclass
class Operation:
    """Each day is planned once, on what happened, and begins where the one before has ended."""

    assets: Assets
    price_eur_mwh: np.ndarray
    refill_eur_mwh: np.ndarray
    """By home: the mean price of an import, by which stored energy is valued."""
    is_steered: bool
    _until: int = -1
    _left: tuple[Stores, np.ndarray, np.ndarray] | None = None
    """Of the last day: its stores at rest, their last levels, and which were there at its end."""

    def run(self, day: slice, cools: bool) -> np.ndarray:
        """MONEY as costs in EUR, and then ENERGY, by home. `day` holds steps of the scenarios."""
        assets, steps = self.assets, day.stop - day.start
        later = day.stop + np.append(1, STEPS_PER_HOUR * np.arange(1, AHEAD_HOURS + 1))
        edges = np.append(np.arange(day.start, day.stop + 1), later)
        horizon = Horizon(edges, np.arange(len(edges) - 1))
        if day.start != self._until:
            self._left = None
        resting = assets.stores(self._state(day.start, cools), horizon)
        stores = replace(resting, start_kwh=self._start_kwh(resting)).reaching()
        load_kw, sun_kw = assets.homes_kw(horizon)
        meters = assets.meters(horizon, load_kw, sun_kw, horizon.mean(self.price_eur_mwh))
        if self.is_steered:
            own = {each.name: getattr(meters, each.name) for each in fields(meters)}
            plan = plan_homes(stores, _EachByItself(**own))
            power_kw, level_kwh = plan.power_kw, plan.level_kwh
        else:
            level_kwh = assets.own_path_kwh(stores, horizon)
            power_kw = stores.along_kw(level_kwh)
        pv_kw, net_kw = limited_kw(stores, assets.fleet, power_kw, load_kw, sun_kw)
        if self.is_steered:
            # PV gives way to a negative price, at the meter or behind it.
            spare_kw = np.clip(-net_kw, 0, pv_kw) * (meters.export_eur_mwh < 0)
            net_kw += np.where(meters.import_eur_mwh < 0, pv_kw, spare_kw) * meters.may_curtail
        self._until = day.stop
        self._left = resting, level_kwh[steps - 1], resting.charge_max_kw[steps] > 0
        filled_kwh = level_kwh[steps - 1] - stores.start_kwh
        return self._books(day, stores, power_kw[:steps], net_kw[:steps], filled_kwh)

    def _state(self, step: int, cools: bool) -> FleetState:
        """At rest, but for the cars that are there."""
        fleet, scenarios = self.assets.fleet, self.assets.scenarios
        homes, trips = len(fleet), scenarios.trips
        plugged = np.zeros(len(fleet.cars), bool)
        plugged[trips["home"][(trips["arrival"] <= step) & (step < trips["departure"])]] = True
        state = fleet.at_rest() | {"occupied": scenarios.occupied[0, step]}
        for slot in fleet.slots:
            if "cooling" in slot.type.reports:
                state[slot.key("cooling")] = cools & slot.view(fleet).heat_pump_cools
        for number, (place, slot) in enumerate(fleet.chargers.items()):
            is_there = plugged[number * homes : (number + 1) * homes] & (fleet[slot.size] > 0)
            stay = {"ev_departure_h": np.full(homes, np.nan), "ev_stay_h": np.zeros(homes)}
            state |= slot.named(stay | {"ev_plugged": is_there})
            if self._left:
                stores, level_kwh, stays = self._left
                own, state[slot.level] = stays & (stores.kind == place), state[slot.level].copy()
                state[slot.level][stores.home[own]] = level_kwh[own]
        return FleetState(scenarios.grid.start + step * STEP, **state)

    def _start_kwh(self, resting: Stores) -> np.ndarray:
        start_kwh = resting.start_kwh.astype(float)
        if self._left:
            (before, level_kwh, _), cars = self._left, list(self.assets.fleet.chargers)
            was, now = (~np.isin(each.kind, cars) for each in (before, resting))
            # A room that turns from heating to cooling is on another scale, and starts anew.
            is_alike = before.start_kwh[was] == start_kwh[now]
            start_kwh[now] = np.where(is_alike, level_kwh[was], start_kwh[now])
        return start_kwh

    def _books(
        self,
        day: slice,
        stores: Stores,
        power_kw: np.ndarray,
        net_kw: np.ndarray,
        filled_kwh: np.ndarray,
    ) -> np.ndarray:
        fleet, homes = self.assets.fleet, len(self.assets.fleet)
        assert self.assets.charges is not None
        charges = self.assets.charges.at(np.arange(day.start, day.stop))
        bought, sold = charges.supply_eur_mwh(self.price_eur_mwh[day])
        import_kwh, export_kwh = (np.maximum(way * net_kw, 0) * STEP_H for way in (1, -1))
        by_type = {"net_kw": net_kw}
        for each in TYPES if charges.rebate_eur_mwh.any() else ():
            is_own = fleet.is_among([each.name])[stores.kind]
            by_type[f"{each.name}_kw"] = stores.by_home(power_kw * is_own, homes)
        worn_eur = np.maximum(-power_kw, 0).sum(axis=0) * STEP_H * stores.wear_eur_mwh / 1000
        # A battery's energy spares a later import; any other store's spares a later refill.
        refill_eur_mwh = self.refill_eur_mwh[stores.home]
        worth_eur_mwh = np.where(
            np.isin(stores.kind, fleet.followers),
            np.maximum(refill_eur_mwh - stores.wear_eur_mwh, 0) * stores.eff_out[0],
            refill_eur_mwh / stores.eff_in[0],
        )
        return np.array(
            [
                (import_kwh * bought).sum(axis=0) / 1000,
                -(export_kwh * sold).sum(axis=0) / 1000,
                charges.by_home_eur(net_kw, apart_kw=charges.apart_kw(by_type, "")),
                np.bincount(stores.home, worn_eur, homes),
                -np.bincount(stores.home, filled_kwh * worth_eur_mwh, homes) / 1000,
                import_kwh.sum(axis=0),
                export_kwh.sum(axis=0),
            ]
        )
