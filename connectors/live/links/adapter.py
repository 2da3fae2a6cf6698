"""What a protocol is to the device link. Its words are the keys of the messages in `payloads`."""

import importlib
import pkgutil
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np
import pandas as pd

from connectors.live import links
from connectors.live.broker import Broker
from connectors.live.links.register import Link, Register
from connectors.live.spool import Arrays
from domain.config import Workspace
from domain.devices.fleet import Fleet


@dataclass(frozen=True)
class Share:
    """What one adapter speaks for."""

    fleet: Fleet
    parts: Mapping[str, np.ndarray]
    """By `Messages.parts`, the homes. Each part of a home has one adapter at most."""
    links: Sequence[Link]
    """Those of its protocol that stand."""

    @property
    def homes(self) -> np.ndarray:
        """Those of which it has any part."""
        return np.logical_or.reduce(list(self.parts.values()))


@dataclass(frozen=True)
class Commands:
    """They replace all earlier ones. A device must be back on its own soon after they end."""

    time: pd.Timestamp
    values: Arrays
    """By the keys of a set-point and by home. NaN leaves a device to its own controls."""


class Adapter(ABC):
    """The controller's thread calls it, and no call may wait for a peer."""

    @property
    def refused(self) -> str | None:
        """The last message that it could not use, and why."""
        return None

    @abstractmethod
    def enrol(self, share: Share) -> None: ...

    @abstractmethod
    def readings(self) -> Arrays:
        """By the keys of the telemetry and by home, with `time` in seconds.

        A part counts as heard where it has its power and its counters, which only rise. What is
        not known is NaN or left out.
        """

    @abstractmethod
    def send(self, commands: Commands) -> None: ...

    def faults(self) -> dict[str, str]:
        """Each raises an alert, by a key that stays the same while it lasts."""
        return {}

    def start(self) -> None:
        return

    def stop(self) -> None:
        return


@dataclass(frozen=True)
class Protocol:
    name: str
    address: Callable[[Workspace], str]
    """Where its peers connect. It refuses settings that cannot work."""
    adapter: Callable[[Workspace, Register, Broker | None], Adapter | None]
    abilities: Mapping[str, str] | None = None
    """What each type of device that it speaks for takes. None: any, and all of a home."""
    logs_sessions: bool = False
    """Whether it keeps a `Ledger` for each charger, whose sessions then count."""
    grant: Callable[[Workspace, Sequence[Link]], str] | None = None
    """Tells another server of all its links, and returns what is left for the user to do."""


@cache
def protocols() -> dict[str, Protocol]:
    folders = (each.name for each in pkgutil.iter_modules(links.__path__) if each.ispkg)
    found = (importlib.import_module(f"{links.__name__}.{name}").PROTOCOL for name in folders)
    return {each.name: each for each in found}
