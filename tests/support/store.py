"""Fixtures for code that works on Redis directly. A folder of tests imports both in its conftest.py."""

import pytest
import redis

from coopnav.runtime.settings import Settings
from coopnav.runtime.store import use_store
from tests.support.stack import redis_server


@pytest.fixture(scope="module")
def redis_url(tmp_path_factory):
    with redis_server(tmp_path_factory.mktemp("redis")) as server:
        yield server.url


@pytest.fixture
def with_store(redis_url):
    """`with_store(action, **settings)` is the result of `await action(store)`, on a Redis that the test has alone."""
    with redis.Redis.from_url(redis_url) as client:
        client.flushall()
    return lambda action, **settings: use_store(Settings(redis_url=redis_url, **settings), action)
