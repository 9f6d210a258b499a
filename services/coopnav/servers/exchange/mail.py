"""Reads the mailboxes of the outside agents that are connected to this process, all in one loop."""

import asyncio
from collections.abc import Callable

from coopnav.runtime.outsiders import MAIL_FIELD, MAILBOX_FRAMES, mailbox
from coopnav.runtime.service import RETRY_S
from coopnav.runtime.store import UNAVAILABLE, Store

_WAIT_S = 0.1  # also the longest that a new listener waits for its first frame

Listener = Callable[[bytes], None]
"""Takes a CEM in its GeoNetworking headers."""


class Postman:
    def __init__(self, store: Store) -> None:
        self._store = store
        self._listeners: dict[str, set[Listener]] = {}
        self._positions: dict[str, bytes] = {}

    async def add(self, member: str, listener: Listener) -> None:
        """From now on."""
        key = mailbox(member)
        end = await self._store.stream_end(key)
        self._positions.setdefault(key, end)
        self._listeners.setdefault(key, set()).add(listener)

    def remove(self, member: str, listener: Listener) -> None:
        listeners = self._listeners.get(key := mailbox(member), set())
        listeners.discard(listener)
        if not listeners:
            self._listeners.pop(key, None)
            self._positions.pop(key, None)

    async def run(self) -> None:
        while True:
            try:
                found = await self._store.read(dict(self._positions), MAILBOX_FRAMES, _WAIT_S)
            except UNAVAILABLE:
                await asyncio.sleep(RETRY_S)
                continue
            for key in found.keys() & self._positions.keys():
                self._positions[key] = found[key][-1][0]
                for listener in self._listeners[key]:
                    for _, fields in found[key]:
                        listener(fields[MAIL_FIELD])
