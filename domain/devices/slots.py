"""A home's first, second or later device of a type, and the names of its columns.

A further device has the first one's names, with its number after the type's word: `ev2_power_kw`,
`baseline_room2_c`.
"""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any

import numpy as np

from domain.devices.abilities import ability_columns
from domain.devices.arrays import Arrays, ByName
from domain.devices.device_type import Column, DeviceType
from domain.devices.types import TYPES

_TYPE_OF_STEM = {stem: each for each in TYPES for stem in each.stems}
_NUMBERED = re.compile(f"(?<![a-z])({'|'.join(_TYPE_OF_STEM)})([2-9])(?![a-z0-9])")
MOST_OF_A_TYPE = 9


@dataclass(frozen=True, order=True)
class Slot:
    position: int
    number: int = 1

    @property
    def type(self) -> DeviceType:
        return TYPES[self.position]

    @cached_property
    def name(self) -> str:
        return self.key(self.type.name)

    @cached_property
    def level(self) -> str:
        return self.key(self.type.level.name)

    @property
    def size(self) -> str:
        """A home has the device if this column is above zero."""
        return f"{self.name}_power_kw"

    @property
    def columns(self) -> dict[str, Column]:
        return self.named({**self.type.columns, **ability_columns(self.type)})

    def key(self, name: str) -> str:
        """This device's name for what the first one calls `name`."""
        return name if self.number == 1 else _numbered(self.position, self.number, name)

    def named(self, values: Mapping[str, Any]) -> dict[str, Any]:
        return {self.key(name): value for name, value in values.items()}

    def view(self, values: ByName) -> Arrays:
        """The values with this device in the first one's place."""
        return values if self.number == 1 and isinstance(values, Arrays) else _View(values, self)


class _View(Arrays):
    def __init__(self, values: ByName, slot: Slot) -> None:
        self._values, self._slot = values, slot

    def __getattr__(self, name: str) -> np.ndarray:
        return self._values[self._slot.key(name)]


FIRST = tuple(Slot(each.position) for each in TYPES)


@cache
def further(name: str) -> tuple[Slot, str] | None:
    """For a name of a further device: its slot, and the first device's name."""
    if match := _NUMBERED.search(name):
        slot = Slot(_TYPE_OF_STEM[match[1]].position, int(match[2]))
        plain = name[: match.start(2)] + name[match.end(2) :]
        if slot.key(plain) == name:
            return slot, plain
    return None


def slots_in(names: Iterable[str]) -> tuple[Slot, ...]:
    """The first of each type, and then the further ones that these names mention."""
    found = {each[0] for name in names if (each := further(name))}
    return (*FIRST, *sorted(found))


def type_of(device: str) -> str:
    """`ev` for `ev2`."""
    return each[1] if (each := further(device)) else device


@cache
def _numbered(position: int, number: int, name: str) -> str:
    own = TYPES[position]
    if name in own.shared:
        return name
    return re.sub(
        f"(?<![a-z])({'|'.join(own.stems)})(?![a-z0-9])", rf"\g<1>{number}", name, count=1
    )
