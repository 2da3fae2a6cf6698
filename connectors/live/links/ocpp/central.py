"""The central system: all chargers, as one adapter."""

import time
from typing import NamedTuple

import numpy as np

from connectors.live.links.adapter import Adapter, Commands, Share
from connectors.live.links.listener import CLOSE_S, Listener, Peer
from connectors.live.links.ocpp.outlet import Outlet
from connectors.live.links.ocpp.station import DIALECTS, Charger, Station
from connectors.live.links.ocpp.steering import IGNORES, REFUSES, SLEEPS, Order, Steering
from connectors.live.links.ocpp.values import ChargerClock, now_s
from connectors.live.links.register import Register
from connectors.live.links.shelf import Shelf
from connectors.live.spool import Arrays
from domain.config import Workspace
from domain.devices.dimming import DIM_LIMIT, Floors

NAME = "ocpp"
_TROUBLES = {
    REFUSES: "A charger refuses every profile, and is left to itself",
    IGNORES: "A charger accepts its limits but ignores them, and is left to itself",
    SLEEPS: "A car has not resumed after a pause, and may leave short. It gets no pause again",
}
_TOLD = ("kw", "charge_kwh", "discharge_kwh", "plugged", "manual")


class _Place(NamedTuple):
    """A connector in the fleet."""

    identity: str
    connector: int
    home: int
    slot: int


class CentralSystem(Adapter):
    def __init__(self, workspace: Workspace, register: Register) -> None:
        self._workspace, settings = workspace, workspace.config.ocpp
        self._listener = Listener(
            NAME, settings, workspace.folder, register, self._talk, list(DIALECTS)
        )
        self._shelf = Shelf(workspace.live)
        self._chargers: dict[str, Charger] = {}
        self._stations: dict[str, Station] = {}
        self._places: list[_Place] = []

    @property
    def refused(self) -> str | None:
        return self._listener.refused

    def start(self) -> None:
        self._listener.start()

    def stop(self) -> None:
        """The chargers get their own control back at once, as far as they answer in time."""
        steerings = [s for each in list(self._chargers.values()) for s in each.steerings.values()]
        for steering in steerings:
            steering.order = None
        self._wake()
        deadline = time.monotonic() + CLOSE_S
        while time.monotonic() < deadline and any(s.held for _, _, s, _ in self._connected()):
            time.sleep(0.02)
        self._listener.stop()

    def enrol(self, share: Share) -> None:
        self._fleet = fleet = share.fleet
        homes = {home: place for place, home in enumerate(fleet.customer_id)}
        self._places = [
            _Place(link.identity, connector, homes[link.home], fleet.names.index(device))
            for link in share.links
            if link.home in homes
            for connector, device in enumerate(link.devices, start=1)
            if device in fleet.names
        ]

    def readings(self) -> Arrays:
        fleet, at_s = self._fleet, now_s()
        values = np.full((len(fleet.slots), len(_TOLD), len(fleet)), np.nan)
        time_s, sizes_kw = np.full(len(fleet), np.nan), fleet.sizes_kw
        for place, outlet, steering, station in self._connected():
            ledger = outlet.ledger
            ledger.rated_kw = float(sizes_kw[place.slot][place.home]) or ledger.rated_kw
            power = outlet.reading(at_s) if station.is_ready else None
            if power and at_s - power.time_s <= self._workspace.config.mqtt.silent_s:
                # A home has one time, and its chargers have their own.
                kwh = ledger.total_kwh + power.kw * (at_s - power.time_s) / 3600
                manual = 1 if steering.is_given_up else np.nan
                values[place.slot, :, place.home] = power.kw, kwh, 0, outlet.is_plugged, manual
                time_s[place.home] = at_s
        return {"time": time_s} | {
            f"{slot.name}_{key}": values[place, row]
            for place, slot in fleet.chargers.items()
            for row, key in enumerate(_TOLD)
        }

    def send(self, commands: Commands) -> None:
        fleet, wanted_kw = self._fleet, {}
        floors, dim_kw = Floors.of(fleet), commands.values[DIM_LIMIT]
        for place, slot in fleet.chargers.items():
            # Without a plan, the devices that share a limit get equal parts of it.
            sharers = (floors.group == floors.group[place]).sum(axis=0)
            own_kw = commands.values[f"{slot.name}_kw"]
            part_kw = floors.allowed_kw(place, dim_kw) / sharers
            wanted_kw[place] = np.where(np.isnan(own_kw), part_kw, own_kw).tolist()
        phases = {place: slot.view(fleet).ev_phases for place, slot in fleet.chargers.items()}
        until_s = commands.time.timestamp() + self._workspace.config.mqtt.expiry_s
        for each in self._places:
            if charger := self._chargers.get(each.identity):
                kw = wanted_kw[each.slot][each.home]
                order = Order(kw, until_s, int(phases[each.slot][each.home]))
                charger.steerings[each.connector].order = order if np.isfinite(kw) else None
        self._wake()

    def faults(self) -> dict[str, str]:
        found: dict[str, list[str]] = {}
        for place, _, steering, _ in self._connected():
            if trouble := steering.trouble:
                found.setdefault(trouble, []).append(place.identity)
        faults = {
            f"charger {key}": f"{_TROUBLES[key]}: {first}"
            + (f" and {len(others):,} more." if others else ".")
            for key, (first, *others) in found.items()
        }
        if cause := self._shelf.fault:
            faults["sessions"] = f"The chargers' sessions cannot be stored: {cause}."
        if cause := self._listener.fault:
            faults[NAME] = f"Chargers cannot connect: {cause.rstrip('.')}."
        return faults

    def _connected(self) -> list[tuple[_Place, Outlet, Steering, Station]]:
        return [
            (each, charger.outlets[each.connector], charger.steerings[each.connector], station)
            for each in self._places
            if (station := self._stations.get(each.identity))
            and (charger := self._chargers[each.identity])
        ]

    def _wake(self) -> None:
        def wake() -> None:
            for station in self._stations.values():
                station.wake.set()

        if self._stations:
            self._listener.loop.call_soon_threadsafe(wake)

    async def _talk(self, peer: Peer) -> None:
        link, config = peer.link, self._workspace.config

        def complain(text: str) -> None:
            self._listener.refused = f"{link.identity}: {text}"

        if link.identity not in self._chargers:
            outlets = {
                connector: Outlet(self._shelf, link.home, device)
                for connector, device in enumerate(link.devices, start=1)
            }
            steerings = {n: Steering(each, config.ocpp.expiry_s) for n, each in outlets.items()}
            clock = ChargerClock(config.mqtt.silent_s)
            self._chargers[link.identity] = Charger(outlets, steerings, clock)
        charger = self._chargers[link.identity]
        station = Station(peer, charger, config.ocpp.relative_models, complain)
        self._stations[link.identity] = station
        try:
            await station.run()
        finally:
            if self._stations.get(link.identity) is station:
                del self._stations[link.identity]
