"""Tariffs with their validity dates, and who is on which."""

import tomllib
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import date
from importlib import resources
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
import pandas as pd
from pydantic import AfterValidator, Field, field_validator, model_validator

from domain.customers.grid_modules import MODULES, Credit, Fee, Hours, SeparateMeter, TimeOfUse
from domain.devices.hours import ALL_DAY, parse_programme
from domain.errors import InputError
from domain.settings import Settings, read_toml, validated
from domain.timegrid import Calendar, Grid

TARIFFS_FILE = "tariffs.toml"
NO_TARIFF = "none"
Price = Annotated[float, Field(ge=-100_000, le=100_000)]
Name = Annotated[str, Field(min_length=1, max_length=60, pattern=r"^[^\x00-\x1f]*$")]
_ADDED_LATER = (*MODULES, "export_cap", "holidays")
_KINDS_WITH = {
    "rate_eur_mwh": ("simple",),
    "reserve_payment_eur_mwh": ("simple",),
    "margin_eur_mwh": ("discount", "transparent"),
    "reserve_fee_eur_mwh": ("transparent",),
    "aggregator_share": ("discount",),
}


def _day_of_year(text: str) -> str:
    try:
        return f"{date.fromisoformat(f'2024-{text}'):%m-%d}"
    except ValueError:
        raise ValueError(f"{text!r} is not a month and day like 12-25") from None


class Period(Settings):
    """A time of use, on the local clock. It changes only the prices that it names."""

    name: Name
    hours: Hours = ALL_DAY
    days: Literal["all", "workdays", "days-off"] = "all"
    months: tuple[Annotated[int, Field(ge=1, le=12)], ...] = tuple(range(1, 13))
    rate_eur_mwh: Price | None = None
    grid_eur_mwh: Fee | None = None
    levies_eur_mwh: Fee | None = None

    def covers(self, grid: Grid, calendar: Calendar, days_off: np.ndarray) -> np.ndarray:
        on_day = (self.days == "all") | (days_off == (self.days == "days-off"))
        in_month = grid.times.tz_convert(calendar.zone).month.isin(self.months)
        return parse_programme(self.hours)[calendar.quarters(grid)] & on_day & in_month


