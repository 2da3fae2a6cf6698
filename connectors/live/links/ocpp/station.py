"""The conversation with one charger, for as long as its connection lasts."""

import asyncio
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from fnmatch import fnmatch
from functools import partial

from connectors.live.links.listener import Peer
from connectors.live.links.ocpp import dialect
from connectors.live.links.ocpp.calls import Calls, Payload
from connectors.live.links.ocpp.outlet import RESTING, Outlet
from connectors.live.links.ocpp.steering import Keys, Profile, Steering
from connectors.live.links.ocpp.v16 import Ocpp16
from connectors.live.links.ocpp.v201 import Ocpp201
from connectors.live.links.ocpp.values import (
    CURRENT,
    ENERGY,
    POWER,
    ChargerClock,
    now_s,
    number,
    word,
)

# Of a charger that offers both, the version that real firmware has obeyed is taken.
DIALECTS: dict[str, type[dialect.Dialect]] = {each.subprotocol: each for each in (Ocpp16, Ocpp201)}
SAMPLE_S = 10
# A charger that only reconnects sends no boot, and may send nothing.
BOOT_S = 2
# Without a reading for so long, a charger is asked for one.
ASK_S = 30
# Some reboot when their measurands change, and forget them.
RECONFIGURE_S = 3600
LOOK_S = 5


@dataclass
class Charger:
    """What outlasts a connection."""

    outlets: dict[int, Outlet]
    steerings: dict[int, Steering]
    clock: ChargerClock
    configured_s: float = -RECONFIGURE_S


class Station:
    def __init__(
        self,
        peer: Peer,
        charger: Charger,
        relative_models: tuple[str, ...],
        complain: Callable[[str], None],
    ) -> None:
        self._charger, self._relative_models = charger, relative_models
        self._calls, self._keys = Calls(peer, complain), Keys()
        self._dialect = DIALECTS[str(peer.subprotocol)](charger.outlets, charger.clock, complain)
        self._needs_setup, self._asked_s = True, 0.0
        self.is_ready = False
        self.wake = asyncio.Event()

    async def run(self) -> None:
        tasks = [asyncio.create_task(c) for c in (self._calls.serve(self._answer), self._manage())]
        try:
            for task in (await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED))[0]:
                task.result()
        finally:
            for task in tasks:
                task.cancel()

    async def _answer(self, action: str, told: Payload) -> Payload:
        answer, outlets = self._dialect.answer(action, told), self._charger.outlets.values()
        if action == "BootNotification":
            self._needs_setup = True
            for outlet in outlets:
                outlet.ledger.notes["model"] = self._dialect.model(told)
        # A charger forgets a message once it has its answer.
        for outlet in outlets:
            if outlet.ledger.unsent and "Transaction" in action:
                await outlet.save()
        # The answer goes out before whatever this wakes.
        self.wake.set()
        return answer

    async def _manage(self) -> None:
        await self._rest(BOOT_S)
        while True:
            # A call that has no answer is made again when it is still due.
            with suppress(TimeoutError):
                if self._needs_setup:
                    await self._set_up()
                for connector in self._charger.outlets:
                    await self._steer(connector)
            await self._rest(LOOK_S)

    async def _rest(self, seconds: float) -> None:
        timer = asyncio.get_running_loop().call_later(seconds, self.wake.set)
        try:
            await self.wake.wait()
        finally:
            timer.cancel()
        self.wake.clear()

    async def _set_up(self) -> None:
        self._needs_setup, charger, call = False, self._charger, self._calls.call
        for steering in charger.steerings.values():
            steering.doubt(now_s())
        model = charger.outlets[1].ledger.notes.get("model", "")
        is_relative = any(fnmatch(model, each.lower()) for each in self._relative_models)
        self._keys = Keys(is_relative=is_relative)
        try:
            told = await self._dialect.settings(call)
            self._keys = _keys_of(told, is_relative)
            if not 0 <= now_s() - charger.configured_s < RECONFIGURE_S:
                charger.configured_s = now_s()
                await self._configure(told)
            for connector in charger.outlets:
                requests = self._dialect.ask_status(connector), self._dialect.ask_reading(connector)
                for request in requests[: 1 + (requests[0] != requests[1])]:
                    await call(*request)
        finally:
            self.is_ready, self._asked_s = True, now_s()

    async def _configure(self, told: dict[str, str]) -> None:
        """Only what differs is written, and no other measurand is ever tried."""
        change = partial(self._dialect.change, self._calls.call)
        for wanted in ((ENERGY, POWER, CURRENT), (ENERGY, POWER)):
            has_them = all(name in told.get(dialect.MEASURANDS, "") for name in wanted)
            if has_them or await change(dialect.MEASURANDS, ",".join(wanted)):
                break
        if not 0 < (number(told.get(dialect.INTERVAL)) or 0) <= SAMPLE_S:
            await change(dialect.INTERVAL, str(SAMPLE_S))

    async def _steer(self, connector: int) -> None:
        outlet, call, at_s = self._charger.outlets[connector], self._calls.call, now_s()

        async def send(profile: Profile) -> str:
            return word((await call(*self._dialect.limit(connector, profile))).get("status"))

        outlet.tidy(at_s)
        await self._charger.steerings[connector].act(
            at_s,
            self._charger.clock.ahead_s,
            self._keys,
            send,
            lambda: call(*self._dialect.clear(connector)),
        )
        heard_s = max(outlet.power.time_s if outlet.power else 0, self._asked_s)
        if outlet.is_plugged and outlet.state != RESTING and at_s - heard_s > ASK_S:
            self._asked_s = at_s
            await call(*self._dialect.ask_reading(connector))


def _keys_of(told: dict[str, str], is_relative: bool) -> Keys:
    allowed = {each.strip() for each in word(told.get(dialect.UNITS)).split(",")}
    wants_watts = allowed & {"power", "w"} and not allowed & {"current", "a"}
    level = min(max(number(told.get(dialect.TOP_LEVEL)) or 0, 0), 1000)
    return Keys(("W", "A") if wants_watts else ("A", "W"), int(level), is_relative)
