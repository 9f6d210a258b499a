"""/v1/jobs: recorded logs and signals, solved by the workers."""

import uuid
from collections.abc import Iterable, Iterator
from datetime import UTC, datetime
from typing import Annotated, Any, Literal

from anyio import to_thread
from fastapi import APIRouter, HTTPException, Path, Query, Request, Response
from fastapi.responses import FileResponse, StreamingResponse
from pydantic import BaseModel, Field

from coopnav.errors import Diagnostics
from coopnav.formats.fixes_csv import read_fixes
from coopnav.formats.outputs import WRITERS
from coopnav.gnss.fix import COLUMNS, Fix
from coopnav.runtime.job_folder import JobFolder, Report
from coopnav.runtime.job_order import Command, form_schema, make_order
from coopnav.runtime.jobs import JOB_ID, Job, Jobs, State
from coopnav.runtime.store import Store
from coopnav.runtime.wire import fix_to_wire
from coopnav.servers.aggregator.dependencies import ADMIN, FLEET_READER, TheStore
from coopnav.servers.aggregator.documents import fix_document, json_bytes
from coopnav.servers.aggregator.tracks import chunks
from coopnav.servers.aggregator.uploads import boundary_of, receive_form

router = APIRouter(prefix="/v1/jobs", tags=["jobs"])

JobId = Annotated[str, Path(pattern=JOB_ID, description="The job's id")]
Format = Literal["csv", "json", "geojson", "gpx", "kml", "nmea", "pos", "baselines"]
_MEDIA_TYPES = {
    "csv": "text/csv",
    "json": "application/json",
    "geojson": "application/geo+json",
    "gpx": "application/gpx+xml",
    "kml": "application/vnd.google-earth.kml+xml",
    "nmea": "text/plain",
    "pos": "text/plain",
}


class JobStatus(Report):
    id: str
    status: State
    command: Command
    files: dict[str, list[str]] = Field(description="The names of the uploads, by what they are used as")
    options: dict[str, Any] = Field(description="Those that were given")
    attempts: int = Field(description="How often a worker has begun it")
    created: datetime
    started: datetime | None
    ended: datetime | None
    expires: datetime | None = Field(description="When the job and its result are removed")
    result: str | None = Field(description="The path of the result, once the job has succeeded")


class JobList(BaseModel):
    items: list[JobStatus]


@router.post(
    "",
    status_code=202,
    dependencies=[ADMIN],
    openapi_extra={"requestBody": {"required": True, "content": {"multipart/form-data": {"schema": form_schema()}}}},
)
async def create_job(request: Request, response: Response, store: TheStore) -> JobStatus:
    """Upload logs for `coopnav solve` or a recording for `coopnav receive`. The fields are that command's options."""
    settings, jobs, id = store.settings, Jobs(store), uuid.uuid4().hex
    boundary = boundary_of(request, settings.max_upload_bytes)
    await jobs.check_room()
    folder = JobFolder.of(settings, id)
    try:
        folder.create()
        with folder.locked():
            form = await receive_form(request, boundary, folder.inputs, settings.max_upload_bytes)
            job = Job(id=id, order=make_order(form.fields, form.files))
            if settings.fsync == "always":
                await to_thread.run_sync(folder.flush)
        await jobs.add(job)
    except BaseException as error:
        folder.remove()
        if isinstance(error, OSError):
            raise HTTPException(507, f"the upload cannot be stored in COOPNAV_DATA_DIR: {error.strerror}.") from None
        raise
    response.headers["Location"] = f"{router.prefix}/{id}"
    return _status(job)


@router.get("", dependencies=[FLEET_READER])
async def list_jobs(store: TheStore, status: State | None = None) -> JobList:
    """The jobs that have not expired, newest first."""
    jobs = reversed(await Jobs(store).all())
    return JobList(items=[_status(job) for job in jobs if status in (None, job.state)])


@router.get("/{id}", dependencies=[FLEET_READER])
async def get_job(id: JobId, store: TheStore) -> JobStatus:
    """Its state, progress and warnings."""
    return _status(await _known(store, id))