class Tariff(Settings):
    """One version of a tariff. All prices are before VAT."""

    name: Name
    since: date = date.min
    kind: Literal["discount", "simple", "transparent"]
    rate_eur_mwh: Price | None = None
    margin_eur_mwh: Price = 0
    export_eur_mwh: Price | None = None
    """Without one, exports earn the day-ahead price."""
    export_cap: bool = False
    """A month's exports earn at most what its imports cost, before grid charges and levies."""
    aggregator_share: float | None = Field(default=None, ge=0, le=1)
    """Without one, the share that the day was settled with."""
    reserve_payment_eur_mwh: Fee = 0
    reserve_fee_eur_mwh: Fee = 0
    reserve_basis: Literal["held", "delivered"] = "held"
    fee_eur_month: Fee = 0
    standing_eur_month: Fee = 0
    grid_eur_mwh: Fee = 0
    grid_reserve_eur_mwh: Fee | None = None
    grid_eur_month: Fee = 0
    levies_eur_mwh: Fee = 0
    levies_reserve_eur_mwh: Fee | None = None
    levies_eur_month: Fee = 0
    vat: float = Field(default=0, ge=0, le=1)
    no_loss: bool = False
    period: tuple[Period, ...] = Field(default=(), max_length=24)
    holidays: tuple[Annotated[str, AfterValidator(_day_of_year)], ...] | None = None
    """The same days in every year, which the periods take instead of the public holidays."""
    module_1: Credit | None = None
    module_2: SeparateMeter | None = None
    module_3: TimeOfUse | None = None

    @field_validator(*MODULES, mode="before")
    @classmethod
    def _may_be_ended(cls, given: Any) -> Any:
        return None if given is False else given

    @model_validator(mode="after")
    def _modules_go_together(self) -> Self:
        if self.module_1 and self.module_2:
            raise ValueError("choose module_1 or module_2, and end the other with false")
        if self.module_3 and not self.module_1:
            raise ValueError("module_3 comes only with module_1")
        others = (self.grid_reserve_eur_mwh, *(period.grid_eur_mwh for period in self.period))
        if (self.module_2 or self.module_3) and any(rate is not None for rate in others):
            raise ValueError(
                "module_2 and module_3 go with neither grid_reserve_eur_mwh "
                "nor a period's grid_eur_mwh"
            )
        if self.module_2 and self.module_2.rate_eur_mwh(self.grid_eur_mwh) > self.grid_eur_mwh:
            raise ValueError("module_2.grid_eur_mwh cannot be above grid_eur_mwh")
        if self.module_3:
            self.module_3.check_rates(self.grid_eur_mwh)
        return self

    def __repr_args__(self) -> Iterable[tuple[str | None, Any]]:
        """A billed month's fingerprint holds this text, so newer keys that are unused stay out."""
        own = super().__repr_args__()
        return ((key, v) for key, v in own if key not in _ADDED_LATER or v not in (None, False))

    @model_validator(mode="after")
    def _fits_its_kind(self) -> Self:
        given = self.model_fields_set.union(*(p.model_fields_set for p in self.period))
        for key, kinds in _KINDS_WITH.items():
            if key in given and self.kind not in kinds:
                raise ValueError(f"{key} is for the kind {' or '.join(kinds)}, not {self.kind}")
        if self.kind == "simple" and self.rate_eur_mwh is None:
            raise ValueError("a simple tariff needs rate_eur_mwh")
        if self.name.lower() == NO_TARIFF:
            raise ValueError(f"the name {NO_TARIFF} stands for no contract")
        return self

    def periods_of(self, grid: Grid, calendar: Calendar) -> np.ndarray:
        """For each step the first period that covers it, or else one past the last."""
        days_off = calendar.days_off(grid)
        if self.holidays is not None:
            days = calendar.days(grid)
            listed = [day.isoweekday() > 5 or f"{day:%m-%d}" in self.holidays for day in days]
            days_off = np.array(listed)[calendar.day_numbers(grid)]
        covered = [period.covers(grid, calendar, days_off) for period in self.period]
        return np.argmax([*covered, np.ones(grid.steps, dtype=bool)], axis=0)

    def prices(self, key: str) -> list[float]:
        """A price in each period, and then outside them."""
        own = [getattr(period, key) for period in self.period]
        return [getattr(self, key) if price is None else price for price in (*own, None)]

    def charge_eur_mwh(self, kind: str, grid: Grid, calendar: Calendar) -> np.ndarray:
        """The `grid` charge or the `levies` on the household's imports, by step."""
        price = np.array(self.prices(f"{kind}_eur_mwh"), float)[self.periods_of(grid, calendar)]
        if kind == "grid" and self.module_3:
            for name, steps in self.module_3.steps(grid, calendar).items():
                price[steps] = self.module_rates_eur_mwh[name]
        return price

    @property
    def module_rates_eur_mwh(self) -> dict[str, float]:
        """The grid rates that modules 2 and 3 put in the standard one's place."""
        if self.module_3:
            return {"low": self.module_3.low_eur_mwh, "high": self.module_3.high_eur_mwh}
        return {"devices": self.module_2.rate_eur_mwh(self.grid_eur_mwh)} if self.module_2 else {}

    def in_brief(self) -> str:
        levies = self.prices("levies_eur_mwh")
        by_module = np.add.outer(list(self.module_rates_eur_mwh.values()), levies)
        per_mwh = np.append(np.add(self.prices("grid_eur_mwh"), levies), by_module)
        if not per_mwh.any() and not self.vat:
            charges = "no grid charges or levies by the MWh, no VAT"
        else:
            span = " to ".join(dict.fromkeys(f"{eur:.0f}" for eur in (min(per_mwh), max(per_mwh))))
            charges = f"{span} EUR/MWh of grid charges and levies, {100 * self.vat:g}% VAT"
        return f"{charges}, {'with' if self.no_loss else 'without'} the no-loss guarantee"


