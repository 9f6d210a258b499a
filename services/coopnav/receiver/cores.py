"""Sharing work between two cores. The kernels and numpy's transforms release the GIL."""

import os
import queue
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import Any, TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")

_POLL_S = 0.1


@cache
def _pool(process: int) -> ThreadPoolExecutor:
    """One for each process, since threads do not survive a fork."""
    return ThreadPoolExecutor(thread_name_prefix=f"receiver-{process}")


def map_on_two_cores(function: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
    """Both threads take the next item that is waiting, so a busy second core delays nothing."""
    results: dict[int, Result] = {}
    waiting = iter(range(len(items)))

    def work() -> None:
        for index in waiting:
            results[index] = function(items[index])

    other = _pool(os.getpid()).submit(work)
    work()
    if not other.cancel():
        other.result()
    return [results[index] for index in range(len(items))]


def ahead(items: Iterable[Item], depth: int) -> Iterator[Item]:
    """The same items, made by another thread that keeps up to `depth` of them ready."""
    ready: queue.Queue[tuple[bool, Any]] = queue.Queue(depth)
    abandoned = threading.Event()

    def offer(more: bool, value: object) -> bool:
        while not abandoned.is_set():
            try:
                ready.put((more, value), timeout=_POLL_S)
                return True
            except queue.Full:
                pass
        return False

    def produce() -> None:
        try:
            if all(offer(True, item) for item in items):
                offer(False, None)
        except Exception as error:
            offer(False, error)

    threading.Thread(target=produce, daemon=True, name="receiver-input").start()
    try:
        while (entry := ready.get())[0]:
            yield entry[1]
        if entry[1] is not None:
            raise entry[1]
    finally:
        abandoned.set()
