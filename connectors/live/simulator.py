"""Simulated homes behind the MQTT protocol of real ones."""

from collections import deque

import numpy as np
import pandas as pd

from connectors.live import payloads
from connectors.live.broker import Broker
from connectors.live.payloads import SetPoint, messages_of, parse
from connectors.simulated.fleet import SimulatedFleet
from domain.devices.dimming import DIM_LIMIT
from domain.devices.fleet import Fleet
from domain.devices.link import Reading, SetPoints
from domain.markets.products import CONTROLS_PER_STEP, SLOT
from domain.timegrid import STEP_H


class Gateways:
    """Each home's gateway: it reports every ten seconds, and holds a set-point until it expires."""

    def __init__(self, broker: Broker, fleet: Fleet, time: pd.Timestamp) -> None:
        self._broker, self._fleet, self.time = broker, fleet, time
        self._messages = messages = messages_of(fleet.slots)
        names = (*messages.commands, *fleet.targets.values(), DIM_LIMIT)
        self._sent_kw = {name: np.full(len(fleet), np.nan) for name in names}
        self._expires_s = np.zeros(len(fleet))
        self._waiting: deque[tuple[int, SetPoint]] = deque()
        self._counters = {name: np.zeros(len(fleet)) for name in messages.counters}
        self._reading: Reading | None = None
        broker.listen(f"{payloads.SET_POINTS}/+", self._on_set_point)

    def run(self, homes: SimulatedFleet, until: pd.Timestamp) -> None:
        while self.time + SLOT <= until:
            self._take_up_set_points(self.time + SLOT)
            holds = self._expires_s > self.time.timestamp()
            held_kw = {name: np.where(holds, kw, np.nan) for name, kw in self._sent_kw.items()}
            set_points = SetPoints(
                np.array([held_kw[name] for name in self._messages.powers]),
                {
                    n: np.array([held_kw[end] for end in ends])
                    for n, ends in self._messages.ranges.items()
                },
                {place: held_kw[name] for place, name in self._fleet.targets.items()},
                {n: np.nan_to_num(held_kw[name]) for n, name in self._messages.slices.items()},
            )
            homes.box.told_kw = held_kw[DIM_LIMIT]
            homes.apply(set_points, 1)
            # Meters count on while their home is silent, and only their messages stay out.
            self._reading, self._steered_kw = homes.metered, homes.steered.device_kw
            powers_kw = self._reading.powers_kw(self._fleet)
            for counter, (power, sign) in self._messages.counters.items():
                power_kw = np.maximum(sign * powers_kw[power], 0)
                self._counters[counter] += power_kw * STEP_H / CONTROLS_PER_STEP
            self.time += SLOT

    def report(self, homes: SimulatedFleet) -> None:
        if self._reading is None:
            return
        fleet, state = self._fleet, homes.measure()
        told = {name: each for name, each in vars(state).items() if name in self._messages.fields}
        told |= {"time": self.time, "outdoor_c": self._reading.outdoor_c, "simulated": True}
        if DIM_LIMIT in told:
            told[DIM_LIMIT] = pd.Series(told[DIM_LIMIT], dtype=object).replace({np.nan: None})
        for slot in fleet.chargers.values():
            car = slot.view(state)
            times = state.time + pd.to_timedelta(car.ev_departure_h, unit="h")
            is_told = car.ev_plugged & times.notna()
            told[slot.level] = pd.Series(car.ev_kwh, dtype=object).where(
                ~np.isnan(car.ev_kwh), None
            )
            told[slot.key("ev_departure")] = pd.Series(np.where(is_told, times, None), dtype=object)
        if (frequency_hz := homes.measured_hz(1)) is not None:
            told["frequency_hz"] = frequency_hz[0]
            answers_kw = self._reading.device_kw - self._steered_kw
            told |= {name: answers_kw[place] for place, name in self._messages.slices.items()}
        rows = pd.DataFrame(self._reading.powers_kw(fleet) | self._counters | told)
        heard = ~vars(state).get("silent", np.zeros(len(fleet), dtype=bool))
        for home, row in zip(fleet.customer_id[heard], rows[heard].to_dict("records"), strict=True):
            message = self._messages.telemetry(v=1, **row)
            topic = payloads.home_topic(payloads.TELEMETRY, home)
            self._broker.publish(topic, message.model_dump_json())

    def _on_set_point(self, topic: str, payload: bytes) -> None:
        home = self._fleet.index.get_loc(payloads.home_of(topic))
        self._waiting.append((home, parse(self._messages.set_point, payload)))

    def _take_up_set_points(self, before: pd.Timestamp) -> None:
        """A simulation that lags must not obey a set-point earlier than it was sent."""
        while self._waiting and self._waiting[0][1].time < before:
            home, message = self._waiting.popleft()
            for name, kw in self._sent_kw.items():
                kw[home] = np.array(getattr(message, name), dtype=float)
            self._expires_s[home] = message.expires.timestamp()
