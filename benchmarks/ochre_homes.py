"""Steer three homes of NREL's OCHRE for two weeks, and judge by their own meters and sensors.

    uv venv -p python3.11 ochre && uv pip install -p ochre ochre-nrel==0.9.2 'pyarrow<21'
    python benchmarks/ochre_homes.py ochre/bin/python DATA/germany-2024/market.csv

They speak the MQTT messages through a pipe, and go through live metering, the daily fits and the
MPC. They are enrolled with heat meters but without R and C, and watched for a week first. Denver's
January meets German prices of January 2024 and the field case's charges. Weather forecasts are
simulated, as the truth with errors. The load is forecast as the last week's mean.
"""

import argparse
import json
import subprocess
from collections.abc import Callable
from dataclasses import replace
from datetime import date
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from connectors.live import payloads
from connectors.live.homes import Homes
from connectors.live.metering import Surroundings, meter, state_at, unknown_devices
from domain.config import Config
from domain.customers.charges import Charges
from domain.customers.tariffs import Tariff
from domain.devices.arrays import Arrays
from domain.devices.baseline import Twin
from domain.devices.fleet import Fleet, with_defaults
from domain.devices.gauge import Gauge, with_caution
from domain.devices.link import Reading, SetPoints
from domain.live_settings import MqttSettings
from domain.markets.products import PRODUCTS
from domain.markets.series import DAY_AHEAD, PRICES
from domain.outlook import Scenarios
from domain.timegrid import DAY, HOUR, STEP, STEPS_PER_DAY, Calendar, Grid, at
from forecasting.homes.fits.daily import SUM_COLUMNS, learn_day, with_fits
from optimization.control.mpc import Controller
from optimization.control.pace import Pace
from optimization.control.regulator import Regulator
from optimization.homes.meters import DOUBT_PER_H
from optimization.pools.assets import Assets

CALENDAR = Calendar("Europe/Berlin", "DE")
START, WATCHED_DAYS, PUBLISHED_H = at(date(2024, 1, 1), CALENDAR.zone), 7, 13
# The spread of a simulated weather forecast's errors, which change every six hours. Assumed.
ERROR_C, ERROR_SHARE = 2.0, 0.3
CHARGES_EUR_MWH, WEAR_EUR_MWH, TICK_H = 154, 50, 0.05
# Their own thermostats are set to 20.5 °C, and switch on 0.8 °C below that.
_ROOM = {"comfort_min_c": 20.5, "comfort_max_c": 23, "heat_pump_cop": 2.6, "room_is_guessed": True}
_ROOM |= {"heat_pump_takes": "temperature", "heat_pump_backup_gap_c": 1.6}
_BOILER = {"boiler_power_kw": 5.5, "boiler_litres": 170, "boiler_min_c": 41.7, "boiler_max_c": 60}
_BOILER |= {"boiler_takes": "temperature", "boiler_dead_band_c": 1, "hot_water_kwh_day": 8}
_BATTERY = {"battery_capacity_kwh": 10, "battery_power_kw": 5, "battery_min_share": 0.15}
_CAR = {"ev_capacity_kwh": 65, "ev_power_kw": 11.5, "ev_min_power_kw": 1.38}
_CAR |= {"ev_takes": "amps", "ev_phases": 1}


def _house(power_kw: float) -> dict[str, Any]:
    """With the R and C that a fleet file without them is given."""
    resistance = 40 / 2.6 / power_kw
    room = {"room_resistance_c_kw": resistance, "room_capacitance_kwh_c": 40 / resistance}
    return _ROOM | room | {"heat_pump_power_kw": power_kw}


HOMES = {"heat": _house(8.1) | _BOILER, "heat and battery": _house(3.4) | _BATTERY, "car": _CAR}


class Pipe:
    """Stands for the broker."""

    def __init__(self, worker: subprocess.Popen[str]) -> None:
        self._worker, self._sent = worker, dict[str, Any]()
        self._handlers: dict[str, Callable[[str, bytes], None]] = {}

    def listen(self, topic: str, handler: Callable[[str, bytes], None], qos: int = 0) -> None:
        self._handlers[topic] = handler

    def publish(self, topic: str, payload: str) -> None:
        self._sent[payloads.home_of(topic)] = json.loads(payload)

    def live_until(self, end: pd.Timestamp) -> None:
        told, self._sent = self.ask(self._sent), {}
        for home, values in told.items():
            message = json.dumps({"v": 1, "time": end.isoformat(), **values}).encode()
            topic = payloads.home_topic(payloads.TELEMETRY, home)
            self._handlers[f"{payloads.TELEMETRY}/+"](topic, message)

    def ask(self, line: object) -> Any:
        assert self._worker.stdin
        assert self._worker.stdout
        print(json.dumps(line), file=self._worker.stdin, flush=True)
        return json.loads(self._worker.stdout.readline())


