"""A month's bills: days added up by customer and tariff, priced, and made whole."""

from dataclasses import dataclass, field
from datetime import date
from decimal import Decimal

import numpy as np
import pandas as pd

from domain.customers.charges import Charges
from domain.customers.statement import NIL, Line, Part, Span, merged
from domain.customers.tariffs import Tariff
from domain.customers.tenants import Tenancy
from domain.devices.types import DEVICES
from domain.markets.products import CALLED_MARKETS, LEDGER_LINES
from domain.timegrid import STEP_H, Calendar
from settlement.customers.backstop import Backstop
from settlement.customers.pricing import Totals, lines_of, reserve_costs_eur, share_of, total
from settlement.customers.usage import Usage
from settlement.money import CENT, exactly, from_cents, share_out

TERMS = (
    *("reserve_payment", "share", "reserve_fee", "fee", "grid_credit"),
    *("guarantee", "wear", "pool", "vat"),
)


@dataclass(frozen=True)
class Bill:
    """A customer's days on one version of a tariff. Amounts include VAT."""

    tenancy: Tenancy
    part: Part
    uncontrolled_eur: Decimal
    costs_eur: dict[str, Decimal]
    """The customer's part of the ledger: `supply`, and the reserve markets not passed on."""
    terms_eur: dict[str, Decimal]
    """The parts of the saving that come from the contract and not from a device, by item."""
    covered_wear_eur: Decimal | None
    """The extra wear from control, where the backstop covers it."""

    @property
    def customer_id(self) -> str:
        return self.tenancy.home

    @property
    def saving_eur(self) -> Decimal:
        return self.uncontrolled_eur - total(list(self.part.lines))


