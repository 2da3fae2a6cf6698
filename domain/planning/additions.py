"""One more battery or PV system, and homes as they would be with it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
import pandas as pd

from domain.devices.fleet import Fleet
from domain.devices.slots import MOST_OF_A_TYPE, Slot
from domain.errors import InputError
from domain.outlook import Records
from domain.planning.study import Battery

UNITS = {"battery": "kWh", "pv": "kWp"}


@dataclass(frozen=True)
class Addition:
    device: Literal["battery", "pv"]
    size: float
    price_eur: float | None = None
    """A quote, in place of the study's price for each unit."""

    @property
    def name(self) -> str:
        kind = "Battery" if self.device == "battery" else "PV"
        return f"{kind} of {self.size:g} {UNITS[self.device]}"


def with_each(fleet: Fleet, additions: Sequence[Addition], battery: Battery) -> Fleet:
    """All homes as they are, and then once more with each addition.

    A new device brings its own inverter. The connection and any limit on exports stay.
    """
    kwh, kwp = (
        np.repeat([0.0, *(each.size * (each.device == device) for each in additions)], len(fleet))
        for device in UNITS
    )
    fleet, power_kw = fleet.only(np.arange(len(kwh)) % len(fleet)), kwh * battery.power_kw_per_kwh
    inverter_kw = (fleet.inverter_kw + kwp + power_kw) * (fleet.inverter_kw > 0)
    fleet = fleet.but(pv_kwp=fleet.pv_kwp + kwp, inverter_kw=inverter_kw)
    if not kwh.any():
        return fleet
    last = max(slot for slot in fleet.slots if slot.type.name == "battery")
    if last.number == MOST_OF_A_TYPE:
        raise InputError(f"A home can have {MOST_OF_A_TYPE} batteries at most.")
    slot, efficiency = Slot(last.position, last.number + 1), np.full(len(kwh), battery.efficiency)
    own = {"battery_capacity_kwh": kwh, "battery_power_kw": power_kw}
    own |= dict.fromkeys(("battery_efficiency_in", "battery_efficiency_out"), efficiency)
    return fleet.having([slot]).but(**slot.named(own))


def repeated(records: Records, copies: int) -> Records:
    """The same lives for the homes of `with_each`."""
    homes, sessions = records.load_kw.shape[1], records.sessions
    charger, home = np.divmod(sessions["home"].to_numpy(int), homes)
    each = (sessions.assign(home=(charger * copies + n) * homes + home) for n in range(copies))
    return replace(
        records,
        load_kw=np.tile(records.load_kw, copies),
        occupied=np.tile(records.occupied, copies),
        sessions=pd.concat(each, ignore_index=True),
    )
