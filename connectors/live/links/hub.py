"""All adapters as one: each part of a home is heard and steered through the one that has it."""

from collections.abc import Iterable, Mapping
from typing import Any, Self

import numpy as np
import pandas as pd

from connectors.live.broker import Broker
from connectors.live.links.adapter import Adapter, Commands, Share, protocols
from connectors.live.links.register import Link, Register
from connectors.live.payloads import MAX_KW, messages_of
from connectors.live.spool import Arrays
from domain.config import Workspace
from domain.devices.device_type import AMPS, TEMPERATURE
from domain.devices.dimming import DIM_LIMIT
from domain.devices.fleet import Fleet
from domain.devices.link import SetPoints
from domain.errors import InputError

# A home needs no link for this one, as the broker may have its own list of users.
USUAL = "mqtt"


class Hub:
    def __init__(
        self, adapters: Mapping[str, Adapter], silent_s: float, register: Register | None = None
    ) -> None:
        self._adapters, self._silent_s, self._register = adapters, silent_s, register
        self._fleet: Fleet | None = None
        self._links: dict[str, Link] = {}
        self._shares: dict[str, Share] = {}
        self._faults: dict[str, str] = {}

    @classmethod
    def of(cls, workspace: Workspace, broker: Broker | None) -> Self:
        register = Register(workspace.folder)
        made = {name: p.adapter(workspace, register, broker) for name, p in protocols().items()}
        adapters = {name: each for name, each in made.items() if each}
        return cls(adapters, workspace.config.mqtt.silent_s, register)

    def __enter__(self) -> Self:
        for adapter in self._adapters.values():
            adapter.start()
        return self

    def __exit__(self, *_: object) -> None:
        for adapter in self._adapters.values():
            adapter.stop()

    def state(self) -> dict[str, Any]:
        """For the controller's heartbeat."""
        adapters = self._adapters.values()
        faults = self._faults | {key: text for a in adapters for key, text in a.faults().items()}
        refused = "; ".join(filter(None, (each.refused for each in adapters))) or None
        return {"broker": faults.pop("broker", None), "refused": refused, "links": faults}

    def enrol(self, fleet: Fleet) -> None:
        try:
            links, self._faults = self._register.links() if self._register else self._links, {}
        except (InputError, OSError) as error:
            links, self._faults = self._links, {"links": f"The links cannot be read: {error}"}
        if fleet is not self._fleet or links is not self._links:
            self._fleet, self._links, owners = fleet, links, _owners(fleet, links.values())
            for name, adapter in self._adapters.items():
                own = [x for x in links.values() if x.protocol == name and not x.revoked_at]
                self._shares[name] = Share(fleet, {p: o == name for p, o in owners.items()}, own)
                adapter.enrol(self._shares[name])

    def seen(self, fleet: Fleet, at: pd.Timestamp) -> Arrays:
        """Each field of the telemetry by home, with times in seconds and NaN for what is silent.

        Counters are carried to the instant `at` with their powers. A battery's power is without
        its answer to the frequency.
        """
        self.enrol(fleet)
        messages = messages_of(fleet.slots)
        seen = {name: np.full(len(fleet), np.nan) for name in messages.fields}
        told = {name: self._carried(fleet, a.readings(), at) for name, a in self._adapters.items()}
        for name, values in told.items():
            for part, keys in messages.parts.items():
                for key in keys:
                    np.copyto(seen[key], values[key], where=self._shares[name].parts[part])
        of_parts = {key for keys in messages.parts.values() for key in keys}
        for values in told.values():
            for key in seen.keys() - of_parts:
                seen[key] = np.fmax(seen[key], values[key])
            # A gateway may know what a charger cannot: the car's level, or its driver's wishes.
            for slot in fleet.chargers.values():
                is_heard = ~np.isnan(seen[f"{slot.name}_kw"])
                for key in (slot.level, slot.key("ev_departure"), f"{slot.name}_manual"):
                    np.copyto(seen[key], values[key], where=is_heard & np.isnan(seen[key]))
        return seen

    def send(
        self, fleet: Fleet, set_points: SetPoints, now: pd.Timestamp, dim_kw: np.ndarray | float
    ) -> None:
        self.enrol(fleet)
        messages = messages_of(fleet.slots)
        values = _commands(fleet, set_points) | {DIM_LIMIT: dim_kw + np.zeros(len(fleet))}
        for name, adapter in self._adapters.items():
            parts, has_any = self._shares[name].parts, self._shares[name].homes
            own = {
                key: np.where(parts.get(messages.part_of(key), has_any), each, np.nan)
                for key, each in values.items()
            }
            adapter.send(Commands(now, own))

    def _carried(self, fleet: Fleet, told: Arrays, at: pd.Timestamp) -> Arrays:
        messages, age_s = messages_of(fleet.slots), at.timestamp() - told["time"]
        is_fresh = np.abs(age_s) <= self._silent_s
        seen = {key: np.where(is_fresh, told.get(key, np.nan), np.nan) for key in messages.fields}
        for unit in ("kw", "kwh"):
            available = seen[f"pv_available_{unit}"]
            seen[f"pv_available_{unit}"] = np.where(
                np.isnan(available), seen[f"pv_{unit}"], available
            )
        both_ways = {power for power, sign in messages.counters.values() if sign < 0}
        for counter, (power, sign) in messages.counters.items():
            seen[power] = seen[power] if power in both_ways else np.maximum(seen[power], 0)
            seen[counter] = seen[counter] + np.maximum(sign * seen[power], 0) * age_s / 3600
        for place, name in messages.slices.items():
            seen[messages.powers[place]] = seen[messages.powers[place]] - np.nan_to_num(seen[name])
        return seen


