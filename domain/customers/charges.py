"""What each home's tariff makes of a kWh through its meter, as arrays."""

from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from datetime import date
from typing import Self

import numpy as np

from domain.customers.grid_modules import days_in
from domain.customers.tariffs import Tariff
from domain.devices.fleet import Fleet
from domain.timegrid import STEP_H, Calendar, Grid, month_of

KINDS = ("grid", "levies")
_CHARGES_BY_STEP = ("regular_eur_mwh", "reserve_eur_mwh", "grid_eur_mwh", "grid_reserve_eur_mwh")


@dataclass(frozen=True)
class Charges:
    tariff_of_home: np.ndarray
    regular_eur_mwh: np.ndarray
    """Grid charges and levies by step and tariff, like `reserve_eur_mwh` on downward reserve."""
    reserve_eur_mwh: np.ndarray
    fixed_eur: np.ndarray
    """By tariff, for the day."""
    rate_eur_mwh: np.ndarray
    """The flat rate by step and tariff; NaN where imports cost the market's price."""
    margin_eur_mwh: np.ndarray
    """By tariff, like `export_eur_mwh`, which is NaN where exports earn the market's price."""
    export_eur_mwh: np.ndarray
    tariffs: np.ndarray
    """The objects themselves; None for homes that are not supplied."""
    grid_eur_mwh: np.ndarray
    """The grid's part of `regular_eur_mwh`, and likewise of the next two."""
    grid_reserve_eur_mwh: np.ndarray
    grid_fixed_eur: np.ndarray
    credit_eur: np.ndarray
    """Module 1, by tariff and for the day."""
    rebate_eur_mwh: np.ndarray
    """Module 2, by tariff: how much less the separately metered devices pay."""
    lowered_eur_mwh: np.ndarray
    """The part of that which `at_the_margin` has taken off the prices."""

    @classmethod
    def of(
        cls, holders: dict[Tariff | None, np.ndarray], day: date, grid: Grid, calendar: Calendar
    ) -> Self:
        tariff_of_home = np.zeros(sum(map(len, holders.values())), dtype=int)
        regular, reserve = np.zeros((2, len(KINDS), grid.steps, len(holders)))
        monthly_eur = np.zeros((len(KINDS), len(holders)))
        margin, yearly_eur, rebate = np.zeros((3, len(holders)))
        rate, export = np.full(regular.shape[1:], np.nan), np.full(len(holders), np.nan)
        for number, (tariff, homes) in enumerate(holders.items()):
            tariff_of_home[homes] = number
            if tariff is None:
                continue
            periods = tariff.periods_of(grid, calendar)
            rate[:, number] = np.array(tariff.prices("rate_eur_mwh"), float)[periods]
            margin[number], export[number] = tariff.margin_eur_mwh, tariff.export_eur_mwh
            for place, kind in enumerate(KINDS):
                price = tariff.charge_eur_mwh(kind, grid, calendar)
                reduced = getattr(tariff, f"{kind}_reserve_eur_mwh")
                regular[place, :, number] = price
                reserve[place, :, number] = price if reduced is None else reduced
                monthly_eur[place, number] = getattr(tariff, f"{kind}_eur_month")
            if tariff.module_1:
                yearly_eur[number] = tariff.module_1.credit_eur_year
            if tariff.module_2:
                rebate[number] = tariff.grid_eur_mwh - tariff.module_rates_eur_mwh["devices"]
        month_days = month_of(day)[1].day
        return cls(
            tariff_of_home,
            regular_eur_mwh=regular.sum(axis=0),
            reserve_eur_mwh=reserve.sum(axis=0),
            fixed_eur=monthly_eur.sum(axis=0) / month_days,
            rate_eur_mwh=rate,
            margin_eur_mwh=margin,
            export_eur_mwh=export,
            tariffs=np.fromiter(holders, object),
            grid_eur_mwh=regular[0],
            grid_reserve_eur_mwh=reserve[0],
            grid_fixed_eur=monthly_eur[0] / month_days,
            credit_eur=yearly_eur / days_in(day.year),
            rebate_eur_mwh=rebate,
            lowered_eur_mwh=0 * rebate,
        )

    def at_the_margin(self, fleet: Fleet, places: np.ndarray) -> Self:
        """With module 2's rate as the price of homes in which it is what a moved kWh pays.

        Plans know one price for a home. It is the reduced one if the separately metered devices
        have most of the power, and nothing feeds the household, whose kWh is worth the full rate.
        `places` are the homes' positions in the fleet, or -1.
        """
        lead_kw, feeds = np.zeros(len(places)), np.zeros(len(places), dtype=bool)
        for slot in fleet.slots:
            name, power_kw = slot.type.name, np.append(fleet[slot.size], 0)[places]
            lead_kw += np.where(self.is_apart(name), power_kw, -power_kw)
            if slot.type.feeds_back:
                may = name != "ev" or np.append(slot.view(fleet).ev_v2g, 0)[places] > 0
                feeds |= (power_kw > 0) & may
        count = len(self.tariffs)
        kinds = self.tariff_of_home + count * ((lead_kw > 0) & ~feeds)
        kept, tariff_of_home = np.unique(kinds, return_inverse=True)
        own = {each.name: getattr(self, each.name)[..., kept % count] for each in fields(self)[1:]}
        own["lowered_eur_mwh"] = own["rebate_eur_mwh"] * (kept >= count)
        for name in _CHARGES_BY_STEP:
            own[name] = own[name] - own["lowered_eur_mwh"]
        return type(self)(tariff_of_home, **own)

    def with_surcharge(self, eur_mwh: np.ndarray) -> Self:
        """For plans: with a cost by step on the imports of homes that pay the market's price."""
        added = np.maximum(eur_mwh, 0)[:, None] * np.isnan(self.rate_eur_mwh[0])
        return replace(
            self,
            regular_eur_mwh=self.regular_eur_mwh + added,
            reserve_eur_mwh=self.reserve_eur_mwh + added,
        )

    def is_apart(self, device: str) -> np.ndarray:
        """By home: whether module 2 meters this type of device."""
        apart = [bool(t and t.module_2 and device in t.module_2.devices) for t in self.tariffs]
        return np.array(apart, dtype=bool)[self.tariff_of_home]

    def apart_kw(self, kw: Mapping[str, np.ndarray], side: str) -> np.ndarray:
        """By step and home, the imports at module 2's rate. `kw` has telemetry by device type."""
        found_kw = np.zeros_like(kw[f"{side}net_kw"])
        for number, tariff in enumerate(self.tariffs):
            if tariff and tariff.module_2:
                found_kw += tariff.module_2.metered_kw(kw, side) * (self.tariff_of_home == number)
        return found_kw

    @property
    def follows_market(self) -> np.ndarray:
        """By tariff: whether imports and exports are both at the market's price."""
        return np.isnan(self.rate_eur_mwh[0]) & np.isnan(self.export_eur_mwh)

    def only(self, homes: np.ndarray | slice) -> Self:
        return replace(self, tariff_of_home=self.tariff_of_home[homes])

    def at(self, steps: np.ndarray) -> Self:
        names = (*_CHARGES_BY_STEP, "rate_eur_mwh")
        return replace(self, **{name: getattr(self, name)[steps] for name in names})

    @property
    def has_flat_rate(self) -> np.ndarray:
        """By home."""
        return ~np.isnan(self.rate_eur_mwh[0])[self.tariff_of_home]

    def supply_eur_mwh(self, market_eur_mwh: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The prices of imports, before charges, and of exports, by step and home."""
        market, rate, export = market_eur_mwh[:, None], self.rate_eur_mwh, self.export_eur_mwh
        bought = np.where(np.isnan(rate), market + self.margin_eur_mwh, rate)
        sold = np.where(np.isnan(export), market, export)
        return bought[:, self.tariff_of_home], sold[:, self.tariff_of_home]

    def by_home_eur(
        self,
        net_kw: np.ndarray,
        down_kw: np.ndarray | float = 0.0,
        apart_kw: np.ndarray | float = 0.0,
    ) -> np.ndarray:
        """A day's grid charges and levies, for powers by step and home."""
        own, import_kw = self.tariff_of_home, np.maximum(net_kw, 0)

        def eur(regular: np.ndarray, reserve: np.ndarray, fixed_eur: np.ndarray) -> np.ndarray:
            variable = (regular + self.lowered_eur_mwh)[:, own] * import_kw
            variable -= (regular - reserve)[:, own] * down_kw + self.rebate_eur_mwh[own] * apart_kw
            return variable.sum(axis=0) * STEP_H / 1000 + fixed_eur[own]

        grid_eur = eur(self.grid_eur_mwh, self.grid_reserve_eur_mwh, self.grid_fixed_eur)
        credit_eur = np.clip(grid_eur, 0, self.credit_eur[own])
        return eur(self.regular_eur_mwh, self.reserve_eur_mwh, self.fixed_eur) - credit_eur