@router.post("/{id}/cancel", dependencies=[ADMIN])
async def cancel_job(id: JobId, store: TheStore) -> JobStatus:
    """Stop a job that is queued or running. One that has ended stays as it is."""
    cancelled = await Jobs(store).change(id, lambda job: job.but(state=State.CANCELLED) if job.is_open else None)
    if cancelled:
        await to_thread.run_sync(JobFolder.of(store.settings, id).remove)
    return _status(cancelled or await _known(store, id))


@router.delete("/{id}", status_code=204, dependencies=[ADMIN])
async def delete_job(id: JobId, store: TheStore) -> None:
    """Stop it if it has not ended, and remove it with its files."""
    await _known(store, id)
    await Jobs(store).remove(id)
    await to_thread.run_sync(JobFolder.of(store.settings, id).remove)


@router.get(
    "/{id}/result",
    response_class=Response,
    responses={200: {"content": {media_type: {} for media_type in _MEDIA_TYPES.values()}}},
    dependencies=[FLEET_READER],
)
async def get_job_result(
    id: JobId,
    store: TheStore,
    format: Annotated[Format, Query(description="Of the fixes; or `baselines`, the baselines file")] = "csv",
    partial: Annotated[bool, Query(description="Accept the fixes that a job made before it failed")] = False,
) -> Response:
    """As CSV it is the file that the command writes."""
    _check_has_result(await _known(store, id), partial)
    folder = JobFolder.of(store.settings, id)
    if not folder.fixes.is_file():
        raise HTTPException(410, f"the files of job {id} are not in this service's COOPNAV_DATA_DIR.")
    if format == "csv":
        return FileResponse(folder.fixes, media_type="text/csv", filename="fixes.csv")
    if format == "baselines":
        if not folder.baselines.is_file():
            raise HTTPException(404, f"job {id} has no baselines, since it was given no peer and no base.")
        return FileResponse(folder.baselines, media_type="text/csv", filename="baselines.csv")
    disposition = {"Content-Disposition": f'attachment; filename="fixes.{format}"'}
    return StreamingResponse(chunks(_converted(folder, format)), media_type=_MEDIA_TYPES[format], headers=disposition)


async def _known(store: Store, id: str) -> Job:
    job = await Jobs(store).get(id)
    if job is None:
        raise HTTPException(
            404, f"there is no job {id}; one expires {store.settings.job_retention_s:g} s after it has ended."
        )
    return job


def _check_has_result(job: Job, partial: bool) -> None:
    report = job.report
    if job.state is State.FAILED and not (partial and report.fixes):
        offer = f" Add partial=true for the {report.fixes} fixes before that." if report.fixes else ""
        raise HTTPException(409, f"job {job.id} failed: {report.error}{offer}")
    if job.is_open:
        raise HTTPException(409, f"job {job.id} is {job.state}; ask again later.", {"Retry-After": "1"})
    if job.state is State.CANCELLED:
        raise HTTPException(409, f"job {job.id} was cancelled, so it has no result.")


def _converted(folder: JobFolder, format: str) -> Iterator[str]:
    with folder.fixes.open() as file:
        extra_columns = [column for column in file.readline().strip().split(",") if column not in COLUMNS]
    fixes = read_fixes(folder.fixes, Diagnostics())
    yield from _json_text(fixes) if format == "json" else WRITERS[f".{format}"](fixes, extra_columns)


def _json_text(fixes: Iterable[Fix]) -> Iterator[str]:
    yield '{"items":['
    for number, fix in enumerate(fixes):
        yield "," * (number > 0) + json_bytes(fix_document(fix_to_wire(fix))).decode()
    yield "]}"


def _status(job: Job) -> JobStatus:
    moments_s = {"created": job.created_s, "started": job.started_s, "ended": job.ended_s, "expires": job.expires_s}
    moments: dict[str, Any] = {name: at_s and datetime.fromtimestamp(at_s, UTC) for name, at_s in moments_s.items()}
    return JobStatus(
        id=job.id,
        status=job.state,
        command=job.order.command,
        files=job.order.files,
        options=job.order.options,
        attempts=job.attempt,
        result=f"{router.prefix}/{job.id}/result" if job.state is State.SUCCEEDED else None,
        **moments,
        **job.report.model_dump(),
    )
