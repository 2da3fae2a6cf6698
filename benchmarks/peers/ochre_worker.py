"""Three homes of OCHRE behind gateways. It runs in OCHRE's own environment, without flexbid.

A line of set-point messages by home comes in, a quarter-hour passes, and a line of telemetry
messages goes out. On `"fork"` a copy of the homes lives on under its own controls, and the answer
is its trace. `"trace"` asks for the same of the steered homes.
"""

import json
import os
import sys
from collections import defaultdict
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any

from ochre import Dwelling
from ochre.utils import default_input_path

# A Monday, like the first day of 2024. OCHRE's thermostats cycle only in steps under five minutes.
START, AS_YEAR, TICK = datetime.fromisoformat("2018-01-01"), 2024, timedelta(minutes=3)
TICKS, TICK_H = 5, 0.05
ROOM_C, WATER_C, CAR_KW = 20.5, 51.67, 11.5
PV = {"PV": {"capacity": 6, "tilt": 30, "azimuth": 0}}
BATTERY = {"Battery": {"capacity_kwh": 10, "capacity": 5, "self_consumption_mode": True}}
CAR = {"EV": {"vehicle_type": "BEV", "charging_level": "Level 2", "range": 200}}
HOMES = {
    "heat": ("BEopt_example", "BEopt_example", PV, ("heat_pump", "boiler")),
    "heat and battery": ("bldg0112631-up11", "bldg0112631", PV | BATTERY, ("heat_pump", "battery")),
    "car": ("bldg0112631-up00", "bldg0112631", PV | CAR, ("ev",)),
}
USES = {"heat_pump": "HVAC Heating", "boiler": "Water Heating", "battery": "Battery", "ev": "EV"}
Message = dict[str, Any]


class Home:
    def __init__(self, name: str, days: int) -> None:
        house, schedule, equipment, self._devices = HOMES[name]
        files = Path(default_input_path)
        self._dwelling = Dwelling(
            start_time=START,
            time_res=TICK,
            duration=timedelta(days=days + 1),
            initialization_time=timedelta(days=1),
            save_results=False,
            verbosity=7,
            seed=1,
            hpxml_file=str(files / "Input Files" / f"{house}.xml"),
            hpxml_schedule_file=str(files / "Input Files" / f"{schedule}_schedule.csv"),
            weather_file=str(files / "Weather" / "USA_CO_Denver.Intl.AP.725650_TMY3.epw"),
            Equipment={name: dict(settings) for name, settings in equipment.items()},
        )
        self._counters_kwh: dict[str, float] = defaultdict(float)
        self._others_kw = 0.0
        self.trace: list[Message] = []

    def step(self, sent: Message) -> Message:
        for _ in range(TICKS):
            row = self._dwelling.update(self._controls(sent))
            powers_kw = {n: row[f"{USES[n]} Electric Power (kW)"] for n in self._devices}
            net_kw, pv_kw = row["Total Electric Power (kW)"], -row["PV Electric Power (kW)"]
            self._others_kw = net_kw - powers_kw.get("battery", 0)
            powers_kw |= {"load": net_kw + pv_kw - sum(powers_kw.values()), "pv": pv_kw}
            for name, kw in powers_kw.items():
                ways = {"_charge": 1, "_discharge": -1} if name in ("ev", "battery") else {"": 1}
                for way, sign in ways.items():
                    self._counters_kwh[f"{name}{way}_kwh"] += max(sign * kw, 0) * TICK_H
            if "heat_pump" in self._devices:
                heat_kwh = row["HVAC Heating Delivered (W)"] / 1000 * TICK_H
                self._counters_kwh["heat_pump_heat_kwh"] += heat_kwh
            self.trace.append(self._truth(row, powers_kw))
        powers = {f"{name}_kw": kw for name, kw in powers_kw.items()}
        return powers | self._counters_kwh | self._state(row)

    def _controls(self, sent: Message) -> Message:
        found: Message = {
            "HVAC Heating": {"Setpoint": sent.get("heat_pump_target_c") or ROOM_C},
            "HVAC Cooling": {"Setpoint": 30},
        }
        if "boiler" in self._devices:
            found["Water Heating"] = {"Setpoint": sent.get("boiler_target_c") or WATER_C}
        if "ev" in self._devices:
            found["EV"] = {"Max Power": sent["ev_a"] * 0.23 if "ev_a" in sent else CAR_KW}
        if "battery" in self._devices and sent.get("battery_kw") is not None:
            least_kw, most_kw = (
                sent.get(f"battery_{e}_kw", sent["battery_kw"]) for e in ("min", "max")
            )
            if not least_kw < -self._others_kw < most_kw:
                found["Battery"] = {"P Setpoint": min(max(-self._others_kw, least_kw), most_kw)}
        return found

    def _state(self, row: Message) -> Message:
        """The car tells when it leaves, but not its level."""
        found = {"outdoor_c": row["Temperature - Outdoor (C)"], "occupied": True}
        if "heat_pump" in self._devices:
            found["room_c"] = row["Temperature - Indoor (C)"]
        if "boiler" in self._devices:
            found["boiler_c"] = row["Hot Water Average Temperature (C)"]
        if "battery" in self._devices:
            found["battery_kwh"] = 10 * row["Battery SOC (-)"]
        if row.get("EV Parked"):
            leaves = row["EV End Time"].replace(year=AS_YEAR).isoformat()
            found |= {"ev_plugged": True, "ev_departure": f"{leaves}+01:00"}
        return found

    def _truth(self, row: Message, powers_kw: Message) -> Message:
        return {
            "net_kw": row["Total Electric Power (kW)"],
            "outdoor_c": row["Temperature - Outdoor (C)"],
            "pv_kw": powers_kw["pv"],
            "given_kw": max(-powers_kw.get("battery", 0), 0),
            "room_c": row["Temperature - Indoor (C)"],
            "backup_kw": row.get("HVAC Heating ER Power (kW)", 0),
            "unmet_water_kw": row["Hot Water Unmet Demand (kW)"],
            "battery_kwh": 10 * row.get("Battery SOC (-)", 0),
            "ev_plugged": bool(row.get("EV Parked")),
            "ev_kwh": 65 * row.get("EV SOC (-)", 0),
        }


def main() -> None:
    days = int(sys.argv[1])
    # OCHRE prints as it goes.
    answers, sys.stdout = sys.stdout, sys.stderr
    homes, steps = {name: Home(name, days) for name in HOMES}, 0
    for line in map(json.loads, sys.stdin):
        answer: Message = {}
        if line == "fork":
            for home in homes.values():
                home.trace.clear()
            if not os.fork():
                for home in homes.values():
                    for _ in range(96 * days - steps):
                        home.step({})
                print(json.dumps({n: h.trace for n, h in homes.items()}), file=answers, flush=True)
                os._exit(0)
            os.wait()
            continue
        if line == "trace":
            answer = {name: home.trace for name, home in homes.items()}
        else:
            answer, steps = {n: home.step(line.get(n, {})) for n, home in homes.items()}, steps + 1
        print(json.dumps(answer), file=answers, flush=True)


if __name__ == "__main__":
    main()
