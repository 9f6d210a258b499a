from tests.support.store import redis_url, with_store  # noqa: F401
