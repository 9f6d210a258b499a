"""The Celery app, whose one task says "look at this job", and the thread that consumes it."""

import asyncio
import logging
from collections.abc import Callable, Sequence
from urllib.parse import urlsplit

from celery import Celery
from celery.worker import state as celery_state
from kombu.exceptions import OperationalError
from redis.asyncio import RedisCluster

from coopnav.runtime.service import in_thread
from coopnav.runtime.settings import host_and_port
from coopnav.runtime.store import Store

_PREFIX = "coopnav:{celery}:"  # the hash tag keeps all of Celery's keys on one node of a cluster
_QUEUE = "jobs"
_TIMEOUT_S = 5.0


async def broker_url(store: Store) -> str:
    """Redis as Celery names it. Celery knows no cluster, so it is given the node that holds its keys."""
    client, url = await store.client(), urlsplit(store.settings.redis_url or "")
    if isinstance(client, RedisCluster):
        await client.initialize()
        node = client.get_node_from_key(_PREFIX)
        assert node is not None  # a slot that no node serves raises
        credentials, at, _ = url.netloc.rpartition("@")
        url = url._replace(netloc=credentials + at + host_and_port(node.host, int(node.port)))
    if url.scheme == "unix":
        return f"redis+socket://{url.netloc}{url.path}?{url.query.replace('db=', 'virtual_host=')}".rstrip("?")
    if url.scheme == "rediss" and "ssl_cert_reqs" not in url.query:  # unlike redis-py, Celery would not verify
        url = url._replace(query="&".join(filter(None, (url.query, "ssl_cert_reqs=required"))))
    return url.geturl()


async def has_waiting_tasks(store: Store) -> bool:
    return bool(await store.call("LLEN", _PREFIX + _QUEUE))


class Broker:
    """`run_job` is called in one of `concurrency` threads with a job's id, and may take hours."""

    def __init__(self, url: str, concurrency: int, run_job: Callable[[str], None]) -> None:
        self.url = url
        self._app = Celery("coopnav", broker=url, fixups=[])
        self._app.set_default()  # the threads of the pool look their task up there
        self._app.conf.update(
            task_default_queue=_QUEUE,
            task_ignore_result=True,
            task_publish_retry=False,
            # A busy worker then holds back no task from an idle one. A task that outlasts Celery's visibility
            # timeout is delivered again, which is harmless: its job is locked.
            task_acks_late=True,
            worker_prefetch_multiplier=1,
            worker_concurrency=concurrency,
            worker_pool="threads",
            worker_enable_remote_control=False,
            worker_cancel_long_running_tasks_on_connection_loss=False,
            worker_enable_prefetch_count_reduction=False,
            broker_connection_retry_on_startup=True,
            broker_connection_max_retries=None,
            broker_transport_options={
                "global_keyprefix": _PREFIX,
                "socket_timeout": _TIMEOUT_S,
                "socket_connect_timeout": _TIMEOUT_S,
                "socket_keepalive": True,
            },
        )
        self._task = self._app.task(name="coopnav.run_job", shared=False, lazy=False)(run_job)
        logging.getLogger("celery.worker.consumer").setLevel(logging.CRITICAL)  # the service reports a lost Redis

    def consume(self) -> "asyncio.Future[None]":
        """Until `stop`."""
        alone = {"without_gossip": True, "without_mingle": True, "without_heartbeat": True}
        return in_thread(lambda: self._app.WorkController(**alone).start())

    def stop(self) -> None:
        celery_state.should_stop = 0

    async def offer(self, ids: Sequence[str]) -> None:
        """What cannot be sent now stays queued in its record, and is offered again."""

        def send() -> None:
            try:
                for id in ids:
                    self._task.delay(id)
            except OperationalError:
                pass

        await in_thread(send)