def controller_at(
    time: pd.Timestamp,
    fleet: Fleet,
    rows: list[dict[str, np.ndarray]],
    prices: pd.Series,
    weather: pd.DataFrame | None,
) -> Controller:
    grid, config = Grid(time, 2 * STEPS_PER_DAY), Config(market={"name": "de"})

    def repeated(name: str, days: int) -> np.ndarray:
        past = np.array([row[name] for row in rows[-days * STEPS_PER_DAY :]])
        return np.tile(past.reshape(days, STEPS_PER_DAY, -1).mean(axis=0), (2, 1))

    load_kw = repeated("load_kw", WATCHED_DAYS)
    outdoor_c, pv_kw = (repeated(n, 1).mean(axis=1) for n in ("outdoor_c", "pv_available_kw"))
    if weather is not None:
        errors = np.random.default_rng(len(rows)).normal(size=(2, 9))
        errors = [np.interp(np.linspace(0, 8, grid.steps), range(9), each) for each in errors]
        true = weather.reindex(grid.times)
        outdoor_c = (
            (true["outdoor_c"] + ERROR_C * errors[0])
            .fillna(pd.Series(outdoor_c, grid.times))
            .to_numpy()
        )
        pv_kw = (
            (true["pv_kw"] * np.exp(ERROR_SHARE * errors[1]))
            .fillna(pd.Series(pv_kw, grid.times))
            .to_numpy()
        )
    scenarios = Scenarios(
        grid,
        load_kw.sum(axis=1)[None],
        outdoor_c[None],
        pv_kw[None] / fleet.pv_kw(1.0).mean(),
        np.ones((1, grid.steps, len(fleet)), bool),
        pd.DataFrame(
            columns=["scenario", "home", "arrival", "departure", "energy_kwh"], dtype=int
        ).assign(announced=True),
        usual_kw=load_kw,
    )
    local = time.tz_convert(CALENDAR.zone)
    known_until = local.normalize() + DAY * (1 + (local.hour >= PUBLISHED_H))
    times = grid.times
    for _ in range(2):
        times = times.where(times < known_until, times - DAY)
    price = pd.DataFrame(dict.fromkeys(PRICES, prices[times].to_numpy()), grid.times)
    tariff = Tariff(name="field", kind="discount", grid_eur_mwh=CHARGES_EUR_MWH)
    charges = Charges.of({tariff: np.arange(len(fleet))}, local.date(), grid, CALENDAR)
    assets = Assets(fleet, scenarios, CALENDAR, config.control.comfort_margin_c, charges=charges)
    nothing = pd.DataFrame(np.nan, grid.times, list(PRODUCTS))
    return Controller(
        replace(assets, doubt_per_h=DOUBT_PER_H), price, nothing, 15, "economic", config
    )


