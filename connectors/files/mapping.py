"""Column mappings, which turn another layout into ours."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import pandas as pd

from connectors.files.document import folded, plain_name
from connectors.files.table import Table
from domain.errors import InputError

_ENTRY = re.compile(r"(?P<theirs>.+)=(?P<ours>[^=*]+)(?:\*\s*(?P<factor>-?\d*\.?\d+(e-?\d+)?))?")


@dataclass(frozen=True)
class Rename:
    theirs: str
    """A column, columns joined by `+`, or a constant after `:`."""
    ours: str
    factor: float = 1.0

    @property
    def is_constant(self) -> bool:
        return self.theirs.startswith(":")

    def columns(self, names: Sequence[str]) -> list[str]:
        """Those of `names` that it draws on, or none unless all are there."""
        written = {_key(name): name for name in names}
        for parts in ([self.theirs], self.theirs.split("+")):
            if all(_key(part) in written for part in parts):
                return [written[_key(part)] for part in parts]
        return []


@dataclass(frozen=True)
class Mapping:
    renames: tuple[Rename, ...] = ()
    area: str | None = None
    """The area to take from publishers' files, in place of the market's."""

    @classmethod
    def parse(cls, entries: Sequence[str]) -> Self:
        renames, area = [], None
        for entry in entries:
            match = _ENTRY.fullmatch(entry.strip())
            if not match or not match["theirs"].strip(" :+") or not match["ours"].strip():
                raise InputError(
                    f"--map {entry!r} is not like Price=day_ahead_eur_mwh, Wh=load_kwh*0.001, "
                    "Date+Hour=time or :ana=customer_id."
                )
            theirs, ours = match["theirs"].strip(), match["ours"].strip()
            if ours.lower() == "area":
                area = theirs.lstrip(":").upper()
            else:
                renames.append(Rename(theirs, ours, float(match["factor"] or 1)))
        return cls(tuple(renames), area)

    def over(self, other: "Mapping") -> Self:
        """With the renames of `other` for the columns that this one does not draw on."""
        taken = {_key(rename.theirs) for rename in self.renames}
        kept = [rename for rename in other.renames if _key(rename.theirs) not in taken]
        return replace(self, renames=(*kept, *self.renames))

    def matching(self, names: Sequence[str]) -> list[Rename]:
        return [rename for rename in self.renames if rename.columns(names)]

    def apply(self, table: Table) -> tuple[Table, list[Rename]]:
        """The table under our names, and the renames that did something to it."""
        names, made, factors = list(table.cells), {}, dict[str, float]()
        applied = self.matching(names)
        for rename in applied:
            first, *others = (table.cells[name] for name in rename.columns(names))
            if rename.ours in made:
                raise InputError(f"{table.source}: --map gives it two columns {rename.ours}.")
            made[rename.ours] = first.str.cat(others, sep=" ").str.strip() if others else first
            factors |= dict.fromkeys((rename.ours, plain_name(rename.ours)), rename.factor)
        gone = {name for rename in applied for name in rename.columns(names)}
        present = {plain_name(name) for name in (*made, *(n for n in names if n not in gone))}
        for rename in self.renames:
            if rename.is_constant and plain_name(rename.ours) not in present:
                made[rename.ours] = pd.Series(rename.theirs[1:], table.cells.index, dtype=str)
                applied.append(rename)
        replaced = set(map(plain_name, made))
        kept = [name for name in names if name not in gone and plain_name(name) not in replaced]
        cells = pd.concat([table.cells[kept], pd.DataFrame(made, table.cells.index)], axis=1)
        scaled = {name: factor for name, factor in factors.items() if factor != 1}
        return replace(table, cells=cells, factors=scaled), applied


def _key(name: str) -> str:
    return plain_name(folded(name))
