"""Errors as RFC 9457 problem documents. A route raises, and the kind of error decides the status."""

from collections.abc import Mapping
from http import HTTPStatus
from typing import Any

from fastapi import FastAPI, Request
from fastapi.exceptions import RequestValidationError
from fastapi.responses import Response
from pydantic import BaseModel
from starlette.exceptions import HTTPException

from coopnav.errors import CoopnavError
from coopnav.runtime.access import Forbidden, Unauthenticated
from coopnav.runtime.inbox import LimitReached
from coopnav.runtime.store import UNAVAILABLE

MEDIA_TYPE = "application/problem+json"


class Problem(BaseModel):
    type: str = "about:blank"
    title: str
    status: int
    detail: str


PROBLEM_RESPONSES: dict[int | str, dict[str, Any]] = {
    status: {"description": text, "content": {MEDIA_TYPE: {"schema": Problem.model_json_schema()}}}
    for status, text in (("4XX", "The request is refused"), ("503", "Redis cannot be used at the moment"))
}


def problem(status: int, detail: str, headers: Mapping[str, str] | None = None) -> Response:
    text = detail.encode(errors="backslashreplace").decode()
    document = Problem(title=HTTPStatus(status).phrase, status=status, detail=text)
    return Response(document.model_dump_json(), status, headers, MEDIA_TYPE)


def problem_for(error: Exception) -> Response:
    match error:
        case HTTPException():
            return problem(error.status_code, error.detail, error.headers)
        case RequestValidationError():
            fault = error.errors()[0]
            return problem(422, f"{' '.join(map(str, fault['loc']))}: {fault['msg']}")
        case Unauthenticated():
            return problem(401, str(error), {"WWW-Authenticate": "Bearer"})
        case Forbidden():
            return problem(403, str(error))
        case LimitReached():
            return problem(429, str(error), {"Retry-After": "1"})
        case CoopnavError():
            return problem(422, str(error))
    if isinstance(error, UNAVAILABLE):
        return problem(503, "the service cannot use Redis at the moment; try again.", {"Retry-After": "1"})
    return problem(500, "an internal error, which the service's log describes.")


def answer_with_problems(app: FastAPI) -> None:
    async def handle(_: Request, error: Exception) -> Response:
        return problem_for(error)

    for kind in (HTTPException, RequestValidationError, CoopnavError, *UNAVAILABLE, Exception):
        app.add_exception_handler(kind, handle)
