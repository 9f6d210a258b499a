"""Making many small calls to Redis leave together."""

import asyncio
import time

_GATHER_S = 0.001
_REST_S = 0.007
_CROWD = 4  # callers in one departure, from which the event loop counts as busy


class Departures:
    """`async with` waits for the next departure, whose callers share a round trip and a write to Redis's disk.

    When they are many, the whole event loop rests between the return of one and the start of the next. It then finds
    its messages in a heap, where it would have been woken for each, which costs more than a message does.
    """

    def __init__(self) -> None:
        self._next: asyncio.Event | None = None
        self._under_way = 0
        self._last_size = 0

    async def __aenter__(self) -> None:
        if self._next is None:
            self._next = asyncio.Event()
            if not self._under_way:
                self._schedule()
        await self._next.wait()
        self._under_way += 1
        self._last_size += 1

    async def __aexit__(self, *_: object) -> None:
        self._under_way -= 1
        if self._next and not self._under_way:
            self._schedule()

    def _schedule(self) -> None:
        asyncio.get_running_loop().call_later(_GATHER_S, self._rest if self._last_size >= _CROWD else self._depart)

    def _rest(self) -> None:
        time.sleep(_REST_S)
        loop = asyncio.get_running_loop()
        loop.call_soon(loop.call_later, _GATHER_S, self._depart)

    def _depart(self) -> None:
        if self._next:
            self._next.set()
        self._next, self._last_size = None, 0
