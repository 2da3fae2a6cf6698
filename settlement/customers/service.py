"""Where customers did not get what they asked for, and whether control could have helped it."""

import numpy as np
import pandas as pd

from domain.devices.arrays import Picked
from domain.devices.baseline import ALIKE
from domain.devices.device_type import TOLERANCE_KWH
from domain.devices.fleet import Fleet
from domain.devices.slots import Slot
from domain.devices.stays import ev_target_kwh
from domain.schemas.delivery import TRUE
from domain.timegrid import STEP
from settlement.customers.dimming import caused_by_dimming

_AMOUNTS = ("shortfall_kwh", "outside_band_c")


def incidents(telemetry: pd.DataFrame, fleet: Fleet) -> pd.DataFrame:
    """A row for each deadline that a device missed, and each quarter-hour out of its band."""
    rows, homes = _by_row(telemetry, fleet)
    parts = []
    for slot in (slot for slot in fleet.slots if slot.level in rows):
        judged, is_excused = _as_it_was(rows, slot)
        if (found := slot.type.incidents(slot.view(homes), slot.view(judged))) is not None:
            is_excused |= caused_by_dimming(rows, fleet, slot, found)
            own = rows[["customer_id"]].assign(
                time=rows["time"] + STEP * int(found.shortfall_kwh is not None),
                kind=slot.type.incident,
                device=slot.name,
                avoidable=found.avoidable & ~is_excused,
                **{n: np.nan if (each := getattr(found, n)) is None else each for n in _AMOUNTS},
            )
            parts.append(own[found.where])
    return pd.concat(parts, ignore_index=True)


def departures(telemetry: pd.DataFrame, fleet: Fleet) -> dict[str, int]:
    """How many cars left, and how many of their twins were short."""
    (rows, homes), left, short = _by_row(telemetry, fleet), 0, 0
    for slot in (slot for slot in fleet.chargers.values() if slot.level in rows):
        cars = slot.view(rows)
        is_short = ev_target_kwh(slot.view(homes)) - _twin_level(rows, slot) > TOLERANCE_KWH
        left, short = left + cars.ev_leaves.sum(), short + (cars.ev_leaves & is_short).sum()
    return {"departures": int(left), "baseline_short_departures": int(short)}


def _as_it_was(rows: pd.DataFrame, slot: Slot) -> tuple[pd.DataFrame, pd.Series]:
    """The rows by which a device is judged, and those in which control had no say.

    A simulated device that errs is judged by its true level, and control by what it commanded.
    """
    is_excused = _flag(rows, f"{slot.name}_manual")
    if (true := rows.get(TRUE + slot.level)) is None:
        return rows, is_excused
    errs, sent_kw = true.notna(), rows[f"{slot.name}_set_point_kw"]
    is_excused |= errs & sent_kw.isna() & _is_like_its_twin(rows, slot)
    power = f"{slot.name}_kw"
    judged = {
        slot.level: true.fillna(rows[slot.level]),
        f"baseline_{slot.level}": _twin_level(rows, slot),
        power: sent_kw.where(errs).fillna(rows[power]),
    }
    return rows.assign(**judged), is_excused


def _twin_level(rows: pd.DataFrame, slot: Slot) -> pd.Series:
    """Where it only repeats a report, or keeps its distance from one, without that one's error."""
    twin = rows[f"baseline_{slot.level}"]
    if (true := rows.get(TRUE + slot.level)) is None:
        return twin
    repeats = _is_like_its_twin(rows, slot) | _flag(rows, "silent")
    twin = twin + (true - rows[slot.level]).fillna(0) * repeats
    if not slot.type.comes_and_goes:
        return twin
    # The twin charges by the data sheet, which the real charger may not live up to.
    return twin.mask(true.notna(), np.minimum(twin, rows[slot.key("ev_reachable_kwh")]))


def _is_like_its_twin(rows: pd.DataFrame, slot: Slot) -> pd.Series:
    return (rows[f"baseline_{slot.level}"] - rows[slot.level]).abs() < ALIKE


def _flag(rows: pd.DataFrame, name: str) -> pd.Series:
    return rows.get(name, pd.Series(False, rows.index)).fillna(False).astype(bool)


def _by_row(telemetry: pd.DataFrame, fleet: Fleet) -> tuple[pd.DataFrame, Picked]:
    rows = telemetry[telemetry["customer_id"].isin(fleet.index)]
    return rows, Picked(fleet, fleet.index.get_indexer(rows["customer_id"]))
