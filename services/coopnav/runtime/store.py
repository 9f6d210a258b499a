"""The connection to Redis, whether one server or a cluster."""

import asyncio
import hashlib
from collections.abc import Awaitable, Callable, Mapping, Sequence
from importlib import resources
from typing import Any, TypeVar
from urllib.parse import urlsplit

from redis import exceptions
from redis.asyncio import BlockingConnectionPool, Redis, RedisCluster
from redis.asyncio.retry import Retry
from redis.backoff import NoBackoff

from coopnav.errors import CoopnavError
from coopnav.runtime.keys import PartitionKeys, fleet_key, partition_of
from coopnav.runtime.settings import Settings

LAYOUT_VERSION = 1
UNAVAILABLE = (
    *(exceptions.ConnectionError, exceptions.TimeoutError, exceptions.RedisClusterException),
    *(exceptions.ClusterError, exceptions.TryAgainError, exceptions.OutOfMemoryError, exceptions.ReadOnlyError),
)
"""What any call may raise while Redis is down, loading, full or failing over. Trying again later is right."""

_TIMEOUT_S = 5.0
_CONNECTIONS = 64
_CLUSTER_POLL_S = 0.005  # one XREAD cannot wait on the keys of several slots

StreamEntry = tuple[bytes, dict[bytes, bytes]]
Result = TypeVar("Result")


class Script:
    """A Lua script of the folder `lua` in a package."""

    def __init__(self, name: str, package: str = "coopnav.runtime") -> None:
        self.source = (resources.files(package) / "lua" / f"{name}.lua").read_text()
        self.digest = hashlib.sha1(self.source.encode()).hexdigest()


