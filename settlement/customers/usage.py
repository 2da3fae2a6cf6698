"""What each home used, earned and got on a settled day, whatever its tariff."""

from dataclasses import dataclass, field
from typing import Self

import numpy as np
import pandas as pd

from domain.customers.charges import Charges
from domain.devices.arrays import Arrays, Picked
from domain.devices.fleet import Fleet
from domain.devices.metering import Metering
from domain.devices.slots import further, slots_in
from domain.devices.types import DEVICES, STORES, TYPES
from domain.markets.busbars import BUSBAR_SERIES, on_imports_eur_mwh
from domain.markets.grid_services import FLEXIBILITY
from domain.markets.products import CALLED_MARKETS
from domain.timegrid import STEP_H, Calendar, Grid
from settlement.markets.counting import SIDES, metering_of
from settlement.markets.reserve import COSTS

FEEDING_BACK = tuple(each.name for each in TYPES if each.feeds_back)
POWERS = (
    *("net", "load", "pv", "pv_available", *STORES),
    *(f"{name}_discharge" for name in FEEDING_BACK),
)
TELEMETRY = [
    *("ev_plugged", "ev_leaves", "occupied", "programme", "appliance_due"),
    *(f"{p}_kw" for p in (*POWERS, *(f"baseline_{p}" for p in ("net", *STORES)))),
]
HOURS = range(24)
# A meter this close to zero counts as half importing, whichever way its reading was rounded.
TOLERANCE_KW = 1e-5


@dataclass(frozen=True)
class Settled:
    """A day's stored datasets. `down_kw` has a row for each home and step with a downward call."""

    grid: Grid
    telemetry: pd.DataFrame
    down_kw: pd.DataFrame
    settlement: pd.DataFrame
    allocations: pd.DataFrame
    earnings: pd.DataFrame
    incidents: pd.DataFrame
    ev_wear_eur_mwh: float
    profile_kw: np.ndarray | None = None
    """The standard profile, by step."""


