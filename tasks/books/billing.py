"""From settled days, contracts and tariffs to a month's books. Needs no Prefect."""

import hashlib
from dataclasses import dataclass, replace
from datetime import date
from functools import cached_property
from typing import Any, Self

import pandas as pd

from domain.config import Workspace
from domain.customers.tariffs import Tariffs
from domain.customers.tenants import Tenants
from domain.devices.fleet import Fleet
from domain.errors import InputError
from domain.markets.series import STANDARD_PROFILE
from domain.timegrid import DAY, month_of
from settlement.customers.billing import Bill, Month
from settlement.customers.journal import Entries, entries_of
from settlement.customers.usage import TELEMETRY, Settled, Usage
from settlement.markets.corrections import with_readings
from tasks import progress
from warehouse import retention
from warehouse.database import reading
from warehouse.inputs.view import LATEST, View
from warehouse.outputs import billing

_TERMS = ["customer_id", "valid_from", "valid_to", "tariff", "name", "language"]


@dataclass(frozen=True)
class Books:
    """A strategy's settled days within one month, on today's contracts and tariffs."""

    workspace: Workspace
    strategy: str
    contracts: pd.DataFrame
    tenants: Tenants
    tariffs: Tariffs
    first: date
    days: pd.DataFrame
    is_thinned: bool
    has_backstop: bool

    @classmethod
    def of(cls, workspace: Workspace, strategy: str, first: date, last: date = date.max) -> Self:
        """From `first` to `last`, or to the end of that month."""
        with reading(workspace.database) as connection:
            contracts = billing.contracts_in_full(connection)
        terms = contracts, Tenants(contracts), workspace.tariffs()
        return cls(workspace, strategy, *terms, **_period(workspace, strategy, first, last))

    def in_month(self, first: date) -> Self:
        """Another month, with the same contracts and so the same customers."""
        return replace(self, **_period(self.workspace, self.strategy, first, date.max))

    @property
    def inputs(self) -> str:
        """It changes with anything that could change the bills."""
        last = month_of(self.first)[1]
        begun = self.contracts[self.contracts["valid_from"] <= pd.Timestamp(last)]
        versions = [v for each in self.tariffs.versions.values() for v in each if v.since <= last]
        # Whoever has a contract, even a later one, is not on the default tariff.
        named = sorted(set(self.contracts["customer_id"]))
        parts = (
            self.days.to_csv(),
            begun[_TERMS].to_csv(index=False),
            versions,
            self.tariffs.default,
            named,
        )
        # These add nothing without accounts or a change of tenant, so that the months that release
        # f3fae53 billed are not reckoned again for nothing.
        accounts = begun["account"].dropna().tolist()
        numbers = self.tenants.contracts["number"][begun.index].tolist()
        customers = (accounts, numbers) if accounts or any(numbers) else ()
        return hashlib.sha256(repr(parts + customers).encode()).hexdigest()

    @cached_property
    def month(self) -> Month:
        if self.is_thinned:
            raise InputError(
                f"{self.first:%Y-%m} can no longer be billed: storage.detail_days has deleted "
                "its telemetry. Raise that setting, and replay the month with --restart."
            )
        calendar = self.workspace.rules.local_calendar
        month = Month(self.first.replace(day=1), calendar, self.has_backstop)
        for day, run_id, batch_id in self.days.itertuples(index=False):
            progress.describe(f"{day} bills")
            settled, fleet = self._read(day, run_id, batch_id)
            usage = Usage.of(settled, fleet, month.calendar)
            holders = self.tariffs.holders(self.contracts, usage.homes.index, day)
            tenants = self.tenants.numbers(usage.homes.index, day)
            month.add(day, usage, holders, settled.settlement, tenants)
        return month

    @cached_property
    def bills(self) -> list[Bill]:
        return self.month.bills()

    @cached_property
    def entries(self) -> Entries:
        return entries_of(self.bills, self.month.unbilled_eur(), self.month.ledger_eur)

    def _read(self, day: date, run_id: int, batch_id: int) -> tuple[Settled, Fleet]:
        grid = self.workspace.rules.grid(day)
        with reading(self.workspace.database) as connection:
            fleet = View(connection, grid.start).fleet()
            # Readings that came in after the settlement wait for its next version.
            view = View(connection, LATEST, batch_id)
            readings = view.load_kw(fleet, grid), view.net_kw(fleet, grid)
            profile_kw = view.series([STANDARD_PROFILE], grid)[STANDARD_PROFILE].to_numpy()
            telemetry = billing.telemetry(connection, self.strategy, day, TELEMETRY)
            down_kw = billing.down_kw(connection, self.strategy, day)
            ledger, allocations, earnings, incidents = [
                billing.of_run(connection, table, run_id)
                for table in ("settlement", "allocations", "earnings", "incidents")
            ]
            wear_eur_mwh = billing.ev_wear_eur_mwh(connection, run_id)
        telemetry = with_readings(telemetry, fleet, grid, *readings)
        books = ledger, allocations, earnings, incidents
        return Settled(grid, telemetry, down_kw, *books, wear_eur_mwh, profile_kw), fleet


def _period(workspace: Workspace, strategy: str, first: date, last: date) -> dict[str, Any]:
    with reading(workspace.database) as connection:
        days = billing.settled(connection, strategy, first, min(last, month_of(first)[1]))
        return {
            "first": first,
            "days": days,
            "is_thinned": (days["day"] < retention.kept_from(connection, strategy)).any(),
            "has_backstop": billing.has_backstop(connection, strategy, first.replace(day=1)),
        }


def months_between(first: date, last: date) -> list[date]:
    """The first day of each month, or `first` in its own."""
    starts = [first]
    while (following := month_of(starts[-1])[1] + DAY) <= last:
        starts.append(following)
    return starts