class Store:
    """Connects when first used, and again after a failure. It belongs to one event loop."""

    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.partitions = [PartitionKeys(number) for number in range(settings.partitions)]
        self._client: Any = None
        self._connecting = asyncio.Lock()
        self._waiting: list[tuple[Sequence[Any], asyncio.Future[Any]]] = []
        self._sender: asyncio.Task[None] | None = None

    async def __aenter__(self) -> "Store":
        return self

    async def __aexit__(self, *_: object) -> None:
        if self._client is not None:
            await self._client.aclose()

    @property
    def address(self) -> str:
        """Where Redis is, without the password."""
        url = urlsplit(self.settings.redis_url or "")
        return url.netloc.rpartition("@")[2] or url.path

    def partition(self, vehicle: str) -> PartitionKeys:
        return self.partitions[partition_of(vehicle, len(self.partitions))]

    async def client(self) -> Any:
        """redis-py's asynchronous client. Replies are bytes."""
        if self._client is None:
            async with self._connecting:
                if self._client is None:
                    self._client = await self._connect()
        return self._client

    def call(self, *command: Any) -> "asyncio.Future[Any]":
        """A short command that does not block. Those made at the same moment share one round trip."""
        reply = asyncio.get_running_loop().create_future()
        self._waiting.append((command, reply))
        if self._sender is None:
            self._sender = asyncio.create_task(self._send_waiting())
        return reply

    async def run(self, script: Script, keys: Sequence[str], arguments: Sequence[Any]) -> Any:
        try:
            return await self.call("EVALSHA", script.digest, len(keys), *keys, *arguments)
        except exceptions.NoScriptError:
            return await self.call("EVAL", script.source, len(keys), *keys, *arguments)

    async def read(self, positions: Mapping[str, bytes], count: int, wait_s: float) -> dict[str, list[StreamEntry]]:
        """Up to `count` entries after each stream's position. With none, it waits for at most `wait_s`."""
        client = await self.client()
        if not positions:
            await asyncio.sleep(wait_s)
            return {}
        if isinstance(client, RedisCluster):
            calls = [self.call("XRANGE", key, b"(" + at, "+", "COUNT", count) for key, at in positions.items()]
            found = {
                key: entries for key, entries in zip(positions, await asyncio.gather(*calls), strict=True) if entries
            }
            if not found:
                await asyncio.sleep(min(wait_s, _CLUSTER_POLL_S))
            return found
        streams = await client.xread(positions, count, round(wait_s * 1000) or None)
        return {key.decode(): entries for key, entries in streams}

    async def stream_end(self, key: str) -> bytes:
        """The position from which `read` gives only what is added from now on."""
        last = await self.call("XREVRANGE", key, "+", "-", "COUNT", 1)
        return last[0][0] if last else b"0-0"

    async def _send_waiting(self) -> None:
        try:
            while self._waiting:
                batch, self._waiting = self._waiting, []
                for (_, reply), result in zip(batch, await self._send([command for command, _ in batch]), strict=True):
                    if reply.done():
                        continue
                    if isinstance(result, Exception):
                        reply.set_exception(result)
                    else:
                        reply.set_result(result)
        finally:
            self._sender = None

    async def _send(self, commands: list[Sequence[Any]]) -> list[Any]:
        try:
            pipeline = (await self.client()).pipeline(transaction=False)
            for command in commands:
                pipeline.execute_command(*command)
            return list(await pipeline.execute(raise_on_error=False))
        except Exception as error:
            return [error] * len(commands)

    async def _connect(self) -> Any:
        url = self.settings.redis_url
        if url is None:
            raise CoopnavError("set COOPNAV_REDIS_URL, such as redis://127.0.0.1:6379, or use `coopnav up`.")
        # One retry replaces a connection that died with the last server. Every write here may be repeated.
        options: dict[str, Any] = {
            "protocol": 2,
            "retry": Retry(NoBackoff(), 1),
            "socket_timeout": _TIMEOUT_S,
            "socket_connect_timeout": _TIMEOUT_S,
        }
        try:
            pool = BlockingConnectionPool.from_url(url, max_connections=_CONNECTIONS, timeout=_TIMEOUT_S, **options)
        except ValueError as error:
            raise CoopnavError(f"COOPNAV_REDIS_URL is not valid: {error}.") from None
        client: Any = Redis.from_pool(pool)
        try:
            if (await client.info("cluster")).get("cluster_enabled"):
                await client.aclose()
                client = RedisCluster.from_url(url, **options)
            await self._check_layout(client)
        except BaseException as error:
            await client.aclose()
            if isinstance(error, exceptions.AuthenticationError):
                raise CoopnavError(f"Redis at {self.address} refuses the password in COOPNAV_REDIS_URL.") from None
            raise
        return client

    async def _check_layout(self, client: Any) -> None:
        if not await client.exists(fleet_key("layout")):  # a Redis that is full refuses even a needless write
            await client.set(fleet_key("layout"), f"{LAYOUT_VERSION} {len(self.partitions)}", nx=True)
        version, partitions, *_ = (await client.get(fleet_key("layout"))).split()
        if int(version) > LAYOUT_VERSION:
            raise CoopnavError(
                f"the data in Redis at {self.address} were written by a later coopnav; upgrade this one."
            )
        if int(partitions) != len(self.partitions):
            raise CoopnavError(
                f"the data in Redis at {self.address} are in {int(partitions)} partitions, not "
                f"{len(self.partitions)}; set COOPNAV_PARTITIONS={int(partitions)}, or use an empty Redis."
            )


def use_store(settings: Settings, action: Callable[[Store], Awaitable[Result]]) -> Result:
    """For code that is not asynchronous, and does not wait for Redis to come back."""

    async def act() -> Result:
        async with Store(settings) as store:
            try:
                return await action(store)
            except UNAVAILABLE as error:
                raise CoopnavError(f"no Redis answers at {store.address} ({error}); check COOPNAV_REDIS_URL.") from None

    return asyncio.run(act())


def entry_order(entry_id: bytes | str) -> tuple[int, int]:
    """A stream id as the Unix millisecond at which its entry was added, and its place within that millisecond."""
    milliseconds, sequence = entry_id.split(b"-") if isinstance(entry_id, bytes) else entry_id.split("-")
    return int(milliseconds), int(sequence)
