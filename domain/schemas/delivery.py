"""What the homes did, by step and by ten seconds."""

import pandera.pandas as pa

from domain.devices.device_type import TEMPERATURE, DeviceType
from domain.devices.dimming import DIM_LIMIT
from domain.devices.estimates import estimated_names
from domain.devices.types import DEVICES, TYPES
from domain.markets.primary import CONTAINED
from domain.markets.products import RESERVES
from domain.schemas.columns import FLAG, KNOWN, REAL, SIZE, TEXT, TIME, dataset, number

# Beside what it reported, a simulated home that is not ideal has its true levels under this prefix.
TRUE = "true_"
# What else it carries into the next step, as JSON: in a stage's last row, and while it is silent.
MEMORY = "simulation_memory"
# Likewise in a stage's last row, what control remembers of a home's slow devices.
PACE = "pace_memory"
_OPTIONAL = pa.Column(nullable=True, required=False)
_TRUTH = pa.Column(checks=REAL.checks, nullable=True, required=False)
# The columns of the telemetry that only some worlds or fleets fill.
WORLDLY = {
    **dict.fromkeys(("silent", DIM_LIMIT, *CONTAINED), _OPTIONAL),
    **{f"{each.name}_manual": _OPTIONAL for each in TYPES},
    **{f"{each.name}_target_c": _OPTIONAL for each in TYPES if TEMPERATURE in each.takes},
    **{f"{each.name}_counted": _OPTIONAL for each in TYPES if each.comes_and_goes},
    **{TRUE + each.level.name: _TRUTH for each in TYPES},
}


def _telemetry(device: DeviceType) -> dict[str, pa.Column]:
    name, level = device.name, device.level
    levels = {
        level.name: SIZE if level.is_energy else number(-70, level.high + level.estimated_above)
    }
    found = {f"{name}_set_point_kw": number(nullable=True), f"{name}_kw": SIZE}
    if device.feeds_back:
        found |= {f"{name}_kw": REAL, f"{name}_discharge_kw": SIZE}
    if device.comes_and_goes:
        levels[f"{name}_reachable_kwh"] = SIZE
        found |= {f"{name}_departure_h": REAL, f"{name}_leaves": FLAG}
    twin = {f"baseline_{n}": column for n, column in (levels | {f"{name}_kw": REAL}).items()}
    # Only a fleet that learns fills these.
    found |= dict.fromkeys((*estimated_names(device), *(n[:-1] for n in device.meters)), _OPTIONAL)
    return found | levels | twin | dict.fromkeys(device.flags, FLAG)


SCHEMAS = {
    "tracking": dataset(
        {
            "time": TIME,
            **dict.fromkeys(("scheduled_kw", "metered_kw"), REAL),
            **{
                f"{name}_kw": SIZE for name in (*(r.name for r in RESERVES), "held_up", "held_down")
            },
        },
        ["time"],
    ),
    "contributions": dataset(
        {
            "time": TIME,
            "customer_id": TEXT,
            **{
                f"{device}_{part}_kw": SIZE
                for device in DEVICES
                for part in ("held_up", "held_down", "up", "down")
            },
        },
        ["time", "customer_id"],
    ),
    "telemetry": dataset(
        {
            "time": TIME,
            "customer_id": TEXT,
            **{f"{name}_kw": SIZE for name in ("load", "pv", "pv_available")},
            "pv_limit_kw": number(nullable=True),
            **dict.fromkeys(("net_kw", "baseline_net_kw", "stored_change_kwh"), REAL),
            "occupied": FLAG,
            **dict.fromkeys(("measured", "outdoor_c"), _OPTIONAL),
            **{name: column for each in TYPES for name, column in _telemetry(each).items()},
            **WORLDLY,
            **dict.fromkeys((MEMORY, PACE), _OPTIONAL),
            **KNOWN,
        },
        ["time", "customer_id"],
    ),
}
