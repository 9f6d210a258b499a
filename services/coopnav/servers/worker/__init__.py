"""`coopnav serve worker`: uploaded logs and recordings, as Celery tasks."""