@dataclass(frozen=True)
class Tariffs:
    versions: dict[str, list[Tariff]]
    """By name in lower case, oldest first."""
    default: str

    @classmethod
    def load(cls, folder: Path, default: str) -> Self:
        """The built-in tariffs, and the workspace's own, which replace those of the same name."""
        built_in = resources.files("domain").joinpath("built-in-tariffs.toml").read_text("utf-8")
        versions = _versions(tomllib.loads(built_in), "built-in tariffs")
        if (path := folder / TARIFFS_FILE).exists():
            versions |= _versions(read_toml(path), str(path))
        return cls(versions, default)

    def on(self, name: str, day: date) -> Tariff:
        if name.lower() not in self.versions:
            raise InputError(
                f"{TARIFFS_FILE} has no tariff {name!r}. Choose from: {', '.join(self.versions)}."
            )
        versions = self.versions[name.lower()]
        if day < versions[0].since:
            raise InputError(f"The tariff {name!r} is needed on {day}, before {versions[0].since}.")
        return next(version for version in reversed(versions) if version.since <= day)

    def holders(
        self, contracts: pd.DataFrame, customers: pd.Index, day: date
    ) -> dict[Tariff | None, np.ndarray]:
        """The positions of the customers on each tariff. None has those who are not supplied."""
        begun = contracts[contracts["valid_from"] <= pd.Timestamp(day)]
        newest = begun.sort_values("valid_from").drop_duplicates("customer_id", keep="last")
        running = newest[~(newest["valid_to"] < pd.Timestamp(day))].set_index("customer_id")
        names = running["tariff"].astype(str).reindex(customers).fillna(NO_TARIFF).str.lower()
        names = names.where(customers.isin(contracts["customer_id"]), self.default.lower())
        return {
            None if name == NO_TARIFF else self.on(name, day): positions
            for name, positions in names.groupby(names.to_numpy()).indices.items()
        }


def starting_tariffs(name: str | None) -> str:
    """The text of a new workspace's file: a built-in household tariff, and examples."""
    package = resources.files("domain")
    files = package.joinpath("markets", "tariffs").iterdir()
    known = {file.name.removesuffix(".toml"): file for file in files}
    if name is not None and name not in known:
        raise InputError(
            f"starting.tariff: there is no {name!r}. Choose from: {', '.join(sorted(known))}."
        )
    starting = "" if name is None else f"\n{known[name].read_text('utf-8')}"
    return package.joinpath(TARIFFS_FILE).read_text("utf-8").format(starting=starting)


def _versions(document: dict[str, Any], source: str) -> dict[str, list[Tariff]]:
    """Each entry names only what changed since the one of the same name before it."""
    entries = document.get("tariff", [])
    is_list = isinstance(entries, list) and all(isinstance(entry, dict) for entry in entries)
    if set(document) - {"tariff"} or not is_list:
        raise InputError(f"{source}: every setting belongs under a heading [[tariff]].")
    found: dict[str, list[Tariff]] = {}
    for number, entry in enumerate(entries, start=1):
        earlier = found.setdefault(str(entry.get("name")).lower(), [])
        kept = earlier[-1].model_dump(exclude_unset=True) if earlier else {}
        if entry.get("kind", kept.get("kind")) != kept.get("kind"):
            kept = {key: value for key, value in kept.items() if key not in _KINDS_WITH}
        modules = {
            key: kept[key] | entry[key]
            for key in MODULES
            if kept.get(key) and isinstance(entry.get(key), dict)
        }
        tariff = validated(Tariff, kept | entry | modules, f"{source}, tariff {number}")
        if earlier and tariff.since <= earlier[-1].since:
            raise InputError(
                f"{source}, tariff {number}: {tariff.name!r} is there already. "
                "A new version needs a later `since`."
            )
        earlier.append(tariff)
    return found