@dataclass
class Month:
    """The settled days of one calendar month, added one by one."""

    first: date
    calendar: Calendar
    has_backstop: bool = True
    ledger_eur: dict[str, Decimal] = field(default_factory=lambda: dict.fromkeys(LEDGER_LINES, NIL))
    fleet_kw: list[pd.DataFrame] = field(default_factory=list)
    """For each day, the fleet's net power with control and without."""
    _totals: dict[tuple[Tariff | None, int], pd.DataFrame] = field(default_factory=dict)
    """By tariff and the customer's number at her home. `day_bits` has a bit for each day."""
    _known_spans: dict[int, tuple[Span, ...]] = field(default_factory=dict)

    def add(
        self,
        day: date,
        usage: Usage,
        holders: dict[Tariff | None, np.ndarray],
        settlement: pd.DataFrame,
        tenants: np.ndarray | int = 0,
    ) -> None:
        """`holders` has the positions of the homes on each tariff, `tenants` who lives in each."""
        for line in LEDGER_LINES:
            self.ledger_eur[line] += exactly(settlement[f"{line}_cost_eur"], CENT).sum()
        fleet_kw = {f"{side}net_kw": kw.sum(axis=1) for side, kw in usage.net_kw.items()}
        self.fleet_kw.append(pd.DataFrame(fleet_kw, usage.grid.times))
        charges = Charges.of(holders, day, usage.grid, self.calendar)
        valued = usage.homes.assign(**usage.by_device_eur(charges), day_bits=2.0**day.day)
        numbers = np.broadcast_to(tenants, len(valued))
        for tariff, homes in holders.items():
            rows = valued.iloc[homes]
            if tariff is not None:
                rows = rows.assign(**self._by_period(usage, tariff, homes))
                rows = rows.assign(**self._by_module(usage, tariff, homes))
            for number in map(int, np.unique(numbers[homes])):
                before = self._totals.get((tariff, number), pd.DataFrame(dtype=float))
                own = rows[numbers[homes] == number]
                self._totals[tariff, number] = before.add(own, fill_value=0)

    def homes(self) -> pd.DataFrame:
        """The sums of `customers` by home."""
        customers = self.customers()
        return customers.groupby(level=0).sum() if len(customers) else customers

    def customers(self) -> pd.DataFrame:
        """The sums of `Usage.homes` and `by_device_eur`, over each tenancy's days under contract.

        Columns that end in `_passed_ct` have the reserve earnings that her tariff passes on.
        """
        earnings = [f"{device}_{market}" for device in DEVICES for market in CALLED_MARKETS]
        parts = [
            rows.assign(
                **{f"{n}_passed_ct": rows[f"{n}_ct"] * (tariff.kind != "simple") for n in earnings}
            ).set_index(pd.Index([number] * len(rows)), append=True)
            for (tariff, number), rows in self._totals.items()
            if tariff is not None
        ]
        return pd.concat(parts).groupby(level=[0, 1]).sum() if parts else pd.DataFrame()

    def unbilled_eur(self) -> dict[str, Decimal]:
        """What homes cost in the markets on days without a contract."""
        parts = [rows["cost_ct"] for (tariff, _), rows in self._totals.items() if tariff is None]
        cost_ct = pd.concat(parts).groupby(level=0).sum() if parts else pd.Series()
        return {home: from_cents(ct) for home, ct in cost_ct.items()}

    def bills(self) -> list[Bill]:
        priced = [
            (Tenancy(home, number), tariff, totals, *lines_of(tariff, totals, self.first))
            for (tariff, number), rows in self._totals.items()
            if tariff is not None
            for home, totals in rows.to_dict("index").items()
        ]
        priced.sort(key=lambda entry: (entry[0].home, self._spans(int(entry[2]["day_bits"]))))
        backstops = [self._backstop(*entry[1:]) for entry in priced]
        savings_eur = [
            backstop.left_eur * entry[1].no_loss
            for entry, backstop in zip(priced, backstops, strict=True)
        ]
        bills = []
        for entry, backstop, pooled in zip(priced, backstops, made_whole(savings_eur), strict=True):
            tenancy, tariff, totals, lines, alone = entry
            lines += backstop.lines
            lines += [Line(item="pool" if pooled > 0 else "guarantee", amount_eur=pooled)]
            lines += [share_of("vat", total(lines), tariff.vat)]
            alone += [share_of("vat", total(alone), tariff.vat)]
            spans = self._spans(int(totals["day_bits"]))
            part = Part(
                tariff=tariff.name,
                first=spans[0][0],
                last=spans[-1][1],
                lines=tuple(line for line in lines if line.amount_eur),
                spans=spans,
                vat_rate=Decimal(str(tariff.vat)),
            )
            terms_eur = {item: total(alone, item) - total(lines, item) for item in TERMS}
            costs_eur = _costs_eur(tariff, totals)
            bills.append(Bill(tenancy, part, total(alone), costs_eur, terms_eur, backstop.wear_eur))
        return bills

    def _spans(self, day_bits: int) -> tuple[Span, ...]:
        if day_bits not in self._known_spans:
            days = [self.first.replace(day=n) for n in range(1, 32) if day_bits >> n & 1]
            self._known_spans[day_bits] = merged((day, day) for day in days)
        return self._known_spans[day_bits]

    def _backstop(
        self, tariff: Tariff, totals: Totals, lines: list[Line], alone: list[Line]
    ) -> Backstop:
        if self.has_backstop and (tariff.kind == "simple" or tariff.export_eur_mwh is not None):
            return Backstop.of(lines, alone, totals["extra_wear_eur"])
        return Backstop([], total(alone) - total(lines), None)

    def _by_period(self, usage: Usage, tariff: Tariff, homes: np.ndarray) -> dict[str, np.ndarray]:
        numbers = np.arange(len(tariff.period) + 1)
        hours = STEP_H * (tariff.periods_of(usage.grid, self.calendar) == numbers[:, None])
        flows_kw = {f"{side}import": kw for side, kw in usage.import_kw.items()}
        return {
            f"{name}_{number}_kwh": kwh
            for name, kw in (flows_kw | {"down": usage.down_kw}).items()
            for number, kwh in enumerate(hours @ np.maximum(kw[:, homes], 0))
        }

    def _by_module(self, usage: Usage, tariff: Tariff, homes: np.ndarray) -> dict[str, np.ndarray]:
        """The imports at each of `Tariff.module_rates_eur_mwh`."""
        flows_kw = {}
        for side, import_kw in usage.import_kw.items():
            if tariff.module_2:
                flows_kw[f"{side}devices"] = tariff.module_2.metered_kw(usage.device_kw, side)
            if tariff.module_3:
                for name, steps in tariff.module_3.steps(usage.grid, self.calendar).items():
                    flows_kw[f"{side}{name}"] = import_kw[steps]
        return {f"{name}_kwh": STEP_H * kw[:, homes].sum(axis=0) for name, kw in flows_kw.items()}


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