def steer(pipe: Any, grid: Grid, prices: pd.Series, has_forecasts: bool) -> Any:
    """Returns the trace of the same homes under their own controls."""
    table = pd.DataFrame(HOMES.values()).assign(customer_id=list(HOMES), pv_kwp=6)
    fleet = Fleet.from_frame(with_defaults(table.assign(annual_load_kwh=8000))).with_fits({})
    homes, devices = Homes(pipe, MqttSettings(), Path()), unknown_devices(fleet, grid.start)
    homes.enrol(fleet)
    timetable, sums = fleet.timetable(grid, CALENDAR), pd.DataFrame(columns=SUM_COLUMNS)
    rows: list[dict[str, np.ndarray]] = []
    stays, controller, zeros = [], None, np.zeros(len(fleet))
    for step, time in enumerate(grid.times):
        sent = SetPoints.none(fleet)
        if step == WATCHED_DAYS * STEPS_PER_DAY:
            own = pipe.ask("fork")
            ticks = pd.DataFrame(own["car"])[["outdoor_c", "pv_kw"]]
            weather = ticks.groupby(ticks.index // 5).mean().set_axis(grid.times[step:])
        if step >= WATCHED_DAYS * STEPS_PER_DAY:
            if step % STEPS_PER_DAY in (0, PUBLISHED_H * HOUR // STEP):
                pace = Pace(fleet, controller.pace.memory if controller else None)
                controller = controller_at(
                    time, fleet, rows, prices, weather if has_forecasts else None
                )
                controller.pace = pace
            assert controller is not None
            told = with_caution(fleet, state_at(fleet, devices, time))
            decision = controller.decide(Twin.of(fleet, devices).estimates.state(told))
            sent = Regulator(decision, np.nan, fleet).standing()
            sent.device_kw[0, ~told.ev_plugged], sent.device_kw[-1] = np.nan, np.nan
            homes.send(fleet, sent, time)
        pipe.live_until(time + STEP)
        seen = pd.DataFrame(homes.seen(fleet, time + STEP) | sent.columns(fleet), fleet.index)
        gauge = Gauge.of(
            fleet,
            pd.DataFrame(stays, columns=["home", "plug_out", "energy_kwh"]) if stays else None,
        )
        times = {name: values[step] for name, values in timetable.items()}
        metered = meter(fleet, time, devices, seen, Surroundings(zeros, zeros, 0.0, times, gauge))
        devices = metered.after
        rows.append(metered.row)
        left = np.flatnonzero(metered.row["ev_leaves"])
        stays += [(home, time, devices["energy_kwh"].iloc[home]) for home in left]
        if controller is not None:
            controller.observe(time, Reading.of(fleet, rows[-1], rows[-1]["outdoor_c"].mean()))
        if len(rows) % STEPS_PER_DAY == 0:
            day = rows[-STEPS_PER_DAY:]
            arrays = Arrays(**{n: np.array([row[n] for row in day], float) for n in day[-1]})
            # No irradiance is measured, so the PV yield is not fitted.
            arrays = arrays.but(irradiance_w_m2=np.nan * arrays.net_kw)
            fits, sums = learn_day(fleet, arrays, sums, Grid(time + STEP - DAY, STEPS_PER_DAY))
            fleet = with_fits(fleet, fits)
    return own


def scored(trace: pd.DataFrame, price_eur_mwh: np.ndarray) -> dict[str, float]:
    """What the battery and the car hold at the end counts at the mean price of an import."""
    eur_per_h = price_eur_mwh * trace.net_kw + CHARGES_EUR_MWH * trace.net_kw.clip(lower=0)
    eur_per_h += WEAR_EUR_MWH * trace.given_kw
    held_kwh = (trace.battery_kwh + trace.ev_kwh).iloc[-1] - (trace.battery_kwh + trace.ev_kwh)[0]
    refill_eur_mwh = price_eur_mwh.mean() + CHARGES_EUR_MWH
    leaves = trace.ev_plugged & ~trace.ev_plugged.shift(-1, fill_value=True)
    return {
        "bill_eur": (eur_per_h.sum() * TICK_H - held_kwh * refill_eur_mwh) / 1000,
        "net_kwh": trace.net_kw.sum() * TICK_H,
        "backup_kwh": trace.backup_kw.sum() * TICK_H,
        "coldest_c": trace.room_c.min(),
        "mean_c": trace.room_c.mean(),
        "under_20_c_h": (20 - trace.room_c).clip(lower=0).sum() * TICK_H,
        "over_23_c_h": (trace.room_c - 23).clip(lower=0).sum() * TICK_H,
        "unmet_water_kwh": trace.unmet_water_kw.sum() * TICK_H,
        "departures": leaves.sum(),
        "short_departures": (trace.ev_kwh[leaves] < 64.9).sum(),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("python", help="of OCHRE's environment")
    parser.add_argument("market", type=Path)
    parser.add_argument("--days", type=int, default=14)
    parser.add_argument("--persistence", action="store_true", help="expect yesterday's weather")
    options = parser.parse_args()
    market, days = pd.read_csv(options.market), WATCHED_DAYS + options.days
    prices = market[DAY_AHEAD].set_axis(pd.to_datetime(market["time"], utc=True))
    grid, script = (
        Grid(START, days * STEPS_PER_DAY),
        Path(__file__).parent / "peers/ochre_worker.py",
    )
    command, pipes = [options.python, "-P", script, str(days)], subprocess.PIPE
    with subprocess.Popen(command, stdin=pipes, stdout=pipes, text=True) as worker:
        own = steer(pipe := Pipe(worker), grid, prices, not options.persistence)
        traces = {"own": own, "flexbid": pipe.ask("trace")}
    price = prices[grid.times[WATCHED_DAYS * STEPS_PER_DAY :]].to_numpy().repeat(5)
    found = {
        (home, side): scored(pd.DataFrame(traces[side][home]), price)
        for home in HOMES
        for side in ("own", "flexbid")
    }
    print(pd.DataFrame(found).to_string(float_format="{:,.2f}".format))


if __name__ == "__main__":
    main()
