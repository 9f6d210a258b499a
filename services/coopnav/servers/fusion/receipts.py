"""Receipts, gathered for as long as a vehicle allows: sending one costs as much as storing the epoch."""

import asyncio
from contextlib import suppress
from typing import Any

from coopnav.runtime.v1 import fusion_pb2 as pb

MAX_DELAY_MS = 5_000
_RECORDS_AT_MOST = 16  # a vehicle that is catching up must not wait


class Receipts:
    def __init__(self, context: Any, delay_ms: int) -> None:
        self._context, self._delay_s = context, min(delay_ms, MAX_DELAY_MS) / 1000
        self._owed = pb.Receipt()
        self._writing = asyncio.Lock()
        self._timer: asyncio.Task[None] | None = None

    async def add(self, receipt: pb.Receipt) -> None:
        """For one upload."""
        owed = self._owed
        owed.uploads += 1
        owed.accepted += receipt.accepted
        owed.repeated += receipt.repeated
        owed.outdated += receipt.outdated
        owed.refused.extend(receipt.refused)
        if not self._delay_s or owed.refused or owed.accepted + owed.repeated + owed.outdated >= _RECORDS_AT_MOST:
            await self.send()
        elif self._timer is None:
            self._timer = asyncio.create_task(self._send_later())

    async def send(self) -> None:
        async with self._writing:
            if self._owed.uploads:
                receipt, self._owed = self._owed, pb.Receipt()
                await self._context.write(pb.IngestReply(receipt=receipt))

    async def _send_later(self) -> None:
        await asyncio.sleep(self._delay_s)
        self._timer = None
        with suppress(Exception):  # the call has ended, and the vehicle will send those records again
            await self.send()
