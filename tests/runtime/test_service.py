"""The end of a service."""

import asyncio
from contextlib import suppress

from coopnav.runtime.service import Service
from coopnav.runtime.settings import Settings
from coopnav.runtime.store import Store


def test_work_that_swallows_a_cancellation_is_still_stopped():
    async def stubborn():
        with suppress(asyncio.CancelledError):
            await asyncio.sleep(60)
        await asyncio.sleep(60)

    async def scenario():
        service = Service("exchange", Store(Settings()))
        stopped = asyncio.create_task(service.unless_stopped(stubborn()))
        service.stopping.set()
        await asyncio.wait((stopped,), timeout=10)
        assert stopped.done() and stopped.result() is False

    asyncio.run(scenario())
