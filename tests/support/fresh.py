"""A reference result from a process of its own."""

import multiprocessing
from concurrent.futures import ProcessPoolExecutor


def in_fresh_process(function, *arguments):
    """Like a service, it loads every kernel from the cache.

    A `fastmath` kernel that this process compiled itself may round differently, and particle filters amplify that.
    """
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()