@dataclass(frozen=True)
class Usage:
    """Arrays are by step and home."""

    grid: Grid
    homes: pd.DataFrame
    """Figures that add up over days. Those in `_ct` are whole cents, and so add up exactly."""
    net_kw: dict[str, np.ndarray]
    """By SIDES."""
    down_kw: np.ndarray
    """Drawn from the grid as downward reserve."""
    spared_kw: dict[str, np.ndarray]
    """By DEVICES, what each drew less than its twin."""
    market_eur_mwh: np.ndarray
    """By step, like what losses and system services add to it on imports."""
    on_imports_eur_mwh: np.ndarray
    metering: Metering
    import_kw: dict[str, np.ndarray]
    """By SIDES, as the meters count it."""
    device_kw: dict[str, np.ndarray] = field(default_factory=dict)
    """By the names of telemetry, with a home's devices of one type summed."""

    @classmethod
    def of(cls, day: Settled, fleet: Fleet, calendar: Calendar) -> Self:
        customers = pd.Index(day.allocations["customer_id"])
        names = [name for name in day.telemetry if name not in ("time", "customer_id")]
        by_device = arrays(day.telemetry, names, day.grid, customers)
        kw = by_type(by_device)
        places = fleet.index.get_indexer(customers)
        homes = Picked(fleet.having(slots_in(names)), places)
        metering = metering_of(fleet.metering[places], day.grid, day.telemetry, day.profile_kw)
        flows_kw = {side: metering.flows_kw(kw[f"{side}net_kw"]) for side in SIDES}
        on_imports = on_imports_by_step(day.settlement, day.grid)
        market_eur_mwh = day_ahead_by_step(day.settlement, day.grid)
        eur_per_kw = market_eur_mwh * STEP_H / 1000
        columns = {f"{name}_kwh": STEP_H * kw[f"{name}_kw"].sum(axis=0) for name in POWERS}
        for side in SIDES:
            import_kw, export_kw = flows_kw[side]
            for item, eur_mwh in on_imports.items():
                columns[f"{side}{item}_eur"] = eur_mwh @ import_kw * STEP_H / 1000
            for way, sign, flow_kw in (("import", 1, import_kw), ("export", -1, export_kw)):
                columns[f"{side}{way}_kwh"] = STEP_H * flow_kw.sum(axis=0)
                columns[f"{side}{way}_spot_eur"] = sign * eur_per_kw @ flow_kw
        spared_kw = {name: kw[f"baseline_{name}_kw"] - kw[f"{name}_kw"] for name in STORES}
        spared_kw["pv"] = kw["pv_kw"] - baseline_pv_kw(kw)
        seen_eur_per_kw = metering.import_prices(eur_per_kw[:, None])
        columns |= {f"{n}_energy_eur": (seen_eur_per_kw * spared_kw[n]).sum(0) for n in DEVICES}
        columns |= _hourly(kw, calendar.quarters(day.grid) // 4)
        columns |= _service(by_device, day.incidents, customers, homes)
        columns |= _money(day, customers)
        worn_eur = wear_eur(by_device, homes, day.ev_wear_eur_mwh)
        columns["extra_wear_eur"] = worn_eur[""] - worn_eur["baseline_"]
        columns |= _baseline_discharge(by_device)

        moved_kw = arrays(day.down_kw, ["down_kw"], day.grid, customers)["down_kw"]
        return cls(
            day.grid,
            pd.DataFrame(columns | {"days": 1}, customers),
            {side: kw[f"{side}net_kw"] for side in SIDES},
            drawn_as_reserve_kw(moved_kw, columns["down_kwh"], kw["net_kw"]),
            spared_kw,
            market_eur_mwh,
            np.sum(list(on_imports.values()), axis=0),
            metering,
            {side: flows_kw[side][0] for side in SIDES},
            kw,
        )

    def by_device_eur(self, charges: Charges) -> dict[str, np.ndarray]:
        """What each device spared its home on its own tariff, and the part that is charges.

        In a step, all devices get the mean price of the way from the twin's meter reading to the
        home's. So their parts add up to the change in the bill, whichever way the meter runs.
        """
        metering = self.metering
        nets_kw = [metering.netted(kw) for kw in self.net_kw.values()]
        high_kw, low_kw = np.maximum(*nets_kw) + TOLERANCE_KW, np.minimum(*nets_kw) - TOLERANCE_KW
        imported = np.clip(high_kw / (high_kw - low_kw), 0, 1)
        bought, sold = charges.supply_eur_mwh(self.market_eur_mwh)
        bought = bought + self.on_imports_eur_mwh[:, None] * ~charges.has_flat_rate
        bought, sold = metering.import_prices(bought), metering.export_prices(sold)
        regular = metering.import_prices(charges.regular_eur_mwh[:, charges.tariff_of_home])
        charged = imported * regular
        prices = {"own": imported * bought + (1 - imported) * sold + charged, "charges": charged}
        rebate_eur_mwh = charges.rebate_eur_mwh[charges.tariff_of_home]
        less_kw = self._less_apart_kw(charges, imported) if rebate_eur_mwh.any() else {}
        return {
            f"{device}_{name}_eur": STEP_H
            / 1000
            * (eur_mwh * kw - rebate_eur_mwh * less_kw.get(device, 0)).sum(axis=0)
            for device, kw in self.spared_kw.items()
            for name, eur_mwh in prices.items()
        }

    def _less_apart_kw(self, charges: Charges, imported: np.ndarray) -> dict[str, np.ndarray]:
        """By device, how much less it made the separate meter count than the twin's.

        What the metered devices do not explain goes to the others that moved, if any did.
        """
        apart_kw = {side: charges.apart_kw(self.device_kw, side) for side in SIDES}
        spared_kw = self.spared_kw
        own_kw = {name: imported * kw * charges.is_apart(name) for name, kw in spared_kw.items()}
        rest_kw = apart_kw["baseline_"] - apart_kw[""] - sum(own_kw.values())
        weights = {n: np.abs(kw) * (1e-6 + ~charges.is_apart(n)) for n, kw in spared_kw.items()}
        rest_share = rest_kw / (sum(weights.values()) + 1e-18)
        return {name: kw + rest_share * weights[name] for name, kw in own_kw.items()}


def day_ahead_by_step(ledger: pd.DataFrame, grid: Grid) -> np.ndarray:
    prices = ledger.set_index("time")["day_ahead_eur_mwh"].astype(float)
    return prices.reindex(grid.times, method="ffill").to_numpy()


def on_imports_by_step(ledger: pd.DataFrame, grid: Grid) -> dict[str, np.ndarray]:
    """In EUR/MWh at the meter, by a bill's items."""
    values = ledger.set_index("time")[list(BUSBAR_SERIES)].reindex(grid.times, method="ffill")
    return on_imports_eur_mwh(values, day_ahead_by_step(ledger, grid))


def baseline_pv_kw(kw: dict[str, np.ndarray]) -> np.ndarray:
    """The twin's PV, which a limit on exports or of the inverter may have curtailed."""
    used_kw = kw["load_kw"] + sum(kw[f"baseline_{store}_kw"] for store in STORES)
    return np.clip(used_kw - kw["baseline_net_kw"], 0, kw["pv_available_kw"])


def by_type(by_device: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """With each further device's values added to the first one's."""
    found = {name: values for name, values in by_device.items() if not further(name)}
    for name, values in by_device.items():
        if each := further(name):
            found[each[1]] = found[each[1]] + values
    return found


def wear_eur(
    by_device: dict[str, np.ndarray], fleet: Arrays, setting_eur_mwh: float
) -> dict[str, np.ndarray]:
    """By SIDES and home, on what devices gave back."""
    found = dict.fromkeys(SIDES, 0 * by_device["net_kw"])
    for slot in (slot for slot in slots_in(by_device) if slot.type.feeds_back):
        eur_mwh, name = slot.type.wear_eur_mwh(slot.view(fleet), setting_eur_mwh), slot.name
        given_kw = (
            by_device[f"{name}_discharge_kw"],
            np.maximum(-by_device[f"baseline_{name}_kw"], 0),
        )
        found = {side: found[side] + eur_mwh * kw for side, kw in zip(SIDES, given_kw, strict=True)}
    return {side: each.sum(axis=0) * STEP_H / 1000 for side, each in found.items()}


def drawn_as_reserve_kw(
    moved_kw: np.ndarray, down_kwh: np.ndarray, net_kw: np.ndarray
) -> np.ndarray:
    """Devices may move further than was called. Only the call counts, and only imports."""
    called = np.minimum(down_kwh / (STEP_H * moved_kw.sum(axis=0) + 1e-12), 1)
    return np.minimum(moved_kw * called, np.maximum(net_kw, 0))


def arrays(
    rows: pd.DataFrame, names: list[str], grid: Grid, customers: pd.Index
) -> dict[str, np.ndarray]:
    values = np.zeros((len(names), grid.steps, len(customers)))
    if len(rows):
        step, home = grid.floor(rows["time"]), customers.get_indexer(rows["customer_id"])
        known = home >= 0
        values[:, step[known], home[known]] = rows[names].to_numpy(float)[known].T
    return dict(zip(names, values, strict=True))


def _hourly(kw: dict[str, np.ndarray], hour_of_step: np.ndarray) -> dict[str, np.ndarray]:
    hours = STEP_H * (hour_of_step == np.array(HOURS)[:, None])
    return {
        f"{side}hour_{hour}_kwh": kwh
        for side in SIDES
        for hour, kwh in zip(HOURS, hours @ kw[f"{side}net_kw"], strict=True)
    }


def _baseline_discharge(by_device: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    kwh = dict.fromkeys(FEEDING_BACK, np.zeros(by_device["net_kw"].shape[1]))
    for slot in (slot for slot in slots_in(by_device) if slot.type.feeds_back):
        given_kw = np.maximum(-by_device[f"baseline_{slot.name}_kw"], 0)
        kwh[slot.type.name] = kwh[slot.type.name] + STEP_H * given_kw.sum(axis=0)
    return {f"baseline_{name}_discharge_kwh": each for name, each in kwh.items()}


def _service(
    flags: dict[str, np.ndarray], incidents: pd.DataFrame, customers: pd.Index, homes: Arrays
) -> dict[str, np.ndarray]:
    def count(kind: str) -> np.ndarray:
        own = incidents["customer_id"][incidents["kind"] == kind]
        return own.value_counts().reindex(customers, fill_value=0).to_numpy()

    zones = (slot for slot in slots_in(flags) if slot.type.name == "heat_pump")
    due = sum(
        np.maximum(flags["occupied"], flags[zone.key("programme")]) * (homes[zone.size] > 0)
        for zone in zones
    )
    flags = by_type(flags)
    return {
        "plugged_h": STEP_H * flags["ev_plugged"].sum(axis=0),
        "departures": flags["ev_leaves"].sum(axis=0),
        "departures_short": count("departure"),
        "comfort_h": STEP_H * np.sum(due, axis=0),
        "comfort_missed_h": STEP_H * count("comfort"),
        "hot_water_missed_h": STEP_H * count("hot_water"),
        "appliance_runs": flags["appliance_due"].sum(axis=0),
        "appliance_runs_short": count("appliance"),
    }


def _money(day: Settled, customers: pd.Index) -> dict[str, np.ndarray]:
    def cents(eur: pd.Series) -> np.ndarray:
        return np.round(100 * eur.to_numpy(float))

    earnings = day.earnings
    home = customers.get_indexer(earnings["customer_id"])

    def by_home(values: np.ndarray | pd.Series) -> np.ndarray:
        return np.bincount(home, np.asarray(values, dtype=float), len(customers))

    earned_ct = -cents(earnings[COSTS].sum(axis=1))
    return {
        "cost_ct": cents(day.allocations["allocated_cost_eur"]),
        "baseline_cost_ct": cents(day.allocations["baseline_cost_eur"]),
        "share_ct": cents(day.allocations["aggregator_share_eur"]),
        "held_kwh": by_home(earnings["sold_kwh"] - earnings["not_held_kwh"]),
        "delivered_kwh": by_home(earnings["up_kwh"] + earnings["down_kwh"]),
        "down_kwh": by_home(
            earnings["down_kwh"] * ~earnings["market"].isin([FLEXIBILITY, "primary"])
        ),
        **{
            f"{device}_{market}_ct": by_home(
                earned_ct * ((earnings["device"] == device) & (earnings["market"] == market))
            )
            for device in DEVICES
            for market in CALLED_MARKETS
        },
    }
