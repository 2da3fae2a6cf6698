"""Grid charges and levies on each home's imports, as arrays."""

from dataclasses import dataclass, replace
from datetime import date
from typing import Self

import numpy as np

from domain.tariffs import Tariff
from domain.timegrid import STEP_H, Calendar, Grid, month_of

KINDS = ("grid", "levies")


@dataclass(frozen=True)
class Charges:
    tariff_of_home: np.ndarray
    regular_eur_mwh: np.ndarray
    """By step and tariff, like `reserve_eur_mwh`, which is for downward reserve."""
    reserve_eur_mwh: np.ndarray
    fixed_eur: np.ndarray
    """By tariff, for the day."""

    @classmethod
    def of(
        cls, holders: dict[Tariff | None, np.ndarray], day: date, grid: Grid, calendar: Calendar
    ) -> Self:
        tariff_of_home = np.zeros(sum(map(len, holders.values())), dtype=int)
        regular, reserve = np.zeros((2, grid.steps, len(holders)))
        monthly_eur = np.zeros(len(holders))
        for number, (tariff, homes) in enumerate(holders.items()):
            tariff_of_home[homes] = number
            for kind in KINDS if tariff else ():
                assert tariff is not None
                price = np.array(tariff.prices(f"{kind}_eur_mwh"))[
                    tariff.periods_of(grid, calendar)
                ]
                reduced = getattr(tariff, f"{kind}_reserve_eur_mwh")
                regular[:, number] += price
                reserve[:, number] += price if reduced is None else reduced
                monthly_eur[number] += getattr(tariff, f"{kind}_eur_month")
        return cls(tariff_of_home, regular, reserve, monthly_eur / month_of(day)[1].day)

    def only(self, homes: np.ndarray | slice) -> Self:
        return replace(self, tariff_of_home=self.tariff_of_home[homes])

    def at(self, steps: np.ndarray) -> Self:
        regular, reserve = self.regular_eur_mwh[steps], self.reserve_eur_mwh[steps]
        return replace(self, regular_eur_mwh=regular, reserve_eur_mwh=reserve)

    def total_eur(self, net_kw: np.ndarray, down_kw: np.ndarray | float = 0.0) -> float:
        """Of all homes, for powers by step and home."""
        regular, reserve = (
            p[:, self.tariff_of_home] for p in (self.regular_eur_mwh, self.reserve_eur_mwh)
        )
        variable = regular * np.maximum(net_kw, 0) - (regular - reserve) * down_kw
        return variable.sum() * STEP_H / 1000 + self.fixed_eur[self.tariff_of_home].sum()
