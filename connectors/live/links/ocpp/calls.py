"""Calls both ways on one connection, in the frames of the `ocpp` library.

Its `ChargePoint` is not used: that fails on an answer with an unknown key, and keeps every answer
that nobody asked for.
"""

import asyncio
import uuid
from collections.abc import Awaitable, Callable
from typing import Any

from ocpp.exceptions import InternalError, OCPPError
from ocpp.messages import Call, CallError, CallResult, unpack

from connectors.live.links.listener import Peer
from connectors.live.links.ocpp.values import fields
from domain.errors import cause_of

ANSWER_S = 30
Payload = dict[str, Any]
Request = tuple[str, Payload]


class Calls:
    def __init__(self, peer: Peer, complain: Callable[[str], None]) -> None:
        self._peer, self._complain = peer, complain
        self._open: tuple[str, asyncio.Future[Payload]] | None = None

    async def call(self, action: str, payload: Payload) -> Payload:
        """One at a time. An error comes back as its `status`, and silence as `TimeoutError`."""
        self._open = key, answer = str(uuid.uuid4()), asyncio.get_running_loop().create_future()
        async with asyncio.timeout(ANSWER_S):
            await self._peer.send(Call(key, action, payload).to_json())
            return await answer

    async def serve(self, answer: Callable[[str, Payload], Awaitable[Payload]]) -> None:
        """No message, however broken, ends the connection."""
        while True:
            try:
                message = unpack(await self._peer.message())
            except (OCPPError, RecursionError, ValueError):
                self._complain("a message is no OCPP frame")
                continue
            if isinstance(message, Call):
                await self._peer.send((await self._reply(message, answer)).to_json())
            elif self._open and self._open[0] == message.unique_id and not self._open[1].done():
                is_error = isinstance(message, CallError)
                told = {"status": message.error_code} if is_error else message.payload
                self._open[1].set_result(fields(told))

    async def _reply(
        self, call: Call, answer: Callable[[str, Payload], Awaitable[Payload]]
    ) -> CallResult | CallError:
        try:
            return CallResult(call.unique_id, await answer(str(call.action), fields(call.payload)))
        except OCPPError as error:
            return call.create_call_error(error)
        # The charger keeps a transaction's message that has failed, and sends it again.
        except Exception as error:
            self._complain(f"{str(call.action)[:40]}: {cause_of(error)}")
            return call.create_call_error(InternalError())
