"""A month's bills: days added up by customer and tariff, priced, and made whole."""

from dataclasses import dataclass, field
from datetime import date
from decimal import Decimal

import numpy as np
import pandas as pd

from domain.products import LEDGER_LINES
from domain.statement import NIL, Line, Part
from domain.tariffs import Tariff
from domain.timegrid import STEP_H, Calendar, month_of
from settlement.money import CENT, exactly, from_cents, share_out
from settlement.pricing import Totals, lines_of, reserve_costs_eur, share_of, total
from settlement.usage import Usage


@dataclass(frozen=True)
class Bill:
    """A customer's days on one version of a tariff. Amounts include VAT."""

    customer_id: str
    part: Part
    uncontrolled_eur: Decimal
    costs_eur: dict[str, Decimal]
    """The customer's part of the ledger: `supply`, and the reserve markets not passed on."""

    @property
    def saving_eur(self) -> Decimal:
        return self.uncontrolled_eur - total(list(self.part.lines))


@dataclass
class Month:
    """The settled days of one calendar month, added one by one."""

    first: date
    calendar: Calendar
    ledger_eur: dict[str, Decimal] = field(default_factory=lambda: dict.fromkeys(LEDGER_LINES, NIL))
    fleet_kw: list[pd.DataFrame] = field(default_factory=list)
    """For each day, the fleet's net power with control and without."""
    _totals: dict[Tariff | None, pd.DataFrame] = field(default_factory=dict)

    def add(
        self,
        day: date,
        usage: Usage,
        holders: dict[Tariff | None, np.ndarray],
        settlement: pd.DataFrame,
    ) -> None:
        """Days come in order. `holders` has the positions of the homes on each tariff."""
        for line in LEDGER_LINES:
            self.ledger_eur[line] += exactly(settlement[f"{line}_cost_eur"], CENT).sum()
        fleet_kw = {f"{side}net_kw": kw.sum(axis=1) for side, kw in usage.net_kw.items()}
        self.fleet_kw.append(pd.DataFrame(fleet_kw, usage.grid.times))
        for tariff, homes in holders.items():
            rows = usage.homes.iloc[homes]
            if tariff is not None:
                rows = rows.assign(**self._by_period(usage, tariff, homes))
            before = self._totals.get(tariff, pd.DataFrame(columns=["first", "last"], dtype=float))
            after = before.add(rows, fill_value=0)
            self._totals[tariff] = after.assign(
                first=after["first"].fillna(day.day),
                last=after["last"].mask(after.index.isin(rows.index), day.day),
            )

    def homes(self) -> pd.DataFrame:
        """The sums of `Usage.homes`, over each customer's days under contract."""
        parts = [rows for tariff, rows in self._totals.items() if tariff is not None]
        return pd.concat(parts).groupby(level=0).sum() if parts else pd.DataFrame()

    def unbilled_eur(self) -> dict[str, Decimal]:
        """What homes cost in the markets on days without a contract."""
        cost_ct = self._totals[None]["cost_ct"] if None in self._totals else pd.Series()
        return {customer: from_cents(ct) for customer, ct in cost_ct.items()}

    def bills(self) -> list[Bill]:
        month_days = month_of(self.first)[1].day
        priced = [
            (customer, tariff, totals, *lines_of(tariff, totals, month_days))
            for tariff, rows in self._totals.items()
            if tariff is not None
            for customer, totals in rows.to_dict("index").items()
        ]
        priced.sort(key=lambda entry: (entry[0], entry[2]["first"]))
        savings_eur = [(total(alone) - total(own)) * t.no_loss for _, t, _, own, alone in priced]
        bills = []
        for entry, pooled_eur in zip(priced, made_whole(savings_eur), strict=True):
            customer, tariff, totals, lines, alone = entry
            lines += [Line(item="pool" if pooled_eur > 0 else "guarantee", amount_eur=pooled_eur)]
            lines += [share_of("vat", total(lines), tariff.vat)]
            first, last = (self.first.replace(day=int(totals[end])) for end in ("first", "last"))
            shown = tuple(line for line in lines if line.amount_eur)
            alone_eur = total([*alone, share_of("vat", total(alone), tariff.vat)])
            part = Part(tariff=tariff.name, first=first, last=last, lines=shown)
            bills.append(Bill(customer, part, alone_eur, _costs_eur(tariff, totals)))
        return bills

    def _by_period(self, usage: Usage, tariff: Tariff, homes: np.ndarray) -> dict[str, np.ndarray]:
        numbers = np.arange(len(tariff.period) + 1)
        hours = STEP_H * (tariff.periods_of(usage.grid, self.calendar) == numbers[:, None])
        flows_kw = {f"{side}import": kw for side, kw in usage.net_kw.items()}
        return {
            f"{name}_{number}_kwh": kwh
            for name, kw in (flows_kw | {"down": usage.down_kw}).items()
            for number, kwh in enumerate(hours @ np.maximum(kw[:, homes], 0))
        }


def _costs_eur(tariff: Tariff, totals: Totals) -> dict[str, Decimal]:
    kept_eur = reserve_costs_eur(totals) if tariff.kind == "simple" else {}
    return kept_eur | {"supply": from_cents(totals["cost_ct"]) - sum(kept_eur.values())}


def made_whole(savings_eur: list[Decimal]) -> list[Decimal]:
    """What to add to each bill so that none loses.

    Those who gain pay in proportion to their gain, and at most all of it. The aggregator is left
    with the rest.
    """
    gains = np.array([max(saving, NIL) for saving in savings_eur], dtype=object)
    funded_eur = min(gains.sum() - sum(savings_eur), gains.sum())
    paid = 0 * gains
    if funded_eur:
        shares_eur = gains[gains > 0].astype(float) * float(funded_eur / gains.sum())
        paid[gains > 0] = share_out(funded_eur, shares_eur)
    return [eur + min(saving, NIL) for eur, saving in zip(paid, savings_eur, strict=True)]
