"""Submitting jobs to a running system, and waiting for them."""

from pathlib import Path

from tests.support.stack import START_S, eventually


def post_job(client, *files, **fields):
    """The response. A field whose value is a path is a file."""
    uploads = [*(("files", path) for path in files), *(item for item in fields.items() if isinstance(item[1], Path))]
    texts = {name: str(value) for name, value in fields.items() if not isinstance(value, Path)}
    parts = [(field, (path.name, path.read_bytes())) for field, path in uploads]
    return client.http.post("/v1/jobs", files=parts, data=texts)


def submit(client, *files, **fields):
    """The new job's path."""
    response = post_job(client, *files, **fields)
    assert response.status_code == 202, response.text
    return response.headers["location"]


def await_job(client, path, condition=lambda job: job["ended"]):
    """The job's document once it meets the condition, or has ended."""

    def reached():
        response = client.http.get(path)
        job = None if response.status_code == 503 else response.raise_for_status().json()
        return job if job and (condition(job) or job["ended"]) else None

    return eventually(reached, START_S, f"the awaited state of {path}")


def result_of(client, path, **parameters):
    job = await_job(client, path)
    assert job["status"] == "succeeded", job
    return client.http.get(job["result"], params=parameters).raise_for_status().text
