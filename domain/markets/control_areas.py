"""Control areas. Reserve is bid in one, whose operator calls it, and only its homes back it."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from domain.markets.rules import Rules

NO_AREA = ""


def areas_of(rules: Rules) -> dict[str, str]:
    """Their EIC codes by name. Empty where reserve is one national pool."""
    bands = (terms.secondary for terms in rules.terms if terms.secondary)
    return {name: code for band in bands for name, code in band.control_areas.items()}


def area_named(text: str, areas: dict[str, str]) -> str | None:
    """By its name or its code, however they are spaced or capitalised."""
    wanted = _plain(text)
    return next((n for n, code in areas.items() if wanted in (_plain(n), _plain(code))), None)


@dataclass(frozen=True)
class PoolArea:
    """Where a fleet sells reserve."""

    name: str | None = None
    code: str | None = None
    is_partial: bool = False
    """Whether some homes are not known to be in it."""
    fault: str | None = None
    """Why no reserve can be bid."""

    @classmethod
    def of(cls, rules: Rules, stated: str, of_homes: np.ndarray) -> Self:
        """The stated area, or the only one that homes name. If no home names any, all are in it."""
        if not (areas := areas_of(rules)):
            return cls()
        found = set(of_homes.tolist())
        named, name = sorted(found - {NO_AREA}), area_named(stated, areas)
        if name is None and len(named) > 1:
            return cls(
                fault=f"the homes are in the control areas {', '.join(named)}, "
                "and reserve.control_area does not say in which to bid"
            )
        name = name or next(iter(named), None)
        if named and name not in named:
            return cls(name, areas.get(str(name)), fault=f"no home is in the control area {name}")
        return cls(name, areas.get(str(name)), is_partial=len(found) > 1)

    def holds(self, of_homes: np.ndarray) -> np.ndarray:
        return np.asarray(of_homes == self.name) | (not self.is_partial)

    def notes(self, of_homes: np.ndarray) -> list[str]:
        note = f"Reserve is backed by the {self.holds(of_homes).sum():,} homes in {self.name}."
        return [note] if self.is_partial else []


ANYWHERE = PoolArea()


def _plain(text: str) -> str:
    return "".join(filter(str.isalnum, text.lower()))