def is_linked(workspace: Workspace) -> bool:
    """Whether any device can reach the controller."""
    return bool(workspace.config.mqtt.host) or Register(workspace.folder).path.exists()


def _owners(fleet: Fleet, links: Iterable[Link]) -> dict[str, np.ndarray]:
    """By part and home, the protocol. It never changes with silence, or counters would mix."""
    parts = list(messages_of(fleet.slots).parts)
    owners = np.full((len(parts), len(fleet)), USUAL, object)
    places = {home: place for place, home in enumerate(fleet.customer_id)}
    known = (link for link in links if link.home in places)
    for link in sorted(known, key=lambda link: (not link.revoked_at, bool(link.devices))):
        if not link.devices:
            owners[:, places[link.home]] = "" if link.revoked_at else link.protocol
        elif not link.revoked_at:
            rows = [parts.index(name) for name in link.devices if name in parts]
            owners[rows, places[link.home]] = link.protocol
    return dict(zip(parts, owners, strict=True))


def _commands(fleet: Fleet, set_points: SetPoints) -> Arrays:
    """By their keys. Amps, relays and temperatures are NaN for the homes that take none."""
    messages = messages_of(fleet.slots)
    ranges_kw = (end for place in messages.ranges for end in set_points.follows_kw(place))
    slices_kw = (set_points.stands_for_kw(place) for place in messages.slices)
    rows = (*set_points.device_kw, *ranges_kw, *slices_kw)
    found = dict(zip(messages.commands, rows, strict=True))
    for (place, kind), name in messages.others.items():
        can, power_kw = fleet.abilities[place], set_points.device_kw[place]
        if (takes := can.takes(kind)).any():
            if kind == TEMPERATURE:
                values = set_points.holds_c(place)
            else:
                values = power_kw / can.kw_per_a if kind == AMPS else np.sign(power_kw)
            found[name] = np.where(takes, values, np.nan)
    # No protocol has infinity for an open end.
    return {
        key: np.nan_to_num(each.astype(float).round(4) + 0.0, False, np.nan, MAX_KW, -MAX_KW)
        for key, each in found.items()
    }
